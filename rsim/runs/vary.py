"""The problem of one cell of a sweep."""

import copy
import dataclasses
import inspect
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from rsim.errors import ProblemError, suggest
from rsim.files.problem_file import file_of
from rsim.problem import checks
from rsim.problem.problem import Problem
from rsim.problem.scipy_laws import parameters
from rsim.problem.settings import Solver

MAX_CELLS = 10_000


class UnknownKey(ProblemError):
    """No cell could work, whatever its value."""


def listed_values(vary: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise ProblemError('vary must map keys to values, such as {"seed": [1, 2]}.')
    lists = {}
    for key, values in vary.items():
        many = isinstance(values, Iterable) and not isinstance(values, str | dict)
        some = list(itertools.islice(values, MAX_CELLS + 1)) if many else []
        if not some:
            raise ProblemError(
                f"vary: {key} = {checks.show.repr(values)} must be a list of values."
            )
        lists[key] = [
            value.tolist() if isinstance(value, np.generic | np.ndarray) else value
            for value in some
        ]
        for value in lists[key]:
            if not isinstance(value, bool | int | float | str | list | dict):
                raise ProblemError(
                    f"vary: {key} has the value {checks.show.repr(value)}. Use numbers or text; "
                    "to vary anything else, sweep a function that makes the problem from a label."
                )
    if math.prod(map(len, lists.values())) > MAX_CELLS:
        raise ProblemError(f"vary makes more than {MAX_CELLS:,} cells, the limit. Split the sweep.")
    return lists


def combinations(vary: dict[str, list[Any]]) -> list[dict[str, Any]]:
    return [dict(zip(vary, row, strict=True)) for row in itertools.product(*vary.values())]


def cell_problem(base: Any, values: dict[str, Any]) -> tuple[Problem, dict[str, Any]]:
    """The cell's problem, and the solver settings among its values."""
    takes = {} if isinstance(base, Problem) else inspect.signature(base).parameters
    settings, changes = {}, {}
    for key, value in values.items():
        name = key.removeprefix("solver.").replace("-", "_")
        if name in Solver.__annotations__ and key not in takes:
            settings[name] = value
        else:
            changes[key] = value
    if not isinstance(base, Problem):
        for key in changes.keys() - takes.keys():
            raise _unknown(key, key, [*takes, *Solver.__annotations__])
        return base(**changes), settings
    file = file_of(base)
    varied = file.table if file else base
    for key, value in changes.items():
        path = [part for part in re.split(r"[.\[\]]", key) if part]
        if path[:1] not in (["model"], ["inputs"], ["confidence"], ["objective"]):
            raise _unknown(key, key, [*Solver.__annotations__, *_keys(file.table if file else {})])
        if file is None:
            whole = path[0] == "confidence" or path == ["objective", "of"]
            path = path[:1] if whole else path[path[0] in ("model", "objective") :]
        varied = _replaced(varied, path, value, key)
    return (file.problem(varied) if file else varied), settings  # type: ignore[arg-type,return-value]


def _keys(table: dict[str, Any], prefix: str = "") -> list[str]:
    nested = [
        _keys(entry, f"{prefix}{name}.") for name, entry in table.items() if isinstance(entry, dict)
    ]
    return [*(prefix + name for name in table), *itertools.chain(*nested)]


def _unknown(key: str, word: str, choices: Iterable[str]) -> UnknownKey:
    names = list(choices)
    ending = [name for name in names if name.endswith(f".{word}")]
    advice = f"Did you mean {ending[0]!r}?" if ending else suggest(word, names)
    return UnknownKey(f"vary: {key} is not a key of this problem. {advice}")


def _replaced(holder: Any, path: list[str], value: Any, key: str) -> Any:
    """A copy of `holder` with `value` at `path`, in which * stands for every entry that fits."""
    if not path:
        return value
    head, *rest = path
    if isinstance(holder, list | tuple):
        if not head.isdigit() or int(head) >= len(holder):
            raise _unknown(key, head, map(str, range(len(holder))))
        items = list(holder)
        items[int(head)] = _replaced(items[int(head)], rest, value, key)
        return items
    fields = _fields(holder)
    names = [head]
    if head == "*":
        names = [
            name
            for name, field in fields.items()
            if not rest or _fields(field).get(rest[0]) is not None
        ]
    # A table may gain a last key, since a default can be varied too. The reader then checks it.
    adds = isinstance(holder, Mapping) and (
        not rest or head in ("params", "confidence", "objective")
    )
    if not names or (names[0] not in fields and not adds):
        raise _unknown(key, head, fields)
    changed = {name: _replaced(fields.get(name, {}), rest, value, key) for name in names}
    if isinstance(holder, Mapping):
        return {**holder, **changed}
    if hasattr(holder, "kwds"):
        return holder.dist(**{**fields, **changed})
    copied = copy.copy(holder)
    vars(copied).update(changed)
    copied.__post_init__()
    return copied


def _fields(holder: Any) -> dict[str, Any]:
    if isinstance(holder, Mapping):
        return dict(holder)
    if hasattr(holder, "dist") and hasattr(holder, "kwds"):  # a SciPy distribution
        return parameters(holder)
    fields = dataclasses.fields(holder) if dataclasses.is_dataclass(holder) else ()
    return {field.name: getattr(holder, field.name) for field in fields}

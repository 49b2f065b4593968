"""The named parts of a problem made in Python, and which of them differ from a stored run's."""

import contextlib
import dataclasses
import itertools
import numbers
import types
from collections.abc import Iterator
from typing import Any

from rsim.problem import blocks, checks
from rsim.problem.constraints import Sample
from rsim.problem.inputs import Input, Level, listed
from rsim.problem.problem import Problem
from rsim.runs.digest import Digest, code_of, given_fields
from rsim.simulation.fingerprint import codes
from rsim.simulation.memory import Reach
from rsim.storage.older import digests as first_digests
from rsim.storage.older import logs

VERSION = 3  # of the digests
# A run's settings are stored apart, and the rest of these never change an answer.
_NO_PART = ("solver", "timeout", "packages", "label", "unit")
_MAKER, _MODEL = "the function that makes each problem", "model: "
_MOST_VALUES = 500  # of the model's variables that are named, the nearest first
_BEGAN_AS: dict[str, set[str]] = {}  # for a digest that a run in this process left behind


def _parts(problem: Any, version: int = VERSION) -> dict[str, Any]:
    if not isinstance(problem, Problem):
        return {_MAKER: problem}
    parts = {key: field for key, field in given_fields(problem).items() if key not in _NO_PART}
    parts |= {f"model.params.{name}": value for name, value in parts.pop("params").items()}
    parts["model.batch"] = parts.pop("batch", False)
    # A day's level follows from the periods, and earlier releases had none.
    inputs = {name: one for name, one in parts.pop("inputs").items() if not isinstance(one, Level)}
    inputs = logs.as_released(inputs) if version == 2 else inputs
    parts["the order of inputs"] = list(inputs)
    for name, given in inputs.items():
        with checks.under(f"inputs.{name}."):
            keys = (key for key in given_fields(given) if key not in _NO_PART)
            parts |= {f"inputs.{name}.{key}": _read(given, key) for key in keys}
    return parts


def _read(given: Input, key: str) -> Any:
    """A key's value as rsim reads it, so that the container of its numbers does not matter."""
    value = getattr(given, key)
    if key in ("known", "baseline"):
        return given._law
    if key in ("by", "censored"):
        return blocks.labels_of(value, len(value)) if key == "by" else [*map(bool, value)]
    if isinstance(value, Sample):
        return value._law, value.points, value.seed
    if key == "data" or (key == "support" and not dataclasses.is_dataclass(value)):
        return checks.array(key, value, gaps=key == "data")
    return listed(value) if isinstance(value, tuple) or key in ("divergence", "moments") else value


def digests(problem: Any) -> dict[str, str]:
    return {name: Digest(value).text for name, value in _parts(problem).items()}


def values(problem: Any) -> dict[str, str]:
    """Its single values, by name, so that a change can be named. Only numbers can be read back."""
    parts, digest = _parts(problem), Digest(None)
    found: dict[str, Any] = {
        key: part for key, part in parts.items() if isinstance(part, numbers.Real)
    }
    model = getattr(problem, "model", problem)
    reach = Reach(getattr(model, "py_func", model))
    for function in (thing for thing, _ in reach.holders if isinstance(thing, types.FunctionType)):
        found[f"{_MODEL}the code of {function.__qualname__}"] = [
            *map(code_of, codes(function.__code__))
        ]
    for variable in itertools.islice(reach.variables(), _MOST_VALUES):
        if not isinstance(variable.value, types.FunctionType | types.ModuleType | type):
            found[f"{_MODEL}{variable}"] = variable.value
    return {
        name: str(value) if isinstance(value, numbers.Real) else f"#{digest.of(value)}"
        for name, value in found.items()
    }


def described(key: str, stored: dict[str, str], now: dict[str, str]) -> str:
    """A part that has changed, with those of its `values` that have."""
    found = []
    for name, was in stored.items():
        is_inside = name == key or (name.startswith(_MODEL) and key in ("model", _MAKER))
        if is_inside and (present := now.get(name, was)) != was:
            change = "" if "#" in was + present else f" was {was}, is {present}"
            found.append(f"{name.removeprefix(key if name == key else _MODEL)}{change}".strip())
    return f"{key} ({'; '.join(found[:5])})" if any(found) else key


@contextlib.contextmanager
def running(stored: dict[str, str], problem: Any) -> Iterator[None]:
    """What a model does to its own counters and caches meanwhile is no change of the problem."""
    try:
        yield
    finally:
        for name, text in digests(problem).items() if stored else ():
            if (began := stored.get(name, text)) != text:
                _BEGAN_AS.setdefault(text, set()).update({began, *_BEGAN_AS.get(began, ())})


def compared(stored: dict[str, str], version: int, problem: Any) -> tuple[list[str], list[str]]:
    """The parts that have changed, and those that could have changed unnoticed, with why."""
    if version == 1:
        return first_digests.compared(stored, problem)
    now = {name: Digest(value) for name, value in _parts(problem, version).items()}
    same = {key: {part.text, *_BEGAN_AS.get(part.text, ())} for key, part in now.items()}
    changed = [key for key in stored | now if stored.get(key) not in same.get(key, ())]
    unread = [
        f"{key} ({', '.join(sorted(part.unread))})" for key, part in now.items() if part.unread
    ]
    return changed, unread

"""From whatever a model returned to columns of numbers, by name."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.problem import checks
from rsim.simulation.features import SINGLE, Outputs

NUMBERS = (float, int, np.floating, np.integer, np.bool_)
Returned = dict[str, Any]  # each output's value on each row, as the model gave it


class BadOutput(Exception):
    """`row` is None where a batch is wrong as a whole."""

    def __init__(self, row: int | None, what: str) -> None:
        self.row, self.what = row, what


def _describe(value: Any) -> str:
    if np.ma.isMaskedArray(value) and np.ma.is_masked(value):
        return "a masked value"
    if isinstance(value, np.ndarray) and value.ndim:
        return f"an array of shape {value.shape}"
    return str(value) if isinstance(value, NUMBERS) else checks.show.repr(value)


def _as(name: str) -> str:
    return "" if name == SINGLE else f" as its output {name!r}"


def named(result: Any, row: int | None) -> dict[str, Any]:
    """The parts of one result: of a path, or with no `row`, of a batch."""
    pandas = type(result).__module__.partition(".")[0] == "pandas"
    if isinstance(result, Mapping):
        pairs = list(result.items())
    elif isinstance(result, tuple) and hasattr(result, "_fields"):
        pairs = list(zip(result._fields, result, strict=True))
    elif pandas and hasattr(result, "columns"):
        pairs = [(name, column.to_numpy()) for name, column in result.items()]
    elif pandas and hasattr(result, "items") and row is not None:
        unnamed = len(result) == 1 and not isinstance(result.index[0], str)
        pairs = [(SINGLE, result.iloc[0])] if unnamed else list(result.items())
    else:
        return {SINGLE: result}
    parts = dict(pairs)
    if not parts or len(parts) < len(pairs) or not all(isinstance(name, str) for name in parts):
        names = checks.show.repr([name for name, _ in pairs])
        raise BadOutput(row, f"named its outputs {names}, and must give each a text of its own")
    return parts


def check_names(found: Collection[str], names: Collection[str], row: int | None) -> None:
    if set(found) != set(names):
        raise BadOutput(
            row,
            f"returned the outputs {list(found)}, and on its first call {list(names)}. "
            "Return the same names from every call",
        )


def by_path(results: list[Any], names: Sequence[str] | None) -> Returned:
    if all(issubclass(kind, NUMBERS) for kind in set(map(type, results))):
        check_names([SINGLE], names or [SINGLE], 0)
        return {SINGLE: results}
    rows = [named(result, row) for row, result in enumerate(results)]
    first = dict.fromkeys(names or rows[0]).keys()
    for row, parts in enumerate(rows):
        if parts.keys() != first:
            check_names(parts, first, row)
    return {name: [parts[name] for parts in rows] for name in first}


def _number(value: Any) -> float | None:
    """With one draw, `x + 1` is an array of one number, and plainly means that number."""
    if isinstance(value, np.ndarray):
        return _number(value.item()) if value.size == 1 and not np.ma.is_masked(value) else None
    if isinstance(value, np.generic) and value.dtype.kind not in "fiub":
        return None
    try:
        return float(value) if hasattr(value, "__float__") else None
    except (TypeError, ValueError, OverflowError):
        return None


def _column(name: str, values: Any, rows: int) -> Floats:
    if not isinstance(values, list):
        array = np.asanyarray(values) if not isinstance(values, tuple) else np.array(values, object)
        if array.shape != (rows,):
            raise BadOutput(
                None,
                f"returned {_describe(values)}{_as(name)} for a batch of {rows}, and with "
                f"batch = true must return one number for each: shape ({rows},)",
            )
        values = array
        plain = array.dtype.kind in "fiub" and not np.ma.is_masked(array)
    elif len(values) != rows:
        return _column(name, tuple(values), rows)
    else:
        plain = all(issubclass(kind, NUMBERS) for kind in set(map(type, values)))
    try:
        column = np.array(values if plain else [*map(_number, values)], dtype=np.float64)
    except OverflowError:
        column = np.array([*map(_number, values)], dtype=np.float64)
    if not np.isfinite(column).all():
        row = int(np.argmin(np.isfinite(column)))
        needed = "one number" if _number(values[row]) is None else "a finite number"
        raise BadOutput(
            row, f"returned {_describe(values[row])}{_as(name)}, and must return {needed}"
        )
    return column


def columns(returned: Returned, rows: int, wanted: Collection[str] | None) -> Outputs:
    """The `wanted` outputs, which must be finite. Or else all, with NaN for those that are not."""
    if wanted is not None:
        if not returned.keys() >= set(wanted):
            check_names(returned, wanted, 0)
        return {name: _column(name, returned[name], rows) for name in wanted}
    found, faults = {}, []
    for name, values in returned.items():
        try:
            found[name] = _column(name, values, rows)
        except BadOutput as fault:
            found[name] = np.full(rows, np.nan)
            faults.append(fault)
    if len(faults) == len(found):
        raise faults[0]
    return found

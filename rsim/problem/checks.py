"""Limits, and checks of single values. Each message starts with the key it is about."""

import contextlib
import datetime
import math
import numbers
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rsim.arrays import Floats, Mask
from rsim.errors import ProblemError, suggest

MAX_POINTS = 1_000_000
MAX_DRAWS = 10_000_000
MAX_STREAM = 1_000_000  # draws in one call, of a stream that has no `draws`
MAX_OBSERVATIONS = 10**9  # in a run, or behind a fitted baseline
MAX_INPUTS = 200
MAX_RANGE_COORDINATES = 6
_NO_NUMBERS = (bool, np.timedelta64)  # though both count as whole numbers in Python

show = reprlib.Repr()
show.maxstring = show.maxother = 80


@contextlib.contextmanager
def under(prefix: str) -> Iterator[None]:
    """Put `prefix` before the key that any error inside names."""
    try:
        yield
    except ProblemError as error:
        if str(error).startswith(prefix):
            raise
        raise type(error)(f"{prefix}{error}") from error.__cause__


def number(key: str, value: Any, low: float = -math.inf, *, above: bool = False) -> float:
    real = isinstance(value, numbers.Real) and not isinstance(value, _NO_NUMBERS)
    if not real or not math.isfinite(value):
        raise ProblemError(f"{key} = {show.repr(value)} must be a finite number.")
    if float(value) < low or (above and float(value) == low):
        limit = "greater than" if above else "at least"
        raise ProblemError(f"{key} = {value} must be {limit} {low:g}.")
    return float(value)


def whole(key: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, _NO_NUMBERS) or not isinstance(value, numbers.Integral):
        raise ProblemError(f"{key} = {show.repr(value)} must be a whole number.")
    if not low <= int(value) <= high:
        raise ProblemError(f"{key} = {value} is out of range. Use {low:,} to {high:,}.")
    return int(value)


def level(key: str, value: Any) -> float:
    if not 0 < number(key, value) < 1:
        raise ProblemError(f"{key} = {value} must lie between 0 and 1: write 0.95 for 95%.")
    return float(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool):
        raise ProblemError(f"{key} = {show.repr(value)} must be true or false.")
    return value


def choice(key: str, value: Any, choices: Iterable[str]) -> str:
    names = list(choices)
    if not isinstance(value, str) or value not in names:
        raise ProblemError(f"{key} = {show.repr(value)} is unknown. {suggest(str(value), names)}")
    return value


def array(key: str, value: Any, *, gaps: bool = False) -> Floats:
    """Numbers of shape (n,) or (n, d), copied. With `gaps`, a missing value becomes NaN."""
    try:
        values = _floats(key, value)
    except ProblemError:
        raise
    except (TypeError, ValueError):
        raise ProblemError(
            f"{key} = {show.repr(value)} must be numbers, or rows of numbers of equal length."
            f"{_first_text(value)}"
        ) from None
    if values.ndim not in (1, 2) or values.size == 0:
        raise ProblemError(
            f"{key} has shape {values.shape}. Give a list of numbers, or of rows of numbers."
        )
    bad = np.isinf(values) if gaps else ~np.isfinite(values)
    if bad.any():
        where = np.argwhere(bad)[0]
        found = values[tuple(where)]
        advice = " Leave out what is missing or masked." * bool(np.isnan(found))
        raise ProblemError(f"{key}[{where[0]}] = {found} must be a finite number.{advice}")
    return values


def texts(value: Any) -> tuple[str, ...]:
    """Empty unless it is a list of texts. Those that look like numbers or times are slips."""
    listed = isinstance(value, list | tuple) or getattr(value, "ndim", 0) == 1
    if not (listed and all(isinstance(item, str) for item in value)):
        return ()
    if all(text.lstrip("+-$€£ ")[:1].isdigit() for text in value):
        return ()
    for text in set(value):
        with contextlib.suppress(ValueError):
            if math.isfinite(float(text)):
                return ()
    return tuple(map(str, value))


def complete_rows(values: Floats) -> Mask:
    return np.asarray(~np.isnan(values.reshape(len(values), -1)).any(axis=1))


def flags(key: str, value: Any, count: int) -> Mask:
    """True or false, or 1 or 0, for each row of the data."""
    given = np.asarray(value)
    if given.shape != (count,):
        raise ProblemError(
            f"{key} = {show.repr(value)} must have one flag for each of the {count:,} rows of "
            f'data. In a problem file, put it inside data: {key} = {{ outcome = "served" }}.'
        )
    for row, entry in enumerate(given.tolist() if given.dtype != bool else ()):
        if not isinstance(entry, numbers.Real | np.bool_) or entry not in (0, 1):
            raise ProblemError(f"{key}[{row}] = {show.repr(entry)} must be true or false.")
    return given.astype(bool)


def _floats(key: str, value: Any) -> Floats:
    """NumPy alone would read what lies under a mask, and a time as its count of ticks."""
    if isinstance(value, list | tuple) and any(map(np.ma.isMaskedArray, value)):
        return np.array([_floats(key, item) for item in value])
    given = np.asarray(value)
    if given.dtype.kind in "mM":
        _refuse_times(key, given.dtype.type)
    if given.dtype.kind in "cUSV":
        raise TypeError
    if np.ma.isMaskedArray(value):
        given = np.where(np.ma.getmaskarray(value), np.nan, given)
    if given.dtype == object:
        kinds = dict.fromkeys(map(type, given.flat))
        for kind in kinds:
            _refuse_times(key, kind)
        missing = {kind for kind in kinds if kind.__name__ in ("NAType", "MaskedConstant")}
        items = [np.nan if type(item) in missing else item for item in given.flat]
        given = np.array(items, dtype=np.float64).reshape(given.shape)
    return np.array(given, dtype=np.float64, order="C")


def _refuse_times(key: str, kind: type) -> None:
    if issubclass(kind, datetime.timedelta | np.timedelta64):
        raise ProblemError(
            f"{key} holds durations ({kind.__name__}), and must be numbers. Divide them by the "
            'model\'s unit of time: durations / np.timedelta64(1, "m") gives minutes.'
        )
    if issubclass(kind, datetime.date | datetime.time | np.datetime64):
        raise ProblemError(
            f"{key} holds timestamps ({kind.__name__}), and must be numbers. For the minutes "
            'between events, give np.diff(times) / np.timedelta64(1, "m").'
        )


def _first_text(value: Any) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        for position, item in enumerate(value):
            if isinstance(item, str):
                return f" Item {position} is the text {show.repr(item)}."
    return ""


def weights(key: str, value: Any, count: int) -> Floats:
    """Weights scaled to add up to 1."""
    values = array(key, value)
    if values.shape != (count,):
        raise ProblemError(f"{key} has {len(values)} entries for {count} values. Give one each.")
    if values.min() < 0:
        position = int(values.argmin())
        raise ProblemError(f"{key}[{position}] = {values[position]:g} is negative. Use 0 or more.")
    if values.max() == 0:
        raise ProblemError(f"{key} are all 0. Give at least one a positive weight.")
    values /= values.max()
    return values / float(values.sum())

"""Limits, and checks of single values. Each message starts with the key it is about."""

import contextlib
import math
import numbers
import reprlib
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError, suggest

MAX_POINTS = 1_000_000
MAX_DRAWS = 10_000_000
MAX_INPUTS = 200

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
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ProblemError(f"{key} = {show.repr(value)} must be a finite number.")
    if float(value) < low or (above and float(value) == low):
        limit = "greater than" if above else "at least"
        raise ProblemError(f"{key} = {value} must be {limit} {low:g}.")
    return float(value)


def whole(key: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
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
    """Numbers of shape (n,) or (n, d), copied. With `gaps`, NaN is let through."""
    try:
        if np.asarray(value).dtype.kind in "mMcUS":
            raise TypeError
        values = np.array(value, dtype=np.float64, order="C")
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
        raise ProblemError(f"{key}[{where[0]}] = {values[tuple(where)]} must be a finite number.")
    return values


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

"""Numbers for a reader who decides: to the place that is known, and no further."""

import math
import re
import string
import unicodedata

from rsim.results.findings import Findings

_DIGITS = 4  # of a number with no error, unless the range needs more
_MOST_DECIMALS = 8  # beyond which a power of ten is easier to read
_ALIKE = 4  # times another's error, that is still about the same
_NEARLY_HALF = 0.499  # so that the last bits of an exact number do not round it outward
_NUMBER = re.compile(r"\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?")


def rounded(value: float, error: float = 0.0, width: float = 0.0, way: int = 0) -> str:
    """To the first digit of two standard errors, but so that a range's `width` keeps two digits.

    A `way` of 1 rounds up and -1 down, as a limit must be.
    """
    if not math.isfinite(value):
        return "unknown" if math.isnan(value) else "-∞" if value < 0 else "∞"
    size = max(abs(value), width if math.isfinite(width) else 0.0) or 1.0
    place = math.floor(math.log10(size)) - _DIGITS + 1
    if 0 < width < math.inf:
        place = min(place, math.floor(math.log10(width)) - 2)
    noisy = 0 < error < math.inf and 2 * error >= 10.0**place
    if noisy:
        scale = width if 0 < width < math.inf else size
        place = min(math.floor(math.log10(2 * error)), math.floor(math.log10(scale)) - 1)
    digits = -min(place, 0) if size < 1e15 else -place
    value = round(value + way * _NEARLY_HALF * 10.0**-digits, digits) + 0.0
    if -place > _MOST_DECIMALS or size >= 1e15:
        return f"{value:.{min(max(math.floor(math.log10(size)) - place + 1, 2), 16)}g}"
    text = f"{value:,.{max(-place, 0)}f}"
    return text if noisy or "." not in text else text.rstrip("0").rstrip(".")


def known(result: Findings, value: float, way: int = 0) -> str:
    """A value on a result's scale, to the place at which the nearest of its levels is known."""
    levels = [level for level in (*result._bounds().values(), result.baseline) if level]
    levels = [level for level in levels if math.isfinite(level.value)]
    if not levels:
        return rounded(value, way=way)
    values = [level.value for level in levels]
    nearest = min(levels, key=lambda level: abs(level.value - value))
    # Levels that are known about as well end alike: not "13.3 to 24".
    alike = (level.stderr for level in levels if level.stderr >= nearest.stderr / _ALIKE)
    return rounded(value, min(alike, default=0.0), max(values) - min(values), way)


def with_unit(text: str, unit: str | None) -> str:
    """After the last number in `text`. A currency's sign goes before each, as in "-$5 to $8"."""
    if not unit:
        return text
    sign, rest = re.split(r"(?<=[^\w])", unit, maxsplit=1) if _is_money(unit) else ("", unit)
    signed = _NUMBER.sub(lambda number: sign + number[0], text)
    if sign:
        return signed + (f" per {rest[1:].strip()}" if rest.startswith("/") else rest)
    return _NUMBER.sub(r"\g<0>%", text) if unit == "%" else f"{text} {unit}"


def _is_money(unit: str) -> bool:
    """Such as "$", "US$" or "€ a day"."""
    first = unit.lstrip(string.ascii_uppercase)[:1]
    return bool(first) and unicodedata.category(first) == "Sc"

"""Numbers for a reader who decides: to the place that is known, and no further."""

import math

from rsim.results.findings import Findings

_DIGITS = 4  # of a number with no error, unless the range needs more
_MOST_DECIMALS = 8  # beyond which a power of ten is easier to read


def rounded(value: float, error: float = 0.0, width: float = 0.0) -> str:
    """To the first digit of two standard errors, but so that a range's `width` keeps two digits."""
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
    value = round(value, -min(place, 0) if size < 1e15 else -place) + 0.0
    if -place > _MOST_DECIMALS or size >= 1e15:
        return f"{value:.{min(max(math.floor(math.log10(size)) - place + 1, 2), 16)}g}"
    text = f"{value:,.{max(-place, 0)}f}"
    return text if noisy or "." not in text else text.rstrip("0").rstrip(".")


def known(result: Findings, value: float) -> str:
    """A value on a result's scale. All of them get the same last place."""
    levels = [own for own in (*result._bounds().values(), result.baseline) if own]
    values = [own.value for own in levels if math.isfinite(own.value)] or [0.0]
    errors = [own.stderr for own in levels if math.isfinite(own.stderr)]
    return rounded(value, max(errors, default=0.0), max(values) - min(values))


def with_unit(text: str, unit: str | None) -> str:
    return text if not unit else f"{text}{unit}" if unit == "%" else f"{text} {unit}"

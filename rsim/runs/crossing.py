"""Where a bound crosses a value, from noisy bounds at a few multiples of the radii.

A bound grows about as the root of a divergence's radius, so all this is done on roots of factors.
"""

import dataclasses
import math

from rsim.results.result import Result

LEAP = 4.0  # the most that a root changes by in one step: a model may fail far out
_APART = 4.0  # standard errors between two heights, for their slope to be of use
_SURE = 2.0  # standard errors at which a height is on one side of the value


@dataclasses.dataclass(frozen=True)
class Rung:
    """`height` is how far the bound is past the value, and `rise` how far from the baseline."""

    root: float
    height: float
    stderr: float
    rise: float
    rise_stderr: float
    shortfall: float = 0.0  # how much further a finer search might have gone

    @classmethod
    def of(cls, factor: float, result: Result, side: str, value: float) -> "Rung":
        bound, sign = result._bounds()[side], 1 if side == "upper" else -1
        height = sign * (bound.value - value) if all(own.met for own in bound.given) else -math.inf
        rise, error = bound.value, bound.stderr
        if bound.move is not None and bound.move_stderr is not None:  # its paths are paired
            rise, error = bound.move, bound.move_stderr
        shortfall = bound.gap_limit if bound.converged else math.inf
        return cls(math.sqrt(factor), height, bound.stderr, sign * rise, error, shortfall)


@dataclasses.dataclass(frozen=True)
class Crossing:
    """It lies between `low` and `high`, as far as the rungs show."""

    root: float
    stderr: float
    low: float
    high: float


def _slope(rungs: list[Rung]) -> float:
    """From the last rung to the nearest that is clearly apart."""
    *others, last = rungs
    usable = [
        own
        for own in others
        if math.isfinite(own.height)
        and (own.rise - last.rise) * math.copysign(1, own.root - last.root)
        > _APART * math.hypot(own.rise_stderr, last.rise_stderr)
        and own.root != last.root
    ]
    if not usable:
        return math.nan
    # A search that fell short at a smaller radius would make it too steep, and every step tiny.
    sound = [own for own in usable if own.root > last.root or own.shortfall < math.inf]
    near = min(sound or usable, key=lambda own: abs(own.root - last.root))
    return (near.rise - last.rise) / (near.root - last.root)


def crossing(rungs: list[Rung]) -> Crossing:
    """By the secant from the last rung, or by halving where that would leave the bracket."""
    last = rungs[-1]
    high = min((own.root for own in rungs if own.height >= _SURE * own.stderr), default=math.inf)
    low = max((own.root for own in rungs if _is_short(own) and own.root < high), default=0.0)
    slope = _slope(rungs)
    root = last.root - last.height / slope
    level = any(own.rise == last.rise and own.root != last.root for own in rungs)
    if low <= root <= high and root > 0 and not (level and low > 0 and high < math.inf):
        return Crossing(root, last.stderr / slope, low, high)
    if high == math.inf:
        root = last.root / LEAP if last.height >= 0 else last.root * LEAP
        return Crossing(max(root, low), math.nan, low, high)
    below = max(low, last.root if last.height < 0 and last.root < high else 0.0)
    return Crossing((below + high) / 2 if below else high / LEAP, math.nan, low, high)


def _is_short(rung: Rung) -> bool:
    return rung.height == -math.inf or rung.height + _SURE * rung.stderr + rung.shortfall < 0

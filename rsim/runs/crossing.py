"""Where a bound crosses a value, from noisy bounds at a few multiples of the radii.

A bound grows about as the root of a divergence's radius, so all this is done on roots of factors.
"""

import dataclasses
import itertools
import math

from rsim.results import limits
from rsim.results.result import Result

LEAP = 4.0  # the most that a root changes by in one step: a model may fail far out
_APART = 4.0  # standard errors between two heights, for their slope to be of use
_LEVEL = 0.01  # of the rise: a whole-number output with less error than this is on its value


@dataclasses.dataclass(frozen=True)
class Rung:
    """`height` is how far the bound is past the value, and `rise` how far from the baseline."""

    root: float
    height: float
    stderr: float
    rise: float
    rise_stderr: float
    outer: float = math.inf  # the height's limit, with every error; infinite if it is not trusted
    inner: float = -math.inf  # a height that is surely reached

    @classmethod
    def of(cls, factor: float, result: Result, side: str, value: float, trusted: bool) -> "Rung":
        """A rough run is not `trusted` to show that the value is out of reach."""
        bound, sign = result._bounds()[side], 1 if side == "upper" else -1
        if limits.has_pole(bound):
            return cls(math.sqrt(factor), math.inf, 0.0, math.nan, 0.0, math.inf, math.inf)
        height = (
            sign * (bound.value - value)
            if all(constraint.met for constraint in bound.given)
            else -math.inf
        )
        rise, error = bound.value, bound.stderr
        if bound.move is not None and bound.move_stderr is not None:  # its paths are paired
            rise, error = bound.move, bound.move_stderr
        outer = limits.of(dataclasses.replace(result, interval=None))[side == "upper"]
        outer = -math.inf if bound.stop_reason == "limits_unmet" else sign * (outer - value)
        inner = sign * (limits.reached(result, side) - value)
        inner = 0.0 if height == 0 and bound.stderr <= _LEVEL * limits.width(result) else inner
        ends = (outer if trusted or bound.exact else math.inf, inner)
        return cls(math.sqrt(factor), height, bound.stderr, sign * rise, error, *ends)

    @classmethod
    def empty(cls, factor: float) -> "Rung":
        """No distribution is admissible there, so none reaches the value."""
        return cls(math.sqrt(factor), -math.inf, 0.0, math.nan, 0.0, -math.inf)


@dataclasses.dataclass(frozen=True)
class Crossing:
    """The value is surely out of reach at `low`, and surely reached at `high`."""

    root: float
    slope: float  # of the height; NaN where the root comes from halving
    low: float
    high: float


def bracket(rungs: list[Rung]) -> tuple[float, float]:
    high = min((rung.root for rung in rungs if rung.inner >= 0), default=math.inf)
    return max(
        (rung.root for rung in rungs if rung.outer < 0 and rung.root < high), default=0.0
    ), high


def is_level(rungs: list[Rung]) -> bool:
    """Whether the bound was ever the same at two radii, as a whole-number output's is."""
    # A rough run that noise has put behind the baseline is given the baseline's value.
    sound = (rung for rung in rungs if rung.rise or not rung.root or rung.outer < math.inf)
    return any(a.rise == b.rise and a.root != b.root for a, b in itertools.combinations(sound, 2))


def _slope(rungs: list[Rung], last: Rung) -> float:
    """To the nearest rung that is clearly apart."""
    usable = [
        rung
        for rung in rungs
        if math.isfinite(rung.height)
        and (rung.rise - last.rise) * math.copysign(1, rung.root - last.root)
        > _APART * math.hypot(rung.rise_stderr, last.rise_stderr)
        and rung.root != last.root
    ]
    if not usable:
        return math.nan
    # Too steep a slope makes every step tiny. A search that fell short at a smaller radius gives
    # one, and so does a far rung of a bound that bends upward.
    sound = [rung for rung in usable if rung.root > last.root or rung.outer < math.inf]
    nearest = (
        min(some, key=lambda rung: abs(rung.root - last.root)) for some in (sound or usable, usable)
    )
    return min((near.rise - last.rise) / (near.root - last.root) for near in nearest)


def crossing(rungs: list[Rung], last: Rung) -> Crossing:
    """By the secant from the `last` rung, or by halving where that would leave the bracket."""
    (low, high), slope = bracket(rungs), _slope(rungs, last)
    root = last.root - last.height / slope
    if low <= root <= high and root > 0 and not (is_level(rungs) and high < math.inf):
        return Crossing(root, slope, low, high)
    if high == math.inf:
        root = last.root / LEAP if last.height >= 0 else last.root * LEAP
        return Crossing(max(root, low), math.nan, low, high)
    short = last.height < 0 and last.root < high and not (low and is_level(rungs))
    below = max(low, last.root * short)
    return Crossing((below + high) / 2 if below else high / LEAP, math.nan, low, high)

"""A range widened by every error that was measured, and whether that leaves cause for alarm."""

import dataclasses
import math

from rsim.results.findings import Bound, Findings

_USUAL_LEVEL = 0.95  # for the simulation's error, where the problem states no level
_ROUNDING = 1e-9  # of a bound's size: two designs that touch are not told apart
_MEETS = 1e-4  # of the range's width: a hundredth of the usual tolerance, and above any solver's
_LARGE = 0.25  # of the range's width: a search that may be this far short has not settled it


def width(result: Findings) -> float:
    values = [level.value for level in (*result._bounds().values(), result.baseline) if level]
    return max(values) - min(values)


def noise(result: Findings, bound: Bound, pairs: int = 1) -> float:
    """How far a bound's value may be off, where so many `pairs` of designs share the level."""
    from scipy.special import stdtrit

    tail = (1 - _USUAL_LEVEL) / 2 / pairs
    paths = min(bound.evaluation_replications for bound in result._bounds().values())
    return float(stdtrit(paths - 1 if paths > 1 else math.inf, 1 - tail)) * bound.stderr


def reached(result: Findings, side: str, pairs: int = 1) -> float:
    """A value that some admissible inputs surely reach on that side, noise allowed for."""
    way, bound = 1 if side == "upper" else -1, result._bounds()[side]
    end = float(bound.value - way * noise(result, bound, pairs))
    return end if end == end and all(limit.met for limit in bound.given) else -way * math.inf


def _end(result: Findings, side: str, pairs: int) -> float:
    way, bound = 1 if side == "upper" else -1, result._bounds().get(side)
    if bound is None or not bound.iterations or not all(limit.met for limit in bound.given):
        return way * math.inf
    beyond = noise(result, bound, pairs)
    if result.interval:
        beyond = way * ((result.interval.high if way > 0 else result.interval.low) - bound.value)
    beyond += bound.gap_limit + (0.0 if math.isnan(bound.support_error) else bound.support_error)
    end = bound.value + way * (beyond + _ROUNDING * max(abs(bound.value), width(result)))
    return way * math.inf if bound.unbounded or math.isnan(end) else float(end)


def of(result: Findings, pairs: int = 1) -> tuple[float, float]:
    return _end(result, "lower", pairs), _end(result, "upper", pairs)


def with_constants_exact(result: Findings) -> Findings:
    """Two designs may well differ by a constant, though an output that never varies is a fault."""
    if any(bound.stop_reason != "no_variation" for bound in result._bounds().values()):
        return result
    lower, upper = (
        dataclasses.replace(bound, iterations=1, gap_limit=0.0, stderr=max(0.0, bound.stderr))
        for bound in result._bounds().values()
    )
    return dataclasses.replace(result, lower=lower, upper=upper)


def is_proved(bound: Bound, width: float) -> bool:
    """Whether the outer limit meets the value, so that no other optimum can be better."""
    scale = width or abs(bound.move or bound.value) or 1.0
    return bound.outer is not None and bool(abs(bound.outer - bound.value) <= _MEETS * scale)


def has_pole(bound: Bound) -> bool:
    return bound.stop_reason == "pole"


def runs_away(bound: Bound) -> bool:
    """With a tail, and so at any radius. A smaller set may well leave out a pole."""
    return bound.unbounded and not has_pole(bound)


def is_loose(result: Findings, bound: Bound) -> bool:
    """Whether the limit on what its search missed is missing, or large."""
    return bound.unbounded or not (bound.converged or bound.gap_limit <= _LARGE * width(result))


def is_settled(result: Findings) -> bool:
    """Whether there is no cause for alarm, though a search may not have converged."""
    return all(
        bound.converged
        or (bound.iterations and not (is_loose(result, bound) or bound.local_optima))
        for bound in result._bounds().values()
    )

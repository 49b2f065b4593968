"""What the runs of a tipping point have shown, and which factor to run next.

Rough runs aim, fine ones place the crossing, and a last few on each side of it find a factor that
is surely safe and one that surely is not.
"""

import dataclasses
import functools
import math
from typing import Any

from rsim.results import limits
from rsim.results.result import Result
from rsim.runs.crossing import LEAP, Crossing, Rung, bracket, crossing, is_level

FINE, BELOW, ABOVE = 2, 3, 4  # stages, after two rough ones
# Each stage's tolerance, as a multiple of the user's. Values cost its inverse square.
LOOSER = (16.0, 2.5, 1.0, 2.5, 2.5)
_NEAR = 4.0  # tolerances, within which a stage has done what it can
_BEYOND = 2.0  # times the first guess: that brackets the answer, and shows the curve past it
_SMALLEST = 1e-6  # a factor below this is taken for none
MOST_FINE = 6  # runs, since each costs as much as one of `bounds`
_MOST_TRIES = 2  # on each side of the crossing
_ROOM = 1.5  # times the errors that are expected, by which such a try keeps clear of the value

Wanted = tuple[float, int] | None  # a factor and a stage


def side_of(result: Result, value: float) -> str:
    ends = result._bounds()
    if len(ends) == 1:
        return next(iter(ends))
    middle = sum(bound.value for bound in ends.values()) / 2
    return "upper" if value >= (result.baseline.value if result.baseline else middle) else "lower"


def rungs_of(
    plan: dict[str, Any], tried: list[tuple[float, Result]], side: str, value: float
) -> list[Rung]:
    """Only from the first fine run on have other starts, supports and tails had their turn."""
    stages = [rung["stage"] for rung in plan["rungs"]]
    return [*map(Rung.empty, plan.get("empty", []))] + [
        Rung.of(*attempt, side, value, max(stages[: number + 1]) >= FINE)
        for number, attempt in enumerate(tried)
        if attempt[1]._has_bounds
    ]


def safe_and_unsafe(rungs: list[Rung]) -> tuple[float, float]:
    low, high = bracket(rungs)
    return low**2, high**2


@dataclasses.dataclass(frozen=True)
class Ladder:
    """It is judged from `last`: the run of this `number`, the latest that aimed at the crossing."""

    plan: dict[str, Any]
    tried: list[tuple[float, Result]]
    number: int
    value: float
    tolerance: float
    largest: float  # beyond this factor no set grows
    closes: bool  # on the baseline, as the radii go to 0
    tight: bool  # the budget leaves no room for another rough run
    richer: bool  # it has grown, so that another fine run would be better than the last

    @property
    def _stages(self) -> list[int]:
        return [rung["stage"] for rung in self.plan["rungs"]]

    @property
    def _last(self) -> Result:
        return self.tried[self.number][1]

    @functools.cached_property
    def _side(self) -> str:
        return side_of(self._last, self.value)

    @functools.cached_property
    def _fine(self) -> bool:
        settings = self._last.settings
        return self._stages[self.number] == FINE and settings["tolerance"] <= self.tolerance

    @functools.cached_property
    def _here(self) -> Rung:
        return Rung.of(*self.tried[self.number], self._side, self.value, self._fine)

    @functools.cached_property
    def _rungs(self) -> list[Rung]:
        rungs, here = rungs_of(self.plan, self.tried, self._side, self.value), self._here
        if not self.closes:
            return rungs
        assert self._last.baseline is not None
        return [Rung(0.0, here.height - here.rise, self._last.baseline.stderr, 0.0, 0.0), *rungs]

    @functools.cached_property
    def _at(self) -> Crossing:
        return crossing(self._rungs, self._here)

    def judged(self) -> tuple[dict[str, Any], Wanted]:
        """The answer so far, and the run that would improve on it."""
        at, here, bound = self._at, self._here, self._last._bounds()[self._side]
        found = {"side": self._side, "rung": self.number, "closes": self.closes}
        found |= {"factor": at.root**2, "stderr": 2 * at.root * here.stderr / at.slope}
        found |= {"converged": self._fine and bound.converged}
        if (end := self._end()) is not None:
            again = None if self._fine else (self.tried[self.number][0], FINE)
            return found | {"factor": end, "stderr": math.nan}, again
        if self._fine and at.high**2 <= at.low**2 * (1 + self.tolerance):
            hit = max(n for n, attempt in enumerate(self.tried) if math.sqrt(attempt[0]) == at.high)
            return found | {"rung": hit}, None
        open_ = found | {"converged": False}
        unsure, level = here.outer >= 0 > here.inner, is_level(self._rungs)
        if bound.stderr == 0 and not (self._fine and unsure):
            return open_, (self._within(), FINE)
        if self._fine and level and unsure:  # noise cannot tell which side of a step it is on
            return open_, self._beside()
        short = self._fine and not bound.converged
        placed = self._fine and not level and self._misses <= self.tolerance
        if placed and self._is_bracketed() and not (short and self.richer):
            return found, self._beside()
        spent = self._stages.count(FINE) >= MOST_FINE or (short and not self.richer)
        return open_, self._beside() if spent and not level else self._aimed()

    def _end(self) -> float | None:
        """A factor of 0 or infinity, if no other is left."""
        here, factor = self._here, self.tried[self.number][0]
        at_once = (self.closes and self._rungs[0].height >= 0) or (
            here.height >= 0 and factor <= _SMALLEST
        )
        endless = limits.runs_away(self._last._bounds()[self._side])
        if at_once or (endless and self._stages[self.number]):
            return 0.0
        return math.inf if here.height < 0 and factor >= self.largest else None

    @property
    def _misses(self) -> float:
        """How far the last bound is from the value, beyond noise, as a share of its move."""
        here, moved = self._here, self._last._bounds()[self._side].move is not None
        miss = max(abs(here.height) - 2 * here.stderr, 0.0)
        scale = abs(here.rise) if moved else limits.width(self._last)
        return miss / scale if scale else math.inf if miss else 0.0

    def _is_bracketed(self) -> bool:
        """A run beside the crossing may have shown that it lies elsewhere."""
        slack = 1 + _NEAR * self.tolerance
        return self._at.low / slack <= self._here.root <= self._at.high * slack

    def _aimed(self) -> Wanted:
        # A baseline that noise has put beside the value must not send the next run to no radius.
        doubt, stage = 2 * self._here.stderr / self._at.slope, self._stages[self.number]
        aim = max(self._at.root, doubt if not self._fine and doubt > 0 else 0.0) ** 2
        if len(self.tried) == 1:
            return self._clipped(aim * (1 if self.tight else _BEYOND)), stage
        done = self._misses <= _NEAR * self._last.settings["tolerance"]
        return self._clipped(aim), min(stage + (done or len(self.tried) > 2 * (stage + 2)), FINE)

    def _within(self) -> float:
        """With no noise, aim a little past the crossing, so that the bracket closes on it."""
        at, nudge = self._at, 1 + self.tolerance / 4
        aim = at.root**2 * (nudge if self._here.height < 0 else 1 / nudge)
        inside = at.low**2 < aim < at.high**2
        return self._clipped(aim if inside or at.high == math.inf else (at.low + at.high) ** 2 / 4)

    def _beside(self) -> Wanted:
        """A run just short of the crossing or just past it, until the bracket is close."""
        at, here, since = self._at, self._here, self._stages[self.number + 1 :]
        for stage, way, end in ((BELOW, -1, at.low), (ABOVE, 1, at.high)):
            tries = since.count(stage)
            latest = self._rungs[-1] if since[-1:] == [stage] else here
            error = abs((latest.outer if way < 0 else latest.inner) - latest.height)
            error = max(error, LOOSER[stage] * self.tolerance * abs(here.rise))
            # The share of the root by which errors of that size move the crossing.
            share = error / (at.slope * at.root) if at.slope > 0 else math.inf
            aim = at.root * min(1 + _ROOM * share * (1 + tries), 2.0) ** way
            if share == math.inf and 0 < end < math.inf:
                aim = ((latest.root if latest.outer >= 0 > latest.inner else at.root) + end) / 2
            elif way < 0 and aim < 1 < at.root / (1 + share) and (latest.root > 1 or not tries):
                aim = 1.0  # what was assumed matters most, and may just be safe
            if tries < _MOST_TRIES and way * (end - at.root) > _ROOM * way * (aim - at.root):
                return self._clipped(aim**2), stage
        return None

    def _clipped(self, factor: float) -> float:
        last = self.tried[self.number][0]
        return float(min(max(factor, last / LEAP**2, _SMALLEST), last * LEAP**2, self.largest))

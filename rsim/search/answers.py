"""Which of the evaluated points stands for each bound, so that the range is the right way up."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rsim.arrays import Floats
from rsim.results.findings import Limit
from rsim.results.notes import StopReason
from rsim.search import tuning, values
from rsim.search.context import Context
from rsim.search.objectives.objective import GroupValues, Objective, Value, means_of
from rsim.search.state import State
from rsim.sets.protocol import FEASIBLE


@dataclass(frozen=True)
class Candidate:
    at: Floats
    value: Value
    limits: list[Limit]  # those of `given`, with what each came to here

    @property
    def admissible(self) -> bool:
        return all(limit.met for limit in self.limits)


@dataclass(frozen=True)
class Answer:
    """One search's own point, and the best for its side of all that were evaluated."""

    found: Candidate
    best: Candidate
    move: Value | None  # of the best, from the baseline
    misled: bool  # its own point misses a constraint, or seemed to: its gap is then no answer's
    astray: bool  # that, or it is surely behind another
    stuck: bool  # it converged without meeting the constraints
    blurred: bool  # noise cannot tell it from the baseline, or from the other bound


class Answers:
    """For one objective. Points are numbered as the searches are, and the baseline comes last."""

    def __init__(self, context: Context, state: State, objective: int) -> None:
        self._context, self._state, self._objective = context, state, objective
        sums = state.evaluation.sums if state.evaluation else None
        self._enumerated = values.are_enumerated(context, state)
        current = self._enumerated or (sums and values.is_current(context, state))
        self.evaluated, self._last = not state.open and bool(current), len(state.searches)
        self.baseline = self._baseline()
        self._candidates = {
            number: Candidate(
                values.answer(context, search),
                self._value(number) or (search.iterate.value if search.iterate else Value()),
                self._limits(number),
            )
            for number, search in enumerate(state.searches)
            if search.objective == objective
        }
        masses, factors = context.space.baseline, context.space.factors
        inside = masses is not None and all(
            factor.members.violation(masses[factor.cells]) <= FEASIBLE for factor in factors
        )
        if self.baseline and masses is not None and inside:
            self._candidates[self._last] = Candidate(
                masses, self.baseline, self._limits(self._last)
            )

    def _value(
        self, point: int, less: int | None = None, of: Objective | None = None, rare: bool = True
    ) -> Value | None:
        objective = of or self._context.objectives[self._objective]
        return (
            values.value(self._context, self._state, objective, point, less, rare)
            if self.evaluated
            else None
        )

    def _baseline(self) -> Value | None:
        """Before the evaluation, the paths at the centre serve if that is the baseline."""
        space, objective = self._context.space, self._context.objectives[self._objective]
        if space.baseline is None:
            return None
        if self.evaluated:
            return self._value(self._last)
        searches = (
            search for search in self._state.searches if search.objective == self._objective
        )
        sums = next((search.centre for search in searches if search.centre), None)
        if sums is None or not np.allclose(space.baseline, space.centre):
            return None
        reach = objective.reach(self._state.seen, means_of(sums))
        return GroupValues.of(objective, sums).summary(reach or math.nan)

    def _limits(self, point: int) -> list[Limit]:
        """A constraint counts as met unless it is missed by more than noise and the tolerance."""
        aims, state, missed = self._context.aims, self._state, set()
        spans = [s.iterate.spans for s in state.searches if s.iterate and s.iterate.spans]
        least = np.min(spans, axis=0) if spans else np.zeros(len(aims.constraints))
        for constraint, span in zip(aims.constraints, least, strict=True):
            # An output too rare to have been seen is no excuse for a miss on every path.
            value = self._value(point, of=constraint.objective, rare=False) or Value()
            level, slack = value.mean, constraint.slack(span, self._context.settings.tolerance)
            if self._enumerated:
                level, slack = level + constraint.margin, min(slack, tuning.EXACT_SHORTFALL * span)
            noise = tuning.VERY_SURE * np.nan_to_num(value.stderr)
            if math.isnan(level) or constraint.excess(level) > slack + noise:
                missed.add(constraint.number)
        limits = []
        for number, (asked, shown) in enumerate(zip(aims.given, aims.shown, strict=True)):
            ends = (asked.min, asked.max) if asked.equals is None else (asked.equals, asked.equals)
            value = self._value(point, of=shown) or Value()
            limit = Limit(shown.name, *ends, value.mean, value.stderr, number not in missed)
            limits.append(replace(limit, met=False) if self._has_jumped(shown, limit) else limit)
        return limits

    def _has_jumped(self, shown: Objective, limit: Limit) -> bool:
        """A quantile's chance may be missed by a hair, and the quantile itself by a whole step."""
        ends = [end for end in (limit.min, limit.max) if end is not None]
        scale = np.ptp(ends) or abs(ends[0])
        slack = self._context.settings.tolerance * scale + tuning.VERY_SURE * limit.stderr
        low, high = (limit.value if end is None else end for end in (limit.min, limit.max))
        return shown.needs_paths and max(low - limit.value, limit.value - high) > slack

    def _difference(self, one: int, other: int) -> Value:
        first = self._candidates[one].value
        second = self.baseline if other == self._last else self._candidates[other].value
        assert second is not None
        apart = Value(first.mean - second.mean, math.hypot(first.stderr, second.stderr))
        return self._value(one, other) or apart

    def of(self, number: int) -> Answer:
        """Every evaluated point that is admissible is a bound on both sides."""
        search, candidates = self._state.searches[number], self._candidates
        found = candidates[number]
        rivals = [
            n
            for n, other in candidates.items()
            if other.admissible and not math.isnan(other.value.mean + found.value.mean)
        ]
        # A search that ended near its constraints says more than one that gave up on them.
        shortfall = search.iterate.shortfall if search.iterate else 0.0
        gave_up = search.stop == StopReason.TOLERANCE and shortfall > tuning.EXACT_SHORTFALL
        stuck = gave_up and not found.admissible
        rivals = rivals if stuck and rivals else [number, *rivals]
        best = min(rivals, key=lambda n: search.sign * candidates[n].value.mean)
        behind = self._difference(number, best) if best != number else Value()
        misled = gave_up or not found.admissible
        astray = misled or abs(behind.mean) > tuning.VERY_SURE * behind.stderr > 0
        move = None
        if self.baseline and search.best and search.best.iterations:
            stderr = self._difference(number, self._last).stderr
            move = Value(candidates[best].value.mean - self.baseline.mean, stderr)
        others = [n for n in candidates if n != number]  # of which the baseline is last
        apart = self._difference(number, others[-1]) if others else Value()
        blurred = apart.stderr > 0 and -search.sign * apart.mean <= tuning.SURE * apart.stderr
        return Answer(found, candidates[best], move, misled, astray, stuck, blurred)

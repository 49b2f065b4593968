"""Several inputs on ranges, one draw of each: alternate exact linear programs, with no sampling.

The output is linear in each input's distribution, and under limits on moments the best has few
atoms. So with the others on theirs, one input's exact influence costs a few calls a point. At the
end the supports shrink to the atoms found, and those outcomes are enumerated.
"""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.results.notes import StopReason
from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.invalidation import Change, invalidated
from rsim.search.optimiser import starts
from rsim.search.stages import enumeration
from rsim.search.state import CoordinateOptimum, LocalSearch, Search, State
from rsim.search.supports import accounts, carrying, discretisation, shapes
from rsim.search.work import Work, together
from rsim.sets import ranges
from rsim.sets.region import Factor, Uncertain
from rsim.sets.support import Kind
from rsim.simulation.batches import Outcomes
from rsim.simulation.point import Atoms
from rsim.simulation.reproducibility import RANDOM


def _known_outcomes(context: Context) -> float:
    """The outcomes of the known inputs alone."""
    sources = context.simulator.sources
    if context.simulator.model.takes_rng or not context.probe.repeats:
        return math.inf
    if any(source.law is not None or source.formula or source.grows for source in sources):
        return math.inf
    logs = sum(
        source.draws * math.log(len(source.atoms.masses)) for source in sources if source.atoms
    )
    return round(math.exp(min(logs, math.log(tuning.UNCOUNTABLE))))


def _costs(context: Context, state: State) -> tuple[float, float]:
    """The most calls for one sweep, and for the last list."""
    atoms = [1.0 + len(part.constraints) for part in context.space.inputs]
    known = _known_outcomes(context)
    sweep = sum(math.prod(atoms) / count for count in atoms) * 2 * tuning.FIRST_LOOK
    return known * sweep, known * math.prod(2 + len(state.searches) * count for count in atoms)


def _is_due(context: Context, state: State, left: Allowance) -> bool:
    """After the pilot, which gives a first answer, and in place of all sampling."""
    parts = context.space.inputs
    if (
        state.enumeration
        or state.nodes
        or state.side_effects & RANDOM
        or context.settings.gradient != "auto"
    ):
        return False
    if len(parts) < 2 or len(state.open) < len(state.searches) or not all(map(_is_plain, parts)):
        return False
    if not all(context.target(search).is_linear for search in state.searches):
        return False
    if state.coordinate_optima:
        return True
    sweep, last = _costs(context, state)
    needed = tuning.LEAST_SWEEPS * len(state.searches) * sweep + last
    return last <= tuning.MOST_OUTCOMES[1] and needed <= budget.for_exact_work(context, state, left)


def _is_plain(part: Uncertain) -> bool:
    line = part.support.kind == Kind.RANGE and part.points.ndim == 1 and part.draws == 1
    return (
        line
        and part.support.law is None
        and all(constraint.expectation for constraint in part.constraints)
    )


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """One more start for each search that wants one; or when none does, the enumeration."""
    if not _is_due(context, state, left):
        return None
    calls, (sweep, last) = budget.for_exact_work(context, state, left), _costs(context, state)
    before: list[CoordinateOptimum | None] = [*state.coordinate_optima] or [None] * len(
        state.searches
    )
    wanting = [n for n, reached in enumerate(before) if _wants_more(context, state, reached)]
    each = int(calls - last - tuning.FIRST_REPEATS) // max(len(wanting), 1)
    if state.coordinate_optima and (not wanting or each < tuning.LEAST_SWEEPS * sweep):
        return (yield from _enumerated(context, state, calls))
    searchers = {n: _CoordinateSearch(context, state.searches[n], each) for n in wanting}
    found = yield from together(searcher.optimised(before[n]) for n, searcher in searchers.items())
    optimum = dict(enumerate(state.coordinate_optima)) | dict(zip(wanting, found, strict=True))
    searches = [
        dataclasses.replace(searcher.search, calls=searcher.search.calls + searcher.calls)
        for searcher in searchers.values()
    ]
    return dataclasses.replace(
        state.with_searches(*searches), coordinate_optima=list(optimum.values())
    )


def _wants_more(context: Context, state: State, optimum: CoordinateOptimum | None) -> bool:
    if optimum is None:
        return True
    if context.settings.starts:
        return len(optimum.values) < context.settings.starts
    # Starts that all end level with the other side's may only have found nothing to follow.
    doubtful = bool(accounts.behind(state, optimum, 1, context.settings.tolerance))
    doubtful |= not np.ptp([value for each in state.coordinate_optima for value in each.values])
    usual = tuning.COORDINATE_STARTS[doubtful]
    return len(optimum.values) < usual and state.search_calls < tuning.COORDINATE_CALLS


def _enumerated(context: Context, state: State, calls: int) -> Work[State]:
    nodes = {
        part.name: np.unique(
            np.concatenate(
                [
                    part.support.nodes[[0, -1]],
                    *(optimum.atoms[i] for optimum in state.coordinate_optima),
                ]
            )
        )
        for i, part in enumerate(context.space.inputs)
    }
    new, searches = context.on(nodes), []
    if exact.outcomes(new) > calls:  # the clock has taken what was kept for this
        timed = context.settings.max_seconds
        return state.stopped(StopReason.MAX_SECONDS if timed else StopReason.MAX_CALLS)
    state = invalidated(state, Change.SUPPORT)
    for search, optimum in zip(state.searches, state.coordinate_optima, strict=True):
        triples = zip(new.space.inputs, optimum.atoms, optimum.masses, strict=True)
        at = np.concatenate([carrying.masses_on(*triple, None) for triple in triples])
        local_searches = [LocalSearch(0, carrying.member(new.space, at, None))]
        searches.append(
            dataclasses.replace(search, local_searches=local_searches, leader=0, opposite=None)
        )
    state = dataclasses.replace(state, searches=searches, nodes=nodes)
    return (yield from enumeration.extended(context, new, None, state, calls)) or state


class _CoordinateSearch:
    """One start. An input's atoms are positions among its fine points."""

    def __init__(self, context: Context, search: Search, most_calls: int) -> None:
        self.context, self.search, self._most_calls, self.calls = context, search, most_calls, 0
        self._lines: list[tuple[Uncertain, Factor]] = []
        for part in context.space.inputs:
            nodes, shares = part.support.nodes, np.arange(1, tuning.FINE_PARTS) / tuning.FINE_PARTS
            fine = ranges.split(nodes, np.arange(len(nodes) - 1), shares)
            self._lines.append(context.space.virtual(part, fine, "fine"))
        self._masses: list[Floats] = []
        self._cut_short = False

    def optimised(self, before: CoordinateOptimum | None) -> Work[CoordinateOptimum]:
        context, sign = self.context, self.search.sign
        number = len(before.values) if before else 0
        rng = np.random.default_rng([context.seed, number, self.search.side == "upper"])
        # The two classical extremes and a random corner take turns. Which input moves first decides
        # much, since the others then adapt to it, so from each extreme each input does so once.
        (turn, kind), order = divmod(number, 3), rng.permutation(len(self._lines)).tolist()
        corner = 1 + kind if kind < 2 and turn < len(order) else 1 + number
        order.sort(key=lambda index: index != turn)
        for layout, part, (line, factor) in zip(
            context.space.layouts, context.space.inputs, self._lines, strict=True
        ):
            cost = starts.random_cost(layout, corner, rng)
            self._masses.append(factor.members.minimise(np.interp(line.points, part.points, cost)))
        value, first, costs = math.inf, math.inf, {}
        for _ in range(tuning.MOST_SWEEPS):
            earlier = value
            for index in order:
                if (found := (yield from self._best_line(index, rng))) is not None:
                    start, value, costs[index] = found
                    first = start if math.isinf(first) else first
            scale = max(first - value, *(np.ptp(slopes) / 2 for slopes in costs.values()), 0.0)
            if not earlier - value > tuning.SWEEP_GAIN * context.settings.tolerance * scale:
                break
        values = [*(before.values if before else []), sign * value]
        if before and value >= min(sign * earlier_value for earlier_value in before.values):
            return dataclasses.replace(before, values=values)
        atoms = [
            line.points[masses > 0]
            for (line, _), masses in zip(self._lines, self._masses, strict=True)
        ]
        # What the last sweep gained stands for what another might.
        error = math.nan if self._cut_short else max(earlier - value, 0.0)
        for index, cost in costs.items():
            line, factor = self._lines[index]
            error += discretisation.finer(
                context.space, line, cost, factor.members.minimise(cost)
            ).finer
        return CoordinateOptimum(
            atoms, [masses[masses > 0] for masses in self._masses], error, values
        )

    def _best_line(
        self, index: int, rng: np.random.Generator
    ) -> Work[tuple[float, float, Floats] | None]:
        """The cost before and after one input's program, and its cost at each point.

        The program is solved on the lowest that the cost may be between the points tried. Those
        that it picks are tried next, until it picks no others.
        """
        (line, factor), masses = self._lines[index], self._masses[index]
        points, known = line.points, np.full(len(masses), np.nan)
        spread = np.linspace(0, len(points) - 1, tuning.FIRST_LOOK).round().astype(np.int64)
        wanted = np.union1d(spread, np.flatnonzero(masses))
        # Among equal answers a random one, which lets a start wander off a level stretch.
        wobble = np.cos(rng.uniform(0, 2 * np.pi) + np.linspace(0, 2 * np.pi, len(points)))
        best, cost = masses, known
        for _ in range(tuning.HALVINGS):
            if (found := (yield from self._measured(index, wanted))) is None:
                break
            known[wanted] = found
            tried = np.flatnonzero(~np.isnan(known))
            cost, drop = shapes.between(points[tried], known[tried], points)
            ties = tuning.TIE_BREAK**2 * (np.ptp(cost) or 1.0) * wobble
            chosen = factor.members.minimise(cost - cost.min() - drop + ties)
            new = np.setdiff1d(np.flatnonzero(chosen), tried)
            if not len(new):
                best = chosen
                break
            after = np.searchsorted(tried, new)
            wanted = np.setdiff1d(np.append(new, (tried[after - 1] + tried[after]) // 2), tried)
        if np.isnan(cost).any():
            return None
        self._masses[index] = best
        return float(cost @ masses), float(cost @ best), cost

    def _measured(self, index: int, positions: Integers) -> Work[Floats | None]:
        """The exact cost with one input at each of `positions`. None if the budget forbids."""
        context, point = self.context, {}
        for number, ((line, _), masses) in enumerate(zip(self._lines, self._masses, strict=True)):
            held = positions if number == index else np.flatnonzero(masses)
            point[line.name] = Atoms(line.points[held], masses[held], np.arange(len(held)))
        count = int(_known_outcomes(context)) * math.prod(len(a.masses) for a in point.values())
        if self.calls + count > self._most_calls:
            self._cut_short = True
            return None
        self.calls += count
        [table] = yield [
            Outcomes((context.seed, "outcomes"), count, point, context.features, np.arange(count))
        ]
        means, name = table.rows.reshape(1, -1), self._lines[index][0].name
        for source in context.simulator.sources:
            masses = (source.atoms or point[source.name]).masses
            for _ in range(source.draws):
                means = means.reshape(len(means), len(masses), -1)
                means = means[0] if source.name == name else masses @ means
        objective = context.target(self.search)
        return np.array([self.search.sign * objective.value(row) for row in means])

"""Learning where the outputs lie, for the searches whose steps depend on it."""

import dataclasses

from rsim.search import budget, listing, standing, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.objectives import quantiles
from rsim.search.state import Search, State
from rsim.search.work import Work, simulated
from rsim.simulation.sums import Totals


def _paths(context: Context, state: State, left: Allowance) -> int:
    """Enough to see the furthest tail and to place the limits, if the budget allows."""
    levels = [term.statistic.level for own in state.open for term in context.target(own).tails]
    wanted = tuning.PILOT_PATHS / min((min(level, 1 - level) for level in levels), default=0.5)
    wanted = tuning.MOST_PILOT_PATHS if context.aims.limits else wanted
    calls = budget.for_all_searches(context, state, left).calls
    return int(min(wanted, tuning.PILOT_SHARE * calls, tuning.MOST_PILOT_PATHS))


def is_due(context: Context, state: State, left: Allowance) -> bool:
    if state.listing or state.opening or any(own.centre or own.climbs for own in state.searches):
        return False
    if not any(context.target(search).needs_levels for search in state.open):
        return False
    calls = budget.for_all_searches(context, state, left).calls
    calls += budget.kept_for_all(context, state, left)
    return _paths(context, state, left) > 1 and not listing.is_due(context, state, calls)


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    """Some plain paths at the centre, before anything else."""
    address, count = (context.seed, "pilot", state.steps), _paths(context, state, left)
    [batch] = standing.batches(context, address, [context.region.centre], count)
    sums = yield from simulated([batch])
    state = standing.having_seen(state.charged(batch.calls), sums)
    return state.with_searches(
        *(
            dataclasses.replace(moved(context, search, sums[batch]), centre=sums[batch])
            for search in state.searches
        )
    )


def moved(context: Context, search: Search, sums: Totals) -> Search:
    """With its anchors where these paths put them, unless they are too few to say."""
    target, rows = context.target(search), sums.sample.rows
    if not target.tails or (search.anchors and len(rows) < 2 * tuning.TAIL_PATHS):
        return search
    anchors = []
    for objective, price in zip(target.parts, target.weights, strict=True):
        ways = -search.sign * price * objective.slopes(rows) if objective.needs_paths else ()
        for term, way in zip(objective.terms, ways, strict=False):
            if term.is_tail:
                anchors.append(quantiles.anchor(term.statistic, rows[:, term.column], way))
    return dataclasses.replace(search, anchors=anchors)

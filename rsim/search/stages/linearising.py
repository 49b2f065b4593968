"""Learning where the outputs lie, for the searches whose steps depend on it."""

import dataclasses
import math

from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import paired
from rsim.search.objectives import quantiles
from rsim.search.state import Search, Stage, State
from rsim.search.work import Simulated, Work, simulated, together
from rsim.simulation.sums import Totals


def _paths(context: Context, state: State, left: Allowance) -> int:
    """Enough to see the furthest tail and to place the constraints, if the budget allows."""
    terms = (term for search in state.open for term in context.target(search).tails)
    tail = min((term.statistic.tail for term in terms), default=0.5)
    wanted = math.inf if context.aims.constraints else tuning.THRESHOLD_PATHS / tail
    calls = budget.for_all_searches(context, state, left).calls
    return int(min(wanted, tuning.SMALL_SHARE * calls, tuning.MOST_THRESHOLD_PATHS))


def at_centre(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Some plain paths at the centre, before anything else."""
    if any(search.centre or search.local_searches for search in state.searches):
        return None
    if not any(context.target(search).needs_values for search in state.open):
        return None
    address, count = (context.seed, "pilot", state.steps), _paths(context, state, left)
    if count < 2:
        return None
    [batch] = paired.batches(
        context.space, context.features, address, [context.space.centre], count
    )
    sums = yield from simulated([batch])
    state = paired.having_seen(state.charged(batch.calls), sums)
    return state.with_searches(
        *(
            dataclasses.replace(moved(context, search, sums[batch]), centre=sums[batch])
            for search in state.searches
        )
    )


def at_answers(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Before verification. It is a step of its own, since the features change with it."""
    if not budget.unverified(context, state):
        return None
    for search, sums in (
        yield from together(
            _at_answer(context, state, search, calls)
            for search, calls in budget.for_verifying(context, state, left)
        )
    ):
        state = paired.having_seen(state.with_searches(search), sums)
    return dataclasses.replace(state, stage=Stage.VERIFY)


def _at_answer(
    context: Context, state: State, search: Search, calls: int
) -> Work[tuple[Search, Simulated]]:
    assert search.best is not None
    if not context.target(search).tails:
        return search, {}
    address = (context.seed, search.objective, search.side, "verify", state.steps)
    paths = int(tuning.VERIFYING_VALUES[True] * calls)
    [batch] = paired.batches(context.space, context.features, address, [search.best.at], paths)
    sums = yield from simulated([batch])
    search = dataclasses.replace(search, calls=search.calls + batch.calls)
    return moved(context, search, sums[batch]), sums


def moved(context: Context, search: Search, sums: Totals) -> Search:
    """With its linearisations where these paths put them, unless they are too few to say."""
    target, rows = context.target(search), sums.sample.rows
    if not target.tails or (search.linearisations and len(rows) < 2 * tuning.TAIL_PATHS):
        return search
    linearisations = []
    for objective, multiplier in zip(target.parts, target.weights, strict=True):
        ways = -search.sign * multiplier * objective.slopes(rows) if objective.needs_paths else ()
        for term, way in zip(objective.terms, ways, strict=False):
            if term.is_tail:
                linearisations.append(
                    quantiles.linearisation(term.statistic, rows[:, term.column], way)
                )
    return dataclasses.replace(search, linearisations=linearisations)

"""After the search: the values of the answers and of the baseline, on fresh common paths."""

import dataclasses
import math

import numpy as np

from rsim.search import budget, convergence, tuning, values
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import measurement, paired, planning
from rsim.search.objectives.objective import Value, means_of, output_range
from rsim.search.state import Evaluation, Stage, State
from rsim.search.work import Work, simulated
from rsim.simulation.batches import Values


def _begun(context: Context, state: State) -> Evaluation:
    """An influence is the best control. With none at hand, the draws themselves serve."""
    draws = np.concatenate([layout.values.sum(axis=1) for layout in context.space.layouts])
    iterates = [search.iterate for search in state.searches]
    iterates.append(state.searches[0].first if len(context.objectives) == 1 else None)
    points = values.points_to_value(context, state)
    tables = [own.influence if own and own.influence.any() else draws for own in iterates]
    return Evaluation(
        points, [context.space.centred(*pair) for pair in zip(tables, points, strict=False)]
    )


def _most_paths(context: Context, state: State) -> int:
    """A level can be far more expensive than the search, so its cost is capped too."""
    spare = tuning.VALUE_CALLS / context.settings.tolerance**2
    spare *= tuning.FAST_VALUES if context.simulator.fast else 1
    most = max(spare, state.search_calls) / budget.value_points(context.space, state)
    each = budget.max_replications(context) or math.inf
    return int(min(most, max(each, tuning.FIRST_VALUE_PATHS // tuning.FEWEST_VALUE_PATHS)))


def _paths_wanted(context: Context, state: State, done: int) -> float:
    """Enough to bring each standard error down to half the gap that the tolerance allows.

    A range with no width has no such gap, and the spread of the output stands in for it.
    """
    if not done:
        return tuning.FIRST_VALUE_PATHS
    wanted = 0.0
    for point, search in enumerate(state.searches):
        found = values.value(context, state, context.objectives[search.objective], point)
        move = search.iterate.move if search.iterate else Value()
        allowed = convergence.allowed_gap(context, search, move)
        assert found is not None and state.evaluation and state.evaluation.sums
        own = point * len(state.evaluation.sums.means) // len(state.evaluation.points)
        varied = state.evaluation.sums.products.diagonal()[own : own + len(context.features)].any()
        if not search.best or not search.best.iterations or context.is_resting(search):
            continue  # there is no bound to sharpen
        sample = state.evaluation.sums.sample
        if context.objectives[search.objective].needs_paths and len(sample.rows) >= sample.most:
            continue  # no more paths would be kept
        if not varied:
            return math.inf  # nothing shows how rare a different output is
        goal = allowed / 2 or context.settings.tolerance * found.stderr * math.sqrt(done)
        wanted = max(wanted, done * (found.stderr / goal) ** 2 if goal else 0.0)
    return tuning.OVERSHOOT * wanted if wanted > done else done


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """One more round of paths, or else the end of the run."""
    if state.enumeration:
        return None
    if not values.is_current(context, state):
        state = dataclasses.replace(state, evaluation=_begun(context, state))
    evaluation = state.evaluation
    assert evaluation is not None
    done, points = evaluation.sums.paths if evaluation.sums else 0, evaluation.points
    wanted = min(_paths_wanted(context, state, done), _most_paths(context, state))
    count = int(min(wanted - done, tuning.VALUE_GROWTH * done or wanted, left.calls // len(points)))
    if count <= done // tuning.FIRST_VALUE_PATHS:
        state = yield from _centre_again(context, state, left)
        return dataclasses.replace(state, stage=Stage.DONE)
    inputs, variants = context.space.inputs, [context.space.point(at) for at in points]
    tables = [{part.name: own[part.cells] for part in inputs} for own in evaluation.controls]
    address = (context.seed, "evaluation", state.steps)
    asked = Values(address, count, variants[0], context.features, variants, tables)
    sums = yield from simulated([asked])
    pooled = evaluation.sums + sums[asked] if evaluation.sums else sums[asked]
    return dataclasses.replace(
        paired.having_seen(state, sums),
        evaluation=dataclasses.replace(evaluation, sums=pooled),
        value_calls=[own + count * (n < len(points)) for n, own in enumerate(state.value_calls)],
    )


def _centre_again(context: Context, state: State, left: Allowance) -> Work[State]:
    """A sharper influence at the centre than the pilot's, to split the range among inputs."""
    search = state.searches[0]
    if len(context.space.layouts) < 2 or not (search.best and search.best.allocations):
        return state
    if context.target(
        search
    ).needs_values:  # its linearisations and multipliers are no longer the centre's
        return state
    if search.first is None or search.centre is None or search.stop != "tolerance":
        return state
    batch = max(int(tuning.SHARES_BATCH * search.calls), search.best.batch // 2)
    allocations = [dataclasses.replace(own, share=1.0) for own in search.best.allocations]
    local = dataclasses.replace(
        search.best, at=context.space.centre, batch=batch, allocations=allocations
    )
    plan = planning.plan(context, state, search, local, (context.seed, "centre", state.steps))
    room = (budget.max_replications(context) or left.calls) - state.value_calls[0]
    if plan.calls > min(left.calls, room):
        return state
    sums = yield from simulated(plan.batches)
    gradient = context.target(search).gradient(means_of(search.centre))
    reach = output_range(state.seen, gradient)
    found = yield from measurement.read(context.space, local, plan, sums, gradient, reach)
    first = dataclasses.replace(search.first, influence=found.steering.mean(axis=0))
    searches = [
        dataclasses.replace(own, first=first) for own in state.searches if not own.objective
    ]
    calls = [state.value_calls[0] + plan.calls, *state.value_calls[1:]]
    return dataclasses.replace(state.with_searches(*searches), value_calls=calls)

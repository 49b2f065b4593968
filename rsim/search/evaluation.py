"""After the search: the values of the answers and of the baseline, on fresh common paths."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import budget, convergence, listing, measurement, planning, standing, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.controls import Controlled
from rsim.search.estimators import exact
from rsim.search.exact_model import Exact, Table
from rsim.search.objectives.objective import Objective, Value, means_of, output_range
from rsim.search.state import Evaluation, Search, State
from rsim.search.work import Work, simulated
from rsim.simulation.batches import Values
from rsim.simulation.habits import Habit


def answer(context: Context, search: Search) -> Floats:
    """The point that was proved, or else the one that the last step led to."""
    if search.best is None:
        return context.region.centre
    proved = search.reading if convergence.has_converged(context, search) else None
    return proved.at if proved else search.best.at


def _points(context: Context, state: State) -> list[Floats]:
    points = [answer(context, search) for search in state.searches]
    return points if context.baseline is None else [*points, context.baseline]


def is_current(context: Context, state: State) -> bool:
    """Whether the evaluation is of the present answers."""
    earlier = state.evaluation.points if state.evaluation else []
    return np.array_equal(earlier, _points(context, state))


def value(
    context: Context, state: State, target: Objective, point: int, less: int | None = None
) -> Value | None:
    """At one of the evaluation's points, or as a difference from another. None before any paths."""
    evaluation, chosen = state.evaluation, [point] if less is None else [point, less]
    signs = np.array([1.0, -1.0][: len(chosen)])
    if state.listing and not state.open:
        table, points = Table(context, state.listing.features), _points(context, state)
        mean = float(signs @ [Exact(table, target, points[own]).value for own in chosen])
        reach = target.reach(state.seen, exact.means(context, table.features, points[point]))
        return Value(mean, 0.0 if is_exact(state) else reach / max(state.listing.repeats, 1))
    if evaluation is None or evaluation.sums is None:
        return None
    sums, features, paths = evaluation.sums, len(context.features), evaluation.sums.paths
    if target.needs_paths:
        rows = sums.sample.rows.reshape(-1, len(evaluation.points), context.features.kept)
        means, influences = zip(*(target.of_paths(rows[:, own]) for own in chosen), strict=True)
        paths, squares = len(rows), float(((signs @ influences) ** 2).mean())
        found = Value(
            float(signs @ means), math.sqrt(squares / (paths - 1)) if paths > 1 else math.inf
        )
    else:
        fitted = Controlled(sums, len(evaluation.points), features, len(context.layouts))
        found = fitted.value(target, point, less)
    if found.stderr > 0:
        return found
    # Something is left to chance, and another output may be just too rare to have been seen.
    reach = target.reach(state.seen, sums.means[:features])
    return Value(found.mean, reach / paths if reach else math.nan)


def unreached_tail(context: Context, state: State, search: Search) -> float:
    """The mass of a quantile's or a CVaR's tail, if the values rest on too few paths for it."""
    terms = context.objectives[search.objective].terms
    levels = [term.statistic.level for term in terms if term.is_tail]
    if state.listing or not (levels and state.evaluation and state.evaluation.sums):
        return 0.0
    tail = min(min(level, 1 - level) for level in levels)
    return tail * (state.evaluation.sums.paths * tail < tuning.TAIL_PATHS)


def is_exact(state: State) -> bool:
    return state.listing is not None and state.listing.repeats >= tuning.REPEATS


def _begun(context: Context, state: State) -> Evaluation:
    """An influence is the best control. With none at hand, the draws themselves serve."""
    draws = np.concatenate([layout.values.sum(axis=1) for layout in context.layouts])
    readings = [search.reading for search in state.searches]
    readings.append(state.searches[0].first if len(context.objectives) == 1 else None)
    points = _points(context, state)
    tables = [own.influence if own and own.influence.any() else draws for own in readings]
    return Evaluation(
        points, [context.centred(*pair) for pair in zip(tables, points, strict=False)]
    )


def _most_paths(context: Context, state: State) -> int:
    """A level can be far dearer than the search, so its cost is capped too."""
    spare = tuning.VALUE_CALLS / context.settings.tolerance**2
    spare *= tuning.FAST_VALUES if context.simulator.fast else 1
    most = max(spare, state.search_calls) / budget.value_points(context, state)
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
        found = value(context, state, context.objectives[search.objective], point)
        move = search.reading.move if search.reading else Value()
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


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    """One more round of paths, or else mark the run finished."""
    if state.listing:
        return (yield from _repeats(context, state, left))
    if not is_current(context, state):
        state = dataclasses.replace(state, evaluation=_begun(context, state))
    evaluation = state.evaluation
    assert evaluation is not None
    done, points = evaluation.sums.paths if evaluation.sums else 0, evaluation.points
    wanted = min(_paths_wanted(context, state, done), _most_paths(context, state))
    count = int(min(wanted - done, tuning.VALUE_GROWTH * done or wanted, left.calls // len(points)))
    if count <= done // tuning.FIRST_VALUE_PATHS:
        state = yield from _centre_again(context, state, left)
        return dataclasses.replace(state, finished=True)
    inputs, variants = context.region.inputs, [context.point(at) for at in points]
    tables = [{part.name: own[part.cells] for part in inputs} for own in evaluation.controls]
    address = (context.seed, "evaluation", state.steps)
    asked = Values(address, count, variants[0], context.features, variants, tables)
    sums = yield from simulated([asked])
    pooled = evaluation.sums + sums[asked] if evaluation.sums else sums[asked]
    return dataclasses.replace(
        standing.having_seen(state, sums),
        evaluation=dataclasses.replace(evaluation, sums=pooled),
        value_calls=[own + count * (n < len(points)) for n, own in enumerate(state.value_calls)],
    )


def _repeats(context: Context, state: State, left: Allowance) -> Work[State]:
    """Half of what is left is kept, in case the list turns out to be worthless."""
    assert state.listing is not None
    done = state.listing.repeats
    most = min(
        left.calls,
        2 * (budget.max_replications(context) or left.calls) * len(state.searches) - done,
    )
    count = min(max(tuning.FIRST_REPEATS, tuning.VALUE_GROWTH * done), tuning.REPEATS - done)
    count = min(count, max((most - done) // 2, 0 if done else min(most, tuning.FIRST_REPEATS)))
    if count <= 0:
        return dataclasses.replace(state, finished=True)
    confirmed = yield from listing.repeated(context, state, count)
    state = dataclasses.replace(state, check_calls=state.check_calls + count, listing=confirmed)
    if confirmed:
        return state
    searches = [
        dataclasses.replace(search, climbs=[], leader=0, stop="", first=None, other=0.0)
        for search in state.searches
    ]
    return dataclasses.replace(
        state.with_searches(*searches), habits=state.habits | Habit.UNCONTROLLED, opening=None
    )


def _centre_again(context: Context, state: State, left: Allowance) -> Work[State]:
    """A sharper influence at the centre than the opening's, to split the range among inputs."""
    search = state.searches[0]
    if len(context.layouts) < 2 or not (search.best and search.best.efforts):
        return state
    if context.target(search).needs_levels:  # its anchors and prices are no longer the centre's
        return state
    if search.first is None or search.centre is None or search.stop != "tolerance":
        return state
    batch = max(int(tuning.SHARES_BATCH * search.calls), search.best.batch // 2)
    efforts = [dataclasses.replace(own, share=1.0) for own in search.best.efforts]
    climb = dataclasses.replace(search.best, at=context.region.centre, batch=batch, efforts=efforts)
    plan = planning.plan(context, state, search, climb, (context.seed, "centre", state.steps))
    room = (budget.max_replications(context) or left.calls) - state.value_calls[0]
    if plan.calls > min(left.calls, room):
        return state
    sums = yield from simulated(plan.batches)
    gradient = context.target(search).gradient(means_of(search.centre))
    reach = output_range(state.seen, gradient)
    found = yield from measurement.read(context, climb, plan, sums, gradient, reach)
    first = dataclasses.replace(search.first, influence=found.steering.mean(axis=0))
    searches = [
        dataclasses.replace(own, first=first) for own in state.searches if not own.objective
    ]
    calls = [state.value_calls[0] + plan.calls, *state.value_calls[1:]]
    return dataclasses.replace(state.with_searches(*searches), value_calls=calls)

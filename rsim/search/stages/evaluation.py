"""After the search: the values of the answers and of the baseline, on fresh common paths."""

import math
from dataclasses import replace

import numpy as np

from rsim.search import budget, convergence, tuning, values
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.state import Evaluation, State
from rsim.search.work import Work
from rsim.simulation.batches import Values
from rsim.simulation.sums import Moments


def _begun(context: Context, state: State) -> Evaluation:
    """An influence is the best control. With none at hand, the draws themselves serve."""
    draws = np.concatenate([layout.values.sum(axis=1) for layout in context.space.layouts])
    iterates = [search.iterate for search in state.searches]
    iterates.append(state.searches[0].first if len(context.objectives) == 1 else None)
    points = values.points_to_value(context, state)
    tables = [
        iterate.influence if iterate and iterate.influence.any() else draws for iterate in iterates
    ]
    return Evaluation(
        points, [context.space.centred(*pair) for pair in zip(tables, points, strict=False)]
    )


def _most_paths(context: Context, state: State) -> int:
    """A level can be far more expensive than the search, so its cost is capped too."""
    spare = tuning.VALUE_CALLS[context.simulator.fast] / context.settings.tolerance**2
    most = max(spare, state.search_calls) / len(values.points_to_value(context, state))
    each = budget.max_replications(context) or math.inf
    return int(min(most, max(each, tuning.FIRST_VALUE_PATHS // tuning.FEWEST_PATHS)))


def _paths_wanted(context: Context, state: State, evaluation: Evaluation) -> float:
    """Enough to bring each standard error down to half the gap that the tolerance allows.

    A range with no width has no such gap, and the spread of the output stands in for it.
    """
    if (sums := evaluation.sums) is None:
        return tuning.FIRST_VALUE_PATHS
    wanted, done = 0.0, sums.paths
    for point, search in enumerate(state.searches):
        objective = context.objectives[search.objective]
        if not search.best or not search.best.iterations or context.is_resting(search):
            continue  # there is no bound to sharpen
        if objective.needs_paths and len(sums.sample.rows) >= sums.sample.most:
            continue  # no more paths would be kept
        if _is_rare(sums, point * len(sums.means) // len(evaluation.points), context.aims.idle):
            return math.inf
        found = values.value(context, state, objective, point)
        assert found is not None
        goal = convergence.allowed_now(context, search) / 2
        goal = goal or context.settings.tolerance * found.stderr * math.sqrt(done)
        wanted = max(wanted, done * (found.stderr / goal) ** 2 if goal else 0.0)
    return tuning.OVERSHOOT * wanted if wanted > done else done


def _is_rare(sums: Moments, first: int, idle: slice) -> bool:
    """Whether so few paths have left one extreme that their spread says nothing of the error.

    The features are the columns from `first`. For k equal events, (paths·distance)²/squares = k.
    """
    columns = slice(first, first + len(sums.seen.lowest))
    means, squares = sums.means[columns], sums.products.diagonal()[columns]
    distances = np.minimum(means - sums.seen.lowest, sums.seen.highest - means)
    rare = ((sums.paths * distances) ** 2 < tuning.FEW * squares) | (squares == 0)
    return bool(np.delete(rare, idle).all())


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """One more round of paths, if any are wanted."""
    if values.are_enumerated(context, state):
        return None
    if not values.is_current(context, state):
        state = replace(state, evaluation=_begun(context, state))
    evaluation = state.evaluation
    assert evaluation is not None
    done, points = evaluation.paths, evaluation.points
    wanted = min(_paths_wanted(context, state, evaluation), _most_paths(context, state))
    count = int(min(wanted - done, tuning.VALUE_GROWTH * done or wanted, left.calls // len(points)))
    if count <= done // tuning.FIRST_VALUE_PATHS:
        return None
    inputs, variants = context.space.inputs, [context.space.true_point(at) for at in points]
    tables = [
        {part.name: control[part.cells] for part in inputs} for control in evaluation.controls
    ]
    address = (context.seed, "evaluation", state.steps)
    asked = Values(address, count, variants[0], context.features, variants, tables)
    [sums] = yield [asked]
    pooled = evaluation.sums + sums if evaluation.sums else sums
    return replace(
        state.having_seen(sums.seen),
        evaluation=replace(evaluation, sums=pooled),
        value_calls=[
            calls + count * (n < len(points)) for n, calls in enumerate(state.value_calls)
        ],
    )

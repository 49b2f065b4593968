"""Each search's answer, and what the evaluation or the enumeration says of its value."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators.controls import Controlled
from rsim.search.estimators.exact import Exact, Table
from rsim.search.objectives.objective import Objective, Value
from rsim.search.state import Search, State
from rsim.simulation.sums import GROUPS


def answer(context: Context, search: Search) -> Floats:
    """The point that was proved, or else the one that the last step led to."""
    if search.best is None:
        return context.space.centre
    proved = search.iterate if convergence.has_converged(context, search) else None
    return proved.at if proved else search.best.at


def points_to_value(context: Context, state: State) -> list[Floats]:
    points = [answer(context, search) for search in state.searches]
    return points if context.space.baseline is None else [*points, context.space.baseline]


def is_current(context: Context, state: State) -> bool:
    """Whether the evaluation is of the present answers."""
    earlier = state.evaluation.points if state.evaluation else []
    return np.array_equal(earlier, points_to_value(context, state))


def value(
    context: Context,
    state: State,
    target: Objective,
    point: int,
    less: int | None = None,
    rare: bool = True,
) -> Value | None:
    """At one of the evaluation's points, or as a difference from another. None before any paths.

    If nothing varied, the error allows for an output too `rare` to have been seen.
    """
    evaluation, chosen = state.evaluation, [point] if less is None else [point, less]
    signs = np.array([1.0, -1.0][: len(chosen)])
    if state.enumeration and are_enumerated(context, state) and not state.open:
        table, points = Table(context, state.enumeration.features), points_to_value(context, state)
        mean = float(signs @ [Exact(table, target, points[number]).value for number in chosen])
        reach = target.reach(state.seen, Exact(table, target, points[point]).means)
        return Value(
            mean, 0.0 if is_exact(state) else rare * reach / max(state.enumeration.repeats, 1)
        )
    if evaluation is None or evaluation.sums is None:
        return None
    sums, features, paths = evaluation.sums, len(context.features), evaluation.sums.paths
    if target.needs_paths:
        rows = sums.sample.rows.reshape(-1, len(evaluation.points), context.features.kept)
        means, influences = zip(
            *(target.of_paths(rows[:, number]) for number in chosen), strict=True
        )
        paths, squares = len(rows), float(((signs @ influences) ** 2).mean())
        found = Value(
            float(signs @ means), math.sqrt(squares / (paths - 1)) if paths > 1 else math.inf
        )
    else:
        fitted = Controlled(sums, len(evaluation.points), features, len(context.space.layouts))
        found = fitted.value(target, point, less)
        iterate = state.searches[point].iterate if point < len(state.searches) else None
        if iterate and iterate.influence.any() and not context.aims.constraints and paths >= GROUPS:
            found = Value(found.mean, math.hypot(found.stderr, fitted.unseen(point)))
    if found.stderr > 0 or not rare:
        return found
    reach = target.reach(state.seen, sums.means[:features])
    return Value(found.mean, reach / paths if reach else math.nan)


def unreached_tail(context: Context, state: State, search: Search) -> float:
    """The mass of a quantile's or a CVaR's tail, if the values rest on too few paths for it."""
    terms = context.objectives[search.objective].terms
    tails = [term.statistic.tail for term in terms if term.is_tail]
    if are_enumerated(context, state) or not (tails and state.evaluation and state.evaluation.sums):
        return 0.0
    tail = min(tails)
    return tail * (state.evaluation.sums.paths * tail < tuning.TAIL_PATHS)


def are_enumerated(context: Context, state: State) -> bool:
    """Whether the values come from the table of outcomes, and need no paths of their own."""
    return state.enumeration is not None and not context.space.stands_in


def is_exact(state: State) -> bool:
    return state.enumeration is not None and state.enumeration.repeats >= tuning.REPEATS

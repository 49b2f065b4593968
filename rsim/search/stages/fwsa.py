"""Algorithm 1 of Ghosh and Lam, with the stopping rules of their section 7."""

import dataclasses
import math

import numpy as np

from rsim.results.notes import StopReason
from rsim.search import budget, convergence
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import paired, score
from rsim.search.estimators.estimate import typical_errors
from rsim.search.objectives.objective import Value
from rsim.search.optimiser.starts import starting_point
from rsim.search.state import Iterate, LocalSearch, Search, State
from rsim.search.work import Simulated, Work, simulated, together

_WINDOW, _STALLED, _SMALL_GRADIENT = 30, 5e-5, 1e-3


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not state.open:
        return None
    rounds = yield from together(
        _round(context, search, budget.for_search(context, state, search, left))
        for search in state.open
    )
    for search, sums in rounds:
        state = paired.having_seen(state.with_searches(search), sums)
    return state


def _round(context: Context, search: Search, left: Allowance) -> Work[tuple[Search, Simulated]]:
    settings = context.settings
    numbers = range(len(search.local_searches), settings.starts or 1)
    points = yield from together(starting_point(context, number) for number in numbers)
    search = search.with_local_searches(
        *(LocalSearch(*pair) for pair in zip(numbers, points, strict=True))
    )
    running = [local for local in search.local_searches if not local.stop]
    if not running or left.calls < len(running):
        return dataclasses.replace(
            search, stop=search.local_searches[search.leader].stop or left.stop_reason
        ), {}
    # The last batch is cut short, so that the budget is never passed.
    size = math.ceil(settings.b * (running[0].iterations + 1) ** settings.beta)
    size = min(size, left.calls // len(running))
    stepped = yield from together(_iteration(context, search, local, size) for local in running)
    search = search.with_local_searches(*(local for local, _ in stepped))
    values = {own.number: own.iterate.value.mean for own in search.local_searches if own.iterate}
    return dataclasses.replace(
        search,
        leader=min(values, key=lambda number: search.sign * values[number]),
        calls=search.calls + size * len(running),
        first=search.first or search.local_searches[0].iterate,
    ), {batch: own for _, sums in stepped for batch, own in sums.items()}


def _iteration(
    context: Context, search: Search, local: LocalSearch, size: int
) -> Work[tuple[LocalSearch, Simulated]]:
    settings, at, number = context.settings, local.at, local.iterations + 1
    address = (context.seed, search.objective, search.side, local.number, number)
    sums = yield from simulated(
        score.plan(context.features, address, context.space.point(at), size)
    )
    whole, objective = score.moments([*sums.values()]), context.target(search)
    gradient = objective.gradient(whole.means)
    squares = float(gradient @ whole.products @ gradient)
    stderr = math.sqrt(squares / size / (size - 1)) if size > 1 else math.inf
    value = Value(objective.value(whole.means), stderr)
    first = search.first.value if search.first else value
    move = Value(value.mean - first.mean, math.hypot(stderr, first.stderr))

    groups = score.groups(context.space, [*sums.values()], at, gradient, settings.centre)
    influence = groups.mean(axis=0)
    cost = search.sign * influence
    [vertex] = yield from context.space.vertices(cost[None])
    gap, limit = max(float(cost @ (at - vertex)), 0.0), math.inf
    if squares:
        limit = (
            yield from convergence.gap_bound(context.space, cost, typical_errors(groups), at)
        ).gap_limit
    names = ["score"] * len(context.space.layouts)

    # The paper allows any step below 1 while k ≤ a; this one keeps every probability positive.
    length = settings.a / number if number > settings.a else settings.a / (settings.a + number)
    recent, stop = float(np.mean(local.recent)) if len(local.recent) == _WINDOW else math.nan, ""
    if abs(value.mean - recent) < _STALLED * abs(recent):
        stop = StopReason.VALUE_STALLED
    elif np.linalg.norm(influence) < _SMALL_GRADIENT and squares:
        stop = StopReason.SMALL_GRADIENT
    return dataclasses.replace(
        local,
        at=(1 - length) * at + length * vertex,
        iterations=number,
        calls=local.calls + size,
        iterate=Iterate(at, influence * bool(squares), value, move, gap, max(limit, gap), names),
        recent=[*local.recent, value.mean][-_WINDOW:],
        stop=stop,
    ), sums

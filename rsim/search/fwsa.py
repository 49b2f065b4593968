"""Algorithm 1 of Ghosh and Lam, with the stopping rules of their section 7."""

import dataclasses
import math

import numpy as np

from rsim.problem.settings import Settings
from rsim.search import budget, convergence, standing
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import score
from rsim.search.estimators.estimate import typical_errors
from rsim.search.objectives.objective import Value
from rsim.search.starts import starting_point
from rsim.search.state import Climb, Reading, Search, State, StopReason
from rsim.search.work import Simulated, Work, simulated, together

_WINDOW, _STALLED, _SMALL_GRADIENT = 30, 5e-5, 1e-3


def schedule_warnings(settings: Settings) -> list[str]:
    """Steps a/k meet Assumption 1 for any a > 0. Assumption 2 sums k**((a − β)/2 − 1)."""
    if settings.method != "fwsa" or settings.beta > settings.a:
        return []
    return [
        f"a = {settings.a:g} and beta = {settings.beta:g} break Assumption 2 of the method's "
        "convergence theorem: the batches grow too slowly for the steps. Make beta greater than a."
    ]


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    rounds = yield from together(
        _round(context, search, budget.for_search(context, state, search, left))
        for search in state.open
    )
    for search, sums in rounds:
        state = standing.having_seen(state, sums) if sums else state
        state = state.with_searches(search)
    return state


def _round(context: Context, search: Search, left: Allowance) -> Work[tuple[Search, Simulated]]:
    settings = context.settings
    numbers = range(len(search.climbs), settings.starts or 1)
    points = yield from together(starting_point(context, number) for number in numbers)
    search = search.with_climbs(*(Climb(*pair) for pair in zip(numbers, points, strict=True)))
    running = [climb for climb in search.climbs if not climb.stop]
    if not running or left.calls < len(running):
        return dataclasses.replace(search, stop=search.climbs[search.leader].stop or left.limit), {}
    # The last batch is cut short, so that the budget is never passed.
    size = math.ceil(settings.b * (running[0].iterations + 1) ** settings.beta)
    size = min(size, left.calls // len(running))
    stepped = yield from together(_iterate(context, search, climb, size) for climb in running)
    search = search.with_climbs(*(climb for climb, _ in stepped))
    values = {own.number: own.reading.value.mean for own in search.climbs if own.reading}
    return dataclasses.replace(
        search,
        leader=min(values, key=lambda number: search.sign * values[number]),
        calls=search.calls + size * len(running),
        first=search.first or search.climbs[0].reading,
    ), {batch: own for _, sums in stepped for batch, own in sums.items()}


def _iterate(
    context: Context, search: Search, climb: Climb, size: int
) -> Work[tuple[Climb, Simulated]]:
    settings, at, number = context.settings, climb.at, climb.iterations + 1
    address = (context.seed, search.objective, search.side, climb.number, number)
    sums = yield from simulated(score.plan(context, address, context.point(at), size))
    whole, objective = score.moments([*sums.values()]), context.target(search)
    gradient = objective.gradient(whole.means)
    squares = float(gradient @ whole.products @ gradient)
    stderr = math.sqrt(squares / size / (size - 1)) if size > 1 else math.inf
    value = Value(objective.value(whole.means), stderr)
    first = search.first.value if search.first else value
    move = Value(value.mean - first.mean, math.hypot(stderr, first.stderr))

    groups = score.groups(context, [*sums.values()], at, gradient, settings.centre)
    influence = groups.mean(axis=0)
    cost = search.sign * influence
    [vertex] = yield from context.vertices(cost[None])
    gap, limit = max(float(cost @ (at - vertex)), 0.0), math.inf
    if squares:
        limit = (yield from convergence.doubt(context, cost, typical_errors(groups), at)).gap_limit
    names = ["score"] * len(context.layouts)

    # The paper allows any step below 1 while k ≤ a; this one keeps every probability positive.
    length = settings.a / number if number > settings.a else settings.a / (settings.a + number)
    recent, stop = float(np.mean(climb.recent)) if len(climb.recent) == _WINDOW else math.nan, ""
    if abs(value.mean - recent) < _STALLED * abs(recent):
        stop = StopReason.VALUE_STALLED
    elif np.linalg.norm(influence) < _SMALL_GRADIENT and squares:
        stop = StopReason.SMALL_GRADIENT
    return dataclasses.replace(
        climb,
        at=(1 - length) * at + length * vertex,
        iterations=number,
        calls=climb.calls + size,
        reading=Reading(at, influence * bool(squares), value, move, gap, max(limit, gap), names),
        recent=[*climb.recent, value.mean][-_WINDOW:],
        stop=stop,
    ), sums

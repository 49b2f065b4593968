"""Algorithm 1 of Ghosh and Lam, with the stopping rules of their section 7."""

import math
from dataclasses import replace

import numpy as np

from rsim.results.notes import StopReason
from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import score
from rsim.search.estimators.estimate import Task
from rsim.search.estimators.oracle import Oracle, for_each
from rsim.search.objectives.objective import Value
from rsim.search.optimiser.linear_model import Gaps
from rsim.search.optimiser.starts import starting_point
from rsim.search.state import Iterate, LocalSearch, Search, State
from rsim.search.work import Work, together
from rsim.simulation.sums import GROUPS

_WINDOW, _STALLED, _SMALL_GRADIENT = 30, 5e-5, 1e-3


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    def advance(oracle: Oracle) -> Work[None]:
        allowance = budget.for_search(context, state, oracle.search, left)
        oracle.search = yield from _round(oracle, allowance)

    return (yield from for_each(context, state, state.open, advance)) if state.open else None


def _round(oracle: Oracle, left: Allowance) -> Work[Search]:
    context, search = oracle.context, oracle.search
    settings = context.settings
    numbers = range(len(search.local_searches), settings.starts or 1)
    points = yield from together(starting_point(context, number) for number in numbers)
    search = search.with_local_searches(*map(LocalSearch, numbers, points))
    running = [local for local in search.local_searches if not local.stop]
    if not running or left.calls < len(running):
        return replace(search, stop=search.local_searches[search.leader].stop or left.stop_reason)
    # The last batch is cut short, so that the budget is never passed.
    size = math.ceil(settings.b * (running[0].iterations + 1) ** settings.beta)
    size = min(size, left.calls // len(running))
    stepped = yield from together(_iteration(oracle, search, local, size) for local in running)
    search = search.with_local_searches(*stepped)
    values = {
        local.number: local.iterate.value.mean for local in search.local_searches if local.iterate
    }
    return replace(
        search,
        leader=min(values, key=lambda number: search.sign * values[number]),
        first=search.first or search.local_searches[0].iterate,
        effects=search.effects + search.has_responded,  # which a last, short batch must not erase
    )


def _iteration(oracle: Oracle, search: Search, local: LocalSearch, size: int) -> Work[LocalSearch]:
    context, at, number = oracle.context, local.at, local.iterations + 1
    settings, address = context.settings, (*oracle.address[:-1], local.number, number)
    estimator = score.ScoreEstimator(
        Task(context, search, local, [], size, address), settings.centre
    )
    sums = yield from oracle.simulated(estimator.batches)
    whole, objective = score.moments(sums), context.target(search)
    gradient = objective.gradient(whole.means)
    squares = float(gradient @ whole.products @ gradient)
    stderr = math.sqrt(squares / size / (size - 1)) if size > 1 else math.inf
    value = Value(objective.value(whole.means), stderr)
    first = search.first.value if search.first else value
    move = Value(value.mean - first.mean, math.hypot(stderr, first.stderr))

    rows = estimator.estimate(sums, gradient, 0.0).rows
    gaps = yield from Gaps.of(context.space, search.sign * rows, tuning.SURE)
    influence, limit = rows[0], gaps.limit(at) if squares and size >= GROUPS else math.inf
    names = ["score"] * len(context.space.layouts)

    # The paper allows any step below 1 while k ≤ a; this one keeps every probability positive.
    length = settings.a / number if number > settings.a else settings.a / (settings.a + number)
    recent, stop = float(np.mean(local.recent)) if len(local.recent) == _WINDOW else math.nan, ""
    if abs(value.mean - recent) < _STALLED * abs(recent):
        stop = StopReason.VALUE_STALLED
    elif np.linalg.norm(influence) < _SMALL_GRADIENT and squares:
        stop = StopReason.SMALL_GRADIENT
    return replace(
        local,
        at=(1 - length) * at + length * gaps.vertex if squares else at,
        iterations=number,
        calls=local.calls + size,
        iterate=Iterate(at, influence, value, move, gaps.at(at), limit, names, whole.means),
        recent=[*local.recent, value.mean][-_WINDOW:],
        stop=stop,
    )

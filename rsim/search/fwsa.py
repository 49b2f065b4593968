"""Algorithm 1 of Ghosh and Lam, with the stopping rules of their section 7."""

import functools
import math

import numpy as np

from rsim.problem.settings import Settings
from rsim.search import estimates, moves, race
from rsim.search.context import Context, Work, together
from rsim.search.state import Reading, Record, SideState, Start, StopReason
from rsim.simulation.batches import Paths, combined

_WINDOW, _STALLED, _SMALL_GRADIENT = 30, 5e-5, 1e-3


def schedule_warnings(settings: Settings) -> list[str]:
    """Steps a/k meet Assumption 1 for any a > 0. Assumption 2 sums k**((a − β)/2 − 1)."""
    if settings.method != "fwsa" or settings.beta > settings.a:
        return []
    return [
        f"a = {settings.a:g} and beta = {settings.beta:g} break Assumption 2 of the method's "
        "convergence theorem: the batches grow too slowly for the steps. Make beta greater than a."
    ]


def step(context: Context, state: SideState) -> Work[list[Record]]:
    settings = context.settings
    if not state.starts:
        numbers = range(settings.starts or 1)
        points = yield from together(moves.starting_point(context, number) for number in numbers)
        state.starts = [Start(*pair) for pair in enumerate(points)]
    running = [start for start in state.starts if not start.stop]
    size = math.ceil(settings.b * (running[0].iterations + 1) ** settings.beta) if running else 0
    left = context.budget - state.replications
    if running and left >= len(running):
        # The last batch is cut short, so that the budget is never passed.
        size = min(size, left // len(running))
        state.replications += size * len(running)
        return (yield from together(_iterate(context, state, start, size) for start in running))
    measured = race.contenders(state)
    state.stop = StopReason.MAX_REPLICATIONS
    if measured:
        state.winner, state.stop = measured[0].number, measured[0].stop or state.stop
        assert measured[0].reading is not None
        if state.varied:
            state.best = Reading(**vars(measured[0].reading))
            state.best.gap_limit = yield from moves.gap_limit(context, state.best, state.sign)
        else:
            state.stop = StopReason.NO_VARIATION
    return []


def _iterate(context: Context, state: SideState, start: Start, size: int) -> Work[Record]:
    settings, at, number = context.settings, start.probabilities, start.iterations + 1
    address, shift = (context.seed, state.side, start.number, number), context.probe.output
    batches = [
        Paths((*address, "paths", group), count, at, shift, score=True)
        for group, count in enumerate(estimates.group_sizes(size))
    ]
    sums = yield [*batches]
    state.saw(sums, shift)
    mean = estimates.mean_output(functools.reduce(combined, sums), 0, shift)
    centre = mean.value if settings.centre else None
    groups = np.hstack(
        [
            estimates.score_groups(batches, sums, part.cells, centre)
            for part in context.region.inputs
        ]
    )
    influence = groups.mean(axis=0)
    vertex = yield from moves.vertex(context, state.sign * influence)
    gap = max(state.sign * float(influence @ (at - vertex)), 0.0)
    errors = estimates.typical_errors(groups)
    start.reading = Reading(at, influence, mean.value, mean.stderr, gap, math.inf, errors, size)
    state.first = state.first or start.reading

    # The paper allows any step below 1 while k ≤ a; this one keeps every probability positive.
    length = settings.a / number if number > settings.a else settings.a / (settings.a + number)
    start.probabilities = (1 - length) * at + length * vertex
    recent = float(np.mean(start.values)) if len(start.values) == _WINDOW else math.nan
    if abs(mean.value - recent) < _STALLED * abs(recent):
        start.stop = StopReason.VALUE_STALLED
    elif np.linalg.norm(influence) < _SMALL_GRADIENT and state.varied:
        start.stop = StopReason.SMALL_GRADIENT
    start.values = [*start.values, mean.value][-_WINDOW:]
    start.iterations, start.replications = number, start.replications + size
    return race.record(state, start, start.reading, "score")

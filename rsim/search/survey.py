"""A few paths swapped to every point, to find features that lie between the knots."""

import dataclasses

import numpy as np

from rsim.arrays import Integers
from rsim.search import standing, tuning
from rsim.search.context import Context
from rsim.search.estimators import idle, swap
from rsim.search.objectives.objective import means_of
from rsim.search.state import NO_KNOTS, State, Survey
from rsim.search.work import Work, simulated
from rsim.simulation.batches import Swaps

_PIECE = 32  # knots in a batch, so that workers can share one path


def _points(context: Context, state: State, calls: float) -> dict[int, Integers]:
    """For each input whose knots leave much out: as many points as `calls` allow."""
    if context.settings.gradient in ("score", "tilt") or not context.probe.repeats:
        return {}
    aside = set.intersection(*(set(idle.set_aside(search)) for search in state.searches))
    sparse = {
        index: knots
        for index, knots in enumerate(context.knots)
        if index not in aside and not knots.complete(knots.for_batch(0, NO_KNOTS))
    }
    each = int(calls / max(len(sparse), 1) / tuning.SURVEY_PATHS * (_PIECE - 2) / _PIECE)
    return {index: knots.for_survey(each) for index, knots in sparse.items()}


def full_calls(context: Context, state: State) -> int:
    return tuning.SURVEY_PATHS * sum(map(len, _points(context, state, tuning.FAST_CALLS).values()))


def step(context: Context, state: State, calls: int) -> Work[State]:
    point, asked, cut_short = context.point(context.region.centre), {}, []
    full = _points(context, state, tuning.FAST_CALLS)
    for index, knots in _points(context, state, tuning.SURVEY_SHARE * calls).items():
        if 2 * len(knots) < len(full[index]):
            cut_short.append(context.region.inputs[index].name)
        if len(knots) > len(context.knots[index].for_batch(0, NO_KNOTS)):
            # Every piece has the same paths, and begins at the same knot.
            pieces = [
                np.append(knots[0], knots[at : at + _PIECE]) for at in range(1, len(knots), _PIECE)
            ]
            address = (context.seed, "survey", state.steps)
            paths = tuning.SURVEY_PATHS
            asked[index] = (
                knots,
                [swap.batch(context, address, index, point, own, paths) for own in pieces],
            )
    batches: list[Swaps] = [batch for _, own in asked.values() for batch in own]
    sums = yield from simulated(batches)
    found = [NO_KNOTS] * len(context.knots)
    gradients = [
        part.gradient(means_of(search.centre))
        for search in state.searches
        if search.centre
        for part in context.target(search).parts
    ]
    for gradient in np.unique(gradients, axis=0):
        for index, (knots, own) in asked.items():
            parts = [swap.profiles(sums[batch], gradient) for batch in own]
            profiles = np.hstack([parts[0][:, :1], *(part[:, 1:] for part in parts)])
            found[index] = np.union1d(found[index], context.knots[index].surprises(knots, profiles))
    state = standing.having_seen(state.charged(sum(batch.calls for batch in batches)), sums)
    return dataclasses.replace(state, survey=Survey(found, cut_short))

"""A few paths swapped to every point, to find features that lie between the knots."""

import dataclasses

import numpy as np

from rsim.arrays import Integers
from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import idle, paired, swap
from rsim.search.invalidation import Change, invalidated
from rsim.search.objectives.objective import means_of
from rsim.search.state import NO_KNOTS, GridScan, State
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
        for index, knots in enumerate(context.space.knots)
        if index not in aside and not knots.complete(knots.for_batch(0, NO_KNOTS))
    }
    each = int(calls / max(len(sparse), 1) / tuning.SCAN_PATHS * (_PIECE - 2) / _PIECE)
    return {index: knots.for_grid_scan(each) for index, knots in sparse.items()}


def _is_due(context: Context, state: State, left: int) -> bool:
    """Before any claim of convergence, and sooner if it is cheap beside what has been spent."""
    calls = tuning.SCAN_PATHS * sum(map(len, _points(context, state, tuning.FAST_CALLS).values()))
    cheap = calls <= min(state.search_calls / 2, tuning.SCAN_SHARE * left / 2)
    return cheap or any(local.status == "converged" for s in state.open for local in s.live)


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if state.grid_scan or state.enumeration or not state.open:
        return None
    calls = budget.for_all_searches(context, state, left).calls
    if not (all(search.centre for search in state.open) and _is_due(context, state, calls)):
        return None
    point, asked, cut_short = context.space.point(context.space.centre), {}, []
    full = _points(context, state, tuning.FAST_CALLS)
    for index, knots in _points(context, state, tuning.SCAN_SHARE * calls).items():
        if 2 * len(knots) < len(full[index]):
            cut_short.append(context.space.inputs[index].name)
        if len(knots) > len(context.space.knots[index].for_batch(0, NO_KNOTS)):
            # Every piece has the same paths, and begins at the same knot.
            pieces = [
                np.append(knots[0], knots[at : at + _PIECE]) for at in range(1, len(knots), _PIECE)
            ]
            address = (context.seed, "survey", state.steps)
            paths = tuning.SCAN_PATHS
            asked[index] = (
                knots,
                [swap.batch(context, address, index, point, own, paths) for own in pieces],
            )
    batches: list[Swaps] = [batch for _, own in asked.values() for batch in own]
    sums = yield from simulated(batches)
    found = [NO_KNOTS] * len(context.space.knots)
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
            found[index] = np.union1d(
                found[index], context.space.knots[index].surprises(knots, profiles)
            )
    state = paired.having_seen(state.charged(sum(batch.calls for batch in batches)), sums)
    state = dataclasses.replace(state, grid_scan=GridScan(found, cut_short))
    stopped = [search for search in state.searches if search.stop]
    return invalidated(state, Change.KNOTS, stopped) if any(map(len, found)) else state

"""A few paths swapped to every point, to find features that lie between the knots."""

import dataclasses

import numpy as np

from rsim.arrays import Integers
from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import swap
from rsim.search.estimators.estimate import per_path
from rsim.search.invalidation import Change, invalidated
from rsim.search.knots import NO_KNOTS
from rsim.search.objectives.objective import means_of
from rsim.search.state import Search, State
from rsim.search.work import Meter, Work, together

_PIECE = 32  # knots in a batch, so that workers can share one path


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Before any claim of convergence, and sooner if it is cheap beside what has been spent."""
    if state.unscanned is not None or state.enumeration or not state.open:
        return None
    space, calls = context.space, budget.for_all_searches(context, state, left).calls
    wanted = {
        index: len(knots.for_grid_scan(tuning.SCAN_POINTS))
        for index, knots in enumerate(space.knots)
        if context.settings.gradient in ("auto", "swap") and context.probe.repeats
        if not knots.complete(knots.for_batch(0))
    }
    most = min(state.search_calls, tuning.LARGE_SHARE * calls) / 2
    claimed = any(local.status == "converged" for search in state.open for local in search.live)
    if not (claimed or tuning.FEWEST_PATHS * sum(wanted.values()) <= most):
        return None
    calls += budget.kept_for_all(context, state, left)
    each = int(tuning.LARGE_SHARE * calls / max(len(wanted), 1) / (tuning.FEWEST_PATHS + 1))
    meter, searches = Meter(state.seen), state.searches
    scanned = [index for index in wanted if each > len(space.knots[index].for_batch(0))]
    found = yield from together(_scanned(context, state, meter, i, each) for i in scanned)
    for index, surprises in zip(scanned, found, strict=True):
        name = space.inputs[index].name
        searches = [
            dataclasses.replace(search, knots=search.knots | {name: knots})
            if len(knots)
            else search
            for search, knots in zip(searches, surprises, strict=True)
        ]
    cut_short = [space.inputs[index].name for index in wanted if 2 * each < wanted[index]]
    spared = [
        new for old, new in zip(state.searches, searches, strict=True) if new is old or new.stop
    ]
    state = dataclasses.replace(state, searches=searches, unscanned=cut_short)
    return invalidated(state, Change.KNOTS, spared).charged(meter.calls).having_seen(meter.seen)


def _scanned(
    context: Context, state: State, meter: Meter, index: int, most: int
) -> Work[list[Integers]]:
    """For each search, the points of one input that should become knots."""
    space, address = context.space, (context.seed, "scan", state.steps)
    points = space.knots[index].for_grid_scan(most)
    # Every piece has the same paths, and begins at the same knot.
    pieces = (np.append(points[0], points[n : n + _PIECE]) for n in range(1, len(points), _PIECE))
    batches = (swap.batch(context, address, index, space.centre, piece) for piece in pieces)
    sums = yield from meter.simulated(
        dataclasses.replace(b, count=tuning.FEWEST_PATHS) for b in batches
    )
    totals = np.hstack([sums[0].totals[:, :1], *(piece.totals[:, 1:] for piece in sums)])

    def surprises(search: Search) -> Integers:
        parts = context.target(search).parts if search.centre else []
        gradients = (part.gradient(means_of(search.centre)) for part in parts if search.centre)
        profiles = (per_path(totals @ gradient, sums[0].paths) for gradient in gradients)
        found = (space.knots[index].surprises(points, profile) for profile in profiles)
        return np.unique(np.concatenate([NO_KNOTS, *found]))

    return [*map(surprises, state.searches)]

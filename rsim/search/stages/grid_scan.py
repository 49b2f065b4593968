"""A few paths swapped to every point, to find features that lie between the knots."""

from dataclasses import replace
from typing import Any

import numpy as np

from rsim.arrays import Integers
from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import swap
from rsim.search.estimators.estimate import per_path
from rsim.search.invalidation import Change, invalidated
from rsim.search.knots import NO_KNOTS, Knots
from rsim.search.state import Search, State
from rsim.search.work import Work
from rsim.simulation.batches import Swaps

_PIECE = 32  # knots in a batch, so that workers can share one path


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Before any claim of convergence, and sooner if it is cheap beside what has been spent."""
    if state.unscanned is not None or state.enumeration or not state.open:
        return None
    space, shared = context.space, budget.for_all(context, state, left)
    wanted = {
        index: len(knots.for_grid_scan(tuning.SCAN_POINTS))
        for index, knots in enumerate(space.knots)
        if context.may_swap and context.probe.repeats and not knots.complete(knots.for_batch(0))
    }
    most = min(state.search_calls, tuning.LARGE_SHARE * shared.calls) / 2
    claimed = any(local.status == "converged" for search in state.open for local in search.live)
    if not (claimed or tuning.FEWEST_PATHS * sum(wanted.values()) <= most):
        return None
    each = int(tuning.LARGE_SHARE * shared.whole / max(len(wanted), 1) / (tuning.FEWEST_PATHS + 1))
    scanned = [index for index in wanted if each > len(space.knots[index].for_batch(0))]
    pieces = {index: _pieces(context, state, index, each) for index in scanned}
    batches = [batch for index in scanned for batch in pieces[index]]
    before, answers = state.searches, dict(zip(batches, (yield [*batches]), strict=True))
    for index in scanned:
        points, sums = space.knots[index].for_grid_scan(each), [*map(answers.get, pieces[index])]
        for search in state.searches:
            if len(found := _surprises(context, search, space.knots[index], points, sums)):
                knots = search.knots | {space.inputs[index].name: found}
                state = state.with_searches(replace(search, knots=knots))
    pairs = zip(before, state.searches, strict=True)
    spared = [new for old, new in pairs if new is old or new.stop]
    cut_short = [space.inputs[index].name for index in wanted if 2 * each < wanted[index]]
    state = invalidated(replace(state, unscanned=cut_short), Change.KNOTS, spared)
    return state.having_run(batches, answers.values())


def _pieces(context: Context, state: State, index: int, most: int) -> list[Swaps]:
    """Every piece has the same paths, and begins at the same knot."""
    points, address = (
        context.space.knots[index].for_grid_scan(most),
        (context.seed, "scan", state.steps),
    )
    pieces = (np.append(points[0], points[n : n + _PIECE]) for n in range(1, len(points), _PIECE))
    batches = (swap.batch(context, address, index, context.space.centre, each) for each in pieces)
    return [replace(batch, count=tuning.FEWEST_PATHS) for batch in batches]


def _surprises(
    context: Context, search: Search, knots: Knots, scanned: Integers, sums: list[Any]
) -> Integers:
    """The points that should become knots, for the objective or for any constraint."""
    totals = np.hstack([sums[0].totals[:, :1], *(piece.totals[:, 1:] for piece in sums)])
    found = [NO_KNOTS]
    if search.iterate:
        for part in context.target(search).parts:
            profiles = per_path(totals @ part.gradient(search.iterate.means), sums[0].paths)
            found.append(knots.surprises(scanned, profiles))
    return np.unique(np.concatenate(found))

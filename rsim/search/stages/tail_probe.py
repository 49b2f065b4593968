"""A look far into the tails of continuous baselines, once that is cheap or a proof is near."""

import math
from dataclasses import replace

import numpy as np

from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.state import Search, State
from rsim.search.supports import carrying, discretisation, tails
from rsim.search.supports.discretisation import SupportError
from rsim.search.work import Work


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """What the tails hold is added at once, since the search may have nothing else to follow."""
    if state.enumeration or not state.open:
        return None
    shared = budget.for_all(context, state, left)
    most = tuning.LARGE_SHARE * shared.whole
    if state.unscanned is None:  # near the end, the calls kept for verification count as spent
        spent = state.search_calls + shared.kept * (shared.calls < state.search_calls)
        most = min(most, tuning.SMALL_SHARE * spent)
    if (probed := (yield from tails.probed(context, state, most))) is None:
        return None
    errors = [(search, discretisation.of(context, probed, search)) for search in probed.open]
    nodes = {}
    for index, part in enumerate(context.space.inputs):
        edges = [
            each[index].edges for search, each in errors if _is_much(context, search, each[index])
        ]
        if part.support.cells and sum(map(len, edges)):
            nodes[part.name] = part.support.cells.joined(part.support.nodes, np.concatenate(edges))
    unscanned = replace(probed, unscanned=None)
    return carrying.carried(context.space, unscanned, nodes) or probed


def _is_much(context: Context, search: Search, error: SupportError) -> bool:
    """Beside how far the search has moved or may yet, since it is too early to know that well."""
    if (iterate := search.iterate) is None:
        return False
    scale = float(np.fmax(abs(iterate.move.mean), iterate.gap))
    return math.inf > error.longer > context.settings.tolerance * scale

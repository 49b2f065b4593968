"""The value where the search began, on which the scale of the tolerance can turn."""

import dataclasses

from rsim.search import estimates, gradients, race
from rsim.search.context import Context, Work
from rsim.search.state import SideState
from rsim.simulation.batches import Paths


def firm_up(context: Context, state: SideState) -> Work[None]:
    """The first batch is small, and can get it far wrong. Measure it again if that matters."""
    first, leader = state.first, race.contenders(state)[0].reading
    assert first is not None and leader is not None
    doubt = state.doubt(first)
    if abs(leader.value - first.value) + 2 * doubt <= abs(leader.value):
        return
    count = min(state.replications, context.budget - state.replications) // 10
    if doubt <= state.scale(leader.value) / 10 or count < 3 * first.paths:
        return
    at, shift = first.probabilities, context.probe.output
    control = gradients.centred(context, first.influence, at)
    address = (context.seed, state.side, "origin", state.replications)
    [sums] = yield [Paths(address, count, at, shift, influence=control)]
    mean = estimates.mean_output(sums, context.simulator.controls, shift)
    state.saw([sums], shift)
    state.replications += count
    state.first = dataclasses.replace(first, value=mean.value, stderr=mean.stderr, paths=count)

"""Whether a stored run has more to do, and how it goes on."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.results.result import Result
from rsim.search import budget, planning
from rsim.search.context import Context
from rsim.search.loop import Loop, first_state, reopened
from rsim.search.state import Climb, State, StopReason
from rsim.search.supports import carrying
from rsim.sets.ranges import nearest
from rsim.storage.checkpoint import Checkpoint


def is_finished(result: Result) -> bool:
    return all(own.stop_reason != StopReason.INTERRUPTED for own in result._bounds().values())


def asks_more(earlier: Result, context: Context) -> bool:
    """Whether the settings now allow or demand more than those that gave this result."""
    before, now = earlier.settings, context.settings
    limits = {
        "max_calls": budget.max_calls(context),
        "max_replications": budget.max_replications(context),
    }
    richer = any((limits[key] or math.inf) > (before.get(key) or math.inf) for key in limits)
    bounds = (bound for own in earlier.outputs.values() for bound in own._bounds().values())
    timed_out = any(own.stop_reason == StopReason.MAX_SECONDS for own in bounds)
    spare = (limits["max_calls"] or math.inf) > earlier.calls
    wider = spare and before.get("focus") not in (None, context.focus)
    return richer or timed_out or wider or now.tolerance < before["tolerance"]


def take_up(loop: Loop, saved: Checkpoint) -> None:
    state = saved.state
    context = loop.context.on(state.nodes if state else {})
    if state is None:
        state = _from_result(context, saved.so_far)
    elif asks_more(saved.so_far, context) or any(
        own.stop == StopReason.MAX_SECONDS for own in state.searches
    ):
        state = reopened(context, state)
    same = saved.state is not None and len(state.open) == len(saved.state.open)
    allowance = saved.allowance
    if same and allowance and allowance.calls <= budget.in_all(context, state, None).calls:
        loop.allowance = allowance
        for part in saved.parts:
            loop.client.ledger.setdefault(part.batch, {})[part.first, part.width] = part.sums
    else:  # the step under way is planned anew, but its calls were made
        lost = saved.so_far.calls - saved.state.calls if saved.state else 0
        state = dataclasses.replace(state, check_calls=state.check_calls + lost)
    loop.progress = (state, saved.trace)


def _from_result(context: Context, earlier: Result) -> State:
    """A run of format 1 goes on from its best distributions, with its calls counted."""
    state, bounds = first_state(context), earlier._bounds()
    searches = []
    for search in state.searches:
        bound = bounds[search.side]
        batch = planning.first_batch(context, search)
        climb = Climb(
            0, _carried_over(context, earlier, search.side), batch, iterations=bound.iterations
        )
        climbs = [dataclasses.replace(climb, efforts=planning.first_efforts(context))]
        searches.append(
            dataclasses.replace(
                search, climbs=climbs if bound.iterations else [], calls=bound.replications
            )
        )
    value_calls = [bounds[search.side].evaluation_replications for search in searches]
    value_calls.append(earlier.baseline.replications if earlier.baseline else 0)
    checks = earlier.check_replications + state.check_calls
    return dataclasses.replace(
        state, searches=searches, value_calls=value_calls, check_calls=checks
    )


def _carried_over(context: Context, earlier: Result, side: str) -> Floats:
    """The bound's distributions, on today's points: a continuous baseline's were once random."""
    parts, costs = [], []
    for part in context.region.inputs:
        case, baseline = (
            earlier._bounds()[side].inputs[part.name],
            earlier.inputs[part.name].baseline,
        )
        same = np.array_equal(case.support, part.support.points)
        kept = part.kept if same else np.ones(len(case.support), dtype=bool)
        points, masses = case.support[kept], case.probabilities[kept]
        ratios_to = None if baseline is None else baseline[kept]
        parts.append(carrying.masses_on(part, points, masses / masses.sum(), ratios_to))
        costs.append(np.nan_to_num(case.influence[kept])[nearest(points, part.points)])
    cost = np.concatenate(costs) * (-1 if side == "upper" else 1)
    return carrying.member(context, np.concatenate(parts), cost)

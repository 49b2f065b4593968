"""Whether a stored run has more to do, and how it goes on."""

import dataclasses
import math

from rsim.results.notes import StopReason
from rsim.results.result import Result
from rsim.search import budget
from rsim.search.context import Context
from rsim.search.loop import Loop, reopened
from rsim.storage.checkpoint import Checkpoint
from rsim.storage.older import checkpoints


def is_finished(result: Result) -> bool:
    return all(bound.stop_reason != StopReason.INTERRUPTED for bound in result._bounds().values())


def asks_more(earlier: Result, context: Context) -> bool:
    """Whether the settings now allow or demand more than those that gave this result."""
    before, now = earlier.settings, context.settings
    limits = {
        "max_calls": budget.max_calls(context),
        "max_replications": budget.max_replications(context),
    }
    richer = any((limits[key] or math.inf) > (before.get(key) or math.inf) for key in limits)
    bounds = (bound for output in earlier.outputs.values() for bound in output._bounds().values())
    timed_out = any(bound.stop_reason == StopReason.MAX_SECONDS for bound in bounds)
    spare = (limits["max_calls"] or math.inf) > earlier.calls
    wider = spare and before.get("focus") not in (None, context.focus)
    return richer or timed_out or wider or now.tolerance < before["tolerance"]


def take_up(loop: Loop, saved: Checkpoint) -> None:
    state = saved.state
    context = loop.context.on(state.nodes if state else {})
    if state is None or (
        saved.is_older and checkpoints.has_moved(context.space, state, saved.so_far)
    ):
        saved = dataclasses.replace(saved, state=None)
        state = checkpoints.from_distributions(loop.context, saved.so_far)
    elif asks_more(saved.so_far, context) or any(
        search.stop == StopReason.MAX_SECONDS for search in state.searches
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

"""Checking through a run that the model still repeats itself, and what follows if it does not."""

from dataclasses import replace
from typing import Any

import numpy as np

from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.invalidation import Change, invalidated
from rsim.search.state import State
from rsim.search.work import Work
from rsim.simulation import probe
from rsim.simulation.batches import Batch, Paths
from rsim.simulation.reproducibility import SideEffect, after_mismatch

_SPARE_CALLS = 50  # spent and left, so that a check is never much of a budget


def check(context: Context, state: State, left: int) -> Paths | None:
    """The first look's path again: in steps 1, 2, 4, 8 and so on, and once the searches stop."""
    due = state.steps.bit_count() == 1 or not state.open
    if not due or min(state.calls, left) < _SPARE_CALLS or context.simulator.model.builtin:
        return None
    if state.enumeration or state.side_effects & (SideEffect.UNCONTROLLED | SideEffect.STRAYED):
        return None  # an enumeration has its own repeats
    return probe.first_path(context.seed, context.probe_point, context.features)


def watched(context: Context, state: State, step: Work[State], check: Paths | None) -> Work[State]:
    """The `step`, with the `check` run beside its first batches.

    Each batch is told the model's side effects, and its grain. Early calls are presumed expensive,
    and are shared out singly; the clock must not decide this, or the bits would follow it.
    """
    grain = min(1 + state.calls // tuning.CALLS_PER_GRAIN, tuning.LARGEST_GRAIN)
    answers: Any = None
    repeated: list[bool] = []
    try:
        while True:
            asked = step.send(answers)
            due = not repeated and any(isinstance(request, Batch) for request in asked)
            answers = yield [
                replace(request, grain=grain, side_effects=int(state.side_effects))
                if isinstance(request, Batch)
                else request
                for request in ([*asked, check] if due and check else asked)
            ]
            if due and check:
                first = {name: np.array([value]) for name, value in context.probe.outputs.items()}
                repeated.append(
                    probe.agree(context.features(first)[0], answers.pop().moments.means)
                )
    except StopIteration as end:
        after: State = end.value
    after = replace(after, check_calls=after.check_calls + len(repeated))
    return after if all(repeated) else mismatched(after)


def mismatched(state: State) -> State:
    """After a path or an outcome failed to repeat."""
    return with_side_effects(state, after_mismatch(state.side_effects))


def with_side_effects(state: State, side_effects: int) -> State:
    """Measurements are dropped if they were taken as exact, or if state or seeds were wrong."""
    new = side_effects & ~state.side_effects
    spoilt = state.enumeration or new & (SideEffect.LEAKS | SideEffect.STRAYED)
    state = replace(state, side_effects=int(state.side_effects | side_effects))
    return invalidated(state, Change.MODEL) if spoilt else state

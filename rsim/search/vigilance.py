"""Watching the model's habits through a run, and what a new one does to the state."""

import dataclasses

import numpy as np

from rsim.search.context import Context
from rsim.search.state import Search, State
from rsim.simulation import probe
from rsim.simulation.batches import Paths
from rsim.simulation.habits import Habit, after_mismatch
from rsim.simulation.sums import Scores

_SPARE_CALLS = 50  # spent and left, so that a sentinel is never much of a budget


def sentinel(context: Context, state: State, left: int) -> Paths | None:
    """The first look's path again: in steps 1, 2, 4, 8 and so on, and in the evaluation's."""
    due = state.steps.bit_count() == 1 or not state.open
    if not due or min(state.calls, left) < _SPARE_CALLS or context.simulator.model.builtin:
        return None
    if state.listing or state.habits & Habit.UNCONTROLLED:  # a list has repeats of its own
        return None
    return probe.first_path(context.seed, context.probed, context.features)


def has_repeated(context: Context, sums: Scores) -> bool:
    first = {name: np.array([value]) for name, value in context.probe.outputs.items()}
    return probe.agree(context.features(first)[0], sums.moments.means)


def mismatched(state: State, habits: int) -> State:
    """After a path failed to repeat, in a step that began with these `habits`."""
    return with_habits(dataclasses.replace(state, habits=habits), after_mismatch(habits))


def with_habits(state: State, habits: int) -> State:
    """What was measured is dropped if it was listed, or if state may have leaked into it."""
    spoilt = state.listing or habits & ~state.habits & Habit.LEAKS
    state = dataclasses.replace(state, habits=int(state.habits | habits))
    if not spoilt:
        return state
    searches = [
        Search(own.objective, own.side, np.zeros_like(own.effects), calls=own.calls)
        for own in state.searches
    ]
    kept = {name: getattr(state, name) for name in ("steps", "habits", "nodes")}
    return State(searches, state.value_calls, state.check_calls, **kept)

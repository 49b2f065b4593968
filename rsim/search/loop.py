"""The one loop that every method runs in: search, evaluate, and commit after each step."""

import time
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from rsim.errors import ModelError
from rsim.executors.protocol import Request
from rsim.executors.scheduler import Client, Commit, OutOfTime
from rsim.results.notes import StopReason
from rsim.search import budget, convergence, reproducibility, schedule, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.invalidation import Change, invalidated
from rsim.search.stages import refinement
from rsim.search.state import Record, Search, Stage, State
from rsim.search.work import Work
from rsim.simulation.reproducibility import NewSideEffect

_PATIENCE = 0.1  # of max_seconds: an inquest this long fits in what the search leaves over


def first_state(context: Context) -> State:
    searches = [
        Search(objective, side, np.zeros(len(context.space.inputs)))
        for objective in range(len(context.objectives))
        for side in context.settings.sides
    ]
    value_calls, probe = [0] * (len(searches) + 1), context.probe
    return State(searches, value_calls, probe.calls, side_effects=probe.side_effects)


def records(before: State, after: State) -> list[Record]:
    """A row of the trace for each local search that has a new iterate."""
    rows = []
    for old, search in zip(before.searches, after.searches, strict=True):
        known = {(local.number, local.iterations) for local in old.local_searches}
        for local in search.local_searches:
            iterate = local.iterate
            if (
                iterate
                and (local.number, local.iterations) not in known
                and iterate.value.stderr >= 0
            ):
                where = (search.side, local.number, local.iterations, search.calls)
                found = (iterate.value.mean, iterate.value.stderr, iterate.gap, iterate.gap_limit)
                estimators = "+".join(sorted(set(iterate.gradient)))
                rows.append(Record(*where, *found, estimators, search.objective))
    return rows


class Loop:
    """A run as a client of the scheduler. `state` is always whole.

    `allowance` is what the step under way was planned with. A checkpoint keeps it, so that the
    step asks for the same batches again whatever the clock then says.
    """

    def __init__(self, context: Context, state: State) -> None:
        self._context = context
        self.progress: tuple[State, list[Record]] = (state, [])
        self.allowance: Allowance | None = None
        self._started: float | None = None
        self._late = False
        self.client = Client(0, self._steps(), self._deadline, max(context.probe.seconds, 1e-6))
        self.client.patience = max(_PATIENCE * (context.settings.max_seconds or 0), 1.0)

    @property
    def state(self) -> State:
        return self.progress[0]

    @property
    def context(self) -> Context:
        return self._context.following(self.state)

    def _seconds_left(self, share: float = 1.0) -> float | None:
        """The clock starts when there is a worker, since waiting for one is not the run's doing."""
        if (seconds := self._context.settings.max_seconds) is None:
            return None
        if self._started is None and self.client.workers:
            self._started = time.monotonic()
        return share * seconds - (
            0.0 if self._started is None else time.monotonic() - self._started
        )

    def _deadline(self) -> float | None:
        searching = self.state.stage < Stage.EVALUATE
        left = self._seconds_left(tuning.SEARCH_SECONDS if searching else 1.0)
        return None if left is None or self._late else time.monotonic() + left

    def _by_clock(self) -> int | None:
        if (seconds := self._seconds_left()) is None:
            return None
        rate = (self.client.workers or 1) / self.client.seconds_per_call
        return int(tuning.SEARCH_SECONDS * rate * seconds)

    def _steps(self) -> Generator[list[Request] | Commit, Any, None]:
        while not self.state.finished:
            (before, trace), context = self.progress, self.context
            self.allowance = self.allowance or budget.in_all(context, before, self._by_clock())
            try:
                after = yield from _checked_step(context, before, self.allowance)
                trace = trace + records(before, after)
            except OutOfTime:
                self.progress, self.allowance = (self._cut_off(), trace), None
                self.client.forget()
                continue
            except NewSideEffect as error:
                after = reproducibility.with_side_effects(self._abandoned(), error.side_effects)
            except ModelError as error:
                # With no answer yet, and no calls to try again, the failure is all there is to say.
                spent = 2 * self.client.calls_asked > self.allowance.calls
                shorter = refinement.short_of(context, self._abandoned(), error)
                if shorter is None or (spent and not any(s.iterate for s in before.searches)):
                    raise
                after = shorter
            self.progress, self.allowance = (after, trace), None
            yield Commit()

    def _abandoned(self, calls: int | None = None) -> State:
        """By default the whole step is charged, since what was run depends on the executor."""
        state = self.state.charged(self.client.calls_asked if calls is None else calls)
        return replace(state, steps=state.steps + 1)

    def _cut_off(self) -> State:
        state = self._abandoned(self.client.calls_sent)
        if state.stage == Stage.EVALUATE:
            self._late = True
            return replace(state, stage=Stage.DONE)
        stopped = state.stopped(StopReason.MAX_SECONDS)
        return replace(stopped, stage=Stage.EVALUATE)


def _checked_step(context: Context, state: State, left: Allowance) -> Work[State]:
    check = reproducibility.check(context, state, left.calls)
    step = schedule.advanced(context, state, replace(left, calls=left.calls - (check is not None)))
    return reproducibility.watched(context, state, step, check)


def reopened(context: Context, state: State) -> State:
    """For a larger budget or a finer tolerance: each search goes on if it can gain by that."""
    if state.atom_errors and state.unscanned and not context.focus:
        afresh = invalidated(state, Change.ATOMS)
        left = budget.for_all(context, afresh, budget.in_all(context, afresh, None))
        if left.whole > 2 * state.search_calls:  # their first starts are run again
            return afresh
    resting = [search for search in state.searches if context.is_resting(search)]
    proved = [
        search
        for search in state.searches
        if search not in resting
        if state.enumeration or convergence.has_converged(context, search)
    ]
    state = invalidated(state, Change.BUDGET, spared=resting + proved)
    # A proof stands, but there may now be calls for more starts or more points.
    movable = any(part.support.movable for part in context.space.inputs)
    going_on = (
        replace(search, stop="")
        for search in proved
        if movable or search.stop != StopReason.TOLERANCE or len(search.local_searches) == 1
    )
    return state.with_searches(*going_on)

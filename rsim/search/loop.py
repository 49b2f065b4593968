"""The one loop that every method runs in: search, evaluate, and commit after each step."""

import time
from collections.abc import Generator
from typing import Any

from rsim.executors.protocol import Request
from rsim.executors.scheduler import Client, Commit, OutOfTime
from rsim.search import adaptive, evaluation, fwsa
from rsim.search.context import Context, Work
from rsim.search.state import Record, SideState, StopReason

_METHODS = {"adaptive": adaptive.step, "fwsa": fwsa.step}
_SEARCH_SHARE = 0.85  # of max_seconds; the evaluation has the rest


class Side:
    """The search for one bound, or the evaluation of the baseline. `state` is always whole."""

    def __init__(self, context: Context, state: SideState) -> None:
        self.context = context
        self.progress: tuple[SideState, list[Record]] = (state, [])
        self._started = time.monotonic()
        self._late = False
        self.client = Client(0, self._steps(), self._deadline, context.probe.seconds)

    @property
    def state(self) -> SideState:
        return self.progress[0]

    @property
    def searching(self) -> bool:
        return self.state.side != "baseline" and not self.state.stop

    def _deadline(self) -> float | None:
        seconds = self.context.settings.max_seconds
        if (
            seconds is None
            or self._late
            or not (self.searching or self.state.evaluation is not None)
        ):
            return None
        return self._started + seconds * (_SEARCH_SHARE if self.searching else 1.0)

    def _steps(self) -> Generator[list[Request] | Commit, Any, None]:
        self._started = time.monotonic()
        while not self.state.finished:
            try:
                state = self.state.copy()
                records = yield from self._step(state)
                self.progress = (state, self.progress[1] + records)
                yield Commit()
            except OutOfTime:
                state = self.state.copy()
                if self.searching:
                    state.stop = StopReason.MAX_SECONDS
                    state.replications += self.client.calls_done
                else:
                    state.finished = self._late = True
                self.progress = (state, self.progress[1])
                self.client.calls_done = 0

    def _step(self, state: SideState) -> Work[list[Record]]:
        context = self.context
        if self.searching:
            return (yield from _METHODS[context.settings.method](context, state))
        most = max(context.budget, 100)
        if context.settings.max_seconds and state.evaluation is None:
            # The first round cannot be cut short, so it must fit in the time that is left.
            spare = (1 - _SEARCH_SHARE) * context.settings.max_seconds / 3
            most = min(most, max(int(spare / self.client.seconds_per_call), 4))
        yield from evaluation.step(context, state, most)
        if state.finished and state.stop == StopReason.TOLERANCE and state.outcomes is None:
            mean = evaluation.evaluated(context, state)
            if mean and not evaluation.meets_tolerance(context, state, mean.value):
                # The search judged its gap against a value that has turned out too large.
                reopen(state)
        return []


def reopen(state: SideState) -> None:
    """Let a side go on from where it stopped. Its next evaluation uses new random numbers."""
    state.stop, state.finished, state.evaluation = "", False, None
    if state.outcomes is not None:
        state.starts = []
    else:
        state.best, state.converged_at = None, 0
        for start in state.starts:
            start.status = "running" if start.status == "settled" else start.status

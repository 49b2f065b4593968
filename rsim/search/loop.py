"""The one loop that every method runs in: search, evaluate, and commit after each step."""

import dataclasses
import time
from collections.abc import Generator
from typing import Any

import numpy as np

from rsim.errors import ModelError
from rsim.executors.protocol import Request
from rsim.executors.scheduler import Client, Commit, OutOfTime
from rsim.search import (
    budget,
    convergence,
    default,
    evaluation,
    fwsa,
    heats,
    tuning,
    verification,
    vigilance,
)
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.objectives import anchoring
from rsim.search.state import Record, Search, State, StopReason
from rsim.search.work import Work
from rsim.simulation.batches import Batch
from rsim.simulation.habits import Habit, NewHabit

_METHODS = {"adaptive": default.step, "fwsa": fwsa.step}
_PATIENCE = 0.1  # of max_seconds: an inquest this long fits in what the search leaves over


def first_state(context: Context) -> State:
    searches = [
        Search(objective, side, np.zeros(len(context.layouts)))
        for objective in range(len(context.objectives))
        for side in context.settings.sides
    ]
    return State(
        searches, [0] * (len(searches) + 1), context.probe.calls, habits=context.probe.habits
    )


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    work = _METHODS[context.settings.method] if state.open else evaluation.step
    work = verification.step if budget.unverified(context, state) else work
    work = anchoring.step if anchoring.is_due(context, state, left) else work
    after = yield from work(context, state, left)
    if not (context.settings.max_calls or context.settings.max_replications or after.listing):
        hopeless = (s for s in after.open if s.calls >= tuning.PATIENCE and not s.has_responded)
        stop = StopReason.NO_VARIATION
        after = after.with_searches(*(dataclasses.replace(own, stop=stop) for own in hopeless))
    return dataclasses.replace(convergence.with_widths(after), steps=state.steps + 1)


def _stamped(context: Context, state: State, left: Allowance) -> Work[State]:
    """A step, with what its batches need to know, and a sentinel beside the first of them.

    Early calls are presumed dear, and are shared out singly. The clock must not decide this.
    """
    grain = min(1 + state.calls // tuning.CALLS_PER_GRAIN, tuning.LARGEST_GRAIN)
    sentinel = vigilance.sentinel(context, state, left.calls)
    left = dataclasses.replace(left, calls=left.calls - (sentinel is not None))
    work = step(context.following(state), state, left)
    answers: Any = None
    repeated: list[bool] = []
    try:
        while True:
            asked = work.send(answers)
            due = sentinel and not repeated and any(isinstance(own, Batch) for own in asked)
            answers = yield [
                dataclasses.replace(own, grain=grain, habits=int(state.habits))
                if isinstance(own, Batch)
                else own
                for own in ([*asked, sentinel] if due and sentinel else asked)
            ]
            if due:
                repeated.append(vigilance.has_repeated(context, answers.pop()))
    except StopIteration as end:
        after: State = end.value
    after = dataclasses.replace(after, check_calls=after.check_calls + len(repeated))
    if all(repeated) and not after.habits & ~state.habits & Habit.UNCONTROLLED:
        return after
    return vigilance.mismatched(after, state.habits)


def records(before: State, after: State) -> list[Record]:
    """A row for each climb that has a new reading."""
    rows = []
    for old, search in zip(before.searches, after.searches, strict=True):
        known = {(climb.number, climb.iterations) for climb in old.climbs}
        for climb in search.climbs:
            own = climb.reading
            if own and (climb.number, climb.iterations) not in known and own.value.stderr >= 0:
                where = (search.side, climb.number, climb.iterations, search.calls)
                found = (own.value.mean, own.value.stderr, own.gap, own.gap_limit)
                rows.append(
                    Record(*where, *found, "+".join(sorted(set(own.gradient))), search.objective)
                )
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

    def _is_searching(self) -> bool:
        return bool(self.state.open or budget.unverified(self._context, self.state))

    def _deadline(self) -> float | None:
        left = self._seconds_left(tuning.SEARCH_SECONDS if self._is_searching() else 1.0)
        return None if left is None or self._late else time.monotonic() + left

    def _by_clock(self) -> int | None:
        if (seconds := self._seconds_left()) is None:
            return None
        rate = (self.client.workers or 1) / self.client.seconds_per_call
        return int(tuning.CLOCK_SLACK * rate * seconds)

    def _steps(self) -> Generator[list[Request] | Commit, Any, None]:
        while not self.state.finished:
            before, trace = self.progress
            self.allowance = self.allowance or budget.in_all(self.context, before, self._by_clock())
            try:
                after = yield from _stamped(self._context, before, self.allowance)
                self.progress, self.allowance = (after, trace + records(before, after)), None
                yield Commit()
            except OutOfTime:
                self.progress, self.allowance = (self._cut_off(), self.progress[1]), None
                self.client.forget()
            except (ModelError, NewHabit) as error:
                if (state := self._recovered(error)) is None:
                    raise
                self.progress, self.allowance = (state, trace), None
                yield Commit()

    def _recovered(self, error: ModelError | NewHabit) -> State | None:
        """All that the step asked for is charged, since what was run depends on the executor."""
        state = self.state.charged(self.client.calls_asked)
        state = dataclasses.replace(state, steps=state.steps + 1)
        if isinstance(error, NewHabit):
            return vigilance.with_habits(state, error.habits)
        return default.recovered(self.context, state, error)

    def _cut_off(self) -> State:
        state = self.state.charged(self.client.calls_sent)
        state = dataclasses.replace(state, steps=state.steps + 1)
        if not self._is_searching():
            self._late = True
            return dataclasses.replace(state, finished=True)
        stopped = (dataclasses.replace(own, stop=StopReason.MAX_SECONDS) for own in state.open)
        return dataclasses.replace(state.with_searches(*stopped), verified=budget.VERIFIED)


def reopened(context: Context, state: State) -> State:
    """Let each search go on that has not met the present tolerance, and then the evaluation."""
    searches = [_reopened(context, state, search) for search in state.searches]
    survey = None if state.survey and state.survey.cut_short else state.survey
    return dataclasses.replace(state, searches=searches, survey=survey, verified=0, finished=False)


def _reopened(context: Context, state: State, search: Search) -> Search:
    if context.is_resting(search):
        return search
    if not convergence.has_converged(context, search) and not state.listing:
        return heats.regrown(context, dataclasses.replace(default.unproved(search), stop=""))
    movable = any(part.support.movable for part in context.region.inputs)
    if search.stop != StopReason.TOLERANCE or len(search.climbs) == 1 or movable:
        return dataclasses.replace(search, stop="")  # it may afford more starts or points
    return search

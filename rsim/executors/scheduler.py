"""Many searches on one pool: cut their batches into tasks, add up the answers, retry the lost."""

import collections
import dataclasses
import time
from collections.abc import Callable, Generator, Sequence
from typing import Any

from rsim.errors import ModelError, RunError
from rsim.executors.inquest import confirmed, inquest, is_overdue
from rsim.executors.protocol import (
    Differs,
    Done,
    Executor,
    Lost,
    Outcome,
    Piece,
    Request,
    Restartable,
    Solve,
    Task,
    run_solve,
)
from rsim.executors.tree import Node, Tally, leading_node
from rsim.simulation.batches import Batch
from rsim.simulation.reproducibility import NewSideEffect
from rsim.simulation.simulator import Simulator
from rsim.simulation.sums import Sums
from rsim.simulation.watch import Limit
from rsim.version import __version__

_SUSPECT, _GUILTY = 2, 4  # losses after which a task runs alone, and after which it is given up
_DRIVER_SECONDS = 0.0015  # about what sending and receiving a task costs on Ray
_REMOTE_SOLVE = 0.03  # seconds: a cheaper subproblem is not worth a trip


@dataclasses.dataclass(frozen=True)
class Commit:
    """Yielded when a step is over: the sums it used are no longer needed for a checkpoint."""


class OutOfTime(Exception):
    """Thrown into a search whose deadline has passed."""


class Client:
    """A search as the scheduler sees it. It yields lists of requests and is sent their answers."""

    def __init__(
        self,
        simulator: int,
        steps: Generator[list[Request] | Commit, Any, None],
        deadline: Callable[[], float | None] = lambda: None,
        seconds_per_call: float = 1e-3,
    ) -> None:
        self.simulator, self.steps, self.deadline = simulator, steps, deadline
        self.seconds_per_call = seconds_per_call
        self.ledger: dict[str, dict[Node, Sums]] = {}  # the sums of the step under way
        self.patience = 0.0  # at the deadline, a call that has run this long is taken to hang
        self.error: Exception | None = None
        self.finished = False
        self.calls_done = 0  # in the step under way
        self.calls_sent = 0  # the same, with those that workers have in hand
        self.calls_asked = 0  # the same, with those not yet sent
        self.calls_waiting = 0
        self.workers = 0.0  # its share of those that are ready
        self._requests: list[Request] = []
        self._answers: dict[Request, Any] = {}
        self._tallies: dict[Batch, Tally] = {}
        self._unsent: collections.deque[tuple[Batch, range]] = collections.deque()
        self._unsent_seconds = 0.0
        self._round = 0
        self._failure: Exception | None = None  # the earliest so far in this round

    def forget(self) -> None:
        """The step under way is over, or has been given up."""
        self.ledger, self.calls_done, self.calls_sent, self.calls_asked = {}, 0, 0, 0


class Scheduler:
    def __init__(
        self, executor: Executor, simulators: Sequence[Simulator], subproblems: str = "auto"
    ) -> None:
        self._executor, self._simulators, self._subproblems = executor, simulators, subproblems
        self._queue: collections.deque[Client] = collections.deque()
        self._ready: collections.deque[Client] = collections.deque()
        self._retries: collections.deque[Task] = collections.deque()
        self._owners: dict[Task, tuple[Client, int]] = {}
        self._flying: set[Task] = set()
        self._timed: dict[Task, float] = {}  # when those with a limit were sent, in that order
        self._solve_seconds: dict[int, float] = {}

    def run(self, clients: Sequence[Client], tick: Callable[[], None] = lambda: None) -> None:
        """Return when every client has finished or failed. `tick` is called often, in between."""
        self._ready.extend(clients)
        while active := [client for client in clients if not client.finished]:
            now = time.monotonic()
            self._look_for_hangs()
            for client in active:
                client.workers = self._executor.workers / len(active)
                deadline = client.deadline()
                if client._round and not client.finished and deadline and now > deadline:
                    self._advance(client, client._failure or OutOfTime())
            self._dispatch()
            while self._ready:
                self._advance(self._ready.popleft())
                self._dispatch()
                if self._flying:  # workers may be waiting to be served between two steps
                    break
            backlog = sum(client._unsent_seconds for client in self._queue)
            if self._flying or self._queue or self._retries:
                for task, outcome in self._executor.collect(0 if self._ready else 0.1, backlog):
                    self._flying.remove(task)
                    self._timed.pop(task, None)
                    if task in self._owners:
                        self._receive(task, outcome)
            tick()

    def _look_for_hangs(self) -> None:
        """The oldest task first, since the others may only be waiting behind it."""
        for task, sent in list(self._timed.items()):
            if self._is_wanted(task) and is_overdue(task, time.monotonic() - sent):
                del self._timed[task]
                outcome = inquest(self._simulators[task.simulator], task)
                if outcome is None and task.limit.deadline is None:
                    outcome = RunError(
                        f"A call did not return within model.timeout = {task.limit.timeout:g} s. "
                        "To learn its draws, run again with the same seed and one worker."
                    )
                if outcome is not None:
                    self._receive(task, outcome)
                if isinstance(outcome, Exception) and isinstance(self._executor, Restartable):
                    self._executor.restart()
                return

    def _advance(self, client: Client, interruption: Exception | None = None) -> None:
        """Run the search until it needs something that takes a worker."""
        if interruption is not None:
            self._withdraw(client)
        try:
            while (
                client._round == 0 or interruption or len(client._answers) == len(client._requests)
            ):
                answers = [client._answers.get(request) for request in client._requests]
                if interruption is not None:
                    asked, interruption = client.steps.throw(interruption), None
                else:
                    asked = client.steps.send(answers if client._round else None)
                client._round += 1
                client._answers, client._tallies = {}, {}
                client._requests = [] if isinstance(asked, Commit) else asked
                if isinstance(asked, Commit):
                    client.forget()
                for request in client._requests:
                    self._take(client, request)
                if len(client._answers) == len(client._requests) and isinstance(asked, Commit):
                    self._ready.append(client)  # lets a search that needs no worker be stopped
                    return
        except StopIteration:
            client.finished = True
        except Exception as error:
            self._fail(client, error)

    def _withdraw(self, client: Client) -> None:
        client._round += 1
        client._failure = None
        self._send_no_more(client)

    def _send_no_more(self, client: Client) -> None:
        client._unsent.clear()
        client._unsent_seconds, client.calls_waiting = 0.0, 0
        for waiting in (self._queue, self._ready):
            if client in waiting:
                waiting.remove(client)

    def cancel(self, client: Client) -> None:
        self._withdraw(client)
        client.finished = True

    def _fail(self, client: Client, error: Exception) -> None:
        self.cancel(client)
        client.error = error

    def _take(self, client: Client, request: Request) -> None:
        if isinstance(request, Solve):
            expensive = self._solve_seconds.get(id(request.members), 0.0) > _REMOTE_SOLVE
            away = self._subproblems == "workers" or (self._subproblems == "auto" and expensive)
            if away and self._executor.solves:
                self._retries.append(self._task(client, request, 0.0))
                return
            outcome = run_solve(request.function, request.members, request.arguments)
            if isinstance(outcome, Exception):
                raise outcome
            self._solved(client, request, outcome)
            return
        simulator = self._simulators[client.simulator]
        client.calls_asked += request.calls
        # Sums from another release, or of other blocks, must not be mixed with these.
        entry = f"{__version__}/{simulator.blocks(request)}/{request.identity}"
        twins = sum(asked.identity == request.identity for asked in client._tallies)
        entry += "'" * twins
        tally = Tally(simulator.blocks(request), client.ledger.get(entry))
        client._tallies[request], client.ledger[entry] = tally, tally.nodes
        for first, width in tally.nodes:  # from a checkpoint
            calls = self._calls(client, request, range(first, first + width))
            client.calls_done, client.calls_sent = (
                client.calls_done + calls,
                client.calls_sent + calls,
            )
        if tally.total is not None:
            client._answers[request] = tally.total
        for span in tally.missing():
            if not client._unsent:
                self._queue.append(client)
            client._unsent.append((request, span))
            calls = self._calls(client, request, span)
            client.calls_waiting += calls
            client._unsent_seconds += calls * client.seconds_per_call

    def _calls(self, client: Client, batch: Batch, span: range) -> int:
        return self._simulators[client.simulator].calls(batch, span)

    def _task(self, client: Client, work: list[Piece] | Solve, seconds: float) -> Task:
        task = Task(client.simulator, work, seconds)
        if isinstance(work, list):
            timeout = self._simulators[client.simulator].model.timeout
            task.limit = Limit(timeout, client.deadline(), client.patience)
        self._owners[task] = (client, client._round)
        return task

    def _is_wanted(self, task: Task) -> bool:
        client, round_number = self._owners[task]
        return client._round == round_number

    def _dispatch(self) -> None:
        if any(task.losses >= _SUSPECT for task in self._flying):
            return
        while self._retries or self._queue:
            if self._retries and not self._is_wanted(self._retries[0]):
                del self._owners[self._retries.popleft()]
                continue
            solving = bool(self._retries) and isinstance(self._retries[0].work, Solve)
            # A suspect runs alone, so that the next death can be laid at its door or not.
            alone = bool(self._retries) and self._retries[0].losses >= _SUSPECT
            if (alone and self._flying) or not self._has_room(solving):
                return
            task = self._retries.popleft() if self._retries else self._cut(self._queue[0])
            self._flying.add(task)
            if task.limit:
                self._timed[task] = time.monotonic()
            self._executor.submit(task)
            if alone:
                return

    def _has_room(self, solving: bool) -> bool:
        """Ray starts a process for each subproblem that is under way, since they hold no CPU."""
        if not solving:
            return self._executor.has_room()
        return sum(isinstance(task.work, Solve) for task in self._flying) < max(
            self._executor.workers, 1
        )

    def _cut(self, client: Client) -> Task:
        """Long tasks while much is left, to spare the driver; short ones last, to end together."""
        workers = max(self._executor.workers, 1)
        backlog = sum(waiting._unsent_seconds for waiting in self._queue)
        # The driver serves one task at a time, so on many workers short tasks would queue for it.
        lap, idle = _DRIVER_SECONDS * workers, workers - len(self._flying)
        shortest = max(min(lap, backlog / max(idle, 1)), 0.004)
        longest = max(0.1, 2 * lap)
        wanted = min(max(backlog / (3 * workers), shortest), longest) if workers > 1 else longest
        pieces: list[Piece] = []
        seconds = 0.0
        while client._unsent and (not pieces or seconds < 0.7 * wanted):
            batch, span = client._unsent.popleft()
            each = self._calls(client, batch, span[:1]) * client.seconds_per_call
            first, width = leading_node(span, int((wanted - seconds) / each))
            if span[width:]:
                client._unsent.appendleft((batch, span[width:]))
            pieces.append((batch, (first, width)))
            calls = self._calls(client, batch, span[:width])
            seconds += calls * client.seconds_per_call
            client.calls_sent += calls
        client._unsent_seconds = max(client._unsent_seconds - seconds, 0.0)
        self._queue.rotate(-1)
        if not client._unsent:
            client._unsent_seconds = 0.0
            self._queue.pop()
        return self._task(client, pieces, seconds)

    def _receive(self, task: Task, outcome: Outcome) -> None:
        wanted = self._is_wanted(task)
        if wanted and isinstance(outcome, Differs):
            outcome = confirmed(self._simulators[task.simulator], outcome)
        if wanted and isinstance(outcome, Lost) and task.losses == _SUSPECT:  # it died alone
            found = inquest(self._simulators[task.simulator], task)
            outcome = found if isinstance(found, ModelError) else outcome
        if wanted and isinstance(outcome, Lost) and task.losses + 1 < _GUILTY:
            task.losses += 1
            self._retries.append(task)
            return
        client, _ = self._owners[task]
        # A search may go on after these. After a hang or a crash, nothing more is awaited.
        mild = isinstance(outcome, ModelError | NewSideEffect) and not getattr(
            outcome, "_stopped", False
        )
        if wanted and mild and isinstance(outcome, Exception):
            self._note_failure(client, task, outcome)
        del self._owners[task]
        if not wanted:
            return
        if isinstance(outcome, Lost):
            self._fail(client, _given_up(task, outcome))
        elif isinstance(outcome, Exception) and not mild:
            self._fail(client, outcome)
        elif isinstance(outcome, Done):
            if isinstance(task.work, Solve):
                self._solved(client, task.work, outcome)
            else:
                self._add(client, task.work, outcome)
            if len(client._answers) == len(client._requests):
                self._ready.append(client)
        if client._failure and (client, client._round) not in self._owners.values():
            self._advance(client, client._failure)

    def _note_failure(self, client: Client, failed: Task, error: Exception) -> None:
        """Only earlier tasks are still awaited, so every executor reports the same failure."""
        client._failure = error
        self._send_no_more(client)
        tasks = list(self._owners)
        for task in tasks[tasks.index(failed) + 1 :]:
            if self._owners[task][0] is client:
                self._owners[task] = (client, -1)

    def _solved(self, client: Client, request: Solve, done: Done) -> None:
        client._answers[request] = done.answer
        self._solve_seconds[id(request.members)] = done.seconds

    def _add(self, client: Client, pieces: list[Piece], done: Done) -> None:
        calls = 0
        for (batch, (first, width)), sums in zip(pieces, done.answer, strict=True):
            tally = client._tallies[batch]
            tally.add((first, width), sums)
            calls += self._calls(client, batch, range(first, first + width))
            if tally.total is not None:
                client._answers[batch] = tally.total
        client.calls_done += calls
        client.calls_waiting -= calls
        # Slow to rise: one task that had to compile the model says little about the next.
        measured = min(max(done.seconds / calls, 1e-9), 4 * client.seconds_per_call)
        updated = 0.5 * client.seconds_per_call + 0.5 * measured
        client._unsent_seconds *= updated / client.seconds_per_call
        client.seconds_per_call = updated


def _given_up(task: Task, last: Lost) -> RunError:
    what = "A subproblem"
    if isinstance(task.work, list):
        batch, (first, _) = task.work[0]
        what = (
            f"Block {first} of batch {'/'.join(map(str, batch.address[1:]))}, or one sent with it,"
        )
    return RunError(
        f"{what} brought down each of the {_GUILTY} workers that it was given to. Last time, "
        f"{last.cause} The model may crash, hang or use too much memory on some draws. "
        "To see it happen, run again with the same seed and one worker, without Ray."
    )

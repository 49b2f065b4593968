"""One problem's searches, and their place in a folder."""

import contextlib
import dataclasses
import itertools
import sys
import time
import traceback
import warnings
from collections.abc import Callable

from rsim.errors import ConvergenceWarning, ModelError, ProblemError, RsimWarning
from rsim.files.problem_file import file_of
from rsim.problem import checks
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results.notes import Code, Note
from rsim.results.result import Result
from rsim.results.sentences import grouped, sentence
from rsim.runs import describe, resuming, summary
from rsim.search.context import Context, prepare
from rsim.search.loop import Loop, first_state
from rsim.simulation.pairs import Pair, PairReplication, model_of
from rsim.simulation.probe import MAX_SECONDS, Probe
from rsim.simulation.reproducibility import SideEffect
from rsim.storage import results
from rsim.storage.checkpoint import Checkpoint, Part, read_checkpoint, write_checkpoint
from rsim.storage.folders import Folder


def warn(notes: list[Note]) -> None:
    """As from the user's own line, however deep in rsim this is."""
    homes = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    depth = len([*itertools.takewhile(lambda home: home.startswith("rsim."), homes)])
    for note in grouped(notes):
        kind = ConvergenceWarning if note.code in (Code.UNCONVERGED, Code.JUMPS) else RsimWarning
        warnings.warn(sentence(note), kind, stacklevel=depth + 1)


def with_replay(error: ModelError, problem: Problem) -> ModelError:
    if error._rerun is None:
        error._rerun = lambda: error._replication.run(model_of(problem))
        if isinstance(problem, Pair):
            error._replication = PairReplication.of(error._replication, problem)
        error.add_note("To run that replication again, catch this error and call its replay().")
    return error


def prepared(
    problem: Problem, settings: Settings, probe: Probe | None = None
) -> tuple[Context, list[Note]]:
    """Everything that can be checked before long work, and the warnings that arose."""
    file, token = file_of(problem), MAX_SECONDS.set(settings.max_seconds)
    try:
        with checks.under(f"{file.shown}: ") if file else contextlib.nullcontext():
            context = prepare(problem, settings, probe)
    except ModelError as error:
        raise with_replay(error, problem) from None
    finally:
        MAX_SECONDS.reset(token)
    texts = [*vars(problem).get("_warnings", []), *describe.early_warnings(context)]
    return context, [*map(Note.of, texts)]


class Unreadable(ProblemError):
    """A stored file is damaged, which is no fault of its cell's values."""


class Run:
    """With a `folder`, it takes up whatever that holds. `prepare` stands in for `prepared`.

    With a `focus`, only those sides of the first objective go on.
    """

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        folder: Folder | None = None,
        prepare: Callable[[Problem, Settings, Probe | None], tuple[Context, list[Note]]] = prepared,
        focus: list[str] | None = None,
    ) -> None:
        self.problem, self.folder = problem, folder
        self.error: Exception | None = None
        try:
            saved = read_checkpoint(folder) if folder else None
            stored = results.read_result(folder) if folder else None
        except ProblemError as error:
            raise Unreadable(str(error)) from None
        context, self.notes = prepare(problem, settings, saved.probe if saved else None)
        self._take_up(
            dataclasses.replace(context, focus=focus) if focus else context, saved, stored
        )

    def _take_up(self, context: Context, saved: Checkpoint | None, stored: Result | None) -> None:
        self._first_context, self._taken_up = context, saved
        self.loop = Loop(context, first_state(context))
        # A finished result stands, byte for byte, unless more is asked and all of that is done.
        self._earlier = stored if stored and resuming.is_finished(stored) else None
        self.closed = self._earlier is not None and not resuming.asks_more(
            self._earlier, self.context
        )
        if saved and not self.closed:
            resuming.take_up(self.loop, saved)
        if self.folder and stored and not self._earlier and saved:
            # It would hide the checkpoints, which hold all that it does.
            self.folder.remove(results.RESULT)
        self._untouched = self.closed
        self._saved: object = None

    def go_on(self, settings: Settings, focus: list[str] | None) -> None:
        """Under other settings, exactly as if it had been stored and then resumed with them."""
        saved = self.latest()
        context = dataclasses.replace(self._first_context, settings=settings, focus=focus)
        self._take_up(context, saved, self._earlier or saved.so_far)

    def latest(self) -> Checkpoint:
        if self._untouched and self._taken_up:
            return self._taken_up
        loop = self.loop
        parts = [
            Part.of(key, node, sums)
            for key, nodes in loop.client.ledger.items()
            for node, sums in nodes.items()
        ]
        return Checkpoint(self.result(), self.context.probe, loop.state, loop.allowance, parts)

    @property
    def context(self) -> Context:
        return self.loop.context

    @property
    def finished(self) -> bool:
        return self._untouched or self.loop.state.finished

    def result(self) -> Result:
        if self._untouched and self._earlier:
            return self._earlier
        result = summary.summarise(self.problem, self.context, *self.loop.progress, self.notes)
        return dataclasses.replace(result, calls=result.calls + self._under_way)

    @property
    def _under_way(self) -> int:
        return 0 if self.finished else self.loop.client.calls_done

    def checkpoint(self) -> float:
        """Store whatever is new. Returns the seconds that it took."""
        started, loop = time.monotonic(), self.loop
        mark = (loop.state, loop.client.calls_done)
        if self.folder is not None and mark != self._saved:
            write_checkpoint(self.folder, self.latest())
            self._saved = mark
        return time.monotonic() - started

    def close(self) -> None:
        """Store the result as it stands."""
        # Otherwise the next run would begin from what the last call left.
        if self.loop.state.side_effects & SideEffect.LEAKS:
            self.context.simulator.model.memory.restore()
        if self.folder is not None and not self.closed:
            self.checkpoint()
            if self.error is None and (self.finished or self._earlier is None):
                results.write_result(self.folder, self.result())
        self.closed = True

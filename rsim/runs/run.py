"""One problem's searches, and their place in a folder."""

import contextlib
import time
import warnings

from rsim.errors import ConvergenceWarning, ModelError, RsimWarning
from rsim.files.problem_file import file_of
from rsim.problem import checks
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results.result import Result
from rsim.search import describe, evaluation, loop, summary
from rsim.search.context import Context, prepare
from rsim.search.state import SideState, StopReason
from rsim.simulation.models import Model
from rsim.storage import results
from rsim.storage.checkpoint import Checkpoint, Part, SavedSide, write_checkpoint
from rsim.storage.folders import Folder


def warn(notes: list[str]) -> None:
    for note in notes:
        kind = ConvergenceWarning if summary.UNCONVERGED in note else RsimWarning
        warnings.warn(note, kind, stacklevel=4)


def with_replay(error: ModelError, problem: Problem) -> ModelError:
    if error._rerun is None:
        error._rerun = lambda: error._replication.run(Model(problem))
        error.add_note("To run that replication again, catch this error and call its replay().")
    return error


def prepared(problem: Problem, settings: Settings) -> tuple[Context, list[str]]:
    """Everything that can be checked before long work, and the warnings that arose."""
    file = file_of(problem)
    try:
        with checks.under(f"{file.shown}: ") if file else contextlib.nullcontext():
            context = prepare(problem, settings)
    except ModelError as error:
        raise with_replay(error, problem) from None
    return context, [*vars(problem).get("_warnings", []), *describe.early_warnings(context)]


class Run:
    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.context, self.notes = prepared(problem, settings)
        self.folder: Folder | None = None
        self.error: Exception | None = None
        self.closed = False
        names = [
            *settings.sides,
            *["baseline"] * (evaluation.baseline_point(self.context) is not None),
        ]
        self.sides = {name: loop.Side(self.context, SideState(name)) for name in names}
        self._saved: list[tuple[SideState, int]] = []

    def restore(self, checkpoint: Checkpoint) -> None:
        """Take up the stored states, reopening those that the settings now ask more of."""
        before, now = checkpoint.so_far.settings, self.context.settings
        tighter = now.tolerance < before["tolerance"]
        richer = self.context.budget > before["max_replications"]
        for name, saved in checkpoint.sides.items():
            state, side = saved.state, self.sides[name]
            short = state.stop not in ("", StopReason.TOLERANCE)
            if name == "baseline":
                state.finished &= not (tighter or richer)
            elif tighter or (short and richer) or state.stop == StopReason.MAX_SECONDS:
                loop.reopen(state)
            elif richer:
                state.finished = False  # its evaluation may have been cut short
            side.progress = (state, checkpoint.trace(name))
            for part in saved.parts:
                side.client.ledger.setdefault(part.batch, {})[part.first, part.width] = part.sums

    def result(self) -> Result:
        sides = {name: side.progress for name, side in self.sides.items()}
        return summary.summarise(self.problem, self.context, sides, self.notes)

    def checkpoint(self) -> float:
        """Store whatever is new. Returns the seconds that it took."""
        started = time.monotonic()
        marks = [(side.state, side.client.calls_done) for side in self.sides.values()]
        if self.folder is not None and marks != self._saved:
            sides = {}
            for name, side in self.sides.items():
                ledger = side.client.ledger.items()
                parts = [
                    Part(key, *node, sums) for key, nodes in ledger for node, sums in nodes.items()
                ]
                sides[name] = SavedSide(side.state, parts)
            write_checkpoint(self.folder, Checkpoint(sides, self.result()))
            self._saved = marks
        return time.monotonic() - started

    def close(self) -> None:
        """Store the result as it stands."""
        if self.folder is not None and not self.closed:
            self.checkpoint()
            if self.error is None:
                results.write_result(self.folder, self.result())
        self.closed = True

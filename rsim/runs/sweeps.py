"""Many variants of a problem on one pool of workers."""

import dataclasses
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Unpack

from rsim.errors import (
    ConvergenceWarning,
    InfeasibleError,
    Interrupted,
    ProblemError,
    RsimWarning,
)
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results.notes import Note
from rsim.results.sentences import sentence
from rsim.results.sweep import Cell, Sweep, label
from rsim.runs import manifest
from rsim.runs.bounds import as_problem, seeded
from rsim.runs.run import Run, Unreadable
from rsim.runs.session import Execution, Options, execute, split_options
from rsim.runs.vary import UnknownKey, cell_problem, combinations, listed_values
from rsim.storage import codec, results
from rsim.storage.folders import Folder, Location, open_folder

ERROR = "error.json"


@dataclasses.dataclass
class Entry:
    values: dict[str, Any]
    run: Run | None = None
    error: Exception | None = None

    def cell(self) -> Cell:
        error = self.run.error if self.run else self.error
        if self.run is not None and error is None:
            status = "ok" if self.run.finished else "unfinished"
            return Cell(self.values, status, None, self.run.result())
        status = "invalid" if isinstance(error, ProblemError) else "failed"
        return Cell(
            self.values, "infeasible" if isinstance(error, InfeasibleError) else status, str(error)
        )


def cell_folder(folder: Folder, number: int) -> Folder:
    return folder.child(f"cells/{number:04d}")


def entries(
    base: Any,
    vary: dict[str, list[Any]],
    options: dict[str, Any],
    changes: dict[str, Any],
    stored: Folder | None = None,
) -> list[Entry]:
    """A cell's own values override `options`, and `changes` override those."""
    made = []
    for number, values in enumerate(combinations(vary)):
        try:
            problem, solver = cell_problem(base, values)
            settings = Settings().updated(problem.solver).updated(options | solver | changes)
            folder = stored and cell_folder(stored, number)
            made.append(Entry(values, Run(problem, settings, folder)))
        except (UnknownKey, Unreadable):
            raise
        except Exception as error:
            made.append(Entry(values, error=error))
    if all(type(entry.error) is ProblemError for entry in made):
        raise ProblemError(f"No cell of the sweep is valid. The first: {made[0].error}")
    return made


def sweep(
    problem: Problem | Location | Callable[..., Problem],
    vary: Mapping[str, Iterable[Any]],
    *,
    out: Location | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Bounds for every combination of the values in `vary`.

    Args:
        problem: a Problem, a problem file's path, or a function that is called with each cell's
            values and returns that cell's Problem.
        vary: a list of values for each key, which is a dotted key of the problem file, a solver
            setting, or an argument of the function.
        out: a new folder or URI for every cell's result, a table and a report.
        options: as for `bounds`. `max_calls` is for each cell, and `max_seconds` for them all.

    Example:
        >>> import rsim
        >>> given = rsim.Input(1, support=[0, 2], mean=1)
        >>> problem = rsim.Problem(lambda x: x[0] ** 2, {"x": given})
        >>> found = rsim.sweep(problem, {"inputs.x.mean": [0.5, 1.5]}, side="upper")
        >>> [round(value, 6) for value in found.table["value"]]
        [1.0, 3.0]
    """
    execution, changes = split_options(options)
    folder = None if out is None else open_folder(out)
    if folder:
        folder.refuse_if_used()
    base = problem if callable(problem) else as_problem(problem)
    lists, changes = listed_values(vary), seeded(base, changes)
    described = manifest.describe(base, changes, lists) if folder else None
    made = entries(base, lists, changes, {})
    with manifest.claimed(folder, described, base):
        return finish_sweep(made, folder, execution)


def finish_sweep(made: list[Entry], folder: Folder | None, execution: Execution) -> Sweep:
    for number, entry in enumerate(made):
        if folder and entry.run:
            entry.run.folder = cell_folder(folder, number)
    _note_errors(made, folder)
    completed = execute([entry.run for entry in made if entry.run], execution)
    _note_errors(made, folder)
    outcome = Sweep([entry.cell() for entry in made])
    if folder:
        from rsim.report.page import REPORT, page

        results.write_sweep_table(folder, outcome)
        folder.write(REPORT, page(outcome))
    _warn(outcome, [note for entry in made if entry.run for note in entry.run.notes])
    if not completed:
        raise Interrupted(outcome)
    return outcome


def _note_errors(made: list[Entry], folder: Folder | None) -> None:
    for number, entry in enumerate(made):
        if folder and (entry.error or (entry.run and entry.run.error)):
            cell = entry.cell()
            content = codec.to_json({"status": cell.status, "error": cell.error})
            cell_folder(folder, number).write(ERROR, content)
        elif folder:
            cell_folder(folder, number).remove(ERROR)


def _warn(outcome: Sweep, notes: list[Note]) -> None:
    for note in dict.fromkeys(map(sentence, notes)):
        warnings.warn(note, RsimWarning, stacklevel=4)
    for cell in outcome.cells:
        if cell.error:
            where = ", ".join(f"{key} = {label(value)}" for key, value in cell.values.items())
            warnings.warn(f"The cell with {where}: {cell.error}", RsimWarning, stacklevel=4)
    if short := len({n for n, _, result in outcome._each() if result and not result.converged}):
        text = f"{short} of {len(outcome.cells)} cells did not converge, and may be too narrow."
        warnings.warn(text, ConvergenceWarning, stacklevel=4)


def read_sweep(folder: Folder, vary: dict[str, list[Any]]) -> Sweep:
    cells = []
    for number, values in enumerate(combinations(vary)):
        subfolder = cell_folder(folder, number)
        if (raw := subfolder.read(ERROR)) is not None:
            cells.append(Cell(values, **codec.from_json(raw, f"{subfolder.shown}/{ERROR}")))
            continue
        result = results.read_result(subfolder)
        stops = [bound.stop_reason for bound in result._bounds().values()] if result else []
        done = bool(stops) and "interrupted" not in stops
        cells.append(Cell(values, "ok" if done else "unfinished", None, result))
    return Sweep(cells)

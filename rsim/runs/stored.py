"""Opening and continuing what a folder holds."""

import contextlib
import dataclasses
import os
import tempfile
from collections.abc import Callable
from typing import Any, Unpack

from rsim.errors import ProblemError
from rsim.files.problem_file import read_problem
from rsim.problem import checks
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results.outcomes import Outcome
from rsim.runs import manifest, parts, sweeps
from rsim.runs.bounds import finish
from rsim.runs.changes import stored_problem
from rsim.runs.comparing import Comparing
from rsim.runs.run import Run
from rsim.runs.session import Options, split_options
from rsim.runs.study import Study
from rsim.runs.tipping import Tipping
from rsim.storage import results
from rsim.storage.folders import Folder, Location, open_folder

_CHANGEABLE = ("max_calls", "max_replications", "max_seconds", "tolerance")
STUDIES: dict[str, type[Study]] = {study.kind: study for study in (Comparing, Tipping)}


def _study(folder: Folder, question: dict[str, Any]) -> type[Study]:
    if question.get("kind") not in STUDIES:
        raise ProblemError(
            f"{folder.shown} holds a {question.get('kind')!r}, which this rsim cannot read. "
            "Upgrade rsim to open it."
        )
    return STUDIES[question["kind"]]


def load(folder: Location) -> Outcome:
    """What was stored in a folder, finished or not. None of the user's code is run.

    Args:
        folder: the `out` of a run, a sweep, a comparison or a tipping point: a path or a URI.

    Example:
        >>> import rsim, tempfile
        >>> problem = rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, 2])})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     first = rsim.bounds(problem, out=folder)
        ...     rsim.load(folder).upper.value
        2.0
    """
    opened = open_folder(folder)
    if opened.read(results.RESULT) is None:
        stored = manifest.read(opened)
        if stored.question:
            return _study(opened, stored.question).read(opened, stored.question)
        if stored.vary is not None:
            return sweeps.read_sweep(opened, stored.vary)
    return results.required_result(opened)


def resume(
    folder: Location,
    problem: Problem | Location | Callable[..., Problem] | None = None,
    *,
    force: bool = False,
    **options: Unpack[Options],
) -> Outcome:
    """Continue what a folder holds, to the same bits as if it had never stopped.

    A finished result is replaced only by another finished one, and not at all if nothing more
    is asked of it.

    Args:
        folder: the `out` of a run, a sweep, a comparison or a tipping point.
        problem: needed only if it was made in Python, or its file has moved.
        force: go on, with a warning, although the model's code, params or files have changed.
        options: new totals for `max_calls` or `max_replications`, more `max_seconds`, or another
            `tolerance`; and how to execute, as for `bounds`.

    Example:
        >>> import rsim, tempfile
        >>> problem = rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, 2])})
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     first = rsim.bounds(problem, out=folder, max_calls=100)
        ...     rsim.resume(folder, problem, max_calls=10_000).upper.value
        2.0
    """
    execution, given = split_options(options)
    changes = {key: value for key, value in given.items() if value is not None}
    Settings().updated(changes)
    for key in changes.keys() - _CHANGEABLE:
        raise ProblemError(
            f"{key} = {changes[key]!r} cannot be changed in a run under way. "
            f"Start a new run, or change only {', '.join(_CHANGEABLE)}."
        )
    opened = open_folder(folder)
    manifest.read(opened)
    scratch = tempfile.TemporaryDirectory(prefix="rsim-")
    with opened.locked(), scratch, contextlib.ExitStack() as stack:
        stored = manifest.read(opened)
        loaded = read_problem(problem) if isinstance(problem, str | os.PathLike) else problem
        base = stored_problem(opened, stored, loaded, scratch, checks.flag("force", force))
        stack.enter_context(parts.running({} if force else stored.parts, base))
        stored = dataclasses.replace(stored, changes=stored.changes | changes)
        if stored.vary is None:
            settings = Settings().updated(base.solver).updated(stored.options | stored.changes)
            if stored.question:
                study = _study(opened, stored.question)(base, settings, stored.question, opened)
                manifest.write(opened, stored)
                return study.finish(opened, execution)
            run = Run(base, settings, opened)
            manifest.write(opened, stored)
            return finish(run, execution)
        made = sweeps.entries(base, stored.vary, stored.options, stored.changes, opened)
        manifest.write(opened, stored)
        return sweeps.finish_sweep(made, opened, execution)

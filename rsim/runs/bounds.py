"""One problem, from start to result."""

import os
import secrets
from collections.abc import Mapping
from typing import Any, Unpack

from rsim.errors import Interrupted, ProblemError
from rsim.files.problem_file import read_problem
from rsim.problem import checks
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results.result import Result
from rsim.runs import manifest
from rsim.runs.run import Run, warn
from rsim.runs.session import Execution, Options, execute, split_options
from rsim.storage.folders import Folder, Location, open_folder


def as_problem(problem: Problem | Location) -> Problem:
    if isinstance(problem, str | os.PathLike):
        return read_problem(problem)
    if not isinstance(problem, Problem):
        raise ProblemError(
            f"problem = {checks.show.repr(problem)} must be an rsim.Problem or a file's path."
        )
    return problem


def seeded(problem: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The settings given, with the seed that the run will use: drawn now if there is none."""
    settings = Settings().updated(getattr(problem, "solver", {})).updated(options)
    seed = secrets.randbelow(2**31) if settings.seed is None else settings.seed
    return {key: value for key, value in options.items() if value is not None} | {"seed": seed}


def requested(
    problem: Problem | Location, out: Location | None, options: Mapping[str, Any]
) -> tuple[Problem, Settings, Execution, Folder | None, manifest.Manifest | None]:
    """What a new run or study was asked for, checked before the model is called."""
    execution, changes = split_options(options)
    folder = None if out is None else open_folder(out)
    if folder:
        folder.refuse_if_used()
    problem = as_problem(problem)
    changes = seeded(problem, changes)
    described = manifest.describe(problem, changes, None) if folder else None
    settings = Settings().updated(problem.solver).updated(changes)
    return problem, settings, execution, folder, described


def bounds(
    problem: Problem | Location, *, out: Location | None = None, **options: Unpack[Options]
) -> Result:
    """The lowest and highest expected output, and the input distributions that cause them.

    Args:
        problem: a Problem, or the path of a problem file.
        out: a new folder or URI for the result, a checkpoint and a report.
        max_calls: calls of the model in all. The answer is useful at any budget.
        max_seconds: wall time, planned from the measured time of a call.
        max_replications: calls for each side's search; its evaluation may take as many again.
        tolerance: the gap at which a search has converged, as a share of the distance moved.
        seed: gives the same bits on any executor. By default one is drawn and recorded.
        side: "both", "lower" or "upper".
        starts: how many starts to race; by default, as many as seem to be needed.
        method: "adaptive", or "fwsa" for the paper's Algorithm 1.
        gradient: "auto", or "tilt", "swap" or "score" to force that estimator in "adaptive".
        a, b, beta, centre: for "fwsa": step a/k, batch b·k^beta, and whether to centre the output.
        workers: processes or threads; by default all cores.
        ray: "local", "auto" or the address of a Ray cluster.
        subproblems: on Ray, who solves them: "auto", "driver" or "workers".
        progress: whether to show it on standard error.

    Returns:
        A Result. A bound that did not converge also gives a ConvergenceWarning.

    Example:
        >>> import rsim
        >>> demand = rsim.Input(1, support=range(401), mean=100, std=30)
        >>> problem = rsim.Problem(lambda demand: max(demand[0] - 140, 0), {"demand": demand})
        >>> round(rsim.bounds(problem, seed=1).upper.value, 6)
        5.0
    """
    problem, settings, execution, folder, described = requested(problem, out, options)
    run = Run(problem, settings)
    with manifest.claimed(folder, described, problem):
        if folder:
            run.folder = folder
            run.checkpoint()
        return finish(run, execution)


def finish(run: Run, execution: Execution) -> Result:
    warn(run.notes)
    completed = execute([run], execution)
    if run.error is not None:
        raise run.error
    result = run.result()
    if run.folder is not None:
        from rsim.report.page import REPORT, page

        run.folder.write(REPORT, page(result))
    warn([note for note in result._notes if note not in run.notes])
    if not completed:
        raise Interrupted(result)
    return result

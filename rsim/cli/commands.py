"""What each command does. Each imports only what it needs."""

import contextlib
import faulthandler
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Any, TextIO

import rsim
from rsim.cli.check import check
from rsim.cli.jobs import jobs, submit
from rsim.cli.shared import (
    Asked,
    designs,
    given_options,
    note,
    problem_of,
    replayable,
    show,
    varied,
)
from rsim.errors import Interrupted, ProblemError


def _search(work: Callable[[], Any], folder: str | None, asked: Asked, output: TextIO) -> int:
    from rsim.storage.folders import open_folder

    try:
        with replayable(asked.problem or (lambda: problem_of(str(folder)))):
            outcome, status = work(), 0
    except Interrupted as interruption:
        outcome, status = interruption.result, 130
    show(outcome, asked, output)
    if folder is not None:
        opened = open_folder(folder)
        note(f"Report: {opened.shown}/report.html")
        if status:
            note(f"Interrupted. To continue: {shlex.join(['rsim', 'resume', opened.address])}")
    return status


def run(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        return rsim.bounds(asked.problem, out=asked.out, progress=True, **given_options(asked))

    return _search(work, asked.out, asked, output)


def sweep(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        vary = varied(asked.vary)
        return rsim.sweep(asked.problem, vary, out=asked.out, progress=True, **given_options(asked))

    return _search(work, asked.out, asked, output)


def compare(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        each, options = designs(asked.vary), given_options(asked)
        return rsim.compare(asked.problem, each, out=asked.out, progress=True, **options)

    return _search(work, asked.out, asked, output)


def tipping_point(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        value, options = asked.value, given_options(asked)
        return rsim.tipping_point(asked.problem, value, out=asked.out, progress=True, **options)

    return _search(work, asked.out, asked, output)


def resume(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        options = given_options(asked)
        return rsim.resume(asked.folder, asked.problem, force=asked.force, progress=True, **options)

    return _search(work, asked.folder, asked, output)


def replay(asked: Asked, output: TextIO) -> int:
    from rsim.simulation.pairs import model_of, paired
    from rsim.simulation.replay import Replication
    from rsim.storage.codec import from_archive

    problem, path = rsim.read_problem(asked.problem), Path(asked.replication)
    if not path.is_file():
        raise ProblemError(f"{path} does not exist. Give the file that the failed run named.")
    stored = from_archive(path.read_bytes(), str(path))
    replication = Replication.from_plain(stored)
    problem = paired(problem, stored["designs"]) if stored.get("designs") else problem
    if replication.draws.keys() != problem.inputs.keys():
        raise ProblemError(
            f"{path} has the inputs {list(replication.draws)}. Give its own problem."
        )
    with contextlib.suppress(OSError, ValueError):  # a crash then shows its line
        faulthandler.enable()
    print(f"The model returned {replication.run(model_of(problem))}.", file=output)
    return 0


def example(asked: Asked, output: TextIO) -> int:
    from rsim import examples

    if asked.name is None:
        for name, title in examples.titles().items():
            print(f"{name:<14}{title}", file=output)
        note("To copy one here: rsim example NAME")
        return 0
    folder = Path(asked.folder or asked.name)
    examples.copy(asked.name, folder)
    print(
        f"Copied. To run it: {shlex.join(['rsim', 'run', str(folder / 'problem.toml')])}",
        file=output,
    )
    return 0


def report(asked: Asked, output: TextIO) -> int:
    from rsim.report.page import REPORT, page
    from rsim.storage.folders import open_folder

    folder = open_folder(asked.folder)
    folder.write(REPORT, page(rsim.load(asked.folder)))
    print(f"{folder.shown}/{REPORT}", file=output)
    return 0


COMMANDS = {
    command.__name__.replace("_", "-"): command
    for command in (
        *(run, sweep, compare, tipping_point, resume),
        *(check, replay, example, report, submit, jobs),
    )
}

"""What each command does. Each imports only what it needs."""

import argparse
import contextlib
import os
import shlex
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

import rsim
from rsim.cli.parser import OPTIONS
from rsim.errors import Interrupted, ModelError, ProblemError, RunError

Asked = argparse.Namespace


def _options(asked: Asked) -> dict[str, Any]:
    return {name: value for name in OPTIONS if (value := getattr(asked, name, None)) is not None}


def _note(text: str) -> None:
    print(text, file=sys.stderr)


def _show(outcome: Any, asked: Asked, output: TextIO) -> None:
    from rsim.storage.results import result_json, sweep_json

    as_json: Any = result_json if isinstance(outcome, rsim.Result) else sweep_json
    output.write(as_json(outcome) if asked.json else f"{outcome}\n")
    output.flush()


@contextlib.contextmanager
def _replayable(problem: str) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        from rsim.storage.codec import to_archive

        handle, path = tempfile.mkstemp(prefix="rsim-replication-", suffix=".npz")
        with os.fdopen(handle, "wb") as file:
            file.write(to_archive(error._replication.plain()))
        command = shlex.join(["rsim", "replay", problem, path])
        raise RunError(f"{error}\nTo run that replication again: {command}") from None


def _search(work: Callable[[], Any], folder: str | None, asked: Asked, output: TextIO) -> int:
    from rsim.storage.folders import open_folder

    try:
        with _replayable(asked.problem or "PROBLEM.toml"):
            outcome, status = work(), 0
    except Interrupted as interruption:
        outcome, status = interruption.result, 130
    _show(outcome, asked, output)
    if folder is not None:
        shown = open_folder(folder).shown
        _note(f"Report: {shown}/report.html")
        if status:
            _note(f"Interrupted. To continue: {shlex.join(['rsim', 'resume', shown])}")
    return status


def run(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        return rsim.bounds(asked.problem, out=asked.out, progress=True, **_options(asked))

    return _search(work, asked.out, asked, output)


def sweep(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        vary = _varied(asked.vary)
        return rsim.sweep(asked.problem, vary, out=asked.out, progress=True, **_options(asked))

    return _search(work, asked.out, asked, output)


def resume(asked: Asked, output: TextIO) -> int:
    def work() -> Any:
        return rsim.resume(asked.folder, asked.problem, progress=True, **_options(asked))

    return _search(work, asked.folder, asked, output)


def _varied(flags: list[str]) -> dict[str, list[Any]]:
    """Values are TOML, or else plain text between commas."""
    vary: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        if not key or not text:
            raise ProblemError(f"--vary {flag!r} must read KEY=V1,V2, such as seed=1,2,3.")
        if key in vary:
            raise ProblemError(f"--vary names {key} twice. List all its values in one.")
        vary[key] = _toml(f"[{text}]") or [_word(word.strip()) for word in text.split(",")]
    return vary


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None


def _word(word: str) -> Any:
    if (value := _toml(word)) is not None:
        return value
    try:
        return float(word)  # such as .5, which TOML does not allow
    except ValueError:
        return word


def check(asked: Asked, output: TextIO) -> int:
    from rsim.problem.settings import Settings
    from rsim.results.wording import joint_sentence
    from rsim.runs.run import prepared, warn
    from rsim.search import describe

    problem = rsim.read_problem(asked.problem)
    settings = Settings(seed=0).updated(problem.solver).updated(_options(asked))
    with _replayable(asked.problem):
        context, notes = prepared(problem, settings)
    warn(notes)
    print(describe.problem_text(problem, context), file=output)
    if (level := describe.joint_level(context)) is not None:
        print(joint_sentence(level), file=output)
    if any(part.support.sampled for part in context.region.inputs):
        print(f"Sampled supports follow the seed, here {context.seed}.", file=output)
    print(
        f"The problem is valid. One replication gave {context.probe.output:.6g} "
        f"in {1000 * context.probe.seconds:.2g} ms.",
        file=output,
    )
    return 0


def replay(asked: Asked, output: TextIO) -> int:
    from rsim.simulation.models import Model
    from rsim.simulation.replay import Replication
    from rsim.storage.codec import from_archive

    problem, path = rsim.read_problem(asked.problem), Path(asked.replication)
    if not path.is_file():
        raise ProblemError(f"{path} does not exist. Give the file that the failed run named.")
    replication = Replication.from_plain(from_archive(path.read_bytes(), str(path)))
    if replication.draws.keys() != problem.inputs.keys():
        raise ProblemError(
            f"{path} has the inputs {list(replication.draws)}. Give its own problem."
        )
    print(f"The model returned {replication.run(Model(problem))}.", file=output)
    return 0


def example(asked: Asked, output: TextIO) -> int:
    from rsim import examples

    if asked.name is None:
        for name, title in examples.titles().items():
            print(f"{name:<14}{title}", file=output)
        _note("To copy one here: rsim example NAME")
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


def submit(asked: Asked, output: TextIO) -> int:
    from rsim.storage.folders import is_uri, open_folder

    shared = asked.out if asked.out and is_uri(asked.out) else None
    if asked.out and not shared:
        if not asked.wait:
            raise ProblemError(
                f"--out {asked.out} is on this machine, so it needs --wait. "
                "Or leave it out, and use `rsim jobs fetch` later."
            )
        open_folder(asked.out).refuse_if_used()
    cluster, vary = rsim.Cluster(asked.address), _varied(asked.vary) if asked.vary else None
    with _replayable(asked.problem):
        job = cluster.submit(asked.problem, vary, out=shared, **_options(asked))
    if not asked.wait:
        print(f'{{"format": 1, "job": "{job.id}"}}' if asked.json else job.id, file=output)
        return 0
    _note(f"Submitted {job.id}. Ctrl-C ends the waiting, not the job.")
    status = job.wait(follow=True)
    with tempfile.TemporaryDirectory() as scratch:
        if shared and status != "failed":
            outcome = rsim.load(shared)
        else:
            outcome = job.fetch(scratch if shared or not asked.out else asked.out)
    _show(outcome, asked, output)
    return 0 if status == "succeeded" else 1


def jobs(asked: Asked, output: TextIO) -> int:
    from rsim.results.wording import text_table

    cluster = rsim.Cluster(asked.address)
    if asked.action == "list":
        print(text_table([["job", "kind", "status", "began"], *cluster._listing()]), file=output)
        return 0
    job = cluster.job(asked.job)
    if asked.action == "fetch":
        _show(job.fetch(asked.out or job.id), asked, output)
    elif asked.action == "logs" and asked.follow:
        with contextlib.redirect_stderr(output):
            job.wait(follow=True)
    elif asked.action == "logs":
        output.write(job.logs())
    else:
        if asked.action == "stop":
            job.stop()
        print(job.status(), file=output)
    return 0


COMMANDS = {
    command.__name__: command
    for command in (run, sweep, resume, check, replay, example, report, submit, jobs)
}

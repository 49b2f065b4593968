"""The commands that talk to a cluster's Jobs API."""

import contextlib
import sys
import tempfile
from typing import TextIO

import rsim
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
from rsim.errors import ProblemError


def submit(asked: Asked, output: TextIO) -> int:
    from rsim.jobs.log import FAILURE, RESULT
    from rsim.storage.folders import is_uri, open_folder

    shared = asked.out if asked.out and is_uri(asked.out) else None
    if asked.out and not shared:
        if not asked.wait:
            raise ProblemError(
                f"--out {asked.out} is on this machine, so it needs --wait. "
                "Or leave it out, and use `rsim jobs fetch` later."
            )
        open_folder(asked.out).refuse_if_used()
    if asked.compare and not asked.vary:
        raise ProblemError("--compare needs designs. Add --vary model.params.KEY=A,B.")
    with replayable(asked.problem):
        job = rsim.Cluster(asked.address).submit(
            asked.problem,
            varied(asked.vary) if asked.vary and not asked.compare else None,
            designs=designs(asked.vary) if asked.compare else None,
            tipping_point=asked.tipping_point,
            out=shared,
            **given_options(asked),
        )
    if not asked.wait:
        print(f'{{"format": 1, "job": "{job.id}"}}' if asked.json else job.id, file=output)
        return 0
    note(f"Submitted {job.id}. Ctrl-C ends the waiting, not the job.")
    ending = False
    for text in job._followed():
        for line in text.splitlines(keepends=True):
            ending = ending or line.startswith((FAILURE, RESULT))  # which is shown below, once
            sys.stderr.write("" if ending else line)
        sys.stderr.flush()
    status, local = job.status(), None if shared else asked.out
    with tempfile.TemporaryDirectory() as scratch, replayable(lambda: problem_of(asked.problem)):
        if shared and status == "succeeded":
            outcome = rsim.load(shared)
        else:
            outcome = job._fetched(local or scratch, lasting=bool(local))
    show(outcome, asked, output)
    return 0 if status == "succeeded" else 1


def jobs(asked: Asked, output: TextIO) -> int:
    from rsim.results.wording import text_table

    cluster = rsim.Cluster(asked.address)
    if asked.action == "list":
        print(text_table([["job", "kind", "status", "began"], *cluster._listing()]), file=output)
        return 0
    job = cluster.job(asked.job)
    if asked.action == "fetch":
        out = asked.out or job.id
        with replayable(lambda: problem_of(out)):
            show(job.fetch(out), asked, output)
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

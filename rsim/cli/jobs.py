"""The commands that talk to a cluster's Jobs API."""

import contextlib
import tempfile
from typing import TextIO

import rsim
from rsim.cli.shared import Asked, given_options, note, replayable, show, varied
from rsim.errors import ProblemError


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
    cluster, vary = rsim.Cluster(asked.address), varied(asked.vary) if asked.vary else None
    with replayable(asked.problem):
        job = cluster.submit(asked.problem, vary, out=shared, **given_options(asked))
    if not asked.wait:
        print(f'{{"format": 1, "job": "{job.id}"}}' if asked.json else job.id, file=output)
        return 0
    note(f"Submitted {job.id}. Ctrl-C ends the waiting, not the job.")
    status = job.wait(follow=True)
    with tempfile.TemporaryDirectory() as scratch:
        if shared and status != "failed":
            outcome = rsim.load(shared)
        else:
            outcome = job.fetch(scratch if shared or not asked.out else asked.out)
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
        show(job.fetch(asked.out or job.id), asked, output)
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

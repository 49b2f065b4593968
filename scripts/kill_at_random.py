"""Kill an actor, a node, a driver or a job's driver at random moments.

Every run must end with the bits of an unbroken one. The work lost to a driver's death is the time
from the last checkpoint that could be had afterwards to the kill, counted from the first call of
that driver's actors. An actor or a node loses only its running tasks; for those, the time is that
until the checkpoint next grows.
"""

import argparse
import collections
import contextlib
import hashlib
import io
import itertools
import json
import math
import os
import random
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from rsim.cli.main import main as command_line
from tests import helpers

KINDS = {
    "run": [],
    "sweep": ["--vary", "model.params.target=1.2,2"],
    "compare": ["--vary", "model.params.target=1.2,2,3.5,4"],
    "tipping-point": ["3"],
}
AS_JOB = {"compare": ["--compare"], "tipping-point": ["--tipping-point"]}


def here(*words: object) -> str:
    """A command's output. In a process of its own, its imports would cost more than a kill."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as output,
        contextlib.redirect_stderr(io.StringIO()) as errors,
    ):
        status = command_line([str(word) for word in words])
    if status:
        raise SystemExit(errors.getvalue())
    return output.getvalue()


class Run:
    """One problem, carried on by drivers and jobs in turn. Its folder is watched for progress."""

    def __init__(self, nodes: helpers.Nodes, scratch: Path, words: list[str]) -> None:
        self._nodes, self._words = nodes, words
        self._folders = (scratch / f"part-{number}" for number in itertools.count())
        self._stored: Path | None = None
        self._driver: subprocess.Popen[str] | None = None
        self._job: str | None = None
        self._on_head: list[psutil.Process] = []  # the job's driver
        self._first_seen: dict[str, float] = {}  # of each state of the checkpoints
        self._began = 0.0

    def _ask(self, *words: object) -> str:
        return here(*words, "--address", self._nodes.info["jobs_url"])

    @property
    def kind(self) -> str | None:
        return "job's driver" if self._job else "driver" if self._driver else None

    def start(self, as_job: bool) -> None:
        self._began, self._first_seen = 0.0, {}
        if as_job:
            kind, problem, *rest = self._words
            words = [self._stored] if self._stored else [problem, *AS_JOB.get(kind, []), *rest]
            self._job = self._ask("submit", *words).strip()
            self._on_head = helpers.until(self._nodes.drivers)
            return
        words = ["resume", self._stored]
        if self._stored is None:
            self._stored = next(self._folders)
            words = [*self._words, "--out", self._stored]
        ray = ("--ray", self._nodes.info["address"])
        self._driver = helpers.start(*words, "--json", *ray, env=self._nodes.env)

    def running(self) -> bool:
        return self._driver.poll() is None if self._driver else bool(helpers.alive(self._on_head))

    def _state(self, folder: Path) -> str:
        digest = hashlib.sha256()
        for path in sorted(folder.rglob("checkpoint.npz")):
            content = path.read_bytes()
            digest.update(content[content.find(b"PK") :])  # a job's copy has a line before this
        return digest.hexdigest()

    def watch(self, seconds: float = 0.0, until_it_grows: bool = False) -> float:
        """Returns the seconds that it watched for."""
        started, known = time.monotonic(), None
        while self.running():
            folder = self._nodes.kept(self._job) if self._job else self._stored
            assert folder is not None
            self._first_seen.setdefault(self._state(folder), time.monotonic())
            if not self._began and self._nodes.actors("run"):
                self._began = time.monotonic()
            if self._began and known is None:
                known = len(self._first_seen)
            grown = known is not None and len(self._first_seen) > known
            if time.monotonic() - started >= seconds and (grown or not until_it_grows):
                break
            time.sleep(0.1)
        return time.monotonic() - started

    def _fetch(self) -> str:
        helpers.until(lambda: self._ask("jobs", "status", self._job) != "running\n")
        self._stored = next(self._folders)
        return self._ask("jobs", "fetch", self._job, "--out", self._stored, "--json")

    def kill(self) -> float:
        """Returns the seconds of work lost."""
        kill(self._nodes.drivers() if self._job else [psutil.Process(self._driver.pid)])
        killed = time.monotonic()
        if self._job:
            self._fetch()
        else:
            self._driver.communicate()
        self._job = self._driver = None
        saved = self._first_seen.get(self._state(self._stored), killed)  # unseen: just written
        return killed - max(saved, self._began)

    def finish(self) -> object:
        if self.kind is None:
            self.start(as_job=False)
        while self._job and self.running():
            time.sleep(0.5)
        if self._job:
            return json.loads(self._fetch())
        output, errors = self._driver.communicate()
        if self._driver.returncode:
            raise SystemExit(errors)
        return json.loads(output)


def kill(processes: list[psutil.Process]) -> None:
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()


def strike(victim: str, nodes: helpers.Nodes, run: Run, rng: random.Random) -> float | None:
    """The seconds lost, or None if there was no such victim at this moment."""
    if victim == run.kind:
        return run.kill()
    if victim == "actor" and (actors := nodes.actors()):
        kill(rng.sample(actors, 1))
    elif victim == "node":
        raylet = psutil.Process(nodes.info["nodes"][-1]["raylet"])
        kill([raylet, *raylet.children(recursive=True)])
    else:
        return None
    count = len(nodes.info["nodes"])
    if victim == "node":
        nodes.process.send_signal(signal.SIGUSR1)
    lost = run.watch(until_it_grows=True)
    helpers.until(lambda: len(nodes.info["nodes"]) == count + (victim == "node"))
    return lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--pause", type=float, default=0.005, help="seconds of each call")
    parser.add_argument("--calls", type=int, default=40_000, help="for --max-calls")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=[*KINDS], help="taken in turn")
    parser.add_argument("--period", type=float, default=5, help="seconds between checkpoints")
    asked = parser.parse_args()
    rng, losses = random.Random(asked.seed), collections.defaultdict[str, list[float]](list)
    slow = {"PAUSE_IN_MODEL": str(asked.pause), "PYTHONPATH": str(helpers.ROOT)}
    slow["RSIM_CHECKPOINT_SECONDS"] = str(asked.period)

    def kills() -> int:
        return sum(map(len, losses.values()))

    with (
        tempfile.TemporaryDirectory() as scratch,
        helpers.Nodes(Path(scratch), 2, 1, slow) as nodes,
    ):
        project = helpers.write_project(Path(scratch) / "project")
        project.write_text(project.read_text().replace("max_replications = 6000\n", ""))
        os.environ.update(nodes.env)
        nodes.env |= slow
        unbroken: dict[str, object] = {}
        for number, kind in enumerate(itertools.cycle(asked.kinds), 1):
            words = [kind, project, *KINDS[kind], "--max-calls", asked.calls]
            if kind not in unbroken:
                unbroken[kind] = json.loads(here(*words, "--json", "--workers", 1))
            run = Run(nodes, Path(scratch) / f"run-{number}", words)
            most = min(kills() + math.ceil(asked.kills / len(asked.kinds)), asked.kills)
            while kills() < most:
                if run.kind is None:
                    run.start(as_job=rng.random() < 0.5)
                # Not before the run has stored something new, or it might never end.
                run.watch(until_it_grows=True)
                run.watch(rng.uniform(0, 1.2 * asked.period))
                if not run.running():
                    break
                victim = rng.choice(["actor", "node", run.kind, run.kind])
                if (lost := strike(victim, nodes, run, rng)) is not None:
                    losses[victim].append(lost)
            if run.finish() != unbroken[kind]:
                raise SystemExit(
                    f"Run {number} ({kind}) differs from the unbroken: {dict(losses)}."
                )
            print(f"Run {number} ({kind}) has the unbroken bits, after {kills()} kills", flush=True)
            for victim, seconds in sorted(losses.items()):
                print(
                    f"  {victim}: {len(seconds)} kills, at most {max(seconds):.1f} s lost",
                    flush=True,
                )
            if kills() >= asked.kills:
                break


if __name__ == "__main__":
    main()

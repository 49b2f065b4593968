"""Kill an actor, a node or the driver at random moments, and compare with an unbroken run."""

import argparse
import collections
import contextlib
import json
import random
import signal
import subprocess
import tempfile
import time
from pathlib import Path

import psutil

from tests import helpers

SLOW = {"PAUSE_IN_MODEL": "0.002", "RSIM_CHECKPOINT_SECONDS": "0.2"}
NODES = SLOW | {"PYTHONPATH": str(helpers.ROOT)}
FLAGS = ("--json", "--max-replications", 20_000)


def strike(
    victim: str, nodes: helpers.Nodes, driver: subprocess.Popen[str], rng: random.Random
) -> bool:
    """False if there was no such victim at this moment."""
    if victim == "driver":
        driver.kill()
        return driver.wait() == -signal.SIGKILL
    if victim == "actor":
        targets = rng.sample(actors, 1) if (actors := nodes.actors()) else []
    else:
        raylet = psutil.Process(nodes.info["nodes"][-1]["raylet"])
        targets = [raylet, *raylet.children(recursive=True)]
    for process in targets:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.kill()
    if victim == "node":
        count = len(nodes.info["nodes"])
        nodes.process.send_signal(signal.SIGUSR1)
        helpers.until(lambda: len(nodes.info["nodes"]) > count)
    return bool(targets)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    asked = parser.parse_args()
    rng, kills, runs = random.Random(asked.seed), collections.Counter[str](), 0
    with (
        tempfile.TemporaryDirectory() as scratch,
        helpers.Nodes(Path(scratch), 2, 1, NODES) as nodes,
    ):
        project = helpers.write_project(Path(scratch) / "project")
        unbroken = json.loads(helpers.command("run", project, *FLAGS)[0])
        ray, env = ("--ray", nodes.info["address"]), nodes.env | SLOW
        while kills.total() < asked.kills:
            out = Path(scratch) / f"run-{runs}"
            driver = helpers.start("run", project, *FLAGS, *ray, "--out", out, env=env)
            helpers.until((out / "run.json").exists)
            while kills.total() < asked.kills:
                # Not before the run has stored something new, or it might never end.
                stored = helpers.calls_stored(out)
                while helpers.calls_stored(out) == stored and driver.poll() is None:
                    time.sleep(0.2)
                time.sleep(rng.uniform(0, 1.5))
                if driver.poll() is not None:
                    break
                victim = rng.choice(["actor", "actor", "node", "driver"])
                kills[victim] += strike(victim, nodes, driver, rng)
                if driver.poll() == -signal.SIGKILL:
                    driver = helpers.start("resume", out, "--json", *ray, env=env)
            if json.loads(helpers.finish(driver)[0]) != unbroken:
                raise SystemExit(f"Run {runs} differs from the unbroken one, after {dict(kills)}.")
            runs += 1
            print(
                f"{runs} runs with the unbroken run's bits, after kills: {dict(kills)}", flush=True
            )


if __name__ == "__main__":
    main()

"""A short job's time alone on two CPUs, and beside an endless job, from submission to its end."""

import argparse
import os
import statistics
import tempfile
import time
from pathlib import Path

import rsim
from tests import helpers


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    asked = parser.parse_args()
    slow = {"PAUSE_IN_MODEL": "0.005", "PYTHONPATH": str(helpers.ROOT)}
    with (
        tempfile.TemporaryDirectory() as scratch,
        helpers.Nodes(Path(scratch), 1, 2, slow) as nodes,
    ):
        os.environ.update(nodes.env)
        project = helpers.write_project(Path(scratch) / "project")
        cluster = rsim.Cluster(nodes.info["jobs_url"])

        def short() -> float:
            started = time.monotonic()
            if (job := cluster.submit(project, max_replications=1000)).wait() != "succeeded":
                raise SystemExit(job.logs())
            return time.monotonic() - started

        short()  # the first compiles
        alone = statistics.median(short() for _ in range(asked.repeats))
        endless, times = cluster.submit(project, max_replications=10**9, tolerance=1e-9), []
        for _ in range(asked.repeats):
            helpers.until(lambda: len(nodes.actors("run")) == 2)
            times.append(short())
        if endless.status() != "running":
            raise SystemExit(endless.logs())
        endless.stop()
    beside = statistics.median(times)
    print(f"Alone {alone:.1f} s, beside an endless job {beside:.1f} s: {beside / alone:.2f} times.")


if __name__ == "__main__":
    main()

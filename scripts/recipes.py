"""Run the recipes of docs/models.md, and check each baseline against the model without rsim.

SimOpt's needs `pip install simoptlib==1.2.4`, which wants an older NumPy than the tests use.
"""

import argparse
import contextlib
import re
import sys
import tempfile
import types
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import stats

import rsim
from scripts import common

Truth = dict[str, tuple[float, float]]  # each output's mean, and its standard error


def text_of(name: str) -> str:
    page = (common.ROOT / "docs" / "models.md").read_text("utf-8")
    return re.search(rf"^# {name}\.py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[1]


@contextlib.contextmanager
def problem_of(name: str) -> Iterator[rsim.Problem]:
    """From a file, as a user has it. salabim reads its caller's source, and is slow without."""
    with tempfile.TemporaryDirectory() as folder:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = f"{folder}/{name}.py"
        Path(module.__file__).write_text(text := text_of(name), "utf-8")
        exec(compile(text, module.__file__, "exec"), vars(module))
        yield module.problem


def _trauma_centre(paths: int) -> Truth:
    from treat_sim.model import Scenario, multiple_replications

    frame = multiple_replications(Scenario(), n_reps=paths)
    return {name: (own.mean(), own.sem()) for name, own in frame.items()}


def _reorder_policy(paths: int) -> Truth:
    from mrg32k3a.mrg32k3a import MRG32k3a
    from simopt.models.sscont import SSCont

    model, totals = SSCont({"s": 600, "S": 1200}), []
    model.before_replicate([MRG32k3a(s_ss_sss_index=[0, stream, 0]) for stream in range(2)])
    for _ in range(10 * paths):
        costs, _ = model.replicate()
        totals.append(sum(costs[f"avg_{kind}_costs"] for kind in ("backorder", "order", "holding")))
    return {"y": (np.mean(totals), stats.sem(totals))}


def _bank(paths: int) -> Truth:
    """By Lindley's recursion, with no simulator."""
    rng, shape = np.random.default_rng(0), (120, 100 * paths)
    free, busy = np.zeros((2, shape[1]))
    for arrived, service in zip(
        rng.exponential(10, shape).cumsum(0), rng.gamma(4, size=shape), strict=True
    ):
        start = np.maximum(free, arrived)
        free = start + service
        busy += np.minimum(free, 480) - np.minimum(start, 480)
    return {"y": (busy.mean() / 480, stats.sem(busy) / 480)}


TRUTHS: dict[str, Callable[[int], Truth]] = {
    "trauma_centre": _trauma_centre,
    "reorder_policy": _reorder_policy,
    "bank": _bank,
    "machine": lambda _: {"y": (100 * 0.2 * 3, 0)},
}


def checked(name: str, calls: int, paths: int) -> list[tuple[str, rsim.Result, float, float]]:
    """For each output: its result, the truth, and the standard errors from that to the baseline."""
    with problem_of(name) as problem:
        result, rows = rsim.bounds(problem, seed=1, max_calls=calls, workers=1), []
    for output, (mean, error) in TRUTHS[name](paths).items():
        own = result.outputs[output]
        apart = (own.baseline.value - mean) / np.hypot(own.baseline.stderr, error)
        rows.append((output, own, mean, float(apart)))
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipes", nargs="*", default=list(TRUTHS), help=", ".join(TRUTHS))
    parser.add_argument("--calls", type=int, default=2000)
    parser.add_argument("--paths", type=int, default=200, help="of the model without rsim")
    asked, rows, worst = parser.parse_args(), [], 0.0
    common.quiet()
    for name in asked.recipes:
        for output, own, mean, apart in checked(name, asked.calls, asked.paths):
            values = (own.lower.value, own.baseline.value, own.upper.value, mean)
            rows.append((name, output, *(f"{value:.4g}" for value in values), f"{apart:+.1f}"))
            worst = max(worst, abs(apart))
    head = ["recipe", "output", "lower", "baseline", "upper", "without rsim", "errors apart"]
    common.table(head, rows)
    sys.exit(int(worst > 4))


if __name__ == "__main__":
    main()

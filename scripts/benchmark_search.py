"""How near each method gets for its model calls, and whether its claims are true."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rsim
from scripts import common
from tests.cases import CASES, SIGNS, case

BUDGETS = (100, 400, 2_000, 10_000, 50_000)


def judged(name: str, seed: int, options: dict[str, object]) -> np.ndarray:
    """For each side: exact value, gap and scale; converged; the run's calls; value and error."""
    result = rsim.bounds(case(name).problem, seed=seed, workers=1, **options)
    return np.array(
        [
            [*case(name).judged(own, side), own.converged, result.calls, own.value, own.stderr]
            for side, own in result._bounds().items()
        ]
    )


def optima(name: str) -> list[float]:
    return list(case(name).bounds.values())


def shortfalls(runs: np.ndarray, best: np.ndarray) -> np.ndarray:
    return (runs[..., 0] - best) * list(SIGNS.values())


def curves(seeds: int, out: Path) -> None:
    """The part of the true range that is missed, against model calls."""
    best = dict(zip(CASES, common.in_parallel(optima, [(name,) for name in CASES]), strict=True))
    jobs = [
        (name, seed, {"method": method, "max_calls": budget, "tolerance": 0.002})
        for name, method, budget, seed in itertools.product(
            CASES, common.COLOURS, BUDGETS, range(seeds)
        )
    ]
    found = np.array(common.in_parallel(judged, jobs)).reshape(
        len(CASES), 2, len(BUDGETS), seeds, 2, -1
    )
    figure = Figure((13, 8), layout="constrained")
    panels = figure.subplots(3, 5, sharex=True, sharey=True)
    for axes, name, both in zip(panels.flat, CASES, found, strict=True):
        for (method, colour), runs in zip(common.COLOURS.items(), both, strict=True):
            missed = shortfalls(runs, np.array(best[name])).sum(axis=2) / np.ptp(best[name])
            calls = np.median(runs[..., 4].mean(axis=2), axis=1)
            axes.loglog(
                calls, np.median(missed, axis=1).clip(1e-5), ".-", color=colour, label=method
            )
        axes.set_title(name, fontsize=10)
        axes.grid(alpha=0.3)
    panels[0, 0].legend()
    figure.supxlabel("model calls in all")
    figure.supylabel(f"part of the true range missed (median of {seeds} seeds, floor 0.00001)")
    figure.savefig(out / "shortfall.png", dpi=80)


def defaults(seeds: int, budget: int) -> None:
    """The search was developed on these problems, so scripts/benchmark is the fairer test."""
    # No two problems share a seed, or their errors would be correlated.
    names = [name for name in CASES for _ in range(seeds)]
    jobs = [(name, seed, {"max_calls": budget}) for seed, name in enumerate(names)]
    runs = np.array(common.in_parallel(judged, jobs)).reshape(len(CASES), seeds, 2, -1)
    best = np.array(common.in_parallel(optima, [(name,) for name in CASES]))
    value, gap, scale, converged, calls, reported, stderr = np.moveaxis(runs, -1, 0)
    converged = converged.astype(bool)
    missed = 100 * shortfalls(runs, best[:, None]).sum(axis=2) / np.ptp(best, axis=1)[:, None]
    rows = [
        (
            name,
            f"{np.median(own):,.0f}",
            f"{done.sum()}/{done.size}",
            f"{max(np.median(m), 0):.2f}%",
            f"{max(m.max(), 0):.2f}%",
        )
        for name, own, done, m in zip(CASES, calls, converged, missed, strict=True)
    ]
    common.table(["problem", "median calls", "converged", "range missed: median", "worst"], rows)
    true = (gap <= 0.01 * scale)[converged]
    print(f"{len(jobs)} runs, {converged.size} searches, {true.size} said converged;", end=" ")
    print(f"exact gap within the tolerance in {true.sum()} ({true.sum() / max(true.size, 1):.1%}).")
    covered = np.abs(reported - value) <= 1.96 * stderr + 1e-9 * scale
    noisy = np.abs(reported - value) > 1e-9 * scale
    print(f"Covered by ±1.96 standard errors: {covered.mean():.1%} of all;", end=" ")
    print(f"{covered[noisy].mean():.1%} of the {noisy.sum()} with any sampling error.")


def queues(seeds: int) -> None:
    _shortfall_table([("queue, KL", {}, seeds), ("queue, moments", {"max_calls": 100_000}, seeds)])


def algorithm_one(seeds: int, budget: int) -> None:
    _shortfall_table([("queue, KL", {"method": "fwsa", "max_replications": budget}, seeds)])


def _shortfall_table(studies: list[tuple[str, dict[str, object], int]]) -> None:
    rows = []
    for name, options, count in studies:
        runs = np.array(
            common.in_parallel(judged, [(name, seed, options) for seed in range(count)])
        )
        best = np.array(optima(name))
        for side, short, own, top in zip(
            SIGNS, 100 * shortfalls(runs, best).T, runs.swapaxes(0, 1), best, strict=True
        ):
            shares = (
                np.median(short) / top,
                np.median(short) / np.ptp(best),
                short.max() / np.ptp(best),
            )
            rows.append(
                (
                    name,
                    options,
                    count,
                    side,
                    f"{np.median(own[:, 4]):,.0f}",
                    *(f"{s:.3f}%" for s in shares),
                )
            )
    common.table(
        [
            "problem",
            "settings",
            "seeds",
            "side",
            "calls",
            "short, of the bound",
            "of the width",
            "worst",
        ],
        rows,
    )


def one_side(path: Path, side: str, seed: int, budget: int) -> str:
    own = getattr(rsim.bounds(path, side=side, seed=seed, max_replications=budget, workers=1), side)
    return f"{own.value:.4g} ± {own.stderr:.1g}" + " (converged)" * own.converged


def unknown_optimum(path: Path, budget: int, seeds: int) -> None:
    found = common.in_parallel(
        one_side, [(path, s, n, budget) for n in range(1, seeds + 1) for s in SIGNS]
    )
    common.table(["seed", *SIGNS], zip(range(1, seeds + 1), found[::2], found[1::2], strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["curves", "defaults", "queues", "fwsa", "file"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument(
        "--problem", type=Path, default=common.ROOT / "rsim/examples/multiclass/problem.toml"
    )
    parser.add_argument("--budget", type=int, help="max_calls; for fwsa and file, calls a side")
    parser.add_argument("--out", type=Path, default=common.IMAGES, help="the curves' folder")
    asked = parser.parse_args()
    common.quiet()
    print(common.hardware())
    {
        "curves": lambda: curves(asked.seeds, asked.out),
        "defaults": lambda: defaults(asked.seeds, asked.budget or 300_000),
        "queues": lambda: queues(asked.seeds),
        "fwsa": lambda: algorithm_one(asked.seeds, asked.budget or 3_000_000),
        "file": lambda: unknown_optimum(asked.problem, asked.budget or 1_000_000, asked.seeds),
    }[asked.study]()


if __name__ == "__main__":
    main()

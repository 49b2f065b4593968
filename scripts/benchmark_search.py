"""How near each method gets for its model calls, and whether its claims are true."""

import argparse
import itertools
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import rsim
from scripts import common
from tests.cases import CASES, SIGNS, case

BUDGETS = (1_000, 4_000, 16_000, 64_000, 256_000)


def judged(name: str, seed: int, options: dict[str, object]) -> np.ndarray:
    """For each side: exact value, exact gap, scale, converged, calls, reported value and error."""
    result = rsim.bounds(case(name).problem, seed=seed, workers=1, **options)
    return np.array(
        [
            [*case(name).judged(own, side), own.converged, own.replications, own.value, own.stderr]
            for side, own in result._bounds().items()
        ]
    )


def optima(name: str) -> list[float]:
    return list(case(name).bounds.values())


def shortfalls(runs: np.ndarray, best: np.ndarray) -> np.ndarray:
    return (runs[..., 0] - best) * list(SIGNS.values())


def curves(seeds: int) -> None:
    """The part of the true range that is missed, against model calls."""
    best = dict(zip(CASES, common.in_parallel(optima, [(name,) for name in CASES]), strict=True))
    jobs = [
        (name, seed, {"method": method, "max_replications": budget, "tolerance": 0.002})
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
    figure.supxlabel("model calls a side")
    figure.supylabel(f"part of the true range missed (median of {seeds} seeds, floor 0.00001)")
    figure.savefig(common.IMAGES / "shortfall.png", dpi=80)


def honesty(seeds: int) -> None:
    # No two problems share a seed, or their errors would be correlated.
    names = [name for name in CASES for _ in range(seeds)]
    jobs = [(name, seed, {"max_replications": 2_000_000}) for seed, name in enumerate(names)]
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
    common.table(
        ["problem", "median calls a side", "converged", "range missed: median", "worst"], rows
    )
    true = (gap <= 0.01 * scale)[converged]
    print(f"{len(jobs)} runs, {converged.size} searches, {true.size} said converged;", end=" ")
    print(f"exact gap within the tolerance in {true.sum()} ({true.mean():.1%}).")
    covered = np.abs(reported - value) <= 1.96 * stderr + 1e-9 * scale
    noisy = np.abs(reported - value) > 1e-9 * scale
    print(f"Covered by ±1.96 standard errors: {covered.mean():.1%} of all;", end=" ")
    print(f"{covered[noisy].mean():.1%} of the {noisy.sum()} with any sampling error.")


def queues(seeds: int) -> None:
    _shortfall_table(
        [("queue, KL", {"max_replications": 20_000}, seeds), ("queue, moments", {}, seeds)]
    )


def algorithm_one(seeds: int) -> None:
    sizes = ((3_000_000, seeds), (30_000_000, max(seeds // 3, 1)))
    _shortfall_table(
        [("queue, KL", {"method": "fwsa", "max_replications": n}, s) for n, s in sizes]
    )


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
    parser.add_argument("study", choices=["curves", "honesty", "queues", "fwsa", "file"])
    parser.add_argument("--seeds", type=int)
    parser.add_argument(
        "--problem", type=Path, default=common.ROOT / "rsim/examples/multiclass/problem.toml"
    )
    parser.add_argument("--budget", type=int, default=1_000_000, help="for the study of a file")
    asked = parser.parse_args()
    common.quiet()
    print(common.hardware())
    if asked.study == "file":
        unknown_optimum(asked.problem, asked.budget, asked.seeds or 5)
    else:
        study, seeds = {
            "curves": (curves, 3),
            "honesty": (honesty, 16),
            "queues": (queues, 20),
            "fwsa": (algorithm_one, 3),
        }[asked.study]
        study(asked.seeds or seeds)


if __name__ == "__main__":
    main()

"""Figures 1, 2, EC.1 and EC.2 of Ghosh and Lam, by `fwsa` and `adaptive`. Data is synthetic."""

import argparse
from pathlib import Path

import cvxpy
import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import rsim
from scripts import common
from tests import cases, exact

METHODS = ["fwsa", "adaptive"]
ARRIVAL_RATE, SERVICE_RATES = 0.5, np.array([2.25, 2.0, 1.75])
SCHEDULES = [
    [0.5, 2.75],
    [0.9, 2.75],
    [1.1, 2.75],
    [1.1, 4.25],
    [1.1, 3.1],
    [1.5, 3.1],
    [2.75, 3.1],
    [1.5, 2.75],
]


def three_classes(source: str, points: int, observations: int) -> rsim.Problem:
    """Section 7.1. Each support sample and each data set is a prefix of the larger ones."""
    inputs = {}
    for number, rate in enumerate(SERVICE_RATES):
        truth = [stats.expon(scale=1 / ARRIVAL_RATE), stats.expon(scale=1 / rate)]
        laws = (
            truth
            if source == "exponential"
            else [stats.lognorm(np.log(2) ** 0.5, scale=0.5**0.5)] * 2
        )
        support, limits = [], []
        for axis, law in enumerate(laws):
            support.append(law.rvs(points, np.random.default_rng([1, number, axis])))
            data = truth[axis].rvs(observations, np.random.default_rng([2, number, axis]))
            for power in (1, 2):
                low, high = stats.ttest_1samp(data**power, 0).confidence_interval(0.95)
                limits.append(rsim.Moment(f"x[{axis}]**{power}", min=low, max=high))
        inputs[f"class{number + 1}"] = rsim.Input(
            500, support=np.column_stack(support), moments=limits
        )
    return rsim.Problem(
        rsim.builtin("priority_queue"), inputs, params={"service_rates": list(SERVICE_RATES)}
    )


def steady_priority_wait() -> float:
    """Cobham's formula for the true inputs."""
    loads = np.cumsum([0, *ARRIVAL_RATE / SERVICE_RATES])
    return float(
        np.sum(np.sum(ARRIVAL_RATE / SERVICE_RATES**2) / ((1 - loads[:-1]) * (1 - loads[1:])))
    )


def figure_one(quick: bool) -> Figure:
    sizes, counts = ([10, 60], [50]) if quick else ([25, 50, 100, 250], [50, 500])
    vary = {
        "source": ["lognormal", "exponential"],
        "observations": counts,
        "points": sizes,
        "method": METHODS,
    }
    sweep = rsim.sweep(three_classes, vary, seed=1, max_replications=3000 if quick else 200_000)
    print(sweep)
    figure = Figure((11, 3.2 * len(counts)), layout="constrained")
    panels = figure.subplots(len(counts), 2, sharey="row", squeeze=False)
    for cell in sweep.cells:
        source, observations, points, method = cell.values.values()
        axes = panels[counts.index(observations), vary["source"].index(source)]
        place = sizes.index(points) + 0.2 * METHODS.index(method) - 0.1
        if cell.result:
            ends = [cell.result.lower.value, cell.result.upper.value]
            axes.plot(
                [place] * 2, ends, "_-", color=common.COLOURS[method], linewidth=3, markersize=9
            )
        elif method == "fwsa" or cell.status != "infeasible":
            axes.text(
                place + 0.1, 0.6, cell.status, ha="center", transform=axes.get_xaxis_transform()
            )
        axes.set(title=f"{source} support, {observations} observations", yscale="log")
    for axes in panels.flat:
        axes.axhline(
            steady_priority_wait(), color="black", linestyle=":", label="true steady state"
        )
        axes.set_xticks(range(len(sizes)), sizes)
        axes.set(xlabel="support points", xlim=(-0.5, len(sizes) - 0.5))
    for method in METHODS:
        panels[0, 0].plot([], [], color=common.COLOURS[method], linewidth=3, label=method)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    figure.supylabel("range found for the total mean wait")
    return figure


def steady_upper_bound(radius: float) -> float:
    """The program (SS') of EC.2.2, maximised."""
    weights, total = cvxpy.Variable(100, nonneg=True), cvxpy.Variable()
    limits = [
        cvxpy.sum(cvxpy.rel_entr(weights, total * exact.BASELINE)) <= radius * total,
        2 * total - 2 * weights @ exact.GRID == 1,
        cvxpy.sum(weights) == total,
    ]
    return float(
        cvxpy.Problem(cvxpy.Maximize(weights @ exact.GRID**2), limits).solve(solver="CLARABEL")
    )


def queue(schedule: list[float] | None = None, radius: float = 0.025) -> rsim.Problem:
    made = cases.queue(
        rsim.builtin("mean_wait"), baseline=cases.SERVICE, divergence=rsim.KL(radius)
    )
    solver = {"method": "fwsa", "a": schedule[0], "beta": schedule[1]} if schedule else {}
    return rsim.Problem(made.model, made.inputs, solver=solver)


def figure_two(quick: bool) -> Figure:
    schedules, budgets = (
        (SCHEDULES[-1:], [10**4]) if quick else (SCHEDULES, [10**4, 10**5, 10**6, 10**7])
    )
    options = {"seed": 1, "side": "upper"}
    cells = rsim.sweep(queue, {"schedule": schedules, "max_replications": budgets}, **options).cells
    rows = {
        f"a = {a}, β = {beta}": [c for c in cells if c.values["schedule"] == [a, beta]]
        for a, beta in schedules
    }
    rows["adaptive"] = rsim.sweep(
        queue, {"max_replications": [10**3, *budgets[:2]]}, tolerance=1e-4, **options
    ).cells
    steady, best = steady_upper_bound(0.025), cases.case("queue, KL").bounds["upper"]
    print(f"Steady state {steady:.6f}; exact for 500 customers {best:.6f}.")
    figure = Figure((13, 4.6), layout="constrained")
    by_steady, by_exact, by_gap = figure.subplots(1, 3)
    for name, own in rows.items():
        bounds = [cell.result.upper for cell in own]
        values = np.array(
            [cases.exact_queue()(b.inputs["service"].probabilities)[0] for b in bounds]
        )
        calls, trace = [bound.replications for bound in bounds], own[-1].result.trace
        style = {"color": "black", "linewidth": 2} if name == "adaptive" else {}
        by_steady.loglog(calls, steady - values, ".-", label=name, **style)
        by_exact.loglog(calls, best - values, ".-", **style)
        winner = next(start.number for start in bounds[-1].starts if start.outcome == "won")
        gaps = np.array(trace["gap"])[np.array(trace["start"]) == winner]
        by_gap.loglog(range(1, len(gaps) + 1), gaps, **style)
        print(f"{name}: {best - values[-1]:.2g} short at {calls[-1]:,}; last gap {gaps[-1]:.2g}")
    by_steady.axhline(steady - best, color="grey", linestyle=":", label="steady state less exact")
    by_steady.set(title="short of the steady-state optimum", xlabel="replications")
    by_exact.set(title="short of the exact optimum", xlabel="replications")
    by_gap.set(title="estimated Frank-Wolfe gap", xlabel="iteration")
    figure.legend(loc="outside lower center", ncols=5)
    return figure


def figure_starts(quick: bool) -> Figure:
    problem, budget = three_classes("exponential", 30, 50), 20_000 if quick else 2_000_000
    sweep = rsim.sweep(problem, {"method": METHODS}, seed=1, starts=10, max_replications=budget)
    figure = Figure((9, 3.5), layout="constrained")
    for axes, side in zip(figure.subplots(1, 2), cases.SIGNS, strict=True):
        for place, (method, cell) in enumerate(zip(METHODS, sweep.cells, strict=True)):
            values, errors = np.array(
                [(s.value, s.stderr) for s in getattr(cell.result, side).starts]
            ).T
            across = place + np.linspace(-0.25, 0.25, len(values))
            axes.errorbar(across, values, 1.96 * errors, fmt="o", color=common.COLOURS[method])
            print(f"{method}, {side}: starts ended from {values.min():.4g} to {values.max():.4g}")
        axes.set_xticks([0, 1], METHODS)
        axes.set(title=f"{side} bound: where ten starts ended", ylabel="total mean wait")
    return figure


def figure_shapes(quick: bool) -> Figure:
    budget = 10**4 if quick else 10**7
    sweep = rsim.sweep(queue(radius=0.05), {"method": METHODS}, seed=1, max_replications=budget)
    figure = Figure((10, 3.6), layout="constrained")
    for axes, side in zip(figure.subplots(1, 2, sharey=True), cases.SIGNS, strict=True):
        axes.bar(exact.GRID, exact.BASELINE, 0.01, color="#d5d5d5", label="baseline")
        for method, cell in zip(METHODS, sweep.cells, strict=True):
            masses = getattr(cell.result, side).inputs["service"].probabilities
            label = f"{method}: mean wait {cases.exact_queue()(masses)[0]:.4f}"
            axes.plot(exact.GRID, masses, color=common.COLOURS[method], label=label)
            print(f"{side}, {label}, {getattr(cell.result, side).replications:,} replications")
        axes.set(title=f"{side} bound", xlabel="service time", ylabel="probability")
        axes.legend(frameon=False)
    return figure


def main() -> None:
    figures = {"1": figure_one, "2": figure_two, "ec1": figure_starts, "ec2": figure_shapes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny budgets, to check that it runs")
    parser.add_argument("--only", choices=list(figures))
    parser.add_argument("--out", type=Path, default=common.IMAGES)
    asked = parser.parse_args()
    common.quiet()
    asked.out.mkdir(parents=True, exist_ok=True)
    for name in [asked.only] if asked.only else figures:
        figures[name](asked.quick).savefig(asked.out / f"paper-{name}.png", dpi=85)


if __name__ == "__main__":
    main()

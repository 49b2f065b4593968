"""One subproblem, beside CVXPY with a parameter and SciPy's linprog."""

import contextlib
import functools
import warnings
from collections.abc import Callable

import cvxpy
import numpy as np
from scipy import optimize, stats

import rsim
from rsim.sets.region import Region, build_region
from scripts import common

SIZES = (100, 1000, 10_000)
Solver = Callable[[np.ndarray], object]


def _region(count: int, **knowledge: object) -> Region:
    given = rsim.Input(1, support=rsim.Grid(0.01, 0.99, count), **knowledge)
    return build_region(rsim.Problem(lambda x: 0, {"x": given}), 0)


def _ball(kind: str, count: int) -> tuple[Region, Solver]:
    region = _region(count, baseline=stats.beta(2, 2), divergence=rsim.Divergence(kind, 0.025))
    p, cost, base = cvxpy.Variable(count, nonneg=True), cvxpy.Parameter(count), region.centre
    distance = {
        "kl": cvxpy.sum(cvxpy.rel_entr(p, base)),
        "chi2": cvxpy.sum_squares((p - base) / np.sqrt(base)),
        "neyman": base @ cvxpy.inv_pos(p / base) - 1,
        "burg": cvxpy.sum(cvxpy.rel_entr(base, p)),
        "hellinger": 2 - 2 * np.sqrt(base) @ cvxpy.sqrt(p),
        "tv": cvxpy.norm1(p - base),
    }[kind]
    program = cvxpy.Problem(cvxpy.Minimize(cost @ p), [cvxpy.sum(p) == 1, distance <= 0.025])

    def solve(values: np.ndarray) -> None:
        cost.value = values
        with contextlib.suppress(cvxpy.SolverError):  # a failure counts for the time it took
            program.solve(solver="CLARABEL")

    return region, solve


def _moments(count: int) -> tuple[Region, Solver]:
    limits = {1: (0.45, 0.55), 2: (0.28, 0.33), 3: (0.18, 0.23), 4: (0.12, 0.17)}
    region = _region(
        count, moments=[rsim.Moment(f"x**{k}", min=a, max=b) for k, (a, b) in limits.items()]
    )
    rows, (low, high) = (
        np.array([region.inputs[0].points ** k for k in limits]),
        np.array([*limits.values()]).T,
    )
    given = {
        "A_ub": np.vstack([rows, -rows]),
        "b_ub": np.append(high, -low),
        "A_eq": np.ones((1, count)),
    }
    return region, functools.partial(optimize.linprog, b_eq=[1], **given)


def compare(quick: bool) -> None:
    warnings.filterwarnings("ignore", module="cvxpy")
    warnings.filterwarnings("ignore", "Solution may be inaccurate")
    rows, rng, sizes = [], np.random.default_rng(0), SIZES[:1] if quick else SIZES
    for kind in ("kl", "chi2", "neyman", "burg", "hellinger", "tv", "four moments"):
        cells = []
        for count in sizes:
            region, rival = _moments(count) if kind == "four moments" else _ball(kind, count)
            costs = region.inputs[0].points ** 2 + 0.1 * rng.normal(
                size=(4 if count > 1000 else 16, count)
            )
            ours, theirs = (
                np.median([common.seconds(functools.partial(solve, cost)) for cost in costs][1:])
                for solve in (region.factors[0].members.minimise, rival)
            )
            cells.append(f"{theirs / ours:,.0f}× ({1000 * ours:.2g} ms)")
        rows.append((kind, "linprog" if kind == "four moments" else "CVXPY", *cells))
    common.table(["set", "beside", *(f"{count:,} points" for count in sizes)], rows)

"""A proved limit on a bound, where every outcome is enumerated.

Take any joint law of the draws in which each meets its input's linear limits given all the others.
Every admissible product law is one, so the best of them is a limit. It is a linear program, and the
limit is computed from its multipliers alone: any multipliers give a true one, whatever the
solver's error.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.exact import Exact, Table
from rsim.search.space import Space
from rsim.search.state import Search
from rsim.sets.other_balls import VariationBall
from rsim.sets.region import Uncertain
from rsim.sets.rows import Rows, stacked


def proved_bound(context: Context, features: Floats, search: Search) -> float | None:
    """None for a curved set with several draws, a curved objective, or too large a program."""
    objective = context.target(search)
    if not objective.is_linear:
        return None
    means = Exact(Table(context, features), objective.objective, context.space.centre).means
    gradient = objective.gradient(means)
    level = objective.value(means)
    cost, draws = _uncertain_table(context, search.sign * (features - means) @ gradient)
    span = float(np.ptp(cost))
    if span == 0:
        return level + search.sign * float(cost.min())
    scaled, sets = (cost - cost.min()) / span, [part.rows for part in draws]
    if any(factor.strictly_convex for factor in context.space.factors):
        if not context.space.linear:
            return None
        sets[0] += _tangents(context.space, context.space.region.minimise(scaled))
    least = _least(scaled, sets)
    if least is None:
        return None
    rounding = 4 * len(draws) * float(np.spacing(np.abs(features @ gradient).max()))
    return level + search.sign * (float(cost.min()) + span * max(least, 0.0) - rounding)


def _uncertain_table(context: Context, outputs: Floats) -> tuple[Floats, list[Uncertain]]:
    """An axis for each uncertain draw. Those of one input are exchangeable, which tightens it."""
    parts = {part.name: part for part in context.space.inputs}
    table, draws = outputs, []
    for source in context.simulator.sources:
        for earlier in range(source.draws):
            done = table.shape[:-1]
            if source.atoms:
                table = source.atoms.masses @ table.reshape(*done, len(source.atoms.masses), -1)
                continue
            table = table.reshape(*done, len(parts[source.name].points), -1)
            swaps = (table.swapaxes(len(done), len(done) - back) for back in range(earlier + 1))
            table = np.mean(list(swaps), axis=0)
            draws.append(parts[source.name])
    return table[..., 0], draws


def _tangents(space: Space, masses: Floats) -> list[Rows]:
    """For each curved set of the one input, a half-space that holds it and ends near `masses`."""
    [part] = space.inputs
    baseline, found = part.support.baseline, []
    assert baseline is not None
    balls = [
        constraint.ball(baseline[part.kept])
        for constraint in part.constraints
        if constraint.ball and not constraint.linear
    ]
    for ball in [space.region.shared] if space.region.shared else balls:
        assert not isinstance(ball, VariationBall)
        slopes, most = ball.tangent(masses)
        scale = math.sqrt(masses @ slopes**2) or 1.0
        if np.isfinite(slopes).all() and math.isfinite(most + scale):
            found.append(Rows(slopes[None] / scale, np.array([-np.inf]), np.array([most / scale])))
    return found


def _conic(parts: list[Rows], count: int) -> tuple[Any, Any, Floats, Floats]:
    """The rows for masses with any total, which is a helper: over masses and helpers, whether each
    is an equation (or else at least 0), and the least and the most that each helper can be."""
    rows = stacked(parts, count)
    floor, ceiling = rows.helper_limits
    masses = sparse.vstack([rows.masses, sparse.csr_array((len(floor), count))], format="csr")
    helpers = sparse.vstack([rows.helpers, sparse.eye_array(len(floor))], format="csr")
    # A helper that is a mass needs no rows to keep it from 0 to 1.
    low = np.append(rows.low, np.where(floor == 0, -np.inf, floor))
    high = np.append(rows.high, np.where((floor >= 0) & (ceiling >= 1), np.inf, ceiling))
    lows, highs = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high) & (low < high))
    totals = sparse.csr_array(np.append(-low[lows], high[highs])[:, None])
    return (
        sparse.vstack([masses[lows], -masses[highs]]),
        sparse.hstack([sparse.vstack([helpers[lows], -helpers[highs]]), totals]),
        np.append((low == high)[lows], np.zeros(len(highs))),
        np.column_stack([np.append(np.minimum(floor, 0), 0), np.append(np.maximum(ceiling, 0), 1)]),
    )


def _least(cost: Floats, sets: list[list[Rows]]) -> float | None:
    """A number that the expected `cost` is not below. Each axis has its draw's rows."""
    from scipy.optimize import linprog

    if not any(sets):
        return float(cost.min())
    blocks = [_conic(rows, count) for rows, count in zip(sets, cost.shape, strict=True)]
    copies = cost.size // np.array(cost.shape)
    entries, height = copies @ [(block[0].nnz + block[1].nnz, len(block[2])) for block in blocks]
    if entries > tuning.MOST_ENTRIES or height > tuning.MOST_ROWS[cost.ndim == 1]:
        return None
    on_masses, on_helpers, equal, reach = [], [], [], []
    for axis, (masses, helpers, flags, limits) in enumerate(blocks):
        outer, inner = math.prod(cost.shape[:axis]), math.prod(cost.shape[axis + 1 :])
        before, after = sparse.eye_array(outer), sparse.eye_array(inner)
        on_masses.append(sparse.kron(sparse.kron(before, masses), after))
        on_helpers.append(sparse.kron(sparse.kron(before, helpers), after))
        equal.append(np.tile(np.repeat(flags, inner), outer))
        reach.append(np.tile(np.repeat(limits, inner, axis=0), (outer, 1)))
    matrix = sparse.hstack([sparse.vstack(on_masses), sparse.block_diag(on_helpers)], format="csr")
    equations, ends = np.concatenate(equal) > 0, np.concatenate(reach)
    costs = np.append(cost.ravel(), np.zeros(len(ends)))
    total = sparse.csr_array((np.arange(len(costs)) < cost.size)[None].astype(np.float64))
    solution = linprog(
        costs,
        -matrix[~equations],
        np.zeros((~equations).sum()),
        sparse.vstack([matrix[equations], total]),
        np.append(np.zeros(equations.sum()), 1.0),
        [(0, None)] * cost.size + [(None if low else 0, None) for low in ends[:, 0]],
        method="highs-ds",
        options={
            "maxiter": tuning.MOST_PIVOTS,
            "dual_feasibility_tolerance": 1e-9,
            "presolve": False,
        },
    )
    if not solution.success:
        return None
    multipliers = np.empty(len(equations))
    multipliers[equations] = solution.eqlin.marginals[:-1]
    multipliers[~equations] = np.maximum(-solution.ineqlin.marginals, 0.0)
    reduced = costs - matrix.T @ multipliers
    # A search's answer may be outside each row by rounding, and must still not pass the limit.
    slack = tuning.ROUNDING * min(
        np.abs(multipliers).sum(),
        sum(len(block[2]) for block in blocks) * np.abs(multipliers).max(),
    )
    helped = (reduced[cost.size :, None] * ends).min(axis=1).sum()
    return float(reduced[: cost.size].min() + helped - slack)

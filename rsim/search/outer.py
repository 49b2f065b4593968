"""A proved limit on a bound, where every outcome is listed.

Take any joint law of the draws in which each meets its input's linear limits given all the others.
Every admissible product law is one, so the best of them is a limit. It is a linear program, and the
limit is computed from its prices alone: any prices give a true one, whatever the solver's error.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from rsim.arrays import Floats
from rsim.search import support_tuning as tuning
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.state import Search
from rsim.sets.power_ball import PowerBall
from rsim.sets.protocol import FEASIBLE
from rsim.sets.region import Uncertain
from rsim.sets.rows import Rows, stacked


def limit(context: Context, features: Floats, search: Search) -> float | None:
    """None if a set is curved and there are several draws, or if the program is too large."""
    objective = context.target(search)
    means = exact.means(context, features, context.region.centre)
    gradient = objective.gradient(means)
    level = objective.value(means)
    cost, draws = _uncertain_table(context, search.sign * (features - means) @ gradient)
    span = float(np.ptp(cost))
    if span == 0:
        return level + search.sign * float(cost.min())
    scaled, least = (cost - cost.min()) / span, None
    rows = {part.name: part.rows for part in context.region.inputs}
    if not any(factor.rounded for factor in context.region.factors):
        least = _least(scaled, [rows[part.name] for part in draws])
    if least is None and context.linear:
        best = context.region.minimise(scaled)
        least = float(scaled @ best) - tuning.CURVED_MARGIN
        if cuts := _tangents(draws[0], best):
            least = _least(scaled, [[*rows[draws[0].name], *cuts]]) or least
    if least is None:
        return None
    rounding = 4 * len(draws) * float(np.spacing(np.abs(features @ gradient).max()))
    return level + search.sign * (float(cost.min()) + span * max(least, 0.0) - rounding)


def _uncertain_table(context: Context, outputs: Floats) -> tuple[Floats, list[Uncertain]]:
    """An axis for each uncertain draw. Those of one input are exchangeable, which tightens it."""
    parts = {part.name: part for part in context.region.inputs}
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


def _tangents(part: Uncertain, masses: Floats) -> list[Rows]:
    """For each power ball, a half-space that holds it and touches it near `masses`."""
    found = []
    for own in part.limits:
        if own.ball and own.linear is None and part.support.baseline is not None:
            ball = own.ball(part.support.baseline[part.kept])
            if not isinstance(ball, PowerBall):
                return []
            from scipy.special import boxcox

            touched = np.maximum(masses, 1e-300)
            slopes = boxcox(touched / ball.baseline, ball.theta - 1)
            most = ball.radius - ball.distance(touched) + slopes @ touched
            scale = math.sqrt(touched @ slopes**2) or 1.0
            if not np.isfinite(slopes).all():
                return []
            found.append(Rows(slopes[None] / scale, np.array([-np.inf]), np.array([most / scale])))
    return found


def _conic(parts: list[Rows], count: int) -> tuple[Any, Any, Floats, Floats]:
    """The rows for masses with any total: over masses and helpers, whether each is an equation
    (or else at least 0), and the largest size of each helper."""
    rows = stacked(parts, count)
    floor, ceiling = rows.helper_limits
    masses = sparse.vstack([rows.masses[1:], sparse.csr_array((len(floor), count))]).toarray()
    helpers = sparse.vstack([rows.helpers[1:], sparse.eye_array(len(floor))], format="csr")
    low, high = np.append(rows.low[1:], floor), np.append(rows.high[1:], ceiling)
    lows, highs = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high) & (low < high))
    return (
        sparse.csr_array(
            np.vstack([masses[lows] - low[lows, None], high[highs, None] - masses[highs]])
        ),
        sparse.vstack([helpers[lows], -helpers[highs]]),
        np.append((low == high)[lows], np.zeros(len(highs))),
        np.maximum(np.abs(floor), np.abs(ceiling)),
    )


def _least(cost: Floats, sets: list[list[Rows]]) -> float | None:
    """A number that the expected `cost` is not below. Each axis has its draw's rows."""
    from scipy.optimize import linprog

    sizes = [sum(2 * (len(own.low) + len(own.helper_limits[0])) for own in rows) for rows in sets]
    if sum(sizes) * cost.size > 2 * tuning.MOST_ENTRIES:
        return None
    if not sum(sizes):
        return float(cost.min())
    on_masses, on_helpers, equal, reach = [], [], [], []
    for axis, (count, rows) in enumerate(zip(cost.shape, sets, strict=True)):
        masses, helpers, equations, largest = _conic(rows, count)
        outer, inner = math.prod(cost.shape[:axis]), math.prod(cost.shape[axis + 1 :])
        before, after = sparse.eye_array(outer), sparse.eye_array(inner)
        on_masses.append(sparse.kron(sparse.kron(before, masses), after))
        on_helpers.append(sparse.kron(sparse.kron(before, helpers), after))
        equal.append(np.tile(np.repeat(equations, inner), outer))
        reach.append(np.tile(np.repeat(largest, inner), outer))
    matrix = sparse.hstack([sparse.vstack(on_masses), sparse.block_diag(on_helpers)], format="csr")
    equations, largest = np.concatenate(equal) > 0, np.concatenate(reach)
    if len(equations) > tuning.MOST_ROWS:
        return None
    costs = np.append(cost.ravel(), np.zeros(len(largest)))
    total = sparse.csr_array((np.arange(len(costs)) < cost.size)[None].astype(np.float64))
    solution = linprog(
        costs,
        -matrix[~equations],
        np.zeros((~equations).sum()),
        sparse.vstack([matrix[equations], total]),
        np.append(np.zeros(equations.sum()), 1.0),
        [(0, None)] * cost.size + [(None, None)] * len(largest),
        method="highs-ds",
        options={"maxiter": tuning.MOST_PIVOTS, "dual_feasibility_tolerance": 1e-9},
    )
    if not solution.success:
        return None
    prices = np.empty(len(equations))
    prices[equations] = solution.eqlin.marginals[:-1]
    prices[~equations] = np.maximum(-solution.ineqlin.marginals, 0.0)
    reduced = costs - matrix.T @ prices
    # A search's answer may be outside each row by FEASIBLE, and must not pass the limit either.
    slack = FEASIBLE * min(np.abs(prices).sum(), sum(sizes) * np.abs(prices).max())
    return float(reduced[: cost.size].min() - np.abs(reduced[cost.size :]) @ largest - slack)

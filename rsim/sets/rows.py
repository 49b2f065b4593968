"""Linear constraints as sparse rows over the probabilities and any helper variables."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from rsim.arrays import Floats, Mask
from rsim.errors import ProblemError
from rsim.problem.distributions import Discrete

MAX_TRANSPORT_POINTS = 1000


@dataclasses.dataclass(frozen=True)
class Rows:
    """low ≤ masses·p + helpers·z ≤ high, for some z within its own limits."""

    masses: Any
    low: Floats
    high: Floats
    helpers: Any = None
    helper_limits: tuple[Floats, Floats] = (np.empty(0), np.empty(0))
    # How far p is from satisfying them, where that takes more than reading the rows.
    excess: Callable[[Floats], float] | None = None
    kept: Mask | None = None

    @property
    def is_moment(self) -> bool:
        """Whether they are a few dense rows on the masses alone, so that the dual is small."""
        return self.helpers is None and not sparse.issparse(self.masses)

    def on(self, keep: Mask) -> "Rows":
        """The same constraints with the other points held at no mass."""
        kept = np.ones(len(keep), dtype=bool) if self.kept is None else self.kept.copy()
        kept[kept] = keep
        return dataclasses.replace(self, masses=self.masses[:, keep], kept=kept)

    def violation(self, probabilities: Floats) -> float:
        if self.excess is None:
            values = self.masses @ probabilities
            return float(max((self.low - values).max(), (values - self.high).max(), 0.0))
        if self.kept is not None:
            full = np.zeros(len(self.kept))
            full[self.kept] = probabilities
            probabilities = full
        return max(self.excess(probabilities), 0.0)


def stacked(parts: Sequence[Rows], points: int) -> Rows:
    """All the constraints as one, led by the row that makes the masses add up to 1."""
    parts = [Rows(np.ones((1, points)), np.ones(1), np.ones(1)), *parts]
    blocks = [
        sparse.csc_array((len(part.low), 0)) if part.helpers is None else part.helpers
        for part in parts
    ]
    floors, ceilings = zip(*(part.helper_limits for part in parts), strict=True)
    return Rows(
        sparse.vstack([sparse.csc_array(part.masses) for part in parts], format="csc"),
        np.concatenate([part.low for part in parts]),
        np.concatenate([part.high for part in parts]),
        sparse.block_diag(blocks, format="csc"),
        (np.concatenate(floors), np.concatenate(ceilings)),
    )


def moment_rows(values: Floats, low: float, high: float) -> Rows:
    """low ≤ E[values] ≤ high, scaled so that a solver's tolerance means the same for all."""
    limits = [limit for limit in (low, high) if np.isfinite(limit)]
    centre = float(np.clip(np.mean(limits), values.min(), values.max()))
    distances = np.abs(values - centre)
    # The median keeps a few huge values from hiding a violation among the ordinary ones.
    # And on a range far wider than the mass can spread, the nearer end shows what is ordinary.
    nearer = 2 * float(min(centre - values.min(), values.max() - centre)) or np.inf
    scale = max(min(float(np.median(distances)), nearer), 1e-6 * distances.max()) or 1.0
    if np.median(distances) == 0:
        scale = float(distances.max()) or max(abs(centre), 1.0)
    low_end, high_end = (np.array([[low], [high]]) - centre) / scale
    return Rows(((values - centre) / scale)[None, :], low_end, high_end)


def band_rows(points: Floats, baseline: Discrete, radius: float) -> Rows:
    """The KS band. The helpers are the distribution function, which keeps the rows sparse."""
    order = np.argsort(points, kind="stable")
    ordered, count = points[order], len(points)
    gaps = np.diff(ordered)  # a grid's points are rounded, and a baseline's on it may not be
    slack = np.maximum(1e-13 * np.abs(ordered), 1e-9 * gaps[gaps > 0].min(initial=gaps.sum()))
    at = baseline._tails(ordered + slack)[0]
    before = baseline._tails(np.nextafter(ordered - slack, -np.inf))[0]
    # The function is flat from one point to the next, while the baseline's may jump in between.
    floor = np.concatenate([before, [1.0]]) - radius
    ceiling = np.concatenate([[0.0], at]) + radius
    tied = np.concatenate([[False], ordered[:-1] == ordered[1:], [False]])
    floor[tied], ceiling[tied] = -1.0, 2.0

    def excess(probabilities: Floats) -> float:
        function = np.concatenate([[0.0], np.cumsum(probabilities[order])])
        return float(np.maximum(floor - function, function - ceiling).max())

    ceiling[0] = 0.0
    steps = sparse.eye_array(count, count + 1) - sparse.eye_array(count, count + 1, k=1)
    zeros = np.zeros(count)
    limits = (np.maximum(floor, 0.0), ceiling)
    return Rows(_picking(order), zeros, zeros, steps, limits, excess)


def variation_rows(baseline: Floats, radius: float) -> Rows:
    """Total variation. The helpers are each point's loss of mass."""
    count = len(baseline)
    return Rows(
        sparse.eye_array(count + 1, count, format="csc"),
        np.append(baseline, 0.0),
        np.append(np.full(count, np.inf), radius / 2),
        sparse.vstack([sparse.eye_array(count), sparse.csc_array(np.ones((1, count)))]),
        (np.zeros(count), baseline),
        lambda probabilities: float(np.abs(probabilities - baseline).sum()) - radius,
    )


def line_transport_rows(points: Floats, baseline: Floats, radius: float) -> Rows:
    """Wasserstein on a line. The helpers are the flows right and left between neighbours."""
    order = np.argsort(points, kind="stable")
    count = len(points)
    scale = max(radius, 1e-4 * float(np.ptp(points))) or 1.0
    gaps = np.diff(points[order]) / scale
    flows = sparse.eye_array(count, count - 1) - sparse.eye_array(count, count - 1, k=-1)
    effort = sparse.csc_array(gaps[None, :])

    def excess(probabilities: Floats) -> float:
        moved = np.cumsum((probabilities - baseline)[order])[:-1]
        return float(gaps @ np.abs(moved)) - radius / scale

    return Rows(
        sparse.vstack([_picking(order), sparse.csc_array((1, count))], format="csc"),
        np.append(baseline[order], 0.0),
        np.append(baseline[order], radius / scale),
        sparse.block_array([[flows, -flows], [effort, effort]]),
        (np.zeros(2 * count - 2), np.ones(2 * count - 2)),
        excess,
    )


def transport_rows(points: Floats, baseline: Floats, radius: float) -> Rows:
    """Wasserstein between vectors, by Euclidean distance. The helpers are a transport plan."""
    from scipy.optimize import linprog
    from scipy.spatial.distance import cdist

    count, sources = len(points), np.flatnonzero(baseline)
    if count > MAX_TRANSPORT_POINTS:
        raise ProblemError(
            f"wasserstein on a vector input takes at most {MAX_TRANSPORT_POINTS:,} points, and "
            f"this support has {count:,}. Use fewer points, or a divergence."
        )
    distances = cdist(points[sources], points).ravel()
    scale = max(radius, 1e-4 * float(distances.max())) or 1.0
    arrivals = sparse.kron(np.ones((1, len(sources))), sparse.eye_array(count))
    departures = sparse.kron(sparse.eye_array(len(sources)), np.ones((1, count)))
    plan = sparse.vstack([arrivals, departures])

    def excess(probabilities: Floats) -> float:
        totals = np.concatenate([probabilities, baseline[sources]])
        cheapest = linprog(distances / scale, A_eq=plan.tocsr()[:-1], b_eq=totals[:-1])
        return float(cheapest.fun) - radius / scale if cheapest.success else np.inf

    fixed = np.concatenate([np.zeros(count), baseline[sources]])
    return Rows(
        -sparse.eye_array(len(fixed) + 1, count, format="csc"),
        np.append(fixed, 0.0),
        np.append(fixed, radius / scale),
        sparse.vstack([plan, sparse.csc_array(distances[None, :] / scale)]),
        (np.zeros(len(distances)), np.ones(len(distances))),
        excess,
    )


def _picking(order: Any) -> Any:
    count = len(order)
    return sparse.csc_array((np.ones(count), (np.arange(count), order)), shape=(count, count))

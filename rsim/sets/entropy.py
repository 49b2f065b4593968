"""The member of a polytope with the most entropy: a neutral place to start a search."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from rsim.arrays import Floats
from rsim.sets.intersection import best_prices, linear_constraints, one_sided, solved
from rsim.sets.rows import Rows


def most_entropy(parts: Sequence[Rows], inner: Floats) -> Floats:
    """Falls back on `inner`, a member of full support, where the solver cannot do better."""
    if not parts:
        return np.full(len(inner), 1 / len(inner))
    if all(part.helpers is None for part in parts):
        masses = _by_dual(parts)
    else:
        import cvxpy

        variable = cvxpy.Variable(len(inner), nonneg=True)
        entropy = cvxpy.Maximize(cvxpy.sum(cvxpy.entr(variable)))
        found = solved(cvxpy.Problem(entropy, linear_constraints(parts, variable)), variable, parts)
        masses = inner if found is None else found
    if not max(part.violation(masses) for part in parts) <= 1e-8:
        return inner
    return (1 - 1e-6) * masses + 1e-6 * inner


def _by_dual(parts: Sequence[Rows]) -> Floats:
    """The answer is an exponential family with one multiplier for each limit."""
    sides = one_sided(parts)

    def dual(multipliers: Floats) -> tuple[float, Floats]:
        exponents = -multipliers @ sides
        masses = np.exp(exponents - exponents.max())
        return exponents.max() + np.log(masses.sum()), -sides @ masses / masses.sum()

    best = best_prices(dual, len(sides))
    masses: Floats = softmax(-best @ sides)
    active = sides[best > 0]
    for _ in range(8 if len(active) else 0):  # Newton steps supply the digits that L-BFGS cannot
        centred = active - (active @ masses)[:, None]
        step = np.linalg.lstsq((centred * masses) @ centred.T, active @ masses, rcond=1e-12)[0]
        masses = masses * np.exp(np.clip(-step @ centred, -1, 1))
        masses /= masses.sum()
    return masses

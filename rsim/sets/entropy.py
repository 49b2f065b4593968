"""The member of a polytope with the most entropy: a neutral place to start a search."""

from collections.abc import Sequence

import numpy as np
from scipy.special import softmax

from rsim.arrays import Floats
from rsim.matrices import least_squares
from rsim.sets.intersection import best_multipliers, linear_constraints, one_sided, solved
from rsim.sets.rows import Rows


def most_entropy(parts: Sequence[Rows], reference: Floats) -> Floats | None:
    """Relative to the weights of `reference`. None if the solver finds no member."""
    if not parts:
        return reference / float(reference.sum())
    masses: Floats | None
    if all(part.is_moment for part in parts):
        masses = _by_dual(parts, np.log(reference))
    else:
        import cvxpy

        variable = cvxpy.Variable(len(reference), nonneg=True)
        entropy = cvxpy.Maximize(cvxpy.sum(cvxpy.entr(variable)) + np.log(reference) @ variable)
        program = cvxpy.Problem(entropy, linear_constraints(parts, variable))
        masses = solved(program, variable, parts)
    met = masses is not None and all(part.violation(masses) <= 1e-8 for part in parts)
    return masses if met else None


def _by_dual(parts: Sequence[Rows], logs: Floats) -> Floats:
    """The answer is an exponential family with one multiplier for each limit."""
    sides = one_sided(parts)

    def dual(multipliers: Floats) -> tuple[float, Floats]:
        exponents = logs - multipliers @ sides
        masses = np.exp(exponents - exponents.max())
        return exponents.max() + np.log(masses.sum()), -sides @ masses / masses.sum()

    best = best_multipliers(dual, len(sides))
    masses: Floats = softmax(logs - best @ sides)
    active = sides[best > 0]
    for _ in range(8 if len(active) else 0):  # Newton steps supply the digits that L-BFGS cannot
        centred = active - (active @ masses)[:, None]
        step = least_squares((centred * masses) @ centred.T, active @ masses, 1e-12)
        masses = masses * np.exp(np.clip(-step @ centred, -1, 1))
        masses /= masses.sum()
    return masses

"""A Bayesian regression of outputs on changes in the draws: the influence, and its error.

The coefficients come in blocks, each with an unknown size of its own. A block that explains nothing
is shrunk away in the mean, while the posterior's draws keep as much of it as noise could hide.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rsim.arrays import Floats, Mask
from rsim.matrices import svd
from rsim.search import tuning

# A block's size beside the noise in one of its coordinates: from lost in it, to all but exact.
_RATIOS = np.geomspace(3e-3, 3e4, 40)
# The median size in each chain's prior. The first give the estimate, and the rest doubt more.
_PRIORS = np.repeat([1.0, tuning.SCEPTICISM], tuning.CHAINS)


@dataclass(frozen=True, eq=False)
class Block:
    """Functions on some `cells`: `basis` times normal numbers, less any part along `apart`.

    Their common standard deviation has a half-Cauchy prior near 1. The columns of `apart`
    are orthonormal under `weights`. With `rows`, the block acts on those alone.
    """

    cells: slice
    basis: Any  # a dense or a sparse matrix
    apart: Floats
    weights: Floats
    rows: Mask | None = None

    def design(self, shifts: Floats) -> Floats:
        acting = shifts[:, self.cells] * (1 if self.rows is None else self.rows[:, None])
        return np.asarray(
            (acting - acting @ self.apart @ (self.apart.T * self.weights)) @ self.basis
        )

    def functions(self, coefficients: Floats) -> Floats:
        raw = self.basis @ coefficients
        return np.asarray(raw - self.apart @ (self.apart.T * self.weights @ raw))


class _Sampler:
    """One block in Gibbs's sampler, which runs several chains side by side as columns."""

    def __init__(self, design: Floats) -> None:
        left, singular, right = svd(design)
        seen = singular > 1e-9 * singular[0]
        self._left, self._singular, self._right = left[:, seen], singular[seen, None], right[seen].T
        self._typical = np.sqrt(np.mean(self._singular**2))
        self._spreads = 1 + (_RATIOS[:, None] * singular[seen] / self._typical) ** 2
        self._costs = np.log(self._spreads).sum(axis=1, keepdims=True)
        self._fitted, self._sizes = np.zeros((seen.sum(), len(_PRIORS))), np.ones(len(_PRIORS))
        self._means: list[Floats] = []

    def update(self, residuals: Floats, unseen: float, rng: np.random.Generator) -> None:
        """Draw its size, the noise and its fit together, and put that fit into the `residuals`."""
        rows, left_over = len(residuals), self._left.T @ residuals
        outside = np.maximum((residuals**2).sum(axis=0) - (left_over**2).sum(axis=0), 0.0)
        along = left_over + self._fitted
        squares = outside + rows * unseen + (1 / self._spreads) @ along**2
        sizes = _RATIOS[:, None] * np.sqrt(squares / rows) / self._typical / _PRIORS
        odds = np.log(sizes / (1 + sizes**2)) - (self._costs + rows * np.log(squares)) / 2
        chosen = (odds + rng.gumbel(size=odds.shape)).argmax(axis=0)
        noise = np.sqrt(squares[chosen, np.arange(len(chosen))] / rng.chisquare(rows, len(chosen)))
        kept = 1 - 1 / self._spreads[chosen].T
        fitted = kept * along + noise * np.sqrt(kept) * rng.normal(size=kept.shape)
        residuals += self._left @ (self._fitted - fitted)
        self._fitted, self._sizes = fitted, _RATIOS[chosen] * noise / self._typical
        self._means.append((kept * along)[:, : tuning.CHAINS[0]].mean(axis=1))

    def coefficients(self, rng: np.random.Generator) -> Floats:
        """The mean over the later sweeps, then each chain's. The prior gives what no row saw."""
        fits = np.column_stack(
            [np.mean(self._means[len(self._means) // 2 :], axis=0), self._fitted]
        )
        unseen = rng.normal(size=(len(self._right), fits.shape[1])) * np.append(0.0, self._sizes)
        return np.asarray(unseen + self._right @ (fits / self._singular - self._right.T @ unseen))


def posterior(
    blocks: list[Block], shifts: Floats, outputs: Floats, unseen: float, rng: np.random.Generator
) -> Floats:
    """The mean of the sum of the blocks in the first row, and a draw of it in each of the others.

    `unseen` is added to the noise's variance, for events too rare to have shown.
    """
    designs = ((block, block.design(shifts)) for block in blocks)
    samplers = {block: _Sampler(design) for block, design in designs if design.any()}
    residuals, rounding = np.tile(outputs[:, None], len(_PRIORS)), 1e-14
    for _ in range(tuning.SWEEPS):
        for sampler in samplers.values():
            sampler.update(residuals, unseen + rounding, rng)
    found = np.zeros((shifts.shape[1], 1 + len(_PRIORS)))
    for block, sampler in samplers.items():
        found[block.cells] += block.functions(sampler.coefficients(rng))
    return found.T

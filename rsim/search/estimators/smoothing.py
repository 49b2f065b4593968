"""Smoothing the score estimate over the support, by no more than its noise allows."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.layout import Layout


def smoothed(groups: Floats, masses: Floats, noise: float, layout: Layout, terms: int) -> Floats:
    """The groups' estimates, whose mean has variance noise / mass at each point.

    They are projected on `terms` smooth functions, and on a step wherever one stands out from the
    noise, so a real jump stays sharp. What is left over is kept as far as it exceeds the noise,
    so the smoothing fades as the batch grows. The groups keep as much scatter as stands for a
    remainder too faint to detect, so that the gap's limit allows for one.
    """
    count = len(masses)
    terms = max(terms, 2) * layout.dimension
    if noise == 0 or 2 * terms > count:
        return groups
    basis = np.column_stack([np.ones(count), layout.smooth(terms)])
    roots = np.sqrt(np.maximum(masses, 1e-12 / count))
    whitened = groups * roots
    mean = whitened.mean(axis=0)
    left, sizes, _ = np.linalg.svd(basis * roots[:, None], full_matrices=False)
    frame = left[:, sizes > 1e-9 * sizes[0]]
    orders = [np.argsort(column, kind="stable") for column in layout.values.T]
    for _ in range(tuning.MOST_SCORE_STEPS):
        residual = mean - frame @ (frame.T @ mean)
        strength, step = max((_best_step(residual, frame, roots, o) for o in orders), key=_strength)
        if strength < noise * (2 * math.log(count) + tuning.SCORE_STEP):
            break
        step -= frame @ (frame.T @ step)
        frame = np.column_stack([frame, step / np.linalg.norm(step)])
    fitted = whitened @ frame @ frame.T
    free = count - frame.shape[1]
    excess = float(((mean - fitted.mean(axis=0)) ** 2).sum()) / noise
    hidden = tuning.SURE * math.sqrt(2 * free)  # what the noise in `excess` could conceal
    kept = max(1 - (free + hidden) / max(excess, 1e-300), 0.0)
    rest = whitened - fitted
    scatter = max(kept, math.sqrt(hidden / max(free, 1)) / tuning.SURE) * (rest - rest.mean(axis=0))
    return np.asarray((fitted + kept * rest.mean(axis=0) + scatter) / roots)


def _strength(candidate: tuple[float, Floats]) -> float:
    return candidate[0]


def _best_step(
    residual: Floats, frame: Floats, roots: Floats, order: np.ndarray
) -> tuple[float, Floats]:
    """The step that explains most of the residual, and how much it explains."""
    weights = roots[order]
    overlap = np.cumsum(frame[order] * weights[:, None], axis=0)
    mass = np.cumsum(weights**2)
    novelty = mass - (overlap**2).sum(axis=1)
    explained = np.cumsum(residual[order] * weights) ** 2 / np.maximum(novelty, 1e-9 * mass)
    best = int(explained.argmax())
    step = np.zeros(len(roots))
    step[order[: best + 1]] = weights[: best + 1]
    return float(explained[best]), step

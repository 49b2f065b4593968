"""Smoothing the score estimate over the support, by no more than its noise allows."""

import itertools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search.knots import Knots

_MOST_STEPS = 40


def smoothed(groups: Floats, masses: Floats, noise: float, layout: Knots, terms: int) -> Floats:
    """The groups' estimates, whose mean has variance noise / mass at each point.

    They are projected on `terms` smooth functions, and on a step wherever one stands out from the
    noise, so a real jump stays sharp. What is left over is kept as far as it exceeds the noise,
    so the smoothing fades as the batch grows.
    """
    count = len(masses)
    basis = _polynomials(layout, terms) if count > 2 * terms and noise > 0 else None
    if basis is None or 2 * basis.shape[1] > count:
        return groups
    roots = np.sqrt(np.maximum(masses, 1e-12 / count))
    whitened = groups * roots
    mean = whitened.mean(axis=0)
    left, sizes, _ = np.linalg.svd(basis * roots[:, None], full_matrices=False)
    frame = left[:, sizes > 1e-9 * sizes[0]]
    orders = [np.argsort(column, kind="stable") for column in layout.values.T]
    for _ in range(_MOST_STEPS):
        residual = mean - frame @ (frame.T @ mean)
        strength, step = max((_best_step(residual, frame, roots, o) for o in orders), key=_strength)
        if strength < noise * (2 * math.log(count) + 5):
            break
        step -= frame @ (frame.T @ step)
        frame = np.column_stack([frame, step / np.linalg.norm(step)])
    fitted = whitened @ frame @ frame.T
    free = count - frame.shape[1]
    excess = float(((mean - fitted.mean(axis=0)) ** 2).sum()) / noise
    kept = max(1 - (free + 2 * math.sqrt(2 * free)) / max(excess, 1e-300), 0.0)
    return np.asarray((fitted + kept * (whitened - fitted)) / roots)


def _strength(candidate: tuple[float, Floats]) -> float:
    return candidate[0]


def _polynomials(layout: Knots, terms: int) -> Floats:
    columns = [np.ones(len(layout.values)), *layout.values.T]
    pairs = itertools.combinations_with_replacement(layout.values.T, 2)
    columns += [first * second for first, second in pairs]
    for place in layout.places.T:
        columns += [np.cos(np.pi * order * place) for order in range(3, terms)]
    return np.column_stack(columns)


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

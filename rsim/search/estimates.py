"""From sums to estimates: the expected output, and the influence by score or by swap."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.simulation.batches import Paths

GROUPS = 8  # a batch is run as this many independent groups, whose spread shows its noise


@dataclasses.dataclass(frozen=True)
class Mean:
    value: float
    stderr: float
    count: int
    variance: float  # of one output, with no control


@dataclasses.dataclass(frozen=True)
class Estimate:
    """One input's influence in each group, and what it cost."""

    groups: Floats
    calls: float
    # What events too rare to have shown could add to the gap, as a share of the outputs' range.
    blind_spot: float = 0.0
    knots: Integers | None = None
    profiles: Floats | None = None
    biased: bool = False  # several draws were swapped at once
    inert: bool = False  # no swap moved the output


def group_sizes(count: int) -> list[int]:
    groups = min(GROUPS, count)
    return [count // groups + (index < count % groups) for index in range(groups)]


def products(sums: Floats, controls: int) -> Floats:
    return sums[2 : 2 + (2 + controls) ** 2].reshape(2 + controls, -1)


def mean_output(sums: Floats, controls: int, shift: float) -> Mean:
    """The regression estimate, whose controls are known to have mean zero."""
    table = products(sums, controls)
    count = int(table[1, 1])
    means = table[1] / count
    if sums[0] == sums[1]:
        return Mean(float(sums[0]) + shift, 0.0 if count > 1 else math.inf, count, 0.0)
    spread = table / count - np.outer(means, means)
    variance = max(float(spread[0, 0]), 0.0)
    # A control whose mean is far from 0 for its spread has a rare large value not yet seen.
    sound = [
        index
        for index in range(2, 2 + controls)
        if spread[index, index] > max(count * means[index] ** 2 / 25, 1e-250)
    ]
    value, left, free = float(means[0]), variance, count - 1
    if sound and count >= 30 + 10 * len(sound):
        sizes = np.sqrt(spread.diagonal()[sound])
        inverse = np.linalg.pinv(spread[np.ix_(sound, sound)] / np.outer(sizes, sizes), 1e-9)
        link, offset = spread[0, sound] / sizes, means[sound] / sizes
        value -= float(link @ inverse @ offset)
        left = max(variance - float(link @ inverse @ link), 1e-15 * variance)
        left *= 1 + float(offset @ inverse @ offset)
        free -= len(sound)
    return Mean(value + shift, math.sqrt(left / free), count, variance * count / (count - 1))


def score_sums(batch: Paths, sums: Floats, cells: slice) -> tuple[Floats, Floats]:
    """Each point's sum of shifted outputs, and its count."""
    pairs = sums[-2 * len(batch.probabilities) :].reshape(-1, 2)[cells]
    return pairs[:, 0], pairs[:, 1]


def score_groups(
    batches: Sequence[Paths], sums: Sequence[Floats], cells: slice, centre: float | None
) -> Floats:
    """Equation (14) for each group, with `centre`, the batch's mean output, taken off if given."""
    total = sum(batch.count for batch in batches)
    rows = []
    for batch, part in zip(batches, sums, strict=True):
        outputs, counts = score_sums(batch, part, cells)
        outputs = outputs + (batch.shift - (centre or 0.0)) * counts
        masses = np.maximum(batch.probabilities[cells], 1e-300)
        rows.append((outputs / masses - outputs.sum()) * len(batches) / total)
    # The mean is this batch's own, which shrinks the estimate as it does a sample covariance.
    groups: Floats = np.array(rows) * (1.0 if centre is None else total / max(total - 1, 1))
    return groups


def typical_errors(groups: Floats) -> Floats:
    """One row for each group, distributed about as the error of the groups' mean is."""
    return np.asarray((groups - groups.mean(axis=0)) / math.sqrt(max(len(groups) - 1, 1)))


def spread_along(errors: Floats, direction: Floats) -> float:
    """The standard error of the influence's product with `direction`."""
    return float(np.sqrt(np.mean((errors @ direction) ** 2))) if errors.size else 0.0

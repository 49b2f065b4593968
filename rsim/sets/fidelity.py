"""Whether a baseline is still itself on the support: its mass, its mean and its spread."""

import numpy as np

from rsim.arrays import Floats
from rsim.problem.distributions import Discrete, Distribution

LOST_MASS = 0.01
# In standard deviations: a third of what a KL radius of 0.01, a small one, lets a mean move.
_MOVED_MEAN = 0.05
_MOVED_SPREAD = 0.1
# One random point stands for the last thousandth of the default support, and sways its spread.
_MOVED_DEFAULT_SPREAD = 0.25
_PROBES = 5000  # draws that measure a vector's missed mass, to 0.7% or better
_REFERENCE_DRAWS = 100_000  # draws that measure moments with no formula, to 0.003 deviations


def moved_moments(law: Distribution, kept: Discrete, *, default: bool) -> list[str]:
    """A warning if `kept` has not the mean or spread of `law`, which it stands for."""
    mean, variance = law._moments()
    if np.isnan(variance).any():
        mean, variance = Discrete(law.sample(_REFERENCE_DRAWS, 0))._moments()
    moments = (mean, np.sqrt(variance), kept._moments()[0], np.sqrt(kept._moments()[1]))
    allowed = _MOVED_DEFAULT_SPREAD if default else _MOVED_SPREAD
    for index, (centre, spread, now, width) in enumerate(np.column_stack(moments).tolist()):
        where = f" in x[{index}]" * bool(law.shape)
        if spread == np.inf:
            return [
                f"baseline has no finite variance{where}, and no support can hold such a tail: "
                f"this one has a standard deviation of {width:.4g}. The range may be far too "
                "narrow if the output grows with this input. Truncate the baseline, or check "
                "that a longer support gives the same range."
            ]
        rounding = 1e-12 * abs(centre)
        if (
            abs(now - centre) > _MOVED_MEAN * spread + rounding
            or abs(width - spread) > allowed * spread + rounding
        ):
            # Enough digits to show a move that is small beside the mean itself.
            digits = 4 + int(np.log10(max(abs(centre) / (spread or width or 1.0), 1.0)))
            return [
                f"baseline has mean {centre:.{digits}g} and standard deviation {spread:.4g}"
                f"{where}, but {now:.{digits}g} and {width:.4g} on the support, so the set is "
                "centred on another distribution. Give a support that is wider or has more points."
            ]
    return []


def missed_mass(
    law: Distribution, weight: float, source: Distribution, points: Floats
) -> list[str]:
    """A warning if likelihood ratios on `points`, drawn from `source`, leave out part of `law`.

    `weight` is the share of the baseline that `law` is.
    """
    if law._atoms() is not None:
        missed = excess = 1 - float(law._density(points).sum())
    else:
        missed = _unreached(law, source, points)
        # Any sample leaves a little beyond its ends, which those near the ends make up for.
        excess = missed - _unreached(source, source, points)
    if weight * excess <= LOST_MASS:
        return []
    return [
        f"baseline has {weight * missed:.1%} of its mass where the sampled support does not reach. "
        "That mass is missing, and the rest was scaled up. Sample more points, or from a "
        "distribution that covers the baseline."
    ]


def _unreached(law: Distribution, source: Distribution, points: Floats) -> float:
    """The mass of `law` beyond the sorted `points`, or between them where `source` has none."""
    if law.shape or source.shape:
        probes, table = law.sample(_PROBES, 0).reshape(_PROBES, -1), points.reshape(len(points), -1)
        beyond = ((probes < table.min(axis=0)) | (probes > table.max(axis=0))).any(axis=1)
        return float(np.mean(beyond | (source._density(probes) == 0)))
    empty = source._density((points[1:] + points[:-1]) / 2) == 0
    holes = np.flatnonzero(empty & (source._discrete() == (False,)))
    below, above = law._tails(points[[0, -1, *holes, *(holes + 1)]])
    starts, ends = below[2:].reshape(2, -1)
    return float(below[0] + above[1] + (ends - starts).sum())


def sampling_error(draws: Floats, *, measured: bool) -> str:
    """What it costs to let `draws` stand for a baseline."""
    errors = np.atleast_1d(draws.std(axis=0)) / np.sqrt(len(draws))
    band = np.sqrt(np.log(2 / 0.05) / (2 * len(draws)))  # Dvoretzky, Kiefer and Wolfowitz
    return (
        f"baseline can only be sampled, so {len(draws):,} draws stand for it. Their mean "
        f"has a standard error of {', '.join(f'{error:.2g}' for error in errors)}, and their "
        f"distribution function is within {band:.2g} with probability 95%; rarer events may be "
        f"missed. The bounds' support error {'allows for this' if measured else 'leaves this out'}."
        " A scipy.stats distribution avoids it."
    )

"""Tilts for the smooth part of an influence, swaps or the score for the rest: how much of each."""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators.estimate import Estimate, split, typical_errors

_SHARES = np.linspace(tuning.SMALL_SHARE, 1 - tuning.SMALL_SHARE, 9)


@dataclasses.dataclass(frozen=True)
class Blend:
    estimate: Estimate
    tilts: float  # the share of calls for tilts that would leave the least noise
    noise: float  # that noise, times the calls


def _noise(errors: Floats, signal: Floats) -> float:
    """The variance of some coordinates, all but leaving out what only stretches them."""
    along = errors @ signal / (np.linalg.norm(signal) or 1.0)
    return float((errors**2).sum() - (1 - tuning.SCALE_NOISE) * along @ along) / len(errors)


def blended(
    whole: Estimate,
    tilted: Estimate | None,
    frame: Floats,
    masses: Floats,
    weights: Floats,
    output_range: float,
) -> Blend:
    """Replace the smooth part of `whole` by the tilts', as far as those are quieter.

    The tilts were along `frame`, from `masses`. Noise counts at each point as `weights` say.
    """
    own, rest = split(whole.groups, frame, masses)
    roots, blind = np.sqrt(weights), (whole.unseen * output_range / tuning.FEW_EFFECTS) ** 2
    full = (whole.groups - (whole.groups @ weights)[:, None]) * roots
    total = _noise(typical_errors(full), full.mean(axis=0)) + blind
    if tilted is None or len(tilted.groups) != len(own) or not tilted.effects:
        return Blend(whole, 0.5, total * whole.calls)
    theirs = split(tilted.groups, frame, masses)[0]
    signal = (own + theirs).mean(axis=0)
    smooth, quiet = (_noise(typical_errors(part), signal) for part in (own, theirs))
    smooth += blind / 2
    # A disagreement beyond their noise is the secant's bias.
    apart = _noise((own - theirs).mean(axis=0)[None], signal)
    quiet += max(apart - tuning.SURE**2 * (smooth + quiet), 0.0)
    weight = smooth / (smooth + quiet) if smooth else 0.0
    groups = (own + weight * (theirs - own)) @ frame.T + rest
    rough = max(total - smooth, 0.0) * whole.calls
    precisions = _SHARES / max(quiet * tilted.calls, 1e-300)
    precisions += (1 - _SHARES) / max(smooth * whole.calls, 1e-300)
    noises = 1 / precisions + rough / (1 - _SHARES)
    estimate = dataclasses.replace(whole, groups=groups)
    return Blend(estimate, float(_SHARES[noises.argmin()]), float(noises.min()))

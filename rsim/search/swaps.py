"""The swap estimator: what to ask for, and the influence that the sums come to.

On a long path one swapped draw says little. Swapping several at once, far apart, says several
times as much for the same call, but is biased as far as they interact. A few paired paths, which
make the same swaps both at once and singly, measure that bias and remove it.
"""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.context import Context, Work
from rsim.search.estimates import GROUPS, Estimate
from rsim.search.state import SideState
from rsim.simulation.batches import Address, Swaps

NO_KNOTS = np.empty(0, dtype=np.int64)
_FEW_EVENTS = 10
_PAIRED_SHARE = 0.15
_MOST_AT_ONCE = 12


def at_once(draws: int) -> int:
    """How many draws to swap together: a small part of the path."""
    return min(draws // 40, _MOST_AT_ONCE) if draws >= 160 else 1


def _batches(
    context: Context, address: Address, index: int, at: Floats, knots: Integers, sizes: list[int]
) -> list[Swaps]:
    source = context.sources[index]
    counted = context.simulator.sources[source].stream
    return [
        Swaps((*address, "swap", source, group), size, at, source, knots, counted)
        for group, size in enumerate(sizes)
    ]


def _profiles(batches: list[Swaps], sums: list[Floats]) -> Floats:
    return np.array([part[3:] / batch.count for batch, part in zip(batches, sums, strict=True)])


@dataclasses.dataclass(frozen=True)
class Ask:
    """Swaps for one input: about `calls` of them, `width` draws at once."""

    calls: float
    extra_knots: Integers
    width: int
    may_be_biased: bool  # if the batch is too small for paired paths
    close: bool  # the gap is to be bounded, which takes more of them
    optional: bool  # nothing is asked if even the smallest batch costs more


def plan(context: Context, address: Address, index: int, at: Floats, ask: Ask) -> list[Swaps]:
    knots = context.knots[index].for_batch(ask.calls, ask.extra_knots)
    paths = int(ask.calls / (GROUPS * len(knots)))
    if ask.optional and not paths:
        return []
    paired = int((0.5 if ask.close else _PAIRED_SHARE) * paths / (ask.width + 1)) * (ask.width > 1)
    width = ask.width if paired or ask.may_be_biased else 1
    sizes = [max(paths - paired * (width + 1), 1)] * GROUPS
    batches = _batches(context, address, index, at, knots, sizes)
    extra = _batches(context, (*address, "paired"), index, at, knots, [paired] * GROUPS * (paired > 0))
    return [dataclasses.replace(batch, width=width) for batch in batches] + [
        dataclasses.replace(batch, width=width, paired=True) for batch in extra
    ]


def estimate(
    context: Context, state: SideState, index: int, batches: list[Swaps], sums: list[Floats]
) -> Estimate:
    part, knots = context.region.inputs[index], batches[0].knots

    def influence(profiles: Floats) -> Floats:
        groups = context.knots[index].everywhere(knots, profiles)
        return np.asarray(groups - (groups @ batches[0].probabilities[part.cells])[:, None])

    paths, moved = sum(batch.count for batch in batches), sum(own[2] for own in sums)
    calls, paired = sum(batch.calls for batch in batches), batches[GROUPS:]
    blind = 0.0
    if batches[0].width > 1 and not paired:
        blind = math.inf
    elif moved < min(_FEW_EVENTS, paths) and len(part.points) > 1:
        blind = 3 * part.draws * (state.highest - state.lowest) / paths
    found = _profiles(batches[:GROUPS], sums[:GROUPS])
    if not paired:
        return Estimate(influence(found), calls, blind, knots, found)
    together, apart = np.hsplit(_profiles(paired, sums[GROUPS:]), 2)
    bias = together - apart
    unbiased = Estimate(influence(found - bias), calls)
    singly = Estimate(influence(apart), sum(batch.calls for batch in paired))
    # The bias is measured on few paths, so a step removes only as much as stands out from the
    # noise. That is all of it in the end, and the gap is bounded with all of it removed.
    bias -= (bias @ _knot_masses(batches[0], part.cells))[:, None]
    doubt = 4 * bias.var(axis=0, ddof=1) / GROUPS / np.maximum(bias.mean(axis=0) ** 2, 1e-300)
    found = found - np.maximum(1 - doubt, 0.0) * bias
    return Estimate(influence(found), calls, blind, knots, found, unbiased, singly)


def _knot_masses(batch: Swaps, cells: slice) -> Floats:
    masses = batch.probabilities[cells][batch.knots] + 1e-12
    return masses / float(masses.sum())


def survey(context: Context, state: SideState) -> Work[None]:
    """A few paths for each input, to find narrow features and to see whether swaps add up."""
    asked: list[list[Swaps]] = []
    address, centre = (context.seed, state.side, "survey"), context.region.centre
    for index, layout in enumerate(context.knots):
        paths = GROUPS if len(layout.values) <= 256 else 4
        share, usual = context.budget // (16 * len(context.knots)), layout.for_batch(0, NO_KNOTS)
        knots = layout.for_survey(2 * share // paths)
        sizes = [1] * paths * (len(knots) > 2 * len(usual))
        asked.append(_batches(context, address, index, centre, knots, sizes))
        # A ball converges before the noise of single swaps matters.
        width = 1 if context.factor_of[index].rounded else at_once(context.region.inputs[index].draws)
        sizes = [6] * (width > 1 and 6 * (width + 1) * len(usual) <= share)
        trial = _batches(context, (*address, "paired"), index, centre, usual, sizes)
        asked.append([dataclasses.replace(batch, width=width, paired=True) for batch in trial])
    answers = iter((yield [batch for batches in asked for batch in batches]))
    state.knots, state.additive = [], []
    for layout, dense, trial in zip(context.knots, asked[::2], asked[1::2], strict=True):
        sums = [next(answers) for _ in (*dense, *trial)]
        state.saw(sums)
        state.replications += sum(batch.calls for batch in (*dense, *trial))
        profiles = _profiles(dense, sums[: len(dense)])
        state.knots.append(layout.surprises(dense[0].knots, profiles) if dense else NO_KNOTS)
        state.additive.append(bool(trial) and _adds_up(*np.split(sums[-1][3:], 2)))


def _adds_up(together: Floats, apart: Floats) -> bool:
    together, apart = together - np.median(together), apart - np.median(apart)
    return bool(np.median(np.abs(together - apart)) < 0.8 * np.median(np.abs(apart)))

"""The swap estimator: what to ask for, and the influence that the sums come to.

On a long path one swapped draw says little. Swapping several at once, far apart, says several
times as much for the same call, but is biased as far as they interact. So that is used only to
steer, only where the survey finds that swaps add up, and less as the batch grows.
"""

import dataclasses

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search.context import Context, Work
from rsim.search.estimates import GROUPS, Estimate
from rsim.search.knots import SURVEY_POINTS
from rsim.search.state import SideState, Start
from rsim.simulation.batches import Address, Swaps

NO_KNOTS = np.empty(0, dtype=np.int64)
_FEW_EVENTS = 10
_MOST_AT_ONCE = 12
_FADE_FROM = 40_000  # calls


def _at_once(draws: int) -> int:
    """How many draws to swap together at most: a small part of the path."""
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


def plan(context: Context, address: Address, index: int, start: Start, calls: float) -> list[Swaps]:
    """About `calls` of swaps. For an input on the score this is a pilot, and may be nothing."""
    knots = context.knots[index].for_batch(calls, start.knots[index])
    paths = int(calls / (GROUPS * len(knots)))
    if start.by_score[index] and not paths:
        return []
    # Bias grows with the width and variance falls with it, so they balance at this power.
    fading = round(_MOST_AT_ONCE * (_FADE_FROM / max(calls, 1)) ** (1 / 3))
    width = (
        1 if start.auditing or start.by_score[index] else max(min(start.widths[index], fading), 1)
    )
    if start.inert[index]:
        width = context.region.inputs[index].draws
    unswapped = bool(start.inert[index]) or context.simulator.sources[context.sources[index]].stream
    batches = _batches(
        context, address, index, start.probabilities, knots, [max(paths, 1)] * GROUPS
    )
    return [dataclasses.replace(batch, width=width, counted=unswapped) for batch in batches]


def estimate(context: Context, index: int, batches: list[Swaps], sums: list[Floats]) -> Estimate:
    part, knots, found = context.region.inputs[index], batches[0].knots, _profiles(batches, sums)
    groups = context.knots[index].everywhere(knots, found)
    groups = groups - (groups @ batches[0].probabilities[part.cells])[:, None]
    paths, moved = sum(batch.count for batch in batches), sum(own[2] for own in sums)
    width, blind = batches[0].width, 0.0
    if moved < min(_FEW_EVENTS, paths) and len(part.points) > 1:
        blind = 3 * part.draws / width / paths
    calls, inert = sum(batch.calls for batch in batches), not moved
    biased = width > 1 and not (inert and width == part.draws)
    return Estimate(groups, calls, blind, knots, found, biased, inert)


def note_inert(start: Start, found: list[Estimate | None]) -> None:
    """Where no swap moved the output, swap every draw next: far fewer paths then show it idle."""
    start.inert = [
        was if own is None or was is False else own.inert or (None if was is None else False)
        for was, own in zip(start.inert, found, strict=True)
    ]


def _survey_size(context: Context, index: int) -> tuple[int, int]:
    """Its paths for one input, and the most points that the budget allows each."""
    paths = GROUPS if len(context.knots[index].values) <= 256 else 4
    return paths, 2 * (context.budget // (16 * len(context.knots))) // paths


def skimped(context: Context) -> list[str]:
    """The inputs whose survey the budget cut to less than half."""
    return [
        part.name
        for index, part in enumerate(context.region.inputs)
        if 2 * _survey_size(context, index)[1] < min(len(part.points), SURVEY_POINTS)
    ]


def survey(context: Context, state: SideState) -> Work[None]:
    """A few paths for each input, to find narrow features and to see whether swaps add up."""
    asked: list[list[Swaps]] = []
    address, centre = (context.seed, state.side, "survey"), context.region.centre
    for index, layout in enumerate(context.knots):
        paths, points = _survey_size(context, index)
        share, usual = context.budget // (16 * len(context.knots)), layout.for_batch(0, NO_KNOTS)
        knots = layout.for_survey(points)
        sizes = [1] * paths * (len(knots) > 2 * len(usual))
        asked.append(_batches(context, address, index, centre, knots, sizes))
        # A ball converges before the noise of single swaps matters.
        width = (
            1 if context.factor_of[index].rounded else _at_once(context.region.inputs[index].draws)
        )
        sizes = [6] * (width > 1 and 6 * (width + 1) * len(usual) <= share)
        trial = _batches(context, (*address, "paired"), index, centre, usual, sizes)
        asked.append([dataclasses.replace(batch, width=width, paired=True) for batch in trial])
    answers = iter((yield [batch for batches in asked for batch in batches]))
    state.knots, state.widths = [], []
    for layout, dense, trial in zip(context.knots, asked[::2], asked[1::2], strict=True):
        sums = [next(answers) for _ in (*dense, *trial)]
        state.saw(sums)
        state.replications += sum(batch.calls for batch in (*dense, *trial))
        profiles = _profiles(dense, sums[: len(dense)])
        state.knots.append(layout.surprises(dense[0].knots, profiles) if dense else NO_KNOTS)
        state.widths.append(trial[0].width if trial and _adds_up(*np.split(sums[-1][3:], 2)) else 1)


def _adds_up(together: Floats, apart: Floats) -> bool:
    """False for an output like a maximum, where many swaps do little more than one, or far more."""
    one, other = (np.median(np.abs(own - np.median(own))) for own in (together, apart))
    return bool(other / 3 < one < 3 * other)

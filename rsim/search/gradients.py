"""One batch at one point: the value, and each input's influence by the quieter estimator."""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.executors.protocol import Solve
from rsim.search import estimates, subproblems, swaps
from rsim.search.context import Context, Work
from rsim.search.estimates import GROUPS, Estimate, Mean
from rsim.search.smoothing import smoothed
from rsim.search.state import Reading, SideState, Start
from rsim.simulation.batches import Address, Batch, Paths, Swaps, combined

_PILOT_SHARE = 0.125  # of a batch, for the estimator not in use, so that the choice can change


def _may_swap(context: Context) -> bool:
    return context.settings.gradient != "score"


def new_start(context: Context, state: SideState, number: int, at: Floats) -> Start:
    inputs = len(context.knots)
    start = Start(number, at, knots=state.knots, widths=state.widths)
    # Without common random numbers, a swap's differences are mostly noise.
    trusted = context.probe.repeats or context.settings.gradient == "swap"
    start.by_score = [not (_may_swap(context) and trusted)] * inputs
    start.swap_noise, start.inert = [math.inf] * inputs, [None] * inputs
    pairs = zip(context.knots, start.knots, strict=True)
    start.batch = 3 * GROUPS * sum(len(layout.for_batch(0, extra)) for layout, extra in pairs)
    return start


@dataclasses.dataclass(frozen=True)
class Plan:
    paths: list[Paths]
    swaps: list[list[Swaps]]

    @property
    def batches(self) -> list[Batch]:
        return [*self.paths, *(batch for batches in self.swaps for batch in batches)]

    @property
    def calls(self) -> int:
        return sum(batch.calls for batch in self.batches)


def plan(context: Context, start: Start, address: Address, value_share: float) -> Plan:
    at, calls, inputs = start.probabilities, start.batch, len(context.knots)
    swapping = inputs - sum(start.by_score)
    plain = value_share if swapping == inputs else 0.85 / (1 + swapping)
    reruns = []
    for index, by_score in enumerate(start.by_score):
        share = _PILOT_SHARE / inputs if by_score else (1 - plain) / swapping
        asked = swaps.plan(context, address, index, start, share * calls)
        reruns.append(asked if _may_swap(context) else [])
    size = max(int(plain * calls / GROUPS), 4)
    control = None if start.reading is None else centred(context, start.reading.influence, at)
    scoring = context.settings.gradient != "swap"
    paths = [
        Paths((*address, "paths", group), size, at, context.probe.output, scoring, control)
        for group in range(GROUPS)
    ]
    return Plan(paths, reruns)


def centred(context: Context, influence: Floats, at: Floats) -> Floats:
    """With mean zero under `at` for each input, as an influence has."""
    cells = [part.cells for part in context.region.inputs]
    return np.concatenate([influence[part] - influence[part] @ at[part] for part in cells])


@dataclasses.dataclass
class Measurement:
    reading: Reading
    mean: Mean
    extremes: tuple[float, float]
    scores: list[Estimate | None]
    swaps: list[Estimate | None]
    used: list[Estimate]


def measure(context: Context, state: SideState, start: Start, asked: Plan) -> Work[Measurement]:
    answers = iter((yield [*asked.batches]))
    plain = [next(answers) for _ in asked.paths]
    at, shift = start.probabilities, context.probe.output
    state.saw(plain, shift)
    total = functools.reduce(combined, plain)
    controls = 0 if asked.paths[0].influence is None else context.simulator.controls
    mean = estimates.mean_output(total, controls, shift)
    scores: list[Estimate | None] = []
    reruns: list[Estimate | None] = []
    for index, batches in enumerate(asked.swaps):
        sums = [next(answers) for _ in batches]
        state.saw(sums)
        reruns.append(swaps.estimate(context, index, batches, sums) if batches else None)
        scoring = asked.paths[0].score
        scores.append(_by_score(context, index, asked.paths, plain, total) if scoring else None)
    chosen = zip(start.by_score, scores, reruns, strict=True)
    used = [own for by_score, score, swap in chosen if (own := score if by_score else swap)]
    groups = np.hstack([estimate.groups for estimate in used])
    errors = estimates.typical_errors(groups)
    reading = Reading(
        at, groups.mean(axis=0), mean.value, mean.stderr, math.nan, math.inf, errors, asked.calls
    )
    reading.paths = mean.count
    return Measurement(reading, mean, (total[0] + shift, total[1] + shift), scores, reruns, used)


def _by_score(
    context: Context, index: int, batches: list[Paths], sums: list[Floats], total: Floats
) -> Estimate:
    part = context.region.inputs[index]
    controls = 0 if batches[0].influence is None else context.simulator.controls
    table = estimates.products(total, controls)
    count, masses = table[1, 1], batches[0].probabilities[part.cells]
    offset = table[0, 1] / count
    groups = estimates.score_groups(batches, sums, part.cells, offset + batches[0].shift)
    draws = estimates.score_sums(batches[0], total, part.cells)[1].sum() / count
    variance = max(table[0, 0] / count - offset**2, 0.0) if total[0] < total[1] else 0.0
    # A polytope's vertices pick out single points, so it needs far more detail than a ball.
    terms = round(math.log10(count)) if context.factor_of[index].rounded else 6 + int(count**0.25)
    groups = smoothed(groups, masses, variance * draws / count, context.knots[index], terms)
    blind = 0.0 if variance > 0 else 3 * part.draws / count
    return Estimate(groups - (groups @ masses)[:, None], count, blind)


def score_reaches(context: Context, index: int, at: Floats, paths: float) -> Work[bool]:
    """Whether the paths visit every part of the support that the set could move real mass to."""
    part, factor = context.region.inputs[index], context.factor_of[index]
    pooled = max(len(part.points) / 20, 1.0)
    thin = np.zeros(len(at))
    thin[part.cells] = at[part.cells] * part.draws * paths * pooled < 5
    if not thin.any():
        return True
    [filled] = yield [Solve(subproblems.minimiser, factor.members, (-thin[factor.cells],))]
    return bool(filled @ thin[factor.cells] <= 0.02)


def choose_estimators(
    context: Context, start: Start, found: Measurement, vertex: Floats, reach: float
) -> Work[None]:
    """Give each input the estimator with the least noise per model call."""
    if context.settings.gradient != "auto":
        return
    start.swap_noise, start.by_score = list(start.swap_noise), list(start.by_score)
    for index, part in enumerate(context.region.inputs):
        weights = (found.reading.probabilities + vertex + context.region.centre)[part.cells] / 3
        score, swap = found.scores[index], found.swaps[index]
        signal = found.reading.influence[part.cells]
        if swap is not None:
            # One batch of paths serves the scores of all inputs, but swaps serve one each.
            start.swap_noise[index] = _noise(swap, weights, signal, reach) * len(context.knots)
        assert score is not None
        quieter = 1.5 * _noise(score, weights, signal, reach) < start.swap_noise[index]
        unpiloted = swap is None and not context.probe.repeats
        if swap is not None and swap.inert and start.inert[index]:
            quieter = False
        elif swap is not None and score.blind_spot and reach:
            quieter = swap.blind_spot > 0
        start.by_score[index] = (quieter or unpiloted) and (
            yield from score_reaches(context, index, start.probabilities, 0.85 * start.batch)
        )


def _noise(estimate: Estimate, weights: Floats, signal: Floats, reach: float) -> float:
    """Variance times calls, leaving out what only shifts or stretches the influence."""
    roots = np.sqrt(weights)
    errors = estimates.typical_errors(estimate.groups) * roots
    frame = np.linalg.qr(np.column_stack([roots, roots * signal]))[0]
    along = errors @ frame
    across = ((errors - along @ frame.T) ** 2).sum() + 0.02 * (along[:, 1:] ** 2).sum()
    return float(across / len(errors) + (estimate.blind_spot * reach / 10) ** 2) * estimate.calls

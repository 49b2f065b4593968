"""After a search that has not converged: its last rounds improve it, and limit what is left."""

import functools
import math
from dataclasses import replace

from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import swap
from rsim.search.estimators.oracle import Oracle, PairedValue, for_each
from rsim.search.optimiser import starts, steps
from rsim.search.optimiser.linear_model import LinearModel
from rsim.search.optimiser.local_search import Round, StepRule
from rsim.search.optimiser.steps import Step
from rsim.search.state import LocalSearch, Search, Stage, State
from rsim.search.work import Work
from rsim.simulation.sums import GROUPS


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    searches = [
        search
        for search in state.searches
        if search.iterate and search.has_responded and not context.is_resting(search)
        if not (state.enumeration or search.pole)
        if context.has_jumps(search) or not convergence.has_converged(context, search)
    ]

    def advance(oracle: Oracle) -> Work[None]:
        calls = budget.share(context, state, oracle.search, left, len(searches)).calls
        if calls < max(tuning.FEWEST_VERIFYING, oracle.search.verifying_calls / 2):
            return  # too few for a limit, or for a better one than it has
        if context.has_jumps(oracle.search):
            yield from _best_corner(oracle, calls // 2)
        if context.target(before := oracle.search).tails:
            yield from _linearise(oracle, state, int(tuning.VALUE_SHARES[1] * calls))
        # A first round may show a long step. If it shows none, the two are worth more as one.
        if (first := int(tuning.FIRST_ROUND * (calls - oracle.calls))) >= 2 * tuning.FEWEST_CHORDS:
            yield from _round(oracle, "chord", first, tuning.WORTH_MOVING)
        if not convergence.has_converged(context, oracle.search):
            calls -= oracle.calls
            swaps = state.unscanned == [] and _swaps_do_better(oracle, before, calls)
            yield from _round(oracle, "swap" if swaps else "chord", calls, 0.0)
        oracle.search = replace(oracle.search, verifying_calls=oracle.calls)

    after = yield from for_each(context, state, searches, advance)
    return replace(after, stage=Stage.EVALUATE) if searches else None


def _best_corner(oracle: Oracle, calls: int) -> Work[None]:
    """Value many corners outright, and put the leader at the best if that is better."""
    best = oracle.search.best
    assert best and best.iterate
    if count := min(calls // tuning.FIRST_VALUE_PATHS, tuning.SCAN_POINTS) // tuning.CANDIDATES:
        corners = yield from starts.promising(oracle, count, calls, calls // 2)
        [at] = yield from starts.halved(oracle, [best.at, *corners], 1, calls // 2)
        iterate = replace(best.iterate, gap_limit=math.inf)
        oracle.search = oracle.search.with_local_searches(replace(best, at=at, iterate=iterate))


def _linearise(oracle: Oracle, state: State, paths: int) -> Work[None]:
    """Quantiles and CVaR, at the answer. That changes the features of this search's batches."""
    context, search = oracle.context, oracle.search
    assert search.best is not None
    [sums] = yield from oracle.on_common_paths([search.best.at], paths)
    oracle.search = context.linearised(search, sums.sample.rows)
    oracle.context = context.following(state.with_searches(oracle.search))


def _swaps_do_better(oracle: Oracle, before: Search, calls: int) -> bool:
    """By the noise that swaps showed `before` verification, and the limit that chords then gave.

    Chords lend mass to a polytope's empty points, which widens their limit at any budget. Single
    swaps have no such floor, but need many more calls to begin with.
    """
    space, leader, chords = oracle.context.space, before.best, oracle.search.iterate
    swaps = before.iterate
    assert leader and swaps and chords
    if space.strictly_convex or "swap" not in swaps.gradient:
        return False
    knots = sum(map(len, (before.knots | leader.knots).values()))
    knots += sum(len(each.for_batch(calls)) for each in space.knots)
    single_calls = leader.batch * max(swap.width(part, leader) for part in space.inputs)
    noise = (swaps.gap + tuning.SURE * swaps.regret + swaps.unseen) * math.sqrt(single_calls)
    return calls >= 2 * GROUPS * knots and noise < chords.gap_limit * math.sqrt(calls)


def _round(oracle: Oracle, name: str, calls: int, worth_moving: float) -> Work[None]:
    before, context = oracle.search.best, oracle.context
    assert before is not None
    rule: StepRule = functools.partial(_within_limits, name)
    if not context.aims.constraints:
        paths = int(tuning.TRIAL_SHARE * calls / len(tuning.TRIAL_LENGTHS))
        paths *= paths >= tuning.FEWEST_PATHS
        calls -= paths * len(tuning.TRIAL_LENGTHS)
        rule = functools.partial(_tried, paths, worth_moving)
    leader = replace(before, batch=calls, proving=True)
    yield from Round(oracle, [leader], {leader: [name] * len(context.space.inputs)}).run(
        calls, rule
    )
    # These large batches are no guide for a resumed search.
    after = oracle.search.local_searches[before.number]
    after = replace(after, batch=before.batch, proving=before.proving)
    oracle.search = oracle.search.with_local_searches(after)


def _within_limits(
    name: str, oracle: Oracle, local: LocalSearch, model: LinearModel, here: PairedValue
) -> Work[Step]:
    """Chords lend mass to a polytope's empty points, so a step by them would break the limits."""
    if name == "chord" and not (all(oracle.context.space.in_ball) or model.missed):
        return Step(local.at, local.curvature)
    return (yield from model.step(oracle.context.space, local))


def _tried(
    paths: int,
    worth_moving: float,
    oracle: Oracle,
    local: LocalSearch,
    model: LinearModel,
    here: PairedValue,
) -> Work[Step]:
    """The part of a step that gains most, by prediction and by common `paths` together.

    A step is not tried unless it promises over the share `worth_moving` of the gap's limit.
    """
    space, sign, first = oracle.context.space, oracle.search.sign, oracle.search.first
    # Noise in the first influence chose the way from the centre, so it overstates that slope.
    start = sign * max(1 - 2 * first.noise**2, 0.0) * first.influence if first else model.costs[0]
    way, gain = yield from steps.secant(space, local.at, model.costs[0], start)
    error, loss, best = (
        float((model.costs @ way).std()),
        tuning.CURVATURE_LOSS * gain,
        Step(local.at),
    )
    # Steps on a polytope are long, and its influence was measured with mass lent to empty points.
    wary, most = not all(space.in_ball), 0.0
    if gain <= worth_moving * model.gaps.limit(local.at) or (wary and not paths):
        return best
    if not paths:
        return Step(local.at + way, unsure=loss)
    points = [local.at + length * way for length in tuning.TRIAL_LENGTHS]
    before, *after = yield from oracle.merits(points, paths)
    for length, point, merit in zip(tuning.TRIAL_LENGTHS[1:], points[1:], after, strict=True):
        hoped, found = length * gain, (before - merit).summary(here.reach)
        spread = length * math.hypot(error, (1 + wary) * length * loss)
        apart, noise = sign * found.mean - hoped, found.stderr**2
        # A measurement that is far from the prediction shows that the prediction was poor.
        variance = max(spread**2, apart**2 - tuning.VERY_SURE * noise)
        weight = variance / (variance + noise or 1.0)
        if (sure := hoped + weight * apart - wary * math.sqrt(weight * noise)) > most:
            best, most = Step(point, unsure=max(-weight * apart, 0.0) + length * loss), sure
    return best

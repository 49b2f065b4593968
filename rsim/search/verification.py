"""After a search that has not converged: chords improve its answer, and limit what is left."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import adaptive, budget, convergence, line_search, planning, standing, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import chord
from rsim.search.objectives import anchoring, limited
from rsim.search.objectives.objective import output_range
from rsim.search.standing import Standing
from rsim.search.state import Climb, Reading, Search, State
from rsim.search.work import Simulated, Work, simulated, together
from rsim.simulation.batches import Address
from rsim.simulation.sums import GROUPS


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    """Quantiles' thresholds move to each answer in a step of their own, since features change."""
    work = _verified if state.verified else _anchored
    done = yield from together(
        work(context, state, search, calls)
        for search, calls in budget.for_verifying(context, state, left)
    )
    for search, sums in done:
        search = dataclasses.replace(search, calls=search.calls + _calls(sums))
        state = standing.having_seen(state.with_searches(search), sums)
    return dataclasses.replace(state, verified=state.verified + 1)


def _calls(sums: Simulated) -> int:
    return sum(batch.calls for batch in sums)


def _address(context: Context, state: State, search: Search) -> Address:
    return (context.seed, search.objective, search.side, "verify", state.steps)


def _anchored(
    context: Context, state: State, search: Search, calls: int
) -> Work[tuple[Search, Simulated]]:
    assert search.best is not None
    if not context.target(search).tails:
        return search, {}
    paths = int(tuning.VERIFYING_VALUES[True] * calls)
    [batch] = standing.batches(context, _address(context, state, search), [search.best.at], paths)
    sums = yield from simulated([batch])
    return anchoring.moved(context, search, sums[batch]), sums


def _verified(
    context: Context, state: State, search: Search, calls: int
) -> Work[tuple[Search, Simulated]]:
    """Under `given` each round needs fresh levels of the limits, and so is a pass of its own."""
    address, sums = _address(context, state, search), Simulated()
    if not all(factor.rounded for factor in context.region.factors):
        trial = int(tuning.PILOT_SHARE * calls)
        tried, sums = yield from _by_swaps(context, state, search, (*address, "trial"), trial)
        if sums and _beats_chords(context, tried, trial / (calls - trial)):
            assert tried.best and search.best  # whose step rests on more calls than the trial's
            tried = tried.with_climbs(
                dataclasses.replace(tried.best, at=search.best.at, curvature=search.best.curvature)
            )
            again, more = yield from _by_swaps(context, state, tried, address, calls - _calls(sums))
            assert again.best is not None
            # A step on single swaps is mostly noise, unless their limit is far below the chords'.
            if not _beats_chords(context, again, tuning.SURE**2):
                again = again.with_climbs(dataclasses.replace(again.best, at=search.best.at))
            return dataclasses.replace(again, verifying_calls=_calls(sums | more)), sums | more
    early = int(tuning.FIRST_ROUND * (calls - _calls(sums)))
    if context.aims.limits and early >= 2 * tuning.FEWEST_CHORDS:
        search, more = yield from _passed(context, state, search, (*address, "first"), early)
        sums |= more
    search, more = yield from _passed(context, state, search, address, calls - _calls(sums))
    return dataclasses.replace(search, verifying_calls=_calls(sums | more)), sums | more


def _beats_chords(context: Context, tried: Search, share: float) -> bool:
    """Whether swaps would, judged by a trial with this `share` of their calls."""
    assert tried.reading is not None
    moved = convergence.surely_moved(tried.reading.move, tried.sign)
    usual = tuning.CHORD_LIMIT[all(context.in_ball)] * moved
    return tried.reading.gap_limit * math.sqrt(share) <= usual


def _by_swaps(
    context: Context, state: State, search: Search, address: Address, calls: int
) -> Work[tuple[Search, Simulated]]:
    """The limit from single swaps, if the calls let them reach every knot of every input.

    Chords must lend mass to the empty points of a polytope's answer, which biases and widens their
    limit at any budget. Swaps need many more calls to begin with, but have no such floor.
    """
    assert search.best is not None
    paths = max(int(tuning.VERIFYING_VALUES[context.target(search).needs_levels] * calls / 2), 2)
    efforts = [dataclasses.replace(effort, width=1) for effort in search.best.efforts]
    climb = dataclasses.replace(search.best, batch=calls - 2 * paths, efforts=efforts)
    if not (search.rounds and efforts):
        return search, {}
    plan = planning.plan(context, state, search, climb, address)
    whole = all(i in plan.swaps and plan.swaps[i].count >= GROUPS for i in plan.inputs)
    if not whole or plan.calls > climb.batch:
        return search, {}
    values = standing.batches(context, address, [context.region.centre, climb.at], paths)
    sums = yield from simulated([*plan.batches, *values])
    state = standing.having_seen(state, sums)
    search, [here] = standing.of(context, state, search, [sums[batch] for batch in values])
    stepped, _ = yield from adaptive.step(context, climb, search.sign, plan, sums, here, True, True)
    return search.with_climbs(stepped), sums


def _passed(
    context: Context, state: State, search: Search, address: Address, calls: int
) -> Work[tuple[Search, Simulated]]:
    assert search.best is not None
    climb = dataclasses.replace(search.best, curvature=None)  # the race's is mostly its noise
    paths = max(int(tuning.VERIFYING_VALUES[context.target(search).needs_levels] * calls / 2), 2)
    points = [context.region.centre, climb.at]
    sums = yield from simulated(standing.batches(context, address, points, paths))
    search, [here] = standing.of(
        context, standing.having_seen(state, sums), search, [*sums.values()]
    )
    work = _under_limits if here.target.limits else _in_rounds
    reading, more = yield from work(context, search, climb, here, address, calls - 2 * paths)
    sums |= more
    if not reading.gap_limit:  # every draw chose this vertex, but a rare event may favour another
        reading = dataclasses.replace(reading, gap_limit=tuning.RULE_OF_THREE * here.reach / calls)
    climb = dataclasses.replace(
        climb,
        at=reading.at,
        iterations=climb.iterations + 1,
        calls=climb.calls + _calls(sums),
        reading=reading,
    )
    return search.with_climbs(climb), sums


def _in_rounds(
    context: Context, search: Search, climb: Climb, here: Standing, address: Address, calls: int
) -> Work[tuple[Reading, Simulated]]:
    """A first round may show a step worth taking before the second. Otherwise the two are one."""
    assert climb.reading is not None
    first, sums = search.first or climb.reading, Simulated()
    earlier, at, rounds = [first.influence, climb.reading.influence], climb.at, []
    influence, early = earlier[-1], int(tuning.FIRST_ROUND * calls)
    for last in (False, True) if early >= 2 * tuning.FEWEST_CHORDS else (True,):
        size = calls - _calls(sums) if last else early
        trials = line_search.paths(size)
        asked = chord.plan(
            context, (*address, last), at, influence, size - trials * line_search.POINTS
        )
        sums |= yield from simulated(asked)
        rounds.append(chord.Round(at, asked, [sums[batch] for batch in asked]))
        costs = search.sign * _read(
            context, rounds, here, here.target.gradient(chord.means(rounds)), earlier, first.noise
        )
        influence, least = search.sign * costs[0], (yield from _least(context, costs))
        limit = _limit(costs @ at - least)
        if limit <= here.allowed:
            break
        move = yield from line_search.proposed(context, search.sign, at, costs, first)
        if last or move.gain >= tuning.WORTH_MOVING * limit:
            move, tried = yield from line_search.tried(
                context, search.sign, here, move, (*address, last), trials
            )
            sums |= tried
            if move.gain > 0:
                at = at + move.way
                limit = _limit(costs @ at - least) + move.unsure
    return _reading(context, here, at, influence, costs[0] @ at - least[0], limit), sums


def _under_limits(
    context: Context, search: Search, climb: Climb, here: Standing, address: Address, calls: int
) -> Work[tuple[Reading, Simulated]]:
    """One round, since the levels of the limits in `given` are known only where it begins."""
    assert climb.reading is not None
    at, sign, target = climb.at, search.sign, here.target
    asked = chord.plan(context, address, at, climb.reading.influence, calls)
    sums = yield from simulated(asked)
    rounds, nothing = [chord.Round(at, asked, [*sums.values()])], [np.zeros(len(at))]
    gradients = (part.gradient(chord.means(rounds)) for part in target.parts)
    tangents = [_read(context, rounds, here, own, nothing, 1.0)[0] for own in gradients]
    priced = yield from limited.priced(context, at, sign, here.levels, tangents)
    target = priced.of(target, sign)
    earlier = [target.weights @ np.array(tangents)]
    costs = sign * _read(context, rounds, here, target.gradient(chord.means(rounds)), earlier, 1.0)
    limit = _limit(costs @ at - (yield from _least(context, costs))) + priced.owed + priced.doubt
    move = yield from limited.step(context, climb, priced, costs[1:] - costs[0])
    reading = _reading(
        context, here, move.at, sign * costs[0], move.gap, math.inf if priced.hopeless else limit
    )
    return limited.noted(reading, target, priced), sums


def _read(
    context: Context,
    rounds: list[chord.Round],
    here: Standing,
    gradient: Floats,
    earlier: list[Floats],
    noise: float,
) -> Floats:
    seen = sum((own.seen for each in rounds for own in each.sums), here.seen)
    return chord.influences(context, rounds, gradient, earlier, noise, output_range(seen, gradient))


def _least(context: Context, costs: Floats) -> Work[Floats]:
    return np.asarray((costs * (yield from context.vertices(costs))).sum(axis=1))


def _limit(gaps: Floats) -> float:
    """The first gap is the best estimate's, and the others those of draws from the posterior."""
    drawn = gaps[1:].mean() + tuning.SURE * gaps[1:].std() if len(gaps) > 1 else math.inf
    return float(max(drawn, gaps[0]))


def _reading(
    context: Context, here: Standing, at: Floats, influence: Floats, gap: float, limit: float
) -> Reading:
    gap = max(float(gap), 0.0)
    limit = min(limit, gap + here.at_best) if here.reach else math.inf
    # A quantile that has left its ramp was followed at a nearby level, so its gap may be double.
    limit = limit * (limit > here.rounding) + min(here.misfit, limit)
    return Reading(
        at, influence, here.value, here.move, gap, limit, ["chord"] * len(context.layouts)
    )

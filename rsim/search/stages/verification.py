"""After a search that has not converged: chords improve its answer, and limit what is left."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import chord, paired, planning
from rsim.search.estimators.paired import PairedValue
from rsim.search.objectives.objective import output_range
from rsim.search.optimiser import constrained, line_search, local_search
from rsim.search.space import Space
from rsim.search.state import Iterate, LocalSearch, Search, Stage, State
from rsim.search.work import Simulated, Work, simulated, together
from rsim.simulation.batches import Address
from rsim.simulation.features import Features
from rsim.simulation.sums import GROUPS


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not budget.unverified(context, state):
        return None
    done = yield from together(
        _verified(context, state, search, calls)
        for search, calls in budget.for_verifying(context, state, left)
    )
    for search, sums in done:
        search = dataclasses.replace(search, calls=search.calls + _calls(sums))
        state = paired.having_seen(state.with_searches(search), sums)
    return dataclasses.replace(state, stage=Stage.EVALUATE)


def _calls(sums: Simulated) -> int:
    return sum(batch.calls for batch in sums)


def _verified(
    context: Context, state: State, search: Search, calls: int
) -> Work[tuple[Search, Simulated]]:
    """Under `given` each round needs fresh levels of the limits, and so is a pass of its own."""
    address = (context.seed, search.objective, search.side, "verify", state.steps)
    sums = Simulated()
    if not context.space.strictly_convex:
        trial = int(tuning.SMALL_SHARE * calls)
        tried, sums = yield from _by_swaps(context, state, search, (*address, "trial"), trial)
        if sums and _beats_chords(context, tried, trial / (calls - trial)):
            assert tried.best and search.best  # whose step rests on more calls than the trial's
            tried = tried.with_local_searches(
                dataclasses.replace(tried.best, at=search.best.at, curvature=search.best.curvature)
            )
            again, more = yield from _by_swaps(context, state, tried, address, calls - _calls(sums))
            best = min(again, tried, key=lambda own: own.iterate.gap_limit if own.iterate else 0)
            return dataclasses.replace(best, verifying_calls=_calls(sums | more)), sums | more
    early = int(tuning.FIRST_ROUND * (calls - _calls(sums)))
    if context.aims.constraints and early >= 2 * tuning.FEWEST_CHORDS:
        search, more = yield from _passed(context, state, search, (*address, "first"), early)
        sums |= more
    search, more = yield from _passed(context, state, search, address, calls - _calls(sums))
    return dataclasses.replace(search, verifying_calls=_calls(sums | more)), sums | more


def _beats_chords(context: Context, tried: Search, share: float) -> bool:
    """Whether swaps would, judged by a trial with this `share` of their calls."""
    assert tried.iterate is not None
    moved = convergence.surely_moved(tried.iterate.move, tried.sign)
    usual = tuning.CHORD_LIMIT[all(context.space.in_ball)] * moved
    return tried.iterate.gap_limit * math.sqrt(share) <= usual


def _by_swaps(
    context: Context, state: State, search: Search, address: Address, calls: int
) -> Work[tuple[Search, Simulated]]:
    """The limit from single swaps, if the calls let them reach every knot of every input.

    Chords must lend mass to the empty points of a polytope's answer, which biases and widens their
    limit at any budget. Swaps need many more calls to begin with, but have no such floor.
    """
    assert search.best is not None
    paths = max(int(tuning.VERIFYING_VALUES[context.target(search).needs_values] * calls / 2), 2)
    singly = [dataclasses.replace(allocation, width=1) for allocation in search.best.allocations]
    local = dataclasses.replace(search.best, batch=calls - 2 * paths, allocations=singly)
    if not (search.rounds and singly):
        return search, {}
    plan = planning.plan(context, state, search, local, address)
    whole = all(i in plan.swaps and plan.swaps[i].count >= GROUPS for i in plan.inputs)
    if not whole or plan.calls > local.batch:
        return search, {}
    points = [context.space.centre, local.at]
    values = paired.batches(context.space, context.features, address, points, paths)
    sums = yield from simulated([*plan.batches, *values])
    state = paired.having_seen(state, sums)
    search, [here] = paired.of(context, state, search, [sums[batch] for batch in values])
    stepped, _ = yield from local_search.step(
        context, local, search.sign, plan, sums, here, True, True
    )
    return search.with_local_searches(stepped), sums


def _passed(
    context: Context, state: State, search: Search, address: Address, calls: int
) -> Work[tuple[Search, Simulated]]:
    assert search.best is not None
    local = dataclasses.replace(search.best, curvature=None)  # the race's is mostly its noise
    paths = max(int(tuning.VERIFYING_VALUES[context.target(search).needs_values] * calls / 2), 2)
    points = [context.space.centre, local.at]
    sums = yield from simulated(
        paired.batches(context.space, context.features, address, points, paths)
    )
    search, [here] = paired.of(context, paired.having_seen(state, sums), search, [*sums.values()])
    given = (search, local, here, address, calls - 2 * paths)
    iterate, more = yield from (
        _under_constraints(context, *given)
        if here.target.constraints
        else _in_rounds(context.space, context.features, *given)
    )
    sums |= more
    local = dataclasses.replace(
        local,
        at=iterate.at,
        iterations=local.iterations + 1,
        calls=local.calls + _calls(sums),
        iterate=iterate,
    )
    return search.with_local_searches(local), sums


def _in_rounds(
    space: Space,
    features: Features,
    search: Search,
    local: LocalSearch,
    here: PairedValue,
    address: Address,
    calls: int,
) -> Work[tuple[Iterate, Simulated]]:
    """A first round may show a step worth taking before the second. Otherwise the two are one."""
    assert local.iterate is not None
    first, sums = search.first or local.iterate, Simulated()
    earlier, at, rounds = [first.influence, local.iterate.influence], local.at, []
    influence, early = earlier[-1], int(tuning.FIRST_ROUND * calls)
    for last in (False, True) if early >= 2 * tuning.FEWEST_CHORDS else (True,):
        size = calls - _calls(sums) if last else early
        trials = line_search.paths(size)
        asked = chord.plan(
            space, features, (*address, last), at, influence, size - trials * line_search.POINTS
        )
        sums |= yield from simulated(asked)
        rounds.append(chord.Round(at, asked, [sums[batch] for batch in asked]))
        costs = search.sign * _read(
            space, rounds, here, here.target.gradient(chord.means(rounds)), earlier, first.noise
        )
        influence, least = search.sign * costs[0], (yield from _least(space, costs))
        limit = _limit(costs @ at - least)
        if limit <= here.allowed:
            break
        move = yield from line_search.proposed(space, search.sign, at, costs, first)
        if last or move.gain >= tuning.WORTH_MOVING * limit:
            move, tried = yield from line_search.tried(
                space, features, search.sign, here, move, (*address, last), trials
            )
            sums |= tried
            if move.gain > 0:
                at = at + move.way
                limit = _limit(costs @ at - least) + move.unsure
    return _iterate(space, here, at, influence, costs[0] @ at - least[0], limit), sums


def _under_constraints(
    context: Context,
    search: Search,
    local: LocalSearch,
    here: PairedValue,
    address: Address,
    calls: int,
) -> Work[tuple[Iterate, Simulated]]:
    """One round, since the levels of the limits in `given` are known only where it begins."""
    assert local.iterate is not None
    at, sign, target = local.at, search.sign, here.target
    asked = chord.plan(context.space, context.features, address, at, local.iterate.influence, calls)
    sums = yield from simulated(asked)
    rounds, nothing = [chord.Round(at, asked, [*sums.values()])], [np.zeros(len(at))]
    gradients = (part.gradient(chord.means(rounds)) for part in target.parts)
    tangents = [_read(context.space, rounds, here, own, nothing, 1.0)[0] for own in gradients]
    lagrangian = yield from constrained.lagrangian(
        context, at, sign, here.constraint_values, tangents
    )
    target = lagrangian.of(target, sign)
    earlier = [target.weights @ np.array(tangents)]
    costs = sign * _read(
        context.space, rounds, here, target.gradient(chord.means(rounds)), earlier, 1.0
    )
    limit = (
        _limit(costs @ at - (yield from _least(context.space, costs)))
        + lagrangian.owed
        + lagrangian.error_bound
    )
    move = yield from constrained.step(context, local, lagrangian, costs[1:] - costs[0])
    iterate = _iterate(
        context.space,
        here,
        move.at,
        sign * costs[0],
        move.gap,
        math.inf if lagrangian.hopeless else limit,
    )
    return constrained.noted(iterate, target, lagrangian), sums


def _read(
    space: Space,
    rounds: list[chord.Round],
    here: PairedValue,
    gradient: Floats,
    earlier: list[Floats],
    noise: float,
) -> Floats:
    seen = sum((own.seen for each in rounds for own in each.sums), here.seen)
    return chord.influences(space, rounds, gradient, earlier, noise, output_range(seen, gradient))


def _least(space: Space, costs: Floats) -> Work[Floats]:
    return np.asarray((costs * (yield from space.vertices(costs))).sum(axis=1))


def _limit(gaps: Floats) -> float:
    """The first gap is the best estimate's, and the others those of draws from the posterior."""
    drawn = gaps[1:].mean() + tuning.SURE * gaps[1:].std() if len(gaps) > 1 else math.inf
    return float(max(drawn, gaps[0]))


def _iterate(
    space: Space, here: PairedValue, at: Floats, influence: Floats, gap: float, limit: float
) -> Iterate:
    gap = max(float(gap), 0.0)
    limit = min(limit, gap + here.at_best) if here.reach else math.inf
    # A quantile that has left its ramp was followed at a nearby level, so its gap may be double.
    limit = limit * (limit > here.rounding) + min(here.misfit, limit)
    return Iterate(at, influence, here.value, here.move, gap, limit, ["chord"] * len(space.layouts))

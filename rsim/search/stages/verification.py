"""After a search that has not converged: its last rounds improve it, and limit what is left."""

import dataclasses
import math

from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import paired
from rsim.search.estimators.oracle import Oracle, for_each
from rsim.search.optimiser.rounds import Round
from rsim.search.state import Search, Stage, State
from rsim.search.work import Work
from rsim.simulation.sums import GROUPS


def linearise(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """Quantiles and CVaR, at each answer. It is a step of its own, since the features change."""
    searches = [s for s in budget.unverified(context, state) if context.target(s).tails]

    def advance(oracle: Oracle) -> Work[None]:
        search = oracle.search
        calls = budget.share(context, state, search, left, len(state.searches)).calls
        if search.best and calls >= max(tuning.FEWEST_VERIFYING, search.verifying_calls / 2):
            paths = int(tuning.VALUE_SHARES[1] * calls)
            batches = paired.batches(context, oracle.address, [search.best.at], paths)
            [sums] = yield from oracle.simulated(batches)
            oracle.search = context.linearised(search, sums.sample.rows)

    after = yield from for_each(context, state, searches, advance)
    return dataclasses.replace(after, stage=Stage.VERIFY) if searches else None


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not (searches := budget.unverified(context, state)):
        return None

    def advance(oracle: Oracle) -> Work[None]:
        calls = budget.share(context, state, oracle.search, left, len(searches)).calls
        if calls < max(tuning.FEWEST_VERIFYING, oracle.search.verifying_calls / 2):
            return  # too few for a limit, or for a better one than it has
        # A first round may show a long step. If it shows none, the two are worth more as one.
        first, swaps = (
            int(tuning.FIRST_ROUND * calls),
            _swaps_do_better(context, oracle.search, calls),
        )
        if first >= 2 * tuning.FEWEST_CHORDS and not (swaps and _has_limit(oracle.search)):
            yield from _round(oracle, first, tuning.WORTH_MOVING)
        if not convergence.has_converged(context, oracle.search):
            yield from _round(oracle, calls - oracle.calls, 0.0)
        oracle.search = dataclasses.replace(oracle.search, verifying_calls=oracle.calls)

    after = yield from for_each(context, state, searches, advance)
    return dataclasses.replace(after, stage=Stage.EVALUATE)


def _round(oracle: Oracle, calls: int, worth_moving: float) -> Work[None]:
    context, leader, oracle.worth_moving = oracle.context, oracle.search.best, worth_moving
    assert leader is not None
    name = "swap" if _swaps_do_better(context, oracle.search, calls) else "chord"
    proving = dataclasses.replace(leader, proving=True, batch=calls)
    yield from Round(oracle, [proving], {proving: [name] * len(context.space.inputs)}).run(calls)
    stepped = oracle.search.local_searches[leader.number]
    stepped = dataclasses.replace(stepped, proving=leader.proving, batch=leader.batch)
    oracle.search = oracle.search.with_local_searches(stepped)


def _has_limit(search: Search) -> bool:
    return search.iterate is not None and search.iterate.gap_limit < math.inf


def _swaps_do_better(context: Context, search: Search, calls: int) -> bool:
    """Chords must lend mass to the empty points of a polytope's answer, which widens their limit.

    Single swaps need many more calls to begin with, but have no such floor.
    """
    assert search.best and search.iterate
    iterate, space = search.iterate, context.space
    floor = tuning.CHORD_LIMIT[all(space.in_ball)] * abs(iterate.move.mean)
    needed = sum(map(len, (search.knots | search.best.knots).values()))
    least = 2 * GROUPS * (needed + sum(len(knots.for_batch(calls)) for knots in space.knots))
    return calls >= least and iterate.swap_noise <= floor * math.sqrt(calls)

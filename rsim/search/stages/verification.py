"""After a search that has not converged: its last rounds improve it, and limit what is left."""

import dataclasses
import math

from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import paired
from rsim.search.estimators.oracle import Allocation, Oracle, for_each
from rsim.search.optimiser.rounds import Round
from rsim.search.space import Space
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
        before, first = oracle.search, int(tuning.FIRST_ROUND * calls)
        # A first round may show a long step. If it shows none, the two are worth more as one.
        if first >= 2 * tuning.FEWEST_CHORDS:
            yield from _round(oracle, "chord", first, tuning.WORTH_MOVING)
        if not convergence.has_converged(context, oracle.search):
            calls -= oracle.calls
            swaps = _swaps_do_better(context.space, state, before, oracle.search, calls)
            yield from _round(oracle, "swap" if swaps else "chord", calls, 0.0)
        oracle.search = dataclasses.replace(oracle.search, verifying_calls=oracle.calls)

    after = yield from for_each(context, state, searches, advance)
    return dataclasses.replace(after, stage=Stage.EVALUATE)


def _round(oracle: Oracle, name: str, calls: int, worth_moving: float) -> Work[None]:
    context, leader = oracle.context, oracle.search.best
    assert leader is not None
    names, tried = [name] * len(context.space.inputs), not context.aims.constraints
    allocation = Allocation(names, calls, True, tried, worth_moving)
    yield from Round(oracle, [leader], {leader: allocation}).run(calls)


def _swaps_do_better(space: Space, state: State, before: Search, after: Search, calls: int) -> bool:
    """By the noise that swaps showed `before` the first round, and the chords' limit `after` it.

    Chords must lend mass to the empty points of a polytope's answer, which widens their limit at
    any budget. Single swaps have no such floor. But they need many more calls to begin with, and
    they interpolate, which only a whole grid scan makes safe.
    """
    assert before.best and before.iterate and after.iterate
    needed = sum(map(len, (before.knots | before.best.knots).values()))
    least = 2 * GROUPS * (needed + sum(len(knots.for_batch(calls)) for knots in space.knots))
    if space.strictly_convex or state.unscanned != [] or calls < least:
        return False
    return before.iterate.swap_noise < after.iterate.gap_limit * math.sqrt(calls)

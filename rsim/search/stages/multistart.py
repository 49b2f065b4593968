"""The search proper: local searches from several starts, thinned by successive halving."""

import dataclasses

from rsim.results.notes import StopReason
from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators.oracle import Allocation, Oracle, estimators, for_each
from rsim.search.estimators.paired import PairedValue
from rsim.search.optimiser import restarts
from rsim.search.optimiser.exact_search import ExactRound
from rsim.search.optimiser.rounds import Round
from rsim.search.space import Space
from rsim.search.state import LocalSearch, Search, State
from rsim.search.work import Work


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    def advance(oracle: Oracle) -> Work[None]:
        oracle.search = yield from _round(
            oracle, budget.for_search(context, state, oracle.search, left)
        )

    return (yield from for_each(context, state, state.open, advance)) if state.open else None


def _round(oracle: Oracle, left: Allowance) -> Work[Search]:
    yield from restarts.enter(oracle, left.calls)
    context, search, calls = oracle.context, oracle.search, max(left.calls - oracle.calls, 0)
    if not (running := _running(search)):
        return dataclasses.replace(search, stop=StopReason.TOLERANCE)
    each = {s: Allocation(estimators(context, s.proving), s.batch, s.proving) for s in running}
    planned = (
        ExactRound(oracle, running) if oracle.enumeration else Round(oracle, search.live, each)
    )
    # A last round of under half its size would be noisier than the one before.
    too_few = search.rounds and 2 * calls < planned.calls
    if too_few or (here := (yield from planned.run(calls))) is None:
        return dataclasses.replace(search, stop=left.stop_reason)
    search = _halved(context.space, oracle.search, here)
    return search if oracle.enumeration else context.linearised(search, here[search.leader].rows)


def _running(search: Search) -> list[LocalSearch]:
    """A local search whose batch is far larger than its rivals' waits for them."""
    moving = [local for local in search.local_searches if local.status == "running"]
    return [local for local in moving if local.batch <= tuning.PACE * min(s.batch for s in moving)]


def _halved(space: Space, search: Search, here: dict[int, PairedValue]) -> Search:
    """Choose the leader, drop those that joined it or ended, and at each rung half the rest."""
    ranked = sorted(search.live, key=lambda local: search.sign * here[local.number].merit.mean)
    leader, held = search.local_searches[search.leader], here[search.leader]
    age = min((local.iterations for local in ranked if local is not leader), default=0)
    due = age > tuning.RUNG and age % tuning.RUNG == 0
    apart = (held.merit - here[ranked[0].number].merit).summary(held.reach)
    lead, noise = search.sign * apart.mean, tuning.SURE * apart.stderr
    # A tie stays with the leader, whose batches have been larger.
    tie = noise + held.allowed / 2 if noise else held.rounding
    if lead > tie or (lead > 0 and noise and due and ranked[0].calls >= leader.calls):
        leader, stale = ranked[0], search.stale_restarts * (lead <= noise + held.allowed)
        search = dataclasses.replace(search, leader=leader.number, stale_restarts=stale)
    rivals, ended, near = [], {}, tuning.SAME_PLACE * abs(leader.at - space.centre).sum()
    for local in (local for local in ranked if local is not leader):
        if abs(leader.at - local.at).sum() <= near:
            ended[local] = "merged"
        elif local.status == "converged":
            ended[local] = "lost"
        else:
            rivals.append(local)
    ended |= dict.fromkeys(rivals[len(rivals) // 2 :] if due else [], "lost")
    return search.with_local_searches(
        *(dataclasses.replace(local, status=end, curvature=None) for local, end in ended.items())
    )

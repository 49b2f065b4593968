"""The search proper: local searches from several starts, thinned by successive halving."""

import itertools
import math
from dataclasses import replace

from rsim.results.notes import StopReason
from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators.exact import Table
from rsim.search.estimators.oracle import Oracle, PairedValue, for_each, usual_estimators
from rsim.search.objectives.objective import Value
from rsim.search.optimiser import exact_search, starts
from rsim.search.optimiser.linear_model import LinearModel
from rsim.search.optimiser.local_search import Round
from rsim.search.optimiser.steps import Step
from rsim.search.state import LocalSearch, Search, State
from rsim.search.work import Work
from rsim.simulation.sums import GROUPS


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    table = Table.of(context, state)

    def advance(oracle: Oracle) -> Work[None]:
        allowance = budget.for_search(context, state, oracle.search, left)
        yield from _add_starts(oracle, allowance.calls, free=table is not None)
        if not (running := _running(oracle.search)):
            oracle.search = replace(oracle.search, stop=StopReason.TOLERANCE)
        elif table:
            oracle.search, leads = yield from exact_search.solved(table, oracle.search, running)
            oracle.search = _halved(context, oracle.search, leads)
        elif leads := (yield from _sampled(oracle, running, allowance.calls - oracle.calls)):
            oracle.search = _halved(context, oracle.search, leads)
        else:
            oracle.search = replace(oracle.search, stop=allowance.stop_reason)

    return (yield from for_each(context, state, state.open, advance)) if state.open else None


def _add_starts(oracle: Oracle, left: int, free: bool) -> Work[None]:
    """The first, or more if they are due. With every outcome enumerated, they are `free`."""
    context, search = oracle.context, oracle.search
    batch, tried = 0 if free else _least_batch(context, search, left), len(search.local_searches)
    points = [] if tried else [context.space.centre]
    early = free or tried == 1 or search.calls <= tuning.RESTART_BUDGET * (search.calls + left)
    if count := _starts_due(context, search, free) * bool(early or context.settings.starts):
        cost = batch * (2 if context.settings.starts else tuning.START_COST)
        count = count if free else min(count, left // cost)
        points = (yield from starts.promising(oracle, count, batch, left // 2)) if count else []
    search = search.with_local_searches(*map(LocalSearch, itertools.count(tried), points))
    sized = (replace(local, batch=max(local.batch, batch)) for local in search.live)
    stale = search.stale_restarts + (bool(points) and tried > 1)
    oracle.search = replace(search.with_local_searches(*sized), stale_restarts=stale)


def _starts_due(context: Context, search: Search, free: bool) -> int:
    leader, tried = search.best, len(search.local_searches)
    if leader is None or leader.iterate is None or len(search.live) > 1:
        return 0
    age = tuning.RUNG if tried == 1 or context.settings.starts else tuning.RIPE
    if leader.status == "running" and (free or min(search.rounds, leader.iterations) < age):
        return 0
    if context.settings.starts:
        return max(context.settings.starts - tried, 0)
    # Once local optima show up, or noise may be hiding them, try more while they find better ones.
    noisy = leader.iterate.gap > convergence.allowed_now(context, search)
    doubtful = tried == 1 or noisy or convergence.local_optima(context, search)
    if not doubtful or search.stale_restarts >= tuning.STALE_RESTARTS or context.is_linear(search):
        return 0
    if free:
        return tuning.EXACT_STARTS[context.target(search).is_linear]
    return tuning.STARTS[context.space.strictly_convex]


def _least_batch(context: Context, search: Search, left: int) -> int:
    """Enough for a first idea of each input's influence."""
    space = context.space
    batch = sum(
        2 * tuning.FEWEST_PATHS * space.first_directions(index)
        if name == "tilt"
        else tuning.FIRST_PATHS * len(space.knots[index].for_batch(0))
        for index, name in enumerate(usual_estimators(context, proving=False))
    )
    if all(space.tilted):
        return max(batch, search.pilot_calls)
    return max(min(batch, (search.calls + left) // tuning.FIRST_ROUNDS), 1)


def _running(search: Search) -> list[LocalSearch]:
    """A local search whose batch is far larger than its rivals' waits for them."""
    moving = [local for local in search.local_searches if local.status == "running"]
    return [local for local in moving if local.batch <= tuning.PACE * min(s.batch for s in moving)]


def _sampled(oracle: Oracle, running: list[LocalSearch], calls: int) -> Work[dict[int, Value]]:
    """One round, and how far each local search was ahead of the leader. Empty if out of calls."""
    context, search = oracle.context, oracle.search
    names = {local: usual_estimators(context, local.proving) for local in running}
    planned = Round(oracle, search.live, names)
    # A last round of under half its size would be noisier than the one before.
    if search.rounds and 2 * calls < planned.calls:
        return {}
    if not (here := (yield from planned.run(max(calls, 0), _damped))):
        return {}
    search, held = oracle.search, here[search.leader]
    resized = (_resized(context, search, local.number, here[local.number]) for local in running)
    oracle.search = context.linearised(search.with_local_searches(*resized), held.sums.sample.rows)
    return {number: (held.merit - each.merit).summary(held.reach) for number, each in here.items()}


def _damped(
    oracle: Oracle, local: LocalSearch, model: LinearModel, here: PairedValue
) -> Work[Step]:
    space = oracle.context.space
    step = yield from model.step(space, local)
    if oracle.context.may_swap:
        return step
    # Tilts and the score see only where there is mass: keep as much of the centre as is cheap.
    back, spare = space.centre - step.at, max(here.allowed, model.gaps.at(local.at))
    share = tuning.CENTRE_KEPT * spare / max(float(model.costs[0] @ back), spare, 1e-300)
    return replace(step, at=step.at + share * back)


def _resized(context: Context, search: Search, number: int, here: PairedValue) -> LocalSearch:
    """For its next round. Once the leader's gap looks small, it sets out to prove that."""
    local, (steady, noisy, proof) = search.local_searches[number], tuning.GROWTH
    iterate, tilted = local.iterate, all(context.space.tilted)
    assert iterate is not None
    hoped = max(context.settings.tolerance * abs(here.move.mean), here.allowed, here.rounding)
    # Single swaps steer far worse than wide ones, so luck must not bring them in.
    small = iterate.gap + (0.0 if tilted else iterate.regret) <= hoped
    growth = noisy if iterate.regret > tuning.NOISY * iterate.gap else steady
    if local.proving and small:  # one large batch gives the proof soonest
        growth = proof * (1 + (math.inf > iterate.gap_limit > proof * here.allowed))
    # Where tilts steer there is no way back, since they would undo what swaps have found.
    proving = bool((local.proving and tilted) or (small and number == search.leader))
    least = 2 * GROUPS * sum(len(knots.for_batch(0)) for knots in context.space.knots) * proving
    return replace(local, proving=proving, batch=int(max(growth * local.batch, least)))


def _halved(context: Context, search: Search, leads: dict[int, Value]) -> Search:
    """Choose the leader, drop those that joined it or ended, and at each rung half the rest."""
    ranked = sorted(search.live, key=lambda local: -search.sign * leads[local.number].mean)
    leader, allowed = search.local_searches[search.leader], convergence.allowed_now(context, search)
    age = min((local.iterations for local in ranked if local is not leader), default=0)
    due = age > tuning.RUNG and age % tuning.RUNG == 0
    lead = search.sign * leads[ranked[0].number].mean
    noise = tuning.SURE * leads[ranked[0].number].stderr
    # A tie stays with the leader, whose batches have been larger.
    if lead > (noise and noise + allowed / 2) or (lead and due and ranked[0].calls >= leader.calls):
        leader, search = ranked[0], replace(search, leader=ranked[0].number)
        if lead > noise + allowed:  # a better optimum earns more starts, and points of its own
            search = replace(search, stale_restarts=0, refinements=0, refined_from=[])
    near, ended = tuning.SAME_PLACE * abs(leader.at - context.space.centre).sum(), {}
    for local in (local for local in ranked if local is not leader):
        if abs(leader.at - local.at).sum() <= near:
            ended[local] = "merged"
        elif local.status == "converged":
            ended[local] = "lost"
    rivals = [local for local in ranked if local is not leader and local not in ended]
    ended |= dict.fromkeys(rivals[len(rivals) // 2 :] if due else [], "lost")
    return search.with_local_searches(
        *(replace(local, status=end, curvature=None) for local, end in ended.items())
    )

"""One round: the running local searches take a step, and all are compared on common paths."""

import dataclasses

import numpy as np

from rsim.results.notes import StopReason
from rsim.search import budget, convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import paired, planning
from rsim.search.estimators.paired import PairedValue
from rsim.search.estimators.planning import Plan
from rsim.search.optimiser import local_search, restarts
from rsim.search.optimiser.starts import is_near
from rsim.search.space import Space
from rsim.search.stages import linearising
from rsim.search.state import LocalSearch, Search, State
from rsim.search.work import Simulated, Work, simulated, together
from rsim.simulation.batches import Variants


@dataclasses.dataclass(frozen=True)
class Round:
    running: list[tuple[LocalSearch, Plan]]
    values: list[Variants]  # at the centre, each live local search, and any opposite point

    @property
    def calls(self) -> int:
        return sum(plan.calls for _, plan in self.running) + sum(own.calls for own in self.values)


def _valuing(context: Context, search: Search, live: list[LocalSearch]) -> float:
    """Paths at each point, for each call of a local search's batch."""
    iterates = [local.iterate for local in live if local.status == "running"]
    if all(own and own.flat for own in iterates):
        return tuning.VALUING_FLAT
    if context.target(search).needs_values:
        return tuning.VALUING_CONSTRAINTS / 2
    return (tuning.VALUING_RIVALS if len(live) > 1 else tuning.VALUING_ALONE) / 2


def _round(context: Context, state: State, search: Search, factor: float, left: int) -> Round:
    address = (context.seed, search.objective, search.side, search.rounds)
    least = min(tuning.FEWEST_MOVE_PATHS, int(tuning.SPARE_SHARE * left))
    live = search.live
    running = [
        dataclasses.replace(local, batch=int(factor * local.batch))
        for local in live
        if local.status == "running"
    ]
    plans = [planning.plan(context, state, search, own, (*address, own.number)) for own in running]
    points = [context.space.centre, *(local.at for local in live)]
    points += [] if search.opposite is None else [search.opposite]
    paths = _valuing(context, search, live) * np.mean([local.batch for local in running])
    values = paired.batches(
        context.space, context.features, address, points, max(int(paths), least, 2)
    )
    return Round(list(zip(running, plans, strict=True)), values)


def _fitted(context: Context, state: State, search: Search, calls: int) -> Round | None:
    """The next round, or all that is left if that is not much more, or None if it is much less."""
    planned, (least, most) = _round(context, state, search, 1.0, calls), tuning.LAST_BATCH
    if calls >= most * planned.calls + planned.calls / 2:
        return planned
    factor = calls / planned.calls
    # The batch grew after the last one, which is what this one must not fall far below.
    floor = least / tuning.GROWTH_CLOSE if search.rounds else 0.0
    for _ in range(tuning.HALVINGS):
        if factor < floor:
            break
        if (planned := _round(context, state, search, factor, calls)).calls <= calls:
            return planned
        factor *= min(calls / planned.calls, 1 - tuning.SMALL_SHARE)
    return None


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not state.open:
        return None
    rounds = yield from together(
        _advanced(context, state, search, budget.for_search(context, state, search, left))
        for search in state.open
    )
    for search, sums in rounds:
        state = paired.having_seen(state.with_searches(search), sums)
    return state


def _advanced(
    context: Context, state: State, search: Search, left: Allowance
) -> Work[tuple[Search, Simulated]]:
    before, search = search.calls, (yield from restarts.entered(context, search, left.calls))
    left = left.less(search.calls - before)
    if not any(local.status == "running" for local in search.local_searches):
        return dataclasses.replace(search, stop=StopReason.TOLERANCE), {}
    planned = _fitted(context, state, search, left.calls)
    if planned is None:
        return dataclasses.replace(search, stop=left.stop_reason), {}
    batches = [batch for _, plan in planned.running for batch in plan.batches]
    sums = yield from simulated([*batches, *planned.values])
    state = paired.having_seen(state, sums)
    search, places = paired.of(context, state, search, [sums[own] for own in planned.values])
    live = search.live
    here = {local.number: place for local, place in zip(live, places, strict=False)}
    expensive = planned.calls > tuning.EXPENSIVE_ROUND * (search.calls + left.calls)
    stepped = yield from together(
        local_search.step(context, local, search.sign, plan, sums, here[local.number], expensive)
        for local, plan in planned.running
    )
    effects, idle_from, other = search.effects.copy(), search.idle_from, search.other
    for _, found in stepped:
        effects[list(found.estimates)] += [own.effects for own in found.estimates.values()]
        idle_from = 2 * search.effects.max() if found.woken else idle_from
    if search.opposite is not None:
        other = max(other, convergence.surely_moved(places[-1].move, -search.sign))
    search = dataclasses.replace(
        search.with_local_searches(*(local for local, _ in stepped)),
        rounds=search.rounds + 1,
        calls=search.calls + planned.calls,
        first=search.first or stepped[0][0].iterate,
        effects=effects,
        idle_from=idle_from,
        other=other,
    )
    closing = left.calls < (1 + tuning.CLOSING_ROUNDS) * planned.calls
    search = _judged(context.space, search, here, closing)
    leader = planned.values[1 + [*here].index(search.leader)]
    return linearising.moved(context, search, sums[leader]), sums


def _judged(space: Space, search: Search, here: dict[int, PairedValue], closing: bool) -> Search:
    """Choose the leader, and drop the local searches that cannot pass it."""
    ranked = sorted(here, key=lambda number: search.sign * here[number].merit.mean)

    def behind(one: int, other: int) -> tuple[float, float]:
        apart = (here[one].merit - here[other].merit).summary(here[one].reach)
        return search.sign * apart.mean, tuning.SURE * apart.stderr

    leader, best = search.local_searches[search.leader], search.local_searches[ranked[0]]
    lead, noise = behind(leader.number, best.number)
    allowed = here[leader.number].allowed
    # A tie stays with the leader, whose batches have been larger.
    if lead > noise + allowed / 2 or (lead > 0 and closing and best.calls >= leader.calls):
        stale = 0 if lead > noise + allowed else search.stale_restarts
        search, leader = dataclasses.replace(search, leader=best.number, stale_restarts=stale), best
    rivals, ended = [], []
    for local in (search.local_searches[number] for number in ranked if number != leader.number):
        assert local.iterate is not None
        lag, noise = behind(local.number, leader.number)
        young = local.iterations < tuning.GRACE and local.status == "running"
        hopeless = not young and lag - noise - tuning.HOPE * local.iterate.gap >= -allowed / 2
        if is_near(space, local.at, leader.at):
            ended.append((local, "merged"))
        elif hopeless or local.status == leader.status == "converged":
            ended.append((local, "lost"))
        else:
            rivals.append(local)
    age = min((local.iterations for local in rivals if local.status == "running"), default=0)
    due = age >= tuning.FIRST_CUT and (age - tuning.FIRST_CUT) % tuning.CUT_EVERY == 0
    if closing or due:
        last_chance = closing or age >= tuning.RIPE
        ended += [(local, "lost") for local in rivals[(len(rivals) + (not last_chance)) // 2 :]]
    search = search.with_local_searches(
        *(
            dataclasses.replace(own, status=end, allocations=[], curvature=None)
            for own, end in ended
        )
    )
    return restarts.paced(search)

"""One round of one search: its running climbs take a step, and all are compared on common paths."""

import dataclasses

import numpy as np

from rsim.search import adaptive, convergence, heats, planning, standing, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.objectives import anchoring
from rsim.search.planning import Plan
from rsim.search.standing import Standing
from rsim.search.starts import is_near
from rsim.search.state import Climb, Search, State, StopReason
from rsim.search.work import Work, simulated, together
from rsim.simulation.batches import Variants


@dataclasses.dataclass(frozen=True)
class Round:
    running: list[tuple[Climb, Plan]]
    values: list[Variants]  # at the centre, each live climb, and any opposite point

    @property
    def calls(self) -> int:
        return sum(plan.calls for _, plan in self.running) + sum(own.calls for own in self.values)


def _valuing(context: Context, search: Search, live: list[Climb]) -> float:
    """Paths at each point, for each call of a climb's batch."""
    readings = [climb.reading for climb in live if climb.status == "running"]
    if all(own and own.flat for own in readings):
        return tuning.VALUING_FLAT
    if context.target(search).needs_levels:
        return tuning.VALUING_LEVELS / 2
    return (tuning.VALUING_RACE if len(live) > 1 else tuning.VALUING_ALONE) / 2


def _round(context: Context, state: State, search: Search, factor: float, left: int) -> Round:
    address = (context.seed, search.objective, search.side, search.rounds)
    least = min(tuning.FEWEST_MOVE_PATHS, int(tuning.SPARE_SHARE * left))
    live = [climb for climb in search.climbs if climb.live]
    running = [
        dataclasses.replace(climb, batch=int(factor * climb.batch))
        for climb in live
        if climb.status == "running"
    ]
    plans = [planning.plan(context, state, search, own, (*address, own.number)) for own in running]
    points = [context.region.centre, *(climb.at for climb in live)]
    points += [] if search.opposite is None else [search.opposite]
    paths = _valuing(context, search, live) * np.mean([climb.batch for climb in running])
    values = standing.batches(context, address, points, max(int(paths), least, 2))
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
        factor *= min(calls / planned.calls, 1 - tuning.PILOT_SHARE)
    return None


def step(
    context: Context, state: State, search: Search, left: Allowance
) -> Work[tuple[Search, State]]:
    """Also returns the state, for the outputs that it saw."""
    before, search = search.calls, (yield from heats.entered(context, search, left.calls))
    left = Allowance(left.calls - (search.calls - before), left.limit)
    if not any(climb.status == "running" for climb in search.climbs):
        return dataclasses.replace(search, stop=StopReason.TOLERANCE), state
    planned = _fitted(context, state, search, left.calls)
    if planned is None:
        return dataclasses.replace(search, stop=left.limit), state
    batches = [batch for _, plan in planned.running for batch in plan.batches]
    sums = yield from simulated([*batches, *planned.values])
    state = standing.having_seen(state, sums)
    search, places = standing.of(context, state, search, [sums[own] for own in planned.values])
    live = [climb for climb in search.climbs if climb.live]
    here = {climb.number: place for climb, place in zip(live, places, strict=False)}
    dear = planned.calls > tuning.DEAR_ROUND * (search.calls + left.calls)
    stepped = yield from together(
        adaptive.step(context, climb, search.sign, plan, sums, here[climb.number], dear)
        for climb, plan in planned.running
    )
    effects, idle_from, other = search.effects.copy(), search.idle_from, search.other
    for _, found in stepped:
        effects[list(found.estimates)] += [own.effects for own in found.estimates.values()]
        idle_from = 2 * search.effects.max() if found.woken else idle_from
    if search.opposite is not None:
        other = max(other, convergence.surely_moved(places[-1].move, -search.sign))
    search = dataclasses.replace(
        search.with_climbs(*(climb for climb, _ in stepped)),
        rounds=search.rounds + 1,
        calls=search.calls + planned.calls,
        first=search.first or stepped[0][0].reading,
        effects=effects,
        idle_from=idle_from,
        other=other,
    )
    closing = left.calls < (1 + tuning.CLOSING_ROUNDS) * planned.calls
    search = _judged(context, search, here, closing)
    leader = planned.values[1 + [*here].index(search.leader)]
    return anchoring.moved(context, search, sums[leader]), state


def _judged(context: Context, search: Search, here: dict[int, Standing], closing: bool) -> Search:
    """Choose the leader, and drop the climbs that cannot pass it."""
    ranked = sorted(here, key=lambda number: search.sign * here[number].merit.mean)

    def behind(one: int, other: int) -> tuple[float, float]:
        apart = (here[one].merit - here[other].merit).summary(here[one].reach)
        return search.sign * apart.mean, tuning.SURE * apart.stderr

    leader, best = search.climbs[search.leader], search.climbs[ranked[0]]
    lead, noise = behind(leader.number, best.number)
    allowed = here[leader.number].allowed
    # A tie stays with the leader, whose batches have been larger.
    if lead > noise + allowed / 2 or (lead > 0 and closing and best.calls >= leader.calls):
        stale = 0 if lead > noise + allowed else search.stale_heats
        search, leader = dataclasses.replace(search, leader=best.number, stale_heats=stale), best
    rivals, ended = [], []
    for climb in (search.climbs[number] for number in ranked if number != leader.number):
        assert climb.reading is not None
        lag, noise = behind(climb.number, leader.number)
        young = climb.iterations < tuning.GRACE and climb.status == "running"
        hopeless = not young and lag - noise - tuning.HOPE * climb.reading.gap >= -allowed / 2
        if is_near(context, climb.at, leader.at):
            ended.append((climb, "merged"))
        elif hopeless or climb.status == leader.status == "converged":
            ended.append((climb, "lost"))
        else:
            rivals.append(climb)
    age = min((climb.iterations for climb in rivals if climb.status == "running"), default=0)
    due = age >= tuning.FIRST_CUT and (age - tuning.FIRST_CUT) % tuning.CUT_EVERY == 0
    if closing or due:
        last_chance = closing or age >= tuning.RIPE
        ended += [(climb, "lost") for climb in rivals[(len(rivals) + (not last_chance)) // 2 :]]
    search = search.with_climbs(
        *(dataclasses.replace(own, status=end, efforts=[], curvature=None) for own, end in ended)
    )
    return heats.paced(search)

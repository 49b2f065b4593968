"""When further starts join a search, and which of its local searches run meanwhile."""

import dataclasses
import math

from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators import planning
from rsim.search.optimiser.starts import promising
from rsim.search.state import LocalSearch, Search
from rsim.search.work import Work


def local_optima(context: Context, search: Search) -> list[LocalSearch]:
    """Local searches that had all but stopped, clearly short of the leader."""
    if (best := search.iterate) is None:
        return []
    allowed = convergence.allowed_gap(context, search, best.move)
    return [
        local
        for local in search.local_searches
        if local.status != "merged"
        and (own := local.iterate)
        and own.shortfall <= best.shortfall + context.settings.tolerance
        and (own.influence.any() or own.move.stderr == 0)  # or else it saw nothing to follow
        and search.sign * (own.move.mean - best.move.mean)
        > allowed + own.gap + tuning.VERY_SURE * math.hypot(own.move.stderr, best.move.stderr)
    ]


def _size(context: Context, search: Search, left: int) -> int:
    """How many starts should join now."""
    leader, tried = search.best, len(search.local_searches)
    assert leader is not None
    alone = len(search.live) == 1
    if not alone or (leader.status == "running" and search.rounds < tuning.GRACE):
        return 0
    if context.settings.starts:
        return max(min(context.settings.starts - tried, left // (2 * search.first_batch) - 1), 0)
    usual = tuning.STARTS
    if context.space.strictly_convex:
        usual = tuning.STARTS_ON_BALLS
    affordable = left // (tuning.RESTART_COST * search.first_batch)
    if context.is_linear(search) or tried >= tuning.MOST_STARTS:
        return 0
    if tried == 1:
        return min(usual - 1, affordable)
    if leader.status == "running" and leader.iterations < tuning.RIPE:
        return 0
    if search.calls > tuning.RESTART_BUDGET * (search.calls + left):
        return 0
    return min(usual, affordable) if _in_doubt(context, search, leader) else 0


def _in_doubt(context: Context, search: Search, leader: LocalSearch) -> bool:
    """Once local optima show up, try new starts while they find better ones or cost little."""
    best = leader.iterate
    assert best is not None
    allowed = convergence.allowed_gap(context, search, best.move)
    several = leader.number > 0 or bool(local_optima(context, search))
    if search.stale_restarts < tuning.STALE_RESTARTS:
        return several or best.gap > allowed  # noise may be hiding a disagreement
    # An optimum that no other start has reached may well not be the best.
    again = sum(
        local.status == "merged" or search.sign * (own.move.mean - best.move.mean) <= allowed
        for local in search.local_searches
        if local is not leader and (own := local.iterate)
    )
    return several and (again < 2 or 2 * leader.calls > search.calls)


def entered(context: Context, search: Search, left: int) -> Work[Search]:
    """With its first local search if it has none, or with a restart batch if one is due."""
    tried = len(search.local_searches)
    if not search.first_batch:
        batch = min(planning.first_batch(context, search), left // tuning.FIRST_ROUNDS)
        search = dataclasses.replace(search, first_batch=max(batch, 1))
    points, calls = [context.space.centre] * (not tried), 0
    if tried and (count := _size(context, search, left)):
        points, calls = yield from promising(context, search, count, left // 2)
    allocations = planning.first_allocations(context)
    fresh = (
        LocalSearch(tried + n, at, search.first_batch, allocations=allocations)
        for n, at in enumerate(points)
    )
    stale = search.stale_restarts + (bool(points) and tried > 1)
    search = dataclasses.replace(search, stale_restarts=stale, calls=search.calls + calls)
    return paced(search.with_local_searches(*fresh))


def regrown(context: Context, search: Search) -> Search:
    """With the first batch that it would have had, if a small budget had not cut that down."""
    if not search.first_batch:
        return search
    least = planning.first_batch(context, search) // (1 + all(context.space.in_ball))
    local_searches = (
        dataclasses.replace(own, batch=max(own.batch, least)) for own in search.local_searches
    )
    return dataclasses.replace(
        search.with_local_searches(*local_searches), first_batch=max(search.first_batch, least)
    )


def paced(search: Search) -> Search:
    """A local search whose batch is far larger than its rivals' waits for them."""
    moving = [local for local in search.local_searches if local.status in ("running", "waiting")]
    most = tuning.PACE * min((local.batch for local in moving), default=0)
    return search.with_local_searches(
        *(
            dataclasses.replace(local, status="waiting" if local.batch > most else "running")
            for local in moving
        )
    )

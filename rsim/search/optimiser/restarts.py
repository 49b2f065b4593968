"""When further starts join a search."""

import dataclasses
import itertools
import math

from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators.oracle import Oracle, estimators
from rsim.search.optimiser.starts import promising
from rsim.search.state import LocalSearch, Search
from rsim.search.work import Work


def local_optima(context: Context, search: Search) -> list[LocalSearch]:
    """Local searches that had all but stopped, clearly short of the leader."""
    if (best := search.iterate) is None:
        return []
    allowed = convergence.allowed_now(context, search)
    return [
        local
        for local in search.local_searches
        if local.status != "merged"
        and (end := local.iterate)
        and end.shortfall <= best.shortfall + context.settings.tolerance
        and (end.influence.any() or end.move.stderr == 0)  # or else it saw nothing to follow
        and search.sign * (end.move.mean - best.move.mean)
        > allowed + end.gap + tuning.VERY_SURE * math.hypot(end.move.stderr, best.move.stderr)
    ]


def _count(oracle: Oracle, batch: int, left: int) -> int:
    """How many starts should join now."""
    context, search = oracle.context, oracle.search
    leader, tried = search.best, len(search.local_searches)
    if leader is None or leader.iterate is None or len(search.live) > 1:
        return 0
    if leader.status == "running" and (search.rounds < tuning.RUNG or oracle.enumeration):
        return 0
    if oracle.enumeration:  # where they cost no calls, and only time
        wanted, affordable = tuning.EXACT_STARTS[context.target(search).is_linear], tuning.UNLIMITED
    else:
        wanted = tuning.STARTS[context.space.strictly_convex]
        affordable = left // batch // (2 if context.settings.starts else tuning.START_COST)
    if context.settings.starts:
        return max(min(context.settings.starts - tried, affordable), 0)
    if context.is_linear(search) or tried == 1:
        return min(wanted, affordable) * (not context.is_linear(search))
    # Once local optima show up, or noise may be hiding them, try more while they find better ones.
    allowed = convergence.allowed_now(context, search)
    doubtful = leader.iterate.gap > allowed or local_optima(context, search)
    ripe = leader.status != "running" or leader.iterations >= tuning.RIPE
    early = oracle.enumeration or search.calls <= tuning.RESTART_BUDGET * (search.calls + left)
    again = doubtful and ripe and early and search.stale_restarts < tuning.STALE_RESTARTS
    return min(wanted, affordable) if again else 0


def _least_batch(context: Context, search: Search, left: int) -> int:
    """Enough for a first idea of each input's influence."""
    space = context.space
    batch = sum(
        2 * tuning.FEWEST_PATHS * space.first_directions(index)
        if name == "tilt"
        else tuning.FIRST_PATHS * len(space.knots[index].for_batch(0))
        for index, name in enumerate(estimators(context, proving=False))
    )
    if all(space.tilted):
        return max(batch, search.pilot_calls)
    return max(min(batch, (search.calls + left) // tuning.FIRST_ROUNDS), 1)


def enter(oracle: Oracle, left: int) -> Work[None]:
    """Give the search its first local search if it has none, or more of them if that is due."""
    context, search = oracle.context, oracle.search
    batch = 0 if oracle.enumeration else _least_batch(context, search, left)
    tried, points = len(search.local_searches), [context.space.centre] * (not search.local_searches)
    if count := _count(oracle, batch, left):
        points = yield from promising(oracle, count, batch, left // 2)
    search = search.with_local_searches(*map(LocalSearch, itertools.count(tried), points))
    sized = (dataclasses.replace(local, batch=max(local.batch, batch)) for local in search.live)
    stale = search.stale_restarts + (bool(points) and tried > 1)
    oracle.search = dataclasses.replace(search.with_local_searches(*sized), stale_restarts=stale)

"""A problem with all its radii multiplied, and a search carried from one multiple to the next."""

import copy
import dataclasses
import math
from typing import Any

import numpy as np

from rsim.problem.constraints import KS, Divergence, Wasserstein
from rsim.problem.inputs import listed
from rsim.problem.problem import Problem
from rsim.results.notes import StopReason
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.invalidation import Change, invalidated
from rsim.search.objectives.objective import Value
from rsim.search.space import BALLS
from rsim.search.state import LocalSearch, Search, Stage, State
from rsim.search.supports.carrying import Carrier
from rsim.search.tuning import TAME
from rsim.sets.region import Region, Uncertain, build_region

_VAST = 20.0  # a divergence at which a baseline says next to nothing: e⁻²⁰ can become certain
_ROUNDS = 12  # a few of them in each of a few stages should not rival the last values
_SUREST = 1 - 1e-12  # a confidence level that can still be told from 1


def _widest(part: Uncertain, key: str) -> float:
    """A radius beyond which nothing more is allowed."""
    table = part.support.points.reshape(len(part.kept), -1)
    across = float(np.linalg.norm(np.ptp(table, axis=0)))
    if cells := part.support.cells:  # whose points are only those placed so far
        across = min(cells.ends[1] - cells.ends[0], TAME * cells.middle[1])
    return {"divergence": _VAST, "ks": 1.0, "wasserstein": across}[key]


def _widest_budget(region: Region) -> float:
    """The statistic is twice the observations times a divergence."""
    return _VAST * min(part.observations for part in region.inputs if part.observations)


def largest_factor(region: Region) -> float:
    """Beyond it, no set grows. It is 0 if none has a radius to multiply."""
    factors = [
        _widest(part, constraint.key) / constraint.radius
        for part in region.inputs
        for constraint in part.constraints
        if constraint.key in BALLS and constraint.radius
    ]
    if shared := region.shared:
        factors.append(_widest_budget(region) / shared.budget)
    return max(*factors, 1.0) if factors else 0.0


def error_power(region: Region) -> float | None:
    """How far a mean can move grows as this power of the radii. None if the sets differ in it."""
    powers = {0.5} if region.shared else set()
    for given in (part.given for part in region.inputs):
        powers |= {1.0 if ball.kind == "tv" else 0.5 for ball in listed(given.divergence)}
        powers |= {1.0 for ball in (given.ks, given.wasserstein) if ball}
    return powers.pop() if len(powers) == 1 else None


def _times(part: Uncertain, factor: float) -> dict[str, Any]:
    """The input's balls. One that was sized by a confidence level has a radius by now."""
    radii: dict[str, list[float]] = {key: [] for key in BALLS}
    for constraint in part.constraints:
        if constraint.key in BALLS:
            most = max(_widest(part, constraint.key), constraint.radius)
            radii[constraint.key].append(min(factor * constraint.radius, most))
    pairs = zip(listed(part.given.divergence), radii["divergence"], strict=True)
    return {
        "divergence": [Divergence(ball.kind, size, theta=ball.theta) for ball, size in pairs]
        or None,
        "ks": next(map(KS, radii["ks"]), None),
        "wasserstein": next(map(Wasserstein, radii["wasserstein"]), None),
    }


def scaled(problem: Problem, context: Context, factor: float) -> tuple[Problem, Region]:
    """`context` is the problem's own."""
    from scipy.special import chdtr

    made, inputs = copy.copy(problem), dict(problem.inputs)
    for part in context.space.inputs:
        inputs[part.name] = copy.copy(part.given)
        vars(inputs[part.name]).update(_times(part, factor))
    vars(made)["inputs"] = inputs
    if (shared := context.space.region.shared) is None:
        return made, build_region(made, context.seed)
    most = min(factor * shared.budget, max(_widest_budget(context.space.region), shared.budget))
    vars(made)["confidence"] = min(float(chdtr(problem._degrees_of_freedom, most)), _SUREST)
    region = build_region(made, context.seed)
    if again := region.shared:
        again.budget = most  # which no level can express, once it is large
    return made, region


def carried(old: Context, new: Context, state: State, searching: bool) -> State:
    """Each search goes on from where its last influence points in the new set.

    All that was learnt of the model is kept, and so is the count of calls. Unless `searching`,
    that one step is all, and only its value is measured.
    """
    pairs = zip(old.space.inputs, new.space.inputs, strict=True)
    same = all(np.array_equal(one.points, other.points) for one, other in pairs)
    centred = same and np.array_equal(old.space.centre, new.space.centre)
    enumeration = state.enumeration if same else None
    # An enumeration's starts are free; and with nothing to follow, the pilot is run again.
    afresh = enumeration or not any(search.has_responded for search in state.searches)
    moved = Carrier(old.space, new.space).state(state)
    cleared = invalidated(moved, Change.RADIUS)
    searches = [
        dataclasses.replace(
            empty,
            local_searches=[] if afresh else _leader(new, search),
            centre=search.centre if centred else None,
        )
        for empty, search in zip(cleared.searches, moved.searches, strict=True)
    ]
    state = dataclasses.replace(
        cleared,
        searches=searches,
        stage=Stage.PILOT if afresh and not enumeration else Stage.OPTIMISE,
        enumeration=enumeration,
        earlier_calls=state.calls,
        check_calls=state.check_calls + sum(state.value_calls),
        value_calls=[0] * len(state.value_calls),
    )
    if searching or afresh:
        return state
    return dataclasses.replace(state.stopped(StopReason.MAX_REPLICATIONS), stage=Stage.EVALUATE)


def _leader(context: Context, search: Search) -> list[LocalSearch]:
    if (best := search.best) is None or best.iterate is None:
        return []
    # Where the objective has reached its extreme, its influence points nowhere.
    spent = best.iterate.at_best < math.inf or not best.iterate.influence.any()
    influence = (search.first if spent and search.first else best.iterate).influence
    at = best.at.copy()
    vertex = context.space.region.minimise(search.sign * influence)
    for factor in context.space.factors:
        # A polytope's vertex alone would throw away the mixture that the last search found.
        share = 1.0 if factor.strictly_convex else tuning.FIRST_STEP
        at[factor.cells] += share * (vertex - at)[factor.cells]
    move = Value(float(influence @ (at - context.space.centre)), 0.0)  # to plan its values by
    return [
        LocalSearch(
            0,
            at,
            best.batch // 2,
            iterations=best.iterations,
            calls=best.calls,
            iterate=dataclasses.replace(
                best.iterate, influence=influence, move=move, gap=math.inf, gap_limit=math.inf
            ),
            proving=best.proving,
            knots=best.knots,
        )
    ]


def search_is_cheap(state: State, value_calls: float) -> bool:
    """Whether a round of every search costs little beside so many calls for the last values."""
    batches = (max(s.best.batch, s.pilot_calls) for s in state.searches if s.best)
    return _ROUNDS * sum(batches) <= value_calls

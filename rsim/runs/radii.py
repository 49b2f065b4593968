"""A problem with all its radii multiplied, and a search carried from one multiple to the next."""

import copy
import dataclasses
import math
from typing import Any

import numpy as np

from rsim.problem.constraints import KS, Divergence, Wasserstein
from rsim.problem.problem import Problem, listed
from rsim.search import budget, planning, tuning
from rsim.search.context import Context
from rsim.search.objectives.objective import Value
from rsim.search.state import Climb, Search, State, StopReason
from rsim.search.supports.carrying import Carrier
from rsim.search.supports.support_tuning import TAME
from rsim.sets.likelihood import LikelihoodRegion
from rsim.sets.region import Region, Uncertain, build_region

BALLS = ("divergence", "ks", "wasserstein")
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


def _shared(region: Region) -> LikelihoodRegion | None:
    members = region.factors[0].members
    return members if isinstance(members, LikelihoodRegion) else None


def _widest_budget(region: Region) -> float:
    """The statistic is twice the observations times a divergence."""
    counts = (part.support.observations for part in region.inputs)
    return _VAST * min(len(own) for own in counts if own is not None)


def largest_factor(region: Region) -> float:
    """Beyond it, no set grows. It is 0 if none has a radius to multiply."""
    factors = [
        _widest(part, limit.key) / limit.radius
        for part in region.inputs
        for limit in part.limits
        if limit.key in BALLS and limit.radius
    ]
    if shared := _shared(region):
        factors.append(_widest_budget(region) / shared.budget)
    return max(*factors, 1.0) if factors else 0.0


def _times(part: Uncertain, factor: float) -> dict[str, Any]:
    """The input's balls. One that was sized by a confidence level has a radius by now."""
    radii: dict[str, list[float]] = {key: [] for key in BALLS}
    for limit in part.limits:
        if limit.key in BALLS:
            most = max(_widest(part, limit.key), limit.radius)
            radii[limit.key].append(min(factor * limit.radius, most))
    pairs = zip(listed(part.given.divergence), radii["divergence"], strict=True)
    return {
        "divergence": [Divergence(own.kind, size, theta=own.theta) for own, size in pairs] or None,
        "ks": next(map(KS, radii["ks"]), None),
        "wasserstein": next(map(Wasserstein, radii["wasserstein"]), None),
    }


def scaled(problem: Problem, context: Context, factor: float) -> tuple[Problem, Region]:
    """`context` is the problem's own."""
    from scipy.special import chdtr

    made, inputs = copy.copy(problem), dict(problem.inputs)
    for part in context.region.inputs:
        inputs[part.name] = copy.copy(part.given)
        vars(inputs[part.name]).update(_times(part, factor))
    vars(made)["inputs"] = inputs
    if (shared := _shared(context.region)) is None:
        return made, build_region(made, context.seed)
    most = min(factor * shared.budget, max(_widest_budget(context.region), shared.budget))
    vars(made)["confidence"] = min(float(chdtr(1, most)), _SUREST)
    region = build_region(made, context.seed)
    if again := _shared(region):
        again.budget = most  # which no level can express, once it is large
    return made, region


def carried(old: Context, new: Context, state: State, searching: bool) -> State:
    """Each search goes on from where its last influence points in the new set.

    All that was learnt of the model is kept, and so is the count of calls. Unless `searching`,
    that one step is all, and only its value is measured.
    """
    pairs = zip(old.region.inputs, new.region.inputs, strict=True)
    same = all(np.array_equal(one.points, other.points) for one, other in pairs)
    carrier, survey, listing = Carrier(old, new), state.survey, state.listing if same else None
    if survey:
        knots = [carrier.knots(index, own) for index, own in enumerate(survey.knots)]
        survey = None if survey.cut_short else dataclasses.replace(survey, knots=knots)
    centred = same and np.array_equal(old.region.centre, new.region.centre)
    # With nothing to follow, the opening is begun again.
    blind = not any(search.has_responded for search in state.searches)
    searches = []
    for search in state.searches:
        moved = carrier.search(search)
        searches.append(
            dataclasses.replace(
                moved,
                climbs=[] if listing or blind else _leader(new, moved),
                centre=search.centre if centred else None,
                leader=0,
                stop="" if searching or listing or blind else StopReason.MAX_REPLICATIONS,
                opposite=None,
                other=0.0,
                stale_heats=0,
                verifying_calls=0,
            )
        )
    return dataclasses.replace(
        state,
        searches=searches,
        opening=None if blind else state.opening,
        survey=survey,
        listing=listing,
        evaluation=None,
        refinements=0,
        earlier_calls=state.calls,
        verified=0 if searching else budget.VERIFIED,
        finished=False,
        check_calls=state.check_calls + sum(state.value_calls),
        value_calls=[0] * len(state.value_calls),
    )


def _leader(context: Context, search: Search) -> list[Climb]:
    if (best := search.best) is None or best.reading is None:
        return []
    # Where the objective has reached its extreme, its influence points nowhere.
    spent = best.reading.flat or not best.reading.influence.any()
    influence, at = (
        (search.first if spent and search.first else best.reading).influence,
        best.at.copy(),
    )
    vertex = context.region.minimise(search.sign * influence)
    for factor in context.region.factors:
        # A polytope's vertex alone would throw away the mixture that the last climb had found.
        share = 1.0 if factor.rounded else tuning.FIRST_STEP
        at[factor.cells] += share * (vertex - at)[factor.cells]
    move = Value(float(influence @ (at - context.region.centre)), 0.0)  # to plan its values by
    batch = max(int(best.batch / tuning.GROWTH_CLOSE), search.first_batch)
    return [
        Climb(
            0,
            at,
            batch or planning.first_batch(context, search),
            iterations=best.iterations,
            calls=best.calls,
            reading=dataclasses.replace(best.reading, influence=influence, move=move, gap=math.inf),
            efforts=best.efforts or planning.first_efforts(context),
        )
    ]


def search_is_cheap(state: State, value_calls: float) -> bool:
    """Whether a round of every search costs little beside so many calls for the last values."""
    return _ROUNDS * sum(own.best.batch for own in state.searches if own.best) <= value_calls

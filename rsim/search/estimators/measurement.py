"""From the sums of a batch to the influence of every input, and how to measure it next."""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators import blend, idle, score, swap, tilt
from rsim.search.estimators.estimate import Estimate, shrunk
from rsim.search.estimators.planning import Plan
from rsim.search.space import Space
from rsim.search.state import Allocation, LocalSearch
from rsim.search.work import Simulated, Work


@dataclasses.dataclass(frozen=True)
class Measurement:
    groups: Floats  # as measured, for the gap's limit
    steering: Floats  # with what is probably noise taken out
    estimates: dict[int, Estimate]
    estimators: list[str]
    allocations: list[Allocation]
    unseen: float  # what events too rare to have shown could add to the gap
    complete: bool
    woken: bool  # an input that had been set aside had an effect


def weights(space: Space, index: int, at: Floats) -> Floats:
    """Where an input's influence matters: where its mass is or was, and a little everywhere."""
    part = space.inputs[index]
    held = (at[part.cells] + part.centre) / 2
    if space.factor_of[index].strictly_convex:
        return held
    return np.asarray(held + tuning.CENTRE_IN_START * (1 / len(held) - held))


def steering(space: Space, index: int, groups: Floats, masses: Floats, count: int) -> Floats:
    if not space.in_ball[index]:
        return groups
    layout = space.layouts[index]
    pinned = space.first_directions(index) - tuning.PILOT_DIRECTIONS * layout.dimension
    return shrunk(groups, layout.frame(masses, count), masses, layout.dimension + pinned)


def joined(space: Space, parts: dict[int, Floats]) -> Floats:
    """All inputs side by side. One with fewer groups repeats them, and one with none has zeros."""
    rows = max(map(len, parts.values()), default=1)
    whole = np.zeros((rows, len(space.centre)))
    for index, groups in parts.items():
        mean, own = groups.mean(axis=0), groups[np.arange(rows) % len(groups)]
        stretch = np.sqrt((rows - 1) / max(len(groups) - 1, 1))
        whole[:, space.inputs[index].cells] = mean + stretch * (own - own.mean(axis=0))
    return whole


def read(
    space: Space,
    local: LocalSearch,
    plan: Plan,
    sums: Simulated,
    gradient: Floats,
    reach: float,
) -> Work[Measurement]:
    """`reach` is the range of the outputs seen."""
    scores: dict[int, Estimate] = {}
    visited = np.zeros(len(local.allocations), dtype=bool)
    if plan.scores:
        plain = [sums[batch] for batch in plan.scores]
        wanted = [i for i in plan.inputs if space.in_ball[i] or local.allocations[i].by_score]
        scores = score.estimates(space, plain, local.at, gradient, wanted)
        visited = (yield from score.reaches(space, local.at, score.moments(plain).paths)) > 0
    estimates, steered, allocations = {}, {}, list(local.allocations)
    names = ["tilt" if space.in_ball[index] else "swap" for index in range(len(allocations))]
    for index in plan.inputs:
        found: dict[str, Estimate] = {}
        if asked := plan.swaps.get(index):
            found["swap"] = swap.estimate(space, index, asked, sums[asked], gradient)
        if own := scores.get(index):
            found["score"] = dataclasses.replace(own, complete=own.complete and visited[index])
        count = space.first_directions(index)
        if tilts := plan.tilts.get(index):
            coordinates = tilt.coordinates(space, tilts, sums[tilts.batch])[index]
            found["tilt"] = tilt.estimate(tilts.frames[index], coordinates, gradient)
            count = tilts.frames[index].shape[1] or 1
        names[index], estimates[index], allocations[index] = _chosen(
            space, local, index, found, count, reach, len(plan.inputs)
        )
        masses = weights(space, index, local.at)
        steered[index] = steering(space, index, estimates[index].groups, masses, count)
    woken = plan.idle is not None and idle.had_effect(sums[plan.idle], gradient)
    unseen = sum(own.unseen for own in estimates.values())
    unseen += tuning.RULE_OF_THREE / plan.idle.count if plan.idle else 0.0
    return Measurement(
        space.centred(joined(space, {i: own.groups for i, own in estimates.items()}), local.at),
        space.centred(joined(space, steered), local.at),
        estimates,
        names,
        allocations,
        reach * unseen,
        not woken and all(own.complete for own in estimates.values()),
        woken,
    )


def _chosen(
    space: Space,
    local: LocalSearch,
    index: int,
    found: dict[str, Estimate],
    directions: int,
    reach: float,
    inputs: int,
) -> tuple[str, Estimate, Allocation]:
    """The estimate by the choice made beforehand, and the quietest choice for the next time."""
    allocation, tilted = local.allocations[index], found.pop("tilt", None)
    name = "score" if allocation.by_score else "swap"
    if name not in found:
        assert tilted is not None
        return "tilt", tilted, allocation
    if len(found) == 1 and tilted is None:
        return name, found[name], allocation
    masses = weights(space, index, local.at)
    frame = space.layouts[index].frame(local.at[space.inputs[index].cells], directions)
    own = local.at[space.inputs[index].cells]
    blends = {key: blend.blended(e, tilted, frame, own, masses, reach) for key, e in found.items()}
    noises = {key: own.noise for key, own in blends.items()}
    if "score" in noises:  # its paths serve all the inputs
        noises["score"] *= tuning.SCORE_HANDICAP / inputs if found["score"].complete else np.inf
    best = min(noises, key=lambda key: np.nan_to_num(noises[key], nan=np.inf))
    tilts = (allocation.tilts + blends[best].tilts) / 2
    effects = sum(own.effects for own in (*found.values(), *filter(None, [tilted])))
    estimate = dataclasses.replace(blends[name].estimate, effects=effects)
    return name, estimate, dataclasses.replace(allocation, by_score=best == "score", tilts=tilts)

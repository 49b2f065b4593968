"""One iteration of one climb of the default method."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, measurement, steps, tuning
from rsim.search.context import Context
from rsim.search.estimators import swap
from rsim.search.estimators.estimate import typical_errors
from rsim.search.measurement import Measurement
from rsim.search.objectives import limited
from rsim.search.objectives.objective import output_range
from rsim.search.planning import Plan
from rsim.search.standing import Standing
from rsim.search.state import Climb, Effort, Reading
from rsim.search.work import Simulated, Work, together


def step(
    context: Context,
    climb: Climb,
    sign: int,
    plan: Plan,
    sums: Simulated,
    here: Standing,
    dear: bool,
    bounding: bool = False,
) -> Work[tuple[Climb, Measurement]]:
    """If the round is `dear`, the budget will not pay for many more that are much larger.

    With `bounding`, the gap gets its limit even if it does not look small.
    """

    def read(gradient: Floats) -> Work[Measurement]:
        return measurement.read(
            context, climb, plan, sums, gradient, output_range(here.seen, gradient)
        )

    target, priced = here.target, None
    if target.limits:
        each = yield from together(read(part.gradient(here.means)) for part in target.parts)
        tangents = [own.steering.mean(axis=0) for own in each]
        priced = yield from limited.priced(context, climb.at, sign, here.levels, tangents)
        here = dataclasses.replace(here, target=priced.of(target, sign))
    found = yield from read(here.target.gradient(here.means))
    influence, errors = found.steering.mean(axis=0), typical_errors(found.steering)
    if priced:
        move = yield from limited.step(context, climb, priced, errors)
    else:
        move = yield from steps.damped(context, climb, sign, influence, errors)
    efforts, resolved = _refined(context, climb, plan, sums, found, move, here)
    hoped = context.settings.tolerance * abs(here.move.mean)
    close = resolved and (bounding or move.gap <= max(here.allowed, hoped, here.rounding))
    limit, doubts = yield from _gap_limit(context, climb.at, sign, found, move, here, close)
    flat = _value_is_in_doubt(context, here, limit, close)
    if priced:
        flat = priced.doubt > limit and move.gap <= limit + priced.doubt
        limit = 0.0 if priced.hopeless else limit + priced.owed + priced.doubt
    if close and not found.woken:
        efforts = [dataclasses.replace(e, width=-(-e.width // tuning.NARROWING)) for e in efforts]
    converged, at = limit <= here.allowed, move.at
    if context.settings.gradient in ("score", "tilt"):
        spare = tuning.GAP_SPARED * max(here.allowed, move.gap)
        at = steps.with_mass_everywhere(context, at, sign * found.groups.mean(axis=0), spare)
    thrifty = dear and not all(context.in_ball)
    growth = tuning.GROWTH_NOISY if move.noisy and not thrifty else tuning.GROWTH_STEADY
    reading = Reading(climb.at, influence, here.value, here.move, move.gap, limit, found.estimators)
    reading = limited.noted(dataclasses.replace(reading, flat=flat), here.target, priced)
    return dataclasses.replace(
        climb,
        at=climb.at if converged else at,
        status="converged" if converged else "running",
        batch=int(max(climb.batch, plan.calls) * (tuning.GROWTH_CLOSE if close else growth)),
        iterations=climb.iterations + 1,
        calls=climb.calls + plan.calls,
        reading=reading,
        efforts=_shared(efforts, found, doubts, here.reach),
        curvature=move.curvature,
    ), found


def _gap_limit(
    context: Context,
    at: Floats,
    sign: int,
    found: Measurement,
    move: steps.Step,
    here: Standing,
    close: bool,
) -> Work[tuple[float, Floats]]:
    """Also what each input's noise adds to it."""
    # Bounding the gap takes sixteen subproblems, so until it is small one error stands for all.
    errors = typical_errors(found.groups)
    if not (close and found.complete):
        errors = errors[::2].mean(axis=0, keepdims=True) * math.sqrt(len(errors) - 1)
    doubt = yield from convergence.doubt(context, sign * found.groups.mean(axis=0), errors, at)
    limit = max(doubt.gap_limit + found.unseen, move.gap * (not here.levels))
    if close and not found.woken:
        limit = min(limit, move.gap + here.at_best)
    limit = limit * (limit > here.rounding) + here.misfit if here.reach else math.inf
    return limit, doubt.by_input


def _value_is_in_doubt(context: Context, here: Standing, limit: float, close: bool) -> bool:
    """Whether more paths at the point would do more for convergence than a sharper influence."""
    hoped = context.settings.tolerance * (abs(here.move.mean) + here.move.stderr)
    return (close and here.at_best < math.inf) or here.allowed < limit < hoped / 2


def _refined(
    context: Context,
    climb: Climb,
    plan: Plan,
    sums: Simulated,
    found: Measurement,
    move: steps.Step,
    here: Standing,
) -> tuple[list[Effort], bool]:
    """Add knots where interpolation errs or the mass is heading; and whether it errs nowhere."""
    efforts, resolved, gradient = list(found.efforts), True, here.target.gradient(here.means)
    for index, asked in plan.swaps.items():
        part, knots = context.region.inputs[index], context.knots[index]
        if found.estimators[index] != "swap" or knots.complete(asked.knots):
            continue
        # The test drops every other knot, which makes the error several times the real one.
        allowed = max(2 * here.allowed, move.gap)
        if context.factor_of[index].rounded:  # where the gap goes as the error's square
            size = climb.at[part.cells] @ found.groups[:, part.cells].mean(axis=0) ** 2
            allowed = max(allowed, math.sqrt(context.settings.tolerance * size))
        added = knots.refinements(asked.knots, swap.profiles(sums[asked], gradient), allowed)
        resolved &= not len(added)
        if len(added) and knots.dimension > 1 and move.gap <= here.allowed and asked.width == 1:
            added = np.arange(len(part.points))  # refining a surface bit by bit would cost more
        masses = np.maximum(move.vertex, move.at)[part.cells]
        heavy = np.flatnonzero(masses > tuning.HEAVY_POINT + 2 * part.centre)
        chosen = np.unique(np.concatenate([efforts[index].knots, added, heavy]))
        efforts[index] = dataclasses.replace(efforts[index], knots=chosen)
    return efforts, resolved


def _shared(
    efforts: list[Effort], found: Measurement, doubts: Floats, reach: float
) -> list[Effort]:
    """Neyman's allocation: calls in proportion to the root of each input's noise per call."""
    roots = {
        index: math.sqrt((doubts[index] + reach * own.unseen) * own.calls)
        for index, own in found.estimates.items()
    }
    mean = sum(roots.values()) / len(roots)
    return [
        dataclasses.replace(own, share=(own.share + roots[index] / mean) / 2)
        if mean and index in roots and tuning.NEYMAN
        else own
        for index, own in enumerate(efforts)
    ]

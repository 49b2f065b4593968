"""One iteration of one local search of the default method."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.estimators import measurement, swap
from rsim.search.estimators.estimate import typical_errors
from rsim.search.estimators.measurement import Measurement
from rsim.search.estimators.paired import PairedValue
from rsim.search.estimators.planning import Plan
from rsim.search.objectives.objective import output_range
from rsim.search.optimiser import constrained, steps
from rsim.search.space import Space
from rsim.search.state import Allocation, Iterate, LocalSearch
from rsim.search.work import Simulated, Work, together


def step(
    context: Context,
    local: LocalSearch,
    sign: int,
    plan: Plan,
    sums: Simulated,
    here: PairedValue,
    expensive: bool,
    bounding: bool = False,
) -> Work[tuple[LocalSearch, Measurement]]:
    """If the round is `expensive`, the budget will not pay for many more that are much larger.

    With `bounding`, the gap gets its limit even if it does not look small.
    """

    def read(gradient: Floats) -> Work[Measurement]:
        return measurement.read(
            context.space, local, plan, sums, gradient, output_range(here.seen, gradient)
        )

    target, lagrangian = here.target, None
    if target.constraints:
        each = yield from together(read(part.gradient(here.means)) for part in target.parts)
        tangents = [own.steering.mean(axis=0) for own in each]
        lagrangian = yield from constrained.lagrangian(
            context, local.at, sign, here.constraint_values, tangents
        )
        here = dataclasses.replace(here, target=lagrangian.of(target, sign))
    found = yield from read(here.target.gradient(here.means))
    influence, errors = found.steering.mean(axis=0), typical_errors(found.steering)
    if lagrangian:
        move = yield from constrained.step(context, local, lagrangian, errors)
    else:
        move = yield from steps.damped(context.space, local, sign, influence, errors)
    allocations, resolved = _refined(context, local, plan, sums, found, move, here)
    hoped = context.settings.tolerance * abs(here.move.mean)
    close = resolved and (bounding or move.gap <= max(here.allowed, hoped, here.rounding))
    limit, error_bounds = yield from _gap_limit(
        context.space, local.at, sign, found, move, here, close
    )
    flat = _value_is_in_doubt(context, here, limit, close)
    if lagrangian:
        flat = lagrangian.error_bound > limit and move.gap <= limit + lagrangian.error_bound
        limit = 0.0 if lagrangian.hopeless else limit + lagrangian.owed + lagrangian.error_bound
    if close and not found.woken:
        allocations = [
            dataclasses.replace(e, width=-(-e.width // tuning.NARROWING)) for e in allocations
        ]
    converged, at = limit <= here.allowed, move.at
    if context.settings.gradient in ("score", "tilt"):
        spare = tuning.GAP_SPARED * max(here.allowed, move.gap)
        at = steps.with_mass_everywhere(context.space, at, sign * found.groups.mean(axis=0), spare)
    thrifty = expensive and not all(context.space.in_ball)
    growth = tuning.GROWTH_NOISY if move.noisy and not thrifty else tuning.GROWTH_STEADY
    iterate = Iterate(local.at, influence, here.value, here.move, move.gap, limit, found.estimators)
    iterate = constrained.noted(dataclasses.replace(iterate, flat=flat), here.target, lagrangian)
    return dataclasses.replace(
        local,
        at=local.at if converged else at,
        status="converged" if converged else "running",
        batch=int(max(local.batch, plan.calls) * (tuning.GROWTH_CLOSE if close else growth)),
        iterations=local.iterations + 1,
        calls=local.calls + plan.calls,
        iterate=iterate,
        allocations=_shared(allocations, found, error_bounds, here.reach),
        curvature=move.curvature,
    ), found


def _gap_limit(
    space: Space,
    at: Floats,
    sign: int,
    found: Measurement,
    move: steps.Step,
    here: PairedValue,
    close: bool,
) -> Work[tuple[float, Floats]]:
    """Also what each input's noise adds to it."""
    # Bounding the gap takes sixteen subproblems, so until it is small one error stands for all.
    errors = typical_errors(found.groups)
    if not (close and found.complete):
        errors = errors[::2].mean(axis=0, keepdims=True) * math.sqrt(len(errors) - 1)
    error_bound = yield from convergence.gap_bound(
        space, sign * found.groups.mean(axis=0), errors, at
    )
    limit = max(error_bound.gap_limit + found.unseen, move.gap * (not here.constraint_values))
    if close and not found.woken:
        limit = min(limit, move.gap + here.at_best)
    limit = limit * (limit > here.rounding) + here.misfit if here.reach else math.inf
    return limit, error_bound.by_input


def _value_is_in_doubt(context: Context, here: PairedValue, limit: float, close: bool) -> bool:
    """Whether more paths at the point would do more for convergence than a sharper influence."""
    hoped = context.settings.tolerance * (abs(here.move.mean) + here.move.stderr)
    return (close and here.at_best < math.inf) or here.allowed < limit < hoped / 2


def _refined(
    context: Context,
    local: LocalSearch,
    plan: Plan,
    sums: Simulated,
    found: Measurement,
    move: steps.Step,
    here: PairedValue,
) -> tuple[list[Allocation], bool]:
    """Add knots where interpolation errs or the mass is heading; and whether it errs nowhere."""
    allocations, resolved, gradient = (
        list(found.allocations),
        True,
        here.target.gradient(here.means),
    )
    for index, asked in plan.swaps.items():
        part, knots = context.space.inputs[index], context.space.knots[index]
        if found.estimators[index] != "swap" or knots.complete(asked.knots):
            continue
        # The test drops every other knot, which makes the error several times the real one.
        allowed = max(2 * here.allowed, move.gap)
        if context.space.factor_of[
            index
        ].strictly_convex:  # where the gap goes as the error's square
            size = local.at[part.cells] @ found.groups[:, part.cells].mean(axis=0) ** 2
            allowed = max(allowed, math.sqrt(context.settings.tolerance * size))
        added = knots.refinements(asked.knots, swap.profiles(sums[asked], gradient), allowed)
        resolved &= not len(added)
        if len(added) and knots.dimension > 1 and move.gap <= here.allowed and asked.width == 1:
            added = np.arange(len(part.points))  # refining a surface bit by bit would cost more
        masses = np.maximum(move.vertex, move.at)[part.cells]
        heavy = np.flatnonzero(masses > tuning.HEAVY_POINT + 2 * part.centre)
        chosen = np.unique(np.concatenate([allocations[index].knots, added, heavy]))
        allocations[index] = dataclasses.replace(allocations[index], knots=chosen)
    return allocations, resolved


def _shared(
    allocations: list[Allocation], found: Measurement, error_bounds: Floats, reach: float
) -> list[Allocation]:
    """Neyman's allocation: calls in proportion to the root of each input's noise per call."""
    roots = {
        index: math.sqrt((error_bounds[index] + reach * own.unseen) * own.calls)
        for index, own in found.estimates.items()
    }
    mean = sum(roots.values()) / len(roots)
    return [
        dataclasses.replace(own, share=(own.share + roots[index] / mean) / 2)
        if mean and index in roots and tuning.NEYMAN
        else own
        for index, own in enumerate(allocations)
    ]

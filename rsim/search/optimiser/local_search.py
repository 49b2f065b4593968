"""One iteration of one local search: measure, bound the gap, and step."""

import dataclasses
import math
from typing import Any

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.convergence import Gaps
from rsim.search.estimators.estimate import Estimate
from rsim.search.estimators.oracle import Allocation, Influence, Oracle, Plan
from rsim.search.estimators.paired import PairedValue
from rsim.search.optimiser import constrained, line_search, poles, steps
from rsim.search.optimiser.constrained import Lagrangian
from rsim.search.optimiser.steps import Step
from rsim.search.state import Iterate, LocalSearch
from rsim.search.work import Work
from rsim.simulation.sums import GROUPS


def step(
    oracle: Oracle, local: LocalSearch, plan: Plan, sums: list[list[Any]], here: PairedValue
) -> Work[LocalSearch]:
    """The `sums` and `here` were measured at the local search's point, as `plan` says."""
    how, influence = plan.allocation, oracle.influence(plan, sums, here)
    model = yield from _linear_model(oracle, local.at, influence, here, how.proving)
    move = Step(local.at, local.curvature)
    if model.limit(local.at) > here.allowed:
        move = yield from _move(oracle, local, how, model)
    # A step that was tried on common paths is judged where it ends, and any other where it began.
    at = move.at if move.unsure else local.at
    iterate = model.iterate(at, move.unsure, how.names)
    converged = iterate.gap_limit <= here.allowed
    oracle.note(local.at, plan, sums, model.estimate)
    if (yield from poles.is_near(oracle, local.at, here, influence)):
        oracle.search = dataclasses.replace(oracle.search, pole=True)
    if not oracle.search.stop:  # verification's large batches are no guide for a resumed search
        local = _resized(oracle, local, plan, model, iterate.gap)
    return dataclasses.replace(
        local,
        at=at if converged else move.at,
        status="converged" if converged else "running",
        iterations=local.iterations + 1,
        calls=local.calls + plan.calls,
        iterate=iterate,
        knots=local.knots | model.estimate.knots,
        curvature=move.curvature,
    )


@dataclasses.dataclass(frozen=True)
class _LinearModel:
    """Of the objective about a point, or under constraints of their Lagrangian."""

    here: PairedValue
    estimate: Estimate
    lagrangian: Lagrangian | None
    gaps: Gaps
    bounding: bool  # whether it can give the gap a limit

    def gap(self, at: Floats) -> float:
        return self.lagrangian.whole.gap if self.lagrangian else self.gaps.at(at)

    def limit(self, at: Floats, unsure: float = 0.0) -> float:
        here, lagrangian = self.here, self.lagrangian
        if lagrangian and lagrangian.hopeless:
            return 0.0
        if not (self.bounding and here.reach) or (lagrangian and lagrangian.missed):
            return math.inf
        limit = self.gaps.limit(at) + self.estimate.unseen + unsure
        limit = min(limit, self.gap(at) + here.at_best)
        if lagrangian:
            limit += lagrangian.owed + lagrangian.error_bound
        # A quantile that has left its ramp was followed nearby, so its gap may be double.
        stale = here.misfit if here.misfit < math.inf else limit + here.allowed
        return limit * (limit > here.rounding) + stale

    def iterate(self, at: Floats, unsure: float, names: list[str]) -> Iterate:
        here, estimate = self.here, self.estimate
        noise = float(self.gaps.limit(at) + estimate.unseen + here.rounding)
        measured = (estimate.rows[0], here.value, here.move, self.gap(at), self.limit(at, unsure))
        noise *= math.sqrt(estimate.swap_calls)
        iterate = Iterate(at, *measured, names, at_best=here.at_best, swap_noise=noise)
        return self.lagrangian.noted(iterate) if self.lagrangian else iterate


def _linear_model(
    oracle: Oracle, at: Floats, influence: Influence, here: PairedValue, proving: bool
) -> Work[_LinearModel]:
    context, search, values = oracle.context, oracle.search, here.constraint_values
    lagrangian = yield from constrained.lagrangian(context, search, at, values, influence)
    estimate = influence(lagrangian.target if lagrangian else context.target(search))
    bounding = proving and estimate.sound
    # Each row takes a subproblem, so until the gap is to be bounded one error stands for all.
    rows = estimate.rows if bounding else estimate.rows[[0, 1, 1 + GROUPS]]
    # On a face of a polytope many vertices all but tie, and a typical error leaves the best hidden.
    faces = bounding and estimate.swap_calls < math.inf and not context.space.strictly_convex
    gaps = yield from Gaps.of(context.space, search.sign * rows, tuning.SURE if faces else 1.0)
    return _LinearModel(here, estimate, lagrangian, gaps, bounding)


def _move(oracle: Oracle, local: LocalSearch, how: Allocation, model: _LinearModel) -> Work[Step]:
    space, costs = oracle.context.space, oracle.search.sign * model.estimate.rows
    if how.tried:
        least, reach = how.worth_moving * model.gaps.limit(local.at), model.here.reach
        return (yield from line_search.tried(oracle, local, costs, how.trial_paths, reach, least))
    if model.lagrangian:
        # Chords lend mass to a polytope's empty points, so a step by them would break the limits.
        if "chord" in how.names and not (all(space.in_ball) or model.lagrangian.missed):
            return Step(local.at, local.curvature)
        move = yield from constrained.step(local, model.lagrangian)
    else:
        move = yield from steps.damped(space, local, costs[: 1 + GROUPS], model.gaps.vertex)
    if how.names[0] == oracle.context.settings.gradient != "swap":
        spare = max(model.here.allowed, model.gap(local.at))
        return steps.with_mass_everywhere(space, move, costs[0], spare)
    return move


def _resized(
    oracle: Oracle, local: LocalSearch, plan: Plan, model: _LinearModel, gap: float
) -> LocalSearch:
    """For its next round. Once the leader's gap looks small, it sets out to prove that."""
    here, context, (steady, noisy, proof) = model.here, oracle.context, tuning.GROWTH
    hoped = context.settings.tolerance * abs(here.move.mean)
    noise = model.gaps.regret + (model.lagrangian.error_bound if model.lagrangian else 0.0)
    # Single swaps steer far worse than wide ones, so luck must not bring them in.
    small = gap + model.gaps.regret * (not all(context.space.tilted)) <= max(
        here.allowed, hoped, here.rounding
    )
    growth = noisy if noise > tuning.NOISY * gap else steady
    if local.proving and small:  # one large batch gives the proof soonest
        growth = proof * (1 + (math.inf > model.limit(local.at) > proof * here.allowed))
    # Where tilts steer there is no way back, since they would undo what swaps have found.
    stays = local.proving and all(context.space.tilted)
    proving = stays or bool(small and local.number == oracle.search.leader)
    least = 2 * GROUPS * sum(len(knots.for_batch(0)) for knots in context.space.knots) * proving
    batch = int(max(growth * max(plan.allocation.calls, plan.calls), least))
    return dataclasses.replace(local, proving=proving, batch=batch)

"""The objective's tangent at a point: its Frank-Wolfe gap, a limit on that, and a step."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators.estimate import Estimate
from rsim.search.estimators.oracle import Influence
from rsim.search.objectives.objective import Value
from rsim.search.optimiser import programs, steps
from rsim.search.optimiser.programs import Program, Solution
from rsim.search.optimiser.steps import Step
from rsim.search.space import Space
from rsim.search.state import Curvature, Iterate, LocalSearch, Search
from rsim.search.work import Work
from rsim.simulation.sums import GROUPS


@dataclass(frozen=True, eq=False)
class Gaps:
    """The Frank-Wolfe gaps of some `costs`: the best estimate, then others as plausible."""

    costs: Floats
    vertex: Floats  # of the estimate
    least: Floats  # of each over the region
    stretch: float  # of the others' errors, which shows where another vertex may be best

    @classmethod
    def of(cls, space: Space, costs: Floats, stretch: float) -> Work["Gaps"]:
        costs = costs[0] + stretch * (costs - costs[0])
        vertices = yield from space.vertices(costs)
        return cls(costs, vertices[0], (costs * vertices).sum(axis=1), stretch)

    def at(self, point: Floats) -> float:
        return max(float(self.costs[0] @ point - self.least[0]), 0.0)

    def limit(self, point: Floats) -> float:
        """An upper confidence limit. The mean carries the gap's convexity, the spread its slope."""
        gaps = (self.costs @ point - self.least)[1:]
        return max(float(gaps.mean() + tuning.SURE / self.stretch * gaps.std()), self.at(point))

    @property
    def regret(self) -> float:
        """What noise is likely to cost a full step."""
        return max(float((self.costs @ self.vertex - self.least)[1:].mean()), 0.0) / self.stretch


@dataclass(frozen=True, eq=False)
class LinearModel:
    estimate: Estimate
    costs: Floats  # its rows, with the search's sign
    gaps: Gaps
    vertex: Floats  # where a full step goes
    owed: float = 0.0  # what constraints, and the noise in their values, add to the gap's limit
    missed: bool = False  # some constraint, by more than its slack and noise
    hopeless: bool = False  # the constraints are not met, and no step from here would come nearer

    def iterate(self, at: Floats, means: Floats, names: list[str]) -> Iterate:
        """With no value or limit yet."""
        influence, gap, regret = self.estimate.rows[0], self.gaps.at(at), self.gaps.regret
        return Iterate(at, influence, Value(), Value(), gap, math.inf, names, means, regret)

    def step(self, space: Space, local: LocalSearch) -> Work[Step]:
        return steps.damped(space, local, self.costs[: 1 + GROUPS], self.vertex)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Lagrangian(LinearModel):
    """Under the limits of `given`: each is replaced by its tangent, as the objective is."""

    sign: int
    program: Program
    whole: Solution  # with no limit on the step's length
    error_bound: float  # what the noise in the constraints' values may add to the gap
    shortfall: float  # beyond what that noise explains

    def iterate(self, at: Floats, means: Floats, names: list[str]) -> Iterate:
        iterate = self.program.noted(super().iterate(at, means, names), self.whole, self.sign)
        regret = iterate.regret + self.error_bound
        return replace(iterate, gap=self.whole.gap, regret=regret, shortfall=self.shortfall)

    def step(self, space: Space, local: LocalSearch) -> Work[Step]:
        """As long as the Lagrangian's bend along the last step allows."""
        at, whole, before = local.at, self.whole, local.curvature
        # Where no step meets the limits, the multipliers are mere penalties, and show no bend.
        if not whole.is_feasible:
            return Step((at + whole.at) / 2, before)
        way, damping = whole.at - at, 0.0
        if before and (move := at - before.at) @ move > 1e-20:
            met = float((whole.cost - before.cost) @ move / (move @ move))
            damping = max(met, tuning.DAMPING_KEPT * before.damping[0])
        slope, bend = max(-float(whole.cost @ way), 0.0), damping * float(way @ way)
        taken = (yield from self.program.solved(slope / bend)) if slope < bend else whole
        return Step(taken.at, Curvature(at, whole.cost, [damping], np.empty((0, len(at)))))


def of(
    context: Context,
    search: Search,
    local: LocalSearch,
    influence: Influence,
    constraint_values: Sequence[Value],
    stretch: float,
) -> Work[LinearModel]:
    """At the local search's point, where the constraints' statistics have these values."""
    target, sign, at = context.target(search), search.sign, local.at
    if constraint_values:
        levels, errors = np.nan_to_num([(v.mean, v.stderr) for v in constraint_values]).T
        cost, *tangents = (influence(part).rows[0] for part in target.parts)
        program = yield from programs.of(context, at, sign * cost[None], levels, tangents)
        whole = yield from program.solved()
        target = replace(target, multipliers=(sign * whole.multipliers).tolist())
    costs = sign * (estimate := influence(target)).rows
    # Each row takes a subproblem, so until the gap is to be bounded one error stands for all.
    rows = costs if local.proving else costs[[0, 1, 1 + GROUPS]]
    gaps = yield from Gaps.of(context.space, rows, stretch)
    if not constraint_values:
        return LinearModel(estimate, costs, gaps, gaps.vertex)
    tolerance, least = context.settings.tolerance, whole.shortfalls.sum()
    noise = tuning.VERY_SURE * float(errors @ (1 / program.spans))
    error_bound = tuning.SURE * float(np.abs(whole.multipliers) @ errors)
    each = zip(target.constraints, constraint_values, program.spans, strict=True)
    return _Lagrangian(
        estimate,
        costs,
        gaps,
        whole.at,
        owed=max(whole.gap - gaps.at(at), 0.0) + error_bound,
        missed=any(
            limit.is_missed(value, limit.slack(span, tolerance)) for limit, value, span in each
        ),
        hopeless=least > noise and program.shortfall - least <= tolerance + noise,
        sign=sign,
        program=program,
        whole=whole,
        error_bound=error_bound,
        shortfall=max(program.shortfall - noise, 0.0),
    )

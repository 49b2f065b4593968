"""With every outcome enumerated, a local search is arithmetic alone."""

import functools
import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.estimators.exact import Exact, Table
from rsim.search.objectives.objective import Value
from rsim.search.optimiser import poles, programs, steps
from rsim.search.optimiser.programs import Program, Solution
from rsim.search.state import Iterate, LocalSearch, Search
from rsim.search.work import Work, together


class _Place:
    """A search's objective and constraints at one point. Gains below `rounding` are none."""

    def __init__(self, table: Table, search: Search, at: Floats, rounding: float = 0.0) -> None:
        self.table, self.search, self.at, self.rounding = table, search, at, rounding
        target = table.context.target(search)
        self.aim = Exact(table, target.objective, at, search.sign)
        self.limits = {limit: Exact(table, limit.objective, at) for limit in target.constraints}
        self.excesses = np.array(
            [limit.excess(part.value + limit.margin) for limit, part in self.limits.items()]
        )

    def moved(self, at: Floats) -> "_Place":
        return _Place(self.table, self.search, at, self.rounding)

    def iterate(self, influence: Floats, gap: float = math.nan) -> Iterate:
        value, first = self.aim.value, self.search.first
        jump, mass = self.aim.next_jump
        if jump and first:  # the value gains nothing unless the merit gains enough for a jump
            # To rise, it must pass the level. Just to reach it would leave the answer to rounding.
            needed = jump * (mass + tuning.EXACT_SHORTFALL * (self.search.sign < 0))
            influence, gap = influence / mass, gap / mass * (gap >= needed)
        move = Value(value - first.value.mean if first else 0.0, 0.0)
        names = ["exact"] * len(self.table.context.space.inputs)
        limit = 0.0 if gap <= self.rounding else gap
        return Iterate(
            self.at, influence, Value(value, 0.0), move, gap, limit, names, self.aim.means
        )

    def is_done(self, iterate: Iterate, precision: float) -> bool:
        allowed = convergence.allowed_gap(self.table.context, self.search, iterate.move)
        return iterate.gap_limit <= precision * allowed

    def tangents(self, stride: int = 0) -> tuple[list[float], list[Floats]]:
        """The level and the influence of each constraint's linear model."""
        levels, influences = [], []
        for limit, part in self.limits.items():
            offset, influence = part.tangent(stride)
            levels.append(part.value + limit.margin + offset)
            influences.append(influence)
        return levels, influences

    def program(self, leap: int = 0, stride: int = 0, cuts: Sequence[int] = ()) -> Work[Program]:
        """With the objective's thresholds moved by `leap`, and the constraints' by `stride`.

        At a kink, the objective is the least of its tangents, with further ones at `cuts`.
        """
        leaps = [0, *self.aim.strides, *cuts] if self.aim.has_kinks else [leap]
        tangents = zip(*map(self.aim.tangent, leaps), strict=True)
        offsets, costs = (self.search.sign * np.array(part) for part in tangents)
        return programs.of(self.table.context, self.at, costs, *self.tangents(stride), offsets)

    def whole_step(self) -> Work[tuple[Program, Solution]]:
        """By Kelley's method: each solution's own threshold gives one more cut."""
        cuts: list[int] = []
        while True:
            whole = yield from (program := (yield from self.program(cuts=cuts))).solved()
            cut = self.aim.stride_to(self.moved(whole.at).aim) if self.aim.has_kinks else 0
            if cut in (0, *self.aim.strides, *cuts) or len(cuts) == tuning.HALVINGS:
                return program, whole
            cuts.append(cut)


def solved(
    table: Table, search: Search, running: list[LocalSearch]
) -> Work[tuple[Search, dict[int, Value]]]:
    """With each of the `running` at its optimum; and how far each was ahead of the leader."""
    centre = _Place(table, replace(search, first=None), table.context.space.centre)
    search = replace(search, first=(first := centre.iterate(centre.aim.tangent()[1])))
    scale = float(np.ptp(first.influence) + abs(first.value.mean) / 1e3)
    start = functools.partial(_Place, table, search, rounding=1e-12 * scale)
    ended = yield from together(_optimised(start(local.at), local) for local in running)
    pole = yield from _has_pole(start(ended[0].at))
    search = replace(search.with_local_searches(*ended), pole=search.pole or pole)
    merits = {}
    for local in search.live:
        assert local.iterate is not None
        fine = tuning.PENALTY**2 * scale * max(local.iterate.shortfall - tuning.EXACT_SHORTFALL, 0)
        merit = search.sign * local.iterate.value.mean + fine
        merits[local.number] = np.nan_to_num(merit, nan=1e300)
    leads = {number: merits[search.leader] - merit for number, merit in merits.items()}
    return search, {
        n: Value(search.sign * lead * (lead > 1e-12 * scale), 0.0) for n, lead in leads.items()
    }


def _has_pole(place: _Place) -> Work[bool]:
    """Whether an argument passes 0; or touches it, and the objective runs away on the way there."""
    for argument in place.aim.objective.arguments:
        tangent = Exact(place.table, argument, place.at).tangent()[1]
        points = yield from poles.extremes(
            place.table.context, place.at, tangent, *place.tangents()
        )
        values = np.array([Exact(place.table, argument, point).value for point in points])
        rounding = tuning.ROUNDING * np.abs(values).max(initial=0)
        if values.min(initial=0) < -rounding and values.max(initial=0) > rounding:
            return True
        for point in np.compress(np.abs(values) <= rounding, points, axis=0):
            near, nearer = (
                place.moved(point + share * (np.mean(points, 0) - point)).aim.merit
                for share in tuning.ROUNDING ** np.array([1 / 3, 2 / 3])
            )
            if near - nearer > abs(near) / 2:
                return True
    return False


def _optimised(place: _Place, local: LocalSearch) -> Work[LocalSearch]:
    for _ in range(tuning.EXACT_ITERATIONS):
        advance = _by_program if place.aim.has_kinks or place.limits else _damped
        local = replace(local, at=place.at, iterations=local.iterations + 1)
        local, better = yield from advance(place, local)
        if (better := (yield from _leap(place, better)) or better) is None:
            break
        place = better
    return replace(local, status="converged", curvature=None)


def _damped(place: _Place, local: LocalSearch) -> Work[tuple[LocalSearch, _Place | None]]:
    """A damped step, which halves until the merit falls."""
    space, influence = place.table.context.space, place.aim.tangent()[1]
    cost = place.search.sign * influence
    [vertex] = yield from space.vertices(cost[None])
    iterate = place.iterate(influence, max(float(cost @ (place.at - vertex)), 0.0))
    if place.is_done(iterate, tuning.EXACT_PRECISION[0]):
        return replace(local, iterate=iterate), None
    move = yield from steps.damped(space, local, cost[None], vertex)
    local = replace(local, iterate=iterate, curvature=move.curvature)
    hoped = float(cost @ (place.at - move.at))
    for share in 0.5 ** np.arange(tuning.HALVINGS if hoped > 0 else 0):
        trial = place.moved((1 - share) * place.at + share * move.at)
        if place.aim.merit - trial.aim.merit >= tuning.SUFFICIENT_GAIN * share * hoped:
            return local, trial
    return local, None


def _by_program(place: _Place, local: LocalSearch) -> Work[tuple[LocalSearch, _Place | None]]:
    """Sequential linear programming, in a trust region that halves until the merit falls."""
    sign, (program, whole) = place.search.sign, (yield from place.whole_step())
    iterate = program.noted(place.iterate(sign * whole.cost, whole.gap), whole, sign)
    local, feasible = (
        replace(local, iterate=iterate),
        program.shortfall <= tuning.EXACT_SHORTFALL / 2,
    )
    if feasible and place.is_done(iterate, tuning.EXACT_PRECISION[1]):
        return local, None
    fines = 2 * np.abs(whole.multipliers) + program.scale / program.spans
    for share in 0.5 ** np.arange(tuning.HALVINGS):
        found = whole if share == 1 else (yield from program.solved(share))
        hoped = found.gain + fines @ (place.excesses - found.shortfalls * program.spans)
        if hoped <= place.rounding:
            break
        trial = place.moved(found.at)
        gain = place.aim.merit - trial.aim.merit + fines @ (place.excesses - trial.excesses)
        if gain >= tuning.SUFFICIENT_GAIN * hoped:
            return local, trial
    return local, None


def _leap(place: _Place, better: _Place | None) -> Work[_Place | None]:
    """A tail's slope sees only its present threshold. The optima for others see further."""
    aim, limits = place.aim, place.limits.values()
    leaps = [] if aim.has_kinks or (better and not aim.next_jump[0]) else aim.strides
    if limits:
        strides = [] if better else max((limit.strides for limit in limits), key=len)
        both = itertools.product([0, *leaps[:2]], strides)  # the two tails may have to move as one
        works = [*map(place.program, leaps), *itertools.starmap(place.program, both)]
        found = yield from together(program.solved() for program in (yield from together(works)))
        points = [solution.at for solution in found]
    else:
        costs = np.array([place.search.sign * aim.tangent(leap)[1] for leap in leaps])
        points = list((yield from place.table.context.space.vertices(costs))) if leaps else []
    trials = map(place.moved, points)
    held = (trial for trial in trials if (trial.excesses <= place.excesses + tuning.ROUNDING).all())
    best = min(held, key=lambda trial: trial.aim.merit, default=None)
    return best if best and best.aim.merit < (better or place).aim.merit - place.rounding else None

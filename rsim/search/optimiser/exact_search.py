"""With every outcome enumerated, a local search is arithmetic alone."""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.estimators.exact_model import Exact, Table
from rsim.search.estimators.oracle import Oracle
from rsim.search.estimators.paired import PairedValue
from rsim.search.objectives.objective import GroupValues, Value
from rsim.search.optimiser import constrained, poles, steps
from rsim.search.optimiser.programs import Program
from rsim.search.state import Iterate, LocalSearch, Search
from rsim.search.work import Work, together


@dataclasses.dataclass(frozen=True, eq=False)
class _Place:
    table: Table
    search: Search
    at: Floats

    @functools.cached_property
    def parts(self) -> list[Exact]:
        """The objective, and then each limit."""
        objective, *limits = self.table.context.target(self.search).parts
        aim = Exact(self.table, objective, self.at, self.search.sign)
        return [aim, *(Exact(self.table, limit, self.at) for limit in limits)]

    @functools.cached_property
    def excesses(self) -> Floats:
        pairs = zip(self.table.context.aims.constraints, self.parts[1:], strict=True)
        return np.array([limit.excess(part.value + limit.margin) for limit, part in pairs])

    def merit(self, fines: Floats) -> float:
        return self.search.sign * self.parts[0].merit + float(fines @ self.excesses)

    def moved(self, at: Floats) -> "_Place":
        return dataclasses.replace(self, at=at)

    def iterate(self, influence: Floats, gap: float = math.nan) -> Iterate:
        value, first = self.parts[0].value, self.search.first
        move = Value(value - first.value.mean if first else 0.0, 0.0)
        names = ["exact"] * len(self.table.context.space.layouts)
        return Iterate(self.at, influence, Value(value, 0.0), move, gap, gradient=names)

    def program(self, strides: list[int], stride: int = 0) -> Work[Program]:
        """The objective's thresholds move by each of `strides`, and the limits' by `stride`."""
        aim, sign = self.parts[0], self.search.sign
        offsets, costs = (sign * np.array(x) for x in zip(*map(aim.model, strides), strict=True))
        return constrained.program(
            self.table.context, self.at, costs, *self.limits(stride), offsets
        )

    def limits(self, stride: int = 0) -> tuple[list[float], list[Floats]]:
        """The level and the influence of each one's linear model."""
        models = [part.model(stride) for part in self.parts[1:]]
        each = zip(self.table.context.aims.constraints, self.parts[1:], models, strict=True)
        levels = [part.value + limit.margin + offset for limit, part, (offset, _) in each]
        return levels, [influence for _, influence in models]


class ExactRound:
    """It costs no calls, so each of the `running` goes all the way to its optimum."""

    calls = 0

    def __init__(self, oracle: Oracle, running: list[LocalSearch]) -> None:
        assert oracle.enumeration is not None
        self._oracle, self._running = oracle, running
        self._table = Table(oracle.context, oracle.enumeration.features)

    def run(self, most: int) -> Work[dict[int, PairedValue]]:
        context, search = self._oracle.context, self._oracle.search
        centre = _Place(self._table, dataclasses.replace(search, first=None), context.space.centre)
        first = centre.iterate(centre.parts[0].model()[1])
        search = dataclasses.replace(search, first=first)
        scale = float(np.ptp(first.influence) + abs(first.value.mean) / 1e3)
        places = ((_Place(self._table, search, local.at), local) for local in self._running)
        ended = yield from together(_optimised(*pair, 1e-12 * scale) for pair in places)
        pole = yield from _has_pole(self._oracle, _Place(self._table, search, ended[0].at))
        search = dataclasses.replace(search, pole=search.pole or pole)
        self._oracle.search, here = search.with_local_searches(*ended), {}
        for local in self._oracle.search.live:
            end = local.iterate
            assert end is not None
            fine = tuning.PENALTY**2 * scale * max(end.shortfall - tuning.EXACT_SHORTFALL, 0.0)
            merit = np.nan_to_num(end.value.mean + search.sign * fine, nan=search.sign * 1e300)
            allowed = convergence.allowed_gap(context, search, end.move)
            groups = GroupValues(np.full(2, merit), np.ones(2))
            here[local.number] = PairedValue(end.value, end.move, groups, allowed, 1e-12 * scale)
        return here


def _has_pole(oracle: Oracle, place: _Place) -> Work[bool]:
    """Whether an argument passes 0; or touches it, and the objective runs away on the way there."""
    for argument in place.parts[0].objective.arguments:
        here = Exact(place.table, argument, place.at)
        points = yield from poles.extremes(oracle, place.at, here.model()[1], *place.limits())
        values = np.array([Exact(place.table, argument, point).value for point in points])
        rounding = tuning.ROUNDING * np.abs(values).max(initial=0)
        if values.min(initial=0) < -rounding and values.max(initial=0) > rounding:
            return True
        for point in np.compress(np.abs(values) <= rounding, points, axis=0):
            near, nearer = (
                place.search.sign
                * place.moved(point + share * (np.mean(points, 0) - point)).parts[0].value
                for share in tuning.ROUNDING ** np.array([1 / 3, 2 / 3])
            )
            if near - nearer > abs(near) / 2:
                return True
    return False


def _optimised(place: _Place, local: LocalSearch, rounding: float) -> Work[LocalSearch]:
    for _ in range(tuning.EXACT_ITERATIONS):
        advance = _by_program if place.parts[0].has_kinks or len(place.parts) > 1 else _damped
        local, better = yield from advance(place, local, rounding)
        local = dataclasses.replace(local, at=place.at, iterations=local.iterations + 1)
        if (better := (yield from _leap(place, better, rounding)) or better) is None:
            break
        place = better
    return dataclasses.replace(local, status="converged", curvature=None)


def _judged(
    place: _Place, influence: Floats, gap: float, rounding: float, precision: float
) -> tuple[Iterate, bool]:
    """The iterate, and whether the local search may end with it."""
    jump, mass = place.parts[0].next_jump
    if jump:  # the value gains nothing unless the merit gains enough for a jump
        influence, gap = influence / mass, gap / mass * (gap >= jump * mass)
    limit = gap if gap > rounding else 0.0
    iterate = dataclasses.replace(place.iterate(influence, gap), gap_limit=limit)
    allowed = convergence.allowed_gap(place.table.context, place.search, iterate.move)
    return iterate, limit <= precision * allowed


def _damped(
    place: _Place, local: LocalSearch, rounding: float
) -> Work[tuple[LocalSearch, _Place | None]]:
    context, sign, fines = place.table.context, place.search.sign, np.empty(0)
    influence, local = place.parts[0].model()[1], dataclasses.replace(local, at=place.at)
    gaps = yield from convergence.Gaps.of(context.space, sign * influence[None])
    move = yield from steps.damped(context.space, local, gaps.costs, gaps.vertex)
    iterate, done = _judged(
        place, influence, gaps.at(place.at), rounding, tuning.EXACT_PRECISION[0]
    )
    local = dataclasses.replace(local, iterate=iterate, curvature=move.curvature)
    slope = sign * float(influence @ (move.at - place.at))
    for share in 0.5 ** np.arange(tuning.HALVINGS) if slope < 0 and not done else ():
        trial = place.moved((1 - share) * place.at + share * move.at)
        if trial.merit(fines) - place.merit(fines) <= tuning.SUFFICIENT_GAIN * share * slope:
            return local, trial
    return local, None


def _by_program(
    place: _Place, local: LocalSearch, rounding: float
) -> Work[tuple[LocalSearch, _Place | None]]:
    """Sequential linear programming, in a trust region that halves until the merit falls."""
    aim, sign = place.parts[0], place.search.sign
    program = yield from place.program([0, *aim.strides] if aim.has_kinks else [0])
    whole = yield from program.solved()
    iterate, done = _judged(
        place, sign * whole.cost, whole.gap, rounding, tuning.EXACT_PRECISION[1]
    )
    multipliers, spans = (sign * whole.multipliers).tolist(), program.spans.tolist()
    iterate = dataclasses.replace(
        iterate, multipliers=multipliers, spans=spans, shortfall=program.shortfall
    )
    local = dataclasses.replace(local, iterate=iterate)
    if done and program.shortfall <= tuning.EXACT_SHORTFALL / 2:
        return local, None
    fines = 2 * np.abs(whole.multipliers) + program.scale / program.spans
    for share in 0.5 ** np.arange(tuning.HALVINGS):
        found = whole if share == 1 else (yield from program.solved(share))
        hoped = found.gain + fines @ (place.excesses - found.shortfalls * program.spans)
        if hoped <= rounding:
            break
        trial = place.moved(found.at)
        if place.merit(fines) - trial.merit(fines) >= tuning.SUFFICIENT_GAIN * hoped:
            return local, trial
    return local, None


def _leap(place: _Place, better: _Place | None, rounding: float) -> Work[_Place | None]:
    """A tail's slope sees only its present threshold. The optima for others see further."""
    (aim, *limits), context = place.parts, place.table.context
    leaps = [] if aim.has_kinks or (better and not aim.next_jump[0]) else aim.strides
    if not limits:
        costs = np.array([place.search.sign * aim.model(stride)[1] for stride in leaps])
        points = list((yield from context.space.vertices(costs))) if leaps else []
    else:
        own = [0, *aim.strides] if aim.has_kinks else [0]
        theirs = () if better else max((limit.strides for limit in limits), key=len)
        works = [place.program([n]) for n in leaps] + [place.program(own, n) for n in theirs]
        programs = yield from together(works)
        points = [found.at for found in (yield from together(map(Program.solved, programs)))]
    held = [
        trial
        for trial in map(place.moved, points)
        if (trial.excesses <= place.excesses + 1e-9).all()
    ]
    none = np.zeros(len(place.excesses))
    best = min(held, key=lambda trial: trial.merit(none), default=None)
    return best if best and best.merit(none) < (better or place).merit(none) - rounding else None

"""With every outcome enumerated, a local search is arithmetic alone."""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.results.notes import StopReason
from rsim.search import convergence, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators.exact_model import Exact, Table
from rsim.search.objectives.objective import Value
from rsim.search.optimiser import constrained, restarts, steps
from rsim.search.optimiser.programs import Program
from rsim.search.optimiser.starts import starting_point
from rsim.search.state import Iterate, LocalSearch, Search, State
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
        own = Exact(self.table, objective, self.at, self.search.sign)
        return [own, *(Exact(self.table, limit, self.at) for limit in limits)]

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

    def program(self, strides: list[int]) -> Work[Program]:
        context, (own, *limits) = self.table.context, self.parts
        offsets, costs = (
            self.search.sign * np.array(part) for part in zip(*map(own.model, strides), strict=True)
        )
        pairs = zip(context.aims.constraints, limits, strict=True)
        levels = [part.value + limit.margin for limit, part in pairs]
        rows = [part.model()[1] for part in limits]
        return constrained.program(context, self.at, costs, levels, rows, offsets)


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    if not (state.enumeration and state.open):
        return None
    searches = yield from together(_advanced(context, state, search) for search in state.open)
    return state.with_searches(*searches)


def _advanced(context: Context, state: State, search: Search) -> Work[Search]:
    """Take one more start all the way to its optimum, or the leader again on new points."""
    assert state.enumeration is not None
    table, number = Table(context, state.enumeration.features), len(search.local_searches)
    again = search.best if search.best and search.best.status == "running" else None
    if number == 0 or again:
        centre = _Place(table, dataclasses.replace(search, first=None), context.space.centre)
        search = dataclasses.replace(search, first=centre.iterate(centre.parts[0].model()[1]))
    local = again or LocalSearch(number, (yield from starting_point(context, number)))
    local, rounding = dataclasses.replace(local, status="lost"), _rounding(search)
    place: _Place | None = _Place(table, search, local.at)
    for _ in range(tuning.EXACT_ITERATIONS):
        if place is None:
            break
        advance = _by_program if place.parts[0].has_kinks or len(place.parts) > 1 else _damped
        local, better = yield from advance(place, local, rounding)
        local = dataclasses.replace(local, at=place.at, iterations=local.iterations + 1)
        place = (yield from _leap(place, better, rounding)) or better
    search = search.with_local_searches(dataclasses.replace(local, curvature=None))
    if again:  # the others' values are from other points
        return dataclasses.replace(search, stop=StopReason.TOLERANCE)
    search = dataclasses.replace(search, leader=_leader(search, rounding))
    usual = tuning.EXACT_STARTS[bool(restarts.local_optima(context, search))]
    if not context.target(search).objective.is_mean or context.aims.constraints:
        usual //= tuning.EXPENSIVE_STARTS
    if number + 1 >= (context.settings.starts or (1 if context.is_linear(search) else usual)):
        return dataclasses.replace(search, stop=StopReason.TOLERANCE)
    return search


def _rounding(search: Search) -> float:
    assert search.first is not None
    return 1e-12 * float(np.ptp(search.first.influence) + abs(search.first.value.mean) / 1e3)


def _leader(search: Search, rounding: float) -> int:
    """The best of those nearest to meeting the limits. Ties stay with the earliest start."""
    iterates = [local.iterate for local in search.local_searches if local.iterate]
    least = min(own.shortfall for own in iterates) + tuning.EXACT_SHORTFALL
    values = [
        search.sign * own.value.mean if own.shortfall <= least else np.inf for own in iterates
    ]
    values = np.nan_to_num(values, nan=np.inf).tolist()
    return int(np.argmax(np.array(values) <= min(values) + rounding))


def _judged(
    place: _Place, influence: Floats, gap: float, rounding: float, precision: float
) -> tuple[Iterate, bool]:
    """The iterate, and whether the local search may end with it."""
    jump, mass = place.parts[0].next_jump
    pushing = jump > 0 and gap > tuning.PROGRAM_PRECISION * jump * mass
    if jump:  # the value gains nothing unless the merit gains enough for a jump
        influence, gap = influence / mass, gap / mass * (gap >= jump * mass)
    limit = gap if gap > rounding else 0.0
    iterate = dataclasses.replace(place.iterate(influence, gap), gap_limit=limit)
    allowed = convergence.allowed_gap(place.table.context, place.search, iterate.move)
    return iterate, limit <= precision * allowed and not pushing


def _damped(
    place: _Place, local: LocalSearch, rounding: float
) -> Work[tuple[LocalSearch, _Place | None]]:
    context, sign, fines = place.table.context, place.search.sign, np.empty(0)
    influence, errors = place.parts[0].model()[1], np.empty((0, len(place.at)))
    local = dataclasses.replace(local, at=place.at)
    move = yield from steps.damped(context.space, local, sign, influence, errors)
    iterate, done = _judged(place, influence, move.gap, rounding, tuning.EXACT_PRECISION)
    local = dataclasses.replace(local, iterate=iterate, curvature=move.curvature)
    for target in () if done else (move.at, move.vertex):
        slope = sign * float(influence @ (target - place.at))
        for share in 0.5 ** np.arange(tuning.HALVINGS) if slope < 0 else ():
            trial = place.moved((1 - share) * place.at + share * target)
            if trial.merit(fines) - place.merit(fines) <= tuning.SUFFICIENT_GAIN * share * slope:
                return local, trial
    return local, None


def _by_program(
    place: _Place, local: LocalSearch, rounding: float
) -> Work[tuple[LocalSearch, _Place | None]]:
    """Sequential linear programming, in a trust region that halves until the merit falls."""
    own, sign = place.parts[0], place.search.sign
    program = yield from place.program([0, *own.strides] if own.has_kinks else [0])
    whole = yield from program.solved()
    iterate, done = _judged(place, sign * whole.cost, whole.gap, rounding, tuning.PROGRAM_PRECISION)
    multipliers, spans = (sign * whole.multipliers).tolist(), program.spans.tolist()
    iterate = dataclasses.replace(
        iterate, multipliers=multipliers, spans=spans, shortfall=program.shortfall
    )
    local = dataclasses.replace(local, iterate=iterate)
    if done and program.shortfall <= tuning.EXACT_SHORTFALL / 2:
        return local, None
    fines = 2 * np.abs(whole.multipliers) + program.scale / program.spans
    for share in 0.5 ** np.arange(tuning.HALVINGS // 2):
        found = whole if share == 1 else (yield from program.solved(share))
        hoped = found.gain + fines @ (place.excesses - found.shortfalls * program.spans)
        if hoped <= rounding:
            break
        # Meeting the limits may itself be a step too long for their tangents.
        for part in 0.5 ** np.arange(1 if found.trusted else tuning.HALVINGS // 2):
            trial = place.moved((1 - part) * place.at + part * found.at)
            if place.merit(fines) - trial.merit(fines) >= tuning.SUFFICIENT_GAIN * part * hoped:
                return local, trial
    return local, None


def _leap(place: _Place, better: _Place | None, rounding: float) -> Work[_Place | None]:
    """A quantile's slope sees only the next atom. The vertices for other thresholds see further."""
    own, context = place.parts[0], place.table.context
    if own.has_kinks or not own.strides or (better and not own.next_jump[0]):
        return None
    if len(place.parts) == 1:
        costs = np.array([place.search.sign * own.model(stride)[1] for stride in own.strides])
        points = list((yield from context.space.vertices(costs)))
    else:
        points = []
        for stride in own.strides[:: tuning.EXPENSIVE_STARTS]:
            points.append((yield from (yield from place.program([stride])).solved()).at)
    held = [
        own for own in map(place.moved, points) if (own.excesses <= place.excesses + 1e-9).all()
    ]
    none = np.zeros(len(place.excesses))
    best = min(held, key=lambda own: own.merit(none), default=None)
    return best if best and best.merit(none) < (better or place).merit(none) - rounding else None

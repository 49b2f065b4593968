"""With every outcome listed, a climb is arithmetic alone."""

import dataclasses
import functools
import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import convergence, heats, steps, tuning
from rsim.search.context import Context
from rsim.search.exact_model import Exact, Table
from rsim.search.objectives import limited
from rsim.search.objectives.objective import Value
from rsim.search.objectives.programs import Program
from rsim.search.starts import starting_point
from rsim.search.state import Climb, Reading, Search, State, StopReason
from rsim.search.work import Work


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
        pairs = zip(self.table.context.aims.limits, self.parts[1:], strict=True)
        return np.array([limit.excess(part.value + limit.margin) for limit, part in pairs])

    def merit(self, fines: Floats) -> float:
        return self.search.sign * self.parts[0].merit + float(fines @ self.excesses)

    def moved(self, at: Floats) -> "_Place":
        return dataclasses.replace(self, at=at)

    def reading(self, influence: Floats, gap: float = math.nan) -> Reading:
        value, first = self.parts[0].value, self.search.first
        move = Value(value - first.value.mean if first else 0.0, 0.0)
        names = ["exact"] * len(self.table.context.layouts)
        return Reading(self.at, influence, Value(value, 0.0), move, gap, gradient=names)

    def program(self, strides: list[int]) -> Work[Program]:
        context, (own, *limits) = self.table.context, self.parts
        offsets, costs = (
            self.search.sign * np.array(part) for part in zip(*map(own.model, strides), strict=True)
        )
        pairs = zip(context.aims.limits, limits, strict=True)
        levels = [part.value + limit.margin for limit, part in pairs]
        rows = [part.model()[1] for part in limits]
        return limited.program(context, self.at, costs, levels, rows, offsets)


def step(context: Context, state: State, search: Search) -> Work[Search]:
    """Take one more start all the way to its optimum, or the leader again on new points."""
    assert state.listing is not None
    table, number = Table(context, state.listing.features), len(search.climbs)
    again = search.best if search.best and search.best.status == "running" else None
    if number == 0 or again:
        centre = _Place(table, dataclasses.replace(search, first=None), context.region.centre)
        search = dataclasses.replace(search, first=centre.reading(centre.parts[0].model()[1]))
    climb = again or Climb(number, (yield from starting_point(context, number)))
    climb, rounding = dataclasses.replace(climb, status="lost"), _rounding(search)
    place: _Place | None = _Place(table, search, climb.at)
    for _ in range(tuning.EXACT_ITERATIONS):
        if place is None:
            break
        iterate = _by_program if place.parts[0].has_kinks or len(place.parts) > 1 else _damped
        climb, better = yield from iterate(place, climb, rounding)
        climb = dataclasses.replace(climb, at=place.at, iterations=climb.iterations + 1)
        place = (yield from _leap(place, better, rounding)) or better
    search = search.with_climbs(dataclasses.replace(climb, curvature=None))
    if again:  # the others' values are from other points
        return dataclasses.replace(search, stop=StopReason.TOLERANCE)
    search = dataclasses.replace(search, leader=_leader(search, rounding))
    usual = tuning.EXACT_STARTS[bool(heats.local_optima(context, search))]
    if not context.target(search).objective.is_mean or context.aims.limits:
        usual //= tuning.DEAR_STARTS
    if number + 1 >= (context.settings.starts or (1 if context.is_linear(search) else usual)):
        return dataclasses.replace(search, stop=StopReason.TOLERANCE)
    return search


def _rounding(search: Search) -> float:
    assert search.first is not None
    return 1e-12 * float(np.ptp(search.first.influence) + abs(search.first.value.mean) / 1e3)


def _leader(search: Search, rounding: float) -> int:
    """The best of those nearest to meeting the limits. Ties stay with the earliest start."""
    readings = [climb.reading for climb in search.climbs if climb.reading]
    least = min(own.shortfall for own in readings) + tuning.EXACT_SHORTFALL
    values = [
        search.sign * own.value.mean if own.shortfall <= least else np.inf for own in readings
    ]
    values = np.nan_to_num(values, nan=np.inf).tolist()
    return int(np.argmax(np.array(values) <= min(values) + rounding))


def _judged(
    place: _Place, influence: Floats, gap: float, rounding: float, precision: float
) -> tuple[Reading, bool]:
    """The reading, and whether the climb may end with it."""
    jump, mass = place.parts[0].next_jump
    pushing = jump > 0 and gap > tuning.PROGRAM_PRECISION * jump * mass
    if jump:  # the value gains nothing unless the merit gains enough for a jump
        influence, gap = influence / mass, gap / mass * (gap >= jump * mass)
    limit = gap if gap > rounding else 0.0
    reading = dataclasses.replace(place.reading(influence, gap), gap_limit=limit)
    allowed = convergence.allowed_gap(place.table.context, place.search, reading.move)
    return reading, limit <= precision * allowed and not pushing


def _damped(place: _Place, climb: Climb, rounding: float) -> Work[tuple[Climb, _Place | None]]:
    context, sign, fines = place.table.context, place.search.sign, np.empty(0)
    influence, errors = place.parts[0].model()[1], np.empty((0, len(place.at)))
    climb = dataclasses.replace(climb, at=place.at)
    move = yield from steps.damped(context, climb, sign, influence, errors)
    reading, done = _judged(place, influence, move.gap, rounding, tuning.EXACT_PRECISION)
    climb = dataclasses.replace(climb, reading=reading, curvature=move.curvature)
    for target in () if done else (move.at, move.vertex):
        slope = sign * float(influence @ (target - place.at))
        for share in 0.5 ** np.arange(tuning.HALVINGS) if slope < 0 else ():
            trial = place.moved((1 - share) * place.at + share * target)
            if trial.merit(fines) - place.merit(fines) <= tuning.SUFFICIENT_GAIN * share * slope:
                return climb, trial
    return climb, None


def _by_program(place: _Place, climb: Climb, rounding: float) -> Work[tuple[Climb, _Place | None]]:
    """Sequential linear programming, in a trust region that halves until the merit falls."""
    own, sign = place.parts[0], place.search.sign
    program = yield from place.program([0, *own.strides] if own.has_kinks else [0])
    whole = yield from program.solved()
    reading, done = _judged(place, sign * whole.cost, whole.gap, rounding, tuning.PROGRAM_PRECISION)
    prices, spans = (sign * whole.prices).tolist(), program.spans.tolist()
    reading = dataclasses.replace(reading, prices=prices, spans=spans, shortfall=program.shortfall)
    climb = dataclasses.replace(climb, reading=reading)
    if done and program.shortfall <= tuning.EXACT_SHORTFALL / 2:
        return climb, None
    fines = 2 * np.abs(whole.prices) + program.scale / program.spans
    for share in 0.5 ** np.arange(tuning.HALVINGS // 2):
        found = whole if share == 1 else (yield from program.solved(share))
        hoped = found.gain + fines @ (place.excesses - found.shortfalls * program.spans)
        if hoped <= rounding:
            break
        # Meeting the limits may itself be a step too long for their tangents.
        for part in 0.5 ** np.arange(1 if found.trusted else tuning.HALVINGS // 2):
            trial = place.moved((1 - part) * place.at + part * found.at)
            if place.merit(fines) - trial.merit(fines) >= tuning.SUFFICIENT_GAIN * part * hoped:
                return climb, trial
    return climb, None


def _leap(place: _Place, better: _Place | None, rounding: float) -> Work[_Place | None]:
    """A quantile's slope sees only the next lump. The vertices for other thresholds see further."""
    own, context = place.parts[0], place.table.context
    if own.has_kinks or not own.strides or (better and not own.next_jump[0]):
        return None
    if len(place.parts) == 1:
        costs = np.array([place.search.sign * own.model(stride)[1] for stride in own.strides])
        points = list((yield from context.vertices(costs)))
    else:
        points = []
        for stride in own.strides[:: tuning.DEAR_STARTS]:
            points.append((yield from (yield from place.program([stride])).solved()).at)
    held = [
        own for own in map(place.moved, points) if (own.excesses <= place.excesses + 1e-9).all()
    ]
    none = np.zeros(len(place.excesses))
    best = min(held, key=lambda own: own.merit(none), default=None)
    return best if best and best.merit(none) < (better or place).merit(none) - rounding else None

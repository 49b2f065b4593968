"""Few outcomes and a deterministic model: call it once on each, and the rest is arithmetic."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.search import moves, race
from rsim.search.context import Context, Work
from rsim.search.state import Reading, Record, SideState, Start, StopReason
from rsim.simulation.batches import Outcomes

_MOST_OUTCOMES = 20_000
_STARTS = (15, 60)  # while they all agree, and once they do not
_MOST_ITERATIONS = 300


def list_outcomes(context: Context, state: SideState) -> Work[None]:
    count = context.outcomes
    # With one draw in all, any method has to try each point.
    single = sum(source.draws for source in context.simulator.sources) == 1
    most = min(math.inf if single else _MOST_OUTCOMES, context.budget)
    if count > most or context.settings.gradient != "auto":
        return
    address, centre = (context.seed, state.side, "outcomes"), context.region.centre
    asked = [Outcomes(address, int(count), centre)]
    # Some again, because a model that is secretly random must not be called exact.
    repeats = min(int(count), 32, context.budget - int(count))
    if repeats:
        asked.append(Outcomes(address, repeats, centre, int(count) // repeats))
    table, *again = yield [*asked]
    state.saw([table])
    state.replications += sum(batch.calls for batch in asked)
    if not again or np.array_equal(table[2 :: asked[1].stride][:repeats], again[0][2:]):
        state.outcomes = table[2:]


def read(context: Context, outcomes: Floats, at: Floats) -> Reading:
    """The exact value and influence: the table contracted with each draw's probabilities."""
    draws = [
        (source.cells, source.weights if source.cells is None else at[source.cells])
        for source in context.simulator.sources
        for _ in range(source.draws)
    ]
    # later[t] is the table with every draw after t averaged out.
    later, table = [], outcomes
    for _, masses in reversed(draws):
        assert masses is not None
        later.append(table.reshape(-1, len(masses)))
        table = later[-1] @ masses
    value, influence, earlier = float(table[0]), np.zeros(len(at)), np.ones(1)
    for (cells, masses), table in zip(draws, reversed(later), strict=True):
        assert masses is not None
        if cells is not None:
            influence[cells] += earlier @ table - value
        earlier = np.outer(earlier, masses).ravel()
    return Reading(at, influence, value, 0.0, math.nan, math.inf)


def step(context: Context, state: SideState) -> Work[list[Record]]:
    """Take one more start all the way to its optimum."""
    assert state.outcomes is not None
    number = len(state.starts)
    start = Start(number, (yield from moves.starting_point(context, number)), "settled")
    reading = read(context, state.outcomes, start.probabilities)
    state.first = state.first or reading
    records = []
    rounding = 1e-12 * max(abs(state.lowest), abs(state.highest))
    while True:
        steps = yield from moves.damped_steps(context, start, reading, state.sign)
        reading.gap = sum(own.gap for own in steps)
        reading.gap_limit = reading.gap if reading.gap > rounding else 0.0
        start.reading, start.iterations = reading, start.iterations + 1
        records.append(race.record(state, start, reading, "exact"))
        allowed = 1e-4 * context.settings.tolerance * state.scale(reading.value)
        if reading.gap_limit <= allowed or start.iterations >= _MOST_ITERATIONS:
            break
        target = np.concatenate([own.probabilities for own in steps])
        better = _along(context, state, reading, target) or _along(
            context, state, reading, np.concatenate([own.vertex for own in steps])
        )
        if better is None:
            break
        reading = better
    start.probabilities = reading.probabilities
    state.starts = [*state.starts, start]
    leader = race.contenders(state)[0]
    state.winner, state.best = leader.number, leader.reading
    assert state.best is not None
    usual = _STARTS[bool(race.distinct_optima(context, state, state.best.value, 0.0))]
    if number + 1 >= (context.settings.starts or (1 if context.linear else usual)):
        state.stop = StopReason.TOLERANCE
    return records


def _along(context: Context, state: SideState, reading: Reading, target: Floats) -> Reading | None:
    """The furthest of some points toward `target` that gains a fair part of what the slope says."""
    assert state.outcomes is not None
    at = reading.probabilities
    slope = state.sign * float(reading.influence @ (target - at))
    for share in 0.5 ** np.arange(30) if slope < 0 else ():
        trial = read(context, state.outcomes, (1 - share) * at + share * target)
        if state.sign * (trial.value - reading.value) <= 0.1 * share * slope:
            return trial
    return None

"""A first look at the model: does it run, what are its side effects, and how long does it take?"""

import contextvars
import dataclasses
import functools
import time

import numpy as np

from rsim.simulation import APART, generators, watch
from rsim.simulation.batches import Paths
from rsim.simulation.drawing import Drawing, watched
from rsim.simulation.features import Features
from rsim.simulation.models import Chunk
from rsim.simulation.point import Point
from rsim.simulation.reproducibility import GLOBAL, SideEffect
from rsim.simulation.simulator import Simulator

PROBE_CALLS = 4
MAX_SECONDS = contextvars.ContextVar[float | None]("MAX_SECONDS", default=None)  # of the run
_CANDIDATES = 8  # paths, of which the one least like the first is run second
_ROUNDING = 1e-9  # another machine, or a sum in another order, may differ by this share


@dataclasses.dataclass(frozen=True)
class Probe:
    outputs: dict[str, float]  # of the first path; NaN for one that was no number
    side_effects: int
    seconds: float  # of one call
    calls: int
    used: dict[str, int] = dataclasses.field(default_factory=dict)  # each stream's most draws

    @property
    def repeats(self) -> bool:
        return not self.side_effects & SideEffect.UNCONTROLLED


@dataclasses.dataclass(frozen=True)
class _Call:
    outputs: dict[str, float]
    chunk: Chunk
    seconds: float
    ends: list[bytes]  # where it left each generator that it can reach

    def agrees(self, other: "_Call") -> bool:
        return agree([*self.outputs.values()], [*map(other.outputs.get, self.outputs)])


def agree(first: object, second: object) -> bool:
    return bool(np.allclose(np.array(first), np.array(second), _ROUNDING, 0, equal_nan=True))


def first_path(seed: int, point: Point, features: Features) -> Paths:
    """The path whose outputs a Probe holds."""
    return Paths((seed, "check"), 1, point, features)


def probe(simulator: Simulator, point: Point, seed: int, most: int) -> Probe:
    """Make PROBE_CALLS calls, if `most` allows. No call may outlast the timeout or the run."""
    model, seconds = simulator.model, MAX_SECONDS.get()
    batch = dataclasses.replace(
        first_path(seed, point, Features(())), side_effects=SideEffect.SEEDS
    )
    look = functools.partial(_look, Drawing(model, simulator.sources, batch), most)
    limit = watch.Limit(model.timeout, seconds and time.monotonic(), seconds or 0.0)
    apart = APART.get() or model.timeout or (limit and model.compiled)
    if apart and not model.builtin and watch.can_fork():
        found: Probe = watched(model, look, limit)
    else:
        with generators.kept(), watch.alarmed(limit):
            found = look()
    model.outputs = tuple(found.outputs)
    return found


def _call(drawing: Drawing, path: int, luck: int) -> _Call:
    """The draws of one path, with the model's own randomness of another."""

    def draw() -> Chunk:
        fresh = drawing.chunk(luck, 1)
        return dataclasses.replace(drawing.chunk(path, 1), states=fresh.states, seeds=fresh.seeds)

    model, chunk = drawing.model, draw()
    assert chunk.seeds is not None
    generators.seed(int(chunk.seeds[0]), GLOBAL)
    started = time.perf_counter()
    columns = drawing.outputs(chunk, draw, path)
    seconds = time.perf_counter() - started
    model.outputs = model.outputs or tuple(columns)
    outputs = {name: float(column[0]) for name, column in columns.items()}
    ends = generators.ends(model.compiled)
    return _Call(outputs, chunk, seconds, [*ends, *map(generators.mark, model.reach.generators)])


def _look(drawing: Drawing, most: int) -> Probe:
    """A path, another, and the first again. The last call settles what those leave in doubt."""
    model = drawing.model
    totals = np.array([[v.sum() for v in drawing.chunk(n, 1).values] for n in range(_CANDIDATES)])
    other = 1 + int(np.argmax(np.abs(totals[1:] - totals[0]).sum(axis=1)))
    starts = [(generator, generators.state_of(generator)) for generator in model.reach.generators]

    def first_again() -> _Call:
        for generator, state in starts:  # so that only state can make a difference
            generators.set_state(generator, state)
        return _call(drawing, 0, 0)

    calls = [_call(drawing, path, path) for path in (0, other)[:most]]
    calls += [first_again()] if most > len(calls) else []
    side_effects = SideEffect.WRITES if model.memory.has_changed() else SideEffect.NONE
    if len(calls) > 2 and not calls[0].agrees(calls[2]):
        if side_effects and most > len(calls):
            model.memory.restore()
            calls.append(first_again())
        if calls[0].agrees(calls[-1]):
            side_effects |= SideEffect.LEAKS
        else:
            side_effects |= SideEffect.UNCONTROLLED | SideEffect.UNEXPLAINED
    if most > len(calls) < PROBE_CALLS:
        for generator, _ in starts:
            generators.scramble(generator)
        calls.append(_call(drawing, 0, other))
        # Every generator began elsewhere. One seeded from a known input ends alike on one path.
        known = any(source.name not in drawing.batch.point for source in drawing.sources)
        for first, second, last in zip(calls[0].ends, calls[1].ends, calls[-1].ends, strict=True):
            if first == last and (first == second or not known):
                side_effects |= SideEffect.FROZEN
    for generator, state in starts:
        generators.set_state(generator, state)
    if side_effects & SideEffect.LEAKS:
        model.memory.restore()
    for call in calls:
        side_effects |= call.chunk.shown
    if len(calls) > 1 and set(calls[0].chunk.asked) & set(calls[1].chunk.asked) - {None}:
        side_effects |= SideEffect.RESEEDS
    used = {
        name: max(int(call.chunk.used[model.inputs.index(name)][0]) for call in calls)
        for name in model.streams
    }
    seconds = min(call.seconds for call in calls)
    return Probe(calls[0].outputs, int(side_effects), seconds, len(calls), used)

"""A first look at the model: does it run, what are its side effects, and how long does it take?"""

import contextvars
import dataclasses
import functools
import time

import numpy as np

from rsim.simulation import APART, generators, watch
from rsim.simulation.batches import Paths
from rsim.simulation.chunks import Chunk
from rsim.simulation.drawing import Drawing, watched
from rsim.simulation.features import Features
from rsim.simulation.point import Point
from rsim.simulation.reproducibility import GLOBAL, UNREPEATABLE, SideEffect, mixes_seeds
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
    seeds: list[str] = dataclasses.field(default_factory=list)  # that the model set
    errors: str = ""  # what a program wrote to its standard error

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
        return same(self.outputs, other.outputs)


def agree(first: object, second: object) -> bool:
    return bool(np.allclose(np.array(first), np.array(second), _ROUNDING, 0, equal_nan=True))


def same(first: dict[str, float], second: dict[str, float]) -> bool:
    return agree([*first.values()], [*map(second.get, first)])


def first_path(seed: int, point: Point, features: Features) -> Paths:
    """The path whose outputs a Probe holds."""
    return Paths((seed, "check"), 1, point, features)


def probe(simulator: Simulator, point: Point, seed: int, most: int) -> Probe:
    """Make about PROBE_CALLS calls, if `most` allows. None may outlast the timeout or the run."""
    model, seconds = simulator.model, MAX_SECONDS.get()
    look = functools.partial(_with_seeds, simulator, first_path(seed, point, Features(())), most)
    limit = watch.Limit(model.timeout, seconds and time.monotonic(), seconds or 0.0)
    apart = APART.get() or model.timeout or (limit and model.compiled)
    if apart and not model.builtin and watch.can_fork():
        found: Probe = watched(model, look, limit)
    else:
        with generators.kept(), watch.alarmed(limit):
            found = look()
    return found


def adopt(simulator: Simulator, found: Probe, point: Point, seed: int) -> None:
    """Tell the simulator what the first look showed, which may have been in another process."""
    model = simulator.model
    model.outputs, model.seeds, model.errors = tuple(found.outputs), found.seeds, {found.errors}
    if found.repeats and not model.builtin:
        path = first_path(seed, point, Features(()))
        simulator.first_path = _prepared(path, found.side_effects), found.outputs


def again(simulator: Simulator) -> dict[str, float]:
    """The outputs of the first path, in this process."""
    assert simulator.first_path is not None
    return _call(Drawing(simulator.model, simulator.sources, simulator.first_path[0]), 0, 0).outputs


def _prepared(path: Paths, side_effects: int) -> Paths:
    return dataclasses.replace(path, side_effects=SideEffect.SEEDS | side_effects)


def _with_seeds(simulator: Simulator, path: Paths, most: int) -> Probe:
    """A look with the model's seeds left alone; and if all are constants, one with them mixed."""
    model, sources = simulator.model, simulator.sources
    found, others = _look(Drawing(model, sources, _prepared(path, 0)), most)
    side_effects = SideEffect(found.side_effects)
    if model.keeps_seeds:
        side_effects &= ~SideEffect.FROZEN
    elif found.seeds and found.seeds == others and most >= found.calls + PROBE_CALLS:
        model.seeds, earlier = found.seeds, found
        found, _ = _look(Drawing(model, sources, _prepared(path, SideEffect.RESEEDS)), PROBE_CALLS)
        found = dataclasses.replace(found, calls=earlier.calls + found.calls, seeds=earlier.seeds)
        side_effects = SideEffect.RESEEDS | found.side_effects
    elif {*found.seeds} & {*others}:
        side_effects |= SideEffect.UNSURE_SEEDS
    return dataclasses.replace(found, side_effects=int(side_effects))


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


def _look(drawing: Drawing, most: int) -> tuple[Probe, list[str]]:
    """A path, another, and the first again. The last call settles what those leave in doubt.

    It also gives the seeds that the model set on the other path.
    """
    model = drawing.model
    totals = np.array([[v.sum() for v in drawing.chunk(n, 1).values] for n in range(_CANDIDATES)])
    apart = np.abs(totals[1:] - totals[0])
    other = 1 + int(np.lexsort([apart.sum(axis=1), np.count_nonzero(apart, axis=1)])[-1])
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
            side_effects |= UNREPEATABLE
    if most > len(calls) < PROBE_CALLS:
        for generator, _ in starts:
            generators.scramble(generator)
        calls.append(_call(drawing, 0, other))
        # Every generator began elsewhere. One seeded from the draws ends alike on one path.
        drawn = any(source.name not in drawing.batch.point for source in drawing.sources)
        drawn |= bool(calls[0].chunk.asked) and not mixes_seeds(drawing.batch.side_effects)
        for first, second, last in zip(calls[0].ends, calls[1].ends, calls[-1].ends, strict=True):
            if first == last and (first == second or not drawn):
                side_effects |= SideEffect.FROZEN
    for generator, state in starts:
        generators.set_state(generator, state)
    if side_effects & SideEffect.LEAKS:
        model.memory.restore()
        if calls[0].chunk.asked and most > len(calls):  # a seed from a counter is now a constant
            calls.insert(1, _call(drawing, other, other))
            model.memory.restore()
    for call in calls:  # its seeds are judged by the caller
        side_effects |= SideEffect(call.chunk.shown) & ~(
            SideEffect.UNSURE_SEEDS | SideEffect.STRAYED
        )
    used = {
        name: max(int(call.chunk.used[model.inputs.index(name)][0]) for call in calls)
        for name in model.streams
    }
    seconds = min(call.seconds for call in calls)
    seeds, errors = calls[0].chunk.asked, max(call.chunk.errors for call in calls)
    found = Probe(calls[0].outputs, int(side_effects), seconds, len(calls), used, seeds, errors)
    return found, calls[1].chunk.asked if len(calls) > 1 else []

"""A batch's draws, a chunk of paths at a time, and the model's outputs on them."""

import dataclasses
import math
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.simulation import kernels, own_stream, sources, watch
from rsim.simulation.batches import Address, Batch, Swaps, Variants
from rsim.simulation.chords import Chords
from rsim.simulation.chunks import Chunk
from rsim.simulation.failures import CallFailed
from rsim.simulation.features import Outputs
from rsim.simulation.growth import Growth, Page
from rsim.simulation.models import Model
from rsim.simulation.point import Atoms, Point
from rsim.simulation.replay import model_error
from rsim.simulation.reproducibility import SEEDED, NewSideEffect
from rsim.simulation.sources import Sampler, Source

_THREAD = threading.local()
_MOST_ERRORS = 3  # different texts of a program's that each process passes on


def _reused(slot: tuple[int, str], size: int, kind: type) -> np.ndarray:
    """Memory that this thread reuses: fresh pages would cost more than the sampling."""
    held = vars(_THREAD).setdefault("scratch", {})
    if slot not in held or len(held[slot]) < size:
        held[slot] = np.empty(size, kind)
    array: np.ndarray = held[slot][:size]
    return array


def _fresh(slot: tuple[int, str], size: int, kind: type) -> np.ndarray:
    """For a Python model, which may keep the arrays it is given."""
    return np.empty(size, kind)


@dataclasses.dataclass(frozen=True)
class _Origin:
    """Where a chunk comes from."""

    address: Address
    first: int
    in_order: bool  # whether each row is a path of its own
    wanted: list[str] | None

    def error(
        self, model: Model, failure: CallFailed, untouched: Chunk, pages: list[Page]
    ) -> Exception:
        seed, *purpose = self.address
        path = self.first + self.in_order * (failure.row or 0)
        where = f"replication {path} of batch {'/'.join(map(str, purpose))}, with seed {seed}"
        return model_error(model, failure, untouched, pages, where, self.wanted)


def watched(
    model: Model, work: Callable[[], Any], limit: watch.Limit, until: float = math.inf
) -> Any:
    """Do `work` in a fork, so that a call that hangs or crashes becomes a ModelError."""
    try:
        return watch.in_child(work, limit, until)
    except watch.Stopped as stopped:
        (origin, chunk), *pages = stopped.announced
        failure = CallFailed(None if model.batch else stopped.row, stopped.what, stopped=True)
        raise origin.error(model, failure, chunk, pages) from None


class Drawing:
    """`picks` holds, for each discrete input, which points the latest draws were."""

    def __init__(self, model: Model, inputs: list[Source], batch: Batch) -> None:
        self.model, self.sources, self.batch = model, inputs, batch
        keys = sources.words(batch.key, 0, 2 * len(inputs) + 3)
        *self._keys, self._own_key, spare, self._seeds_key = keys[: -len(inputs)]
        # A cap holds for members of the set. Tilts and swaps may lie outside it, so they go on.
        steers = type(batch) in (Variants, Swaps, Chords)
        self._growth_keys = {
            index: key
            for index, (source, key) in enumerate(zip(inputs, keys[-len(inputs) :], strict=True))
            if source.grows or (source.stream and steers)
        }
        self.uniform = float(spare >> np.uint64(11)) * 2.0**-53  # one more, for the batch's use
        self.picks: list[kernels.Picks] = [np.empty(0, np.uint32)] * len(inputs)
        self._samplers: dict[Atoms | str, Sampler] = {}
        self._memory = _reused if model.compiled else _fresh

    def _sampler(self, source: Source, point: Point) -> Sampler:
        atoms = point.get(source.name)
        if (key := atoms or source.name) not in self._samplers:
            coupled = isinstance(self.batch, Variants)
            method = sources.by_inversion if coupled else sources.by_alias
            self._samplers[key] = method(atoms) if atoms else sources.known_sampler(source)
        return self._samplers[key]

    def _values(self, index: int, point: Point, first: int, rows: int, use: str) -> np.ndarray:
        source = self.sources[index]
        shape = (rows, source.draws, *source.shape)
        values = self._memory((index, use), math.prod(shape), np.float64)
        picks = self._memory((index, "picks"), rows * source.draws, np.uint32)
        self._sampler(source, point)(self._keys[index], first * source.draws, picks, values)
        self.picks[index] = picks.reshape(rows, source.draws)
        return values.reshape(shape)

    def _growth(self, index: int, point: Point, first: int, rows: int) -> Growth:
        source, keys = self.sources[index], sources.words(self._growth_keys[index], first, rows)
        return Growth(index, source, self._sampler(source, point), keys)

    def chunk(self, first: int, rows: int) -> Chunk:
        indices, point, states = range(len(self.sources)), self.batch.point, None
        if self.model.takes_rng:
            each = own_stream.STATE_WORDS
            states = own_stream.states(sources.words(self._own_key, first * each, rows * each))
        values = [self._values(index, point, first, rows, "values") for index in indices]
        used = [np.full(rows, source.draws) for source in self.sources]
        side_effects = self.batch.side_effects
        seeds = (
            sources.words(self._seeds_key, first, rows)
            if side_effects and side_effects & SEEDED
            else None
        )
        growth = {index: self._growth(index, point, first, rows) for index in self._growth_keys}
        return Chunk(values, states, used, seeds, side_effects, growth=growth)

    def copied(self, base: Chunk, rows: Integers) -> Chunk:
        values = []
        for index, part in enumerate(base.values):
            memory = self._memory((index, "copy"), len(rows) * part[0].size, np.float64)
            values.append(part.take(rows, 0, memory.reshape(-1, *part.shape[1:]), "clip"))
        states = None if base.states is None else base.states[rows]
        seeds = None if base.seeds is None else base.seeds[rows]
        used, growth = [counts[rows] for counts in base.used], base.growth.items()
        grown = {index: pages.on(rows) for index, pages in growth}
        return Chunk(values, states, used, seeds, base.side_effects, growth=grown)

    def varied(self, base: Chunk, first: int, variant: Point) -> Chunk:
        """A copy of `base` with the variant's inputs drawn again from the same uniforms."""
        rows = len(base.used[0])
        chunk = self.copied(base, np.arange(rows))
        for index, source in enumerate(self.sources):
            if source.name in variant:
                chunk.values[index] = self._values(index, variant, first, rows, "copy")
                if index in chunk.growth:
                    chunk.growth[index] = self._growth(index, variant, first, rows)
        return chunk

    def outputs(self, chunk: Chunk, again: Callable[[], Chunk], first: int) -> Outputs:
        """`again` makes the chunk anew, since the model may have overwritten it before failing."""
        wanted = list(self.batch.features.names) or None  # the first look asks for none
        origin = _Origin(self.batch.address, first, not isinstance(self.batch, Swaps), wanted)
        if announce := watch.HERE.announce:
            announce((origin, dataclasses.replace(chunk, growth={})), True)
        try:
            outputs = self.model(chunk, wanted)
        except CallFailed as failure:
            grown = chunk.growth.values()
            pages = [page for growth in grown for page in growth.pages.get(failure.row or 0, ())]
            raise origin.error(self.model, failure, again(), pages) from None
        if wanted and (new := int(chunk.shown) & ~int(chunk.side_effects)):
            raise NewSideEffect(new)
        shown = self.model.errors
        if wanted and chunk.errors and chunk.errors not in shown and len(shown) < _MOST_ERRORS:
            shown.add(chunk.errors)
            print(f"The model wrote to its standard error:\n{chunk.errors}", file=sys.stderr)
        return outputs


class ChordDrawing(Drawing):
    """One end of some chords, from number `start`. Each chord's paths follow one another."""

    def __init__(
        self, model: Model, inputs: list[Source], batch: Chords, start: int, ends: dict[str, Floats]
    ) -> None:
        super().__init__(model, inputs, batch)
        self._start, self._paths, self._ends = start, batch.paths, ends

    def _of_chord(self, name: str, chord: int) -> Sampler:
        """Made each time, since a block's tables together could fill the memory."""
        masses = self._ends[name][chord - self._start]
        return sources.by_inversion(self.batch.point[name].weighted(masses))

    def _sampler(self, source: Source, point: Point) -> Sampler:
        if source.name not in self._ends:
            return super()._sampler(source, point)
        each, width = self._paths * source.draws, math.prod(source.shape)

        def by_chord(key: np.uint64, first: int, picks: kernels.Picks, values: Floats) -> None:
            for chord in range(first // each, -(-(first + len(picks)) // each)):
                low, high = max(chord * each - first, 0), (chord + 1) * each - first
                part = (picks[low:high], values[low * width : high * width])
                self._of_chord(source.name, chord)(key, first + low, *part)

        return by_chord

    def _growth(self, index: int, point: Point, first: int, rows: int) -> Growth:
        growth = super()._growth(index, point, first, rows)
        if (name := growth.source.name) not in self._ends:
            return growth
        chords = {key: (first + row) // self._paths for row, key in enumerate(growth.keys)}

        def by_path(key: np.uint64, first: int, picks: kernels.Picks, values: Floats) -> None:
            self._of_chord(name, chords[key])(key, first, picks, values)

        return dataclasses.replace(growth, sampler=by_path)

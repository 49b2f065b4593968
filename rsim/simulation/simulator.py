"""The sums of one block of a batch. A block is cut into chunks, which bound the memory."""

import dataclasses
import functools
import math
import threading
from collections.abc import Callable, Iterator, Mapping

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.distributions import as_distribution
from rsim.problem.problem import Problem
from rsim.simulation import kernels, own_stream
from rsim.simulation.batches import Batch, Outcomes, Paths, Swaps, empty_sums
from rsim.simulation.models import CallFailed, Chunk, Model
from rsim.simulation.replay import model_error
from rsim.simulation.sources import Source, known_source, sampler, words

_CHUNK_VALUES = 1 << 18  # more would outgrow the caches; fewer, and threads queue for the GIL
_BATCH_VALUES = 1 << 20  # NumPy code needs longer rows than that to be quick
_THREAD = threading.local()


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


class Simulator:
    """`uncertain` gives each uncertain input's points and its cells among all probabilities."""

    def __init__(self, problem: Problem, uncertain: Mapping[str, tuple[Floats, slice]]) -> None:
        self.model = Model(problem)
        self.sources: list[Source] = []
        for name, given in problem.inputs.items():
            if name in uncertain:
                points, cells = uncertain[name]
                source = Source(name, given.draws, points.shape[1:], given.stream, cells, points)
            else:
                law = as_distribution("known", given.known)
                source = known_source(name, given.draws, given.stream, law)
            self.sources.append(source)
        values = sum(source.draws * math.prod(source.shape) for source in self.sources)
        if values > 5 * checks.MAX_DRAWS:
            raise ProblemError(
                f"inputs take {values:,} numbers a replication, and the limit is "
                f"{5 * checks.MAX_DRAWS:,}. Lower their draws."
            )
        in_numpy = self.model.batch and not self.model.compiled
        self.chunk_rows = min(
            max((_BATCH_VALUES if in_numpy else _CHUNK_VALUES) // values, 1), 4096
        )
        self.cells = sum(len(points) for points, _ in uncertain.values())
        self.controls = sum(
            1 if source.cells else 0 if source.mean is None else len(source.mean)
            for source in self.sources
        )
        least = self.chunk_rows * (1 if in_numpy else 2) if self.fast else 32
        self._least_calls = max(min(least, 8192), math.ceil(4 * self.cells / (values + 20)))

    @property
    def fast(self) -> bool:
        return self.model.compiled or self.model.batch

    def block_paths(self, batch: Batch) -> int:
        """Paths in a block: never a matter of who runs it, so neither are the bits."""
        calls = min(max(batch.calls // 1024, self._least_calls), 32 * self._least_calls)
        if self.model.batch and self.model.takes_rng:  # each knot is a call of its own
            return max(calls // batch.calls_each, min(self.chunk_rows, 64))
        return max(calls // batch.calls_each, 1)

    def blocks(self, batch: Batch) -> int:
        return -(-batch.count // self.block_paths(batch))

    def runner(self, batch: Batch) -> Callable[[int], Floats]:
        """A function from a block's number to its sums."""
        return _Run(self, batch).block


class _Run:
    def __init__(self, simulator: Simulator, batch: Batch) -> None:
        self.simulator, self.batch = simulator, batch
        self.sources, self.model = simulator.sources, simulator.model
        self.samplers = [sampler(source, batch.probabilities) for source in self.sources]
        *self.keys, self.own_key, self.offset_key = words(batch.key, 0, len(self.sources) + 2)
        self.picks: list[kernels.Picks] = []
        self._drawn: Chunk | None = None
        self._memory = _reused if self.model.compiled else _fresh

    def block(self, number: int) -> Floats:
        size = self.simulator.block_paths(self.batch)
        end = min((number + 1) * size, self.batch.count)
        rows = self.simulator.chunk_rows
        spans = ((first, min(rows, end - first)) for first in range(number * size, end, rows))
        if isinstance(self.batch, Paths):
            return self._paths(self.batch, spans)
        if isinstance(self.batch, Swaps):
            return self._swaps(self.batch, spans)
        assert isinstance(self.batch, Outcomes)
        return self._outcomes(self.batch, spans)

    def _draw(self, first: int, rows: int) -> Chunk:
        chunk = self._drawn
        if chunk is None or len(chunk.used[0]) != rows or not self.model.compiled:
            chunk = self._drawn = Chunk([], None, [])
            self.picks = []
            for index, source in enumerate(self.sources):
                shape = (rows, source.draws, *source.shape)
                values = self._memory((index, "values"), math.prod(shape), np.float64)
                picks = self._memory((index, "picks"), rows * source.draws, np.uint32)
                chunk.values.append(values.reshape(shape))
                chunk.used.append(np.full(rows, source.draws))
                self.picks.append(picks.reshape(rows, source.draws))
        for index, source in enumerate(self.sources):
            picks, values = self.picks[index].ravel(), chunk.values[index].ravel()
            self.samplers[index](self.keys[index], first * source.draws, picks, values)
        if self.model.takes_rng:
            each = own_stream.STATE_WORDS
            chunk.states = own_stream.states(words(self.own_key, first * each, rows * each))
        return chunk

    def _call(self, chunk: Chunk, again: Callable[[], Chunk], first: int) -> Floats:
        """`again` makes the chunk anew, since the model may have overwritten it before failing."""
        try:
            return self.model(chunk)
        except CallFailed as failure:
            seed, *purpose = self.batch.address
            path = first + (0 if isinstance(self.batch, Swaps) else failure.row or 0)
            where = f"replication {path} of batch {'/'.join(map(str, purpose))}, with seed {seed}"
            raise model_error(self.model, failure, again(), where) from None

    def _paths(self, batch: Paths, spans: Iterator[tuple[int, int]]) -> Floats:
        count = 2 + (0 if batch.influence is None else self.simulator.controls)
        sums = empty_sums(count**2 + 2 * self.simulator.cells * batch.score)
        scores = sums[2 + count**2 :]
        for first, rows in spans:
            chunk = self._draw(first, rows)
            known = [] if batch.influence is None else self._known_totals(chunk)
            outputs = self._call(chunk, functools.partial(self._draw, first, rows), first)
            columns = np.ones((count, rows))
            np.subtract(outputs, batch.shift, out=columns[0])
            if batch.influence is not None:
                self._fill_controls(columns[2:], batch.influence, chunk.used, known)
            kernels.add_products(columns, sums)
            for source, picks, used in zip(self.sources, self.picks, chunk.used, strict=True):
                if batch.score and source.cells:
                    own = scores[2 * source.cells.start : 2 * source.cells.stop]
                    kernels.add_scores(picks, used, columns[0], own)
        return sums

    def _known_totals(self, chunk: Chunk) -> list[tuple[int, Floats]]:
        """Taken before the call. A stream's are running totals, as its end is not yet known."""
        totals = []
        for index, (source, values) in enumerate(zip(self.sources, chunk.values, strict=True)):
            if source.mean is not None:
                table = values.reshape(len(values), source.draws, -1)
                totals.append((index, table.cumsum(1) if source.stream else table.sum(1)))
        return totals

    def _fill_controls(
        self,
        columns: Floats,
        influence: Floats,
        used: list[Integers],
        known: list[tuple[int, Floats]],
    ) -> None:
        free = iter(columns)
        for source, picks, taken in zip(self.sources, self.picks, used, strict=True):
            if source.cells:
                kernels.add_up(picks, taken, influence[source.cells], next(free))
        for index, totals in known:
            source, taken = self.sources[index], used[index]
            if source.stream:
                totals = totals[np.arange(len(taken)), taken - 1] * (taken > 0)[:, None]
            assert source.mean is not None
            for total, mean in zip(totals.T, source.mean, strict=True):
                next(free)[:] = total - taken * mean

    def _swaps(self, batch: Swaps, spans: Iterator[tuple[int, int]]) -> Floats:
        knots = len(batch.knots)
        sums = empty_sums(1 + knots * (1 + batch.paired))
        offset = float(self.offset_key >> np.uint64(11)) * 2.0**-53
        for first, rows in spans:
            base = self._draw(first, rows)
            if batch.counted:
                chunk = self._copied(base, np.arange(rows))
                plain = self._call(
                    chunk, functools.partial(self._copied, base, np.arange(rows)), first
                )
                base = dataclasses.replace(base, used=chunk.used)
            # Draws past the last one taken change nothing, so the swap falls among those taken.
            taken = base.used[batch.source]
            strata = (first + np.arange(rows) + offset) / batch.count
            places = (strata[:, None] + np.arange(batch.width)) / batch.width * taken[:, None]
            positions = np.minimum(places.astype(np.int64), taken[:, None] - 1)
            # A batch model shares one generator, which repeats only if the rows do.
            step = rows if self.model.batch and self.model.takes_rng else self.simulator.chunk_rows
            outputs = np.empty(batch.variants * knots * rows)
            for start in range(0, len(outputs), step):
                call, row = np.divmod(np.arange(start, min(start + step, len(outputs))), rows)
                make = functools.partial(self._swapped, base, row, positions[row], call)
                outputs[start : start + step] = self._call(make(), make, first)
            table = outputs.reshape(batch.variants, knots, rows)
            changes = (table - table[:, :1]) * (taken / batch.width)
            sums[:2] = min(sums[0], outputs.min()), max(sums[1], outputs.max())
            sums[2] += (table[0] != (plain if batch.counted else table[0, 0])).any(axis=0).sum()
            sums[3 : 3 + knots] += changes[0].sum(axis=1)
            if batch.paired:
                sums[3 + knots :] += changes[1:].sum(axis=(0, 2))
        return sums

    def _copied(self, base: Chunk, rows: Integers) -> Chunk:
        values = []
        for index, part in enumerate(base.values):
            memory = self._memory((index, "copy"), len(rows) * part[0].size, np.float64)
            values.append(part.take(rows, 0, memory.reshape(-1, *part.shape[1:]), "clip"))
        states = None if base.states is None else base.states[rows]
        return Chunk(values, states, [used[rows] for used in base.used])

    def _swapped(self, base: Chunk, rows: Integers, positions: Integers, calls: Integers) -> Chunk:
        assert isinstance(self.batch, Swaps)
        chunk, points = self._copied(base, rows), self.sources[self.batch.source].points
        assert points is not None
        variant, knot = np.divmod(calls, len(self.batch.knots))
        if self.batch.paired:  # variant 0 swaps them all, and each later one a single draw
            single = positions[np.arange(len(rows)), variant - 1]
            positions = np.where(variant[:, None] == 0, positions, single[:, None])
        swapped = chunk.values[self.batch.source]
        swapped[np.arange(len(rows))[:, None], positions] = points[self.batch.knots[knot], None]
        return chunk

    def _outcomes(self, batch: Outcomes, spans: Iterator[tuple[int, int]]) -> Floats:
        sums = empty_sums(batch.count)
        for first, rows in spans:
            make = functools.partial(self._combinations, (first + np.arange(rows)) * batch.stride)
            outputs = sums[2 + first : 2 + first + rows] = self._call(make(), make, first)
            sums[:2] = min(sums[0], outputs.min()), max(sums[1], outputs.max())
        return sums

    def _combinations(self, numbers: Integers) -> Chunk:
        values = []
        for source in reversed(self.sources):
            assert source.points is not None
            size = len(source.points)
            places = size ** np.arange(source.draws)[::-1]
            values.append(source.points[numbers[:, None] // places % size])
            numbers = numbers // size**source.draws
        used = [np.full(len(numbers), source.draws) for source in self.sources]
        return Chunk(values[::-1], None, used)

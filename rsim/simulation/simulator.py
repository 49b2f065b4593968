"""A batch is cut into blocks, which workers share, and a block into chunks, which bound memory."""

import functools
import math
import operator
from collections.abc import Callable, Mapping

import numpy as np

from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.problem import Problem
from rsim.simulation import summing
from rsim.simulation.batches import Batch, Outcomes, Paths, Swaps, Values, Variants
from rsim.simulation.chords import Chords
from rsim.simulation.drawing import ChordDrawing, Drawing
from rsim.simulation.pairs import model_of
from rsim.simulation.sources import source_of
from rsim.simulation.sums import Rows, Sums

_CHUNK_VALUES = 1 << 20  # with fewer the Python around each chunk shows; more gains little


class Simulator:
    """`shapes` gives the shape of one draw of each uncertain input."""

    def __init__(self, problem: Problem, shapes: Mapping[str, tuple[int, ...]]) -> None:
        self.model = model_of(problem)
        self.sources = [
            source_of(name, given, shapes.get(name)) for name, given in problem.inputs.items()
        ]
        # With its outputs, for each worker to repeat. None for a model that does not repeat.
        self.first_path: tuple[Paths, dict[str, float]] | None = None
        self._values = self._numbers({})
        if self._values > 5 * checks.MAX_DRAWS:
            raise ProblemError(
                f"inputs take {self._values:,} numbers a replication, and the limit is "
                f"{5 * checks.MAX_DRAWS:,}. Lower their draws."
            )
        self._fit_chunks()

    def expect(self, used: Mapping[str, int]) -> dict[str, int]:
        """Size the chunks for what the first look `used`. Gives the usual draws of growing streams.

        That is never 1, which would let a search take the output to be linear.
        """
        usual = {source.name: max(used[source.name], 2) for source in self.sources if source.grows}
        self._values = self._numbers(usual)
        self._fit_chunks()
        return usual

    def _numbers(self, usual: Mapping[str, int]) -> int:
        """Of one path."""
        return sum(
            max(source.draws, source.unpacked, usual.get(source.name, 0)) * math.prod(source.shape)
            for source in self.sources
        )

    def _fit_chunks(self) -> None:
        self._chunk_rows = min(max(_CHUNK_VALUES // self._values, 1), 4096)

    @property
    def fast(self) -> bool:
        return self.model.compiled or self.model.batch

    def _cut(self, batch: Batch) -> tuple[int, int]:
        """A block's paths, and its calls of each: no matter of who runs it, nor are the bits."""
        least = self._chunk_rows if self.fast else batch.grain
        if isinstance(batch, Paths):  # its sums are as long as the supports
            points = sum(len(atoms.masses) for atoms in batch.point.values())
            least = max(least, math.ceil(4 * points / (self._values + 20)))
        calls, each = min(max(batch.calls // 1024, least), 32 * least), batch.calls_each
        if isinstance(batch, Chords):
            return max(calls // each, 1), each
        one_by_one = isinstance(batch, Variants) or self.model.shares_randomness(batch.side_effects)
        if self.fast and one_by_one:  # each variant is a call of its own, which should be long
            return max(calls // each, min(self._chunk_rows, 256)), each
        return max(calls // each, 1), min(calls, each) if type(batch) is Variants else each

    def blocks(self, batch: Batch) -> int:
        paths, each = self._cut(batch)
        return -(-batch.count // paths) * -(-batch.calls_each // each)

    def calls(self, batch: Batch, blocks: range) -> int:
        paths, each = self._cut(batch)

        def before(block: int) -> int:
            whole, pieces = divmod(block, -(-batch.calls_each // each))
            return min(whole * paths * batch.calls_each + pieces * each, batch.calls)

        return before(blocks.stop) - before(blocks.start)

    def runner(self, batch: Batch) -> Callable[[int], Sums]:
        """A function from a block's number to its sums."""
        if isinstance(batch, Chords):
            return functools.partial(self._chords, batch)
        drawing, (paths, each) = Drawing(self.model, self.sources, batch), self._cut(batch)

        def block(number: int) -> Sums:
            whole, piece = divmod(number, -(-batch.calls_each // each))
            end, rows = min((whole + 1) * paths, batch.count), self._chunk_rows
            some = range(batch.calls_each)[piece * each : (piece + 1) * each]
            firsts = range(whole * paths, end, rows)
            chunks = (self._sums(drawing, first, min(rows, end - first), some) for first in firsts)
            return functools.reduce(operator.add, chunks)

        return block

    def _chords(self, batch: Chords, block: int) -> Sums:
        count = self._cut(batch)[0]
        numbers = range(batch.count)[block * count : (block + 1) * count]
        rng = np.random.default_rng([int(batch.key), numbers.start])
        masses = {
            name: batch.directions[name].ends(atoms.masses, rng, len(numbers))
            for name, atoms in batch.point.items()
        }
        sides = ({name: pair[side] for name, pair in masses.items()} for side in (0, 1))
        ends = [ChordDrawing(self.model, self.sources, batch, numbers.start, end) for end in sides]
        found = summing.chords(ends, batch, numbers, self._chunk_rows)
        meant = (first - second for first, second in masses.values())
        return Rows(found.seen, np.hstack([found.rows, *meant]))

    def _sums(self, drawing: Drawing, first: int, rows: int, some: range) -> Sums:
        match batch := drawing.batch:
            case Values():
                return summing.values(drawing, batch, first, rows)
            case Variants():
                return summing.variants(drawing, batch, first, rows, some)
            case Swaps():
                return summing.swaps(drawing, batch, first, rows, self._chunk_rows)
            case Outcomes():
                return summing.outcomes(drawing, batch, first, rows)
        assert isinstance(batch, Paths)
        return summing.scores(drawing, batch, first, rows)

"""Every kind of model behind one call: a chunk of replications in, named outputs for each out."""

import contextlib
import copy
import dataclasses
import functools
import itertools
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem.categories import texts_of
from rsim.problem.commands import Command
from rsim.problem.inputs import Level
from rsim.problem.problem import Problem, call_names, spans_of
from rsim.simulation import generators, outputs, params, watch
from rsim.simulation.chunks import Chunk
from rsim.simulation.compiled_loop import compiled_loop, is_compiled
from rsim.simulation.days import Day
from rsim.simulation.failures import FAILURES, CallFailed, raised
from rsim.simulation.features import SINGLE, Outputs
from rsim.simulation.memory import Memory, Reach
from rsim.simulation.own_stream import OwnStream
from rsim.simulation.programs import Program
from rsim.simulation.queues import Builtin
from rsim.simulation.reproducibility import SEEDED, SideEffect, mixes_seeds
from rsim.simulation.seeding import Seeding
from rsim.simulation.sources import FIRST_PAGE
from rsim.simulation.streams import Stream, as_texts, whole_numbers
from rsim.simulation.unpacking import Unpacked

_NO_STATE = np.empty(0, np.uint64)
_NO_STATES = np.empty((0, 0), np.uint64)
_FIRST_ROOM = 1024  # for a compiled model's outputs, until their names are known
_NO_SEEDS = np.empty((0, 2), np.int64)
_MOST_COPIED = 1 << 20  # numbers in a compiled model's param, which is copied for each chunk
_THREAD = threading.local()


def _own_stream(plain: bool) -> OwnStream:
    if not hasattr(_THREAD, "streams"):
        _THREAD.streams = {kind: OwnStream(plain=kind) for kind in (False, True)}
    stream: OwnStream = _THREAD.streams[plain]
    return stream


class Model:
    def __init__(self, problem: Problem) -> None:
        self.function: Callable[..., Any] = problem.model
        self.inputs = list(problem.inputs)
        self.streams = [name for name, given in problem.inputs.items() if given.stream]
        self.integers = {name for name, given in problem.inputs.items() if given.integer}
        self.texts = {name: texts_of(g) for name, g in problem.inputs.items() if texts_of(g)}
        self.forms: dict[str, Callable[[Floats], Any]] = dict.fromkeys(self.integers, whole_numbers)
        self.forms |= {name: functools.partial(as_texts, each) for name, each in self.texts.items()}
        self.names, self.fixed = call_names(problem)
        self.outputs: tuple[str, ...] | None = None  # their names, from the first look
        self.seeds: Sequence[str] = ()  # that it set in the first look
        self.keeps_seeds = problem.seeds == "keep"
        self.errors: set[str] = set()  # of a program, that the user has been shown
        self.takes_rng = "rng" in self.names
        self.timeout = problem.timeout
        if isinstance(problem.model, Command):  # it keeps its own time, to show its last lines
            self.function, self.timeout = Program(problem.model, problem.timeout), None
        levels = {g.of: name for name, g in problem.inputs.items() if isinstance(g, Level)}
        self.days = {
            name: Day(spans, levels.get(name)) for name, spans in spans_of(problem).items()
        }
        self._blocks = {
            index: (given._blocks, given.draws or FIRST_PAGE)
            for index, given in enumerate(problem.inputs.values())
            if given._blocks
        }
        # Those of which one path takes more draws than another.
        self.uneven = self.streams + [
            self.inputs[index]
            for index, (blocks, _) in self._blocks.items()
            if np.ptp(blocks.lengths)
        ]
        self.builtin = isinstance(problem.model, Builtin)
        self.batch = problem.batch or self.builtin
        # Such a model holds no GIL, so threads can run it.
        self.compiled = is_compiled(problem.model) or self.builtin
        if self.days and self.batch:
            raise ProblemError(
                f"inputs.{next(iter(self.days))}.period needs a model of one replication, since "
                f"each has its own number of arrivals, and this is a "
                f"{'built-in' if self.builtin else 'batch'} model. Write it as a function."
            )
        for name in self.texts if self.compiled else ():
            raise ProblemError(
                f"inputs.{name} has text values, which a compiled model cannot take. Number them."
            )
        read = [name for name in self.streams if name in self.names]
        if read and (self.batch or self.compiled):
            raise ProblemError(
                f"inputs.{read[0]}.stream = true needs a plain Python model, and this one "
                f"is {'compiled' if self.compiled else 'a batch model'}. Remove stream and index "
                "the array."
            )
        self.compiled &= not self.days  # whose lengths differ, so Python makes each call
        if is_compiled(problem.model):
            for name, value in self.fixed.items():
                if isinstance(value, list):
                    self.fixed[name] = np.array(value)
        self.remember()

    def remember(self) -> None:
        """Its variables as they are before its first call in this process."""
        self.memory = Memory(self.reach)

    def __getstate__(self) -> dict[str, Any]:
        local = ("_loop", "reach", "memory", "_copiers")
        return {k: v for k, v in vars(self).items() if k not in local} | {"_is_copy": True}

    @property
    def _is_native(self) -> bool:
        return self.compiled or is_compiled(self.function)

    @functools.cached_property
    def reach(self) -> Reach:
        reach = Reach() if self._is_native else Reach(self.function, *self.fixed.values())
        for generator in reach.generators if vars(self).get("_is_copy") else ():
            generators.scramble(generator)
        return reach

    @functools.cached_property
    def _copiers(self) -> list[tuple[str, Any, params.Copier]]:
        pairs = self.fixed.items()
        return [
            (name, value, copy_of) for name, value in pairs if (copy_of := params.copier(value))
        ]

    def shares_randomness(self, side_effects: int) -> bool:
        """Whether a path's own random numbers depend on the other rows of its chunk."""
        return self.batch and bool(self.takes_rng or side_effects & SEEDED)

    @functools.cached_property
    def _loop(self) -> Any:
        return compiled_loop(self.function, self.names, self.inputs, self.batch)

    def __call__(self, chunk: Chunk, wanted: Collection[str] | None = None) -> Outputs:
        """The `wanted` outputs, all finite. Or else every output, with NaN for a bad one."""
        try:
            with self.unpacked(chunk) as inner:
                returned = self._observed(inner)
            outputs.check_names(returned, self.outputs or returned, None if self.batch else 0)
            return outputs.columns(returned, len(chunk.values[0]), wanted)
        except outputs.BadOutput as fault:
            raise CallFailed(fault.row, fault.what) from None

    @contextlib.contextmanager
    def unpacked(self, chunk: Chunk) -> Iterator[Chunk]:
        """With values in place of each run or day. What happens to it is then noted in `chunk`."""
        if not self._blocks:
            yield chunk
            return
        values, used, parts = [*chunk.values], [*chunk.used], {}
        for index, (blocks, count) in self._blocks.items():
            parts[index] = Unpacked(blocks, blocks.numbers(values[index]), chunk.growth.get(index))
            if chunk.is_replay and self.inputs[index] in self.streams:
                count = int(blocks.lengths[parts[index].numbers].sum())
            values[index], used[index] = parts[index].first(count), np.full_like(used[index], count)
        growth: Any = {index: parts.get(index, pages) for index, pages in chunk.growth.items()}
        yield (inner := dataclasses.replace(chunk, values=values, used=used, growth=growth))
        chunk.shown, chunk.asked, chunk.errors = inner.shown, inner.asked, inner.errors
        for index, part in parts.items():
            chunk.used[index][:] = part.taken(used[index])

    def _observed(self, chunk: Chunk) -> outputs.Returned:
        """Run the chunk, and note in it which generators the model drew from."""
        if isinstance(self.function, Builtin):
            given = self._arguments(chunk, _own_stream(plain=True))
            return outputs.named(self.function.many(**given), None)
        reached, place = self.reach.generators, watch.HERE.place
        before, owns = generators.marks(self.compiled), [*map(generators.mark, reached)]
        seeding = Seeding(self.reach.aliases, mixes := mixes_seeds(chunk.side_effects))
        place[watch.CHUNK] += 1
        try:
            if self.compiled:
                returned = self._compiled(chunk, seeding)
            else:
                with seeding:
                    run = self._all_at_once if self.batch else self._one_by_one
                    returned = run(chunk, seeding, self.fixed)
        finally:
            place[watch.ROW] = watch.IDLE
            if chunk.side_effects & SideEffect.LEAKS:
                self.memory.restore()
        for kind, mark in generators.marks(self.compiled).items():
            if mark != before[kind]:
                chunk.shown |= kind
        chunk.shown, chunk.asked = chunk.shown | SideEffect.SEEDS * seeding.used, seeding.asked
        if mixes and not seeding.firsts <= {*self.seeds}:
            chunk.shown |= SideEffect.STRAYED
        elif seeding.firsts and not (self.seeds or self.keeps_seeds):
            chunk.shown |= SideEffect.UNSURE_SEEDS
        if isinstance(self.function, Program):
            chunk.errors, self.function.errors = self.function.errors, ""
        if owns != [*map(generators.mark, reached)]:
            chunk.shown |= SideEffect.UNCONTROLLED
        return returned

    def in_python(self) -> "Model":
        """The same, but not compiled: so it has line numbers, and any result can be shown."""
        if self.batch or not self.compiled:
            return self
        twin = copy.copy(self)
        twin.function, twin.compiled = vars(self.function)["py_func"], False
        twin.reach = self.reach
        return twin

    def _arguments(
        self, chunk: Chunk, stream: OwnStream, fixed: dict[str, Any] | None = None
    ) -> dict[str, Any]:
        given = dict(zip(self.inputs, self._arrays(chunk), strict=True), rng=stream.generator)
        given |= fixed or self.fixed
        return {name: given[name] for name in self.names if name not in self.days}

    def _arrays(self, chunk: Chunk) -> list[Any]:
        """A stream converts its own draws, and a built-in model takes only floats."""
        forms = dict.fromkeys(self.forms, np.rint) if self.builtin else self.forms
        return [
            forms[name](draws) if name in forms and name not in self.streams else draws
            for name, draws in zip(self.inputs, chunk.values, strict=True)
        ]

    def _prepare(self, chunk: Chunk, row: int, seeding: Seeding) -> None:
        """Set the stage for one call, as the model's side effects demand."""
        if chunk.side_effects & SideEffect.LEAKS:
            self.memory.restore()
        if chunk.seeds is not None:
            seeding.begin(word := int(chunk.seeds[row]))
            generators.seed(word, chunk.side_effects)

    def _compiled(self, chunk: Chunk, seeding: Seeding) -> outputs.Returned:
        """One copy of the params serves a whole chunk, unless the model writes to them."""
        rows = len(chunk.values[0])
        if chunk.side_effects & SideEffect.PARAMS and not self.batch and rows > 1:
            parts = [self._in_compiled_loop(chunk, self._copies(), n, n + 1) for n in range(rows)]
            return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        copies = self._copies()
        if self.batch:
            return self._all_at_once(chunk, seeding, copies)
        returned = self._in_compiled_loop(chunk, copies, 0, rows)
        pairs = ((copy, self.fixed[name]) for name, copy in copies.items())
        if any(copy is not given and copy.tobytes() != given.tobytes() for copy, given in pairs):
            chunk.shown |= SideEffect.PARAMS
        return returned

    def _copies(self) -> dict[str, Any]:
        return {
            name: value.copy("K")
            if isinstance(value, np.ndarray) and value.size <= _MOST_COPIED
            else value
            for name, value in self.fixed.items()
        }

    def _all_at_once(
        self, chunk: Chunk, seeding: Seeding, fixed: dict[str, Any]
    ) -> outputs.Returned:
        stream, place = _own_stream(self.compiled), watch.HERE.place
        if chunk.states is not None:
            stream.state[:] = chunk.states[0]
        self._prepare(chunk, 0, seeding)
        arguments = self._arguments(chunk, stream, fixed)
        try:
            if self.compiled:
                result = self._loop(place, *arguments.values())
            else:
                arguments |= {name: copied(value) for name, value, copied in self._copiers}
                place[watch.ROW] = 0
                result = self.function(**arguments)
            place[watch.ROW] = watch.IDLE
        except FAILURES as error:
            raise raised(None, error) from None
        return outputs.named(result, None)

    def _in_compiled_loop(
        self, chunk: Chunk, fixed: dict[str, Any], start: int, stop: int
    ) -> outputs.Returned:
        stream, place, rows = _own_stream(plain=True), watch.HERE.place, slice(start, stop)
        room = len(self.outputs) if self.outputs else _FIRST_ROOM
        table, seeds = np.empty((room, stop - start)), _NO_SEEDS
        if chunk.seeds is not None and chunk.side_effects & SideEffect.NUMBA:
            seeds = np.column_stack(generators.numba_seeds(chunk.seeds[rows])).astype(np.int64)
        passed = (
            (_NO_STATES, _NO_STATE) if chunk.states is None else (chunk.states[rows], stream.state)
        )
        part = Chunk([values[rows] for values in chunk.values], None, [])
        given = self._arguments(part, stream, fixed).values()
        try:
            names = self._loop(table, place, start, seeds, *passed, *given)
        except FAILURES as error:
            raise raised(max(int(place[watch.ROW]), start), error) from None
        if names is None:
            return {SINGLE: table[0]}
        outputs.check_names(outputs.named(dict.fromkeys(names), 0), self.outputs or names, 0)
        if len(names) > room:
            raise CallFailed(0, f"returned {len(names):,} outputs, and the limit is {room:,}")
        return dict(zip(names, table, strict=False))

    def _one_by_one(
        self, chunk: Chunk, seeding: Seeding, fixed: dict[str, Any]
    ) -> outputs.Returned:
        function, copiers, place = self.function, self._copiers, watch.HERE.place.data
        stream = _own_stream(plain=self._is_native)
        arguments = self._arguments(chunk, stream, fixed)
        places = {name: self.inputs.index(name) for name in self.streams}
        states = itertools.repeat(None) if chunk.states is None else chunk.states
        staged = bool(chunk.side_effects & (SEEDED | SideEffect.LEAKS))
        results: list[Any] = []
        try:
            for row, (state, *arrays) in enumerate(zip(states, *self._arrays(chunk), strict=False)):
                arguments.update(zip(self.inputs, arrays, strict=False))
                if state is not None:
                    stream.state[:] = state
                if staged:
                    self._prepare(chunk, row, seeding)
                for name, value, copied in copiers:
                    arguments[name] = copied(value)
                for name, index in places.items():
                    growth = chunk.growth.get(index)
                    more = functools.partial(growth.page, row) if growth else None
                    arguments[name] = Stream(name, arguments[name], self.forms.get(name), more)
                streams = [(arguments[name], chunk.used[index]) for name, index in places.items()]
                for name, day in self.days.items():
                    arguments[name] = day.times(*map(arguments.pop, day.names))
                place[watch.ROW] = row
                result = function(**arguments)
                for iterator, used in streams:
                    used[row] = iterator.finish()
                # The model may fill the same dict or array again.
                results.append(result if isinstance(result, outputs.NUMBERS) else _kept(result))
            place[watch.ROW] = watch.IDLE
        except FAILURES as error:
            raise raised(min(len(results), len(chunk.values[0]) - 1), error) from None
        return outputs.by_path(results, self.outputs)


def _kept(result: Any) -> Any:
    if isinstance(result, dict):
        return {
            name: part.copy() if isinstance(part, np.ndarray) else part
            for name, part in result.items()
        }
    return result.copy() if hasattr(result, "copy") else result

"""Every kind of model behind one call: a chunk of replications in, named outputs for each out."""

import copy
import dataclasses
import functools
import itertools
import threading
import traceback
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from rsim.arrays import Floats, Integers, Words
from rsim.errors import ProblemError
from rsim.problem.problem import Problem, call_names
from rsim.simulation import outputs
from rsim.simulation.compiled_loop import compiled_loop, is_compiled
from rsim.simulation.features import SINGLE, Outputs
from rsim.simulation.own_stream import OwnStream
from rsim.simulation.queues import Builtin
from rsim.simulation.streams import Stream, StreamExhausted

_NO_STATE = np.empty(0, np.uint64)
_NO_STATES = np.empty((0, 0), np.uint64)
_FIRST_ROOM = 1024  # for a compiled model's outputs, until their names are known
_THREAD = threading.local()


@dataclasses.dataclass
class Chunk:
    """Replications side by side. The model may overwrite `values`."""

    values: list[Floats]
    states: Words | None  # of the model's own generator
    used: list[Integers]  # how many draws of each input a replication took


class CallFailed(Exception):
    """`row` is None where a batch model failed as a whole."""

    def __init__(self, row: int | None, what: str, error: BaseException | None = None) -> None:
        self.row, self.what, self.error = row, what, error

    def user_traceback(self) -> str:
        if self.error is None:
            return ""
        own = self.error.__traceback__
        while own is not None and own.tb_frame.f_code.co_filename == __file__:
            own = own.tb_next
        return "".join(traceback.format_exception(type(self.error), self.error, own))


def _raised(row: int | None, error: BaseException) -> CallFailed:
    if isinstance(error, StreamExhausted):
        return CallFailed(row, f"ran out of draws. {str(error).rstrip('.')}", error)
    first_line = next(iter(str(error).splitlines()), "")
    return CallFailed(row, f"raised {type(error).__name__}: {first_line}", error)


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
        self.names, self.fixed = call_names(problem)
        self.outputs: tuple[str, ...] | None = None  # their names, from the first look
        self.takes_rng = "rng" in self.names
        self.batch = problem.batch or isinstance(problem.model, Builtin)
        # Such a model holds no GIL, so threads can run it.
        self.compiled = is_compiled(problem.model) or isinstance(problem.model, Builtin)
        if self.streams and (self.batch or self.compiled):
            raise ProblemError(
                f"inputs.{self.streams[0]}.stream = true needs a plain Python model, and this one "
                f"is {'compiled' if self.compiled else 'a batch model'}. Remove stream and index "
                "the array."
            )
        if is_compiled(problem.model):
            for name, value in self.fixed.items():
                if isinstance(value, list):
                    self.fixed[name] = np.array(value)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_loop"}

    @functools.cached_property
    def _loop(self) -> Any:
        return compiled_loop(self.function, self.names, self.inputs, self.batch)

    def __call__(self, chunk: Chunk, wanted: Collection[str] | None = None) -> Outputs:
        """The `wanted` outputs, all finite. Or else every output, with NaN for a bad one."""
        try:
            if self.batch:
                returned = self._all_at_once(chunk)
            elif self.compiled:
                returned = self._in_compiled_loop(chunk)
            else:
                returned = outputs.by_path(self.one_by_one(chunk), self.outputs)
            outputs.check_names(returned, self.outputs or returned, None if self.batch else 0)
            return outputs.columns(returned, len(chunk.values[0]), wanted)
        except outputs.BadOutput as fault:
            raise CallFailed(fault.row, fault.what) from None

    def in_python(self) -> "Model":
        """The same, but not compiled: so it has line numbers, and any result can be shown."""
        if self.batch or not self.compiled:
            return self
        twin = copy.copy(self)
        twin.function, twin.compiled = vars(self.function)["py_func"], False
        return twin

    def _arguments(self, chunk: Chunk, stream: OwnStream) -> dict[str, Any]:
        given = dict(
            zip(self.inputs, chunk.values, strict=True), rng=stream.generator, **self.fixed
        )
        return {name: given[name] for name in self.names}

    def _all_at_once(self, chunk: Chunk) -> outputs.Returned:
        stream = _own_stream(self.compiled)
        if chunk.states is not None:
            stream.state[:] = chunk.states[0]
        arguments = self._arguments(chunk, stream)
        if isinstance(self.function, Builtin):
            return outputs.named(self.function.many(**arguments), None)
        try:
            result = (
                self._loop(*arguments.values()) if self.compiled else self.function(**arguments)
            )
        except (Exception, SystemExit) as error:
            raise _raised(None, error) from None
        return outputs.named(result, None)

    def _in_compiled_loop(self, chunk: Chunk) -> outputs.Returned:
        stream, place = _own_stream(plain=True), np.zeros(1, np.int64)
        room = len(self.outputs) if self.outputs else _FIRST_ROOM
        table = np.empty((room, len(chunk.values[0])))
        own = (_NO_STATES, _NO_STATE) if chunk.states is None else (chunk.states, stream.state)
        try:
            names = self._loop(table, place, *own, *self._arguments(chunk, stream).values())
        except Exception as error:
            raise _raised(int(place[0]), error) from None
        if names is None:
            return {SINGLE: table[0]}
        outputs.check_names(outputs.named(dict.fromkeys(names), 0), self.outputs or names, 0)
        if len(names) > room:
            raise CallFailed(0, f"returned {len(names):,} outputs, and the limit is {room:,}")
        return dict(zip(names, table, strict=False))

    def one_by_one(self, chunk: Chunk) -> list[Any]:
        function = self.function
        stream = _own_stream(self.compiled)
        arguments = self._arguments(chunk, stream)
        streams = [(name, chunk.used[self.inputs.index(name)]) for name in self.streams]
        states = itertools.repeat(None) if chunk.states is None else chunk.states
        results: list[Any] = []
        try:
            for row, (state, *arrays) in enumerate(zip(states, *chunk.values, strict=False)):
                arguments.update(zip(self.inputs, arrays, strict=False))
                if state is not None:
                    stream.state[:] = state
                for name, _ in streams:
                    arguments[name] = Stream(name, arguments[name])
                result = function(**arguments)
                for name, used in streams:
                    used[row] = arguments[name].finish()
                # The model may fill the same dict or array again.
                results.append(result if isinstance(result, outputs.NUMBERS) else _kept(result))
        except (Exception, SystemExit) as error:
            raise _raised(len(results), error) from None
        return results


def _kept(result: Any) -> Any:
    if isinstance(result, dict):
        return {
            name: part.copy() if isinstance(part, np.ndarray) else part
            for name, part in result.items()
        }
    return result.copy() if hasattr(result, "copy") else result

"""Every kind of model behind one call: a chunk of replications in, named outputs for each out."""

import dataclasses
import functools
import itertools
import threading
import traceback
from collections.abc import Callable
from typing import Any

import numpy as np

from rsim.arrays import Floats, Integers, Words
from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.problem import Problem, call_names
from rsim.simulation.compiled_loop import compiled_loop, is_compiled
from rsim.simulation.features import SINGLE, Outputs
from rsim.simulation.own_stream import OwnStream
from rsim.simulation.queues import Builtin
from rsim.simulation.streams import Stream, StreamExhausted

_NO_STATE = np.empty(0, np.uint64)
_NO_STATES = np.empty((0, 0), np.uint64)
_NUMBERS = (float, int, np.floating, np.integer, np.bool_)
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

    def __call__(self, chunk: Chunk) -> Outputs:
        if self.batch:
            outputs = self._all_at_once(chunk)
        else:
            outputs = self._in_compiled_loop(chunk) if self.compiled else self.one_by_one(chunk)
        if not np.isfinite(outputs).all():
            row = int(np.argmin(np.isfinite(outputs)))
            raise CallFailed(row, f"returned {outputs[row]}, and must return a finite number")
        return {SINGLE: outputs}

    def _arguments(self, chunk: Chunk, stream: OwnStream) -> dict[str, Any]:
        given = dict(
            zip(self.inputs, chunk.values, strict=True), rng=stream.generator, **self.fixed
        )
        return {name: given[name] for name in self.names}

    def _all_at_once(self, chunk: Chunk) -> Floats:
        stream, rows = _own_stream(self.compiled), len(chunk.values[0])
        if chunk.states is not None:
            stream.state[:] = chunk.states[0]
        arguments = self._arguments(chunk, stream)
        if isinstance(self.function, Builtin):
            return self.function.many(**arguments)
        try:
            result = (
                self._loop(*arguments.values()) if self.compiled else self.function(**arguments)
            )
        except (Exception, SystemExit) as error:
            raise _raised(None, error) from None
        outputs = np.asarray(result)
        if outputs.shape != (rows,) or outputs.dtype.kind not in "fiub":
            raise CallFailed(
                None,
                f"returned {_describe(result)} for a batch of {rows}, and with batch = true must "
                f"return one number for each: shape ({rows},)",
            )
        return outputs.astype(np.float64)

    def _in_compiled_loop(self, chunk: Chunk) -> Floats:
        stream = _own_stream(plain=True)
        outputs = np.full(len(chunk.values[0]), np.nan)
        own = (_NO_STATES, _NO_STATE) if chunk.states is None else (chunk.states, stream.state)
        try:
            self._loop(outputs, *own, *self._arguments(chunk, stream).values())
        except Exception as error:
            raise _raised(int(np.argmax(np.isnan(outputs))), error) from None
        return outputs

    def one_by_one(self, chunk: Chunk, function: Callable[..., Any] | None = None) -> Floats:
        function = function or self.function
        stream = _own_stream(self.compiled)
        arguments = self._arguments(chunk, stream)
        streams = [(name, chunk.used[self.inputs.index(name)]) for name in self.streams]
        states = itertools.repeat(None) if chunk.states is None else chunk.states
        outputs: list[Any] = []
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
                outputs.append(result if isinstance(result, _NUMBERS) else _number(row, result))
        except CallFailed:
            raise
        except (Exception, SystemExit) as error:
            raise _raised(len(outputs), error) from None
        return np.array(outputs, dtype=np.float64)


def _describe(result: Any) -> str:
    if isinstance(result, np.ndarray):
        return f"an array of shape {result.shape}"
    return checks.show.repr(result)


def _number(row: int, result: Any) -> float:
    """With one draw, `x + 1` is an array of one number, and plainly means that number."""
    if isinstance(result, np.ndarray):
        if result.size == 1 and result.dtype.kind in "fiub":
            return float(result.item())
    elif hasattr(result, "__float__") and not isinstance(result, np.complexfloating | np.str_):
        return float(result)
    raise CallFailed(row, f"returned {_describe(result)}, and must return one number")

"""Inputs as streams, for models that do not know how many draws they will take."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats


class StreamExhausted(Exception):
    """Not a StopIteration, which a `for` loop or a generator would swallow."""


class Unusable(Exception):
    """Draws from which the model's argument cannot be made."""


def whole_numbers(values: Floats) -> Any:
    return np.rint(values).astype(np.int64)


def as_texts(texts: Sequence[str], values: Floats) -> Any:
    return np.array(texts)[whole_numbers(values)]


class Stream(Iterator[Any]):
    """`more` gives the draws that follow so many, or None at the stream's limit.

    `form` turns draws into what the model gets, if that is whole numbers or texts.
    """

    __slots__ = ("_array", "_form", "_more", "_name", "_values", "used")

    def __init__(
        self,
        name: str,
        values: Floats,
        form: Callable[[Floats], Any] | None = None,
        more: Callable[[int], Floats | None] | None = None,
    ) -> None:
        self._name, self._form, self._more = name, form, more
        self._hold(form(values) if form else values)
        self.used = 0

    def _hold(self, values: Any) -> None:
        self._array = self._values = values
        if values.ndim == 1:  # so that a draw is one of Python's own values
            self._values = values.tolist() if values.dtype.kind == "U" else values.data

    def __next__(self) -> Any:
        self.used += 1
        try:
            return self._values[self.used - 1]
        except IndexError:
            pass
        self._reach(self.used)
        return self._values[self.used - 1]

    def sample(self, size: int | tuple[int, ...] | None = None) -> Any:
        """The next draw, or an array of the next `size` draws."""
        if size is None:
            return next(self)
        shape = np.broadcast_shapes(size)  # refuses what is no shape
        start = self.used
        self.used += math.prod(shape)
        self._reach(self.used)
        return self._array[start : self.used].reshape(*shape, *self._array.shape[1:])

    def ahead(self) -> Any:
        """Some of the next draws, at least one, without taking them."""
        self._reach(self.used + 1)
        return self._array[self.used :]

    def __deepcopy__(self, _: Any) -> "Stream":
        """Some simulators copy their parts, and a copy would repeat the draws."""
        return self

    def finish(self) -> int:
        """The number of draws taken. Raises if the model ran out, even if it caught that."""
        if self.used > len(self._values):
            raise self._exhausted()
        return self.used

    def _reach(self, count: int) -> None:
        while len(self._array) < count:
            if self._more is None or (page := self._more(len(self._array))) is None:
                raise self._exhausted()
            self._hold(np.concatenate([self._array, self._form(page) if self._form else page]))

    def _exhausted(self) -> StreamExhausted:
        count = len(self._values)
        if self._more is None:
            return StreamExhausted(
                f"inputs.{self._name}.draws = {count} ran out: the model asked for more. "
                "Raise it, or leave it out, so that the stream grows as it is read."
            )
        return StreamExhausted(
            f"inputs.{self._name} gave {count:,} draws in one call, which is a stream's limit. A "
            "stream has no end, so check that the model stops reading. If it needs more, set draws."
        )

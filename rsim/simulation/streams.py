"""Inputs as streams, for models that do not know how many draws they will take."""

from collections.abc import Iterator
from typing import Any

from rsim.arrays import Floats


class StreamExhausted(Exception):
    """Not a StopIteration, which a `for` loop or a generator would swallow."""


class Stream(Iterator[Any]):
    __slots__ = ("_name", "_values", "used")

    def __init__(self, name: str, values: Floats) -> None:
        self._name = name
        self._values: Any = values.data if values.ndim == 1 else values
        self.used = 0

    def __next__(self) -> Any:
        self.used += 1
        try:
            return self._values[self.used - 1]
        except IndexError:
            raise self._exhausted() from None

    def __deepcopy__(self, _: Any) -> "Stream":
        """Some simulators copy their parts, and a copy would repeat the draws."""
        return self

    def finish(self) -> int:
        """The number of draws taken. Raises if the model ran out, even if it caught that."""
        if self.used > len(self._values):
            raise self._exhausted()
        return self.used

    def _exhausted(self) -> StreamExhausted:
        return StreamExhausted(
            f"inputs.{self._name}.draws = {len(self._values)} ran out: the model asked for more. "
            "Raise it; draws that go unused cost almost nothing."
        )

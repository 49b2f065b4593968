"""A day's arrival times, from a stream of gaps for each span of it."""

from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.problem.arrivals import Span
from rsim.simulation.streams import Unusable


class Day:
    """`names` are the inputs that `times` takes: the streams, and then any `level`."""

    def __init__(self, spans: list[Span], level: str | None) -> None:
        self.names = [*(span.name for span in spans), *filter(None, [level])]
        self._starts = np.concatenate([span.edges[:-1] for span in spans])
        lengths = np.concatenate([np.diff(span.edges) for span in spans])
        expected = np.concatenate([span.expected for span in spans])
        # On the clock that counts expected arrivals: where each period starts, and each span ends.
        marks = np.append(0, expected.cumsum())
        self._marks = marks[:-1]
        self._ends = marks[np.cumsum([len(span.expected) for span in spans])].tolist()
        self._paces = lengths / np.where(expected > 0, expected, 1)

    def times(self, *drawn: Any) -> Floats:
        level = float(drawn[-1][0]) if len(drawn) > len(self._ends) else 1.0
        now, parts = 0.0, [np.empty(0)]
        for name, stream, usual in zip(self.names, drawn, self._ends, strict=False):
            end = level * usual
            while now < end:
                gaps = stream.ahead()
                if gaps.ndim > 1 or gaps.min() < 0:
                    raise Unusable(
                        f"inputs.{name} drew {gaps[0] if gaps.ndim > 1 else gaps.min()} as a gap "
                        "between arrivals. Give it a distribution of single numbers, none negative"
                    )
                clock = now + gaps.cumsum()
                taken = clock[: clock.searchsorted(end) + 1]
                stream.used += len(taken)
                now = taken[-1]
                parts.append(taken)
        clock = np.concatenate(parts)[:-1] / level  # the last falls after the day's end
        period = self._marks.searchsorted(clock, "right") - 1
        return np.asarray(
            self._starts[period] + (clock - self._marks[period]) * self._paces[period]
        )

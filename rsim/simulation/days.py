"""A day's arrival times, from a stream of gaps for each span of it."""

import numpy as np

from rsim.arrays import Floats
from rsim.problem.arrivals import Span
from rsim.simulation.streams import Stream, Unusable


class Day:
    def __init__(self, spans: list[Span]) -> None:
        self.names = [span.name for span in spans]
        self._starts = np.concatenate([span.edges[:-1] for span in spans])
        lengths = np.concatenate([np.diff(span.edges) for span in spans])
        expected = np.concatenate([span.expected for span in spans])
        # On the clock that counts expected arrivals: where each period starts, and each span ends.
        marks = np.append(0, expected.cumsum())
        self._marks = marks[:-1]
        self._ends = marks[np.cumsum([len(span.expected) for span in spans])].tolist()
        self._paces = lengths / np.where(expected > 0, expected, 1)

    def times(self, streams: list[Stream]) -> Floats:
        now, parts = 0.0, []
        for name, stream, end in zip(self.names, streams, self._ends, strict=True):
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
        clock = np.concatenate(parts)[:-1]  # the last falls after the day's end
        period = self._marks.searchsorted(clock, "right") - 1
        return np.asarray(
            self._starts[period] + (clock - self._marks[period]) * self._paces[period]
        )

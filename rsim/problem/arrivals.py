"""A day of arrivals as periods, each with its own independent gaps of mean 1.

The gaps run on a clock that counts expected arrivals, so it is fast in a busy period. A gap belongs
to the period in which it starts. Its mean then sets that period's level, and its shape the
variability. Where a log's days differ, one more number sets the level of a whole day.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.errors import ProblemError
from rsim.problem import checks, days
from rsim.problem.blocks import FEWEST_BLOCKS

MAX_PERIODS = 10_000
FEWEST_GAPS = 20  # of an input: empirical likelihood covers far too seldom with fewer
_FEWEST_A_DAY = 3  # in a period: with fewer, most of a gap lies in later periods
_NOTICEABLE = 0.02  # of a day's arrivals


@dataclasses.dataclass(frozen=True)
class Span:
    """Neighbouring periods of the input `of`, whose gaps have one distribution."""

    of: str
    edges: tuple[float, ...]
    expected: tuple[float, ...]  # arrivals between each two edges
    daily: tuple[int, ...] = ()  # those of each day of a log
    outside: int = 0  # the log's events in no period of the day

    @property
    def name(self) -> str:
        return f"{self.of}[{self.edges[0]:.10g}:{self.edges[-1]:.10g}]"


@dataclasses.dataclass(frozen=True, eq=False)
class Log:
    """Its spans, the gaps that start in each, and each day's level if they differ."""

    spans: list[Span]
    gaps: list[Floats]
    levels: Floats | None
    events: Floats  # all that were given
    edges: Floats
    doubts: Sequence[str] = ()  # about which days were counted


def from_table(name: str, period: Any, arrivals: Any) -> list[Span]:
    expected = checks.array("arrivals", arrivals)
    if expected.ndim > 1 or expected.min() < 0 or not 0 < expected.sum() <= checks.MAX_STREAM:
        raise ProblemError(
            f"arrivals = {checks.show.repr(expected.tolist())} must give one number for each "
            f"period, none negative, and in all more than 0 and at most {checks.MAX_STREAM:,}."
        )
    edges = _edges(period, 0, len(expected))
    if len(edges) != len(expected) + 1:
        raise ProblemError(
            f"period has {len(edges)} times for {len(expected)} periods. Give the start of each "
            "and the end of the last, or one length for all."
        )
    ends = (np.flatnonzero(expected) + 1).tolist()
    return [_span(name, edges, expected, end - 1, end) for end in ends]


def from_log(name: str, period: Any, data: Any) -> Log:
    """`data` has a day and a time for each event."""
    events = checks.array("data", data)
    if events.shape[1:] != (2,):
        raise ProblemError(
            f"data has shape {events.shape}, and with period must have a row for each arrival: "
            "the number of its day, and its time of day."
        )
    edges = _edges_around(period, events[:, 1])
    counted, dates, doubts = days.counted(events, FEWEST_GAPS)
    return dataclasses.replace(on_dates(name, edges, counted, dates), events=events, doubts=doubts)


def on_dates(name: str, edges: Floats, events: Floats, dates: Floats) -> Log:
    """`dates` are the days that count, in order, with or without events."""
    inside = (edges[0] <= events[:, 1]) & (events[:, 1] < edges[-1])
    if inside.sum() < FEWEST_GAPS:
        raise ProblemError(
            f"data has {inside.sum()} arrivals between {edges[0]:g} and {edges[-1]:g}, and at "
            f"least {FEWEST_GAPS} are needed. Its times of day run from {events[:, 1].min():g} "
            f"to {events[:, 1].max():g}: check that period is in the same unit."
        )
    in_order = events[inside][np.lexsort(events[inside].T[::-1])]
    day, times = dates.searchsorted(in_order[:, 0]), in_order[:, 1]
    periods = edges.searchsorted(times, "right") - 1
    counts = np.bincount(periods, minlength=len(edges) - 1)
    expected = counts / len(dates)
    # The clock stands still while closed. So a day's last gap goes on into the next day, and the
    # last day's into the first: none is cut short.
    clock = np.interp(times, edges, np.append(0, expected.cumsum())) + day * expected.sum()
    gaps = np.maximum(np.diff(clock, append=clock[0] + len(times)), 0).round(9)
    spans, parts = [], []
    for start, end in itertools.pairwise(_pooled(counts)):
        in_span = (start <= periods) & (periods < end)
        daily = tuple(np.bincount(day[in_span], minlength=len(dates)).tolist())
        span = _span(name, edges, expected, start, end)
        spans.append(dataclasses.replace(span, daily=daily, outside=int((~inside).sum())))
        parts.append(gaps[in_span] / (gaps[in_span].mean() or 1))
    return Log(spans, parts, days.levels(_totals(spans), np.concatenate(parts)), events, edges)


def _totals(spans: list[Span]) -> Integers:
    return np.asarray(np.sum([span.daily for span in spans], axis=0))


def _span(name: str, edges: Floats, expected: Floats, start: int, end: int) -> Span:
    return Span(name, tuple(edges[start : end + 1].tolist()), tuple(expected[start:end].tolist()))


def _edges(period: Any, first: float, last: float) -> Floats:
    """Those given, or else the multiples of a length from `first` to `last`."""
    if isinstance(period, list | tuple | np.ndarray):
        edges = checks.array("period", period)
        if edges.ndim > 1 or not 1 < len(edges) <= MAX_PERIODS or (np.diff(edges) <= 0).any():
            raise ProblemError(
                f"period = {checks.show.repr(edges.tolist())} must be one length, or 2 to "
                f"{MAX_PERIODS:,} rising times: the start of each period, and the end of the last."
            )
        return edges
    length = checks.number("period", period, 0, above=True)
    if not last - first <= MAX_PERIODS:
        raise ProblemError(
            f"period = {period} makes {last - first:,.0f} periods, and the limit is "
            f"{MAX_PERIODS:,}. Make it longer, and check its unit."
        )
    return np.arange(first, last + 1) * length


def _edges_around(period: Any, times: Floats) -> Floats:
    if isinstance(period, list | tuple | np.ndarray):
        return _edges(period, 0, 0)
    length = checks.number("period", period, 0, above=True)
    return _edges(period, times.min() // length, times.max() // length + 1)


def _pooled(counts: Any) -> list[int]:
    """Where to cut the periods so that each run of them has enough events."""
    cuts, held = [int(np.flatnonzero(counts)[0])], 0
    for end, count in enumerate(counts, 1):
        if (held := held + count) >= FEWEST_GAPS:
            cuts, held = [*cuts, end], 0
    return [*cuts[:-1], int(np.flatnonzero(counts)[-1]) + 1]


def log_warnings(log: Log) -> list[str]:
    """Ways in which a log does not fit the periods. Each starts with a key of the input."""
    spans, notes, totals = log.spans, [*log.doubts], _totals(log.spans)
    if outside := spans[0].outside:
        notes.append(f"period leaves out {outside:,} of {outside + totals.sum():,} arrivals.")
    if log.levels is not None and len(totals) < FEWEST_BLOCKS:
        notes.append(
            f"data has from {totals.min():,} to {totals.max():,} arrivals a day, which is more "
            f"than chance explains, and only {len(totals)} days to show how that varies. With "
            f"under {FEWEST_BLOCKS}, an interval covers less often than its level says, so the "
            "range may be too narrow. Get a longer log."
        )
    expected = np.concatenate([span.expected for span in spans])
    if len(expected) > 1 and expected[expected < _FEWEST_A_DAY].sum() > expected.sum() / 2:
        notes.append(
            f"period is so short that most arrivals fall in periods with under {_FEWEST_A_DAY} a "
            "day. Their levels are then doubted too little, so the range may be too narrow. "
            "Make it longer, and check its unit."
        )
    # A path's first gap starts at the opening, which adds (variance - 1) / 2 to a day's count.
    squares = (np.concatenate(log.gaps) - 1) ** 2
    added = (squares.mean() - 1) / 2
    error = np.sqrt(totals.var() / len(totals) + squares.var() / (4 * len(squares)))
    if len(totals) > 1 and abs(added) > max(3 * error, _NOTICEABLE * totals.mean()):
        notes.append(
            f"data has only {totals.mean():.2g} arrivals a day, and a path has about "
            f"{abs(added):.1g} {'more' if added > 0 else 'fewer'}, since it starts afresh each "
            "day. The range may miss the truth. Let a week or a month stand for the day, or give "
            "the model the gaps between the events."
        )
    return notes

"""The days of a log of arrivals: which of them count, and how their levels differ."""

import numpy as np

from rsim.arrays import Floats, Integers

_FALSE_ALARM = 1e-3  # the chance that a whole day is called cut, or an open weekday closed
_ALIKE = 0.05  # the chance that days which are alike get levels, which costs only an input
_SLACK = 2  # times the empty days that chance gives: days that differ give more
_SELDOM = 0.1  # empty days expected by chance, below which any are plainly closures


def counted(events: Floats, fewest: int) -> tuple[Floats, Floats, list[str]]:
    """The events of whole days, those days with any that were open but empty, and warnings.

    `events` has a day and a time in each row. At least the `fewest` are kept.
    """
    ends = {"first": (events[:, 0].min(), 1), "last": (events[:, 0].max(), -1)}
    cut = {end: day for end, (day, way) in ends.items() if _is_cut(events, day, way)}
    whole, doubts = events[~np.isin(events[:, 0], [*cut.values()])], []
    if cut:
        what = "That was left out" if len(whole) >= fewest else "The rates may be far too low"
        doubts.append(
            f"data seems to hold only part of its {' and '.join(cut)} day{'s' * (len(cut) - 1)}, "
            f"whose events miss hours that are busy on other days. {what}. Export whole days."
        )
    events = whole if len(whole) >= fewest else events
    dates, more = _with_empty(np.unique(events[:, 0]), len(events))
    return events, dates, doubts + more


def _is_cut(events: Floats, day: float, way: int) -> bool:
    """Whether all its events come later in the day than chance allows; or earlier, for way -1."""
    ours, others = (way * events[(events[:, 0] == day) == own, 1] for own in (True, False))
    steps = np.arange(1, len(ours) + 1)
    chances = ((others >= ours.min()).sum() + steps) / (len(others) + steps)
    return bool(np.log(chances).sum() < np.log(_FALSE_ALARM))


def _with_empty(dates: Floats, events: int) -> tuple[Floats, list[str]]:
    """Dates with no event count too, if a Poisson count would leave about so many empty."""
    from scipy.special import lambertw

    span = dates[-1] - dates[0]
    if (dates % 1).any() or span > len(dates) / _FALSE_ALARM:  # they are mere labels
        return dates, []
    every = dates[0] + np.arange(span + 1)
    seen, offered = (
        np.bincount((days % 7).astype(np.int64), minlength=7) for days in (dates, every)
    )
    share = len(dates) / offered[seen > 0].sum()
    closed = (seen == 0) & ((1 - share) ** offered < _FALSE_ALARM)
    every = every[~closed[(every % 7).astype(np.int64)]]
    # The Poisson mean at which the days with any event have so many each.
    each = events / len(dates)
    rate = each + lambertw(-each * np.exp(-each)).real if each > 1 else 0.0
    expected = len(dates) * np.exp(-rate) / -np.expm1(-rate) if rate > 0 else np.inf
    empty = len(every) - len(dates)
    if empty <= _SLACK * expected + 3 * np.sqrt(expected):
        return every, []
    doubt = (
        f"data has {empty:,} dates without events, which is more than chance explains, so they "
        f"were left out as closed. If they were open, the rates are {empty / len(dates):.0%} too "
        "high: give period a table of arrivals."
    )
    return dates, [doubt] * bool(expected > _SELDOM)


def levels(totals: Integers, gaps: Floats) -> Floats | None:
    """Each day's multiple of the usual rates, or None if chance explains the daily `totals`.

    The gaps already make a count vary, by about its mean times their variance. So the levels are
    drawn toward 1, until they have just the variance that is left.
    """
    from scipy.special import chdtrc

    if not np.ptp(totals):
        return None
    spread, chance = totals.var(ddof=1), totals.mean() * gaps.var()
    if chance and chdtrc(len(totals) - 1, (len(totals) - 1) * spread / chance) > _ALIKE:
        return None
    found = (1 + np.sqrt((spread - chance) / totals.var()) * (totals / totals.mean() - 1)).clip(0)
    return np.asarray(found / found.mean())

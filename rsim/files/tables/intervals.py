"""Events in time order, the gaps between them, and the time from one column to another."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rsim.arrays import Floats, Integers, Mask
from rsim.files.tables import zones
from rsim.files.tables.closing import across_closures
from rsim.files.tables.observations import STEPS_BACK
from rsim.files.tables.request import Request
from rsim.files.tables.source import Source
from rsim.files.tables.table import Report, Rows, complete_rows
from rsim.files.tables.times import TimeColumn, TimeReader, Times, joined
from rsim.files.tables.zones import DAY, HOUR

# Seconds since 1970 hold a microsecond, and beyond it only rounding error.
_DECIMALS = 6
# How far a row without a date may lag behind the one above and still be of the same day.
_LATE = HOUR
# An hour is under 1% of anything longer.
_UNHARMED_BY_AN_HOUR = 100 * HOUR
# With more ties than this, the times are coarse beside the gaps.
_MANY_TIES = 0.25


@dataclass(frozen=True)
class Log:
    """The times of the rows that were kept: one column of them, and a second for `until`."""

    request: Request
    report: Report
    times: list[Times]
    rows: Rows
    name: Callable[[int], str]


def read_log(request: Request, source: Source, report: Report) -> Log:
    columns = [TimeColumn(label) for label in source.labels]
    rows = source.fill(request, columns, report)
    split = len(columns) - len(request.until)
    groups = [group for group in (columns[:split], columns[split:]) if group]
    texts = [joined([column.finish() for column in group]) for group in groups]
    labels = [" with ".join(column.label for column in group) for group in groups]
    if (last := request.options.log_ends) is not None:
        going = texts[1].is_null().to_numpy(zero_copy_only=False)
        rows, texts[1] = (
            replace(rows, censored=rows.censored | going),
            texts[1].fill_null(str(last)),
        )
        labels[1] += " (or log_ends)"
        begun = texts[0].is_valid().to_numpy(zero_copy_only=False)
        report.notes.append(f"{(going & begun).sum():,} rows have no end, and were still going")
    missing = np.any([column.is_null().to_numpy(zero_copy_only=False) for column in texts], axis=0)
    rows = complete_rows(request, missing, rows, labels, report)
    texts = [column.filter(~missing) for column in texts]
    reader = TimeReader(request, texts, labels, rows.numbers, report.warnings)
    times = reader.read(any(column.typed for column in columns), source.context)
    return Log(request, report, times, rows, reader.name)


def ordered(log: Log) -> tuple[Floats, Floats, Integers]:
    """The events' seconds, local times and indices among the rows, in time order."""
    times = log.times[0]
    steps = np.diff(times.seconds)
    # The order of the rows tells midnights and repeated hours, and some logs start at the newest.
    indices = np.arange(len(times.seconds))[
        :: -1 if (steps < 0).sum() > (steps > 0).sum() + 1 else 1
    ]
    seconds, local = times.seconds[indices], times.local[indices]
    if _is_time_of_day(times):
        days = _days_passed(log, local, indices)
        seconds, local = seconds + days * DAY, local + days * DAY
    elif times.repeat.any():
        seconds = seconds + times.repeat[indices] * _second_pass(log, seconds, indices)
    elif times.plain and not log.request.options.by:
        _warn_of_restarts(log, seconds, indices)
    order = np.argsort(seconds, kind="stable")
    return seconds[order], local[order], indices[order]


def gaps(log: Log, labels: list[str] | None) -> tuple[Floats, list[str] | None]:
    """In the unit asked for. With each row's label: those within one label, and their labels."""
    request, report, times = log.request, log.report, log.times[0]
    seconds, local, indices = ordered(log)
    if len(seconds) < 2:
        raise request.error(f"{request.place}.gaps needs at least 2 events, and there is 1.")
    within = np.ones(len(seconds) - 1, dtype=bool)
    if labels:
        seen: dict[str, int] = {}
        owners = np.array([seen.setdefault(labels[row], len(seen)) for row in indices.tolist()])
        order = np.argsort(owners, kind="stable")
        seconds, local, indices = seconds[order], local[order], indices[order]
        if not (within := np.diff(owners[order]) == 0).any():
            raise request.error(f"no two events share a label. Change {request.place}.by.")
    values, longest = _in_unit(log, np.diff(seconds)), request.options.max_gap
    report.notes.append(f"{len(seconds):,} events give {within.sum():,} gaps")
    kept = within & (values <= (longest or np.inf))
    if longest:
        report.dropped("max_gap", int(within.sum() - kept.sum()), int(within.sum()), "gaps")
    if not kept.any():
        raise request.error(
            f"every gap is longer than {request.place}.max_gap = {longest}; the shortest is "
            f"{values[within].min():g}. Raise it, or check {request.place}.unit."
        )
    closed = np.zeros_like(kept)
    if not times.plain and longest != np.inf:
        closed = kept & across_closures(local, outliers=longest is None)
    if closed.any():
        shortest = values[closed].min()
        limit = (shortest + values[values < shortest].max(initial=0)) / 2
        report.warnings.append(
            f"{closed.sum():,} of {kept.sum():,} gaps seem to span closing hours, and so not to "
            f"be gaps between arrivals; the first ends at {log.name(indices[closed.argmax() + 1])}"
            f". Set {request.place}.max_gap = {limit:g} to leave them out, or inf to keep them."
        )
    if (ties := (values == 0).mean()) > _MANY_TIES:
        report.warnings.append(
            f"{ties:.0%} of the gaps are 0. Unless events come in batches, the times are too "
            "coarse to show the gaps, or rows are repeated."
        )
    _warn_of_changes(log, local[:-1], local[1:], indices[1:], kept & ~closed)
    return values[kept], labels and [labels[row] for row in indices[1:][kept].tolist()]


def durations(log: Log) -> Floats:
    """From each row's first time to its second, in the unit asked for."""
    request, (start, end), count = log.request, log.times, len(log.rows.numbers)
    if end.dated and not start.dated:
        raise request.error(
            f"{log.name(count)} has a date, but {log.name(0)} has none. Give the start's date "
            f"too, as in {request.place}.columns = [DATE, TIME]."
        )
    spans = end.seconds - start.seconds
    if start.dated and not end.dated:
        spans = _until_time_of_day(log)
    elif _is_time_of_day(start) and _is_time_of_day(end):
        spans = _past_midnight(log, spans)
    if (doubtful := (start.repeat > 0) | (end.repeat > 0)).any():
        later = spans - start.repeat
        spans = np.where(later >= 0, later, np.where(spans >= 0, spans, spans + end.repeat))
        _warn_of_repeat(log, np.flatnonzero(doubtful), "the shortest duration that fits was taken")
    if (negative := spans < 0).any():
        index = int(negative.argmax())
        advice = "" if start.plain else " If midnight came between them, give their dates too."
        if start.dated and end.dated:
            advice = "" if start.zoned else f" If the clocks went back, set {request.place}.zone."
        raise request.error(
            f"a duration is negative in {negative.sum():,} of {count:,} rows: "
            f"{log.name(count + index)} is before {log.name(index)}. Correct the row, or leave it "
            f"out with {request.place}.where or {request.place}.missing.{advice}"
        )
    _warn_of_changes(log, start.local, start.local + spans, np.arange(count), ~negative)
    return _in_unit(log, spans)


def _in_unit(log: Log, spans: Floats) -> Floats:
    if log.times[0].plain:
        log.request.refuse_options("plain numbers, whose own unit is unknown", "unit")
        return spans
    return np.round(spans, _DECIMALS) / log.request.unit_seconds


def _is_time_of_day(times: Times) -> bool:
    return not (times.dated or times.plain) and 0 <= times.local.min() <= times.local.max() <= DAY


def _days_passed(log: Log, clock: Floats, indices: Integers) -> Integers:
    """The midnights before each time of day, as far as the order of the rows shows them."""
    steps = np.diff(clock)
    midnights = (steps < -DAY / 2).astype(np.int64) - (steps > DAY - _LATE)
    steps = steps + midnights * DAY
    advice = f"Give the dates too, as in {log.request.place}.columns = [DATE, TIME]"
    if (back := steps < -_LATE).any():
        raise log.request.error(
            f"{log.name(indices[back.argmax() + 1])} may be out of order, or on a later day than "
            f"{log.name(indices[back.argmax()])}. {advice}, or sort the rows of a single day."
        )
    if (back := steps < 0).any():
        log.report.warnings.append(
            f"{log.name(indices[back.argmax() + 1])} is out of order, and was taken to be of the "
            f"same day as its neighbours. {advice}, if it is not."
        )
    if midnights.any():
        log.report.notes.append(f"midnights passed, by the order of the rows: {midnights.sum():,}")
    return np.cumsum([0, *midnights])


def _second_pass(log: Log, seconds: Floats, indices: Integers) -> Mask:
    """Which events of a repeated hour came after the clocks went back: those past its one dip."""
    second = np.zeros(len(seconds), dtype=bool)
    repeated = np.flatnonzero(log.times[0].repeat[indices])
    for day in np.unique(seconds[repeated] // DAY):
        hour = repeated[seconds[repeated] // DAY == day]
        dips = np.flatnonzero(np.diff(seconds[hour]) < 0)
        if len(dips) == 1:
            second[hour[dips[0] + 1 :]] = True
        else:
            _warn_of_repeat(log, indices[hour], "its first pass was taken")
    return second


def _until_time_of_day(log: Log) -> Floats:
    """An end without a date is on the start's day, or just past its midnight."""
    (start, end), zone = log.times, log.request.options.zone
    spans = _past_midnight(log, end.local - start.local % DAY)
    if zone is None:
        return spans
    local = start.local + spans
    return local - zones.local_offsets(local, zone) - start.seconds


def _past_midnight(log: Log, spans: Floats) -> Floats:
    """An end far before its start is on the next day. One shortly before it is a mistake."""
    overnight = spans < -DAY / 2
    if overnight.any():
        log.report.notes.append(f"{overnight.sum():,} of {len(spans):,} rows end after midnight")
    return spans + overnight * DAY


def _warn_of_restarts(log: Log, counts: Floats, indices: Integers) -> None:
    """Sorting would shuffle together the days of a count that starts again on each."""
    steps = np.diff(counts)
    restarts = steps < -np.ptp(counts) / 2
    if restarts.any() and (steps < 0).mean() <= STEPS_BACK:
        log.report.warnings.append(
            f"the times start again at {log.name(indices[restarts.argmax() + 1])}, and were sorted "
            "in with those above. If they are of another day or run, keep one with "
            f"{log.request.place}.where; if not, sort the rows."
        )


def _warn_of_repeat(log: Log, indices: Integers, choice: str) -> None:
    log.report.warnings.append(
        f"the hour that came twice when the clocks went back holds {len(indices):,} of the rows, "
        f"from row {log.rows.numbers[indices].min()}. The log does not tell which pass is meant, "
        f"and {choice}. Save the times with their offsets, or in UTC, to settle it."
    )


def _warn_of_changes(log: Log, start: Floats, end: Floats, indices: Integers, used: Mask) -> None:
    times = log.times[0]
    if times.zoned or not times.dated or not (times.local % DAY).any():
        return
    spans = used & (end - start < _UNHARMED_BY_AN_HOUR) & zones.may_span_a_change(start, end)
    if spans.any():
        log.report.warnings.append(
            f"many countries changed their clocks near {log.name(indices[spans.argmax()])}, which "
            f"would put times out by an hour. Set {log.request.place}.zone to the log's, as in "
            '"Europe/Berlin", or to "UTC" if its clock never changes.'
        )

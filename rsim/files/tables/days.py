"""The day that each row of a log belongs to, and the labels of `by`."""

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.files.tables import forms
from rsim.files.tables.closing import longest_closure
from rsim.files.tables.column import MarkContext
from rsim.files.tables.names import folded
from rsim.files.tables.request import Request
from rsim.files.tables.stamps import NO_YEAR
from rsim.files.tables.table import Report, Rows
from rsim.files.tables.times import TimeColumn, TimeReader, Times
from rsim.files.tables.zones import DAY, HOUR


def numbers(request: Request, local: Floats, report: Report) -> Integers:
    """The dates on which their days began, counted from 1970."""
    start = request.options.day_starts
    if start is None and (closure := longest_closure(local)):
        report.warnings.append(
            f"its events run through midnight and pause around {closure / HOUR:.0f}:00, so each "
            f"date holds parts of two working days. Set {request.place}.day_starts = "
            f"{closure / HOUR:.0f} to keep those whole, or 0 to go by the dates."
        )
    return ((local - (start or 0) * HOUR) // DAY).astype(np.int64)


def labels(request: Request, rows: Rows, report: Report, own: Times | None = None) -> list[str]:
    """A timestamp's is its date. The column may be that of the log's `own` times."""
    column = TimeColumn(f"{request.place}.by")
    column.add(rows.labels, ())
    texts = column.finish()
    if texts.null_count:
        raise request.error(
            f"row {rows.numbers[texts.to_pylist().index(None)]} has no label for {column.label}. "
            f"Fill the cell, or list it in {request.place}.missing."
        )
    if folded(request.options.by) != folded((request.columns or [None])[0]):
        own = None
    if own is None and forms.has_date_and_time(texts[0].as_py(), request.options.format):
        reader = TimeReader(request, [texts], [column.label], rows.numbers, report.warnings)
        [own] = reader.read(column.typed, MarkContext())
    if own is None or not own.dated:
        return list(texts.to_pylist())
    days, owners = np.unique(numbers(request, own.local, report), return_inverse=True)
    dates = days.astype("datetime64[D]").tolist()
    first, several = dates[0].year, dates[-1].year > dates[0].year
    names = [
        f"{date:%b %d}" + f" of year {date.year - first + 1}" * several
        if date.year >= NO_YEAR
        else str(date)
        for date in dates
    ]
    return [names[owner] for owner in owners.tolist()]

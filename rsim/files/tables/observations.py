"""Columns that hold the observations themselves, rather than times to take them from."""

import numpy as np

from rsim.arrays import Floats
from rsim.files.tables.column import Column
from rsim.files.tables.request import Request
from rsim.files.tables.source import Source
from rsim.files.tables.table import Report, Rows, Table, complete_rows
from rsim.files.tables.zones import HOUR, unix_unit

# Six observations are in order by chance once in 360 files. Times of day need less evidence.
_FEWEST_NUMBERS, _FEWEST_CLOCK_TIMES = 6, 3
# The share of a log's rows that may step back, at a new day or for being written late.
STEPS_BACK = 0.1


def read_observations(request: Request, source: Source, report: Report) -> tuple[Table, Rows]:
    columns = [Column(request, label) for label in source.labels]
    rows = source.fill(request, columns, report)
    values = np.empty((len(rows.numbers), len(columns)))
    for index, column in enumerate(columns):
        values[:, index] = column.finish(source.context)
        report.warnings += column.notes
    if (infinite := np.isinf(values)).any():
        row, index = np.argwhere(infinite)[0]
        raise request.error(
            f"row {rows.numbers[row]} of {source.labels[index]} is infinite "
            f"({values[row, index]}). Observations must be finite: correct the cell or empty it."
        )
    missing = np.asarray(np.isnan(values).any(axis=1))
    rows = complete_rows(request, missing, rows, source.labels, report)
    values = values[~missing] if missing.any() else values

    timed = [
        index in source.durations or not column.is_plain for index, column in enumerate(columns)
    ]
    doubts = tuple(
        request.message(
            f"{label} looks like the times of events, which are not independent observations. "
            f"For the times between them, set {request.place}.gaps = true; for the time from each "
            f"to another column, {request.place}.until. Observations that are only sorted are fine."
        )
        for label, column, is_timed in zip(source.labels, values.T, timed, strict=True)
        if _looks_like_events(column, is_timed)
    )
    if not any(timed):
        request.refuse_options("plain numbers, whose own unit is unknown", "unit")
    values[:, timed] /= request.unit_seconds
    return Table(values, (), if_observed=doubts), rows


def _looks_like_events(values: Floats, timed: bool) -> bool:
    is_clock = timed and values.min() >= HOUR
    if len(values) < (_FEWEST_CLOCK_TIMES if is_clock else _FEWEST_NUMBERS):
        return False
    rises, falls = (values[1:] > values[:-1]).mean(), (values[1:] < values[:-1]).mean()
    # Sorted counts are mostly ties, as are times of day only when they are rounded.
    moves = max(rises, falls) > (0 if is_clock else 0.5)
    in_order = moves and min(rises, falls) <= STEPS_BACK * (rises + falls)
    return bool(in_order or unix_unit(values))

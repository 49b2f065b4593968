"""Checks a request and passes it to the reader for the file's format."""

import stat
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from typing import cast

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.files.tables import limits
from rsim.files.tables.names import name_of
from rsim.files.tables.observations import read_observations
from rsim.files.tables.options import TableOptions, as_toml, check_options, is_name_or_position
from rsim.files.tables.request import Request
from rsim.files.tables.source import Source
from rsim.files.tables.table import Events, Report, Table, complete_rows
from rsim.files.tables.text import open_text
from rsim.files.tables.zones import DAY

_NO_TIMES = "a column read without gaps or until"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"%PDF": "a PDF document. Save the table as xlsx or CSV",
}


def read_table(
    path: Path, columns: Sequence[str | int] | None, options: TableOptions, place: str
) -> Table:
    """Read columns of numbers from a text, xlsx or Parquet file, or take them from its times.

    Args:
        path: The file. Its content tells its format, whatever its extension.
        columns: Names, or positions counted from 1. None means the file's only column.
            With `gaps` or `until`, a second column holds the time of day for the first's date.
        options: How to read it, unchecked as it came from the problem file.
        place: The key that messages name, such as "inputs.service.data".

    Raises:
        ProblemError: If the file is unreadable, ambiguous or beyond a limit.
    """
    request, report = _request(path, columns, options, place), Report()
    with _opened(request, report) as source:
        if request.is_log or options.by:  # these import pyarrow, which is slow
            from rsim.files.tables import days, intervals
        if not request.is_log:
            if not options.by:
                request.refuse_options(_NO_TIMES, "format", "zone", "year")
            table, rows = read_observations(request, source, report)
            labels = days.labels(request, rows, report) if options.by else None
        else:
            log = intervals.read_log(request, source, report)
            rows = log.rows
            labels = days.labels(request, rows, report, log.times[0]) if options.by else None
            if options.gaps:
                values, labels = intervals.gaps(log, labels)
            else:
                values = intervals.durations(log)
            table = Table(values[:, None], ())
    if not options.by:
        request.refuse_options("data without by or period", "day_starts")
    (warnings, notes), marks = report.lines(request), (options.censored, options.log_ends)
    censored = None if marks == (None, None) else rows.censored
    return replace(table, warnings=warnings, notes=notes, by=labels, censored=censored)


def read_texts(
    path: Path, columns: Sequence[str | int] | None, options: TableOptions, place: str
) -> Table:
    """Read a column whose values are texts. The arguments are those of `read_table`."""
    request, report, cells = _request(path, columns, options, place), Report(), list[object]()
    request.refuse_options("a column of texts", "gaps", "until", "by", "censored", "unit", "format")
    with _opened(request, report) as source:
        rows = source.fill(
            request, [SimpleNamespace(add=lambda some, _: cells.extend(some))], report
        )
    texts = np.array([*map(name_of, cells)], dtype=str)
    complete_rows(request, texts == "", rows, source.labels, report)
    return Table(cast(Floats, texts[texts != "", None]), *report.lines(request))


def read_events(
    path: Path, columns: Sequence[str | int] | None, options: TableOptions, place: str
) -> Events:
    """Read the times of a log's events, after `where`. The arguments are those of `read_table`."""
    from rsim.files.tables import days, intervals

    request, report = _request(path, columns, replace(options, gaps=True), place), Report()
    with _opened(request, report) as source:
        log = intervals.read_log(request, source, report)
    if log.times[0].plain:
        raise request.error(
            f"{log.name(0)} is a plain number, which has no time of day. Name a column of dates "
            f'and times, or set {place}.format = "%s" if it counts seconds from a midnight.'
        )
    if not (log.times[0].local % DAY).any():
        raise request.error(
            f"{log.name(0)} has no time of day, nor has any other row. Give the times too, as in "
            f"{place}.columns = [DATE, TIME], or give period a table of arrivals."
        )
    seconds, local, _ = intervals.ordered(log)
    day = days.numbers(request, local, report)
    return Events(seconds, local - day * DAY, day, log.times[0].dated, *report.lines(request))


def _request(
    path: Path, columns: Sequence[str | int] | None, options: TableOptions, place: str
) -> Request:
    check_options(options, place)
    request = Request(path, _checked_columns(columns, place), options, place)
    if "\0" in str(path):
        raise ProblemError(f"{place}: {str(path)!r} is not a file name. Correct the path.")
    if request.is_log and len(columns or ()) > 2:
        raise ProblemError(
            f"{place}.columns = {columns} cannot go with gaps or until. "
            "Give one column of times, or two: a date's and a time's."
        )
    return request


@contextmanager
def _opened(request: Request, report: Report) -> Iterator[Source]:
    try:
        with _open(request, report.warnings) as source:
            yield source
    except FileNotFoundError as error:
        raise request.error("there is no such file. Check its name and folder.") from error
    except OSError as error:
        raise request.error(
            f"it cannot be read ({error.strerror or error}). "
            "Check the path and its permissions, and close any program that has it open."
        ) from error


def _checked_columns(
    columns: Sequence[str | int] | None, place: str
) -> tuple[str | int, ...] | None:
    if columns is None:
        return None
    allowed = "Give a name, or a position counted from 1."
    if not columns:
        raise ProblemError(f"{place}: the list of columns is empty. {allowed}")
    for column in columns:
        if not is_name_or_position(column):
            raise ProblemError(f"{place}: {as_toml(column)} is not a column. {allowed}")
    return tuple(columns)


def _open(request: Request, notes: list[str]) -> AbstractContextManager[Source]:
    status = request.path.stat()
    # Opening a pipe would wait for ever, and a text file is read more than once.
    if not stat.S_ISREG(status.st_mode):
        raise request.error("it is a folder, pipe or device. Name an ordinary file.")
    request.check_limit(status.st_size, limits.FILE_BYTES, "bytes")
    with request.path.open("rb") as file:
        signature = file.read(8)

    # These libraries are slow to import, and most files need neither.
    if signature.startswith(b"PK\x03\x04"):
        from rsim.files.tables.workbook import open_workbook

        return open_workbook(request, notes)
    if signature.startswith(b"PAR1\x15"):
        from rsim.files.tables.parquet import open_parquet

        return open_parquet(request)
    for start, description in _UNSUPPORTED.items():
        if signature.startswith(start):
            raise request.error(f"it is {description}.")
    return open_text(request, notes)

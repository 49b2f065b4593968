"""The result of reading a data file."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import compress

from rsim.arrays import Floats, Integers, Mask
from rsim.files.tables.request import Request


@dataclass(frozen=True)
class Table:
    """Finite `values` of shape (rows, columns), with lines for the caller to show.

    `notes` count what each step dropped. `if_observed` are warnings that hold only if the values
    are meant as observations, rather than as a support.
    """

    values: Floats
    warnings: tuple[str, ...]
    notes: tuple[str, ...] = ()
    if_observed: tuple[str, ...] = ()
    by: Sequence[str] | None = None
    censored: Mask | None = None


@dataclass(frozen=True)
class Rows:
    """Their numbers in the file, which are `censored`, and their cells under `by` if it is set."""

    numbers: Integers
    censored: Mask
    labels: list[object]


@dataclass(frozen=True)
class Events:
    """A log's events in time order. Each array has shape (events,).

    Attributes:
        seconds: Since 1970 began in UTC, or on the log's own clock if it has no zone.
        clock: The local time, in seconds since the midnight at or before the start of its day.
        day: The date on which that began, in days since Thursday 1 January 1970. If the log is
            not `dated`, this and `seconds` count from its first day.
    """

    seconds: Floats
    clock: Floats
    day: Integers
    dated: bool
    warnings: tuple[str, ...]
    notes: tuple[str, ...]


@dataclass
class Report:
    """What there is to say of a file so far."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def dropped(self, step: str, count: int, total: int, things: str = "rows") -> None:
        self.notes.append(f"{step} dropped {count:,} of {total:,} {things}")

    def lines(self, request: Request) -> tuple[tuple[str, ...], tuple[str, ...]]:
        return tuple(map(request.message, self.warnings)), tuple(self.notes)


def complete_rows(
    request: Request, missing: Mask, found: Rows, labels: Sequence[str], report: Report
) -> Rows:
    """The rows that are not `missing` a value."""
    where, rows = " or ".join(dict.fromkeys(labels)), found.numbers
    advice = f" If an empty end means still going, set {request.place}.log_ends."
    if missing.all():
        reason = f"every row lacks a value in {where}" if len(rows) else "it has no rows of data"
        raise request.error(f"{reason}. Name a file and a column that hold the observations.")
    if missing.any():
        report.dropped("empty or NA cells", int(missing.sum()), len(rows))
        report.warnings.append(
            f"skipped {missing.sum():,} of {len(rows):,} rows with an empty or NA cell in "
            f"{where}; the first is row {rows[missing.argmax()]}."
            + advice
            * bool(request.until and request.options.log_ends is None)
        )
    return Rows(rows[~missing], found.censored[~missing], [*compress(found.labels, ~missing)])

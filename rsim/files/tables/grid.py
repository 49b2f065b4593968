"""Reads the requested columns from numbered rows, whether of a text file or a worksheet."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

from rsim.files.tables import limits
from rsim.files.tables.cells import Row, is_blank, proven_marks
from rsim.files.tables.column import MarkContext
from rsim.files.tables.header import Header, find_header
from rsim.files.tables.names import choose_columns, folded, label, name_of
from rsim.files.tables.request import Request, quote
from rsim.files.tables.source import Batch, Source

# Small batches stay in the processor's cache and spare the garbage collector.
_BATCH_CELLS = 2_000
_FEWEST_BATCH_ROWS = 50
_FOOTER_ROWS = 5
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average|median|count|min|max|std|stdev):?")


@dataclass(frozen=True)
class Grid:
    """Rows of cells, the delimiter that split them, and advice for when a name is not found."""

    rows: Iterator[Row]
    delimiter: str | None = None
    advice: str = ""


def open_grid(request: Request, grid: Grid, notes: list[str]) -> Source:
    rows = (row for row in grid.rows if not _is_empty(row[1]))
    opening = _opening(request, rows)
    header = find_header(request, opening)
    first_rows = [row for row in opening if row[0] >= header.first_data_row]
    if grid.delimiter != "," and _has_row_names(header, first_rows):
        header = replace(header, names=["", *header.names])
    names = header.names
    notes += header.notes

    used = [
        index
        for index, name in enumerate(names)
        if name or any(index < len(cells) and not is_blank(cells[index]) for _, cells in first_rows)
    ]
    advice = f" If the header is on another row, set {request.place}.header.{grid.advice}"
    indices = choose_columns(request, names, used, advice)
    read = indices[: len(indices) - len(request.others)]
    labels = [label(names, index) for index in read]
    body = _aligned(request, chain(first_rows, rows), len(names), grid.delimiter, notes)
    size = max(_FEWEST_BATCH_ROWS, _BATCH_CELLS // len(names))

    def batches() -> Iterator[Batch]:
        count = empty = first_empty = last = 0
        # A log's closing "Total" may stand in its column of times.
        for batch in _batches(body, size, () if request.is_log else read, notes):
            count += len(batch)
            request.check_rows(count)
            numbers = [number for number, _ in batch]
            # With one column, an empty row between two values is an empty cell.
            for number in numbers if len(used) == 1 else ():
                if last and number > last + 1:
                    empty, first_empty = empty + number - last - 1, first_empty or last + 1
                last = number
            yield numbers, [[cells[index] for _, cells in batch] for index in indices]
        if empty:
            notes.append(
                f"skipped {empty:,} of {count + empty:,} rows with an empty cell in "
                f"{labels[0]}; the first is row {first_empty}."
            )

    return Source(labels, batches(), _mark_context(first_rows, grid.delimiter))


def _is_empty(cells: Sequence[object]) -> bool:
    # Most rows start with a digit, and this runs on every one.
    if cells and isinstance(cells[0], str) and cells[0][:1].isalnum():
        return False
    return all(map(is_blank, cells))


def _opening(request: Request, rows: Iterator[Row]) -> list[Row]:
    header = request.options.header or 0
    first = next(rows, None)
    if first is None:
        raise request.error("it is empty. Name a file that holds the observations.")
    if first[0] < header:
        first = next((row for row in rows if row[0] >= header), first)
    return [first, *islice(rows, limits.OPENING_ROWS - 1)]


def _has_row_names(header: Header, rows: Sequence[Row]) -> bool:
    """R's write.table numbers the rows in a column that the header leaves out."""
    return len(rows) > 1 and all(
        len(cells) == len(header.names) + 1 and name_of(cells[0]) == str(count) and cells[-1] != ""
        for count, (_, cells) in enumerate(rows, start=1)
    )


def _aligned(
    request: Request, rows: Iterator[Row], width: int, delimiter: str | None, notes: list[str]
) -> Iterator[Row]:
    """Rows of at least `width` cells, refusing those whose cells may have slipped a column."""
    short, first_short = 0, 0
    for row in rows:
        number, cells = row
        if len(cells) == width:
            yield row
        elif len(cells) < width and delimiter != " ":
            short, first_short = short + 1, first_short or number
            yield number, [*cells, *[""] * (width - len(cells))]
        elif len(cells) > width and all(map(is_blank, cells[width:])):
            yield row
        else:
            text = quote((delimiter or " ").join(map(str, cells)))
            raise request.error(
                f"row {number} ({text}) has {len(cells)} cells where {width} were expected, so "
                f"its columns cannot be told apart. Put quotes around cells that contain "
                f"{delimiter!r}, write NA for missing ones, or set {request.place}.delimiter "
                f"or {request.place}.header."
            )
    if short:
        notes.append(
            f"rows with fewer than {width} cells were taken to lack their last ones: "
            f"{short:,} in all, the first being row {first_short}."
        )


def _batches(
    rows: Iterator[Row], size: int, indices: Sequence[int], notes: list[str]
) -> Iterator[list[Row]]:
    """The rows in batches, less closing rows labelled "Total" or the like."""
    batch = list(islice(rows, size))
    while len(following := list(islice(rows, size))) == size:
        yield batch
        batch = following
    batch += following
    end = len(batch)
    while end > max(1, len(batch) - _FOOTER_ROWS) and _summary_label(batch[end - 1], indices):
        end -= 1
    # A label that also occurs among the data is a category, not a summary.
    if end < len(batch) and not any(_summary_label(row, indices) for row in batch[:end]):
        notes += [
            f"skipped row {row[0]}, whose label {_summary_label(row, indices)!r} marks a summary."
            for row in batch[end:]
        ]
        del batch[end:]
    if batch:
        yield batch


def _summary_label(row: Row, indices: Sequence[int]) -> str | None:
    for index, cell in enumerate(row[1]):
        if not is_blank(cell):
            is_label = index not in indices and _SUMMARY.fullmatch(folded(cell))
            return name_of(cell) if is_label else None
    return None


def _mark_context(rows: Sequence[Row], delimiter: str | None) -> MarkContext:
    marks = proven_marks(cell for _, cells in rows for cell in cells)
    if delimiter == "," and marks == {","}:
        # A quoted "1,2" in another column may as well be a list, so it settles nothing.
        return MarkContext()
    # Semicolons are what spreadsheets write where the point separates thousands.
    usual = None if delimiter == ";" else "."
    return MarkContext(marks.pop() if len(marks) == 1 else None, usual)

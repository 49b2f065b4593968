"""Tells a table's title, header and data apart."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import mode

from rsim.files.tables.cells import Row, is_blank, is_number, read_cell, read_money
from rsim.files.tables.forms import is_stamp
from rsim.files.tables.names import has_names, name_of
from rsim.files.tables.request import Request

# Cells like "12x", "about 1.5" and "#DIV/0!" are broken observations rather than names.
_MISTYPED_NUMBER = re.compile(r"[-+<>~$€£(]? ?\d|\w+ \d+[.,]\d+$|#[A-Z/0]+[!?]$")


@dataclass(frozen=True)
class Header:
    """Column names, "" where there is none, and the row at which the data may start."""

    names: list[str]
    first_data_row: int
    notes: tuple[str, ...] = ()


def find_header(request: Request, opening: Sequence[Row]) -> Header:
    """`opening` holds the first rows that are not empty, reaching past any header given."""
    given = request.options.header
    if given is False:
        return _unnamed(opening)
    if given is not None:
        for index, (number, _) in enumerate(opening):
            if number == given:
                return _named(opening[index:])
        raise request.error(
            f"{request.place}.header = {given}, but that row is empty or past the end. "
            "Give the number of the row that holds the column names."
        )
    return _by_names(request, opening) or _by_shape(request, opening)


def _by_names(request: Request, opening: Sequence[Row]) -> Header | None:
    found = None
    for index, (_, cells) in enumerate(opening):
        # A title may repeat a column's name, so the match nearest the data wins.
        if has_names(cells, request.names):
            if found is None or _filled(cells) >= _filled(opening[found][1]):
                found = index
        elif found is not None and any(map(is_number, cells)):
            break
    return None if found is None else _named(opening[found:])


def _by_shape(request: Request, opening: Sequence[Row]) -> Header:
    opening = _as_numbers(request, opening)
    later = [cells for _, cells in opening[len(opening) // 2 :]]
    counts = Counter(i for cells in later for i, cell in enumerate(cells) if is_number(cell))
    if not counts:
        return _named(opening)
    numeric = [index for index, count in counts.items() if 2 * count >= max(counts.values())]
    start = next((i for i, (_, cells) in enumerate(opening) if _has_data(cells, numeric)), 0)
    cells = opening[start][1]
    above = opening[start - 1][1] if start else ()

    has_text = any(_is_word(cells[index]) for index in numeric if index < len(cells))
    if has_text and _filled(above) < _filled(cells):
        index, doubtful = start, True
    elif start and not (_filled(above) == 1 and len(above) < len(cells)):
        # Of two full rows of text, the lower may be an observation with a typing error.
        index = start - 1
        doubtful = index > 0 and _filled(opening[index - 1][1]) >= _filled(above)
    else:
        return _unnamed(opening[start:], _note_numbered_header(request, opening[start]))
    note = (
        f"row {opening[index][0]} was taken as the header, and the data as starting below it. "
        f"Set {request.place}.header to confirm or correct that."
    )
    return _named(opening[index:], (note,) if doubtful else ())


def _as_numbers(request: Request, opening: Sequence[Row]) -> list[Row]:
    """The rows with a number for each requested time or amount of money, as those are data too."""

    def is_value(cell: object) -> bool:
        return is_stamp(cell, request.options.format) if request.is_log else bool(read_money(cell))

    rows = [(number, list(cells)) for number, cells in opening]
    for position in request.positions if request.columns else range(1, len(rows[-1][1]) + 1):
        found = [row for _, row in rows if position <= len(row) and is_value(row[position - 1])]
        # A lone "USD 2020" above numbers is a name.
        if request.is_log or len(found) > 1 or (found and found[0] is rows[-1][1]):
            for row in found:
                row[position - 1] = -1
    return list(rows)


def _note_numbered_header(request: Request, row: Row) -> tuple[str, ...]:
    """pandas heads unnamed columns 0, 1, 2, which look like data."""
    number, cells = row
    names = [name_of(cell) for cell in cells if not is_blank(cell)]
    if len(cells) < 2 or names != [str(index) for index in range(len(names))]:
        return ()
    return (
        f"row {number} was read as data, but may be column numbers. If so, set "
        f"{request.place}.header = {number}; if not, false.",
    )


def _named(rows: Sequence[Row], notes: tuple[str, ...] = ()) -> Header:
    number, cells = rows[0]
    names = [name_of(cell) for cell in cells]
    body = [cells for _, cells in rows[1:]]
    width = mode(map(len, body)) if body else len(names)
    if names[0] == "#" and len(names) == width + 1:
        del names[0]
    return Header(names, number + 1, notes)


def _unnamed(rows: Sequence[Row], notes: tuple[str, ...] = ()) -> Header:
    return Header([""] * mode(len(cells) for _, cells in rows), rows[0][0], notes)


def _has_data(cells: Sequence[object], numeric: Sequence[int]) -> bool:
    values = [cells[index] for index in numeric if index < len(cells)]
    if any(map(is_number, values)):
        # A comment may happen to hold a number.
        return not str(cells[0]).startswith("# ") and cells[0] != "#"
    return _filled(values) > 0 and not any(map(_is_word, values))


def _is_word(cell: object) -> bool:
    return read_cell(cell) is None and not _MISTYPED_NUMBER.match(name_of(cell))


def _filled(cells: Sequence[object]) -> int:
    return sum(not is_blank(cell) for cell in cells)

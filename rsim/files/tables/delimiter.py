"""Works out what separates a text file's columns."""

import csv
from collections.abc import Iterable, Iterator, Sequence

from rsim.files.tables.cells import OTHER_MARK, is_number, proven_marks, read_money
from rsim.files.tables.forms import is_stamp
from rsim.files.tables.names import has_names
from rsim.files.tables.request import Request, quote

# The unit separator never occurs in a table, so splitting at it leaves lines whole.
ONE_COLUMN = "\x1f"

# Commas and blanks come last because they also occur inside numbers and names.
_CANDIDATES = ("\t", ";", "|", ",", " ")


def split_lines(
    lines: Iterable[str], delimiter: str, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of the line it starts on."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    number = 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"row {number} cannot be split into cells ({error})") from error


def find_delimiter(request: Request, lines: Sequence[str]) -> str:
    """`lines` are the file's first that are not blank."""
    if _is_one_column_of_phrases(request, lines):
        return ONE_COLUMN
    splits = {
        delimiter: [next(split_lines([line], delimiter, strict=False))[1] for line in lines]
        for delimiter in (*_CANDIDATES, ONE_COLUMN)
    }
    counts = {
        delimiter: sum(_is_data(request, cells, delimiter) for cells in rows)
        for delimiter, rows in splits.items()
    }
    most = max(counts.values())
    likely = [delimiter for delimiter, count in counts.items() if 2 * count > most]
    named = [
        delimiter
        for delimiter, rows in splits.items()
        if any(
            has_names(cells, request.names) and (len(cells) > 1 or delimiter == ONE_COLUMN)
            for cells in rows
        )
    ]
    # A name settles it even where the numbers are too few or too broken to.
    choices = (
        [delimiter for delimiter in likely if delimiter in named]
        or [delimiter for delimiter in named if delimiter not in (" ", ONE_COLUMN)]
        or likely
        or [delimiter for delimiter in _CANDIDATES[:-1] if lines and delimiter in lines[-1]]
        or [ONE_COLUMN]
    )
    best = choices[0]
    if best in (",", " ") and ONE_COLUMN in likely:
        whole = [cells[0] if cells else "" for cells in splits[ONE_COLUMN]]
        return _split_or_whole(request, best, splits[best], whole)
    return best


def _is_data(request: Request, cells: Sequence[str], delimiter: str) -> bool:
    has_value = any(map(is_number, cells)) or (
        request.is_log and any(is_stamp(cell, request.options.format) for cell in cells)
    )
    return (len(cells) > 1 or delimiter == ONE_COLUMN) and has_value


def _is_one_column_of_phrases(request: Request, lines: Sequence[str]) -> bool:
    """Dates and amounts of money have blanks and commas inside them, which separate nothing."""

    def is_phrase(line: str) -> bool:
        if is_stamp(line, request.options.format):
            return request.is_log or not is_number(line.split()[0])
        return read_money(line) is not None

    whole = [line.strip().strip('"') for line in lines]
    phrases = list(map(is_phrase, whole))
    if 2 * sum(phrases) < max(len(lines), 1) or max(request.positions, default=1) > 1:
        return False
    above = whole[: phrases.index(True)]
    if request.names:
        return any(has_names([line], request.names) for line in above)
    return not above or not any(delimiter in above[-1] for delimiter in _CANDIDATES[:-1])


def _split_or_whole(
    request: Request, delimiter: str, rows: Sequence[Sequence[str]], lines: Sequence[str]
) -> str:
    """Decide whether a line like 1,5 or 1 234 is two numbers or one."""
    start = next((index for index, line in enumerate(lines) if is_number(line)), None)
    if start is None:
        return delimiter
    header = rows[start - 1] if start and request.options.header is not False else []
    body = list(zip(lines[start:], rows[start:], strict=True))
    widths = {len(cells) for line, cells in body if is_number(line)}
    if widths == {1}:
        return ONE_COLUMN
    if max(request.positions, default=1) > 1 or len(request.columns or ()) > 1:
        return delimiter
    if any(_is_data(request, cells, delimiter) and not is_number(line) for line, cells in body):
        return delimiter
    if widths == {len(header)}:
        return delimiter

    decimal = request.options.decimal
    if decimal and delimiter == ",":
        return delimiter if OTHER_MARK[decimal] in proven_marks(lines[start:]) else ONE_COLUMN
    # Over columns given by position, a lone name may be a title.
    if len(header) == 1 and (1 in widths or not request.positions):
        return ONE_COLUMN
    if any(":" in line for line, _ in body) and delimiter == " ":
        return ONE_COLUMN
    if 1 in widths and not request.names:
        return ONE_COLUMN
    example = next(line for line, cells in body if len(cells) > 1)
    raise request.error(
        f"it is ambiguous: a line like {quote(example)} may be one number or several columns. "
        f'Set {request.place}.delimiter = "{delimiter}" for several, '
        f"or {request.place}.delimiter = false for one"
        + (f' ({request.place}.decimal = "," also says so).' if delimiter == "," else ".")
    )

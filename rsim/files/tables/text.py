"""CSV, TSV and plain columns."""

import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TextIO

from rsim.files.tables import limits
from rsim.files.tables.delimiter import ONE_COLUMN, find_delimiter, split_lines
from rsim.files.tables.encoding import find_encoding
from rsim.files.tables.grid import Grid, open_grid
from rsim.files.tables.request import Request
from rsim.files.tables.source import Source

_EXCEL_HINT = re.compile(r'"?sep=([^\w"\r\n])"?[,;\t ]*\s*', re.IGNORECASE)
_LINE_END = re.compile(rb"[\r\n]")


@contextmanager
def open_text(request: Request, notes: list[str]) -> Iterator[Source]:
    request.refuse_options("a text file", "sheet")
    _check_lines(request)
    encoding = find_encoding(request)
    key = f"{request.place}.encoding"
    advice = f" It is not UTF-8 and was read as {encoding.name}; if that is wrong, set {key}."
    errors = "replace" if encoding.guessed else "strict"
    try:
        with request.path.open(encoding=encoding.name, errors=errors) as file:
            hint = _EXCEL_HINT.fullmatch(file.readline())
            file.seek(0)
            delimiter = _choose_delimiter(request, file, hint[1] if hint else None)
            file.seek(0)
            # Strictness keeps an unclosed quote from swallowing the rows below it.
            rows = islice(split_lines(file, delimiter, strict=True), 1 if hint else 0, None)
            yield open_grid(request, Grid(rows, delimiter, advice * encoding.guessed), notes)
    except UnicodeError as error:
        raise request.error(
            f"it is not valid {encoding.name} text. Set {key} to its encoding, "
            "or save it again as UTF-8."
        ) from error
    except csv.Error as error:
        raise request.error(
            f"{error}. Look for a stray or unclosed quote there, or set {request.place}.delimiter."
        ) from error


def _choose_delimiter(request: Request, file: TextIO, hint: str | None) -> str:
    given = request.options.delimiter
    if given is not None:
        return given if isinstance(given, str) else ONE_COLUMN
    if hint:
        return hint
    below_title = islice(file, min(request.options.header or 1, limits.ROWS) - 1, None)
    lines, size = [], 0
    for line in islice(filter(str.strip, below_title), limits.OPENING_ROWS):
        lines.append(line[: csv.field_size_limit() - 1])
        size += len(line)
        if size > limits.LINE_BYTES:
            break
    if any("\0" in line for line in lines):
        raise request.error(
            "it is not a text, xlsx or Parquet file. Save it as one of those, "
            f"or if it is text, set {request.place}.encoding."
        )
    return find_delimiter(request, lines)


def _check_lines(request: Request) -> None:
    """Count line ends first, which is far quicker than parsing up to a limit."""
    feeds = returns = unbroken = 0
    with request.path.open("rb") as file:
        while block := file.read(limits.LINE_BYTES):
            feeds += block.count(b"\n")
            returns += block.count(b"\r")
            request.check_limit(max(feeds, returns) - 1, limits.ROWS, "rows")
            end = _LINE_END.search(block)
            unbroken += end.start() if end else len(block)
            request.check_limit(unbroken, limits.LINE_BYTES, "bytes in one line")
            if end:
                unbroken = len(block) - 1 - max(block.rfind(b"\n"), block.rfind(b"\r"))

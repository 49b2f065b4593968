"""Excel workbooks."""

import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from rsim.errors import suggest
from rsim.files.tables import limits
from rsim.files.tables.cells import Row
from rsim.files.tables.grid import Grid, open_grid
from rsim.files.tables.names import folded, has_names
from rsim.files.tables.request import Request, listing, quote
from rsim.files.tables.source import Source

# The address of a cell with content: one that is merely formatted closes itself with "/>".
_ADDRESS = re.compile(rb' r="([A-Z]{1,3})(\d{1,10})"[^<>/]*>')


@contextmanager
def open_workbook(request: Request, notes: list[str]) -> Iterator[Source]:
    request.refuse_options("a workbook", "encoding", "delimiter")
    try:
        _check_size(request)
        # Given a path, calamine would go by the extension rather than the content.
        with request.path.open("rb") as file:
            sheet = _choose_sheet(request, CalamineWorkbook.from_filelike(file))
        yield open_grid(request, Grid(_rows(sheet)), notes)
    except (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise request.error(
            f"it cannot be read as an xlsx workbook ({error}). Save it again as xlsx or CSV."
        ) from error


def _check_size(request: Request) -> None:
    with zipfile.ZipFile(request.path) as archive:
        parts = archive.infolist()
        if "xl/workbook.xml" not in archive.namelist():
            raise request.error(
                "it is a zip archive but not an xlsx workbook. "
                "Unpack it, or save it as xlsx or CSV."
            )
        size = sum(part.file_size for part in parts)
        request.check_limit(size, limits.UNPACKED_BYTES, "bytes when unpacked")
        for part in parts:
            if part.filename.startswith("xl/worksheets/"):
                with archive.open(part) as sheet:
                    _check_extent(request, sheet)


def _check_extent(request: Request, sheet: IO[bytes]) -> None:
    """calamine allocates the whole rectangle, so one far-off cell can exhaust memory."""
    width = height = 0
    overlap = b""
    while block := sheet.read(1_000_000):
        addresses = _ADDRESS.findall(overlap + block)
        overlap = block[-200:]
        if addresses:
            letters, numbers = zip(*addresses, strict=True)
            width = max(width, *map(_column_number, set(letters)))
            height = max(height, *map(int, set(numbers)))
        request.check_limit(
            width * height, limits.SHEET_CELLS, "cells between A1 and a sheet's farthest value"
        )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**power for power, letter in enumerate(letters[::-1]))


def _choose_sheet(request: Request, workbook: CalamineWorkbook) -> CalamineSheet:
    if request.options.sheet is not None:
        name = _sheet_name(request, request.options.sheet, workbook.sheet_names)
        return workbook.get_sheet_by_name(name)
    filled, matching = [], []
    chosen = None
    for entry in workbook.sheets_metadata:
        if entry.typ != SheetTypeEnum.WorkSheet or entry.visible != SheetVisibleEnum.Visible:
            continue
        sheet = workbook.get_sheet_by_name(entry.name)
        if sheet.start is None:
            continue
        filled.append(entry.name)
        opening = islice(_rows(sheet), limits.OPENING_ROWS)
        if any(has_names(cells, request.names) for _, cells in opening):
            matching.append(entry.name)
            chosen = sheet
        elif chosen is None:
            chosen = sheet
    if chosen is None:
        raise request.error(
            f"its visible sheets are empty. Name another file, or set {request.place}.sheet."
        )
    if len(candidates := matching or filled) > 1:
        raise request.error(
            f"several sheets may hold the data: {listing(list(map(quote, candidates)))}. "
            f"Set {request.place}.sheet to one of them."
        )
    return chosen


def _sheet_name(request: Request, wanted: str | int, names: list[str]) -> str:
    if isinstance(wanted, int):
        if wanted <= len(names):
            return names[wanted - 1]
        advice = f"Choose from: {listing(list(map(quote, names)))}."
    else:
        for name in sorted(names, key=lambda name: name != wanted):
            if folded(name) == folded(wanted):
                return name
        advice = suggest(wanted, names)
    raise request.error(f"{request.place}.sheet = {wanted!r} is not among its sheets. {advice}")


def _rows(sheet: CalamineSheet) -> Iterator[Row]:
    if sheet.start is None or sheet.end is None:
        return
    # calamine leaves out empty columns on the left, but positions count from column A.
    width = sheet.end[1] + 1
    for number, cells in enumerate(sheet.iter_rows(), start=1):
        yield number, [*[""] * (width - len(cells)), *cells]

"""Checks a request and passes it to the reader for the file's format."""

import stat
from collections.abc import Sequence
from pathlib import Path

from rsim.errors import ProblemError
from rsim.files.tables import limits
from rsim.files.tables.options import TableOptions, as_toml, check_options, is_name_or_position
from rsim.files.tables.request import Request
from rsim.files.tables.table import Table
from rsim.files.tables.text import read_text

_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it",
    b"\xfd7zXZ": "compressed with xz. Unpack it",
    b"%PDF": "a PDF document. Save the table as xlsx or CSV",
}


def read_table(
    path: Path, columns: Sequence[str | int] | None, options: TableOptions, place: str
) -> Table:
    """Read columns of numbers from a text, xlsx or Parquet file. Durations come out in seconds.

    Args:
        path: The file. Its content tells its format, whatever its extension.
        columns: Names, or positions counted from 1. None means the file's only column.
        options: What settles an ambiguous file, unchecked as it came from the problem file.
        place: The key that messages name, such as "inputs.service.data".

    Raises:
        ProblemError: If the file is unreadable, ambiguous or beyond a limit.
    """
    check_options(options, place)
    request = Request(path, _checked_columns(columns, place), options, place)
    if "\0" in str(path):
        raise ProblemError(f"{place}: {str(path)!r} is not a file name. Correct the path.")
    try:
        return _read(request)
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


def _read(request: Request) -> Table:
    status = request.path.stat()
    # Opening a pipe would wait for ever, and a text file is read more than once.
    if not stat.S_ISREG(status.st_mode):
        raise request.error("it is a folder, pipe or device. Name an ordinary file.")
    request.check_limit(status.st_size, limits.FILE_BYTES, "bytes")
    with request.path.open("rb") as file:
        signature = file.read(8)

    # These libraries are slow to import, and most files need neither.
    if signature.startswith(b"PK\x03\x04"):
        from rsim.files.tables.workbook import read_workbook

        return read_workbook(request)
    if signature.startswith(b"PAR1\x15"):
        from rsim.files.tables.parquet import read_parquet

        return read_parquet(request)
    for start, description in _UNSUPPORTED.items():
        if signature.startswith(start):
            raise request.error(f"it is {description}.")
    return read_text(request)

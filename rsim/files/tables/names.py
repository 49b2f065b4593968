"""Finds the requested columns among a file's column names."""

from collections.abc import Sequence
from dataclasses import replace

from rsim.errors import suggest
from rsim.files.tables.cells import tidy
from rsim.files.tables.request import Request, listing, quote


def name_of(cell: object) -> str:
    """A header cell as text. A spreadsheet stores the name 2024 as 2024.0."""
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return tidy(str(cell))


def folded(cell: object) -> str:
    """A name without its letter case, or the "#" that NumPy puts before a header."""
    name = name_of(cell).casefold()
    return name.lstrip("# ") or name


def has_names(cells: Sequence[object], names: Sequence[str]) -> bool:
    return bool(names) and set(map(folded, names)) <= set(map(folded, cells))


def label(names: Sequence[str], index: int) -> str:
    return f"column {quote(names[index]) if names[index] else index + 1}"


def choose_columns(
    request: Request, names: Sequence[str], used: Sequence[int], advice: str = ""
) -> list[int]:
    """Indices of the requested columns, then those of `until`, then the `others`.

    `names` has "" for a column without a name, `used` lists the columns that hold anything, and
    `advice` ends the message about a name that is not found.
    """
    choices = listing([quote(names[index]) if names[index] else str(index + 1) for index in used])
    if request.columns is None and len(used) != 1:
        raise request.error(
            f"it has {len(used)} columns: {choices}. "
            f"Set {request.place}.column to a name, or a position counted from 1."
        )
    indices = [] if request.columns else list(used)
    keys = [("", column) for column in request.columns or ()]
    for key, column in (*keys, *(("until", end) for end in request.until), *request.others):
        # Messages then name the key that asked for the column.
        asking = replace(request, place=f"{request.place}.{key}".rstrip("."))
        if isinstance(column, int) and column > len(names):
            raise asking.error(
                f"there is no column {column}, as it has only {len(names)}. Choose from: {choices}."
            )
        indices.append(
            column - 1 if isinstance(column, int) else _find(asking, names, column, advice)
        )
    ends = indices[len(request.columns or used) :][: len(request.until)]
    if ends and ends == indices[: len(request.columns or used)]:
        raise request.error(f"{request.place}.until names the start's own column. Name the end's.")
    return indices


def _find(request: Request, names: Sequence[str], wanted: str, advice: str) -> int:
    matches = [index for index, name in enumerate(names) if name == name_of(wanted)]
    matches = matches or [i for i, name in enumerate(names) if folded(name) == folded(wanted)]
    if len(matches) == 1:
        return matches[0]
    if matches:
        positions = listing([str(index + 1) for index in matches])
        raise request.error(
            f"the name {wanted!r} is duplicated, in columns {positions}. "
            "Rename all but one, or give the column by position."
        )
    if not any(names):
        raise request.error(
            f"there is no column {wanted!r}, as no header was found. "
            f"Give the column by position, counted from 1.{advice}"
        )
    nearest = suggest(wanted, {name[:60] for name in names if name})
    raise request.error(f"there is no column {wanted!r}. {nearest}{advice}")

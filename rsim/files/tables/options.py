"""The problem-file keys that settle what a data file leaves open."""

from dataclasses import dataclass

from rsim.errors import ProblemError


@dataclass(frozen=True)
class TableOptions:
    """How to read a data file. None means that the file itself must tell.

    Attributes:
        encoding: Of a text file that has no byte-order mark, such as "cp1251".
        delimiter: One character, " " for any run of blanks, or False for a single column.
        decimal: "." or ",". The other one then separates thousands.
        header: The row of column names, counted from 1, or False if there is none.
        sheet: A worksheet's name, or its position counted from 1.
        duration: "mm:ss" or "hh:mm", the meaning of 3:25. Durations come out in seconds.
    """

    encoding: str | None = None
    delimiter: str | bool | None = None
    decimal: str | None = None
    header: int | bool | None = None
    sheet: str | int | None = None
    duration: str | None = None


def check_options(options: TableOptions, place: str) -> None:
    """Refuse values that no file could satisfy."""
    rules = {
        "encoding": (_is_encoding, 'a text encoding such as "utf-8", "utf-16-le" or "cp1252"'),
        "delimiter": (
            _is_delimiter,
            'one character such as ",", ";" or "\\t", " " for blanks, or false for one column',
        ),
        "decimal": (lambda value: value in (".", ","), '"." or ","'),
        "header": (
            lambda value: value is False or is_position(value),
            "the header's row number, counted from 1, or false if there is no header",
        ),
        "sheet": (is_name_or_position, "a sheet's name, or its position counted from 1"),
        "duration": (lambda value: value in ("mm:ss", "hh:mm"), '"mm:ss" or "hh:mm"'),
    }
    for key, (accepts, allowed) in rules.items():
        value = getattr(options, key)
        if value is not None and not accepts(value):
            raise ProblemError(f"{place}.{key} = {as_toml(value)} is not allowed. Give {allowed}.")


def as_toml(value: object) -> str:
    """A value as the user would have typed it."""
    return str(value).lower() if isinstance(value, bool) else repr(value)


def is_position(value: object) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value >= 1


def is_name_or_position(value: object) -> bool:
    return bool(value.strip()) if isinstance(value, str) else is_position(value)


def _is_encoding(value: object) -> bool:
    if not isinstance(value, str):
        return False
    try:
        "1".encode(value)
    except (LookupError, ValueError):
        return False
    return True


def _is_delimiter(value: object) -> bool:
    if not isinstance(value, str):
        return value is False
    return len(value) == 1 and not value.isalnum() and value not in '"\r\n\0.+-'

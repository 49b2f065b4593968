"""The problem-file keys that say how to read a data file."""

import datetime
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from rsim.errors import ProblemError
from rsim.files.tables import forms
from rsim.files.tables.zones import DAY, HOUR, is_zone

UNITS = {"seconds": 1, "minutes": 60, "hours": HOUR, "days": DAY}


@dataclass(frozen=True)
class TableOptions:
    """How to read a data file. None means that the file itself must tell.

    Attributes:
        encoding: Of a text file that has no byte-order mark, such as "cp1251".
        delimiter: One character, " " for any run of blanks, or False for a single column.
        decimal: "." or ",". The other one then separates thousands.
        header: The row of column names, counted from 1, or False if there is none.
        sheet: A worksheet's name, or its position counted from 1.
        duration: "mm:ss" or "hh:mm", the meaning of 3:25.
        where: For each column named, the value or values of the rows to keep.
        missing: Further marks for no value, as text or numbers.
        gaps: Whether to give the times between events, in time order.
        max_gap: The longest gap to keep, in `unit`.
        until: The column at which each row's duration ends, or its date's and its time's.
        unit: That in which durations and gaps come out; seconds if None.
        format: Of times: a strptime format, "spreadsheet" or "number".
        zone: The time zone of the log's clock, such as "Europe/Berlin".
    """

    encoding: str | None = None
    delimiter: str | bool | None = None
    decimal: str | None = None
    header: int | bool | None = None
    sheet: str | int | None = None
    duration: str | None = None
    where: Mapping[str, object] | None = None
    missing: Sequence[object] | None = None
    gaps: bool | None = None
    max_gap: float | None = None
    until: str | int | Sequence[str | int] | None = None
    unit: str | None = None
    format: str | None = None
    zone: str | None = None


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
        "where": (_is_filter, 'columns with a value or a list each, as in { outcome = "served" }'),
        "missing": (_are_values, 'a list of marks, as in ["-", -999]'),
        "gaps": (lambda value: isinstance(value, bool), "true or false"),
        "max_gap": (lambda value: type(value) in (int, float) and value > 0, "a number above 0"),
        "until": (_is_time_column, "a column's name or position, or two: a date's and a time's"),
        "unit": (lambda value: value in [*UNITS], '"seconds", "minutes", "hours" or "days"'),
        "format": (
            _is_format,
            'a form such as "%d/%m/%Y %H:%M", with a whole date or none, made of '
            f'%{" %".join(forms.DIRECTIVES)}; or "%s", "spreadsheet" or "number"',
        ),
        "zone": (is_zone, 'a time zone\'s name, such as "Europe/Berlin" or "UTC"'),
    }
    for key, (accepts, allowed) in rules.items():
        value = getattr(options, key)
        if value is not None and not accepts(value):
            raise ProblemError(f"{place}.{key} = {as_toml(value)} is not allowed. Give {allowed}.")
    if options.gaps and options.until:
        raise ProblemError(f"{place}.gaps cannot go with {place}.until. Remove one.")
    if options.max_gap and not options.gaps:
        raise ProblemError(f"{place}.max_gap needs gaps = true. Add that, or remove it.")


def as_toml(value: object) -> str:
    """A value as the user would have typed it."""
    return str(value).lower() if isinstance(value, bool) else repr(value)


def is_position(value: object) -> bool:
    return isinstance(value, int) and not isinstance(value, bool) and value >= 1


def is_name_or_position(value: object) -> bool:
    return bool(value.strip()) if isinstance(value, str) else is_position(value)


def as_list(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _are_values(values: object) -> bool:
    kinds = (str, int, float, datetime.date, datetime.time)
    return isinstance(values, list | tuple) and all(isinstance(entry, kinds) for entry in values)


def _is_filter(value: object) -> bool:
    if not isinstance(value, Mapping) or not value:
        return False
    return all(
        name.strip() and wanted != [] and _are_values(as_list(wanted))
        for name, wanted in value.items()
    )


def _is_time_column(value: object) -> bool:
    return len(as_list(value)) in (1, 2) and all(map(is_name_or_position, as_list(value)))


def _is_format(value: object) -> bool:
    return isinstance(value, str) and bool(
        value in forms.NUMERIC_FORMATS or forms.pattern_of(value)
    )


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

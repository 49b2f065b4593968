"""The problem-file keys that say how to read a data file."""

import datetime
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from rsim.errors import ProblemError
from rsim.files.tables import forms
from rsim.files.tables.zones import DAY, HOUR, is_zone

UNITS = {"seconds": 1, "minutes": 60, "hours": HOUR, "days": DAY}
_FILTER = 'columns with a value or a list each, as in { outcome = "served" }'


def _key(allowed: str, accepts: Callable[[Any], object], needs: str = "") -> Any:
    """`allowed` words what it `accepts`. It may make sense only beside a key that it `needs`."""
    return field(default=None, metadata={"allowed": allowed, "accepts": accepts, "needs": needs})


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


@dataclass(frozen=True)
class TableOptions:
    """How to read a data file, as in docs/data-files.md. None means that the file must tell."""

    encoding: str | None = _key(
        'a text encoding such as "utf-8", "utf-16-le" or "cp1252"', _is_encoding
    )
    delimiter: str | bool | None = _key(
        'one character such as ",", ";" or "\\t", " " for blanks, or false for one column',
        _is_delimiter,
    )
    decimal: str | None = _key('"." or ","', lambda value: value in (".", ","))
    header: int | bool | None = _key(
        "the header's row number, counted from 1, or false if there is no header",
        lambda value: value is False or is_position(value),
    )
    sheet: str | int | None = _key(
        "a sheet's name, or its position counted from 1", is_name_or_position
    )
    duration: str | None = _key('"mm:ss" or "hh:mm"', lambda value: value in ("mm:ss", "hh:mm"))
    where: Mapping[str, object] | None = _key(_FILTER, _is_filter)
    censored: Mapping[str, object] | None = _key(_FILTER, _is_filter)
    by: str | int | None = _key("a column's name or position", is_name_or_position)
    missing: Sequence[object] | None = _key('a list of marks, as in ["-", -999]', _are_values)
    gaps: bool | None = _key("true or false", lambda value: isinstance(value, bool))
    max_gap: float | None = _key(
        "a number above 0", lambda value: type(value) in (int, float) and value > 0, "gaps"
    )
    until: str | int | Sequence[str | int] | None = _key(
        "a column's name or position, or two: a date's and a time's", _is_time_column
    )
    log_ends: object = _key(
        "a time, written as the log's ends are", lambda value: _are_values([value]), "until"
    )
    unit: str | None = _key('"seconds", "minutes", "hours" or "days"', [*UNITS].__contains__)
    format: str | None = _key(
        'a form such as "%d/%m/%Y %H:%M", with a day and a month or neither, made of '
        f'%{" %".join(forms.DIRECTIVES)}; or "%s", "spreadsheet" or "number"',
        _is_format,
    )
    zone: str | None = _key('a time zone\'s name, such as "Europe/Berlin" or "UTC"', is_zone)
    year: int | None = _key("the year of the first row", is_position)
    day_starts: float | None = _key(
        "an hour from 0 to 24", lambda value: type(value) in (int, float) and 0 <= value < 24
    )


def check_options(options: TableOptions, place: str) -> None:
    """Refuse values that no file could satisfy."""
    for key, rule in ((each.name, each.metadata) for each in fields(options)):
        if (value := getattr(options, key)) is not None and not rule["accepts"](value):
            raise ProblemError(
                f"{place}.{key} = {as_toml(value)} is not allowed. Give {rule['allowed']}."
            )
        if value is not None and rule["needs"] and not getattr(options, rule["needs"]):
            raise ProblemError(f"{place}.{key} needs {rule['needs']}. Add that, or remove it.")
    for key in ("until", "censored"):
        if options.gaps and getattr(options, key):
            raise ProblemError(f"{place}.gaps cannot go with {place}.{key}. Remove one.")

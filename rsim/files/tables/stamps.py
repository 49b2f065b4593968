"""Reads written dates and times in bulk."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow
from pyarrow import compute

from rsim.arrays import Floats, Integers, Mask
from rsim.files.tables import forms
from rsim.files.tables.request import Request
from rsim.files.tables.zones import DAY, HOUR, offset_of

# Bounds the memory that a pattern's groups take.
_SLICE_ROWS = 100_000
# As in strptime, 69 is 1969 and 68 is 2068.
_FIRST_SHORT_YEAR = 1969
_DIGITS = {"%H%M": 4, "%H%M%S": 6}
# Databases write years such as 1 and 9999 for "never".
_YEARS = (1000, 9998)
# Stands in where a log has no year: a leap year that no real log has, after three that are not.
_LEAP_YEAR = 2400
NO_YEAR = _LEAP_YEAR - 100  # any later year is a stand-in
_NEW_YEAR, _HALF_YEAR = 10, 6  # months back from one row to the next: a sure new year, and a doubt


@dataclass(frozen=True)
class Stamps:
    """Times as they are written.

    Attributes:
        local: Seconds on the written clock since 1970 began, or since midnight if not `dated`.
        offset: Seconds by which that clock is ahead of UTC; NaN where the cell does not say.
        dated: Which cells have a date.
    """

    local: Floats
    offset: Floats
    dated: Mask


class StampReader:
    """Reads cells that share one convention. `name` quotes a cell by index, with its place."""

    def __init__(self, request: Request, name: Callable[[int], str], notes: list[str]) -> None:
        self._request, self._name, self._notes = request, name, notes
        self._key = f"{request.place}.format"

    def read(self, texts: Any, typed: bool, columns: int) -> Stamps:
        """`typed` tells that some of `texts` were date cells, which need no format."""
        count, given = len(texts), self._request.options.format
        if not (given or self._request.options.year) and (local := _iso(texts)) is not None:
            return Stamps(local, np.full(count, np.nan), np.ones(count, dtype=bool))
        patterns: Sequence[str] = forms.USUAL
        if given in _DIGITS:  # a spreadsheet drops their leading zeros
            texts = compute.utf8_lpad(texts, _DIGITS[given], "0")
        if given:
            patterns = [str(forms.pattern_of(given)), forms.CLOCK, *[forms.YEAR_FIRST] * typed]
        self._form = np.full(count, -1, dtype=np.int8)
        self._year, self._month, self._day = np.zeros((3, count), dtype=np.int32)
        self._seconds, self._offset = np.zeros(count), np.full(count, np.nan)
        self._short_year, self._two_part = np.zeros((2, count), dtype=bool)
        for start in range(0, count, _SLICE_ROWS):
            self._match(texts.slice(start, _SLICE_ROWS), start, patterns)

        dated = np.array(["<month>" in pattern for pattern in patterns])[self._form]
        if not given:
            self._settle_order(self._form == patterns.index(forms.EITHER_ORDER), dated)
        elif (self._form == 0).any() and (self._form == 2).any():
            self._notes.append(
                f"date cells, such as {self._name(int(np.argmax(self._form == 2)))}, stand among "
                "dates stored as text. A spreadsheet may have swapped their day and month: "
                "check them."
            )
        self._settle_two_parts()
        self._settle_years(dated, columns)
        local = np.where(dated, self._days(dated) * DAY, 0) + self._seconds
        return Stamps(local, self._offset, dated)

    def _match(self, texts: Any, start: int, patterns: Sequence[str]) -> None:
        texts = compute.utf8_lower(texts)
        indices = np.arange(start, start + len(texts))
        for form, pattern in enumerate(patterns):
            groups = compute.extract_regex(texts, f"^(?:{pattern})$")
            found = groups.is_valid().to_numpy(zero_copy_only=False)
            if found.any():
                self._form[indices[found]] = form
                self._store(groups.filter(found), indices[found], pattern == forms.CLOCK)
                texts, indices = texts.filter(~found), indices[~found]
            if not indices.size:
                return
        given = self._request.options.format
        raise self._request.error(
            f"{self._name(indices[0])} "
            + (f"does not fit {self._key} = {given!r}" if given else "is not a known form of time")
            + f". Correct the cell, list it in {self._request.place}.missing, or give {self._key} "
            'its form, as in "%d/%m/%Y %H:%M".'
        )

    def _store(self, groups: Any, indices: Integers, is_clock: bool) -> None:
        def field(name: str, read: Callable[[str], float] = float, empty: float = 0) -> Floats:
            if groups.type.get_field_index(name) < 0:
                return np.full(len(groups), float(empty))
            # A field has few distinct values, so each is read once.
            coded = groups.field(name).dictionary_encode()
            values = [read(text) if text else empty for text in coded.dictionary.to_pylist()]
            return np.asarray(np.take(values, coded.indices.to_numpy()), dtype=np.float64)

        year, short = field("year", empty=-1), field("year", len) == 2
        year[short] = (year[short] - _FIRST_SHORT_YEAR) % 100 + _FIRST_SHORT_YEAR
        self._year[indices], self._short_year[indices] = year, short
        self._month[indices] = field("month", _month)
        self._day[indices] = field("day")

        hour, minute, second = field("hour"), field("minute"), field("second")
        half = field("half", "ap".index, empty=-1)
        invalid = (minute > 59) | (second > 60) | (half >= 0) & (hour > 12)
        hour = np.where(half < 0, hour, hour % 12 + 12 * half)
        fraction = field("fraction", lambda digits: float(f".{digits}"))
        if (colon := field("mark", ":".__eq__) > 0).any():
            self._check_widths(field("fraction", len)[colon], indices[colon])
        seconds = hour * HOUR + minute * 60 + second + fraction + field("thousandths") / 1000
        self._refuse(indices[invalid | (seconds > DAY) & (not is_clock)], "a time of day")
        self._seconds[indices] = seconds
        self._two_part[indices] = is_clock & (half < 0) & (field("second", len) == 0)

        zone = self._request.options.zone
        offset = field("zone", lambda text: offset_of(text, zone), empty=np.nan)
        if np.isinf(offset).any():
            raise self._request.error(
                f"{self._name(indices[np.isinf(offset).argmax()])} ends in an unknown time zone. "
                f'Set {self._request.place}.zone to its full name, as in "Asia/Kolkata", '
                "or correct the cell."
            )
        self._offset[indices] = offset

    def _check_widths(self, widths: Floats, indices: Integers) -> None:
        """After a colon, 95 beside 100 may count thousandths. :095 would leave no doubt."""
        if np.ptp(widths) and widths.max() <= 3:
            raise self._request.error(
                f"in {self._name(indices[widths.argmin()])}, the digits after the last colon may "
                "be milliseconds, so that :95 is 0.095 seconds, or decimals, so that it is 0.95. "
                f'Set {self._key} to its form, ending in "%S:%L" for the first or "%S:%f" for the '
                'second, as in "%Y-%m-%d %H:%M:%S:%L".'
            )

    def _settle_years(self, dated: Mask, columns: int) -> None:
        """Where none is written, the order of the rows shows each new year."""
        place, given = self._request.place, self._request.options.year
        if not (unknown := dated & (self._year < 0)).any():
            self._request.refuse_options("times that have a year, or no date", "year")
            return
        if not np.isin(unknown.sum(), [len(dated), len(dated) // columns]) or any(dated > unknown):
            raise self._request.error(
                f"{self._name(int(unknown.argmax()))} has no year, unlike "
                f"{self._name(int(unknown.argmin()))}. Write all times one way."
            )
        months = self._month[dated].reshape(-1, len(dated) // columns)
        steps = np.diff(months, axis=0, prepend=np.append(months[0, 0], months[0, :-1])[None])
        if (far := (np.abs(steps) >= _HALF_YEAR) & (np.abs(steps) < _NEW_YEAR)).any():
            raise self._request.error(
                f"{self._name(int(far.argmax()))} has no year, and may be months before or after "
                "the time next to it. Write the years in the file."
            )
        turns = -np.sign(steps) * (np.abs(steps) >= _NEW_YEAR)
        turns[0] = turns[0].cumsum()
        years = turns.cumsum(axis=0).ravel()
        leap = years[((self._month == 2) & (self._day == 29))[dated]]
        springs = years - (months.ravel() < 3)
        if given is None and (self._request.options.zone or (np.ptp(springs) and not len(leap))):
            raise self._request.error(
                f"{self._name(0)} has no year, which decides whether February has 28 days or 29, "
                f"and when the clocks change. Set {place}.year to that of the first row."
            )
        self._year[dated] = years + (given or _LEAP_YEAR - (leap[0] if len(leap) else 2))

    def _settle_order(self, either: Mask, dated: Mask) -> None:
        """Only a number above 12 proves which of 01/02/2024 is the day."""
        if not either.any():
            return
        first, second = self._day, self._month
        day_first, month_first = either & (first > 12), either & (second > 12)
        self._refuse(np.flatnonzero(day_first & month_first), "a date")
        if day_first.any() and month_first.any():
            raise self._request.error(
                f"{self._name(int(day_first.argmax()))} has the day first, but "
                f"{self._name(int(month_first.argmax()))} the month. Write all dates one way."
            )
        # 13/02/24 may as well start with its year.
        short = (either & self._short_year).any()
        proven = month_first.any() or (day_first.any() and not short)
        # A spreadsheet converts the dates that fit its own order, and leaves the rest as text.
        if not proven or (dated & ~either).any():
            example = self._name(int(either.argmax()))
            mark, year = re.findall(r"\d([-/.] ?)\d", example)[0], "%y" if short else "%Y"
            orders = [("%d", "%m", year), ("%m", "%d", year), *[(year, "%m", "%d")] * bool(short)]
            choices = " or ".join(f'"{mark.join(order)}"' for order in orders)
            raise self._request.error(
                f"the order of day and month is not certain in {example}. "
                f"Set {self._key} = {choices}."
            )
        if month_first.any():
            first[either], second[either] = second[either], first[either]

    def _settle_two_parts(self) -> None:
        given = self._request.options.duration
        if given == "mm:ss":
            self._seconds[self._two_part] /= 60
        elif given is None and self._two_part.any():
            self._notes.append(
                f"{self._name(int(self._two_part.argmax()))} was read as hours and minutes. Set "
                f'{self._request.place}.duration = "hh:mm" to confirm that, or "mm:ss".'
            )

    def _days(self, dated: Mask) -> Integers:
        months = ((self._year - 1970) * 12 + self._month - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (self._day - 1).astype("timedelta64[D]")
        valid = (days.astype("datetime64[M]") == months) & (self._month >= 1) & (self._month <= 12)
        valid &= (self._year >= _YEARS[0]) & (self._year <= _YEARS[1])
        self._refuse(np.flatnonzero(dated & ~valid), "a date")
        return np.asarray(days, dtype=np.int64)

    def _refuse(self, indices: Integers, kind: str) -> None:
        if indices.size:
            raise self._request.error(
                f"{self._name(indices[0])} is not {kind} that exists. Correct the cell, list it "
                f"in {self._request.place}.missing, or set {self._key}."
            )


def _month(text: str) -> int:
    return int(text) if text.isdigit() else forms.MONTHS.get(text, 0)


def _iso(texts: Any) -> Floats | None:
    """pyarrow reads ISO 8601 without a zone many times faster than any pattern does."""
    try:
        # A cast that fails still visits every cell.
        texts[:1].cast(pyarrow.timestamp("us"))
        stamps = texts.cast(pyarrow.timestamp("us"))
    except pyarrow.ArrowInvalid:
        return None
    first, last = compute.min_max(compute.year(stamps)).as_py().values()
    if first < _YEARS[0] or last > _YEARS[1]:
        return None
    return np.asarray(stamps.cast(pyarrow.int64()).to_numpy() / 1e6)

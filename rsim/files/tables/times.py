"""Turns a log's time columns into times on one scale."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pyarrow
from pyarrow import compute

from rsim.arrays import Floats, Integers, Mask
from rsim.files.tables import forms, zones
from rsim.files.tables.cells import MISSING, is_number, past_a_day, tidy
from rsim.files.tables.column import Column, MarkContext
from rsim.files.tables.names import name_of
from rsim.files.tables.request import Request, quote
from rsim.files.tables.stamps import StampReader, Stamps
from rsim.files.tables.zones import DAY

_SPREADSHEET_1970 = 25_569
# Within the years that Python's dates cover.
_FARTHEST_SECONDS = 6e10
_SLICE_ROWS = 20_000
# Times such as 0755 and 7.55: what makes them whole numbers, and the parts after the hour.
_RUN_TOGETHER = {"%H%M": (1, 1), "%H.%M": (100, 1), "%H%M%S": (1, 2)}
# So many plain numbers all end below 60 once in 1,000 files, unless they are round ones.
_MANY_TIMES, _MANY_MINUTES = 14, 7


class TimeColumn:
    """Keeps a column's cells as packed text, since the cell that settles them may come last."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.typed = False
        self._chunks: list[Any] = []

    def add(self, cells: Sequence[object] | Floats, rows: Sequence[int]) -> None:
        try:
            is_plain = "".join(cast(Sequence[str], cells)).isascii()
        except TypeError:
            is_plain, self.typed = False, True
        self._chunks.append(pyarrow.array(cells if is_plain else map(_text, cells), "string"))

    def finish(self) -> Any:
        """The texts, null where missing."""
        texts = pyarrow.chunked_array(self._chunks, "string").cast("large_string").combine_chunks()
        self._chunks.clear()
        texts = compute.ascii_trim(texts, " \t\r\n\x1a")
        missing = compute.is_in(compute.ascii_lower(texts), pyarrow.array(sorted(MISSING)))
        return compute.if_else(missing, None, texts)


def _text(cell: object) -> str:
    if isinstance(span := past_a_day(cell) or cell, datetime.timedelta):
        hours, rest = divmod(span, datetime.timedelta(hours=1))
        return f"{hours}{str(rest)[1:]}"
    return name_of(cell) if isinstance(cell, float) else tidy(str(cell))


def joined(parts: Sequence[Any]) -> Any:
    """One time from its own column, or from a column of dates and one of times of day."""
    if len(parts) == 1:
        return parts[0]
    date = compute.replace_substring_regex(parts[0], r"[ T]00:00(:00(\.0+)?)?$", "")
    return compute.binary_join_element_wise(date, parts[1], pyarrow.scalar(" ", "large_string"))


@dataclass(frozen=True)
class Times:
    """One time for each row.

    Attributes:
        seconds: Since 1970 began in UTC, or on the log's clock if it has no zone. Since midnight
            if not `dated`, and in the file's own unit if `plain`.
        local: The same on the local clock.
        repeat: What to add to `seconds` if it is in the second pass of a repeated hour; else 0.
        zoned: Whether changes of the clock are known.
    """

    seconds: Floats
    local: Floats
    repeat: Floats
    dated: bool
    zoned: bool = False
    plain: bool = False


class TimeReader:
    """Reads complete columns of times together, so that each may settle the other's form."""

    def __init__(
        self,
        request: Request,
        texts: Sequence[Any],
        labels: Sequence[str],
        rows: Integers,
        warnings: list[str],
    ) -> None:
        self._request, self._labels, self._rows, self._warnings = request, labels, rows, warnings
        self._texts = pyarrow.concat_arrays(texts)
        self._parts = [slice(i * len(rows), (i + 1) * len(rows)) for i in range(len(texts))]

    def name(self, index: int) -> str:
        """A cell and its place. The second column's indices follow on from the first's."""
        column, row = divmod(int(index), len(self._rows))
        text = quote(self._texts[int(index)].as_py())
        return f"{text} in row {self._rows[row]} of {self._labels[column]}"

    def read(self, typed: bool, context: MarkContext) -> list[Times]:
        given, first = self._request.options.format, self._texts[0].as_py()
        if given in forms.NUMERIC_FORMATS or not (given or _is_written_time(first)):
            stamps, plain = self._numbers(context)
        else:
            reader = StampReader(self._request, self.name, self._warnings)
            stamps, plain = reader.read(self._texts, typed, len(self._parts)), False
        if not stamps.dated[0]:
            self._request.refuse_options("times without a date", "zone")
        if self._request.options.zone is None:
            self._refuse_mixed(~np.isnan(stamps.offset), 0, "a time zone", "zone")
        return [self._placed(stamps, part, plain) for part in self._parts]

    def _numbers(self, context: MarkContext) -> tuple[Stamps, bool]:
        column = Column(self._request, " or ".join(self._labels))
        rows = np.tile(self._rows, len(self._parts))
        for start in range(0, len(rows), _SLICE_ROWS):
            part = slice(start, start + _SLICE_ROWS)
            column.add(self._texts[part].to_pylist(), rows[part].tolist())
        values = column.finish(context)
        self._warnings += column.notes
        format = self._numeric_format(values) if column.is_plain else forms.NUMBER
        if format == forms.SPREADSHEET:
            # A spreadsheet keeps times to the millisecond.
            values = np.round((values - _SPREADSHEET_1970) * DAY, 3)
        elif format == forms.UNIX:
            values = values / zones.UNIX_TICKS[zones.unix_unit(values) or "seconds"]
        dated = format != forms.NUMBER
        if (far := ~(np.abs(values) < (_FARTHEST_SECONDS if dated else np.inf))).any():
            raise self._request.error(
                f"{self.name(int(far.argmax()))} is too large for a time. Correct the cell, or "
                f"list it in {self._request.place}.missing."
            )
        offset = np.full(len(values), 0 if format == forms.UNIX else np.nan)
        return Stamps(values, offset, np.full(len(values), dated)), column.is_plain and not dated

    def _numeric_format(self, values: Floats) -> str:
        key = f"{self._request.place}.format"
        if given := self._request.options.format:
            return given
        if zones.is_of_our_era((values - _SPREADSHEET_1970) * DAY):
            raise self._request.error(
                f"{self.name(0)} may be a spreadsheet's number for a date, which counts days. "
                f'Set {key} = "spreadsheet" if it is, or {key} = "number" if not.'
            )
        for form in (form for form in _RUN_TOGETHER if _is_clock(self._texts, values, form)):
            raise self._request.error(
                f"{self.name(0)} may be a time of day written without a colon, or a plain number. "
                f'Set {key} = "{form}" if it is a time, or {key} = "number" if not.'
            )
        unit = zones.unix_unit(values)
        if unit not in (None, "seconds"):
            self._warnings.append(
                f'{self.name(0)} was read as {unit} since 1970. Set {key} = "%s" to confirm '
                f'that, or {key} = "number" to keep the unit of the file.'
            )
        return forms.UNIX if unit else forms.NUMBER

    def _placed(self, stamps: Stamps, part: slice, plain: bool) -> Times:
        self._refuse_mixed(stamps.dated[part], part.start, "a date")
        local, offset, dated = stamps.local[part], stamps.offset[part], stamps.dated[part][0]
        zone, unplaced, repeat = self._request.options.zone, np.isnan(offset), np.zeros(len(local))
        if zone is None or not dated:
            return Times(local - np.nan_to_num(offset), local, repeat, dated, ~unplaced[0], plain)
        before, after = (zones.local_offsets(local, zone, fold) for fold in (0, 1))
        if (skipped := unplaced & (before < after)).any():
            raise self._request.error(
                f"{self.name(part.start + skipped.argmax())} never came in {zone}, whose clocks "
                f"went forward then. Correct the cell or {self._request.place}.zone."
            )
        seconds = local - np.where(unplaced, before, offset)
        local = seconds + zones.absolute_offsets(seconds, zone)
        return Times(seconds, local, np.where(unplaced, before - after, 0), dated, zoned=True)

    def _refuse_mixed(self, has: Mask, start: int, what: str, key: str = "") -> None:
        if has.any() and not has.all():
            other = f", or set {self._request.place}.{key}" if key else ""
            raise self._request.error(
                f"{self.name(start + int(has.argmax()))} has {what}, but "
                f"{self.name(start + int(has.argmin()))} has none. Write all times one way{other}."
            )


def _is_clock(texts: Any, values: Floats, form: str) -> bool:
    """Whether all would be times in this form, and a leading zero or their number suggests it."""
    scale, parts = _RUN_TOGETHER[form]
    if not 0 <= values.min() <= values.max() < 25 * 100**parts / scale:
        return False
    digits = np.unique(np.round(values * scale, 6))
    hours, pairs = digits // 100**parts, [digits // 100**place % 100 for place in range(parts)]
    if (digits % 1).any() or np.max(pairs) > 59:
        return False
    padded = compute.any(compute.match_substring_regex(texts, r"^0\d")).as_py()
    many = (hours > 0).sum() >= _MANY_TIMES and len(np.unique(pairs[-1])) >= _MANY_MINUTES
    return bool(np.ptp(hours) and (padded or many))


def _is_written_time(text: str) -> bool:
    """What is neither a time nor a number counts too, so that its error offers `format`."""
    return forms.is_stamp(text) or not is_number(text)

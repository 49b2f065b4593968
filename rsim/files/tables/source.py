"""A file's requested cells, whatever its format, less the rows that `where` and `missing` drop."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Protocol

import numpy as np

from rsim.arrays import Floats, Mask
from rsim.errors import suggest
from rsim.files.tables.cells import read_cell
from rsim.files.tables.column import MarkContext
from rsim.files.tables.names import folded, name_of
from rsim.files.tables.options import as_toml
from rsim.files.tables.request import Request, quote
from rsim.files.tables.table import Report, Rows

Cells = Sequence[object] | Floats
# The rows' numbers, and the cells of each column that `choose_columns` gave.
Batch = tuple[Sequence[int], Sequence[Cells]]

# Enough of a column's values to suggest the one that was meant.
_REMEMBERED = 1_000
_WHOLE = re.compile(r"([+-]?\d{1,99})(\.0*)?")
_PUNCTUATION = " .,;:!'\"*"


class Sink(Protocol):
    def add(self, cells: Cells, rows: Sequence[int]) -> None: ...


class _Values:
    """Values to look for. Text matches as a column's name does, and a number by its value."""

    def __init__(self, values: Sequence[object]) -> None:
        self._wanted = {_key(value): value for value in values}
        self._has_numbers = any(isinstance(key, int | float) for key in self._wanted)
        self._found: set[object] = set()
        self.seen: set[str] = set()
        self.near_miss: str | None = None

    def among(self, cells: Cells) -> Mask:
        if isinstance(cells, np.ndarray):
            cells = cells.tolist()
        distinct = set(cells)
        if len(self.seen) < _REMEMBERED:
            self.seen.update(name_of(cell)[:60] for cell in distinct)
        matching = set(filter(self._matches, distinct))
        return np.array([cell in matching for cell in cells], dtype=bool)

    def absent(self) -> list[object]:
        return [value for key, value in self._wanted.items() if key not in self._found]

    def _matches(self, cell: object) -> bool:
        text = folded(cell)
        keys: set[object] = {text}
        if whole := self._has_numbers and _WHOLE.fullmatch(text):
            keys.add(int(whole[1]))  # a float would make long identifiers equal
        elif self._has_numbers and (reading := read_cell(cell)):
            # 1,234 is a decimal only if the rest of its column says so.
            is_number = reading.form == "number" or (reading.form, reading.mark) == ("either", ".")
            keys |= {reading.value} if is_number else set()
        keys &= self._wanted.keys()
        self._found |= keys
        if not keys and text.strip(_PUNCTUATION) in self._wanted:
            self.near_miss = quote(cell)
        return bool(keys)


def _key(value: object) -> object:
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return value if is_number else folded(value)


@dataclass(frozen=True)
class Source:
    """`labels` name the columns of values or times. In a batch, the request's `others` follow.

    `durations` are the positions of columns that arrive as arrays of seconds.
    """

    labels: Sequence[str]
    batches: Iterator[Batch]
    context: MarkContext = MarkContext()  # noqa: RUF009
    durations: Sequence[int] = ()

    def fill(self, request: Request, sinks: Sequence[Sink], report: Report) -> Rows:
        """Hand each column's cells to its sink, and return the rows kept."""
        conditions = [(key, name, _Values(values)) for key, name, values in request.conditions]
        marks, flagged = _Values(request.options.missing or ()), len(request.options.censored or ())
        steps = [f"where.{name}" for _, name, _ in conditions[flagged:]]
        steps += ["missing"] * bool(request.options.missing)
        left, read = np.zeros(len(steps) + 1, dtype=np.int64), len(sinks) + bool(request.options.by)
        numbers, censored, labels = [np.empty(0, np.int64)], [np.empty(0, bool)], list[object]()
        for rows, columns in self.batches:
            left[0] += len(rows)
            pairs = zip(conditions, columns[read:], strict=True)
            tests = [values.among(cells) for (_, _, values), cells in pairs]
            cut = np.all(tests[:flagged], axis=0) if flagged else np.zeros(len(rows), dtype=bool)
            tests, columns = tests[flagged:], columns[:read]
            if request.options.missing:
                tests.append(~np.any([marks.among(cells) for cells in columns], axis=0))
            if tests:
                kept = np.logical_and.accumulate(tests)
                left[1:] += kept.sum(axis=1)
                rows, cut = list(compress(rows, kept[-1].tolist())), cut[kept[-1]]
                columns = [_kept(cells, kept[-1]) for cells in columns]
            if rows:
                numbers.append(np.array(rows, dtype=np.int64))
                censored.append(cut)
                labels += columns[-1] if request.options.by else ()
                for sink, cells in zip(sinks, columns, strict=False):
                    sink.add(cells, rows)

        report.notes.append(f"read {left[0]:,} rows of {request.path.name}")
        doubts = [
            f"no row has {request.place}.{key}.{name} = {as_toml(value)}. "
            + suggest(str(value), values.seen)
            for key, name, values in conditions
            for value in values.absent()
        ]
        for step, before, after in zip(steps, left, left[1:], strict=False):
            if before and not after:
                advice = " ".join(doubts) or "Change that key, or remove it."
                raise request.error(f"{request.place}.{step} leaves no rows: {advice}")
            report.dropped(step, int(before - after), int(before))
        report.warnings += doubts + [
            f"rows with {values.near_miss} were {'dropped' if key == 'where' else 'not marked'}, "
            f"though only punctuation tells it from a value of {request.place}.{key}.{name}. List "
            "it there too if it means the same."
            for key, name, values in conditions
            if values.near_miss
        ]
        return Rows(np.concatenate(numbers), np.concatenate(censored), labels)


def _kept(cells: Cells, mask: Mask) -> Cells:
    return cells[mask] if isinstance(cells, np.ndarray) else list(compress(cells, mask.tolist()))

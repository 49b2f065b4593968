"""The result of reading a data file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.files.tables.request import Request


@dataclass(frozen=True)
class Table:
    """Finite `values` of shape (rows, columns), and `warnings` for the caller to show."""

    values: Floats
    warnings: tuple[str, ...]


def complete_rows(
    request: Request, values: Floats, rows: Integers, labels: Sequence[str], notes: Sequence[str]
) -> Table:
    """Keep the rows that have every value. NaN marks a missing one; `rows` numbers them."""
    infinite = np.isinf(values)
    if infinite.any():
        row, column = np.argwhere(infinite)[0]
        raise request.error(
            f"row {rows[row]} of {labels[column]} is infinite ({values[row, column]}). "
            "Observations must be finite: correct the cell or empty it."
        )
    missing = np.isnan(values).any(axis=1)
    where = " or ".join(dict.fromkeys(labels))
    if missing.all():
        reason = f"every row lacks a value in {where}" if len(rows) else "it has no rows of data"
        raise request.error(f"{reason}. Name a file and a column that hold the observations.")
    if missing.any():
        skipped = (
            f"skipped {missing.sum():,} of {len(rows):,} rows with an empty or NA cell in "
            f"{where}; the first is row {rows[missing.argmax()]}."
        )
        notes = [*notes, skipped]
        values = values[~missing]
    return Table(values, tuple(request.message(note) for note in notes))

"""Parquet files."""

from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet
from pyarrow import types

from rsim.arrays import Floats
from rsim.files.tables import limits
from rsim.files.tables.column import Column, MarkContext
from rsim.files.tables.names import choose_columns, label, name_of
from rsim.files.tables.request import Request
from rsim.files.tables.table import Table, complete_rows

_BATCH_ROWS = 20_000
_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read_parquet(request: Request) -> Table:
    request.refuse_options("a Parquet file", "encoding", "delimiter", "header", "sheet")
    try:
        with request.path.open("rb") as file:
            return _read(request, file)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise request.error(
            f"it cannot be read as Parquet ({error}). Write it again, or save it as CSV."
        ) from error


def _read(request: Request, source: Any) -> Table:
    file = pyarrow.parquet.ParquetFile(source)
    fields = list(file.schema_arrow)
    names = [name_of(field.name) for field in fields]
    # pandas stores an unnamed index as a column that its users never see.
    used = [index for index, name in enumerate(names) if not name.startswith("__index_level_")]
    indices = choose_columns(request, names, used)
    stored = [fields[index].name for index in indices]
    _check_size(request, file.metadata, stored)
    for name in stored:
        if sum(field.name == name for field in fields) > 1:
            raise request.error(f"the name {name!r} is duplicated. Rename all but one.")

    # Long repeated text stays packed this way, however far it would expand.
    file = pyarrow.parquet.ParquetFile(
        source, read_dictionary=[field.name for field in fields if _is_text(field.type)]
    )
    labels = [label(names, index) for index in indices]
    values = np.empty((file.metadata.num_rows, len(indices)))
    notes: list[str] = []
    for position, index in enumerate(indices):
        values[:, position] = _read_column(request, file, fields[index], labels[position], notes)
    return complete_rows(request, values, np.arange(1, len(values) + 1), labels, notes)


def _check_size(request: Request, metadata: Any, stored: list[str]) -> None:
    request.check_rows(metadata.num_rows)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(index) for group in groups for index in range(group.num_columns))
    size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in stored)
    request.check_limit(size, limits.UNPACKED_BYTES, "bytes when unpacked")


def _read_column(request: Request, file: Any, field: Any, name: str, notes: list[str]) -> Floats:
    kind = field.type.value_type if types.is_dictionary(field.type) else field.type
    batches = file.iter_batches(_BATCH_ROWS, columns=[field.name], use_threads=False)
    arrays = (batch.column(field.name) for batch in batches)
    if _is_text(kind):
        column, start = Column(request, name), 1
        for array in arrays:
            column.add(_texts(array), range(start, start + len(array)))
            start += len(array)
        values = column.finish(MarkContext())
        notes += column.notes
        return values
    numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_null)
    if not any(test(kind) for test in (*numeric, types.is_duration, types.is_time)):
        raise request.error(
            f"{name} holds values of type {kind}. Choose a column of numbers or durations."
        )
    return np.concatenate([np.empty(0), *(_floats(array.cast(kind)) for array in arrays)])


def _is_text(kind: Any) -> bool:
    return bool(types.is_string(kind) or types.is_large_string(kind) or types.is_string_view(kind))


def _texts(array: Any) -> list[str]:
    if not types.is_dictionary(array.type):
        return [text or "" for text in array.to_pylist()]
    indices = array.indices.to_pylist()
    texts = {index: array.dictionary[index].as_py() for index in set(indices) - {None}}
    # No number is this long, and the cut keeps a batch small until the error names the cell.
    texts = {
        index: text if len(text) < 500 else text[:500] + "..." for index, text in texts.items()
    }
    return [texts.get(index, "") for index in indices]


def _floats(array: Any) -> Floats:
    scale = 1.0
    if types.is_duration(array.type) or types.is_time(array.type):
        scale = _TICKS_PER_SECOND[array.type.unit]
        array = array.cast(pyarrow.int32() if types.is_time32(array.type) else pyarrow.int64())
    elif types.is_decimal(array.type):
        # The direct cast is not correctly rounded.
        array = array.cast(pyarrow.string())
    floats = array.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.asarray(floats, dtype=np.float64) / scale

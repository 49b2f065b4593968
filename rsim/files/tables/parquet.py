"""Parquet files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyarrow
import pyarrow.parquet
from pyarrow import compute, types

from rsim.arrays import Floats
from rsim.files.tables import limits
from rsim.files.tables.names import choose_columns, label, name_of
from rsim.files.tables.request import Request
from rsim.files.tables.source import Batch, Cells, Source
from rsim.files.tables.zones import offset_of

_BATCH_ROWS = 20_000
_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


@contextmanager
def open_parquet(request: Request) -> Iterator[Source]:
    request.refuse_options("a Parquet file", "encoding", "delimiter", "header", "sheet")
    try:
        with request.path.open("rb") as file:
            yield _open(request, file)
    except (pyarrow.ArrowException, OSError, UnicodeError) as error:
        raise request.error(
            f"it cannot be read as Parquet ({error}). Write it again, or save it as CSV."
        ) from error


def _open(request: Request, source: Any) -> Source:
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
    kinds = [fields[index].type for index in indices]
    kinds = [kind.value_type if types.is_dictionary(kind) else kind for kind in kinds]
    count = len(indices) - len(request.others)
    readers = [
        _reader(request, kind, name, as_numbers=position < count and not request.is_log)
        for position, (kind, name) in enumerate(zip(kinds, labels, strict=True))
    ]

    def batches() -> Iterator[Batch]:
        start, distinct = 1, list(dict.fromkeys(stored))
        for batch in file.iter_batches(_BATCH_ROWS, columns=distinct, use_threads=False):
            cells = [read(batch.column(name)) for read, name in zip(readers, stored, strict=True)]
            yield range(start, start + len(batch)), cells
            start += len(batch)

    durations = [position for position, kind in enumerate(kinds) if _is_duration(kind)]
    return Source(labels[:count], batches(), durations=durations)


def _check_size(request: Request, metadata: Any, stored: list[str]) -> None:
    request.check_rows(metadata.num_rows)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    chunks = (group.column(index) for group in groups for index in range(group.num_columns))
    size = sum(chunk.total_uncompressed_size for chunk in chunks if chunk.path_in_schema in stored)
    request.check_limit(size, limits.UNPACKED_BYTES, "bytes when unpacked")


def _reader(request: Request, kind: Any, name: str, as_numbers: bool) -> Callable[[Any], Cells]:
    if _is_text(kind):
        return _texts
    numeric = (types.is_integer, types.is_floating, types.is_decimal, types.is_null, _is_duration)
    is_numeric = any(test(kind) for test in numeric)
    if as_numbers and is_numeric:
        return lambda array: _floats(array.cast(kind))
    if types.is_duration(kind):
        microseconds = pyarrow.duration("us")
        return lambda array: array.cast(microseconds, safe=False).to_pylist()
    if not as_numbers and types.is_timestamp(kind) and (kind.tz or "").startswith(("+", "-")):
        # pyarrow 17 takes an offset for the name of a zone.
        ticks = int(offset_of(kind.tz, None) * _TICKS_PER_SECOND[kind.unit])
        shift, local = (
            pyarrow.scalar(ticks, pyarrow.duration(kind.unit)),
            pyarrow.timestamp(kind.unit),
        )
        return lambda array: [
            text and text + kind.tz
            for text in _texts(compute.add(array.cast(local), shift).cast(pyarrow.string()))
        ]
    if not as_numbers and (is_numeric or types.is_temporal(kind) or types.is_boolean(kind)):
        return lambda array: _texts(array.cast(pyarrow.string()))
    advice = "Choose a column of numbers or durations."
    if types.is_temporal(kind):
        advice = f"They are times of events: set {request.place}.gaps or {request.place}.until."
    raise request.error(f"{name} holds values of type {kind}. {advice}")


def _is_duration(kind: Any) -> bool:
    return bool(types.is_duration(kind) or types.is_time(kind))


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
    if _is_duration(array.type):
        scale = _TICKS_PER_SECOND[array.type.unit]
        array = array.cast(pyarrow.int32() if types.is_time32(array.type) else pyarrow.int64())
    elif types.is_decimal(array.type):
        # The direct cast is not correctly rounded.
        array = array.cast(pyarrow.string())
    floats = array.cast(pyarrow.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.asarray(floats, dtype=np.float64) / scale

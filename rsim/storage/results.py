"""Results as JSON, Parquet and CSV."""

import csv
import dataclasses
import io
from typing import Any

import numpy as np

from rsim.results.result import Result
from rsim.results.sweep import Sweep, column, label
from rsim.storage import codec
from rsim.storage.checkpoint import read_checkpoint
from rsim.storage.folders import Folder

RESULT, TRACE = "result.json", "trace.parquet"


def result_json(result: Result) -> str:
    return codec.to_json({key: value for key, value in vars(result).items() if key != "trace"})


def sweep_json(sweep: Sweep) -> str:
    columns = sweep.table
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return codec.to_json({"rows": rows})


def _parquet(columns: dict[str, Any]) -> bytes:
    import pyarrow
    from pyarrow import parquet

    buffer = io.BytesIO()
    parquet.write_table(pyarrow.table(columns, metadata={"format": str(codec.FORMAT)}), buffer)
    return buffer.getvalue()


def _distributions(result: Result) -> dict[str, list[Any]]:
    names = ("side", "input", "point", "x", "coordinates", "probability", "baseline", "influence")
    columns: dict[str, list[Any]] = {name: [] for name in names}
    for side, bound in result._bounds().items():
        for name, case in bound.inputs.items():
            count, baseline = len(case.support), result.inputs[name].baseline
            columns["side"] += [side] * count
            columns["input"] += [name] * count
            columns["point"] += range(count)
            columns["x"] += [np.nan] * count if case.shape else case.support.tolist()
            columns["coordinates"] += case.support.reshape(count, -1).tolist()
            columns["probability"] += case.probabilities.tolist()
            columns["baseline"] += [np.nan] * count if baseline is None else baseline.tolist()
            columns["influence"] += case.influence.tolist()
    return columns


def write_result(folder: Folder, result: Result) -> None:
    folder.write(TRACE, _parquet(result.trace))
    folder.write("distributions.parquet", _parquet(_distributions(result)))
    folder.write(RESULT, result_json(result))  # last, so that it vouches for the others


def read_result(folder: Folder) -> Result | None:
    """The result, or the best so far of an unfinished run, or None before its first checkpoint."""
    raw = folder.read(RESULT)
    if raw is None:
        checkpoint = read_checkpoint(folder)
        return checkpoint.so_far if checkpoint else None
    result = codec.restored(Result, codec.from_json(raw, f"{folder.shown}/{RESULT}"))
    if (stored := folder.read(TRACE)) is None:
        return result
    import pyarrow
    from pyarrow import parquet

    table = parquet.ParquetFile(pyarrow.BufferReader(stored)).read(use_threads=False)
    codec.check_format(int(table.schema.metadata[b"format"]), f"{folder.shown}/{TRACE}")
    return dataclasses.replace(result, trace=table.to_pydict())


def write_sweep_table(folder: Folder, sweep: Sweep) -> None:
    columns = sweep.table
    for key in map(column, sweep.cells[0].values):
        kinds = {type(value) for value in columns[key]}
        if not (kinds <= {int, float} or kinds in ({bool}, {str})):
            columns[key] = list(map(label, columns[key]))
    folder.write("sweep.parquet", _parquet(columns))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, [*columns, "format"]))
    for row in zip(*columns.values(), strict=True):
        writer.writerow(map(_inert, [*row, codec.FORMAT]))
    folder.write("sweep.csv", text.getvalue())


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value

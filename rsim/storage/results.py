"""Results as JSON, Parquet and CSV."""

import csv
import dataclasses
import io
import json
from typing import Any

import numpy as np

from rsim.errors import ProblemError
from rsim.results.comparison import Comparison
from rsim.results.outcomes import Outcome
from rsim.results.result import Result
from rsim.results.sweep import Sweep, column, label
from rsim.results.tipping import TippingPoint
from rsim.storage import codec
from rsim.storage.checkpoint import read_checkpoint
from rsim.storage.folders import Folder
from rsim.storage.older.results import upgraded

RESULT, TRACE = "result.json", "trace.parquet"


def _result_fields(result: Result) -> dict[str, Any]:
    def fields(output: Result) -> dict[str, Any]:
        stored = {
            key: item for key, item in vars(output).items() if key not in ("trace", "_others")
        }
        return stored | {"limits": output.limits}

    outputs = {name: fields(output) for name, output in result.outputs.items()}
    return {**fields(result), "outputs": outputs}


def result_json(result: Result) -> str:
    return codec.to_strict_json(_result_fields(result))


def comparison_json(comparison: Comparison) -> str:
    """Each pair comes once, since b − a is a − b with its sign changed."""
    names = ("may_be_lowest", "may_be_highest", "dropped", "level", "converged", "calls", "seed")
    differences = [
        {"a": pair[0], "b": pair[1]}
        | _result_fields(comparison.differences[pair])
        | {"limits": comparison.limits[pair]}
        for pair in comparison._pairs
    ]
    designs = [{"name": name, "params": params} for name, params in comparison.designs.items()]
    fields = {name: getattr(comparison, name) for name in names}
    return codec.to_strict_json({**fields, "designs": designs, "differences": differences})


def tipping_json(found: TippingPoint) -> str:
    fields = {key: value for key, value in vars(found).items() if key != "result" and key[0] != "_"}
    fields |= {"reached": found.factor < np.inf, "curve": found.curve}
    return codec.to_strict_json({**fields, "result": _result_fields(found.result)})


def outcome_json(outcome: Outcome) -> str:
    if isinstance(outcome, Comparison):
        return comparison_json(outcome)
    if isinstance(outcome, TippingPoint):
        return tipping_json(outcome)
    return sweep_json(outcome) if isinstance(outcome, Sweep) else result_json(outcome)


def sweep_json(sweep: Sweep) -> str:
    columns = sweep.table
    for key in map(column, sweep.cells[0].values):
        columns[key] = list(map(_spelled, columns[key]))
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    return codec.to_strict_json({"rows": rows})


def _spelled(value: Any) -> Any:
    """A varied value, as text if strict JSON would turn any of it to null."""
    try:
        json.dumps(value, allow_nan=False, default=str)
    except ValueError:
        return label(value)
    return value


def _parquet(columns: dict[str, Any]) -> bytes:
    import pyarrow
    from pyarrow import parquet

    buffer = io.BytesIO()
    parquet.write_table(pyarrow.table(columns, metadata={"format": str(codec.FORMAT)}), buffer)
    return buffer.getvalue()


def _distributions(result: Result) -> dict[str, list[Any]]:
    names = ("side", "input", "point", "x", "coordinates", "probability", "baseline", "influence")
    columns: dict[str, list[Any]] = {name: [] for name in (*names, "objective")}
    for objective, output in result.outputs.items():
        cases = [
            (side, *pair) for side, end in output._bounds().items() for pair in end.inputs.items()
        ]
        for side, name, case in cases:
            count, baseline = len(case.support), output.inputs[name].baseline
            columns["side"] += [side] * count
            columns["input"] += [name] * count
            columns["point"] += range(count)
            columns["x"] += [np.nan] * count if case.shape else case.support.tolist()
            columns["coordinates"] += case.support.reshape(count, -1).tolist()
            columns["probability"] += case.probabilities.tolist()
            columns["baseline"] += [np.nan] * count if baseline is None else baseline.tolist()
            columns["influence"] += case.influence.tolist()
            columns["objective"] += [objective] * count
    return columns


def _traces(result: Result) -> dict[str, list[Any]]:
    """All the objectives' traces, one after another."""
    each = result.outputs
    columns = {
        key: [cell for output in each.values() for cell in output.trace[key]]
        for key in result.trace
    }
    names = [name for name, output in each.items() for _ in output.trace.get("side", ())]
    return {**columns, "objective": names}


def _with_trace(result: Result, traces: dict[str, list[Any]]) -> Result:
    names = traces.get("objective") or [result.objective] * len(traces.get("side", ()))
    trace = {
        key: [cell for cell, name in zip(column, names, strict=True) if name == result.objective]
        for key, column in traces.items()
        if key != "objective"
    }
    others = {name: _with_trace(output, traces) for name, output in result._others.items()}
    return dataclasses.replace(result, trace=trace, _others=others)


def write_result(folder: Folder, result: Result) -> None:
    text = result_json(result)
    if _holds(folder, text):
        return
    folder.write(TRACE, _parquet(_traces(result)))
    folder.write("distributions.parquet", _parquet(_distributions(result)))
    folder.write(RESULT, text)  # last, so that it vouches for the others


def _holds(folder: Folder, text: str) -> bool:
    """Whether this result is there already, in any format, so that no byte need change."""
    try:
        stored = codec.from_json(folder.read(RESULT) or b"", RESULT)
    except ProblemError:
        return False
    return stored == codec.from_json(text.encode(), RESULT) and folder.read(TRACE) is not None


def read_result(folder: Folder) -> Result | None:
    """The result, or the best so far of an unfinished run, or None before its first checkpoint."""
    raw = folder.read(RESULT)
    if raw is None:
        checkpoint = read_checkpoint(folder)
        return checkpoint.so_far if checkpoint else None
    plain = codec.from_json(raw, f"{folder.shown}/{RESULT}")
    _, *others = plain.get("outputs", {"y": None}).items()
    result = codec.restored(Result, upgraded({**plain, "_others": dict(others)}))
    if (stored := folder.read(TRACE)) is None:
        return result
    import pyarrow
    from pyarrow import parquet

    table = parquet.ParquetFile(pyarrow.BufferReader(stored)).read(use_threads=False)
    codec.check_format(int(table.schema.metadata[b"format"]), f"{folder.shown}/{TRACE}")
    return _with_trace(result, table.to_pydict())


def required_result(folder: Folder) -> Result:
    if (result := read_result(folder)) is None:
        raise ProblemError(f"{folder.shown} has no checkpoint yet. Resume it, or wait for its run.")
    return result


def write_sweep_table(folder: Folder, sweep: Sweep) -> None:
    columns = sweep.table
    for key in map(column, sweep.cells[0].values):
        kinds = {type(value) for value in columns[key]}
        # A column of numbers would round a larger whole one, or fail on it.
        huge = any(isinstance(value, int) and abs(value) > 2**53 for value in columns[key])
        if huge or not (kinds <= {int, float} or kinds in ({bool}, {str})):
            columns[key] = list(map(label, columns[key]))
    folder.write("sweep.parquet", _parquet(columns))
    folder.write("sweep.csv", as_csv(columns))


def as_csv(columns: dict[str, list[Any]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, [*columns, "format"]))
    for row in zip(*columns.values(), strict=True):
        writer.writerow(map(_inert, [*row, codec.FORMAT]))
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    risky = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{value}" if risky else value

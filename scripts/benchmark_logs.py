"""The time and memory that reading a synthetic log takes, at one size and at ten times that.

python -m scripts.benchmark_logs [ROWS]
"""

import datetime
import io
import multiprocessing
import re
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

import numpy as np
import openpyxl
import pyarrow
import pyarrow.csv
import pyarrow.parquet
from pyarrow import compute

from rsim.arrays import Integers
from rsim.files.tables import TableOptions, read_table

SERVED = {"outcome": "served"}
CASES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "CSV, a column of numbers": ("log.csv", "seconds", {}),
    "CSV, `gaps`": ("log.csv", "arrived", {"gaps": True}),
    "CSV, `until` and `where`": ("log.csv", "arrived", {"until": "ended", "where": SERVED}),
    "CSV, `gaps` with `format` and `zone`": (
        "log.csv",
        "written",
        {"gaps": True, "format": "%d/%m/%Y %H:%M:%S", "zone": "Europe/Berlin"},
    ),
    "CSV, amounts with a currency sign": ("log.csv", "cost", {}),
    "Parquet, `until` and `where`": ("log.parquet", "arrived", {"until": "ended", "where": SERVED}),
    "xlsx, `until` and `where`": ("log.xlsx", "arrived", {"until": "ended", "where": SERVED}),
}


def write_logs(folder: Path, rows: int) -> None:
    rng = np.random.default_rng(0)
    arrived = 1_700_000_000 + np.cumsum(rng.exponential(30, rows)).astype(np.int64)
    seconds = rng.exponential(180, rows).astype(np.int64)
    local = pyarrow.array(arrived, pyarrow.timestamp("s", "Europe/Berlin"))
    log = pyarrow.table(
        {
            "arrived": arrived.astype("datetime64[s]"),
            "ended": (arrived + seconds).astype("datetime64[s]"),
            "written": compute.strftime(local, "%d/%m/%Y %H:%M:%S"),
            "outcome": rng.choice(["served", "left"], rows, p=[0.9, 0.1]),
            "seconds": seconds,
            "cost": [f"${cost:.2f}" for cost in rng.lognormal(3, 1, rows)],
        }
    )
    pyarrow.csv.write_csv(log, folder / "log.csv")
    pyarrow.parquet.write_table(log, folder / "log.parquet")
    write_workbook(folder / "log.xlsx", arrived, arrived + seconds, log["outcome"].to_pylist())


def write_workbook(path: Path, arrived: Integers, ended: Integers, outcomes: list[str]) -> None:
    """openpyxl would take minutes, so it writes only the header and a row that sets the styles."""
    book, small = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["arrived", "ended", "outcome"])
    book.active.append([datetime.datetime(2024, 1, 1)])
    book.save(small)
    starts, ends = ((times / 86_400 + 25_569).tolist() for times in (arrived, ended))
    rows = "".join(
        f'<row r="{row}"><c r="A{row}" s="1"><v>{start}</v></c><c r="B{row}" s="1"><v>{end}</v></c>'
        f'<c r="C{row}" t="inlineStr"><is><t>{outcome}</t></is></c></row>'
        for row, (start, end, outcome) in enumerate(zip(starts, ends, outcomes, strict=True), 2)
    )
    with ZipFile(small) as source, ZipFile(path, "w", ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            target.writestr(name, re.sub('<row r="2".*</row>', rows, source.read(name).decode()))


def measure(folder: Path, case: str) -> tuple[float, float]:
    """Processor seconds, and the whole process's peak memory in MB, as Linux counts it."""
    file, column, options = CASES[case]
    # pyarrow imports more on first use, which is no cost of the rows.
    pyarrow.array(["warm"])
    started = time.process_time()
    read_table(folder / file, [column], TableOptions(**options), "data")
    seconds = time.process_time() - started
    peak = Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]
    return seconds, int(peak) * 1024 / 1e6


def main(rows: int = 1_000_000) -> None:
    # Imported here to keep the rest of rsim out of the processes that are measured.
    from scripts.common import hardware, table

    figures: dict[str, list[tuple[float, float]]] = {case: [] for case in CASES}
    fresh = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, fresh, max_tasks_per_child=1) as pool:
        for size in (rows // 10, rows):
            with tempfile.TemporaryDirectory() as folder:
                write_logs(Path(folder), size)
                for case in CASES:
                    figures[case].append(pool.submit(measure, Path(folder), case).result())
    print(hardware(), end="\n\n")
    table(
        ["read", f"{rows // 10:,} rows", f"{rows:,} rows", "ratio", "peak memory"],
        [
            [case, f"{few:.2f} s", f"{many:.1f} s", f"{many / few:.1f}", f"{peak:.0f} MB"]
            for case, ((few, _), (many, peak)) in figures.items()
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

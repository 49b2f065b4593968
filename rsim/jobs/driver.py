"""What a job does on the cluster."""

import os
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from pathlib import Path
from typing import Any

from rsim.errors import ProblemError, RsimError
from rsim.executors.shipping import unpacked
from rsim.files.bundle import Bundle
from rsim.jobs import parcel
from rsim.runs.bounds import bounds
from rsim.runs.stored import resume
from rsim.runs.sweeps import sweep
from rsim.storage.folders import open_folder


def carry_out(order: dict[str, Any], here: Path) -> int:
    scratch = tempfile.mkdtemp(prefix="rsim-job-")
    out = order["out"] or os.path.join(scratch, "run")

    def hand_over() -> None:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        for line in parcel.as_lines(open_folder(out)):
            os.write(1, f"{line}\n".encode())
        shutil.rmtree(scratch, ignore_errors=True)

    def stop(*_: object) -> None:
        """There are three seconds, so send the last checkpoint as it is."""
        hand_over()
        os._exit(130)

    signal.signal(signal.SIGTERM, stop)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        print(_run(order, here, out), flush=True)
    except Exception as error:
        if not isinstance(error, RsimError):
            traceback.print_exc()
        print(f"{order['failure']}{error}", file=sys.stderr, flush=True)
        return 2 if isinstance(error, ProblemError) else 1
    finally:
        hand_over()
    return 0


def _run(order: dict[str, Any], here: Path, out: str) -> object:
    options = order["options"] | {"ray": "auto", "progress": True}
    if order.get("resume"):
        if (here / "run").exists():
            target = open_folder(out)
            target.refuse_if_used()
            for name, content in parcel.stored_files(open_folder(here / "run")).items():
                target.write(name, content)
        return resume(out, **options)
    if "bundle" in order:
        file = Bundle(**order["bundle"]).opened_in(here / "files")
        file.shown = file.path.name
        os.chdir(file.path.parent)
        problem = file.problem()
    else:
        problem = unpacked((here / "problem.pickle").read_bytes())
    if "vary" in order:
        return sweep(problem, order["vary"], out=out, **options)
    return bounds(problem, out=out, **options)

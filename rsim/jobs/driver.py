"""What a job does on the cluster."""

import contextlib
import os
import shutil
import signal
import sys
import tempfile
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsim.errors import ModelError, ProblemError, RsimError
from rsim.executors.ray_connection import connected, log_folder
from rsim.executors.shipping import unpacked
from rsim.executors.workspace import View, mirrored
from rsim.files.bundle import Bundle
from rsim.jobs import kept, log
from rsim.problem.problem import Problem
from rsim.runs import manifest
from rsim.runs.bounds import bounds
from rsim.runs.stored import STUDIES, resume
from rsim.runs.sweeps import sweep
from rsim.storage import codec
from rsim.storage.folders import DiskFolder, Folder, open_folder


def carry_out(upload: Path) -> int:
    """`upload` is the folder where Ray unpacked the job. Returns the exit status."""
    order = codec.from_json((upload / "order.json").read_bytes(), "order.json")
    # Ray stops a job with SIGTERM, and kills it 3 s later. What is stored is whole at any moment.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    with _moved_out(upload) as here, contextlib.ExitStack() as stack:
        try:
            with connected("auto", None):
                stack.enter_context(log.copied_in_pieces(log_folder(), order["id"]))
                outcome = _keep(order, here, DiskFolder(log_folder() / kept.place(order["id"])))
        except KeyboardInterrupt:
            return 130
        except Exception as error:
            if not isinstance(error, RsimError):
                traceback.print_exc()
            cause = str(error).replace(str(here / "files"), "")  # so it names the user's own files
            print(f"\n{log.FAILURE}{cause}", file=sys.stderr, flush=True)
            return 2 if isinstance(error, ProblemError) else 1
        print(f"\n{log.RESULT}\n{outcome}", flush=True)
    return 0


@contextlib.contextmanager
def _moved_out(upload: Path) -> Iterator[Path]:
    """Once the driver connects, a node that shares its disk may empty and refill the upload."""
    with tempfile.TemporaryDirectory(prefix="rsim-job-", ignore_cleanup_errors=True) as scratch:
        for name in ("files", "run", "problem.pickle"):
            if (upload / name).exists():
                shutil.move(upload / name, scratch)
        os.chdir(scratch)
        yield Path.cwd()


def _keep(order: dict[str, Any], here: Path, store: Folder) -> object:
    out = kept.KeptFolder(open_folder(order["out"] or here / "run"), store.child(kept.RUN))
    try:
        return _run(order, here, out)
    except ModelError as error:
        if error._replication is not None:
            store.write(kept.REPLICATION, kept.sealed(codec.to_archive(error._replication.plain())))
        raise


def _run(order: dict[str, Any], here: Path, out: Any) -> object:
    options, files = order["options"] | {"ray": "auto", "progress": True}, here / "files"
    mirrored(files, order["folder"]).mkdir(parents=True, exist_ok=True)
    os.chdir(mirrored(files, order["folder"]))
    if order.get("resume"):
        if order["out"] and (here / "run").exists():
            out.refuse_if_used()
            for name, content in kept.stored_files(DiskFolder(here / "run")).items():
                out.write(name, content)
        else:
            out.catch_up()
        return resume(out, _stored_problem(out, files), **options)
    if "bundle" in order:
        problem = _problem(Bundle(**order["bundle"]), files, order["named"])
    else:
        view = View.of(files, order["named"])
        problem = unpacked((here / "problem.pickle").read_bytes(), view.moved)
    if asked := order.get("question"):
        return STUDIES[asked["kind"]].start(problem, asked, out, options)
    if "vary" in order:
        return sweep(problem, order["vary"], out=out, **options)
    return bounds(problem, out=out, **options)


def _problem(bundle: Bundle, files: Path, named: list[str]) -> Problem:
    file = bundle.opened_in(mirrored(files, bundle.root))
    file.shown = file.path.name
    file.files |= {mirrored(files, path) for path in named}  # a resumed job will need them too
    return file.problem()


def _stored_problem(run: Folder, files: Path) -> Problem:
    bundle = manifest.read(run).bundle
    assert bundle is not None
    home = DiskFolder(mirrored(files, bundle.root))
    for name in bundle.digests:
        inside = (home.path / name).resolve().is_relative_to(files.resolve())
        if inside and (content := run.read(f"{manifest.COPY}/{name}")) is not None:
            home.write(name, content)
    return _problem(bundle, files, [os.path.join(bundle.root, name) for name in bundle.digests])

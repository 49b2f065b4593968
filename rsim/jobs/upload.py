"""What a job takes to the cluster. Users' text travels in order.json, never in a command."""

import dataclasses
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from rsim.errors import ProblemError
from rsim.executors.shipping import packed
from rsim.files.bundle import bundled
from rsim.files.problem_file import file_of
from rsim.jobs import parcel
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.runs import manifest, sweeps
from rsim.runs.bounds import as_problem, seeded
from rsim.runs.run import prepared, warn
from rsim.runs.session import split_options
from rsim.runs.vary import listed_values
from rsim.storage import codec
from rsim.storage.folders import Location, is_uri, open_folder
from rsim.version import __version__

MAX_BYTES = 100 * 2**20
_PACKAGE = Path(__file__).parents[1]


def _too_large(size: int, largest: object) -> ProblemError:
    return ProblemError(
        f"The job would upload {size / 2**20:,.0f} MiB, and Ray takes at most {MAX_BYTES >> 20}. "
        f"Shrink the largest file, {largest}, or put it on the cluster and run there."
    )


def upload(
    problem: Problem | Location,
    vary: Mapping[str, Iterable[Any]] | None,
    out: str | None,
    options: dict[str, Any],
) -> bytes:
    """The job as a zip file, once it has passed every check that can be made here."""
    execution, changes = split_options(options)
    Settings().updated(changes)
    if execution.ray is not None:
        raise ProblemError(
            f"ray = {execution.ray!r} has no place in a job, which uses its cluster."
        )
    if out is not None and not is_uri(out):
        raise ProblemError(
            f"out = {out!r} must be a URI that the cluster can reach. Or fetch the job."
        )
    order: dict[str, Any] = {"version": __version__, "python": None, "out": out, "options": options}
    order["failure"] = parcel.FAILURE
    files: dict[str, bytes] = {}
    if not isinstance(problem, Problem) and (is_uri(problem) or Path(problem).is_dir()):
        _add_run(problem, order, files)
    else:
        if out is not None:
            open_folder(out).refuse_if_used()
        _add_problem(as_problem(problem), vary, changes, order, files)
    files["order.json"] = codec.to_json(order).encode()
    files["launch.py"] = (_PACKAGE / "jobs" / "launch.py").read_bytes()
    for path in _PACKAGE.rglob("*"):
        if path.is_file() and "__pycache__" not in path.parts:
            files[f"library/rsim/{path.relative_to(_PACKAGE).as_posix()}"] = path.read_bytes()
    raw = parcel.zipped(files)
    if len(raw) > MAX_BYTES:
        raise _too_large(len(raw), max(files, key=lambda name: len(files[name])).partition("/")[2])
    return raw


def _add_run(location: Location, order: dict[str, Any], files: dict[str, bytes]) -> None:
    folder = open_folder(location)
    if manifest.read(folder).bundle is None:
        raise ProblemError(f"{folder.shown} was started from Python. Continue it with rsim.resume.")
    order["resume"] = True
    if is_uri(location):
        order["out"] = location
    else:
        files |= {f"run/{name}": content for name, content in parcel.stored_files(folder).items()}


def _add_problem(
    problem: Problem,
    vary: Mapping[str, Iterable[Any]] | None,
    changes: dict[str, Any],
    order: dict[str, Any],
    files: dict[str, bytes],
) -> None:
    changes = seeded(problem, changes)
    order["options"] |= changes
    if vary is None:
        warn(prepared(problem, Settings().updated(problem.solver).updated(changes))[1])
    else:
        order["vary"] = listed_values(vary)
        sweeps.entries(problem, order["vary"], changes, {})
    file = file_of(problem)
    if file is None:
        order["python"] = "{}.{}".format(*sys.version_info)
        files["problem.pickle"] = packed([problem])[0]
        return
    # Every module beside the model too, in case it imports one by a computed name.
    folders = {path.parent for path in file.files if path.suffix == ".py"}
    paths = file.files | {
        path for folder in folders for path in folder.glob("*.py") if path.is_file()
    }
    sizes = {path: path.stat().st_size for path in paths}
    if sum(sizes.values()) > 4 * MAX_BYTES:  # no use in compressing it
        raise _too_large(sum(sizes.values()), max(sizes, key=sizes.__getitem__))
    bundle = bundled(paths, file.path)
    order["bundle"] = dataclasses.asdict(bundle)
    files |= {f"files/{name}": (Path(bundle.root) / name).read_bytes() for name in bundle.digests}

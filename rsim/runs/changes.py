"""The problem that a stored run goes on with, and what has changed in it since the run began."""

import tempfile
import warnings
from pathlib import Path
from typing import Any

from rsim.errors import ProblemError, RsimWarning
from rsim.files.bundle import Bundle, changed_keys, digest
from rsim.files.problem_file import ProblemFile, file_of, read_toml
from rsim.problem.problem import Problem
from rsim.runs import parts
from rsim.runs.manifest import COPY, MANIFEST, Manifest, altered_values, unstored
from rsim.storage.folders import DiskFolder, Folder

# A search's state is on the inputs' points and about the objectives, so it cannot outlive these.
_FIXED = ("inputs", "the order of inputs", "objective", "given", "confidence")


def stored_problem(
    folder: Folder,
    manifest: Manifest,
    given: Any,
    scratch: tempfile.TemporaryDirectory[str],
    force: bool,
) -> Any:
    """Refuses one that is not what the run began with. With `force`, its model may differ."""
    # No varied value is None, but release 0.1.0 stored an infinity as that.
    lost = [key for key, values in (manifest.vary or {}).items() if None in values]
    if keys := manifest.altered + lost:
        cause = altered_values(keys)
        raise ProblemError(f"{folder.shown} cannot be resumed: {cause} Start a new sweep.")
    if keys := (manifest.question or {}).get("altered", []):
        raise ProblemError(f"{folder.shown} cannot be resumed: {unstored(keys)} Compare anew.")
    if manifest.bundle is None:
        return _from_python(folder, manifest, given, force)
    copy = DiskFolder(Path(scratch.name))
    _fetch(folder, manifest.bundle, copy)
    return _from_file(folder, manifest.bundle, copy.path, given, force)


def _from_python(folder: Folder, manifest: Manifest, given: Any, force: bool) -> Any:
    if given is None:
        raise ProblemError(
            f"{folder.shown} was started from Python, so it holds no model. "
            "Continue it there: rsim.resume(folder, problem)."
        )
    changes, unread = parts.compared(manifest.parts, manifest.digest_version, given)
    now = parts.values(given) if changes else {}
    _judge(folder, [parts.described(key, manifest.values, now) for key in changes], force)
    if unread:
        warnings.warn(
            f"Part of the problem cannot be compared with what {folder.shown} began with: "
            f"{'; '.join(unread)}. If it has changed, the result mixes two problems: start a "
            "new run.",
            RsimWarning,
            stacklevel=4,
        )
    return given


def _fetch(folder: Folder, bundle: Bundle, copy: DiskFolder) -> None:
    """The folder's own copy of the problem. What it lacks is made good from the original."""
    for name, expected in bundle.digests.items():
        content, source = folder.read(f"{COPY}/{name}"), Path(bundle.root) / name
        if not (copy.path / name).resolve().is_relative_to(copy.path.resolve()):
            raise ProblemError(
                f"{folder.shown}/{MANIFEST} is damaged: it names {name!r}. Run again."
            )
        if content is None and source.is_file() and digest(source) == expected:
            folder.write(f"{COPY}/{name}", content := source.read_bytes())
        if content is not None:
            copy.write(name, content)
        if content is None or digest(copy.path / name) != expected:
            raise _refusal(folder, [f"its own copy, {COPY}/{name}"], "")


def _from_file(folder: Folder, bundle: Bundle, copy: Path, given: Any, force: bool) -> Problem:
    file = file_of(given) if isinstance(given, Problem) else None
    if given is not None and file is None:
        raise ProblemError(
            f"{folder.shown} was started from a problem file. Give that, or nothing."
        )
    original = file.path if file else Path(bundle.root) / bundle.problem
    if not original.exists():
        return bundle.opened_in(copy).problem()
    root = original.parents[len(Path(bundle.problem).parts) - 1]
    began, now_reads = read_toml(copy / bundle.problem), read_toml(original)
    if isinstance(model := now_reads.get("model"), dict):  # a timeout is the file's as it is now
        began["model"].pop("timeout", None)
        began["model"] |= {key: setting for key, setting in model.items() if key == "timeout"}
    changes = list(changed_keys(began, now_reads | {"solver": began.get("solver")}))
    if not changes and list(began["inputs"]) != list(now_reads["inputs"]):
        changes.append("the order of inputs")
    files = {root / name: was for name, was in bundle.digests.items() if name != bundle.problem}
    edited = [path for path, was in files.items() if not (path.is_file() and digest(path) == was)]
    copied = f"{folder.shown}/{COPY}/{bundle.problem}"
    advice = f" To go on with the problem as it was, resume with the problem {copied}."
    if not force:  # before any of the user's code is run
        _judge(folder, [*changes, *map(str, edited)], force, advice)
    # The copy's [solver], like the rest of it, is what the run began with.
    file = file or ProblemFile(original)
    file.table = began | {"model": model}
    problem = file.problem()
    added = (path for path in sorted(file.listed - files.keys() - {original}))
    changes += [f"{'inputs read from ' * (path in file.data_files)}{path}" for path in edited]
    changes += [f"{path} (new)" for path in added if _is_data(path, folder)]
    _judge(folder, changes, force, advice)
    return problem


def _is_data(path: Path, folder: Folder) -> bool:
    """A folder under `files` may also hold the run itself, and Python's caches."""
    inside = isinstance(folder, DiskFolder) and path.resolve().is_relative_to(folder.path.resolve())
    return not inside and "__pycache__" not in path.parts


def _judge(folder: Folder, changes: list[str], force: bool, advice: str = "") -> None:
    if any(change.startswith(_FIXED) for change in changes):
        raise _refusal(folder, changes, advice)
    if changes and not force:
        way = " If only the model has changed, and not its results, give --force or force=True."
        raise _refusal(folder, changes, advice + way)
    if changes:
        warnings.warn(
            f"{folder.shown} goes on although this changed since it began: {'; '.join(changes)}. "
            "If that alters the model's results, the answer mixes two models: start a new run.",
            RsimWarning,
            stacklevel=5,
        )


def _refusal(folder: Folder, changes: list[str], advice: str) -> ProblemError:
    return ProblemError(
        f"{folder.shown} cannot be resumed, because this changed since it began: "
        f"{'; '.join(changes)}. Undo the change, or start a new run.{advice}"
    )

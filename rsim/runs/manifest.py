"""run.json: what a folder is a run of, so that it is only ever resumed as the same thing."""

import contextlib
import dataclasses
import numbers
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsim.errors import ProblemError, RsimWarning
from rsim.files.bundle import Bundle, bundled, changed_keys, digest
from rsim.files.problem_file import ProblemFile, file_of, read_toml
from rsim.problem.problem import Problem
from rsim.runs import parts
from rsim.storage import codec
from rsim.storage.folders import DiskFolder, Folder

MANIFEST, COPY = "run.json", "problem"


@dataclasses.dataclass(frozen=True)
class Manifest:
    """`options` are the settings given beyond the problem's own, with the seed."""

    options: dict[str, Any]
    vary: dict[str, list[Any]] | None  # for a sweep
    bundle: Bundle | None  # for a problem file
    parts: dict[str, str]  # for a problem made in Python: a digest of each part
    changes: dict[str, Any] = dataclasses.field(default_factory=dict)  # made on resuming
    digest_version: int = 1  # that of `parts`; a folder that does not say is of release 0.1.0
    altered: list[str] = dataclasses.field(default_factory=list)  # keys that `vary` holds wrongly
    question: dict[str, Any] | None = None  # of a comparison or a tipping point, with its `kind`


def survives(value: Any) -> bool:
    """Whether JSON gives a varied value back, if with lists for tuples."""
    if isinstance(value, dict):
        return all(isinstance(key, str) and survives(entry) for key, entry in value.items())
    if isinstance(value, list | tuple):
        return all(map(survives, value))
    return value is None or isinstance(value, numbers.Integral | float | str)


def describe(problem: Any, options: dict[str, Any], vary: dict[str, list[Any]] | None) -> Manifest:
    """Call this before the model is: a model may change its own state as it runs."""
    file = file_of(problem) if isinstance(problem, Problem) else None
    altered = [key for key, values in (vary or {}).items() if not survives(values)]
    if altered:
        warnings.warn(
            f"This sweep cannot be resumed: {_altered(altered)}", RsimWarning, stacklevel=3
        )
    digests = {} if file else parts.digests(problem)
    return Manifest(options, vary, None, digests, digest_version=parts.VERSION, altered=altered)


def _altered(keys: list[str]) -> str:
    return (
        f"{MANIFEST} does not hold the values of {' and '.join(keys)} as they were given. Vary "
        "numbers, text, lists and tables with text keys, or sweep a function of a label."
    )


def unstored(keys: list[str]) -> str:
    return (
        f"{MANIFEST} cannot hold {' and '.join(keys)}. In designs, use numbers, text, lists and "
        "tables with text keys; the model can look anything else up by a label."
    )


@contextlib.contextmanager
def claimed(folder: Folder | None, manifest: Manifest | None, problem: Any) -> Iterator[None]:
    """Make `folder`, if there is one, a new run's, and hold its lock."""
    with folder.locked() if folder else contextlib.nullcontext():
        if folder and manifest:
            folder.refuse_if_used()  # another run may have taken it since the first look
            _create(folder, manifest, file_of(problem) if isinstance(problem, Problem) else None)
        with parts.running(manifest.parts if manifest else {}, problem):
            yield


def _create(folder: Folder, manifest: Manifest, file: ProblemFile | None) -> None:
    """The manifest goes first: from then on the folder can be resumed, even with no copy yet."""
    if file is None:
        return write(folder, manifest)
    bundle = bundled(file.files, file.path)
    home = dataclasses.replace(bundle, root=str(file.original(Path(bundle.root))))
    write(folder, dataclasses.replace(manifest, bundle=home))
    for name in bundle.digests:
        folder.write(f"{COPY}/{name}", (Path(bundle.root) / name).read_bytes())
    return None


def write(folder: Folder, manifest: Manifest) -> None:
    """A folder with nothing new to note keeps its bytes, and so its format."""
    if folder.read(MANIFEST) is None or repr(read(folder)) != repr(manifest):
        folder.write(MANIFEST, codec.to_json(vars(manifest), indent=1))


def read(folder: Folder) -> Manifest:
    raw = folder.read(MANIFEST)
    if raw is None:
        raise ProblemError(
            f"{folder.shown} is not a run folder: it has no {MANIFEST}. Give the --out of a run."
        )
    return codec.restored(Manifest, codec.from_json(raw, f"{folder.shown}/{MANIFEST}"))


def stored_problem(
    folder: Folder, manifest: Manifest, given: Any, scratch: tempfile.TemporaryDirectory[str]
) -> Any:
    """The problem to go on with. Refuses one that is not what the run began with."""
    # No varied value is None, but release 0.1.0 stored an infinity as that.
    lost = [key for key, values in (manifest.vary or {}).items() if None in values]
    if keys := manifest.altered + lost:
        raise ProblemError(f"{folder.shown} cannot be resumed: {_altered(keys)} Start a new sweep.")
    if keys := (manifest.question or {}).get("altered", []):
        raise ProblemError(f"{folder.shown} cannot be resumed: {unstored(keys)} Compare anew.")
    bundle = manifest.bundle
    if bundle is None:
        if given is None:
            raise ProblemError(
                f"{folder.shown} was started from Python, so it holds no model. "
                "Continue it there: rsim.resume(folder, problem)."
            )
        changes, unread = parts.compared(manifest.parts, manifest.digest_version, given)
        _refuse(folder, changes, "")
        if unread:
            warnings.warn(
                f"Part of the problem cannot be compared with what {folder.shown} began with: "
                f"{'; '.join(unread)}. If it has changed, the result mixes two problems: start a "
                "new run.",
                RsimWarning,
                stacklevel=3,
            )
        return given
    copy = DiskFolder(Path(scratch.name))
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
            _refuse(folder, [f"its own copy, {COPY}/{name}"], "")
    file = file_of(given) if isinstance(given, Problem) else None
    if given is not None and file is None:
        raise ProblemError(
            f"{folder.shown} was started from a problem file. Give that, or nothing."
        )
    original = file.path if file else Path(bundle.root) / bundle.problem
    if not original.exists():
        return bundle.opened_in(copy.path).problem()
    root = original.parents[len(Path(bundle.problem).parts) - 1]
    began, now_reads = read_toml(copy.path / bundle.problem), read_toml(original)
    if isinstance(model := now_reads.get("model"), dict):  # a timeout is the file's as it is now
        began["model"].pop("timeout", None)
        began["model"] |= {key: setting for key, setting in model.items() if key == "timeout"}
    changes = list(changed_keys(began, now_reads | {"solver": began.get("solver")}))
    if not changes and list(began["inputs"]) != list(now_reads["inputs"]):
        changes.append("the order of inputs")
    for name, expected in bundle.digests.items():
        path = root / name
        if name != bundle.problem and not (path.is_file() and digest(path) == expected):
            changes.append(str(path))
    copied = f"{folder.shown}/{COPY}/{bundle.problem}"
    advice = f" To go on with the problem as it was, resume with the problem {copied}."
    _refuse(folder, changes, advice)
    # The copy's [solver], like the rest of it, is what the run began with.
    file = file or ProblemFile(original)
    file.table = began
    problem = file.problem()
    added = file.listed - {root / name for name in bundle.digests}
    _refuse(folder, [f"{path} (new)" for path in sorted(added) if _is_data(path, folder)], advice)
    return problem


def _is_data(path: Path, folder: Folder) -> bool:
    """A folder under `files` may also hold the run itself, and Python's caches."""
    inside = isinstance(folder, DiskFolder) and path.resolve().is_relative_to(folder.path.resolve())
    return not inside and "__pycache__" not in path.parts


def _refuse(folder: Folder, changes: list[str], advice: str) -> None:
    if changes:
        raise ProblemError(
            f"{folder.shown} cannot be resumed, because this changed since it began: "
            f"{'; '.join(changes)}. Undo the change, or start a new run.{advice}"
        )

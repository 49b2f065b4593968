"""run.json: what a folder is a run of, so that it is only ever resumed as the same thing."""

import contextlib
import dataclasses
import numbers
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsim.errors import ProblemError, RsimWarning
from rsim.files.bundle import Bundle, bundled
from rsim.files.problem_file import ProblemFile, file_of
from rsim.problem.problem import Problem
from rsim.runs import parts
from rsim.storage import codec
from rsim.storage.folders import Folder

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
    values: dict[str, str] = dataclasses.field(default_factory=dict)  # that `parts` are made of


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
            f"This sweep cannot be resumed: {altered_values(altered)}", RsimWarning, stacklevel=3
        )
    digests, values = ({}, {}) if file else (parts.digests(problem), parts.values(problem))
    return Manifest(options, vary, None, digests, {}, parts.VERSION, altered, values=values)


def altered_values(keys: list[str]) -> str:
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
    bundle = bundled(file.files, file)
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

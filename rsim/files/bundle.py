"""A problem file with every file it needs, so that it can be moved, and checked for changes."""

import dataclasses
import hashlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rsim.files.problem_file import ProblemFile


@dataclasses.dataclass(frozen=True)
class Bundle:
    """Names are relative to `root`, the deepest folder that held all the files."""

    root: str
    problem: str
    digests: dict[str, str]
    folders: list[str] = dataclasses.field(default_factory=list)  # those that hold no file

    def opened_in(self, folder: Path) -> ProblemFile:
        """The copy of the problem whose files are under `folder`."""
        for empty in (folder / name for name in self.folders):
            if empty.resolve().is_relative_to(folder.resolve()):
                empty.mkdir(parents=True, exist_ok=True)
        return ProblemFile(folder / self.problem, (Path(self.root), folder.absolute()))


def digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def bundled(files: set[Path], problem: ProblemFile) -> Bundle:
    root = Path(os.path.commonpath([path.parent for path in files | problem.empty_folders]))
    digests = {path.relative_to(root).as_posix(): digest(path) for path in sorted(files)}
    folders = sorted(path.relative_to(root).as_posix() for path in problem.empty_folders)
    return Bundle(str(root), problem.path.relative_to(root).as_posix(), digests, folders)


def _same(old: Any, new: Any) -> bool:
    """Equality, but with NaN the same as itself, and true not the same as 1."""
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    if isinstance(old, dict) and isinstance(new, dict):
        return not any(changed_keys(old, new))
    alike = isinstance(old, bool) == isinstance(new, bool)
    return bool(alike and old == new) or repr(old) == repr(new)


def changed_keys(old: Any, new: Any, key: str = "") -> Iterator[str]:
    """Where two tables differ, with both values."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            yield from changed_keys(old.get(name), new.get(name), f"{key}.{name}".lstrip("."))
    elif not _same(old, new):
        was, now = ("absent" if value is None else f"{value!r:.60}" for value in (old, new))
        yield f"{key} (was {was}, is {now})"

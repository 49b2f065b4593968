"""The model's files and current folder, on a node that may not see the driver's."""

import contextlib
import dataclasses
import hashlib
import os
import shutil
from collections.abc import Iterable, Sequence
from pathlib import Path, PureWindowsPath

import filelock
import psutil

from rsim.errors import RunError


def mirrored(root: Path, path: str | Path) -> Path:
    """An absolute path's place in a copy under `root`, where relative paths work as they did."""
    kind = Path if str(path).startswith("/") else PureWindowsPath  # a job's client may be either
    return root.joinpath(*kind(path).parts[1:])


def _digest(path: str) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@dataclasses.dataclass(frozen=True)
class _Stamp:
    inode: int
    size: int
    changed: int
    digest: str

    def fits(self, path: str) -> bool:
        """Whether `path` is the very file, perhaps written to since, or has the same content."""
        try:
            now = os.stat(path)
            if now.st_ino == self.inode and now.st_mtime_ns >= self.changed:
                return True
            return now.st_size == self.size and _digest(path) == self.digest
        except OSError:
            return False


@dataclasses.dataclass(frozen=True)
class View:
    """Where a worker finds the driver's `paths`: under `root`. Other paths stay as they are."""

    root: Path | None = None
    paths: frozenset[str] = frozenset()

    @classmethod
    def of(cls, root: Path, files: Sequence[str]) -> "View":
        """The files, and their folders up to the one that holds them all."""
        top = os.path.commonpath([os.path.dirname(path) for path in files] or [str(root)])
        folders = {folder for path in files for folder in Path(path).parents[:-1]}
        inside = [str(folder) for folder in folders if folder.is_relative_to(top)]
        return cls(root, frozenset([*files, *inside]))

    def moved(self, path: str) -> str:
        known = self.root is not None and os.path.normpath(path) in self.paths
        return f"{self.root}{path}" if known else path

    def as_sent(self, error: Exception) -> Exception:
        """The error, naming the user's files and not their copies."""
        if self.root is not None and error.args and isinstance(error.args[0], str):
            error.args = (error.args[0].replace(str(self.root), ""), *error.args[1:])
        return error


class Workspace:
    """Made on the driver. `keep_start` also keeps in reach what Ray put in a worker's folder."""

    def __init__(self, files: Iterable[Path], keep_start: bool = False) -> None:
        self._folder, self._keep_start = os.getcwd(), keep_start
        self._stamps = {}
        for path in sorted(filter(os.path.isfile, map(os.path.abspath, files))):
            now = os.stat(path)
            self._stamps[path] = _Stamp(now.st_ino, now.st_size, now.st_mtime_ns, _digest(path))

    def contents(self) -> dict[str, bytes]:
        try:
            return {path: Path(path).read_bytes() for path in self._stamps}
        except OSError as error:
            raise RunError(
                f"{error.filename} cannot be sent to a worker: {error.strerror}. "
                "Restore it, then resume the run."
            ) from None

    def enter(self, store: Path, contents: dict[str, bytes] | None) -> View | None:
        """Make this process see what the driver saw. None if that takes the files' `contents`."""
        present = os.path.isdir(self._folder)
        if all(present and stamp.fits(path) for path, stamp in self._stamps.items()):
            if present:
                os.chdir(self._folder)
            return View()
        stamped = [self._folder, *((path, stamp.digest) for path, stamp in self._stamps.items())]
        copy = store / hashlib.sha256(repr(stamped).encode()).hexdigest()[:16]
        store.mkdir(parents=True, exist_ok=True)
        with filelock.FileLock(store / ".lock"):
            if not (copy / "users").exists():
                if contents is None:
                    return None
                _remove_unused(store)
                self._write(copy / "files", contents)
                (copy / "users").mkdir()
            (copy / "users" / str(os.getpid())).touch()
        os.chdir(mirrored(copy / "files", self._folder))
        return View.of(copy / "files", list(self._stamps))

    def _write(self, root: Path, contents: dict[str, bytes]) -> None:
        for path, content in contents.items():
            mirrored(root, path).parent.mkdir(parents=True, exist_ok=True)
            mirrored(root, path).write_bytes(content)
            mirrored(root, path).chmod(0o700)  # the model may run it
        folder = mirrored(root, self._folder)
        folder.mkdir(parents=True, exist_ok=True)
        if self._keep_start:
            with contextlib.suppress(FileNotFoundError):  # Ray may be unpacking it anew
                _link_missing(Path.cwd(), folder)


def _link_missing(source: Path, target: Path) -> None:
    for entry in source.iterdir():
        if not (target / entry.name).exists():
            (target / entry.name).symlink_to(entry)
        elif entry.is_dir() and (target / entry.name).is_dir():
            _link_missing(entry, target / entry.name)


def _remove_unused(store: Path) -> None:
    for copy in filter(Path.is_dir, store.iterdir()):
        if not any(psutil.pid_exists(int(user.name)) for user in copy.glob("users/*")):
            shutil.rmtree(copy, ignore_errors=True)

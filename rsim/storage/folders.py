"""A folder whose files are replaced whole or not at all, on a disk or behind a URI."""

import abc
import contextlib
import json
import os
import re
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock
import psutil

from rsim.errors import ProblemError, RunError
from rsim.storage.codec import to_json

LOCK = ".lock"
_LEASE_SECONDS = 60
Location = str | os.PathLike[str]


class Folder(abc.ABC):
    shown: str

    @abc.abstractmethod
    def names(self) -> list[str]:
        """Every file under the folder."""

    @abc.abstractmethod
    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""

    @abc.abstractmethod
    def _replace(self, name: str, content: bytes) -> None: ...

    @abc.abstractmethod
    def remove(self, name: str) -> None: ...

    @abc.abstractmethod
    def child(self, name: str) -> "Folder": ...

    @abc.abstractmethod
    def locked(self) -> contextlib.AbstractContextManager[None]:
        """Refuses if another run is writing here."""

    def write(self, name: str, content: bytes | str) -> None:
        try:
            self._replace(name, content.encode() if isinstance(content, str) else content)
        except OSError as error:
            raise RunError(
                f"{self.shown}/{name} could not be written: {error.strerror or error}. What was "
                "stored before is whole. Make room or restore access, then resume the run."
            ) from None

    def _busy(self) -> ProblemError:
        return ProblemError(
            f"{self.shown} is being written by another run. Wait for it, or stop it first."
        )

    def refuse_if_used(self) -> None:
        if any(name != LOCK for name in self.names()):
            raise ProblemError(
                f"{self.shown} already holds files, and rsim will not overwrite them. Choose "
                "another folder, delete this one, or continue its run with `rsim resume`."
            )


class DiskFolder(Folder):
    def __init__(self, path: Path) -> None:
        self.shown, self.path = str(path), path.absolute()
        if path.exists() and not path.is_dir():
            raise ProblemError(f"{path} is a file. Give a folder.")

    def names(self) -> list[str]:
        files = [path for path in self.path.rglob("*") if path.is_file()]
        return sorted(path.relative_to(self.path).as_posix() for path in files)

    def read(self, name: str) -> bytes | None:
        path = self.path / name
        return path.read_bytes() if path.is_file() else None

    def _replace(self, name: str, content: bytes) -> None:
        path = self.path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f".{path.name}.draft")
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def remove(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    def child(self, name: str) -> Folder:
        return DiskFolder(Path(self.shown) / name)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        # The system's own lock, which ends with the process however that ends.
        lock = filelock.FileLock(self.path / LOCK, blocking=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except filelock.Timeout:
            raise self._busy() from None
        except OSError as error:
            raise ProblemError(
                f"{self.shown} cannot be written: {error.strerror}. Choose another folder."
            ) from None
        try:
            yield
        finally:
            lock.release()


class RemoteFolder(Folder):
    def __init__(self, system: Any, path: str, shown: str) -> None:
        self._system, self._path, self.shown = system, path.rstrip("/"), shown

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ProblemError(
                f"{self.shown} cannot be reached: {error}. Check the address and the credentials."
            ) from None

    def names(self) -> list[str]:
        from pyarrow import fs

        selector = fs.FileSelector(self._path, allow_not_found=True, recursive=True)
        with self._reaching():
            found = self._system.get_file_info(selector)
        return sorted(info.path[len(self._path) + 1 :] for info in found if info.is_file)

    def read(self, name: str) -> bytes | None:
        with self._reaching():
            if not self._system.get_file_info(f"{self._path}/{name}").is_file:
                return None
            with self._system.open_input_stream(f"{self._path}/{name}", compression=None) as file:
                return bytes(file.read())

    def _replace(self, name: str, content: bytes) -> None:
        path = f"{self._path}/{name}"
        # An object store shows an upload only once it is complete. A file system needs a rename.
        whole = self._system.type_name in ("s3", "gcs")
        if not whole:
            self._system.create_dir(path.rpartition("/")[0])
        target = path if whole else f"{path}.draft"
        with self._system.open_output_stream(target, compression=None) as file:
            file.write(content)
        if not whole:
            self._system.move(target, path)

    def remove(self, name: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self._system.delete_file(f"{self._path}/{name}")

    def child(self, name: str) -> Folder:
        return RemoteFolder(self._system, f"{self._path}/{name}", f"{self.shown}/{name}")

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """A lease that its holder renews, since an object store has no locks."""
        held = json.loads(self.read(LOCK) or b"null")
        fresh = held and time.time() - held["time"] < _LEASE_SECONDS
        if fresh and (held["host"] != socket.gethostname() or psutil.pid_exists(held["process"])):
            raise self._busy()
        released = threading.Event()

        def renew() -> None:
            lease = {"host": socket.gethostname(), "process": os.getpid(), "time": time.time()}
            self.write(LOCK, to_json(lease))

        def keep_renewing() -> None:
            while not released.wait(_LEASE_SECONDS / 4):
                with contextlib.suppress(RunError):
                    renew()

        renew()
        keeper = threading.Thread(target=keep_renewing, daemon=True)
        keeper.start()
        try:
            yield
        finally:
            released.set()
            keeper.join()
            with contextlib.suppress(OSError):
                self.remove(LOCK)


def is_uri(location: Location) -> bool:
    return isinstance(location, str) and re.match(r"[a-z][a-z0-9+]+://", location) is not None


def open_folder(location: Location) -> Folder:
    if not is_uri(location):
        return DiskFolder(Path(location))
    from pyarrow import fs

    # A URI may hold credentials, which must not reach a message or a log.
    shown = re.sub(r"//.*@", "//", str(location).partition("?")[0]).rstrip("/")
    try:
        system, path = fs.FileSystem.from_uri(str(location))
    except (OSError, ValueError) as error:
        cause = str(error).replace(str(location), shown)
        raise ProblemError(f"{shown} is not a folder that pyarrow can open: {cause}") from None
    return (
        DiskFolder(Path(path)) if system.type_name == "local" else RemoteFolder(system, path, shown)
    )

"""A folder whose files are replaced whole or not at all, on a disk or behind a URI."""

import abc
import contextlib
import errno
import os
import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import filelock

from rsim.errors import ProblemError, RunError
from rsim.storage import retries
from rsim.storage.lease import LOCK, Lease

# The options of a URI that say which store it names. Any other may be a secret.
_PUBLIC_OPTIONS = (
    *("region", "scheme", "endpoint_override", "default_location", "project_id", "enable_tls"),
    *("credential_kind", "tls_ca_file_path", "tls_ca_dir_path", "tls_verify_certificates"),
)
_DRAFT = ".draft"
_FIRST_CONTACT_SECONDS = 1.0  # a store that has never answered is more likely misnamed than down
Location = str | os.PathLike[str]


class Folder(abc.ABC):
    shown: str
    options = ""  # of a URI, without secrets
    _parent: "Folder | None" = None
    _lease: Lease | None = None

    @property
    def address(self) -> str:
        """What to give a command to open the folder again."""
        return self.shown + self.options

    @abc.abstractmethod
    def names(self) -> list[str]:
        """Every file under the folder."""

    @abc.abstractmethod
    def read(self, name: str) -> bytes | None:
        """None if there is no such file."""

    @abc.abstractmethod
    def _replace(self, name: str, content: bytes) -> None: ...

    @abc.abstractmethod
    def _delete(self, name: str) -> None: ...

    @abc.abstractmethod
    def _inner(self, name: str) -> "Folder": ...

    @abc.abstractmethod
    def locked(self) -> contextlib.AbstractContextManager[None]:
        """Refuses if another run is writing here."""

    @contextlib.contextmanager
    def _leased(self) -> Iterator[None]:
        with (lease := Lease(self)).held():
            self._lease = lease
            try:
                yield
            finally:
                self._lease = None

    def _check_lease(self, name: str) -> None:
        if self._lease and name != LOCK:
            self._lease.check()
        elif self._parent:
            self._parent._check_lease(name)

    def child(self, name: str) -> "Folder":
        inner = self._inner(name)
        inner._parent = self
        return inner

    def remove(self, name: str) -> None:
        self._check_lease(name)
        self._delete(name)

    def write(self, name: str, content: bytes | str) -> None:
        self._check_lease(name)
        try:
            self._replace(name, content.encode() if isinstance(content, str) else content)
        except OSError as error:
            cause = (error.strerror or str(error)).rstrip(".")
            remedy = (
                "Make room" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Restore access"
            )
            raise RunError(
                f"{self.shown}/{name} could not be written: {cause}. What was stored before is "
                f"whole. {remedy}, then resume the run."
            ) from None

    def busy(self) -> ProblemError:
        return ProblemError(
            f"{self.shown} is being written by another run. Wait for it, or stop it first."
        )

    def refuse_if_used(self) -> None:
        if any(name != LOCK and not name.endswith(_DRAFT) for name in self.names()):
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
        draft = path.with_name(f".{path.name}{_DRAFT}")
        try:
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)

    def _delete(self, name: str) -> None:
        (self.path / name).unlink(missing_ok=True)

    def _inner(self, name: str) -> Folder:
        return DiskFolder(Path(self.shown) / name)

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        # The system's own lock, which ends with the process however that ends.
        lock = filelock.FileLock(self.path / LOCK, blocking=False)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if _has_locks(self.path):
                lock.acquire()
        except filelock.Timeout:
            raise self.busy() from None
        except OSError as error:
            raise ProblemError(
                f"{self.shown} cannot be written: {error.strerror}. Choose another folder."
            ) from None
        try:
            with contextlib.nullcontext() if lock.is_locked else self._leased():
                yield
        finally:
            lock.release()


def _has_locks(folder: Path) -> bool:
    """Some network mounts have none, and filelock would then leave a marker that never expires."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True


class _Store:
    """A pyarrow file system, whose faults are tried again."""

    def __init__(self, system: Any) -> None:
        self.system, self._patience = system, _FIRST_CONTACT_SECONDS

    def ask(self, request: Callable[[], retries.Answer], writes: bool = False) -> retries.Answer:
        def may_pass(error: Exception) -> bool:
            return isinstance(error, OSError) and not _lacks_bucket(error)

        answer = retries.retried(request, may_pass, self._patience)
        if writes:
            self._patience = retries.PATIENT_SECONDS
        return answer


def _lacks_bucket(error: Exception) -> bool:
    return re.search("NO_SUCH_BUCKET|bucket does not exist", str(error)) is not None


class RemoteFolder(Folder):
    def __init__(self, store: _Store, path: str, shown: str, options: str) -> None:
        self._store, self._system, self._path = store, store.system, path.rstrip("/")
        self.shown, self.options = shown, options

    def _ask(self, request: Callable[[], retries.Answer], writes: bool = False) -> retries.Answer:
        try:
            return self._store.ask(request, writes)
        except NotImplementedError as error:
            raise ProblemError(
                f"{self.shown} is in a store that cannot replace a file whole: {error} "
                "Give a folder on a disk, or in another store."
            ) from None
        except OSError as error:
            if _lacks_bucket(error):
                raise ProblemError(
                    f"{self.shown}: there is no bucket {self._path.partition('/')[0]!r} in that "
                    "store. Create it, or correct its name, endpoint or region."
                ) from None
            if writes:
                raise
            raise ProblemError(
                f"{self.shown} cannot be reached: {error}. Check the address and the credentials."
            ) from None

    def names(self) -> list[str]:
        from pyarrow import fs

        selector = fs.FileSelector(self._path, allow_not_found=True, recursive=True)
        found = self._ask(lambda: self._system.get_file_info(selector))
        return sorted(info.path[len(self._path) + 1 :] for info in found if info.is_file)

    def read(self, name: str) -> bytes | None:
        def download() -> bytes | None:
            if not self._system.get_file_info(f"{self._path}/{name}").is_file:
                return None
            with self._system.open_input_stream(f"{self._path}/{name}", compression=None) as file:
                return bytes(file.read())

        return self._ask(download)

    def _replace(self, name: str, content: bytes) -> None:
        """Through a draft, since pyarrow completes an upload even if that is interrupted."""
        path, draft = f"{self._path}/{name}", f"{self._path}/{name}{_DRAFT}"

        def upload() -> None:
            if self._system.type_name not in ("s3", "gcs"):  # which have no real folders
                self._system.create_dir(path.rpartition("/")[0])
            with self._system.open_output_stream(draft, compression=None) as file:
                file.write(content)
            try:
                self._system.move(draft, path)
            except NotImplementedError:  # as on Azure's plain blobs, where a copy is whole too
                self._system.copy_file(draft, path)
                self._system.delete_file(draft)

        self._ask(upload, writes=True)

    def _delete(self, name: str) -> None:
        def delete() -> None:
            with contextlib.suppress(FileNotFoundError):
                self._system.delete_file(f"{self._path}/{name}")

        self._ask(delete)

    def _inner(self, name: str) -> Folder:
        return RemoteFolder(
            self._store, f"{self._path}/{name}", f"{self.shown}/{name}", self.options
        )

    def locked(self) -> contextlib.AbstractContextManager[None]:
        return self._leased()


def is_uri(location: Location) -> bool:
    return isinstance(location, str) and re.match(r"[a-z][a-z0-9+]+://", location) is not None


def _without_secrets(uri: str) -> tuple[str, str]:
    """The place and the options. Credentials must not reach a message or a log."""
    place, _, query = uri.partition("?")
    pairs = [pair.partition("=") for pair in query.split("&")]
    kept = [
        key + sign + value
        for key, sign, value in pairs
        if key in _PUBLIC_OPTIONS and "@" not in unquote(value)
    ]
    # A name with no password is part of the address: Azure's container, or Google's "anonymous".
    return re.sub(r"//[^/]*:.*@", "//", place).rstrip("/"), "?" * bool(kept) + "&".join(kept)


def open_folder(location: Location | Folder) -> Folder:
    if isinstance(location, Folder):
        return location
    if not is_uri(location):
        return DiskFolder(Path(location))
    from pyarrow import fs

    shown, options = _without_secrets(str(location))
    try:
        system, path = fs.FileSystem.from_uri(str(location))
    except (OSError, ValueError) as error:
        cause = str(error).replace(str(location), shown)
        raise ProblemError(f"{shown} is not a folder that pyarrow can open: {cause}") from None
    if system.type_name == "local":
        return DiskFolder(Path(path))
    return RemoteFolder(_Store(system), path, shown, options)

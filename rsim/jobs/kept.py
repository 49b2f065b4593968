"""A copy of a job's run folder among Ray's logs, written as the run goes.

The dashboard serves the files of that folder whatever became of the job, so nothing is handed over
at the end. Each file begins with a line that gives its format and its checksum.
"""

import contextlib
import dataclasses
import hashlib
from typing import Any

from rsim.errors import RunError
from rsim.storage.codec import FORMAT, check_format
from rsim.storage.folders import Folder

RUN, REPLICATION = "run", "replication.npz"


def place(job: str) -> str:
    """The job's own folder, relative to Ray's logs."""
    return f"rsim/{job}"


def is_stored(name: str) -> bool:
    return not name.endswith(("/.lock", ".draft")) and name != ".lock"


def stored_files(folder: Folder) -> dict[str, bytes]:
    names = filter(is_stored, folder.names())
    return {name: content for name in names if (content := folder.read(name)) is not None}


def sealed(content: bytes) -> bytes:
    return f"rsim {FORMAT} {hashlib.sha256(content).hexdigest()}\n".encode() + content


def unsealed(raw: bytes, name: str) -> bytes:
    seal, _, content = raw.partition(b"\n")
    words = seal.split()
    if len(words) > 1 and words[1].isdigit():
        check_format(int(words[1]), f"The job's {name}")
    if words[2:] != [hashlib.sha256(content).hexdigest().encode()]:
        raise RunError(
            f"The job's {name} is incomplete or damaged: its checksum is wrong. "
            "Fetch again, or submit with --out URI to use shared storage."
        )
    return content


@dataclasses.dataclass(frozen=True)
class StoredReplication:
    """The one that a job failed on, as far as a client needs it: to save it for `rsim replay`."""

    content: dict[str, Any]

    def plain(self) -> dict[str, Any]:
        return self.content


class KeptFolder(Folder):
    """`folder`, with every change made to `copy` too."""

    def __init__(self, folder: Folder, copy: Folder) -> None:
        self._folder, self._copy = folder, copy
        self.shown, self.options = folder.shown, folder.options

    def catch_up(self) -> None:
        """Copy what the folder already holds, the small files that make it a run first."""
        names = filter(is_stored, self._folder.names())
        for name in sorted(names, key=lambda name: name.startswith("problem/")):
            if (content := self._folder.read(name)) is not None:
                self._copy.write(name, sealed(content))

    def names(self) -> list[str]:
        return self._folder.names()

    def read(self, name: str) -> bytes | None:
        return self._folder.read(name)

    def _replace(self, name: str, content: bytes) -> None:
        self._copy.write(name, sealed(content))  # first: it outlasts a store that has failed
        self._folder.write(name, content)

    def _delete(self, name: str) -> None:
        self._copy.remove(name)
        self._folder.remove(name)

    def _inner(self, name: str) -> Folder:
        return KeptFolder(self._folder.child(name), self._copy.child(name))

    def locked(self) -> contextlib.AbstractContextManager[None]:
        return self._folder.locked()

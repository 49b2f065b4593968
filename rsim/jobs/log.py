"""Following a job's log without fetching it again and again.

Ray serves a file whole or by its last lines, and never from an offset. So the driver copies its log
into numbered pieces of one size, and a follower asks only for the piece that it has reached.
"""

import contextlib
import threading
from collections.abc import Iterator
from pathlib import Path

from rsim.jobs import kept
from rsim.jobs.connection import Connection

FAILURE = "rsim job failed: "  # begins the cause
RESULT = "rsim job's result:"  # stands above it
_PIECE_BYTES = 2**15  # about what an idle follower fetches in two looks
_COPY_SECONDS = 0.5
_ENDING_LINES = 20  # compared with Ray's own file, to see that the pieces reach its end


def log_name(job: str) -> str:
    return f"job-driver-{job}.log"


def _piece_name(job: str, offset: int) -> str:
    return f"{kept.place(job)}/log/{offset // _PIECE_BYTES}"


@contextlib.contextmanager
def copied_in_pieces(logs: Path, job: str) -> Iterator[None]:
    (logs / _piece_name(job, 0)).parent.mkdir(parents=True, exist_ok=True)
    ended = threading.Event()

    def copy() -> None:
        # Only following is lost if the disk is full, and the run will say so itself.
        with contextlib.suppress(OSError), (logs / log_name(job)).open("rb") as source:
            last = False
            while not last:
                last = ended.wait(_COPY_SECONDS)
                while chunk := source.read(_PIECE_BYTES - (offset := source.tell()) % _PIECE_BYTES):
                    with (logs / _piece_name(job, offset)).open("ab") as piece:
                        piece.write(chunk)

    thread = threading.Thread(target=copy, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()


class Follower:
    def __init__(self, connection: Connection, node: str, job: str) -> None:
        self._connection, self._node, self._job = connection, node, job
        self._offset = 0
        self._recent = b""

    def _read(self, name: str, last_lines: int = -1) -> bytes:
        found = self._connection.names(self._node, name)
        return self._connection.read(self._node, name, last_lines) if found else b""

    def _taken(self, new: bytes) -> bytes:
        self._offset += len(new)
        self._recent = (self._recent + new)[-_PIECE_BYTES:]
        return new

    def more(self, ended: bool) -> Iterator[bytes]:
        """What is new. Once the job has `ended`, that is all that is left."""
        if self._offset < _PIECE_BYTES:  # the first look, or a log that is still short
            yield self._taken(self._read(log_name(self._job))[self._offset :])
        while self._offset >= _PIECE_BYTES:
            piece = self._read(_piece_name(self._job, self._offset))
            yield self._taken(piece[self._offset % _PIECE_BYTES :])
            if len(piece) < _PIECE_BYTES:
                break
        if ended:  # a driver that was killed has not copied its last words
            ending = self._read(log_name(self._job), _ENDING_LINES)[-_PIECE_BYTES:]
            if not self._recent.endswith(ending):
                yield self._taken(self._read(log_name(self._job))[self._offset :])

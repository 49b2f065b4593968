"""Reading a run folder from a job's log, where jobs submitted by earlier versions put it."""

import base64
import hashlib
import io
import zipfile

from rsim.errors import RunError
from rsim.storage.codec import check_format

_MARK = "rsim-parcel"


def without_parcel(log: str) -> str:
    return "".join(line for line in log.splitlines(keepends=True) if _MARK not in line)


def from_log(log: str) -> dict[str, bytes] | None:
    """The files of the log's last parcel, or None if it has none."""
    pieces: list[str] = []
    checksum = None
    for line in log.splitlines():
        kind, _, content = line.partition(f"{_MARK} ")[2].partition(" ")
        if kind == "begin" and content.isdigit():
            check_format(int(content), "The job's run folder")
            pieces, checksum = [], ""
        elif kind == "data":
            pieces.append(content)
        elif kind == "end":
            checksum = content
    if checksum is None:
        return None
    try:
        raw = base64.b64decode("".join(pieces))
    except ValueError:
        raw = b""
    if hashlib.sha256(raw).hexdigest() != checksum:
        raise RunError(
            "The run folder in the job's log is incomplete or damaged: its checksum is wrong. "
            "Fetch again, or submit with --out URI to use shared storage."
        )
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}

"""A run folder sent through a job's log, since the Jobs API has no other way back."""

import base64
import hashlib
import io
import zipfile
from pathlib import PurePosixPath

from rsim.errors import RunError
from rsim.storage.codec import FORMAT, check_format
from rsim.storage.folders import Folder

MAX_BYTES = 200 * 2**20
FAILURE = "rsim job failed: "  # begins the cause, in a log
_MARK = "rsim-parcel"
_LINE = 3000  # short enough that no other writer to the log can land inside a line


def stored_files(folder: Folder) -> dict[str, bytes]:
    names = [name for name in folder.names() if not name.endswith((".lock", ".draft"))]
    return {name: content for name in names if (content := folder.read(name)) is not None}


def zipped(files: dict[str, bytes]) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def as_lines(folder: Folder) -> list[str]:
    raw = zipped(stored_files(folder))
    if len(raw) > MAX_BYTES:
        return [
            "The run folder is too large for the log. Submit with --out URI to keep one this size."
        ]
    text = base64.b64encode(raw).decode()
    lines = [f"{_MARK} data {text[start : start + _LINE]}" for start in range(0, len(text), _LINE)]
    return [f"{_MARK} begin {FORMAT}", *lines, f"{_MARK} end {hashlib.sha256(raw).hexdigest()}"]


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
        for name in archive.namelist():
            if name.startswith("/") or ".." in PurePosixPath(name).parts or "\\" in name:
                raise RunError(f"The job's run folder names {name!r}, which lies outside it.")
        return {name: archive.read(name) for name in archive.namelist()}

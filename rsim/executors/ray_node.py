"""What runs on a node before rsim does. It is sent by value, and imports rsim only once it can.

Every node is checked for itself, since one may lack rsim or hold another version of it.
"""

import hashlib
import importlib.util
import io
import os
import pickle
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path
from typing import Any

Library = tuple[str, bytes]  # rsim's digest, and its files in a zip


def _digest(package: Path) -> str:
    paths = sorted(package.rglob("*.py"))
    parts = [(path.relative_to(package).as_posix(), path.read_bytes()) for path in paths]
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def library(package: Path) -> Library:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for path in package.rglob("*"):
            if path.is_file() and "__pycache__" not in path.parts:
                archive.writestr(path.relative_to(package.parent).as_posix(), path.read_bytes())
    return _digest(package), buffer.getvalue()


def use_library(digest: str, zipped: bytes) -> None:
    """Make `import rsim` give the sender's."""
    if getattr(sys.modules.get("rsim"), "_checked", None) == digest:
        return
    found = importlib.util.find_spec("rsim")
    if not (found and found.origin and _digest(Path(found.origin).parent) == digest):
        for name in [name for name in sys.modules if name.partition(".")[0] == "rsim"]:
            del sys.modules[name]
        sys.path.insert(0, str(_extracted(digest, zipped)))
    vars(importlib.import_module("rsim"))["_checked"] = digest


def _extracted(digest: str, zipped: bytes) -> Path:
    """In a place that stays the same from job to job, because Numba's cache goes by place."""
    import platformdirs

    cache = Path(os.environ.get("RSIM_CACHE_DIR") or platformdirs.user_cache_dir("rsim"))
    folder = cache / f"library-{digest}"
    if _digest(folder / "rsim") == digest:
        return folder
    try:
        cache.mkdir(parents=True, exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=cache))
    except OSError:
        draft = Path(tempfile.mkdtemp(prefix="rsim-library-"))
    zipfile.ZipFile(io.BytesIO(zipped)).extractall(draft)
    try:
        draft.rename(folder)
    except OSError:  # another process was first, or the cache cannot be used
        if _digest(folder / "rsim") != digest:
            return draft
        shutil.rmtree(draft)
    return folder


class _Actor:
    def placed(self) -> None:
        """Answers as soon as the actor has a CPU."""
        sys.stdout = sys.stderr  # Ray forwards a model's prints, and the driver's output is results

    def load(self, sent: Library, model: bytes, contents: dict[str, bytes] | None = None) -> bool:
        """False if this node needs the `contents` of the model's files."""
        use_library(*sent)
        from rsim.executors.ray_connection import session_folder
        from rsim.executors.worker import Worker

        packages, workspace = pickle.loads(model)
        self._view = workspace.enter(session_folder() / "rsim-files", contents)
        if self._view is not None:
            self._worker = Worker(packages, self._view.moved)
        return self._view is not None

    def run(self, index: int, pieces: Any) -> Any:
        outcome = self._worker.run(index, pieces)
        return self._view.as_sent(outcome) if isinstance(outcome, Exception) else outcome


def solve(sent: Library, members: bytes, work: bytes) -> Any:
    use_library(*sent)
    from threadpoolctl import threadpool_limits

    from rsim.executors.protocol import run_solve
    from rsim.executors.shipping import unpacked

    function, arguments = pickle.loads(work)
    loaded = unpacked(members)
    with threadpool_limits(1):
        return run_solve(function, loaded, arguments)

"""Telling the user's own code from installed packages, wherever those lie."""

import functools
import sys
import types
from pathlib import Path

from rsim.simulation import fingerprint


@functools.lru_cache(256)
def _installed_in(folder: Path, _changed: float) -> frozenset[str]:
    """The files that pip put there, as with `--target`."""
    records = (path.read_text("utf-8", "replace") for path in folder.glob("*.dist-info/RECORD"))
    return frozenset(line.partition(",")[0] for text in records for line in text.splitlines())


def is_own_file(file: str) -> bool:
    if not fingerprint.is_users_file(file):
        return False
    path = Path(file).absolute()
    return not any(
        path.relative_to(folder).as_posix() in _installed_in(folder, folder.stat().st_mtime)
        for folder in path.parents
        if folder.is_dir()
    )


def is_own(name: object) -> bool:
    """Whether `name` is a loaded module of the user's, with or without a file."""
    module = sys.modules.get(name) if isinstance(name, str) else None
    if not isinstance(module, types.ModuleType):
        return False
    if not vars(module).get("__file__"):
        if "." in str(name) and not hasattr(module, "__path__"):  # as compiled libraries make them
            return is_own(str(name).partition(".")[0])
        if any(map(is_own_file, getattr(module, "__path__", ()))):
            return True
    return fingerprint.is_users(module, is_own_file)

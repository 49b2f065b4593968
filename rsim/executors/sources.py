"""The user's modules that a worker can import, and their text, so that it imports the same."""

import contextlib
import dataclasses
import importlib.abc
import importlib.machinery
import importlib.util
import os
import sys
import types
from collections.abc import Callable, Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import psutil

from rsim.simulation.fingerprint import codes
from rsim.simulation.ownership import is_own

_CLOCK_SLACK = 2.0  # seconds, by which a file's time and a process's may differ


@dataclasses.dataclass(frozen=True)
class Source:
    file: str
    text: bytes


def module_file(name: str) -> Path | None:
    file = vars(sys.modules[name]).get("__file__") if is_own(name) else None
    return Path(os.path.abspath(file)) if file and os.path.isfile(file) else None


def importable() -> dict[str, Source]:
    """Not the running script or a notebook, nor a module whose file no longer has its code."""
    found, started = {}, psutil.Process().create_time() - _CLOCK_SLACK
    for name, module in list(sys.modules.items()):
        file = module_file(name)
        if file is None or file.suffix != ".py" or name != module.__name__ or name == "__main__":
            continue
        if getattr(module.__spec__, "_initializing", False):  # its top is what called rsim
            continue
        with contextlib.suppress(OSError, SyntaxError, ValueError):
            source = Source(str(file), file.read_bytes())
            if file.stat().st_mtime < started or _is_current(module, source):
                found[name] = source
    return found


def _functions(members: Mapping[str, Any], depth: int = 1) -> Iterator[types.FunctionType]:
    for member in members.values():
        if type(member) is types.FunctionType:
            yield member
        elif isinstance(member, type) and depth:
            yield from _functions(vars(member), depth - 1)


def _is_current(module: types.ModuleType, source: Source) -> bool:
    written = set(codes(compile(source.text, source.file, "exec", dont_inherit=True)))
    held = (function.__code__ for function in _functions(vars(module)))
    return all(code in written for code in held if code.co_filename == module.__file__)


class _Loader(importlib.machinery.SourceFileLoader):
    def get_code(self, fullname: str) -> types.CodeType:
        return compile(_SENT.sources[fullname].text, self.path, "exec", dont_inherit=True)


class _Sent(importlib.abc.MetaPathFinder):
    """By name, since a module's folder may have left the path, or its file have been edited."""

    def __init__(self) -> None:
        self.sources: dict[str, Source] = {}

    def find_spec(self, fullname: str, *_: Any) -> Any:
        if (source := self.sources.get(fullname)) is None:
            return None
        loader = _Loader(fullname, source.file)
        return importlib.util.spec_from_file_location(fullname, source.file, loader=loader)


class _StandIns(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Empty modules, as the last resort: Numba imports a function's module, and reads nothing."""

    def __init__(self) -> None:
        self.names: set[str] = set()

    def find_spec(self, fullname: str, *_: Any) -> Any:
        if not any(f"{name}.".startswith(f"{fullname}.") for name in self.names):
            return None
        return importlib.machinery.ModuleSpec(fullname, self, is_package=True)

    def exec_module(self, module: types.ModuleType) -> None:
        """There is nothing to run."""


_SENT, _STAND_INS = _Sent(), _StandIns()


def offer(
    sources: Mapping[str, Source], others: Collection[str], moved: Callable[[str], str]
) -> None:
    """Let this process import the `sources`, and the `others` even if it has no file of them."""
    for name, source in sources.items():
        if _SENT.sources.get(name) != (here := Source(moved(source.file), source.text)):
            _SENT.sources[name] = here
            sys.modules.pop(name, None)
    _STAND_INS.names.update(others)
    if _SENT not in sys.meta_path:
        sys.meta_path[:] = [_SENT, *sys.meta_path, _STAND_INS]


def stand_in_for(names: Collection[str]) -> None:
    """For those that cannot be imported, whose code then comes by value."""
    for name in names:
        try:
            importlib.import_module(name)
        except (Exception, SystemExit):
            sys.modules[name] = types.ModuleType(name)

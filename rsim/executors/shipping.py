"""Sending simulators to other processes, with those of the user's modules that they need."""

import dataclasses
import importlib.abc
import importlib.machinery
import io
import os
import pickle
import random
import sys
import types
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from rsim.errors import ProblemError, RunError
from rsim.executors.pickling import Pickler, Unpickler, by_value, is_own
from rsim.executors.protocol import Done, Piece, run_pieces
from rsim.simulation import generators
from rsim.simulation.simulator import Simulator


@dataclasses.dataclass
class References:
    """What packed code may look for outside itself."""

    modules: set[str] = dataclasses.field(default_factory=set)
    imports: set[str] = dataclasses.field(default_factory=set)
    texts: set[str] = dataclasses.field(default_factory=set)


def source_of(name: str) -> Path | None:
    file = vars(sys.modules[name]).get("__file__") if is_own(name) else None
    return Path(os.path.abspath(file)) if file and os.path.isfile(file) else None


def _home(name: str) -> str | None:
    """The folder that a module was imported from, which may since have left the path."""
    if (source := source_of(name)) is None:
        return None
    depth = name.count(".") + (source.stem == "__init__")
    return str(source.parents[depth]) if depth < len(source.parents) else None


def _global_generator(name: str) -> Any:
    return getattr(generators, name)


class _Pickler(Pickler):
    def reducer_override(self, thing: Any) -> Any:
        """A global generator stays the worker's own, which is the one seeded for each path.

        `from random import gauss` holds one, as does a SciPy distribution.
        """
        for name in ("PYTHONS", "NUMPYS"):
            if thing is _global_generator(name):
                return _global_generator, (name,)
        if isinstance(thing, types.MethodType) and thing.__self__ is generators.NUMPYS:
            return getattr, (np.random, thing.__name__)
        if isinstance(thing, types.MethodType) and thing.__self__ is generators.PYTHONS:
            return getattr, (random, thing.__name__)
        return super().reducer_override(thing)


def _package(thing: Any, references: References) -> bytes:
    buffer = io.BytesIO()
    pickler = _Pickler(buffer)
    pickler.dump(thing)
    # A module that the model imports as it runs goes along if no worker could find its file.
    sent: set[str] = set()
    while lost := {name for name in pickler.imports - sent if is_own(name) and not source_of(name)}:
        sent |= lost
        pickler.dump({name: sys.modules[name] for name in lost})
    pickler.dump({})
    references.modules |= pickler.modules
    references.imports |= pickler.imports
    references.texts |= pickler.texts
    homes = filter(None, map(_home, sorted(pickler.modules | pickler.imports)))
    folders = list(dict.fromkeys([*map(os.path.abspath, sys.path), *homes]))
    return pickle.dumps((folders, sorted(pickler.modules), buffer.getvalue()))


def packed(things: Sequence[Any], references: References | None = None) -> list[bytes]:
    """One package for each thing. What they refer to is added to `references`."""
    try:
        with by_value():
            return [_package(thing, references or References()) for thing in things]
    except Exception as error:
        raise ProblemError(
            f"model cannot be sent to workers: {error}. Open files, locks and connections inside "
            "the model itself, or use one worker."
        ) from None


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


_STAND_INS = _StandIns()


def unpacked(package: bytes, moved: Callable[[str], str] = str) -> Any:
    """`moved` gives the place, on this machine, of each of the sender's absolute paths."""
    folders, names, payload = pickle.loads(package)
    sys.path += [folder for folder in map(moved, folders) if folder not in sys.path]
    _STAND_INS.names.update(names)
    if _STAND_INS not in sys.meta_path:
        sys.meta_path.append(_STAND_INS)
    unpickler = Unpickler(payload, moved)
    thing = unpickler.load()
    while modules := unpickler.load():
        sys.modules.update(modules)
    return thing


class Worker:
    """Holds nothing that a result depends on, so any worker can run any block."""

    def __init__(self, packages: Sequence[bytes], moved: Callable[[str], str] = str) -> None:
        self._packages, self._moved = packages, moved
        self._simulators: dict[int, Simulator] = {}

    def run(self, index: int, pieces: Sequence[Piece]) -> Done | Exception:
        if index not in self._simulators:
            try:
                self._simulators[index] = unpacked(self._packages[index], self._moved)
            except Exception as error:
                return RunError(
                    f"A worker could not load the model: {type(error).__name__}: {error}. "
                    "Install the model's packages on every node."
                )
            threadpool_limits(1)
        return run_pieces(self._simulators[index], pieces)

"""Sending simulators to other processes, with the user's own modules inside."""

import collections
import contextlib
import functools
import importlib.util
import io
import os
import pickle
import random
import sys
import types
from collections.abc import Iterator, Sequence
from typing import Any

import cloudpickle
import numpy as np
from threadpoolctl import threadpool_limits

from rsim.errors import ProblemError, RunError
from rsim.executors.protocol import Done, Piece, run_pieces
from rsim.simulation.fingerprint import is_users
from rsim.simulation.simulator import Simulator


@contextlib.contextmanager
def _by_value() -> Iterator[list[str]]:
    """A worker may be unable to import the user's modules, or may hold an older text of them."""
    already = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is types.ModuleType
        and name == module.__name__
        and name not in already
        and vars(module).get("__file__")
        and is_users(module)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield [module.__name__ for module in own]
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dumped(thing: Any) -> bytes:
    def reduce(cached: Any) -> Any:
        """A cached function goes by name unless told otherwise, and a worker may not know it."""
        if not is_users(sys.modules.get(cached.__module__)):
            return cached.__reduce__()
        return _cached, (cached.__wrapped__, cached.cache_parameters())

    table = collections.ChainMap(
        {type(functools.cache(len)): reduce}, cloudpickle.Pickler.dispatch_table
    )
    buffer = io.BytesIO()
    type("Pickler", (cloudpickle.Pickler,), {"dispatch_table": table})(buffer).dump(thing)
    return buffer.getvalue()


def packed(things: Sequence[Any]) -> list[bytes]:
    try:
        with _by_value() as names:
            folders = [os.path.abspath(folder) for folder in sys.path]
            return [pickle.dumps((folders, names, _dumped(thing))) for thing in things]
    except Exception as error:
        raise ProblemError(
            f"model cannot be sent to workers: {error}. Open files, locks and connections inside "
            "the model itself, or use one worker."
        ) from None


def unpacked(package: bytes) -> Any:
    folders, names, payload = pickle.loads(package)
    sys.path += [folder for folder in folders if folder not in sys.path]
    for name in names:
        # Numba wants a function's module to exist, though it reads nothing from it.
        if name not in sys.modules and not importlib.util.find_spec(name.partition(".")[0]):
            sys.modules[name] = types.ModuleType(name)
    return pickle.loads(payload)


class Worker:
    """Holds nothing that a result depends on, so any worker can run any block."""

    def __init__(self, packages: Sequence[bytes]) -> None:
        self._packages = packages
        self._simulators: dict[int, Simulator] = {}

    def run(self, index: int, pieces: Sequence[Piece]) -> Done | Exception:
        if index not in self._simulators:
            try:
                self._simulators[index] = unpacked(self._packages[index])
            except Exception as error:
                return RunError(
                    f"A worker could not load the model: {type(error).__name__}: {error}. "
                    "Install the model's packages on every node."
                )
            # A module that seeds a global generator would make all workers draw alike.
            random.seed()
            np.random.seed()
            threadpool_limits(1)
        return run_pieces(self._simulators[index], pieces)

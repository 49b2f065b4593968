"""A pickle that holds what cannot be imported, and a record of what its code refers to."""

import contextlib
import dataclasses
import dis
import functools
import importlib.machinery
import io
import os
import pickle
import random
import sys
import types
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from rsim.simulation import generators
from rsim.simulation.ownership import is_own

_CACHED = type(functools.cache(len))
_PATH = type(Path())
_LONGEST_PATH = 4096  # Linux's limit


@contextlib.contextmanager
def by_value(imported: Collection[str]) -> Iterator[None]:
    """For all the user's modules but the `imported`."""
    already = cloudpickle.list_registry_pickle_by_value()
    by_value = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is types.ModuleType
        and name == module.__name__
        and name not in (*already, *imported)
        and is_own(name)
        and not any(other.startswith(f"{name}.") for other in imported)  # they would go with it
    ]
    for module in by_value:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in by_value:
            cloudpickle.unregister_pickle_by_value(module)


def imported_by(code: types.CodeType, package: str) -> set[str]:
    """The modules that `code` imports when it runs, as absolute names."""
    names = set()
    steps = [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]
    for level, members, step in zip(steps, steps[1:], steps[2:], strict=False):
        if step.opname == "IMPORT_NAME":
            base = package.rsplit(".", level.argval - 1)[0] if level.argval else ""
            name = f"{base}.{step.argval}".strip(".")
            names |= {name, *(f"{name}.{member}" for member in members.argval or ())}
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            names |= imported_by(inner, package)
    return names


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _code(make: Callable[..., types.CodeType], arguments: Any, file: str) -> types.CodeType:
    return make(*arguments).replace(co_filename=file)


def _module(name: str) -> types.ModuleType:
    module = types.ModuleType(name)
    module.__spec__ = importlib.machinery.ModuleSpec(name, None)
    return module


class _Globals:
    """Stands for those of a module that the receiver imports."""

    def __init__(self, name: str) -> None:
        self._name = name

    def __reduce__(self) -> Any:
        return vars, (sys.modules[self._name],)


def _global_generator(name: str) -> Any:
    return getattr(generators, name)


@dataclasses.dataclass
class References:
    """What pickled code refers to."""

    modules: set[str] = dataclasses.field(default_factory=set)  # the user's
    imports: set[str] = dataclasses.field(default_factory=set)  # made on loading, or in a call
    texts: set[str] = dataclasses.field(default_factory=set)  # any of which may name a file
    code: dict[int, Any] = dataclasses.field(default_factory=dict)  # functions, classes and modules


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Use it within `by_value(imported)`. What it meets is added to `met`."""

    def __init__(self, file: io.BytesIO, imported: Collection[str], met: References) -> None:
        super().__init__(file)
        self._imported, self._met = imported, met

    def persistent_id(self, thing: Any) -> bytes | None:
        """Absolute paths are set apart, so that a worker can point them at its own copies."""
        if type(thing) in (str, _PATH) and len(text := str(thing)) < _LONGEST_PATH:
            self._met.texts.add(text)
            if os.path.isabs(text):
                return pickle.dumps(thing)
        return None

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if kind is types.CodeType:  # cloudpickle would leave tracebacks without its file
            return _code, (*self.dispatch_table[kind](thing), thing.co_filename)
        if kind is types.ModuleType:
            return self._module(thing)
        if kind in (types.FunctionType, _CACHED) or isinstance(thing, type):
            return self._code(thing)
        return _generator(thing) or super().reducer_override(thing)

    def _is_imported(self, space: dict[str, Any]) -> bool:
        name = space.get("__name__", "")
        return name in self._imported and vars(sys.modules[name]) is space

    def _module(self, module: types.ModuleType) -> Any:
        name = module.__name__
        self._met.code[id(module)] = module
        if not is_own(name):
            return super().reducer_override(module)
        self._met.modules.add(name)
        if self._is_imported(vars(module)):
            return importlib.import_module, (name,)
        left_out = ("__builtins__", "__cached__", "__loader__", "__spec__")
        state = {key: value for key, value in vars(module).items() if key not in left_out}
        if "__path__" in state:
            state["__path__"] = list(state["__path__"])
        return _module, (name,), state  # state apart: modules refer to each other

    def _code(self, thing: Any) -> Any:
        home, inner = str(thing.__module__), getattr(thing, "__wrapped__", thing)
        self._met.code |= {id(thing): thing, id(inner): inner}
        if home in sys.modules and not is_own(home):
            return super().reducer_override(thing)
        self._met.modules.add(home)
        if type(thing) is _CACHED and not (home in self._imported and is_named(thing)):
            return _cached, (inner, thing.cache_parameters())
        reduced = super().reducer_override(thing)
        if reduced is NotImplemented or type(thing) is not types.FunctionType:
            return reduced
        self._met.imports |= imported_by(thing.__code__, thing.__globals__.get("__package__") or "")
        if not self._is_imported(thing.__globals__):
            return reduced
        # A closure or a lambda shares its globals with the rest of its file.
        make, (code, _, *arguments), (members, slots), *rest = reduced
        space = _Globals(thing.__globals__["__name__"])
        return make, (code, space, *arguments), (members, slots | {"__globals__": {}}), *rest


def is_named(thing: Any) -> bool:
    """Whether a function or a class is what its name leads to."""
    found: Any = sys.modules.get(thing.__module__)
    for name in thing.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is thing


def _generator(thing: Any) -> Any:
    """A global generator stays the worker's own, which is the one seeded for each path.

    `from random import gauss` holds one, as does a SciPy distribution.
    """
    for name, module in (("PYTHONS", random), ("NUMPYS", np.random)):
        if thing is _global_generator(name):
            return _global_generator, (name,)
        if isinstance(thing, types.MethodType) and thing.__self__ is _global_generator(name):
            return getattr, (module, thing.__name__)
    return None


class Unpickler(pickle.Unpickler):
    def __init__(self, raw: bytes, moved: Callable[[str], str]) -> None:
        super().__init__(io.BytesIO(raw))
        self._moved = moved

    def persistent_load(self, pid: bytes) -> Any:
        path = pickle.loads(pid)
        return type(path)(self._moved(str(path)))

"""A pickle with the user's own code inside, and a record of what that code refers to."""

import contextlib
import dis
import functools
import importlib.machinery
import io
import os
import pickle
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from rsim.simulation.fingerprint import is_users, is_users_file

_CACHED = type(functools.cache(len))
_PATH = type(Path())
_LONGEST_PATH = 4096  # Linux's limit


def is_own(name: object) -> bool:
    """Whether `name` is a loaded module of the user's, with or without a file."""
    module = sys.modules.get(name) if isinstance(name, str) else None
    if not isinstance(module, types.ModuleType):
        return False
    if vars(module).get("__file__"):
        return is_users(module)
    if "." in str(name) and not hasattr(module, "__path__"):  # as compiled libraries make them
        return is_own(str(name).partition(".")[0])
    return is_users(module) or any(map(is_users_file, getattr(module, "__path__", ())))


@contextlib.contextmanager
def by_value() -> Iterator[None]:
    """A worker may be unable to import the user's modules, or may hold an older text of them."""
    already = cloudpickle.list_registry_pickle_by_value()
    by_value = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is types.ModuleType
        and name == module.__name__
        and name not in already
        and is_own(name)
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


class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Use it within `by_value()`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.modules: set[str] = set()  # the user's, of which something is inside
        self.imports: set[str] = set()  # what the code inside will import when it is called
        self.texts: set[str] = set()  # any of which may name a file

    def persistent_id(self, thing: Any) -> bytes | None:
        """Absolute paths are set apart, so that a worker can point them at its own copies."""
        if type(thing) in (str, _PATH) and len(text := str(thing)) < _LONGEST_PATH:
            self.texts.add(text)
            if os.path.isabs(text):
                return pickle.dumps(thing)
        return None

    def reducer_override(self, thing: Any) -> Any:
        kind = type(thing)
        if kind is types.CodeType:  # cloudpickle would leave tracebacks without its file
            return _code, (*self.dispatch_table[kind](thing), thing.co_filename)
        if kind is types.ModuleType and is_own(thing.__name__):
            self.modules.add(thing.__name__)
            left_out = ("__builtins__", "__cached__", "__loader__", "__spec__")
            state = {key: value for key, value in vars(thing).items() if key not in left_out}
            if "__path__" in state:
                state["__path__"] = list(state["__path__"])
            return _module, (thing.__name__,), state  # state apart: modules refer to each other
        if kind is _CACHED and is_users(sys.modules.get(thing.__module__)):
            return _cached, (thing.__wrapped__, thing.cache_parameters())  # else it goes by name
        reduced = super().reducer_override(thing)
        if reduced is not NotImplemented and is_users(sys.modules.get(str(thing.__module__))):
            self.modules.add(str(thing.__module__))
            if kind is types.FunctionType:
                package = thing.__globals__.get("__package__") or ""
                self.imports |= imported_by(thing.__code__, package)
        return reduced


class Unpickler(pickle.Unpickler):
    def __init__(self, raw: bytes, moved: Callable[[str], str]) -> None:
        super().__init__(io.BytesIO(raw))
        self._moved = moved

    def persistent_load(self, pid: bytes) -> Any:
        path = pickle.loads(pid)
        return type(path)(self._moved(str(path)))

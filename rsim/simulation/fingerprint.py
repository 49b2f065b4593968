"""A digest of what a model computes: its code, and the values and functions that code reaches.

It keys compiled code. Folders of release 0.1.0 hold it too, so what it takes in must not change.
"""

import dis
import functools
import hashlib
import os
import site
import sys
import sysconfig
import types
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_PLAIN = (type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype, range, slice)


@functools.cache
def _installed_folders() -> tuple[str, ...]:
    paths = sysconfig.get_paths()
    folders = [paths[key] for key in ("stdlib", "platstdlib", "purelib", "platlib")]
    folders += [*site.getsitepackages(), site.getusersitepackages(), _PACKAGE]
    return tuple(os.path.realpath(folder) + os.sep for folder in folders)


def _is_not_installed_here(file: str) -> bool:
    if file.endswith((".so", ".pyd")):
        return False
    examples = os.path.join(_PACKAGE, "examples") + os.sep
    return file.startswith(examples) or not os.path.realpath(file).startswith(_installed_folders())


@functools.cache
def is_users_file(file: str) -> bool:
    """Spack, Nix and environment modules put other environments' packages on the path too."""
    layered = not {"site-packages", "dist-packages"}.isdisjoint(
        os.path.realpath(file).split(os.sep)
    )
    return _is_not_installed_here(file) and (not layered or file.startswith(_PACKAGE))


def is_users(module: types.ModuleType | None, test: Callable[[str], bool] = is_users_file) -> bool:
    """Whether a module is the user's own, and not part of Python or an installed package."""
    if module is None:
        return True
    file = vars(module).get("__file__")
    if not isinstance(file, str):
        return module.__name__ == "__main__" or vars(module).get("__spec__") is None
    return test(file)


def codes(code: types.CodeType) -> Iterator[types.CodeType]:
    """A function's code, and that of the functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from codes(constant)


class Fingerprint:
    """`complete` is false if the subject reaches something whose effect cannot be read off."""

    def __init__(self, subject: Any) -> None:
        self.complete = True
        self.skipped = False  # whether it knows some object only by its type
        self.dispatchers: list[Any] = []
        self._hash = hashlib.sha256()
        self._seen: dict[int, Any] = {}
        self._add(subject, frozenset())
        self.digest = self._hash.hexdigest()[:32]

    def _note(self, *parts: Any) -> None:
        self._hash.update(repr(parts).encode())

    def _add(self, value: Any, names: frozenset[str]) -> None:
        """`names` are the attributes that the code in hand may read from a module."""
        if isinstance(value, _PLAIN):
            self._note(type(value).__name__, value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            self._note(value.dtype, value.shape)
            self._hash.update(value.tobytes())
        elif isinstance(value, tuple):
            self._note(len(value), getattr(value, "_fields", None))
            for item in value:
                self._add(item, names)
        elif isinstance(value, frozenset | set):
            self._note(sorted(map(repr, value)))
        elif isinstance(value, types.ModuleType):
            self._add_module(value, names)
        elif id(value) in self._seen:
            self._note("again", list(self._seen).index(id(value)))
        else:
            self._seen[id(value)] = value
            self._add_object(value, names)

    def _add_module(self, module: types.ModuleType, names: frozenset[str]) -> None:
        root = module.__name__.partition(".")[0]
        self._note(module.__name__, getattr(sys.modules.get(root), "__version__", None))
        if root not in ("numpy", "numba", *sys.stdlib_module_names) or is_users(
            module, _is_not_installed_here
        ):
            for name in sorted(names & vars(module).keys()):
                self._add((name, vars(module)[name]), names - {name})

    def _add_object(self, value: Any, names: frozenset[str]) -> None:
        origin = str(getattr(value, "__module__", None) or type(value).__module__)
        if hasattr(value, "py_func") and hasattr(value, "targetoptions"):
            self.dispatchers.append(value)
            options = {key: v for key, v in value.targetoptions.items() if v is not None}
            self._add((options, value.py_func), names)
            self._note(value.locals)
        elif isinstance(value, list):
            self._add(tuple(value), names)
        elif isinstance(value, dict):
            self._add(tuple(sorted(value.items(), key=lambda item: repr(item[0]))), names)
        elif isinstance(value, types.MethodType):
            self._add((value.__func__, value.__self__), names)
        elif isinstance(value, functools.partial):
            self._add((value.func, value.args, value.keywords), names)
        elif (
            origin.partition(".")[0] in ("numpy", "numba", "math", "builtins")
            and hasattr(value, "__name__")
            and not hasattr(value, "_dispatcher")
            and not hasattr(value, "class_type")
        ):
            self._note(origin, value.__name__)
        elif isinstance(value, types.FunctionType):
            # Numba may compile something else in its place, registered through an overload.
            self.complete &= any(value is known.py_func for known in self.dispatchers)
            if is_users(sys.modules.get(origin), _is_not_installed_here) or self.dispatchers:
                self._add_function(value)
            else:
                self._note(origin, value.__qualname__)
        else:
            self.complete = False
            self._note(getattr(value, "__qualname__", type(value).__qualname__))
            owner = value if isinstance(value, type) else type(value)
            if is_users(sys.modules.get(owner.__module__)):
                members = dict(vars(value)) if hasattr(value, "__dict__") else {}
                kept = {k: v for k, v in members.items() if k[:2] != "__" or callable(v)}
                self._add((kept, value.__bases__ if value is owner else owner), names)
            else:
                self.skipped |= value is not owner

    def _add_function(self, function: types.FunctionType) -> None:
        nested = list(codes(function.__code__))
        names = frozenset(name for code in nested for name in code.co_names)
        for code in nested:
            self._note(code.co_code, code.co_names, code.co_varnames)
            self._add(tuple(c for c in code.co_consts if not isinstance(c, types.CodeType)), names)
        steps = [step for code in nested for step in dis.get_instructions(code)]
        read = {step.argval for step in steps if step.opname == "LOAD_GLOBAL"}
        for name in sorted(read & function.__globals__.keys()):
            self._add((name, function.__globals__[name]), names)
        self._add((function.__defaults__, function.__kwdefaults__), names)
        for cell in function.__closure__ or ():
            try:
                self._add(cell.cell_contents, names)
            except ValueError:  # a variable not yet assigned
                self._note("empty")

"""What a Python model can reach that outlasts a call, and how to put it back as it was."""

import collections
import contextlib
import dis
import functools
import operator
import random
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from rsim.simulation import generators, seeding
from rsim.simulation.fingerprint import codes, is_users
from rsim.simulation.ownership import is_own_file

# Past these sizes a thing is taken for data. If it changes all the same, paths fail to repeat.
_MOST_ITEMS, _MOST_THINGS, _MOST_BYTES = 20_000, 20_000, 1 << 23
_LIBRARY_DEPTH = 3  # how far into a library's objects to look for a generator
_ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic)
_CONTAINERS = (list, set, collections.deque, dict)


@functools.lru_cache(1024)
def _names(code: types.CodeType) -> tuple[list[str], set[str]]:
    """The globals that the code uses, and every name in it, which includes attributes."""
    steps = (step for nested in codes(code) for step in dis.get_instructions(nested))
    used = sorted({step.argval for step in steps if step.opname.endswith("_GLOBAL")})
    return used, {name for nested in codes(code) for name in nested.co_names}


@functools.lru_cache(1024)
def _is_own(module: str | None) -> bool:
    return is_users(sys.modules.get(str(module)), is_own_file)


def _cells(function: Any) -> dict[int, Any]:
    found = {}
    for place, cell in enumerate(function.__closure__ or ()):
        with contextlib.suppress(ValueError):  # not yet assigned
            found[place] = cell.cell_contents
    return found


def _contents(thing: Any, names: list[str] | None) -> Any:
    """A shallow copy: an array, a list, or a dict. `names` are those that count, if not all do."""
    if isinstance(thing, np.ndarray):
        return thing.copy()
    if isinstance(thing, _CONTAINERS):
        return dict(thing) if isinstance(thing, dict) else list(thing)
    function = isinstance(thing, types.FunctionType)
    if names is None:
        attributes = vars(thing).items()
        return {k: v for k, v in attributes if not isinstance(thing, type) or _is_variable(k, v)}
    space = thing.__globals__ if function else vars(thing)
    found: dict[Any, Any] = {name: space[name] for name in names if name in space}
    return found | _cells(thing) if function else found


def _has_attributes(thing: Any) -> bool:
    """A compiled class, such as asyncio's Future, may have room for them and yet show none."""
    try:
        return isinstance(object.__getattribute__(thing, "__dict__"), dict)
    except Exception:
        return False


def _is_variable(name: str, value: Any) -> bool:
    return not (name.startswith(("__", "_abc_")) or hasattr(type(value), "__get__"))


def _same(now: Any, then: Any) -> bool:
    if isinstance(now, np.ndarray):
        return bool(now.tobytes() == then.tobytes())
    if isinstance(now, dict):
        return now.keys() == then.keys() and all(now[key] is then[key] for key in now)
    return len(now) == len(then) and all(map(operator.is_, now, then))


def _put_back(thing: Any, names: list[str] | None, now: Any, then: Any) -> None:
    if isinstance(thing, np.ndarray):
        thing[...] = then
    elif isinstance(thing, list | collections.deque):
        thing.clear()
        thing.extend(then)
    elif isinstance(thing, set):
        thing.clear()
        thing.update(then)
    elif isinstance(thing, dict):
        thing.clear()
        for key, value in then.items():
            thing[key] = value
    elif isinstance(thing, type):
        for key in now.keys() - then.keys():
            delattr(thing, key)
        for key, value in then.items():
            if key not in now or now[key] is not value:
                setattr(thing, key, value)
    else:
        function: Any = thing if isinstance(thing, types.FunctionType) and names is not None else 0
        space = function.__globals__ if function else vars(thing)
        for key in now.keys() - then.keys():
            space.pop(key, None)
        for key, value in then.items():
            if function and isinstance(key, int):
                function.__closure__[key].cell_contents = value
            else:
                space[key] = value


class Variable(NamedTuple):
    owner: Any  # a module, a class, a function or an instance
    name: str
    value: Any
    is_attribute: bool = True  # or else it is a default, or in a closure

    def __str__(self) -> str:
        owner = self.owner if hasattr(self.owner, "__name__") else type(self.owner)
        title = getattr(owner, "__qualname__", owner.__name__)
        if not self.is_attribute:
            return f"{self.name} of {title}"
        return self.name if title == "__main__" else f"{title}.{self.name}"


def _variables_of(function: Any, names: list[str]) -> Iterator[Variable]:
    space, code = function.__globals__, function.__code__
    module = sys.modules.get(space.get("__name__"))
    for name in filter(space.__contains__, names):
        if module and vars(module) is space:
            yield Variable(module, name, space[name])
        else:
            yield Variable(function, name, space[name], False)
    arguments = code.co_varnames[: code.co_argcount][::-1]
    defaults = dict(zip(arguments, (function.__defaults__ or ())[::-1], strict=False))
    cells = {code.co_freevars[place]: value for place, value in _cells(function).items()}
    for name, value in (defaults | (function.__kwdefaults__ or {}) | cells).items():
        yield Variable(function, name, value, False)


class Reach:
    """The user's variables that `roots` lead to. Generators are listed apart, and never reset."""

    def __init__(self, *roots: Any) -> None:
        self.holders: list[tuple[Any, list[str] | None]] = []
        self.generators: list[Any] = []
        self.aliases: list[tuple[dict[str, Any], str]] = []
        self._attributes: set[str] = set()
        modules: dict[types.ModuleType, set[str]] = {}
        seen: dict[int, Any] = {}
        waiting = collections.deque((root, 0) for root in roots)
        while waiting and len(seen) < _MOST_THINGS:
            thing, depth = waiting.popleft()
            if id(thing) not in seen and depth <= _LIBRARY_DEPTH:
                seen[id(thing)] = thing
                if not isinstance(thing, types.ModuleType):
                    parts, foreign = self._visit(thing, depth == 0)
                    deeper = depth + (foreign or depth > 0)
                    waiting += ((part, deeper) for part in parts if not isinstance(part, _ATOMS))
                elif depth == 0 and is_users(thing, is_own_file):
                    modules[thing] = set()
            for module, followed in modules.items() if not waiting else ():
                fresh = (self._attributes & vars(module).keys()) - followed
                followed |= fresh
                waiting += ((vars(module)[name], 0) for name in sorted(fresh))
        self.holders += [(module, sorted(self._attributes)) for module in modules]

    def variables(self) -> Iterator[Variable]:
        """All that have a name, methods included. One may come more than once."""
        for thing, names in self.holders:
            if isinstance(thing, types.FunctionType) and names is not None:
                yield from _variables_of(thing, names)
            elif not isinstance(thing, (np.ndarray, *_CONTAINERS)):
                methods = vars(thing).items() if isinstance(thing, type) else ()
                found = {k: v for k, v in methods if isinstance(v, types.FunctionType)}
                found |= _contents(thing, names)
                yield from (Variable(thing, name, value) for name, value in found.items())

    def _visit(self, thing: Any, users: bool) -> tuple[Iterable[Any], bool]:
        """Its parts, and whether they are a library's business."""
        hold = self.holders.append if users else lambda _: None
        if isinstance(thing, generators.KINDS):
            shared = thing is generators.PYTHONS or thing is generators.NUMPYS
            if not (shared or isinstance(thing, random.SystemRandom)):
                self.generators.append(thing)
        elif isinstance(thing, np.ndarray):
            if thing.flags.writeable and thing.nbytes <= _MOST_BYTES:
                hold((thing, None))
        elif isinstance(thing, (*_CONTAINERS, tuple)):
            if len(thing) <= _MOST_ITEMS:
                if not isinstance(thing, tuple):
                    hold((thing, None))
                return list(thing.values() if isinstance(thing, dict) else thing), False
        elif isinstance(thing, types.MethodType | types.BuiltinMethodType):
            return [thing.__self__, getattr(thing, "__func__", None)], False
        elif isinstance(thing, functools.partial):
            return [thing.func, thing.args, thing.keywords], False
        elif isinstance(thing, types.FunctionType):
            if not (users and _is_own(thing.__globals__.get("__name__"))):
                return [vars(thing).get("__wrapped__")], False
            used, attributes = _names(thing.__code__)
            self._attributes |= attributes
            space = thing.__globals__
            self.aliases += [(space, name) for name in used if seeding.sets_seeds(space.get(name))]
            self.holders += [(thing, used), (thing, None)]
            defaults = [thing.__defaults__, *(thing.__kwdefaults__ or {}).values()]
            return [*_contents(thing, used).values(), *vars(thing).values(), *defaults], False
        elif isinstance(thing, staticmethod | classmethod | property):
            return [thing.fget if isinstance(thing, property) else thing.__func__], False
        elif isinstance(thing, type):
            if (
                users
                and _is_own(thing.__module__)
                and type(thing).__module__ in ("builtins", "abc")
            ):
                hold((thing, None))
                members = (v for k, v in vars(thing).items() if k[:2] != "__" or callable(v))
                return [*members, *thing.__bases__], False
        elif type(thing).__dictoffset__ and _has_attributes(thing):
            kind: Any = type(thing)
            # One that pickles itself in its own way may hold more than its attributes show.
            usual = (
                kind.__getstate__ is object.__getstate__ and kind.__reduce__ is object.__reduce__
            )
            if kind is types.SimpleNamespace or (usual and _is_own(kind.__module__)):
                hold((thing, None))
                return [*vars(thing).values(), kind], False
            return list(vars(thing).values()), True
        return (), False


class Memory:
    """Those variables as they are now."""

    def __init__(self, reach: Reach) -> None:
        self._reach = reach
        self._saved = [(thing, names, _contents(thing, names)) for thing, names in reach.holders]

    def has_changed(self) -> bool:
        return not all(_same(_contents(thing, names), then) for thing, names, then in self._saved)

    def restore(self) -> None:
        for thing, names, then in self._saved:
            if not _same(now := _contents(thing, names), then):
                _put_back(thing, names, now, then)

    @contextlib.contextmanager
    def restored(self) -> Iterator[None]:
        """For a while."""
        present = Memory(self._reach)
        self.restore()
        try:
            yield
        finally:
            present.restore()

"""A digest of any Python value that is the same in every process, whatever has run or been cached.

Stored runs hold these. A change to how any value is read needs a new `parts.VERSION`.
"""

import contextlib
import copyreg
import dataclasses
import dis
import enum
import functools
import hashlib
import importlib
import importlib.util
import os
import random
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from rsim.problem.laws import Distribution
from rsim.problem.samplers import GENERATORS
from rsim.problem.scipy_laws import descends_from, parameters
from rsim.simulation.fingerprint import codes, is_users, is_users_file

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, type(...))
_DEEPEST = 80  # fixed, so that a digest does not depend on how much of the stack is left
Names = frozenset[str]  # the attributes that the code in hand may read from a module


class Digest:
    """`text` changes when `subject` does, except in the things that `unread` names."""

    def __init__(self, subject: Any) -> None:
        self.unread: set[str] = set()
        self._done: dict[int, tuple[Any, bytes]] = {}  # with the value, so that its id stays taken
        self._path: list[int] = []
        self._in_law = False
        self.text = hashlib.sha256(self._of(subject, frozenset())).hexdigest()[:32]

    def of(self, part: Any) -> str:
        """A short one of something else. What was met before is not read again."""
        return hashlib.sha256(self._of(part, frozenset())).hexdigest()[:12]

    def _of(self, value: Any, names: Names) -> bytes:
        if type(value) in _PLAIN:
            return repr(value).encode()
        if id(value) in self._path:
            return b"<%d back>" % self._path[::-1].index(id(value))
        if id(value) in self._done:
            return self._done[id(value)][1]
        if len(self._path) >= _DEEPEST:
            self.unread.add(f"what is nested more than {_DEEPEST} deep")
            return b"<deep>"
        total, in_law = hashlib.sha256(), self._in_law
        self._path.append(id(value))
        self._in_law |= isinstance(value, Distribution)
        try:
            for piece in self._pieces(value, names):
                text = self._of(piece, names)
                total.update(b"%d:%b" % (len(text), text))
        except Exception:  # a lock, an open file, or any other object that will not be taken apart
            self.unread.add(f"a {type(value).__name__}")
            total = hashlib.sha256(type(value).__qualname__.encode())
        finally:
            self._path.pop()
            self._in_law = in_law
        if not isinstance(value, types.ModuleType):  # other code reads other names from it
            self._done[id(value)] = value, total.digest()
        return total.digest()

    def _pieces(self, value: Any, names: Names) -> Iterable[Any]:
        """The simpler values that `value` comes to."""
        kind = type(value)
        if kind in (list, tuple):
            return kind.__name__, *value
        if kind in (set, frozenset):
            return "set", *sorted(self._of(item, names) for item in value)
        if kind in (dict, types.MappingProxyType):
            return "dict", *sorted(value.items(), key=lambda item: self._of(item[0], names))
        if isinstance(value, np.ndarray | np.generic):
            return _array(value)
        if isinstance(value, types.ModuleType):
            return _module(value, names)
        if isinstance(value, types.FunctionType):
            return self._function(value)
        if isinstance(value, type):
            return _class(value)
        if isinstance(value, GENERATORS):
            # rsim seeds the global ones, and those in a distribution.
            shared = value is np.random.mtrand._rand or value is vars(random)["_inst"]
            if not shared and not self._in_law:
                self.unread.add("a random generator")
            return ("generator",)
        if isinstance(value, Iterator) or value is os.environ:
            raise TypeError  # its state moves as the process runs
        if isinstance(value, os.PathLike):
            self.unread.add(f"what the file {os.fspath(value)} holds")
            return "path", os.fspath(value)
        return _callable(value) or _rsims(value) or _scientific(value) or _reduced(value)

    def _function(self, function: types.FunctionType) -> list[Any]:
        cells = []
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable not yet assigned
                cells.append(cell.cell_contents)
        if not is_users(sys.modules.get(function.__globals__.get("__name__", ""))):
            if "__wrapped__" in vars(function):
                return [function.__code__.co_qualname, vars(function)["__wrapped__"]]
            return [_title(function), cells]
        nested = list(codes(function.__code__))
        steps = [step for code in nested for step in dis.get_instructions(code)]
        # First, since an import gives a package new attributes.
        imported = [_users_module(step.argval) for step in steps if step.opname == "IMPORT_NAME"]
        read = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
        reached = [
            *(
                (name, function.__globals__[name])
                for name in sorted(read & {*function.__globals__})
            ),
            *(module for module in imported if module),
            *cells,
            (function.__defaults__, function.__kwdefaults__, vars(function)),
        ]
        names = frozenset(name for code in nested for name in code.co_names)
        return [*map(code_of, nested), *(self._of(item, names) for item in reached)]


def code_of(code: types.CodeType) -> Any:
    constants = [
        constant for constant in code.co_consts if not isinstance(constant, types.CodeType)
    ]
    return code.co_code, code.co_names, code.co_varnames, constants


def _users_module(name: str) -> types.ModuleType | None:
    """A module of the user's that a function imports only once it is called."""
    with contextlib.suppress(ImportError, ValueError):
        spec = importlib.util.find_spec(name.partition(".")[0])
        if spec and spec.has_location and spec.origin and is_users_file(spec.origin):
            return importlib.import_module(name)
    return None


def _title(named: Any) -> str:
    """rsim's own names may move between its modules."""
    home = str(getattr(named, "__module__", ""))
    return f"{'rsim' if home.startswith('rsim.') else home}.{named.__qualname__}"


def _module(module: types.ModuleType, names: Names) -> Iterator[Any]:
    root = module.__name__.partition(".")[0]
    yield module.__name__
    if is_users(module):
        # Through getattr, so that a name loaded on first use is there either way.
        yield [(name, getattr(module, name)) for name in sorted(names) if hasattr(module, name)]
    elif root not in ("rsim", *sys.stdlib_module_names):
        yield getattr(sys.modules.get(root), "__version__", None)
        members = vars(module)
        yield {name: members[name] for name in names if type(members.get(name, members)) in _PLAIN}


def _class(kind: type) -> list[Any]:
    if is_users(sys.modules.get(kind.__module__)):
        members = {
            name: member
            for name, member in vars(kind).items()
            if callable(member) or not (name[0] == name[-1] == "_" or name == "_abc_impl")
        }
        if issubclass(kind, enum.Enum):
            members |= {name: member.value for name, member in kind.__members__.items()}
        return [kind.__qualname__, kind.__bases__, members]
    if "<locals>" in kind.__qualname__:  # made by a library to order, as make_distribution does
        return [
            _title(kind),
            {name: member for name, member in vars(kind).items() if callable(member)},
        ]
    return [_title(kind)]


def _array(value: Any) -> tuple[Any, ...]:
    if np.ma.isMaskedArray(value):
        return "masked", np.ma.getmaskarray(value), np.asarray(value.compressed())
    if value.dtype.hasobject:
        return "objects", value.shape, value.ravel().tolist()
    if value.dtype.char in "gG":  # their bytes hold padding
        return "long", value.shape, list(map(str, value.ravel()))
    return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()


def _callable(value: Any) -> tuple[Any, ...]:
    """What stands for a function, without what it has compiled or remembered."""
    if isinstance(value, types.MethodType):
        return value.__func__, value.__self__
    if isinstance(value, types.BuiltinFunctionType):
        owner = value.__self__
        return _title(value), None if isinstance(owner, types.ModuleType) else owner
    if isinstance(value, property):
        return value.fget, value.fset
    if isinstance(value, functools.cached_property):
        return (value.func,)
    if isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
        return (value.__name__,)
    if isinstance(value, functools.partial):
        return value.func, value.args, value.keywords
    if is_users(sys.modules.get(type(value).__module__)):
        return ()
    if hasattr(value, "py_func") and hasattr(value, "targetoptions"):
        options = {
            key: str(option) for key, option in value.targetoptions.items() if key == "fastmath"
        }
        return value.py_func, options, repr(value.locals)
    return (type(value), value.__wrapped__) if hasattr(value, "__wrapped__") else ()


def _rsims(value: Any) -> tuple[Any, ...]:
    """rsim's own objects by what the user gave, so that a later release reads them the same."""
    if isinstance(value, Distribution):
        return "law", value._definition()
    home = type(value).__module__
    if not home.startswith("rsim.") or is_users(sys.modules.get(home)):
        return ()
    if dataclasses.is_dataclass(value):
        return type(value), given_fields(value)
    return (repr(value),) if "__repr__" in vars(type(value)) else ()


def given_fields(value: Any) -> dict[str, Any]:
    """A dataclass's fields that are not at their default, so that a new one changes no digest."""
    fields = [(field, getattr(value, field.name)) for field in dataclasses.fields(value)]
    return {
        field.name: content
        for field, content in fields
        if type(content) not in _PLAIN or content != field.default
    }


def _scientific(value: Any) -> tuple[Any, ...]:
    """Objects of SciPy and pandas, which change inside as they are used."""
    home = type(value).__module__
    if descends_from(value, "rv_frozen"):
        return value.dist, parameters(value)
    if descends_from(value, "rv_generic"):
        return type(value), value._updated_ctor_param() | {"seed": None}
    if descends_from(value, "_ProbabilityDistribution"):
        parts = ("_original_parameters", "_dist", "_components", "_weights", "_g")
        return type(value), [vars(value).get(name) for name in parts]
    if descends_from(value, "multi_rv_frozen"):
        return type(value), _state(value, vars(value) | {"_dist": None})
    if descends_from(value, "gaussian_kde"):
        return value.dataset, value.weights, value.covariance
    if descends_from(value, "Covariance"):
        return (value.covariance,)
    if descends_from(value, "_PSD"):
        return (value._M,)
    if descends_from(value, "_spbase"):
        entries = value.tocoo(copy=True)
        entries.sum_duplicates()
        return entries.shape, entries.coords, entries.data
    if home.partition(".")[0] == "pandas" and hasattr(value, "to_numpy") and hasattr(value, "size"):
        if value.ndim == 2:
            return value.columns, value.index, [column.array for _, column in value.items()]
        labels = [getattr(value, name, None) for name in ("name", "names", "index", "categories")]
        return str(value.dtype), labels, value.to_numpy()
    return ()


def _reduced(value: Any) -> tuple[Any, ...]:
    """Any other object, as pickle would take it apart."""
    reducer = copyreg.dispatch_table.get(type(value))
    try:
        reduced = reducer(value) if reducer else value.__reduce_ex__(4)
    except TypeError:
        if callable(value) and hasattr(value, "__qualname__"):  # a compiled function
            return (_title(value),)
        raise
    if isinstance(reduced, str):
        return type(value), reduced
    maker, arguments, state, items, pairs = (*reduced, None, None, None)[:5]
    return maker, arguments, _state(value, state), list(items or ()), list(pairs or ())


def _state(value: Any, state: Any) -> Any:
    """Without the attributes that only remember what was worked out from the others."""
    if not isinstance(state, dict):
        return state
    library = not is_users(sys.modules.get(type(value).__module__))
    return {
        name: attribute
        for name, attribute in state.items()
        if not isinstance(getattr(type(value), str(name), None), functools.cached_property)
        and not (library and "cache" in str(name))
    }

"""Sending a model to another process.

The receiver imports the user's files, and then sets the variables that the sender had changed.
Only what cannot be imported travels by value.
"""

import contextlib
import dataclasses
import hashlib
import io
import os
import pickle
import sys
import types
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

from rsim.errors import ProblemError
from rsim.executors import sources
from rsim.executors.pickling import Pickler, References, Unpickler, by_value, is_named
from rsim.executors.sources import Source
from rsim.simulation.memory import Reach, Variable
from rsim.simulation.ownership import is_own
from rsim.simulation.simulator import Simulator

_SETTING = (bool, int, float, str, type(None))


@dataclasses.dataclass(frozen=True)
class Package:
    folders: list[str]  # the sender's path
    modules: set[str]  # the user's
    sources: dict[str, Source]  # of those, the ones to import
    pickled: bytes
    by_value: bytes | None  # the same, for a machine on which they cannot be imported
    settings: dict[tuple[str, ...], Any]  # the plain values in the libraries that it uses
    unsent: list[str]  # variables that are left as importing makes them


def _home(name: str) -> str | None:
    """The folder that a module was imported from, which may since have left the path."""
    if (file := sources.module_file(name)) is None:
        return None
    depth = name.count(".") + (file.stem == "__init__")
    return str(file.parents[depth]) if depth < len(file.parents) else None


def _digest(value: Any, imported: Collection[str], met: References) -> bytes | None:
    """None if it cannot be pickled."""
    try:
        Pickler(buffer := io.BytesIO(), imported, met).dump(value)
    except Exception:
        return None
    return hashlib.sha256(buffer.getbuffer()).digest()


def _is_made_by_import(variable: Variable, imported: Collection[str]) -> bool:
    owner = variable.owner
    if not variable.is_attribute or variable.name.startswith("__"):
        return False
    if isinstance(owner, types.ModuleType):
        return owner.__name__ in imported and sys.modules[owner.__name__] is owner
    named = isinstance(owner, type | types.FunctionType) and is_named(owner)
    return named and owner.__module__ in imported


def _variables(imported: Collection[str], met: References) -> list[tuple[Variable, bytes | None]]:
    """Those of the `imported` modules that the code in `met` reads, each with its digest."""
    found: dict[tuple[int, str], tuple[Variable, bytes | None]] = {}
    known = 0
    while known < (known := len(met.code)):  # a value may lead to more code
        for each in Reach(*met.code.values()).variables():
            if (id(each.owner), each.name) not in found and _is_made_by_import(each, imported):
                found[id(each.owner), each.name] = each, _digest(each.value, imported, met)
    return [*found.values()]


def _pickled(thing: Any, imported: Collection[str], met: References) -> tuple[bytes, list[str]]:
    """And the variables that had to be left out."""
    with by_value(imported):
        pickler = Pickler(buffer := io.BytesIO(), imported, met)
        pickler.dump(thing)
        variables = _variables(imported, met) if imported else []
        pickler.dump([(*variable[:3], digest) for variable, digest in variables if digest])
        # A module that the model imports as it runs goes along if no worker could find its file.
        sent: set[str] = set()
        while lost := {n for n in met.imports - sent if is_own(n) and not sources.module_file(n)}:
            sent |= lost
            pickler.dump({name: sys.modules[name] for name in lost})
        pickler.dump({})
    return buffer.getvalue(), [str(variable) for variable, digest in variables if not digest]


def _settings(met: References) -> Iterator[tuple[tuple[str, ...], Any]]:
    """By the module's name, and then those of the attributes that lead to each."""
    for code in met.code.values():
        home = getattr(code, "__name__" if isinstance(code, types.ModuleType) else "__module__", "")
        skipped = ("rsim", *sys.stdlib_module_names)
        if home not in sys.modules or is_own(home) or home.partition(".")[0] in skipped:
            continue
        spaces: dict[tuple[str, ...], Any] = {(home,): vars(sys.modules[home])}
        if isinstance(code, type):
            spaces[home, code.__name__] = vars(code)
        for place, space in spaces.items():
            for name, value in space.items():
                if type(value) in _SETTING and (name == "__version__" or name[:1] != "_"):
                    yield (*place, name), value


def _culprit(thing: Any, imported: Collection[str], met: References) -> str:
    """The variable that cannot be pickled: the last that was reached, and so the innermost."""
    model = thing.model if isinstance(thing, Simulator) else None
    params = model.fixed if model else getattr(thing, "params", {})
    named = [(f"params.{name}", value) for name, value in params.items()]
    reach = Reach(*met.code.values(), model and model.function, *params.values())
    named += [(str(v), v.value) for v in reach.variables() if not _is_made_by_import(v, imported)]
    with by_value(imported):
        for name, value in reversed(named):
            is_code = isinstance(value, types.FunctionType | types.ModuleType | type)
            if not (is_code or _digest(value, imported, References())):
                return f", because of the variable {name}"
    return ""


def _package(thing: Any, imported: dict[str, Source], references: References) -> Package:
    met, whole = References(), None
    try:
        pickled, unsent = _pickled(thing, imported, met)
    except Exception as error:
        raise ProblemError(
            f"model cannot be sent to workers{_culprit(thing, imported, met)}: {error}. Make that "
            "inside the model, or move both to a file that is imported, or use one worker."
        ) from None
    parents = {name.rsplit(".", n)[0] for name in met.modules for n in range(name.count(".") + 1)}
    if needed := {name: imported[name] for name in sorted(parents) if name in imported}:
        with contextlib.suppress(Exception):
            whole = _pickled(thing, (), References(texts=met.texts))[0]
    references.modules |= met.modules
    references.imports |= met.imports | needed.keys()
    references.texts |= met.texts
    homes = filter(None, map(_home, sorted(met.modules | met.imports)))
    folders = list(dict.fromkeys([*map(os.path.abspath, sys.path), *homes]))
    return Package(folders, met.modules, needed, pickled, whole, dict(_settings(met)), unsent)


def packed(things: Sequence[Any], references: References | None = None) -> list[bytes]:
    """One package for each thing. What they refer to is added to `references`."""
    imported, packages = sources.importable(), []
    for thing in things:
        # A worker begins as the run did, and not from what the driver's calls have left.
        is_model = isinstance(thing, Simulator)
        with thing.model.memory.restored() if is_model else contextlib.nullcontext():
            packages.append(pickle.dumps(_package(thing, imported, references or References())))
    return packages


def _loaded(pickled: bytes, imported: Collection[str], moved: Callable[[str], str]) -> Any:
    unpickler = Unpickler(pickled, moved)
    thing, variables = unpickler.load(), unpickler.load()
    # An equal value stays, since other objects of its file may hold that very one.
    changed = [
        (owner, name, value)
        for owner, name, value, digest in variables
        if name not in vars(owner) or _digest(vars(owner)[name], imported, References()) != digest
    ]
    for owner, name, value in changed:
        setattr(owner, name, value)
    while modules := unpickler.load():
        sys.modules.update(modules)
    return thing


def unpacked(raw: bytes, moved: Callable[[str], str] = str) -> Any:
    """`moved` gives the place, on this machine, of each of the sender's absolute paths."""
    package: Package = pickle.loads(raw)
    sys.path += [folder for folder in map(moved, package.folders) if folder not in sys.path]
    sources.offer(package.sources, package.modules, moved)
    try:
        return _loaded(package.pickled, package.sources, moved)
    except (Exception, SystemExit):
        if package.by_value is None:
            raise
    sources.stand_in_for(package.sources)
    return _loaded(package.by_value, (), moved)


def differences(raw: bytes) -> list[str]:
    """What may make the model in this package behave otherwise here than it did for the sender."""
    package: Package = pickle.loads(raw)
    found = []
    for (home, *names), sent in package.settings.items():
        here: Any = sys.modules.get(home)
        for name in names:
            here = getattr(here, name, None)
        if home in sys.modules and repr(here) != repr(sent):
            # A text may be a secret.
            is_shown = not isinstance(sent, str) or names == ["__version__"]
            values = f"is {sent!r} here and {here!r:.40} there" if is_shown else "differs"
            found.append(f"{'.'.join([home, *names])} {values}")
    return found or [
        f"{name} could not be sent, so it is as its file makes it" for name in package.unsent
    ]

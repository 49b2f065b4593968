"""Loading the user's model, and finding the files beside it that it needs."""

import ast
import contextlib
import importlib
import importlib.util
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rsim.errors import ProblemError, suggest

_loaded: set[str] = set()
_folders: list[str] = []


def load_function(reference: str, locate: Callable[[str], Path]) -> tuple[Any, Path | None]:
    """The model that "file.py:name" or "package.module:name" names, and its file."""
    where, _, name = reference.rpartition(":")
    if not where or not name:
        raise ProblemError(
            f'function = {reference!r} must read "file.py:name" or "package.module:name".'
        )
    path = locate(where) if where.endswith(".py") else None
    if path is not None and not path.is_file():
        others = [other.name for other in path.parent.glob("*.py")]
        advice = suggest(path.name, others) if others else "Paths start at the problem file."
        raise ProblemError(f"function = {reference!r}: there is no file {path}. {advice}")
    try:
        with _importing_from(locate(".") if path is None else path.parent):
            module = importlib.import_module(where) if path is None else _executed(path)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        users_frames = [
            f for f in frames if f.filename != __file__ and "importlib" not in f.filename
        ]
        lines = [*traceback.format_list(users_frames), *traceback.format_exception_only(error)]
        raise ProblemError(f"function = {reference!r} failed to load:\n{''.join(lines)}") from None
    found: Any = module
    for part in name.split("."):
        if not hasattr(found, part):
            names = [key for key, value in vars(found).items() if callable(value) and key[0] != "_"]
            raise ProblemError(f"function = {reference!r}: no {part} there. {suggest(part, names)}")
        found = getattr(found, part)
    file = getattr(module, "__file__", None)
    return found, Path(file) if file else None


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    """Import afresh: an earlier problem's modules may have the same names, or have been edited."""
    for name in _loaded:
        sys.modules.pop(name, None)
    _loaded.clear()
    sys.path[:] = [str(folder), *(entry for entry in sys.path if entry not in _folders)]
    _folders[:] = [] if str(folder) in sys.path[1:] else [str(folder)]
    importlib.invalidate_caches()
    # Bytecode files are trusted to the second, so a quick edit could run stale code.
    before, writing, sys.dont_write_bytecode = set(sys.modules), sys.dont_write_bytecode, True
    try:
        yield
    finally:
        sys.dont_write_bytecode = writing
        for name in set(sys.modules) - before:
            file = getattr(sys.modules[name], "__dict__", {}).get("__file__") or ""
            root = folder / name.removeprefix("_rsim_").partition(".")[0]
            if file == f"{root}.py" or Path(file).is_relative_to(root):
                _loaded.add(name)


def _executed(path: Path) -> types.ModuleType:
    taken = path.stem in sys.modules or path.stem in sys.stdlib_module_names
    name = f"_rsim_{path.stem}" if taken else path.stem
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    exec(compile(path.read_bytes(), str(path), "exec", dont_inherit=True), vars(module))
    return module


def needed_files(script: Path, folder: Path) -> set[Path]:
    """`script`, the modules in `folder` that it imports, and the files that their text names."""
    found: set[Path] = set()
    waiting = [script]
    while waiting:
        path = waiting.pop()
        if path in found:
            continue
        found.add(path)
        if path.suffix != ".py":
            continue
        try:
            nodes = list(ast.walk(ast.parse(path.read_bytes())))
        except (SyntaxError, ValueError):
            continue
        for node in nodes:
            names = []
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                names = [node.module or ""]
                if node.level:
                    waiting += path.parent.rglob("*.py")
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                waiting += _named_files(node.value, {folder, path.parent})
            for root in {name.partition(".")[0] for name in names if name}:
                waiting += [*folder.glob(f"{root}.py"), *(folder / root).rglob("*.py")]
    return found


def _named_files(text: str, folders: set[Path]) -> Iterator[Path]:
    plain = text.isprintable() and 0 < len(text) < 200 and not text.startswith(".")
    if plain and ".." not in text and not Path(text).is_absolute():
        for folder in folders:
            with contextlib.suppress(OSError):
                if (folder / text).is_file():
                    yield folder / text

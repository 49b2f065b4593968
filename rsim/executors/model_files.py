"""Finding the files that a packed model may open or import."""

import contextlib
import importlib.util
import os
import sys
import types
from collections.abc import Iterable, Iterator
from pathlib import Path

from rsim.executors.pickling import References, imported_by
from rsim.executors.sources import module_file
from rsim.problem.commands import Command
from rsim.simulation.ownership import is_own, is_own_file

_LARGEST_BYTES = 100 * 2**20  # a larger file travels only if the problem lists it


def model_files(references: References) -> set[Path]:
    """The model's sources, those that it imports as it runs, and the files that its text names."""
    sources = set(filter(None, map(module_file, references.modules)))
    texts, waiting, seen = set(references.texts), set(references.imports), set[str]()
    if texts & {"import_module", "__import__"}:  # any neighbour may be the one that it computes
        waiting |= {path.stem for source in sources for path in source.parent.glob("*.py")}
    while roots := {name.partition(".")[0] for name in waiting} - seen - {"", "__main__"}:
        seen |= roots
        for path in (path for root in roots for path in _own_sources(root)):
            sources.add(path)
            with contextlib.suppress(SyntaxError, ValueError):
                code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
                waiting |= imported_by(code, "")
                texts.update(_constants(code))
    return sources | set(_named(texts, {Path.cwd(), *(path.parent for path in sources)}))


def program_files(models: Iterable[object]) -> set[Path]:
    commands = (model for model in models if isinstance(model, Command))
    return {Path(source) for command in commands for source in command.files.values()}


def _own_sources(root: str) -> list[Path]:
    """The files of a top-level module or package, if it is the user's."""
    if root in sys.modules:
        members = vars(sys.modules[root]) if is_own(root) else {}
        file, folders = members.get("__file__"), members.get("__path__", ())
    elif spec := importlib.util.find_spec(root):
        file, folders = spec.origin, spec.submodule_search_locations or ()
    else:
        return []
    paths = [Path(file or ""), *(path for folder in folders for path in Path(folder).rglob("*.py"))]
    return [path.absolute() for path in paths if path.is_file() and is_own_file(str(path))]


def _constants(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, types.CodeType | tuple):
        for item in value.co_consts if isinstance(value, types.CodeType) else value:
            yield from _constants(item)


def _named(texts: Iterable[str], folders: set[Path]) -> Iterator[Path]:
    """Only under the model's own folders, and never a hidden file, which may hold secrets."""
    for folder in folders:
        try:
            entries = set(os.listdir(folder))
        except OSError:
            continue
        for text in texts:
            name = os.path.normpath(text).removeprefix(f"{folder}{os.sep}")
            parts = name.split(os.sep)
            if parts[0] in entries and not any(part.startswith(".") for part in parts):
                path = folder / name
                if os.path.isfile(path) and path.stat().st_size <= _LARGEST_BYTES:
                    yield path

"""A model that is a program: its words, and the files that it needs."""

import difflib
import hashlib
import inspect
import json
import numbers
import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn

from rsim.errors import ProblemError
from rsim.problem import checks

_SLOT = re.compile(r"\{([\w-]+)\}")
# JSON has no word for these. A number that large is read as infinite.
_NOT_JSON = {"Infinity": "1e999", "NaN": "null"}
_TEXT_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*"|Infinity|NaN')
_RESERVED = ("seed", "params")
_NEAR = 0.8  # how like a name a word in braces must be, to be taken for a slip


class Command:
    """`files` maps each name in a scratch folder to its source, and the program starts `inside`.

    `locate` finds a path as it was written, and `listed` are the files and folders named beside
    the words.
    """

    def __init__(self, words: Any, listed: Collection[Path], locate: Callable[[str], Path]) -> None:
        texts = isinstance(words, list | tuple) and all(isinstance(word, str) for word in words)
        if not (texts and words and words[0].strip()) or any("\0" in word for word in words):
            raise ProblemError(
                f"command = {checks.show.repr(words)} must be a list of words, each in quotes, as "
                'in ["Rscript", "model.R", "{service}"]. No shell reads it.'
            )
        self.words = list(words)
        named = (word for word in words if not (os.path.isabs(word) or _SLOT.search(word)))
        paths, folder = {*listed, *filter(os.path.isfile, map(locate, named))}, locate(".")
        root = os.path.commonpath([folder, *(path.parent for path in paths)])
        self.inside = os.path.relpath(folder, root)
        places = {os.path.relpath(path, root): path for path in sorted(paths)}
        self.files = {name: str(path) for name, path in places.items() if path.is_file()}
        others = {name: path for name, path in places.items() if name not in self.files}
        self._linked = {name: str(path) for name, path in others.items() if path.is_symlink()}
        self.folders = [name for name in others if name not in self._linked]
        run = {
            locate(word) for n, word in enumerate(words) if not n or os.path.islink(locate(word))
        }
        self._programs = [name for name in self.files if places[name] in run]
        self.__name__ = os.path.basename(words[0])
        # Without a seed it takes no generator, so that its outcomes can be listed.
        names = ["params", *["rng"] * any("{seed}" in word for word in words)]
        self.__signature__ = inspect.Signature(
            [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in names]
            + [inspect.Parameter("inputs", inspect.Parameter.VAR_KEYWORD)]
        )

    def __call__(self, **_: Any) -> NoReturn:
        raise TypeError("A command is run by rsim. Give it to rsim.Problem as the model.")

    def __repr__(self) -> str:
        """A stored run knows the model by this, so it holds what the files do, and not where."""
        total = hashlib.sha256()
        for name, source in self.files.items():
            with open(source, "rb") as file:
                total.update(name.encode() + hashlib.file_digest(file, "sha256").digest())
        return f"command({self.words}, files {total.hexdigest()[:16]})"

    def links(self) -> dict[str, str]:
        """Names in a scratch folder that lead to the originals, and those.

        A program comes with its neighbours, up to the first folder that holds a copy, so that it
        finds its own libraries and environment. One that lost its mode on the way must be copied.
        """
        found = {name: path for name, path in self._linked.items() if os.path.isdir(path)}
        for name in self._programs:
            if not os.access(source := Path(self.files[name]), os.X_OK):
                continue
            taken = [Path(other) for other in (self.inside, *self.files, *self.folders, *found)]
            taken.remove(place := Path(name))
            found[name] = str(source)
            while not any(other.is_relative_to(place.parent) for other in taken):
                neighbours = {*os.listdir(source.parent)} - {source.name}
                place, source = place.parent, source.parent
                found |= {str(place / each): str(source / each) for each in neighbours}
        return found

    def check(
        self,
        inputs: Collection[str],
        streams: Collection[str],
        params: Mapping[str, Any],
        batch: bool,
    ) -> None:
        """`inputs` are the names under which the program gets its draws."""
        if os.name != "posix":
            raise ProblemError("model.command needs Linux or macOS. On Windows, use WSL.")
        if batch:
            raise ProblemError("model.batch cannot go with command, which runs one replication.")
        for name in (*inputs, *params):
            place = f"inputs.{name}" if name in inputs else f"model.params.{name}"
            if name in _RESERVED or (name in inputs and not _SLOT.fullmatch(f"{{{name}}}")):
                raise ProblemError(
                    f"{place} cannot be named in a command. Rename it, with letters, digits, - and "
                    "_, and not as seed or params."
                )
            if name in streams:
                raise ProblemError(
                    f"{place}.stream cannot go with command, which gets all its draws in a file. "
                    "Remove it, and set draws to as many as the program may read."
                )
        for written in (*(f"{name}.csv" for name in inputs), "params.json"):
            if os.path.normpath(os.path.join(self.inside, written)) in self.files:
                raise ProblemError(
                    f"model.files holds {written}, which rsim writes for each call. Rename the "
                    "file, or name the draws in braces, as in {NAME}."
                )
        self.as_json(params)
        names = [*inputs, *_RESERVED, *dict(filter(_is_word, params.items()))]
        for slot in (slot for word in self.words for slot in _SLOT.findall(word)):
            if slot in params and slot not in names:
                raise ProblemError(
                    f"model.command has {{{slot}}}, but that param is no single number or text. "
                    "Read it from the file {params}."
                )
            near = difflib.get_close_matches(slot, names, 1, _NEAR)
            if slot not in names and (near or f"{{{slot}}}" in self.words):
                raise ProblemError(
                    f"model.command has {{{slot}}}, which is no input or param. "
                    f"Use one of {', '.join(f'{{{name}}}' for name in near or names)}. If the "
                    "braces are the program's own, put a space inside them."
                )

    def filled(self, inputs: Collection[str], params: Mapping[str, Any], seed: int) -> list[str]:
        """The words of one call. Other braces stay, since many languages have their own."""
        texts = {
            name: value if isinstance(value, str) else _loose_json(value)
            for name, value in filter(_is_word, params.items())
        }
        texts |= {name: f"{name}.csv" for name in inputs}
        texts |= {"seed": str(seed), "params": "params.json"}
        return [_SLOT.sub(lambda slot: texts.get(slot[1], slot[0]), word) for word in self.words]

    @staticmethod
    def as_json(params: Any) -> str:
        return _TEXT_OR_WORD.sub(lambda word: _NOT_JSON.get(word[0], word[0]), _loose_json(params))


def _loose_json(params: Any) -> str:
    def plain(value: Any) -> Any:
        if hasattr(value, "tolist"):
            return value.tolist()
        if isinstance(value, Mapping):
            return dict(value)
        raise ProblemError(
            f"model.params holds {checks.show.repr(value)}, which a command cannot be given. "
            "Use numbers, text, lists and tables."
        )

    return json.dumps(params, default=plain)


def _is_word(param: tuple[str, Any]) -> bool:
    return isinstance(param[1], str | numbers.Real)


def files_under(names: Sequence[Any], locate: Callable[[str], Path]) -> set[Path]:
    """The named files, and all that the named folders hold: files, links and empty folders."""
    found: set[Path] = set()
    for name in names:
        path = locate(str(name))
        if not path.exists():
            raise ProblemError(f"files names {name!r}, but there is no {path}. Correct it.")
        inside = [*path.rglob("*")] if path.is_dir() else []
        full = {entry.parent for entry in inside}
        found |= {e for e in (path, *inside) if e.is_file() or (e.is_dir() and e not in full)}
    return found


def command(words: Sequence[str], files: Sequence[str | os.PathLike[str]] = ()) -> Command:
    """A program in any language, to be the model of a `Problem`.

    Each call runs in a scratch folder of its own, with no shell. The last line that it prints must
    be a number, or a JSON object of named numbers.

    Args:
        words: The program and its arguments. `{NAME}` becomes a CSV file of that input's draws
            under a header, or the value of that param; `{seed}` a seed; `{params}` a JSON file.
        files: Files and folders to copy there, from the current folder. Those that a word names
            are copied anyway, but for the program itself, which runs where it is.

    Example:
        >>> import rsim
        >>> square = rsim.command(["awk", "NR == 2 { print $1 * $1 }", "{x}"])
        >>> problem = rsim.Problem(square, {"x": rsim.Input(1, support=[0, 1, 2], mean=1)})
        >>> round(rsim.bounds(problem, seed=1, workers=1, max_calls=100).upper.value, 6)
        2.0
    """

    def locate(written: str) -> Path:
        return Path(os.path.abspath(written))

    names = [files] if isinstance(files, str | os.PathLike) else files
    return Command(words, files_under(names, locate), locate)

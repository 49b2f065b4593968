"""What several commands need: their flags as values, and their outcomes as text."""

import argparse
import contextlib
import os
import shlex
import sys
import tempfile
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TextIO

from rsim.cli.parser import OPTIONS
from rsim.errors import ModelError, ProblemError, RunError

Asked = argparse.Namespace


def given_options(asked: Asked) -> dict[str, Any]:
    return {name: value for name in OPTIONS if (value := getattr(asked, name, None)) is not None}


def note(text: str) -> None:
    print(text, file=sys.stderr)


def show(outcome: Any, asked: Asked, output: TextIO) -> None:
    from rsim.storage.results import outcome_json

    output.write(outcome_json(outcome) if asked.json else f"{outcome}\n")
    output.flush()


def problem_of(location: str) -> str:
    """`location` if it is a problem file. For a run folder, the original or else its own copy."""
    from rsim.runs import manifest
    from rsim.storage.folders import is_uri, open_folder

    if not is_uri(location) and Path(location).is_file():
        return location
    folder = open_folder(location)
    bundle = manifest.read(folder).bundle if folder.read(manifest.MANIFEST) else None
    if bundle is None:
        return "PROBLEM.toml"
    original = Path(bundle.root, bundle.problem)
    copy = Path(location, manifest.COPY, bundle.problem)
    return str(copy if copy.is_file() and not original.is_file() else original)


@contextlib.contextmanager
def replayable(problem: str | Callable[[], str]) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        from rsim.storage.codec import to_archive

        handle, path = tempfile.mkstemp(prefix="rsim-replication-", suffix=".npz")
        with os.fdopen(handle, "wb") as file:
            file.write(to_archive(error._replication.plain()))
        command = shlex.join(
            ["rsim", "replay", problem if isinstance(problem, str) else problem(), path]
        )
        raise RunError(f"{error}\nTo run that replication again: {command}") from None


def varied(flags: list[str]) -> dict[str, list[Any]]:
    """Values are TOML, or else plain text between commas."""
    vary: dict[str, list[Any]] = {}
    for flag in flags:
        key, _, text = (part.strip() for part in flag.partition("="))
        if not key or not text:
            raise ProblemError(f"--vary {flag!r} must read KEY=V1,V2, such as seed=1,2,3.")
        if key in vary:
            raise ProblemError(f"--vary names {key} twice. List all its values in one.")
        vary[key] = _toml(f"[{text}]") or [_word(word.strip()) for word in text.split(",")]
    return vary


def designs(flags: list[str]) -> dict[str, dict[str, Any]]:
    """Every combination of the values, each named by them."""
    from rsim.results.sweep import label
    from rsim.runs.vary import combinations, listed_values

    vary = {}
    for key, values in varied(flags).items():
        name = key.removeprefix("model.params.")
        if name == key or "." in name:
            raise ProblemError(
                f"--vary {key} is not a param of the model. Designs differ only in those: write "
                "model.params.KEY=A,B. For anything else, use `rsim sweep`."
            )
        if len({*map(label, values)}) < len(values):
            raise ProblemError(f"--vary {key} has a value twice. List each design once.")
        vary[name] = values
    return {
        " ".join(f"{key}={label(value)}" for key, value in chosen.items()): chosen
        for chosen in combinations(listed_values(vary))
    }


def _toml(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return None


def _word(word: str) -> Any:
    if (value := _toml(word)) is not None:
        return value
    try:
        return float(word)  # such as .5, which TOML does not allow
    except ValueError:
        return word

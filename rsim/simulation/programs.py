"""A program in any language as a model: files of draws in, and its last line out."""

import contextlib
import csv
import io
import json
import os
import shlex
import shutil
import signal
import subprocess
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

import numpy as np

from rsim.problem.commands import Command
from rsim.simulation.keeper import Keeper

MAX_PRINTED = 10**9  # bytes in one call: an endless loop would otherwise fill the disk
_LONGEST_LINE = 1 << 20
_LARGEST_WORK_FILE = 1 << 20  # bytes: a larger neighbour of a program is taken for a library
_SHOWN_LINES, _SHOWN_WIDTH = 10, 300
_LOOK_SECONDS = 0.05


class ProgramFailed(Exception):
    """Its text goes on from "The model". `stopped`: it did not end by itself."""

    def __init__(self, what: str, stopped: bool = False) -> None:
        super().__init__(what)
        self.stopped = stopped


class Program:
    """Runs a command, as a function would be called. With `keep`, a failed call's folder stays."""

    def __init__(self, command: Command, timeout: float | None) -> None:
        self.command, self.timeout, self.keep = command, timeout, False
        self.errors = ""  # the last lines of the last standard error that held any
        self._keeper: Keeper | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_keeper": None}

    def __call__(self, /, params: dict[str, Any], rng: Any = None, **draws: Any) -> Any:
        if self._keeper is None or self._keeper.owner != os.getpid():
            self._keeper = Keeper()
        seed = 0 if rng is None else int(rng.integers(1, 2**31 - 1))
        words = self.command.filled(draws, params, seed)
        root = Path(
            tempfile.mkdtemp(prefix="rsim-", dir=None if self.keep else self._keeper.folder)
        )
        kept = False
        try:
            folder = self._furnished(root / "files", draws, params)
            fault = self._run(words, folder, root, self._keeper)
            printed, errors = _last_lines(root / "out"), _last_lines(root / "errors")
            if fault is None and (found := _parsed(printed[-1] if printed else "")) is not None:
                self.errors = _indented(errors) or self.errors
                return found
            fault = fault or ProgramFailed(
                "did not print a number or a JSON object as its last line"
            )
            lines = [f"ran `{shlex.join(words)}`, which {fault}."]
            for title, written in (("output", printed), ("errors", errors)):
                lines += [f"The last lines of its {title}:", _indented(written)] * bool(written)
            if kept := self.keep:
                lines.append(f"To run it yourself, go to {folder}")
            raise ProgramFailed("\n".join(lines), fault.stopped)
        finally:
            if not kept:
                shutil.rmtree(root, ignore_errors=True)

    def _furnished(self, root: Path, draws: dict[str, Any], params: dict[str, Any]) -> Path:
        """With copies, since a program may write to its files, and links to what it runs."""
        (folder := root / self.command.inside).mkdir(parents=True)
        for name in self.command.folders:
            (root / name).mkdir(parents=True, exist_ok=True)
        for name, source in (links := self.command.links()).items():
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            if _may_be_written(source):
                shutil.copyfile(source, root / name)
            else:
                (root / name).symlink_to(source)
        for name, source in self.command.files.items():
            if links.keys() & {name, *map(str, Path(name).parents)}:
                continue
            (root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, root / name)
            (root / name).chmod(0o700)  # a run's folder or a job does not keep the mode
        for name, values in draws.items():
            (folder / f"{name}.csv").write_text(_as_csv(name, values), "utf-8")
        (folder / "params.json").write_text(self.command.as_json(params))
        return folder

    def _run(
        self, words: list[str], folder: Path, root: Path, keeper: Keeper
    ) -> ProgramFailed | None:
        with (root / "out").open("wb") as out, (root / "errors").open("wb") as errors:
            try:
                process = subprocess.Popen(
                    words,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    stdout=out,
                    stderr=errors,
                    start_new_session=True,
                )
            except (OSError, ValueError) as error:
                return ProgramFailed(
                    f"could not start: {getattr(error, 'strerror', error)}. Install it on every "
                    'machine that runs the model, or name one of its files, as in "./model"'
                )
            ended, broken = threading.Event(), list[str]()

            def guard() -> None:
                started = time.monotonic()
                while not ended.wait(_LOOK_SECONDS) and not broken:
                    if self.timeout and time.monotonic() - started > self.timeout:
                        broken.append(
                            f"did not end within model.timeout = {self.timeout:g} s. "
                            "If it needs longer, raise that"
                        )
                    elif (
                        sum(os.fstat(stream.fileno()).st_size for stream in (out, errors))
                        > MAX_PRINTED
                    ):
                        broken.append(f"printed more than the limit of {MAX_PRINTED:,} bytes")
                    if broken:
                        _end_group(process.pid)

            watcher = threading.Thread(target=guard, daemon=True)
            try:
                keeper.watch(process.pid)
                watcher.start()
                process.wait()
            finally:
                ended.set()
                _end_group(process.pid)  # with whatever it left in the background
                code = process.wait()
                keeper.watch(0)
                if watcher.is_alive():
                    watcher.join()
        if broken:
            return ProgramFailed(broken[0], stopped=True)
        if code < 0:
            return ProgramFailed(f"crashed ({signal.strsignal(-code)})", stopped=True)
        return ProgramFailed(f"ended with exit status {code}") if code else None


def _may_be_written(path: str) -> bool:
    """Such as the work file that a run by hand left beside a program. Calls must not share it."""
    is_data = os.path.isfile(path) and os.access(path, os.R_OK) and not os.access(path, os.X_OK)
    return is_data and os.path.getsize(path) <= _LARGEST_WORK_FILE


def _end_group(group: int) -> None:
    with contextlib.suppress(ProcessLookupError, PermissionError):  # macOS's word for a zombie
        os.killpg(group, signal.SIGKILL)


def _as_csv(name: str, values: Any) -> str:
    """With every digit, so that the program reads the very numbers that were drawn."""
    if values.dtype.kind == "U":
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(zip([name, *values]))
        return text.getvalue()
    if np.ndim(values) == 1:
        return "\n".join([name, *map(repr, values.tolist()), ""])
    header = ",".join(f"{name}_{axis + 1}" for axis in range(values.shape[1]))
    return "\n".join([header, *(",".join(map(repr, row)) for row in values.tolist()), ""])


def _last_lines(path: Path) -> list[str]:
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - _LONGEST_LINE, 0))
        lines = file.read().splitlines()
    return [line.decode(errors="replace") for line in lines if line.strip()]


def _indented(lines: list[str]) -> str:
    return "\n".join(f"  {_shown(line)}" for line in lines[-_SHOWN_LINES:])


def _shown(line: str) -> str:
    """Short, and with nothing that a terminal would obey."""
    text = "".join(
        character if character.isprintable() else " " for character in line[:_SHOWN_WIDTH]
    )
    return text + "..." * (len(line) > _SHOWN_WIDTH)


def _parsed(line: str) -> Any:
    with contextlib.suppress(ValueError, RecursionError):
        return json.loads(line) if line.lstrip().startswith("{") else float(line)
    return None

"""Exit statuses, and keeping standard output for results alone."""

import argparse
import contextlib
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from typing import TextIO

from rsim.cli.parser import parser
from rsim.errors import ConvergenceWarning, ProblemError, RsimError, RsimWarning
from rsim.simulation import APART


@contextlib.contextmanager
def _reserved_output() -> Iterator[TextIO]:
    """The real standard output. Anything that a model or a worker prints goes to standard error."""
    output = sys.stdout
    with contextlib.ExitStack() as stack:
        if id(output) == id(sys.__stdout__):  # and not replaced by a caller, such as a test
            output.flush()
            kept = open(os.dup(1), "w", encoding=output.encoding, errors="backslashreplace")  # noqa: SIM115
            output = stack.enter_context(kept)
            stack.callback(os.dup2, kept.fileno(), 1)
            os.dup2(2, 1)
        stack.enter_context(contextlib.redirect_stdout(sys.stderr))
        yield output


@contextlib.contextmanager
def _plain_warnings() -> Iterator[None]:
    """Advice on the search waits until the answer has been shown."""
    advice: list[str] = []

    def show(
        message: Warning | str, category: type[Warning], file: str, line: int, *_: object
    ) -> None:
        place = "" if issubclass(category, RsimWarning) else f"{file}:{line}: "
        if issubclass(category, ConvergenceWarning):
            advice.append(f"warning: {message}\n")
        else:
            print(f"warning: {place}{message}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RsimWarning)
        warnings.showwarning = show  # type: ignore[assignment]
        try:
            yield
        finally:
            sys.stderr.writelines(advice)


@contextlib.contextmanager
def _models_apart(asked: argparse.Namespace) -> Iterator[None]:
    """A model that crashes must leave this process to say so, unless one worker is asked for."""
    token = APART.set(getattr(asked, "workers", None) != 1)
    try:
        yield
    finally:
        APART.reset(token)


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    asked = parser().parse_args(arguments)
    if threading.current_thread() is threading.main_thread():
        # Schedulers stop a job with SIGTERM, which should keep the work as Ctrl-C does.
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
    try:
        from rsim.cli.commands import COMMANDS

        with _reserved_output() as output, _plain_warnings(), _models_apart(asked):
            return COMMANDS[asked.command](asked, output)
    except RsimError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, ProblemError) else 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        return 1

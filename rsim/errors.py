"""What rsim raises and warns with."""

import difflib
from collections.abc import Callable, Iterable
from typing import Any


class RsimError(Exception):
    """The base of every error that rsim raises on purpose."""


class ProblemError(RsimError, ValueError):
    """Bad input. The message names the place, the value and the way out."""


class InfeasibleError(ProblemError):
    """No distribution meets an input's constraints."""


class RunError(RsimError):
    """A failure while running."""


class ModelError(RunError):
    """The model raised, or returned something other than one finite number."""

    _replication: Any = None
    _rerun: Callable[[], Any] | None = None

    def replay(self) -> Any:
        """Call the model again, in this process, on the draws that it failed on."""
        if self._rerun is None:
            raise RsimError("This error has no replication to replay.")
        return self._rerun()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run or a sweep. `result` is the best found until then."""

    def __init__(self, result: Any) -> None:
        super().__init__("the best result so far is in this exception's `result`")
        self.result = result


class RsimWarning(UserWarning):
    """Something that may make a result less trustworthy."""


class ConvergenceWarning(RsimWarning):
    """A search stopped before it converged, so the true range may be wider."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them if none is near."""
    names = sorted(choices)
    by_case = {name.lower(): name for name in names}
    near = difflib.get_close_matches(word.lower(), by_case, n=1)
    if near:
        return f"Did you mean {by_case[near[0]]!r}?"
    more = ", ..." if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."

"""What rsim raises and warns with."""

import difflib
from collections.abc import Callable, Iterable
from typing import Any


class RsimError(Exception):
    """The base of every error that rsim raises on purpose.

    Example:
        >>> import rsim
        >>> try:
        ...     rsim.Input(0, support=[0, 1])
        ... except rsim.RsimError as error:
        ...     print(type(error).__name__)
        ProblemError
    """


class ProblemError(RsimError, ValueError):
    """Bad input. The message names the place, the value and the way out.

    Example:
        >>> import rsim
        >>> try:
        ...     rsim.Problem(lambda y: y[0], {"x": rsim.Input(1, support=[0, 1])})
        ... except rsim.ProblemError as error:
        ...     print(str(error).split()[0])
        inputs.x
    """


class InfeasibleError(ProblemError):
    """No distribution meets an input's constraints.

    Example:
        >>> import rsim
        >>> inputs = {"x": rsim.Input(1, support=[0, 1], mean=2)}
        >>> try:
        ...     rsim.bounds(rsim.Problem(lambda x: x[0], inputs))
        ... except rsim.InfeasibleError:
        ...     print("No mean of 2 between 0 and 1")
        No mean of 2 between 0 and 1
    """


class RunError(RsimError):
    """A failure while running.

    Example:
        >>> import rsim
        >>> issubclass(rsim.ModelError, rsim.RunError)
        True
    """


class ModelError(RunError):
    """The model raised, hung, crashed, or returned something other than finite numbers.

    Example:
        >>> import rsim
        >>> inputs = {"x": rsim.Input(1, support=[0, 1])}
        >>> try:
        ...     rsim.bounds(rsim.Problem(lambda x: 1 / int(x[0]), inputs), seed=1)
        ... except rsim.ModelError as error:
        ...     print(str(error).splitlines()[-1])
        Its draws: x = [0.]
    """

    _replication: Any = None
    _cause = ""  # its first sentence
    _stopped = False  # it hung or crashed
    _rerun: Callable[[], Any] | None = None

    def replay(self) -> Any:
        """Call the model again, in this process, on the draws that it failed on."""
        if self._rerun is None:
            raise RsimError("This error has no replication to replay.")
        return self._rerun()


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a run or a sweep. `result` is the best found until then.

    Example:
        >>> import rsim
        >>> inputs = {"x": rsim.Input(1, support=[0, 1])}
        >>> try:
        ...     result = rsim.bounds(rsim.Problem(lambda x: x[0], inputs), seed=1)
        ... except rsim.Interrupted as interruption:
        ...     result = interruption.result
    """

    def __init__(self, result: Any) -> None:
        super().__init__("the best result so far is in this exception's `result`")
        self.result = result


class RsimWarning(UserWarning):
    """Something that may make a result less trustworthy.

    Example:
        >>> import rsim
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", rsim.RsimWarning)  # any doubt now stops a run
    """


class ConvergenceWarning(RsimWarning):
    """A search stopped before it converged, so the true range may be wider.

    Example:
        >>> import rsim
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", rsim.ConvergenceWarning)  # for a quick look
    """


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them if none is near."""
    names = sorted(choices)
    by_case = {name.lower(): name for name in names}
    near = difflib.get_close_matches(word.lower(), by_case, n=1)
    if near:
        return f"Did you mean {by_case[near[0]]!r}?"
    more = ", ..." if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."

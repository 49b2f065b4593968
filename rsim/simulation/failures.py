"""A call of the model that failed, in words that go on from "The model"."""

import traceback

from rsim.simulation import watch
from rsim.simulation.programs import ProgramFailed
from rsim.simulation.streams import StreamExhausted, Unusable

FAILURES = (Exception, SystemExit, watch.Overdue)
_CALLER = "rsim.simulation.models"


class CallFailed(Exception):
    """`row` is None where a batch model failed as a whole. `stopped`: it hung or crashed."""

    def __init__(
        self, row: int | None, what: str, error: BaseException | None = None, stopped: bool = False
    ) -> None:
        self.row, self.what, self.error, self.stopped = row, what, error, stopped

    def user_traceback(self) -> str:
        if self.error is None:
            return ""
        frame = self.error.__traceback__
        while frame is not None and frame.tb_frame.f_globals.get("__name__") == _CALLER:
            frame = frame.tb_next
        if self.stopped:  # where it was, less the frame that interrupted it
            return "".join(traceback.format_tb(frame)[:-1])
        return "".join(traceback.format_exception(type(self.error), self.error, frame))


def raised(row: int | None, error: BaseException) -> CallFailed:
    if isinstance(error, watch.Overdue):
        return CallFailed(row, str(error), error, stopped=True)
    if isinstance(error, StreamExhausted):
        return CallFailed(row, f"ran out of draws. {str(error).rstrip('.')}", error)
    if isinstance(error, Unusable):
        return CallFailed(row, f"could not be called: {error}")
    if isinstance(error, ProgramFailed):
        return CallFailed(row, str(error), stopped=error.stopped)
    first_line = next(iter(str(error).splitlines()), "")
    return CallFailed(row, f"raised {type(error).__name__}: {first_line}", error)

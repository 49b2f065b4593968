"""Trying again after a fault that may pass."""

import time
from collections.abc import Callable
from typing import TypeVar

Answer = TypeVar("Answer")

PATIENT_SECONDS = 60.0  # outlasts a restart of a server or a tunnel
_FIRST_PAUSE, _LONGEST_PAUSE = 0.25, 8.0


def retried(
    attempt: Callable[[], Answer], may_pass: Callable[[Exception], bool], seconds: float
) -> Answer:
    """The last error comes through `seconds` after the first."""
    pause, deadline = _FIRST_PAUSE, None
    while True:
        try:
            return attempt()
        except Exception as error:
            deadline = deadline or time.monotonic() + seconds
            if not may_pass(error) or time.monotonic() >= deadline:
                raise
        time.sleep(pause)
        pause = min(2 * pause, _LONGEST_PAUSE)

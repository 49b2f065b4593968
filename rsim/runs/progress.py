"""Progress on standard error: bars in a terminal, an occasional line in a log."""

import sys
import time
from collections.abc import Sequence
from typing import Any, Self

from rsim.results import wording
from rsim.runs.run import Run
from rsim.search import evaluation, summary
from rsim.search.loop import Side

_LOG_SECONDS = 10.0


class Progress:
    def __init__(self, runs: Sequence[Run], shown: bool) -> None:
        self._runs, self._shown = runs, shown
        self._started = time.monotonic()
        self._bars: Any = None
        self._rows: dict[str, Any] = {}
        self._before = {side: _calls(side) for run in runs for side in run.sides.values()}
        if shown and sys.stderr.isatty():
            from rich import console, progress

            self._bars = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(bar_width=15),
                progress.TextColumn("{task.fields[text]}", markup=False),
                console=console.Console(stderr=True),
                transient=True,
                auto_refresh=False,
            )
        self._due = self._started + (0 if self._bars else _LOG_SECONDS / 2)

    def __enter__(self) -> Self:
        if self._bars:
            self._bars.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bars:
            self._bars.stop()

    def say(self, text: str) -> None:
        """Something the user must hear, whether or not progress is shown."""
        print(text, file=sys.stderr, flush=True)

    def update(self) -> None:
        now = time.monotonic()
        if not self._shown or now < self._due or not self._runs:
            return
        self._due = now + (0.15 if self._bars else _LOG_SECONDS)
        for name, share, text in self._lines(now - self._started):
            if self._bars is None:
                self.say(f"{name}: {text}")
                continue
            if name not in self._rows:
                self._rows[name] = self._bars.add_task(name, total=1.0, text="")
            self._bars.update(self._rows[name], completed=share, text=text)
        if self._bars:
            self._bars.refresh()

    def _lines(self, elapsed: float) -> list[tuple[str, float, str]]:
        sides = [side for run in self._runs for side in run.sides.values()]
        rate = sum(_calls(side) - self._before[side] for side in sides) / max(elapsed, 1e-9)
        left = sum(map(_calls_left, sides)) / rate if rate else None
        if left is not None and (limit := self._runs[0].context.settings.max_seconds):
            left = min(left, max(limit - elapsed, 0.0))
        when = "" if left is None else f", about {_duration(left)} left"
        if len(self._runs) > 1:
            done, calls = sum(run.closed for run in self._runs), sum(map(_calls, sides))
            text = f"{done} of {len(self._runs)} cells, {calls:,} calls{when}"
            return [("sweep", calls / max(calls + sum(map(_calls_left, sides)), 1), text)]
        lines = []
        for name in self._runs[0].context.settings.sides:
            side = self._runs[0].sides[name]
            reading, calls = evaluation.answer(side.context, side.state)[1], _calls(side)
            text = "starting"
            if reading is not None:
                value = wording.figure(reading.value, reading.stderr)
                text = f"{value}, gap {wording.small(reading.gap)}"
            text += f", {calls:,} calls{', done' if side.state.finished else when}"
            lines.append((name, calls / max(calls + _calls_left(side), 1), text))
        return lines


def _calls(side: Side) -> int:
    state = side.state
    return state.replications + state.evaluation_replications + side.client.calls_done


def _calls_left(side: Side) -> int:
    """A guess: what convergence seems to need, within the budget."""
    if side.state.finished or side.client.finished:
        return 0
    if not side.searching:
        return side.client.calls_waiting
    total = side.context.budget
    if side.context.settings.method == "adaptive":
        needed = summary.replications_needed(side.context, side.state)
        total = min(total, needed or 20 * (side.client.calls_waiting + _calls(side)))
    return max(total - _calls(side), side.client.calls_waiting)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.0f} h"

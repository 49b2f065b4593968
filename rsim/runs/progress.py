"""Progress on standard error: bars in a terminal, an occasional line in a log."""

import sys
import time
from collections.abc import Sequence
from typing import Any, Self

from rsim.results import wording
from rsim.runs.run import Run
from rsim.search import budget, tuning, verdict

_LOG_SECONDS = 10.0


class Progress:
    def __init__(self, runs: Sequence[Run], shown: bool, title: str | None = None) -> None:
        self._runs, self._shown, self._title = runs, shown, title
        self._started = time.monotonic()
        self._bars: Any = None
        self._rows: dict[str, Any] = {}
        self._before = sum(map(_calls, runs))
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
        calls, more = sum(map(_calls, self._runs)), sum(map(_calls_left, self._runs))
        left = more * elapsed / (calls - self._before) if calls > self._before else None
        if left is not None and (limit := self._runs[0].context.settings.max_seconds):
            left = min(left, max(limit - elapsed, 0.0))
        when = "" if left is None else f", about {wording.duration(round(max(left, 1)))} left"
        share = calls / max(calls + more, 1)
        done = sum(run.closed for run in self._runs)
        if self._title:
            count = f"{done} of {len(self._runs)} done, " * (len(self._runs) > 1)
            return [(self._title, share, f"{count}{calls:,} replications{when}")]
        if len(self._runs) > 1:
            return [("sweep", share, f"{done} of {len(self._runs)} cells, {calls:,} calls{when}")]
        lines = []
        for search in self._runs[0].loop.state.searches[:2]:
            text = "starting"
            if (iterate := search.iterate) and iterate.value.stderr >= 0:
                text = wording.figure(iterate.value.mean, iterate.value.stderr)
                text += f", gap {wording.small(iterate.gap)}" * bool(search.rounds)
            lines.append((search.side, share, f"{text}, {calls:,} calls in all{when}"))
        return lines


def _calls(run: Run) -> int:
    return run.loop.state.calls + run.loop.client.calls_done


def _calls_left(run: Run) -> int:
    """A guess: what convergence seems to need, within the budget."""
    context, state, client = run.context, run.loop.state, run.loop.client
    if run.finished or client.finished:
        return 0
    each, wanted = budget.max_replications(context) or tuning.UNLIMITED, 0
    for search in state.open:
        needed = verdict.calls_needed(context, search) or 20 * (client.calls_waiting + search.calls)
        wanted += (each if context.settings.method == "fwsa" else min(each, needed)) - search.calls
    most = budget.in_all(context, state, None).calls
    return max(min(wanted, most) - client.calls_done, client.calls_waiting)

"""How many actors a run can use, and how many are its due beside other runs."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

IDLE_SECONDS = 10.0  # far longer than a pause between rounds, and a few times an actor's start
TURN_SECONDS = 60.0  # of a CPU that cannot be divided, so that restarting actors costs little
_SHORTEST_TASK = 0.02  # seconds: some ten round trips. Less work than this keeps no actor busy
_WORK_PER_ACTOR = 1.0  # seconds of work, done or waiting, that repay an actor on a free CPU
_WORK_PER_NEW_CPU = 10.0  # and that justify asking an autoscaler for a CPU
_FIRST_WAVE = 32  # the most actors to start before it is known how finely the work divides


class Peak:
    """The greatest value of the last so many seconds."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._by_second: dict[int, float] = {}

    def after(self, now: float, value: float) -> float:
        recent = {
            at: totals for at, totals in self._by_second.items() if at + 1 > now - self._seconds
        }
        recent[int(now)] = max(recent.get(int(now), value), value)
        self._by_second = recent
        return max(recent.values())


class Demand:
    """`usable` actors could have been busy at once of late. `lasting` are worth new nodes."""

    def __init__(self) -> None:
        self.usable = self.lasting = 1
        self.done_seconds = 0.0
        self._peak = Peak(IDLE_SECONDS)
        self._block_seconds: float | None = None

    def note(self, now: float, backlog: float, sent: Sequence[tuple[int, float]]) -> None:
        """`backlog` is seconds of unsent work; `sent` is each task's blocks and seconds."""
        if sent:
            self._block_seconds = max(seconds / blocks for blocks, seconds in sent)
        work = self.done_seconds + backlog + sum(seconds for _, seconds in sent)
        if self._block_seconds is None:
            self.usable = max(min(int(work / _WORK_PER_ACTOR), _FIRST_WAVE), 1)
            return
        tasks = backlog / max(self._block_seconds, _SHORTEST_TASK)
        tasks += sum(min(blocks, seconds / _SHORTEST_TASK) for blocks, seconds in sent)
        self.usable = max(round(min(self._peak.after(now, tasks), work / _WORK_PER_ACTOR)), 1)
        self.lasting = max(min(self.usable, int(work / _WORK_PER_NEW_CPU)), 1)


@dataclasses.dataclass(frozen=True)
class Claim:
    began: float  # by the wall clock
    wanted: int
    held: int


def fair_shares(cpus: int, claims: Mapping[str, Claim], now: float) -> dict[str, int]:
    """Equal shares, none above what is wanted. What is left goes by turns, to the newest first."""
    shares = dict.fromkeys(claims, 0)
    order = sorted(claims, key=lambda name: (-claims[name].began, name))
    turn = math.floor(max(now - claims[order[0]].began, 0) / TURN_SECONDS)
    while cpus and (order := [name for name in order if shares[name] < claims[name].wanted]):
        if cpus < len(order):
            # Turns cost an actor's start, so they are taken only where a run would have nothing.
            first = 0 if shares[order[0]] else turn * cpus % len(order)
            order = (order[first:] + order[:first])[:cpus]
        each = min(cpus // len(order), *(claims[name].wanted - shares[name] for name in order))
        for name in order:
            shares[name] += each
        cpus -= each * len(order)
    return shares

"""One round of one search: some local searches take a step, and all are valued on common paths."""

import dataclasses
import math
from typing import Any

from rsim.search import convergence, tuning
from rsim.search.estimators.oracle import Allocation, Oracle
from rsim.search.estimators.paired import PairedValue
from rsim.search.optimiser import local_search
from rsim.search.state import LocalSearch
from rsim.search.work import Work, together


class Round:
    """The `valued` are compared, and each of the `running` is measured as it is allocated."""

    def __init__(
        self, oracle: Oracle, valued: list[LocalSearch], running: dict[LocalSearch, Allocation]
    ) -> None:
        self._oracle, self._valued, self._running, search = oracle, valued, running, oracle.search
        flat = search.iterate and search.iterate.at_best < math.inf
        target = oracle.context.target(search)
        swaps = any("swap" in allocation.names for allocation in running.values())
        deciding = len(valued) > 1 or target.needs_values or (swaps and not target.is_linear)
        self._batches = sum(allocation.calls for allocation in running.values())
        # The last steps aim at the constraints' levels, which the evaluation will then test.
        kind = 2 if flat or (target.constraints and search.stop) else deciding
        self._paths = tuning.VALUE_SHARES[kind] * self._batches / len(running)
        # A lone side also values a step the other way, to have the range's width as a scale.
        self._opposite = search.first if oracle.context.settings.side != "both" else None
        self._points = 1 + len(valued) + bool(self._opposite)  # with the centre
        self.calls = self._batches + self._paths * self._points

    def run(self, most: int) -> Work[dict[int, PairedValue] | None]:
        """The values before the steps. None, with no call made, if `most` calls are too few."""
        oracle, search, plans = self._oracle, self._oracle.search, {}
        paths = max(int(self._paths * min(most / self.calls, 1.0)), 2)
        most -= paths * self._points
        factor = min(most / self._batches, 1.0)
        for local, wanted in self._running.items():
            allocation = dataclasses.replace(wanted, calls=max(int(factor * wanted.calls), 1))
            plans[local] = oracle.plan(local, allocation)
            most -= plans[local].calls + allocation.trial_paths * len(tuning.TRIAL_LENGTHS)
        if most < 0:
            return None

        points = [local.at for local in self._valued]
        if self._opposite:
            away = -search.sign * self._opposite.influence
            points.extend((yield from oracle.context.space.vertices(away[None])))
        works: list[Work[Any]] = [oracle.values(points, paths), *map(oracle.sums, plans.values())]
        values, *sums = yield from together(works)
        here = {local.number: value for local, value in zip(self._valued, values, strict=False)}
        stepped = yield from together(
            local_search.step(oracle, local, plan, found, here[local.number])
            for (local, plan), found in zip(plans.items(), sums, strict=True)
        )
        other = convergence.surely_moved(values[-1].move, -search.sign) if self._opposite else 0.0
        oracle.search = dataclasses.replace(
            oracle.search.with_local_searches(*stepped),
            rounds=search.rounds + 1,
            first=search.first or stepped[0].iterate,
            other=max(search.other, other),
        )
        return here

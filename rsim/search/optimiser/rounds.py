"""One round of one search: some local searches take a step, and all are valued on common paths."""

import dataclasses
import math
from typing import Any

from rsim.search import convergence, tuning
from rsim.search.estimators.oracle import Oracle
from rsim.search.estimators.paired import PairedValue
from rsim.search.optimiser import line_search, local_search
from rsim.search.state import LocalSearch
from rsim.search.work import Work, together


class Round:
    """The `valued` are compared, and each of the `running` is measured by its estimators."""

    def __init__(
        self, oracle: Oracle, valued: list[LocalSearch], running: dict[LocalSearch, list[str]]
    ) -> None:
        self._oracle, self._valued, self._running, search = oracle, valued, running, oracle.search
        self._points = [local.at for local in valued]
        self._points += [] if search.opposite is None else [search.opposite]
        flat = search.iterate and search.iterate.at_best < math.inf
        target, swaps = oracle.context.target(search), any("swap" in n for n in running.values())
        deciding = len(valued) > 1 or target.needs_values or (swaps and not target.is_linear)
        batches = [local.batch for local in running]
        self._paths = tuning.VALUE_SHARES[2 if flat else deciding] * sum(batches) / len(batches)
        self.calls = sum(batches) + self._paths * (1 + len(self._points))

    def run(self, most: int) -> Work[dict[int, PairedValue] | None]:
        """The values before the steps. None, with no call made, if `most` calls are too few."""
        oracle, search, plans = self._oracle, self._oracle.search, {}
        paths = max(int(self._paths * min(most / self.calls, 1.0)), 2)
        most -= paths * (1 + len(self._points))
        factor = min(most / sum(local.batch for local in self._running), 1.0)
        for local, names in self._running.items():
            local = dataclasses.replace(local, batch=max(int(factor * local.batch), 1))
            trial = len(tuning.TRIAL_LENGTHS) * line_search.paths(local.batch)
            trial *= local_search.is_tried(oracle, local, names)
            plans[local] = oracle.plan(local, names, local.batch - trial)
            most -= plans[local].calls + trial
        if most < 0:
            return None

        works: list[Work[Any]] = [*map(oracle.sums, plans.values())]
        values, *sums = yield from together([oracle.values(self._points, paths), *works])
        here = {local.number: value for local, value in zip(self._valued, values, strict=False)}
        stepped = yield from together(
            local_search.step(oracle, local, plan, found, here[local.number])
            for (local, plan), found in zip(plans.items(), sums, strict=True)
        )
        opposite = convergence.surely_moved(values[-1].move, -search.sign)
        oracle.search = dataclasses.replace(
            oracle.search.with_local_searches(*stepped),
            rounds=search.rounds + 1,
            first=search.first or stepped[0].iterate,
            other=max(search.other, opposite * (search.opposite is not None)),
        )
        return here

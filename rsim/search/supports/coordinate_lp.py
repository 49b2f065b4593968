"""One start of block-coordinate linear programming, for ranges with one draw of each.

The output is linear in each input's distribution, and under limits on moments the best has few
atoms. So with the others on theirs, one input's exact influence costs a few calls a point.
"""

import math
from dataclasses import dataclass

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.optimiser.starts import random_cost
from rsim.search.state import Search
from rsim.search.supports import shapes
from rsim.search.supports.discretisation import finer
from rsim.search.work import Work
from rsim.sets import ranges
from rsim.simulation.batches import Outcomes
from rsim.simulation.point import Atoms


@dataclass(frozen=True, eq=False)
class Optimum:
    atoms: list[Atoms]  # of each input
    cost: float  # the objective there, with the search's sign
    error: float  # what values between the finest points might add
    calls: int
    masses: list[Floats]  # on each input's fine line


class Start:
    """Each input has a fine line of points. The model is called only where a program asks.

    Later starts mostly hop from the best of the `earlier` optima.
    """

    def __init__(
        self, context: Context, search: Search, earlier: list[Optimum], most_calls: int
    ) -> None:
        number = len(earlier)
        self._context, self._search, self._most_calls = context, search, most_calls
        self._rng = np.random.default_rng([context.seed, number, search.side == "upper"])
        space, shares = context.space, np.arange(1, tuning.FINE_PARTS) / tuning.FINE_PARTS
        # The two classical extremes and a random corner take turns. Which input moves first decides
        # much, since the others then adapt to it, so from each extreme each input does so once.
        (turn, kind), order = divmod(number, 3), self._rng.permutation(len(space.inputs)).tolist()
        corner = 1 + kind if kind < 2 and turn < len(order) else 1 + number
        self._order = sorted(order, key=lambda index: index != turn)
        self._calls, self._cut_short, self._lines, self._masses = 0, False, [], []
        for layout, part in zip(space.layouts, space.inputs, strict=True):
            nodes = ranges.split(part.support.nodes, np.arange(len(part.support.nodes) - 1), shares)
            line, factor = space.virtual(part, nodes, "fine")
            cost = np.interp(line.points, part.points, random_cost(layout, corner, self._rng))
            self._lines.append((line, factor.members))
            self._masses.append(factor.members.minimise(cost))
        if turn >= len(order) and kind != 2:
            best = min(earlier, key=lambda optimum: optimum.cost)
            self._order, self._masses = order, [*best.masses]
            self._masses[order[-1]] = self._nudged(order[-1])

    def _nudged(self, index: int) -> Floats:
        """With its atoms moved a little. The others adapt first, so two inputs move together."""
        line, members = self._lines[index]
        atoms = line.points[self._masses[index] > 0]
        size = np.ptp(line.points) * np.exp(self._rng.uniform(*np.log(tuning.NUDGE)))
        homes = atoms + size * self._rng.normal(size=len(atoms))
        return members.minimise(np.abs(line.points[:, None] - homes).min(axis=1))

    def optimised(self) -> Work[Optimum]:
        value, first, costs = math.inf, math.inf, {}
        for _ in range(tuning.MOST_ROUNDS[1]):
            earlier = value
            for index in self._order:
                before = self._masses[index]
                if (found := (yield from self._best_line(index))) is not None:
                    first = float(found @ before) if math.isinf(first) else first
                    value, costs[index] = float(found @ self._masses[index]), found
            scale = max(first - value, *(np.ptp(cost) / 2 for cost in costs.values()), 0.0)
            if not earlier - value > tuning.SWEEP_GAIN * self._context.settings.tolerance * scale:
                break
        # What the last sweep gained stands for what another might.
        error = math.nan if self._cut_short else max(earlier - value, 0.0)
        for index, cost in costs.items():
            line, members = self._lines[index]
            error += finer(self._context.space, line, cost, members.minimise(cost))[0]
        atoms = [self._atoms(n, np.flatnonzero(masses)) for n, masses in enumerate(self._masses)]
        return Optimum(atoms, value, error, self._calls, self._masses)

    def _atoms(self, index: int, positions: Integers) -> Atoms:
        points, masses = self._lines[index][0].points, self._masses[index]
        return Atoms(points[positions], masses[positions], np.arange(len(positions)))

    def _best_line(self, index: int) -> Work[Floats | None]:
        """Solve one input's program. Returns its cost at each point, or None if out of calls.

        The program is solved on the lowest that the cost may be between the points tried. Those
        that it picks are tried next, until it picks no others.
        """
        points, members = self._lines[index][0].points, self._lines[index][1]
        spread = np.linspace(0, len(points) - 1, tuning.FIRST_LOOK).round().astype(np.int64)
        wanted = np.union1d(spread, np.flatnonzero(self._masses[index]))
        # Among equal answers a random one, which lets a start wander off a level stretch.
        wobble = np.cos(self._rng.uniform(0, 2 * np.pi) + np.linspace(0, 2 * np.pi, len(points)))
        known, cost = np.full(len(points), np.nan), None
        while (found := (yield from self._measured(index, wanted))) is not None:
            known[wanted] = found
            tried = np.flatnonzero(~np.isnan(known))
            cost, drop = shapes.between(points[tried], known[tried], points)
            ties = tuning.TIE_BREAK**2 * (np.ptp(cost) or 1.0) * wobble
            chosen = members.minimise(cost - cost.min() - drop + ties)
            if not len(new := np.setdiff1d(np.flatnonzero(chosen), tried)):
                self._masses[index] = chosen
                break
            after = np.searchsorted(tried, new)
            wanted = np.setdiff1d(np.append(new, (tried[after - 1] + tried[after]) // 2), tried)
        return cost

    def _measured(self, index: int, positions: Integers) -> Work[Floats | None]:
        """The exact cost with one input at each of `positions`. None if the budget forbids."""
        context, name = self._context, self._lines[index][0].name
        point = {
            part.name: self._atoms(n, positions if n == index else np.flatnonzero(self._masses[n]))
            for n, part in enumerate(context.space.inputs)
        }
        count = int(exact.outcomes(context, [len(atoms.masses) for atoms in point.values()]))
        if self._calls + count > self._most_calls:
            self._cut_short = True
            return None
        self._calls += count
        address = (context.seed, "outcomes")
        [table] = yield [Outcomes(address, count, point, context.features, np.arange(count))]
        means = table.rows.reshape(1, -1)
        for source in context.simulator.sources:
            masses = (source.atoms or point[source.name]).masses
            for _ in range(source.draws):
                means = means.reshape(len(means), len(masses), -1)
                means = means[0] if source.name == name else masses @ means
        objective = context.target(self._search)
        return np.array([self._search.sign * objective.value(row) for row in means])

"""Values on common paths, sharpened by control variates."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.matrices import pseudo_inverse
from rsim.search import tuning
from rsim.search.objectives.objective import Objective, Value
from rsim.simulation.sums import Moments


class Controlled:
    """Each point's columns in `sums` are its `features`, its influence totals, and the rest."""

    def __init__(self, sums: Moments, points: int, features: int, inputs: int) -> None:
        self._sums, self._features, self._inputs = sums, features, inputs
        self._width = len(sums.means) // points

    def _controls(self, point: int) -> Floats:
        """As many combinations of the columns as the paths can bear, the most useful first."""
        sums, first = self._sums, point * self._width + self._features
        columns = np.eye(len(sums.means))[first : (point + 1) * self._width]
        room = sums.paths // tuning.FEW
        if room < len(columns):  # the influence totals are all on one scale
            columns = np.vstack([columns[: self._inputs].sum(axis=0), columns[self._inputs :]])
        squares = np.einsum("ij,jk,ik->i", columns, sums.products, columns)
        varied = squares > 1e-250
        return np.asarray(columns[varied] / np.sqrt(squares[varied])[:, None])[:room]

    def _fitted(self, point: int, objective: Objective) -> tuple[float, Floats, float]:
        """The value, the combinations of columns before and after control, and the fit's cost."""
        sums, columns = self._sums, slice(point * self._width, point * self._width + self._features)
        output = np.zeros(len(sums.means))
        output[columns] = objective.gradient(sums.means[columns])
        controls = self._controls(point)
        inverse = pseudo_inverse(controls @ sums.products @ controls.T, 1e-9)
        taken_off = inverse @ (controls @ sums.products @ output) @ controls
        offsets = controls @ sums.means
        cost = (1 / sums.paths + float(offsets @ inverse @ offsets)) / max(
            sums.paths - 1 - len(controls), 0.5
        )
        return (
            objective.value(sums.means[columns]) - float(taken_off @ sums.means),
            np.array([output, output - taken_off]),
            cost,
        )

    def unseen(self, point: int) -> float:
        """What the influence expects from draws so rare that the paths clearly lack them."""
        first, sums = point * self._width + self._features, self._sums
        totals = slice(first, first + self._inputs)
        offset, squares = abs(sums.means[totals].sum()), sums.products[totals, totals].sum()
        return float(offset * ((sums.paths * offset / tuning.CERTAIN) ** 2 > squares))

    def value(self, objective: Objective, point: int, less: int | None = None) -> Value:
        """The objective at a point, or its difference from that at another."""
        mean, combinations, cost = self._fitted(point, objective)
        if less is not None:
            other, theirs, their_cost = self._fitted(less, objective)
            mean, combinations, cost = mean - other, combinations - theirs, max(cost, their_cost)
        plain, left = np.einsum("ij,jk,ik->i", combinations, self._sums.products, combinations)
        if self._sums.paths < 2:
            return Value(float(mean), math.inf)
        # The controls may explain every path seen, and yet not a rare one.
        floor = math.sqrt(max(plain, 0.0) / self._sums.paths) / self._sums.paths
        return Value(float(mean), max(math.sqrt(max(left, 0.0) * cost), floor))

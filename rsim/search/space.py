"""The space that is searched: the inputs' points and sets, and what follows from those alone."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.executors.protocol import Solve
from rsim.search import tuning
from rsim.search.knots import Knots
from rsim.search.layout import Layout
from rsim.search.work import Answer, Work
from rsim.sets.protocol import UncertaintySet
from rsim.sets.region import Factor, Region, Uncertain
from rsim.sets.support import Kind
from rsim.simulation.point import Atoms, Point

BALLS = ("divergence", "ks", "wasserstein")


class Space:
    """Inputs are numbered as in `region`. A vector of masses over all their points is called `at`.

    A factor is one set, over one input or over several that share it.
    """

    def __init__(self, region: Region, latest: dict[str, tuple[object, Any]] | None = None) -> None:
        self.region, self.centre = region, region.centre
        self.inputs, self.factors = region.inputs, region.factors
        self._latest = {} if latest is None else latest  # shared with the spaces made by `on`

    @property
    def strictly_convex(self) -> bool:
        return all(factor.strictly_convex for factor in self.factors)

    def _remembered(self, name: str, key: object, make: Callable[[], Answer]) -> Answer:
        """Sets are expensive to build, and the same one is wanted step after step."""
        if name not in self._latest or self._latest[name][0] != key:
            self._latest[name] = (key, make())
        found: Answer = self._latest[name][1]
        return found

    def on(self, nodes: dict[str, Floats]) -> "Space":
        """With the named inputs' supports on these nodes."""
        if all(
            np.array_equal(nodes.get(p.name, p.support.nodes), p.support.nodes) for p in self.inputs
        ):
            return self
        key = {name: values.tobytes() for name, values in nodes.items()}
        return self._remembered("nodes", key, lambda: Space(self.region.on(nodes), self._latest))

    def virtual(self, part: Uncertain, nodes: Floats, use: str) -> tuple[Uncertain, Factor]:
        """One input and its set on other nodes, to be solved but never simulated."""
        name = f"{use} {part.name}"
        return self._remembered(name, nodes.tobytes(), lambda: part.on(part.support.on(nodes)))

    @functools.cached_property
    def layouts(self) -> list[Layout]:
        return [Layout(part.points, part.centre) for part in self.inputs]

    @functools.cached_property
    def knots(self) -> list[Knots]:
        return [Knots(layout) for layout in self.layouts]

    @functools.cached_property
    def factor_of(self) -> list[Factor]:
        factors = self.factors
        return [
            next(factor for factor in factors if part.cells.stop <= factor.cells.stop)
            for part in self.inputs
        ]

    @functools.cached_property
    def in_ball(self) -> list[bool]:
        """Whether each input is held near its baseline, so that it keeps a spread of mass."""
        return [
            factor.strictly_convex
            or any(constraint.key in BALLS for constraint in part.constraints)
            for part, factor in zip(self.inputs, self.factor_of, strict=True)
        ]

    @functools.cached_property
    def on_moments(self) -> list[bool]:
        """Whether each input is a range of numbers with limits on moments alone."""
        return [
            (part.support.kind, part.points.ndim) == (Kind.RANGE, 1)
            and all(constraint.expectation for constraint in part.constraints)
            for part in self.inputs
        ]

    @functools.cached_property
    def tilted(self) -> list[bool]:
        """Whether tilts steer each input. A set with corners needs swaps, if one swap says much."""
        return [
            factor.strictly_convex or (ball and part.draws >= tuning.SWAP_SPACING)
            for part, factor, ball in zip(self.inputs, self.factor_of, self.in_ball, strict=True)
        ]

    def _extremes(self, index: int, values: Floats, about: Floats | float = 0.0) -> list[float]:
        """The least and the greatest mean of one input's `values`, less that under `about`."""
        cost, factor = np.zeros(len(self.centre)), self.factor_of[index]
        cost[self.inputs[index].cells] = values
        along = cost[factor.cells]
        return [float(along @ (factor.members.minimise(way * along) - about)) for way in (1, -1)]

    @functools.cached_property
    def reaches(self) -> list[Floats]:
        """How far each input's set lets it move both ways along its first directions."""
        found = []
        for index, (part, layout) in enumerate(zip(self.inputs, self.layouts, strict=True)):
            frame = layout.frame(part.centre, self.first_directions(index))
            centre = self.centre[self.factor_of[index].cells]
            reaches = [min(map(abs, self._extremes(index, column, centre))) for column in frame.T]
            found.append(np.array(reaches or [0.0]))
        return found

    @functools.cached_property
    def tilt_sizes(self) -> list[Floats]:
        """How far to tilt each input along those: about as far as the set allows."""
        return [
            reaches.clip(tuning.SMALLEST_TILT / part.draws**0.5, tuning.LARGEST_TILT)
            for part, reaches in zip(self.inputs, self.reaches, strict=True)
        ]

    @functools.cached_property
    def mean_limits(self) -> list[list[float] | None]:
        """The least and the greatest mean that each scalar input's set allows."""
        return [
            self._extremes(index, part.points) if part.points.ndim == 1 else None
            for index, part in enumerate(self.inputs)
        ]

    def first_directions(self, index: int) -> int:
        """Moment limits pin the first ones, so as many more are needed to see what is free."""
        pinned = sum(constraint.key not in BALLS for constraint in self.inputs[index].constraints)
        dimension = self.layouts[index].dimension
        return min(tuning.PILOT_DIRECTIONS * dimension + pinned, tuning.MOST_DIRECTIONS * dimension)

    @functools.cached_property
    def baseline(self) -> Floats | None:
        """None unless every uncertain input has a baseline that the simulator can draw from."""
        parts = []
        for part in self.inputs:
            masses = part.support.baseline
            if masses is None or masses[~part.kept].sum() > 1e-9:
                return None
            parts.append(masses[part.kept] / masses[part.kept].sum())
        return np.concatenate(parts)

    @property
    def linear(self) -> bool:
        """With one uncertain draw in all, the expected output is linear: no local optima."""
        return sum(part.draws for part in self.inputs) == 1

    def point(self, at: Floats) -> Point:
        pairs = zip(self.inputs, self.layouts, strict=True)
        return {
            part.name: Atoms(part.points, at[part.cells], layout.order) for part, layout in pairs
        }

    def true_point(self, at: Floats) -> Point:
        """Whose draws come from inside each cell or group, as the user's own law gives them."""
        point = self.point(at)
        for part, factor in zip(self.inputs, self.factor_of, strict=True):
            if (table := part.support.inside) is not None:
                if part.support.members is not None and not factor.strictly_convex:
                    table = part.support.piled_on_one(part.widened(at))
                smooth, inside = part.support.kind == Kind.CELLS, table[part.kept]
                point[part.name] = replace(point[part.name], inside=inside, smooth=smooth)
        return point

    @property
    def stands_in(self) -> bool:
        """Whether outcomes on its points can mislead: cells make ties, and groups hide steps."""
        cells = sum(part.draws for part in self.inputs if part.support.kind == Kind.CELLS)
        return cells > 1 or any(part.support.members is not None for part in self.inputs)

    def by_input(self, terms: Floats) -> Floats:
        """The total of each input's part of the last axis."""
        return np.add.reduceat(terms, [part.cells.start for part in self.inputs], axis=-1)

    def centred(self, influence: Floats, at: Floats) -> Floats:
        """With mean zero under `at` for each input, as an influence has."""
        sizes = [len(part.centre) for part in self.inputs]
        return influence - np.repeat(self.by_input(influence * at), sizes, axis=-1)

    def vertices(self, costs: Floats) -> Work[Floats]:
        """The member of the region that minimises each row of `costs`."""
        solves = (
            Solve(_minimisers, part.members, (costs[:, part.cells],)) for part in self.factors
        )
        return np.hstack((yield [*solves]))


def _minimisers(members: UncertaintySet, costs: Floats) -> Floats:
    return np.array([members.minimise(cost) for cost in costs])

"""What stays fixed through a run."""

import copy
import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.executors.protocol import Solve
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.search import subproblems, tuning
from rsim.search.estimators.knots import Knots
from rsim.search.layout import Layout
from rsim.search.objectives import aims
from rsim.search.objectives.aims import Aims, Target
from rsim.search.objectives.objective import Objective
from rsim.search.state import Search, State
from rsim.search.work import Answer, Work
from rsim.sets.region import Factor, Region, build_region
from rsim.simulation.features import Features
from rsim.simulation.point import Atoms, Point
from rsim.simulation.probe import Probe, probe
from rsim.simulation.simulator import Simulator

_BALLS = ("divergence", "ks", "wasserstein")


@dataclasses.dataclass(frozen=True)
class Context:
    """Inputs are numbered as in `region`. A vector over all their points is called `at`."""

    settings: Settings
    seed: int
    region: Region
    simulator: Simulator
    probe: Probe
    aims: Aims
    probed: Point  # where the first look was taken
    focus: list[str] | None = None  # the sides of the first objective, if only they may go on
    # What was last worked out from it, by name. Those made by `on` share it.
    memory: dict[str, tuple[Any, Any]] = dataclasses.field(default_factory=dict, compare=False)

    @functools.cached_property
    def features(self) -> Features:
        return self.aims.plain

    @property
    def objectives(self) -> list[Objective]:
        return self.aims.objectives

    @functools.cached_property
    def layouts(self) -> list[Layout]:
        return [Layout(part.points, part.centre) for part in self.region.inputs]

    @functools.cached_property
    def knots(self) -> list[Knots]:
        return [Knots(layout) for layout in self.layouts]

    @functools.cached_property
    def factor_of(self) -> list[Factor]:
        factors = self.region.factors
        return [
            next(factor for factor in factors if part.cells.stop <= factor.cells.stop)
            for part in self.region.inputs
        ]

    @functools.cached_property
    def in_ball(self) -> list[bool]:
        """Whether each input is held near its baseline, so that it keeps a spread of mass."""
        return [
            factor.rounded or any(limit.key in _BALLS for limit in part.limits)
            for part, factor in zip(self.region.inputs, self.factor_of, strict=True)
        ]

    @functools.cached_property
    def reaches(self) -> list[Floats]:
        """How far each input's set lets it move both ways along its first directions."""
        found = []
        for index, (part, layout) in enumerate(zip(self.region.inputs, self.layouts, strict=True)):
            factor, reaches = self.factor_of[index], []
            for direction in layout.frame(part.centre, self.first_directions(index)).T:
                cost = np.zeros(len(self.region.centre))
                cost[part.cells] = direction
                own, centre = cost[factor.cells], self.region.centre[factor.cells]
                moves = (own @ (factor.members.minimise(way * own) - centre) for way in (1, -1))
                reaches.append(min(abs(float(move)) for move in moves))
            found.append(np.array(reaches or [0.0]))
        return found

    @functools.cached_property
    def tilt_sizes(self) -> list[Floats]:
        """How far to tilt each input along those: about as far as the set allows."""
        return [
            reaches.clip(tuning.SMALLEST_TILT / part.draws**0.5, tuning.LARGEST_TILT)
            for part, reaches in zip(self.region.inputs, self.reaches, strict=True)
        ]

    @functools.cached_property
    def mean_limits(self) -> list[list[float] | None]:
        """The least and the greatest mean that each scalar input's set allows."""
        limits: list[list[float] | None] = []
        for part, factor in zip(self.region.inputs, self.factor_of, strict=True):
            if part.points.ndim > 1:
                limits.append(None)
                continue
            cost = np.zeros(len(self.region.centre))
            cost[part.cells] = part.points
            own = cost[factor.cells]
            limits.append([float(own @ factor.members.minimise(way * own)) for way in (1, -1)])
        return limits

    def target(self, search: Search) -> Target:
        return self.aims.target(search)

    def is_resting(self, search: Search) -> bool:
        return self.focus is not None and (search.objective > 0 or search.side not in self.focus)

    def is_linear(self, search: Search) -> bool:
        """Whether it is a convex program, with no local optima."""
        return self.linear and all(own.is_mean for own in self.target(search).parts)

    def first_directions(self, index: int) -> int:
        """Moment limits pin the first ones, so as many more are needed to see what is free."""
        limits, dimension = self.region.inputs[index].limits, self.layouts[index].dimension
        count = tuning.OPENING_DIRECTIONS * dimension + sum(own.key not in _BALLS for own in limits)
        return min(count, tuning.MOST_DIRECTIONS * dimension)

    @functools.cached_property
    def baseline(self) -> Floats | None:
        """None unless every uncertain input has a baseline that the simulator can draw from."""
        parts = []
        for part in self.region.inputs:
            masses = part.support.baseline
            if masses is None or masses[~part.kept].sum() > 1e-9:
                return None
            parts.append(masses[part.kept] / masses[part.kept].sum())
        return np.concatenate(parts)

    @property
    def linear(self) -> bool:
        """With one uncertain draw in all, the expected output is linear: no local optima."""
        return sum(part.draws for part in self.region.inputs) == 1

    def on(self, nodes: dict[str, Floats]) -> "Context":
        """The context whose supports have these nodes."""
        if not nodes:
            return self
        key = {name: own.tobytes() for name, own in nodes.items()}
        made = self.recalled(
            "nodes", key, lambda: dataclasses.replace(self, region=self.region.on(nodes))
        )
        return made._with(self.features)

    def following(self, state: State) -> "Context":
        """The context with the state's supports, and the features of its anchors."""
        return self.on(state.nodes)._with(self.aims.features(state.searches))

    def _with(self, features: Features) -> "Context":
        if features == self.features:
            return self
        # A copy of the last such, so that what that worked out from the region is kept.
        last = self.memory.get("features", (None, self))[1]
        twin: Context = copy.copy(last if last.region is self.region else self)
        vars(twin)["features"] = features
        self.memory["features"] = (None, twin)
        return twin

    def recalled(self, name: str, key: object, make: Callable[[], Answer]) -> Answer:
        """What `make` gives, made again only when `key` changes."""
        if name not in self.memory or self.memory[name][0] != key:
            self.memory[name] = (key, make())
        found: Answer = self.memory[name][1]
        return found

    def point(self, at: Floats) -> Point:
        pairs = zip(self.region.inputs, self.layouts, strict=True)
        return {part.name: Atoms(part.points, at[part.cells], own.order) for part, own in pairs}

    def by_input(self, terms: Floats) -> Floats:
        """The total of each input's part of the last axis."""
        return np.add.reduceat(terms, [part.cells.start for part in self.region.inputs], axis=-1)

    def centred(self, influence: Floats, at: Floats) -> Floats:
        """With mean zero under `at` for each input, as an influence has."""
        sizes = [len(part.centre) for part in self.region.inputs]
        return influence - np.repeat(self.by_input(influence * at), sizes, axis=-1)

    def solve(
        self, function: Callable[..., Answer], arguments: Callable[[int, slice], tuple[Any, ...]]
    ) -> Work[list[Answer]]:
        """One subproblem for each factor, whose number and cells `arguments` is given."""
        factors = enumerate(self.region.factors)
        return (
            yield [Solve(function, part.members, arguments(i, part.cells)) for i, part in factors]
        )

    def vertices(self, costs: Floats) -> Work[Floats]:
        """The member of the region that minimises each row of `costs`."""
        parts = yield from self.solve(subproblems.minimisers, lambda _, cells: (costs[:, cells],))
        return np.hstack(parts)


def prepare(problem: Problem, settings: Settings, known: Probe | None = None) -> Context:
    """This calls the model, unless an earlier first look at it is `known`."""
    assert settings.seed is not None
    region = build_region(problem, settings.seed)
    simulator = Simulator(problem, {part.name: part.points.shape[1:] for part in region.inputs})
    centre = {
        part.name: Atoms(part.points, part.tame_centre, np.arange(len(part.centre)))
        for part in region.inputs
    }
    if known is None:
        known = probe(simulator, centre, settings.seed, settings.max_calls or tuning.FAST_CALLS)
    usual = simulator.expect(known.used)
    inputs = [
        dataclasses.replace(part, draws=draws, given=part.given._taking(draws))
        if (draws := usual.get(part.name))
        else part
        for part in region.inputs
    ]
    region = dataclasses.replace(region, inputs=inputs)
    asked = aims.of(problem, known.outputs, settings.sides)
    if settings.method == "fwsa":
        _check_for_fwsa(asked)
    return Context(settings, settings.seed, region, simulator, known, asked, centre)


def _check_for_fwsa(asked: Aims) -> None:
    others = [f"objective.of = {own.name!r}" for own in asked.objectives if not own.is_mean]
    for what in (*others, *["objective.given"] * len(asked.given)):
        raise ProblemError(
            f'{what} cannot go with method "fwsa", which bounds means and probabilities alone. '
            'Use method "adaptive".'
        )

"""What stays fixed through a step: the settings, the model, the space and the objectives."""

from dataclasses import dataclass, replace

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.search import tuning
from rsim.search.objectives import aims
from rsim.search.objectives.aims import Aims, Target
from rsim.search.objectives.objective import Objective
from rsim.search.space import Space
from rsim.search.state import Search, State
from rsim.sets.region import build_region
from rsim.simulation.batches import Address, Variants
from rsim.simulation.features import Features
from rsim.simulation.point import Atoms, Point
from rsim.simulation.probe import Probe, adopt, probe
from rsim.simulation.simulator import Simulator


@dataclass(frozen=True)
class Context:
    """Stages get all of it. A part that needs only the `space` or the `features` gets only that."""

    settings: Settings
    seed: int
    space: Space
    simulator: Simulator
    probe: Probe
    aims: Aims
    features: Features  # the numbers of a path that are summed
    probe_point: Point  # where the first look was taken
    focus: list[str] | None = None  # the sides of the first objective, if only they may go on

    @property
    def objectives(self) -> list[Objective]:
        return self.aims.objectives

    def target(self, search: Search) -> Target:
        multipliers = search.iterate.multipliers if search.iterate else []
        return self.aims.target(search.objective, search.side, search.linearisations, multipliers)

    @property
    def may_swap(self) -> bool:
        return self.settings.method == "adaptive" and self.settings.gradient in ("auto", "swap")

    def plain_paths(self, address: Address, at: Floats, paths: int) -> Variants:
        """Batches with one `address` have the same paths."""
        return Variants((*address, "value"), paths, self.space.point(at), self.features, [{}])

    def is_resting(self, search: Search) -> bool:
        return self.focus is not None and (search.objective > 0 or search.side not in self.focus)

    def is_linear(self, search: Search) -> bool:
        """Whether it is a convex program, with no local optima."""
        return self.space.linear and all(part.is_mean for part in self.target(search).parts)

    def has_jumps(self, search: Search) -> bool:
        """Whether a sampled quantile may leap to an output that has no mass, and so no slope."""
        terms = self.target(search).objective.terms
        return not self.space.strictly_convex and any(term.linearisation.tied for term in terms)

    def linearised(self, search: Search, rows: Floats) -> Search:
        """With its quantiles and CVaR linearised at these paths, unless they are too few to say."""
        target = self.target(search)
        if not target.tails or (search.linearisations and len(rows) < 2 * tuning.TAIL_PATHS):
            return search
        return replace(search, linearisations=target.linearisations(rows, search.sign))

    def on(self, nodes: dict[str, Floats]) -> "Context":
        """With the named inputs' supports on these nodes."""
        return replace(self, space=self.space.on(nodes))

    def following(self, state: State) -> "Context":
        """With the state's supports, and the features of its linearisations."""
        features = self.aims.features([self.target(search) for search in state.searches])
        return replace(self, space=self.space.on(state.nodes), features=features)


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
        known = probe(simulator, centre, settings.seed, settings.max_calls or tuning.UNLIMITED)
    adopt(simulator, known, centre, settings.seed)
    usual = simulator.expect(known.used)
    inputs = [
        replace(part, draws=draws, given=part.given._taking(draws))
        if (draws := usual.get(part.name))
        else part
        for part in region.inputs
    ]
    region = replace(region, inputs=inputs)
    asked = aims.of(problem, known.outputs, settings.sides)
    if settings.method == "fwsa":
        _check_for_fwsa(asked)
    return Context(
        settings, settings.seed, Space(region), simulator, known, asked, asked.plain, centre
    )


def _check_for_fwsa(asked: Aims) -> None:
    others = [
        f"objective.of = {objective.name!r}"
        for objective in asked.objectives
        if not objective.is_mean
    ]
    for what in (*others, *["objective.given"] * len(asked.given)):
        raise ProblemError(
            f'{what} cannot go with method "fwsa", which bounds means and probabilities alone. '
            'Use method "adaptive".'
        )

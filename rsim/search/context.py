"""What stays fixed through a run, and the plumbing that lets steps be written as generators."""

import dataclasses
import functools
import math
from collections.abc import Callable, Generator, Iterable
from typing import Any, TypeVar

from rsim.executors.protocol import Request, Solve
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.search.knots import Knots
from rsim.sets.region import Factor, Region, build_region
from rsim.simulation.probe import Probe, probe
from rsim.simulation.simulator import Simulator

Answer = TypeVar("Answer")
Work = Generator[list[Request], list[Any], Answer]


@dataclasses.dataclass(frozen=True)
class Context:
    settings: Settings
    seed: int
    region: Region
    simulator: Simulator
    probe: Probe

    @property
    def budget(self) -> int:
        return self.settings.max_replications or (10**7 if self.simulator.fast else 10**6)

    @functools.cached_property
    def knots(self) -> list[Knots]:
        return [Knots(part.points, part.centre) for part in self.region.inputs]

    @functools.cached_property
    def sources(self) -> list[int]:
        """Where each uncertain input stands among all inputs."""
        return [self.simulator.model.inputs.index(part.name) for part in self.region.inputs]

    @functools.cached_property
    def factor_of(self) -> list[Factor]:
        factors = self.region.factors
        return [
            next(factor for factor in factors if part.cells.stop <= factor.cells.stop)
            for part in self.region.inputs
        ]

    @property
    def linear(self) -> bool:
        """With one uncertain draw in all, the expected output is linear: no local optima."""
        return sum(part.draws for part in self.region.inputs) == 1

    @property
    def outcomes(self) -> float:
        """How many different replications there are."""
        sources = self.simulator.sources
        if self.simulator.model.takes_rng or not self.probe.repeats:
            return math.inf
        if any(source.points is None or source.draws > 60 for source in sources):
            return math.inf
        return math.prod(len(s.points) ** s.draws for s in sources if s.points is not None)

    def solve(
        self, function: Callable[..., Answer], arguments: Callable[[int, slice], tuple[Any, ...]]
    ) -> Work[list[Answer]]:
        """One subproblem for each factor, whose number and cells `arguments` is given."""
        factors = enumerate(self.region.factors)
        return (
            yield [Solve(function, part.members, arguments(i, part.cells)) for i, part in factors]
        )


def prepare(problem: Problem, settings: Settings) -> Context:
    assert settings.seed is not None
    region = build_region(problem, settings.seed)
    simulator = Simulator(problem, {part.name: (part.points, part.cells) for part in region.inputs})
    first_look = probe(simulator, region.centre, settings.seed)
    return Context(settings, settings.seed, region, simulator, first_look)


def together(works: Iterable[Work[Answer]]) -> Work[list[Answer]]:
    """Advance several pieces of work side by side, with their requests pooled."""
    pending = dict(enumerate(works))
    results: dict[int, Answer] = {}
    answers: dict[int, Any] = dict.fromkeys(pending)
    while pending:
        asked: dict[int, list[Request]] = {}
        for index, work in list(pending.items()):
            try:
                asked[index] = work.send(answers[index])
            except StopIteration as end:
                results[index] = end.value
                del pending[index]
        if asked:
            pooled = iter((yield [request for requests in asked.values() for request in requests]))
            answers = {index: [next(pooled) for _ in requests] for index, requests in asked.items()}
    return [results[index] for index in sorted(results)]

"""Designs side by side: one model, called with each design's params on the same path."""

import copy
import dataclasses
import functools
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from rsim.problem.problem import Problem
from rsim.simulation.chunks import Chunk
from rsim.simulation.failures import CallFailed
from rsim.simulation.features import Outputs
from rsim.simulation.memory import Reach
from rsim.simulation.models import Model
from rsim.simulation.replay import Replication

PREFIXES = ("a:", "b:", "observed:")  # of each design's outputs


@dataclasses.dataclass(frozen=True, eq=False)
class Pair(Problem):
    """`designs` are all the params of two designs, by title, and of the observed one if needed."""

    designs: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)
    watched: Sequence[str] = ()  # statistics that are measured, and not searched: the two levels


class PairModel(Model):
    """Each design gets the same draws, the same state of `rng` and the same seeds."""

    def __init__(self, pair: Pair) -> None:
        self.titles = list(pair.designs)
        self.parts = [
            Model(dataclasses.replace(pair, params=params)) for params in pair.designs.values()
        ]
        super().__init__(pair)

    def remember(self) -> None:
        super().remember()
        for part in self.parts:
            part.memory = self.memory

    @functools.cached_property
    def reach(self) -> Reach:
        params = [value for part in self.parts for value in part.fixed.values()]
        return Reach() if self.compiled else Reach(self.function, *params)

    def __call__(self, chunk: Chunk, wanted: Collection[str] | None = None) -> Outputs:
        found: Outputs = {}
        taken = []
        for prefix, title, part in zip(PREFIXES, self.titles, self.parts, strict=False):
            # A model may overwrite its draws, so only the last design gets the chunk's own.
            values = chunk.values if part is self.parts[-1] else [v.copy() for v in chunk.values]
            used = [counts.copy() for counts in chunk.used]
            copy = dataclasses.replace(chunk, values=values, used=used)
            part.outputs = tuple(_under(prefix, self.outputs or ())) or None
            part.seeds = self.seeds
            try:
                outputs = part(copy, None if wanted is None else _under(prefix, wanted))
            except CallFailed as failure:
                failure.what = f"of {title} {failure.what}"
                raise
            found |= {prefix + name: column for name, column in outputs.items()}
            chunk.shown, chunk.asked = copy.shown, chunk.asked + copy.asked
            chunk.errors = copy.errors or chunk.errors
            taken.append(copy.used)
        # A stream's draw matters if any design took it.
        for most, *each in zip(chunk.used, *taken, strict=True):
            most[:] = np.max(each, axis=0)
        return found

    def in_python(self) -> Model:
        twin = copy.copy(self)
        twin.parts = [part.in_python() for part in self.parts]
        return twin


@dataclasses.dataclass(frozen=True)
class PairReplication(Replication):
    """It keeps the designs, since the problem file that replays it has none."""

    designs: Mapping[str, Mapping[str, Any]] = dataclasses.field(default_factory=dict)

    @classmethod
    def of(cls, replication: Replication, pair: Pair) -> "PairReplication":
        return cls(**{**vars(replication), "designs": pair.designs})

    def plain(self) -> dict[str, Any]:
        return super().plain() | {"designs": dict(self.designs)}


def paired(problem: Problem, designs: Mapping[str, Mapping[str, Any]], **changes: Any) -> Pair:
    fields = {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}
    pair = Pair(**{**fields, **changes, "designs": designs})
    vars(pair).update({key: value for key, value in vars(problem).items() if key not in vars(pair)})
    return pair


def _under(prefix: str, names: Collection[str]) -> list[str]:
    return [name.removeprefix(prefix) for name in names if name.startswith(prefix)]


def model_of(problem: Problem) -> Model:
    return PairModel(problem) if isinstance(problem, Pair) else Model(problem)

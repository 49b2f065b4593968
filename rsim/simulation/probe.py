"""A first look at the model: does it run, does it repeat itself, and how long does it take?"""

import dataclasses
import functools
import random
import time
from typing import Any

import numpy as np

from rsim.simulation.batches import Paths
from rsim.simulation.drawing import Drawing
from rsim.simulation.features import Features
from rsim.simulation.habits import Habit
from rsim.simulation.point import Point
from rsim.simulation.simulator import Simulator

PROBE_CALLS = 2


@dataclasses.dataclass(frozen=True)
class Probe:
    outputs: dict[str, float]
    habits: int
    seconds: float  # of one call
    calls: int

    @property
    def repeats(self) -> bool:
        return not self.habits & Habit.UNCONTROLLED


def _global_state() -> tuple[Any, ...]:
    legacy: Any = np.random.get_state()
    return random.getstate(), legacy[1].tobytes(), legacy[2]


def probe(simulator: Simulator, point: Point, seed: int, most: int) -> Probe:
    """Run one replication twice, if `most` calls allow."""
    batch = Paths((seed, "check"), 1, point, Features(()))
    drawing = Drawing(simulator.model, simulator.sources, batch)
    draw = functools.partial(drawing.chunk, 0, 1)
    found, times, states = [], [], []
    for _ in range(min(most, PROBE_CALLS)):
        chunk, started = draw(), time.perf_counter()
        outputs = drawing.outputs(chunk, draw, 0)
        times.append(time.perf_counter() - started)
        found.append({name: float(column[0]) for name, column in outputs.items()})
        simulator.model.outputs = tuple(found[0])
        # A 0 or 1 can repeat by luck. Global generators that end up elsewhere give the model away.
        states.append(_global_state())
    repeats = repr(found[0]) == repr(found[-1]) and states[0] == states[-1]
    return Probe(found[0], Habit.NONE if repeats else Habit.UNCONTROLLED, min(times), len(found))

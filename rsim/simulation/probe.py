"""A first look at the model: does it run, does it repeat itself, and how long does it take?"""

import dataclasses
import random
import time
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.simulation.batches import Paths
from rsim.simulation.simulator import Simulator

UNCONTROLLED = (
    "The model uses randomness that rsim does not control: it did not repeat one replication. "
    "The bounds stay valid, but a seed no longer repeats a run, and rsim cannot rely on common "
    "random numbers, which can cost a hundred times the model calls. To fix it, give the model an "
    "argument named rng and draw from that, or seed your simulator from it."
)


@dataclasses.dataclass(frozen=True)
class Probe:
    output: float
    repeats: bool
    seconds: float


def _global_state() -> tuple[Any, ...]:
    legacy: Any = np.random.get_state()
    return random.getstate(), legacy[1].tobytes(), legacy[2]


def probe(simulator: Simulator, probabilities: Floats, seed: int) -> Probe:
    """Run one replication twice."""
    run = simulator.runner(Paths((seed, "check"), 1, probabilities))
    first = float(run(0)[0])
    # A 0 or 1 can repeat by luck. Global generators that end up elsewhere give the model away.
    before, started = _global_state(), time.perf_counter()
    second = float(run(0)[0])
    seconds = time.perf_counter() - started
    return Probe(first, first == second and before == _global_state(), seconds)

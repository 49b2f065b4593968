from collections.abc import Generator, Iterator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]
Minutes = Iterator[float]


def mean_wait(
    gap: Minutes, desk: Minutes, consultation: Minutes, clerks: int, doctors: int
) -> float:
    """The minutes that a patient spends in queues, on average over one day."""
    env = simpy.Environment()
    stages = [(simpy.Resource(env, clerks), desk), (simpy.Resource(env, doctors), consultation)]
    waits = []

    def patient() -> Process:
        waited = 0.0
        for staff, minutes in stages:
            joined = env.now
            with staff.request() as turn:
                yield turn
                waited += env.now - joined
                yield env.timeout(next(minutes))
        waits.append(waited)

    def door() -> Process:
        while env.now < 480:
            env.process(patient())
            yield env.timeout(next(gap))

    env.process(door())
    env.run()
    return sum(waits) / len(waits)

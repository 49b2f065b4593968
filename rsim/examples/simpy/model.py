from collections.abc import Generator, Iterator
from typing import Any

import simpy

Process = Generator[simpy.Event, Any, None]


def mean_wait(service: Iterator[float], gap: Iterator[float], customers: int) -> float:
    env = simpy.Environment()
    server = simpy.Resource(env)
    waits = []

    def customer() -> Process:
        arrived = env.now
        with server.request() as turn:
            yield turn
            waits.append(env.now - arrived)
            yield env.timeout(next(service))

    def arrivals() -> Process:
        for _ in range(customers):
            env.process(customer())
            yield env.timeout(next(gap))

    env.process(arrivals())
    env.run()
    return sum(waits) / len(waits)

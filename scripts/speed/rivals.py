"""The same work, done without rsim."""

from collections.abc import Callable, Iterator

import numpy as np

from tests.exact import BASELINE, GRID, kl_tilt

CUSTOMERS = 500


def numpy_scores(masses: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Equation (14) on the queue, vectorised across up to 4,096 replications at a time."""
    sums = np.zeros(len(GRID))
    for first in range(0, count, 4096):
        rows = min(4096, count - first)
        picks = rng.choice(len(GRID), (CUSTOMERS, rows), p=masses)
        service, gap = GRID[picks], rng.exponential(size=(CUSTOMERS, rows))
        wait, total = np.zeros(rows), np.zeros(rows)
        for customer in range(CUSTOMERS - 1):
            wait = np.maximum(wait + service[customer] - gap[customer], 0)
            total += wait
        outputs = np.broadcast_to(total / CUSTOMERS, picks.shape)
        sums += np.bincount(picks.ravel(), outputs.ravel(), len(GRID))
    return (sums / masses - sums.sum()) / count


def algorithm_one(sign: int) -> Iterator[np.ndarray]:
    """The iterates of the paper's method, with a = 1.5, b = 30 and β = 2.75."""
    masses, rng = BASELINE, np.random.default_rng(1)
    for k in range(1, 10**6):
        vertex = kl_tilt(BASELINE, sign * numpy_scores(masses, round(30 * k**2.75), rng), 0.025)
        masses = masses + min(1.5 / k, 0.6 if k == 1 else 1) * (vertex - masses)
        yield masses


def ciw_queue() -> None:
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1.0)],
        service_distributions=[ciw.dists.Uniform(0.2, 1.0)],
        number_of_servers=[1],
    )
    ciw.Simulation(network).simulate_until_max_customers(CUSTOMERS)


def mystic_upper(payoff: Callable[[float], float], seed: int) -> float:
    """The most E[payoff] with mean 100 and std 30 on 0 to 400, over three movable atoms."""
    from mystic.math.discrete import product_measure
    from mystic.solvers import diffev2
    from mystic.tools import random_seed

    def meeting_moments(flat: list[float]) -> list[float]:
        measure = product_measure().load(flat, (3,))
        measure[0].normalize()
        measure[0].center_mass = 100.0
        measure[0].var = 900.0
        return measure.flatten()

    def cost(flat: list[float]) -> float:
        own = product_measure().load(flat, (3,))[0]
        if not (
            abs(own.center_mass - 100) < 1e-6
            and abs(own.var - 900) < 1e-4
            and abs(own.mass - 1) < 1e-9
        ):
            return np.inf
        return -sum(
            weight * payoff(x) for weight, x in zip(own.weights, own.positions, strict=True)
        )

    random_seed(seed)
    limits = [(0, 1)] * 3 + [(0, 400)] * 3
    options = {"npop": 40, "gtol": 100, "ftol": 1e-6, "disp": False, "full_output": True}
    return -diffev2(cost, limits, bounds=limits, constraints=meeting_moments, **options)[1]

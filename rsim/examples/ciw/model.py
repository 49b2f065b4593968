from collections.abc import Iterator

import ciw
import numpy as np

import rsim


def mean_stay(
    gap: Iterator[float], consultation: Iterator[float], minutes: float, rng: np.random.Generator
) -> float:
    """Minutes with the doctors, waiting included. Reception sends nine in ten on to them."""
    ciw.seed(int(rng.integers(2**31)))  # Ciw routes with generators of its own
    network = ciw.create_network(
        arrival_distributions=[rsim.ciw_distribution(gap), None],
        service_distributions=[ciw.dists.Deterministic(3.0), rsim.ciw_distribution(consultation)],
        number_of_servers=[1, 2],
        routing=[[0.0, 0.9], [0.0, 0.0]],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(minutes)
    visits = [visit for visit in simulation.get_all_records() if visit.node == 2]
    total: float = sum(visit.exit_date - visit.arrival_date for visit in visits)
    return total / max(len(visits), 1)

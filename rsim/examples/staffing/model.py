import numba
import numpy as np


@numba.njit
def mean_wait(gap: np.ndarray, talk: np.ndarray, agents: int) -> float:
    """Seconds in the queue, on average over the calls of one shift."""
    free_at = np.zeros(agents)
    now = waited = 0.0
    for call in range(len(gap)):
        now += gap[call]
        agent = free_at.argmin()
        answered = max(now, free_at[agent])
        waited += answered - now
        free_at[agent] = answered + talk[call]
    return waited / len(gap)

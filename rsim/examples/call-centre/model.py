import heapq
from collections.abc import Iterator

import numpy as np


def mean_wait(
    calls: np.ndarray, talk: Iterator[float], patience: Iterator[float], agents: int
) -> float:
    """Minutes on hold, until an answer or giving up, on average over a day's calls."""
    free_at = [0.0] * agents
    waited = 0.0
    for arrived, length, limit in zip(calls.tolist(), talk, patience, strict=False):
        wait = free_at[0] - arrived
        if wait > limit:
            waited += limit
        elif wait > 0:
            waited += wait
            heapq.heapreplace(free_at, arrived + wait + length)
        else:
            heapq.heapreplace(free_at, arrived + length)
    return waited / max(len(calls), 1)

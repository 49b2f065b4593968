"""The generator that a model gets as `rng`, set afresh for every replication."""

import ctypes

import numpy as np
from numpy.random import SFC64, default_rng

from rsim.arrays import Words

STATE_WORDS = 3


class _Generator(np.random.Generator):
    def spawn(self, n_children: int) -> list[np.random.Generator]:
        """Children must follow from the replication's state too, not from a count of spawns."""
        return [default_rng(self.integers(2**63, size=2)) for _ in range(n_children)]


class OwnStream:
    """NumPy's SFC64, with a window on its state: making a generator takes fifty times longer."""

    def __init__(self, *, plain: bool = False) -> None:
        bits = SFC64(0)
        self.generator = (np.random.Generator if plain else _Generator)(bits)
        # Four words of state, then one that holds half of an earlier output.
        window = (ctypes.c_uint64 * 5).from_address(bits.ctypes.state_address)
        self.state: Words = np.ctypeslib.as_array(window)
        if not np.array_equal(self.state[:4], bits.state["state"]["state"]):
            raise RuntimeError(
                f"NumPy {np.__version__} lays out SFC64 in a way rsim does not know."
            )


def states(words: Words) -> Words:
    """One row of state for every STATE_WORDS random words."""
    rows = np.zeros((len(words) // STATE_WORDS, 5), np.uint64)
    rows[:, :STATE_WORDS] = words.reshape(-1, STATE_WORDS)
    rows[:, STATE_WORDS] = 1
    return rows

import numpy as np


def late(own: np.ndarray, supplier: np.ndarray, deadline: float) -> np.ndarray:
    """Whether each replication, one to a row, ends after the deadline."""
    design, build, software, assemble, test = (own * [8, 14, 18, 6, 7]).T
    parts, tooling = (supplier * [15, 4]).T
    hardware = np.maximum(tooling + build, parts)
    finish: np.ndarray = design + np.maximum(hardware + assemble, software) + test
    return finish > deadline

import numpy as np


def overtime(repair: np.ndarray, week: float) -> float:
    """The hours of work that do not fit into the week."""
    return max(float(repair.sum()) - week, 0.0)

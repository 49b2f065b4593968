import numpy as np


def finish(tasks: np.ndarray) -> float:
    """The day on which both tasks are done."""
    return float(tasks[0].max())

import numpy as np


def stop_loss(claim: np.ndarray, retention: float) -> np.ndarray:
    """What a year's claims exceed the retention by. `claim` has one row for each year."""
    excess: np.ndarray = claim.sum(axis=1) - retention
    return excess.clip(min=0.0)

import numpy as np


def stop_loss(claim, retention):
    """What a year's claims exceed the retention by. `claim` has one row for each year."""
    return np.maximum(claim.sum(axis=1) - retention, 0.0)

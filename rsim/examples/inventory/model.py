import numba
import numpy as np

HOLDING, SHORTAGE, ORDERING = 1.0, 9.0, 60.0


@numba.njit
def weekly_cost(
    demand: np.ndarray, lead_time: np.ndarray, reorder_at: float, order_up_to: float
) -> float:
    """Unmet demand waits. An order goes out when stock plus orders falls to `reorder_at`."""
    arriving = np.zeros(len(demand) + int(lead_time.max()))
    stock = position = order_up_to
    cost = 0.0
    for week in range(len(demand)):
        stock += arriving[week] - demand[week]
        position -= demand[week]
        if position <= reorder_at:
            arriving[week + int(lead_time[week])] += order_up_to - position
            position = order_up_to
            cost += ORDERING
        cost += HOLDING * max(stock, 0.0) + SHORTAGE * max(-stock, 0.0)
    return cost / len(demand)

"""The built-in compiled queues."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats, Integers, compiled
from rsim.errors import ProblemError
from rsim.problem import checks


class Builtin:
    """Called like any model, on one replication; rsim itself hands `many` a batch at once."""

    def __init__(self, name: str, many: Callable[..., Floats]) -> None:
        self.__name__ = name
        self.__doc__ = many.__doc__
        self.__signature__ = inspect.signature(many)
        self.many = many

    def __repr__(self) -> str:
        return f"rsim.builtin({self.__name__!r})"

    def __call__(self, *positional: Any, **named: Any) -> float:
        self.__signature__.bind(*positional, **named)
        given = dict(zip(self.__signature__.parameters, positional, strict=False)) | named
        for name in given.keys() - {"threshold", "costs", "service_rates"}:
            given[name] = np.array([given[name]], dtype=np.float64)
        return float(self.many(**given)[0])


@compiled
def _lindley(service: Floats, gap: Floats, threshold: float, counting: bool) -> Floats:
    """Four replications at a time, since each wait must otherwise wait for the one before."""
    rows, customers = service.shape
    outputs = np.empty(rows)
    for row0 in range(0, rows, 4):
        row1, row2, row3 = min(row0 + 1, rows - 1), min(row0 + 2, rows - 1), min(row0 + 3, rows - 1)
        wait0 = wait1 = wait2 = wait3 = 0.0
        sum0 = sum1 = sum2 = sum3 = 1.0 if counting and threshold < 0 else 0.0
        for index in range(customers - 1):
            wait0 = max(wait0 + (service[row0, index] - gap[row0, index]), 0.0)
            wait1 = max(wait1 + (service[row1, index] - gap[row1, index]), 0.0)
            wait2 = max(wait2 + (service[row2, index] - gap[row2, index]), 0.0)
            wait3 = max(wait3 + (service[row3, index] - gap[row3, index]), 0.0)
            if counting:
                sum0, sum1 = sum0 + (wait0 > threshold), sum1 + (wait1 > threshold)
                sum2, sum3 = sum2 + (wait2 > threshold), sum3 + (wait3 > threshold)
            else:
                sum0, sum1, sum2, sum3 = sum0 + wait0, sum1 + wait1, sum2 + wait2, sum3 + wait3
        outputs[row0], outputs[row1] = sum0 / customers, sum1 / customers
        outputs[row2], outputs[row3] = sum2 / customers, sum3 / customers
    return outputs


def _single_server(service: Floats, gap: Floats, threshold: float, counting: bool) -> Floats:
    if service.ndim != 2 or gap.ndim != 2:
        raise ProblemError("inputs.service and inputs.gap must be single numbers, not vectors.")
    if gap.shape[1] < service.shape[1] - 1:
        raise ProblemError(
            f"inputs.gap.draws = {gap.shape[1]} is too few for {service.shape[1]} customers. "
            "Give gap and service the same number of draws."
        )
    return _lindley(service, gap, threshold, counting)


def _mean_wait(service: Floats, gap: Floats) -> Floats:
    """The mean wait at one server, first come first served, from empty."""
    return _single_server(service, gap, 0.0, False)


def _wait_exceeds(service: Floats, gap: Floats, threshold: float) -> Floats:
    """The share of customers at one server who wait longer than `threshold`."""
    return _single_server(service, gap, checks.number("model.params.threshold", threshold), True)


@compiled
def _by_priority(customers: Floats, ends: Integers, weights: Floats) -> Floats:
    """`customers` holds the classes end to end, most urgent first, up to each of `ends`."""
    classes = len(ends)
    outputs, arrival, front = np.empty(len(customers)), np.empty(classes), ends.copy()
    for row in range(len(customers)):
        path = customers[row]
        for kind in range(classes):
            front[kind] = ends[kind - 1] if kind else 0
            arrival[kind] = path[front[kind], 0]
        now = total = 0.0
        for _ in range(len(path)):
            earliest = np.inf
            for kind in range(classes):
                earliest = min(earliest, arrival[kind])
            now, chosen = max(now, earliest), 0
            while arrival[chosen] > now:
                chosen += 1
            total += weights[chosen] * (now - arrival[chosen])
            now += path[front[chosen], 1]
            front[chosen] += 1
            waiting = front[chosen] < ends[chosen]
            arrival[chosen] += path[front[chosen], 0] if waiting else np.inf
        outputs[row] = total
    return outputs


def _priority_queue(
    *,
    costs: Sequence[float] | None = None,
    service_rates: Sequence[float] | None = None,
    **classes: Floats,
) -> Floats:
    """The sum over classes of cost times mean wait, at one server that never interrupts a job.

    Each input is a class, of (gap, service) pairs. The class with the greatest cost times service
    rate goes first; both default to 1, and ties keep the order of the inputs.
    """
    for name, pairs in classes.items():
        if np.ndim(pairs) != 3 or pairs.shape[2] != 2:
            raise ProblemError(
                f"{name} must be an input of (gap, service) pairs. "
                "The params of priority_queue are costs and service_rates."
            )
    factors = []
    for key, given in (("costs", costs), ("service_rates", service_rates)):
        place = f"model.params.{key}"
        factors.append(np.ones(len(classes)) if given is None else checks.array(place, given))
        if factors[-1].shape != (len(classes),):
            raise ProblemError(f"{place} = {given} needs one number for each of {list(classes)}.")
    order = np.argsort(-factors[0] * factors[1], kind="stable")
    ranked = [list(classes.values())[index] for index in order]
    counts = np.array([pairs.shape[1] for pairs in ranked])
    return _by_priority(np.concatenate(ranked, 1), counts.cumsum(), factors[0][order] / counts)


_MODELS: dict[str, Callable[..., Floats]] = {
    "mean_wait": _mean_wait,
    "wait_exceeds": _wait_exceeds,
    "priority_queue": _priority_queue,
}


def builtin(name: str) -> Builtin:
    """A built-in compiled model: "mean_wait", "wait_exceeds" or "priority_queue".

    Args:
        name: the first two take inputs `service` and `gap`, of shape (draws,); the last takes one
            input of shape (draws, 2) for each class.

    Example:
        >>> import rsim
        >>> rsim.builtin("mean_wait")(service=[3, 1], gap=[1, 1])
        1.0
    """
    return Builtin(name, _MODELS[checks.choice("builtin", name, _MODELS)])

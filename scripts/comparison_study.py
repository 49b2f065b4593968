"""How often the best of five designs is kept, over synthetic data sets, beside separate intervals.

A shop stocks up for two days of Poisson demand, of which it has a few days' records.
"""

import argparse

import numpy as np
from scipy import stats

import rsim
from scripts import common

RATE, DAYS, SHORTAGE, LEVEL = 5.0, 2, 4.0, 0.95
STOCKS = (9, 11, 13, 15, 17)
# Every outcome is listed, and a climb then goes far past its tolerance at little cost.
SETTINGS = {"workers": 1, "tolerance": 0.25, "starts": 1}


def cost(demand, stock):
    left = stock - demand.sum(axis=1)
    return np.maximum(left, -SHORTAGE * left)


def truth() -> dict[int, float]:
    demand = np.arange(100)
    masses = stats.poisson(DAYS * RATE).pmf(demand)
    return {stock: float(masses @ cost(demand[:, None], stock)) for stock in STOCKS}


def trial(observations: int, number: int) -> list[float]:
    data = np.random.default_rng([observations, number]).poisson(RATE, observations)
    inputs, true = {"demand": rsim.Input(DAYS, data=data)}, truth()

    def problem(stock: int, level: float) -> rsim.Problem:
        return rsim.Problem(cost, inputs, params={"stock": stock}, batch=True, confidence=level)

    designs = {stock: {"stock": stock} for stock in STOCKS}
    found = rsim.compare(problem(STOCKS[0], LEVEL), designs, seed=number, **SETTINGS)
    together = all(low <= true[a] - true[b] <= high for (a, b), (low, high) in found.limits.items())

    each = 1 - (1 - LEVEL) / len(STOCKS)  # so that these too hold together
    alone = {
        own: rsim.bounds(problem(own, each), seed=number, **SETTINGS).interval for own in STOCKS
    }
    kept = [own for own in STOCKS if alone[own].low <= min(other.high for other in alone.values())]
    covered = all(own.low <= true[stock] <= own.high for stock, own in alone.items())
    best = min(true, key=true.__getitem__)
    lowest = found.may_be_lowest
    return [best in lowest, len(lowest), together, best in kept, len(kept), covered]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=300)
    parser.add_argument("--observations", type=int, default=100)
    asked = parser.parse_args()
    jobs = [(asked.observations, number) for number in range(asked.sets)]
    means = np.mean(common.in_parallel(trial, jobs), axis=0).reshape(2, 3)
    print("True costs:", ", ".join(f"{value:.3f} for {own}" for own, value in truth().items()))
    common.table(
        ["method", "the best is kept", "designs kept", "all intervals cover"],
        [
            (name, f"{best:.1%}", f"{kept:.2f}", f"{covered:.1%}")
            for name, (best, kept, covered) in zip(
                ("compare", "separate intervals"), means, strict=True
            )
        ],
    )


if __name__ == "__main__":
    main()

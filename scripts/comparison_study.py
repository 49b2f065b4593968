"""Whether comparisons decide, and whether they keep every design that may be best.

data: a shop stocks up for two days of Poisson demand, of which it has a few days' records.
close: two designs on a benchmark problem, whose difference has its lower end near zero.
line: the line of seven stations, with and without a faster second station.
"""

import argparse
import dataclasses
import itertools

import numpy as np
from scipy import stats

import rsim
from scripts import common
from scripts.benchmark import problems
from tests import slow_models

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


def close(seed: int, calls: int) -> tuple[float, bool, bool]:
    """The true lower end of a − b as a share of the range; whether a was ruled out; whether open.

    Design b pays a fee in place of the benchmark's output. If that end is below 0, a may be best.
    """
    case = problems.random_case(seed)
    low, high = case.bounds.values()
    end = np.random.default_rng(seed).uniform(-0.05, 0) if seed % 2 else 0.05 * (seed % 3 + 1)
    output, fee = case.problem.model, case.shift + low - end * (high - low)

    def model(rng, fixed, **draws):
        found = output(rng, **draws)
        return fee + 0 * found if fixed else found

    problem = dataclasses.replace(case.problem, model=model, params={"fixed": False})
    designs = {"a": {}, "b": {"fixed": True}}
    found = rsim.compare(problem, designs, seed=seed, max_calls=calls, side="lower", workers=1)
    return end, "a" not in found.may_be_lowest, bool(found._open)


def close_calls(count: int, calls: int) -> None:
    """Half as many again have a true winner, since keeping every design would be no feat."""
    left_out = ("few outcomes", "other objectives")  # whose differences the fee does not shift
    seeds = (n for n in itertools.count(200_000) if problems.family(n) not in left_out)
    seeds = list(itertools.islice(seeds, 2 * count))
    jobs = [(seed, calls) for seed in seeds if seed % 2 or seed < seeds[count]]
    ends, ruled, open_ = np.array(common.in_parallel(close, jobs)).T
    rows = [("0 to 5% below zero: a may be best", ends < 0)]
    rows += [(f"{end:.0%} above zero", ends == end) for end in np.unique(ends[ends > 0])]
    common.table(
        ["true lower end of a − b", "comparisons", "a is ruled out", "said to be open"],
        [
            (text, own.sum(), f"{ruled[own].mean():.1%}", f"{open_[own].mean():.1%}")
            for text, own in rows
        ],
    )


def _through(speed, **draws):
    return slow_models.time_through(draws | {"x2": speed * draws["x2"]})


def line(seed: int, calls: int) -> list[float]:
    problem = rsim.Problem(_through, slow_models.line_inputs(), params={"speed": 1.0}, batch=True)
    designs = {"old": {}, "faster": {"speed": 0.8}}
    found = rsim.compare(problem, designs, seed=seed, max_calls=calls, workers=1)
    return [found.may_be_lowest == ["faster"], *found.limits["old", "faster"]]


def from_data(observations: int, sets: int) -> None:
    jobs = [(observations, number) for number in range(sets)]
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["data", "close", "line"])
    parser.add_argument("--sets", type=int, default=300, help="data sets, or close comparisons")
    parser.add_argument("--observations", type=int, default=100)
    parser.add_argument("--calls", type=int, default=4000, help="for close and line")
    asked = parser.parse_args()
    if asked.study == "close":
        close_calls(asked.sets, asked.calls)
    elif asked.study == "line":
        named, *ends = np.array(common.in_parallel(line, [(n, asked.calls) for n in range(20)])).T
        print(
            f"Named in {named.sum():.0f} of 20 seeds; median limits {np.median(ends, 1).round(2)}."
        )
    else:
        from_data(asked.observations, asked.sets)


if __name__ == "__main__":
    main()

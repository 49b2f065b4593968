"""The figures of docs/supports.md. The study `mystic` needs that package: pip install mystic."""

import argparse
import importlib
import math
from typing import Any

import numpy as np

import rsim
from scripts import common
from tests import continuous_cases as cases
from tests.cases import case

FLOODS = {
    "E[H], two moments": (True, None),
    "P(H ≥ 4), means": (False, 4.0),
    "P(H ≥ 4), two moments": (True, 4.0),
}
MYSTIC_CALLS = 200_000  # for each bound, which is as many as rsim may have for both
POPULATION, CROSSOVER, MUTATION = 40, 0.9, 0.9  # as in mystic's own examples of this method


def known(seeds: int) -> None:
    rows = []
    for name, (problem, truths) in cases.known().items():
        results = [rsim.bounds(problem, seed=s, workers=1) for s in range(seeds)]
        for key, truth in truths.items():
            found = [getattr(result, key) for result in results]
            worst = max(abs(own.value / truth - 1) for own in found)
            flagged = sum(getattr(own, "unbounded", False) for own in found)
            error = f"{worst:.3%}" if math.isfinite(truth) else "-"
            calls = f"{max(result.calls for result in results):,}"
            rows.append((name, key, f"{truth:.6g}", error, f"{flagged}/{seeds}", calls))
    common.table(["problem", "value", "truth", "worst error", "unbounded", "most calls"], rows)


def _span(values: list[float], form: str) -> str:
    return " to ".join(dict.fromkeys(format(end(values), form) for end in (min, max)))


def flood(seeds: int) -> None:
    rows = []
    for name, arguments in FLOODS.items():
        problem = cases.flood(*arguments)
        results: list[Any] = [rsim.bounds(problem, seed=seed, workers=1) for seed in range(seeds)]
        lower, upper = ([getattr(r, side).value for r in results] for side in ("lower", "upper"))
        calls = _span([result.calls for result in results], ",")
        rows.append((name, _span(lower, ".4f"), _span(upper, ".4f"), calls))
    common.table(["problem", "lower", "upper", "calls for both"], rows)


def _by_mystic(second_moments: bool, threshold: float | None, sign: int, seed: int) -> list[float]:
    """Differential evolution over products of a few atoms. The best feasible value, and its calls.

    A candidate that breaks a limit is refused before the model is called, and costs no calls.
    """
    solvers, discrete, tools, termination = (
        importlib.import_module(f"mystic.{name}")
        for name in ("solvers", "math.discrete", "tools", "termination")
    )
    atoms, known_of = 2 + second_moments, list(cases.FLOOD.values())
    sizes, calls = (atoms,) * len(known_of), 0

    def imposed(vector: list[float]) -> Any:
        measures = discrete.product_measure().load(vector, sizes)
        for measure, (_, _, mean, square) in zip(measures, known_of, strict=True):
            measure.normalize()
            measure.center_mass = mean
            if second_moments:
                measure.var = square - mean**2
        return measures.flatten()

    def cost(vector: list[float]) -> float:
        nonlocal calls
        weights, places = np.reshape(vector, (len(sizes), 2, atoms)).swapaxes(0, 1)
        for masses, x, (low, high, mean, square) in zip(weights, places, known_of, strict=True):
            moments = masses @ np.vander(x, atoms, increasing=True)
            inside = low <= x.min() and x.max() <= high and masses.min() >= 0
            if not (inside and np.allclose(moments, [1, mean, square][:atoms], 1e-9)):
                return math.inf
        calls += math.prod(sizes)
        heights = cases.height(*np.ix_(*places))
        outputs = heights if threshold is None else heights >= threshold
        return sign * float((outputs * math.prod(np.ix_(*weights))).sum())

    tools.random_seed(seed)
    low, high = (
        [value for own in known_of for value in [float(end)] * atoms + [own[end]] * atoms]
        for end in (0, 1)
    )
    solver = solvers.DifferentialEvolutionSolver2(len(low), POPULATION)
    solver.SetRandomInitialPoints(low, high)
    solver.SetStrictRanges(low, high)
    solver.SetConstraints(imposed)
    solver.SetObjective(cost)
    solver.SetTermination(termination.ChangeOverGeneration(1e-7, 200))
    while calls < MYSTIC_CALLS:
        if solver.Step(CrossProbability=CROSSOVER, ScalingFactor=MUTATION):
            break
    return [sign * solver.bestEnergy, calls]


def mystic(seeds: int) -> None:
    rows = []
    for name, (second_moments, threshold) in FLOODS.items():
        for side, sign in (("lower", 1), ("upper", -1))[threshold is not None :]:
            with np.errstate(all="ignore"):
                runs = [_by_mystic(second_moments, threshold, sign, s) for s in range(seeds)]
            values, calls = map(list, zip(*runs, strict=True))
            rows.append((name, side, _span(values, ".4f"), _span(calls, ",")))
    common.table(["problem", "side", "mystic", "calls for this side"], rows)


def threshold(seeds: int) -> None:
    own = case("overload, moments")
    results = [rsim.bounds(own.problem, seed=seed, workers=1) for seed in range(seeds)]
    missed, calls = [own.missed(r) for r in results], [r.calls for r in results]
    print(f"Overload, moments, on {seeds} seeds: at worst {max(0, *missed):.2%} of the range was")
    print(f"missed, in a median of {np.median(calls):,.0f} calls.")


def proofs(count: int) -> None:
    found = np.array([cases.proof_trial(seed) for seed in range(count)]).reshape(-1, 2)
    print(f"{len(found)} bounds, {np.isnan(found[:, 0]).sum()} with no outer limit")
    print(f"{(found[:, 1] < 0).sum()} limits inside a value attained")
    print(f"{(found[:, 0] <= 1e-4).sum()} meet the bound, to 0.01% of the outputs' range")
    print(f"The furthest is {np.nanmax(found[:, 0]):.1%} of that range beyond it")


if __name__ == "__main__":
    studies = {
        "known": (known, 10),
        "flood": (flood, 5),
        "mystic": (mystic, 2),
        "threshold": (threshold, 32),
        "proofs": (proofs, 200),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--count", type=int, help="seeds, or problems")
    arguments = parser.parse_args()
    common.quiet()
    print(common.hardware())
    study, usual = studies[arguments.study]
    study(arguments.count or usual)

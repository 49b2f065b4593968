"""Every kind of objective against exact answers, and what several outputs cost.

python -m scripts.objectives_study [accuracy] [coverage] [outputs] [--runs 200]
"""

import argparse
import dataclasses

import numpy as np
from scipy import stats

import rsim
from scripts.common import hardware, in_parallel, quiet, table
from tests import lattice, slow_models

LISTED, SAMPLED = 3, 12  # draws
COVERAGE_CALLS = 20_000
STATIONS, JOBS = (0.5, 0.8, 0.6), 60
OUTPUTS = ("wait 1", "wait 2", "wait 3", "through", "longest", "late", "end", "idle")


def _name(case: lattice.Lattice) -> list[str]:
    given = f", given {case.given[0]}" if case.given else ""
    return [f"`{case.objective}`{given}", "KL ball" if case.ball else "moments"]


def _cases(draws: int) -> list[lattice.Lattice]:
    """The tests' cases, and one on which the search is known to fall short."""
    return [*lattice.cases(draws), lattice.Lattice("cvar(total, 0.9) - mean(total)", draws, True)]


def _missed(draws: int, number: int) -> str:
    case = _cases(draws)[number]
    result = rsim.bounds(case.problem(), seed=1, workers=1)
    return f"{case.missed(result):.2%}{', not converged' * (not result.converged)}"


def accuracy() -> None:
    cases = _cases(SAMPLED)
    jobs = [(draws, number) for number in range(len(cases)) for draws in (LISTED, SAMPLED)]
    found = iter(in_parallel(_missed, jobs))
    head = ["objective", "set", f"{LISTED} draws, listed", f"{SAMPLED} draws, sampled"]
    table(head, [[*_name(case), next(found), next(found)] for case in cases])
    rows = []
    for text in ("cvar(y, 0.95)", "quantile(y, 0.95)"):
        given = rsim.Input(1, support=rsim.Range(-20, 20), mean=0, std=1)
        problem = rsim.Problem(lambda x: x[0], {"x": given}, objective=text)
        upper = rsim.bounds(problem, seed=1, workers=1).upper
        rows.append([f"`{text}`", f"{upper.value:.4f}", f"{19**0.5:.4f}"])
    table(["one draw, mean 0, std 1", "upper bound", "truth"], rows)


def _covered(number: int, runs: int) -> float:
    case, hits = lattice.cases(SAMPLED)[number], []
    for seed in range(runs):
        result = rsim.bounds(case.problem(), seed=seed, workers=1, max_calls=COVERAGE_CALLS)
        ends = (result.lower, result.upper)
        hits += [abs(own.value - case.value(own)) <= 1.96 * own.stderr + 1e-9 for own in ends]
    return float(np.mean(hits))


def coverage(runs: int) -> None:
    cases = {n: case for n, case in enumerate(lattice.cases(SAMPLED)[:15]) if case.ball}
    found = in_parallel(_covered, [(number, runs) for number in cases])
    rows = [[_name(case)[0], f"{own:.1%}"] for case, own in zip(cases.values(), found, strict=True)]
    table(["objective", f"value ± 1.96 errors covers, {runs} runs of two bounds"], rows)


def _line(gap: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray) -> dict[str, np.ndarray]:
    arrivals = clock = gap.cumsum(axis=1)
    waits = []
    for service in (a, b, c):
        work = service.cumsum(axis=1)
        ends = work + np.maximum.accumulate(clock - work + service, axis=1)
        waits.append((ends - service - clock).mean(axis=1))
        clock = ends
    through = clock - arrivals
    rest = [through.mean(axis=1), through.max(axis=1), (through > 6).mean(axis=1), clock[:, -1]]
    return dict(zip(OUTPUTS, [*waits, *rest, 1 - b.sum(axis=1) / clock[:, -1]], strict=True))


def _problem() -> rsim.Problem:
    laws = [stats.expon(), *(stats.gamma(2, scale=mean / 2) for mean in STATIONS)]
    levels, names = (np.arange(50) + 0.5) / 50, ("gap", "a", "b", "c")
    inputs = {
        name: rsim.Input(JOBS, baseline=rsim.Discrete(law.ppf(levels)), divergence=rsim.KL(0.01))
        for name, law in zip(names, laws, strict=True)
    }
    return rsim.Problem(_line, inputs, batch=True)


def _several(name: str, seeds: int) -> list[float]:
    """What this output's range misses: alone, and beside the others with more and more calls."""
    problem = _problem()
    alone = dataclasses.replace(problem, model=lambda **draws: _line(**draws)[name])
    judge = slow_models.Simulated(alone, 2000)

    def missed(problem: rsim.Problem, calls: int) -> float:
        runs = (rsim.bounds(problem, seed=n, workers=1, max_calls=calls) for n in range(seeds))
        return float(np.median([judge.missed(own.outputs.get(name, own)) for own in runs]))

    return [missed(alone, 300), *(missed(problem, 300 * times) for times in (1, 2, 3))]


def outputs(seeds: int) -> None:
    found = np.array(in_parallel(_several, [(name, seeds) for name in OUTPUTS]))
    head = ["output", "alone, 300 calls", "all eight, 300", "600", "900"]
    rows = [*zip(OUTPUTS, found, strict=True), ("mean", found.mean(axis=0))]
    table(head, [[name, *(f"{own:.1%}" for own in row)] for name, row in rows])
    rows = []
    for title, objective in (("one output", "through"), ("eight", None)):
        problem = dataclasses.replace(_problem(), objective=objective)
        tight, free = (
            rsim.bounds(problem, seed=1, max_calls=n, tolerance=0.05) for n in (900, None)
        )
        bounds = [end for own in free.outputs.values() for end in (own.lower, own.upper)]
        search = sum(own.replications for own in bounds)
        error = tight.outputs["through"].upper.stderr
        rows.append([title, f"{error:.2g}", f"{search:,}", f"{free.calls - search:,}"])
    table(["", "std. error at 900 calls", "with no limit: search", "values"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["accuracy", "coverage", "outputs"])
    parser.add_argument("--runs", type=int, default=200)
    asked = parser.parse_args()
    quiet()
    print(hardware(), end="\n\n")
    if "accuracy" in asked.parts:
        accuracy()
    if "coverage" in asked.parts:
        coverage(asked.runs)
    if "outputs" in asked.parts:
        outputs(max(asked.runs // 40, 1))


if __name__ == "__main__":
    main()

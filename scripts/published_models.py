"""rsim beside tilting by hand, at equal calls, on two published models that are not edited.

It needs `pip install treat-sim simoptlib`. Every input that a model lets one replace is in a KL
ball of 0.02; a continuous one is its 200 mid-quantiles, so that both methods have the same set.
"""

import argparse
import types
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats

import rsim
from scripts import common
from tests.exact import kl_tilt

RADIUS, LEVELS = 0.02, (np.arange(200) + 0.5) / 200
Masses = dict[str, np.ndarray]


def _doubted(draws: int, law: object) -> rsim.Input:
    values, counts = np.unique(law.ppf(LEVELS), return_counts=True)
    baseline = rsim.Discrete(values, counts)
    return rsim.Input(draws, stream=True, baseline=baseline, divergence=rsim.KL(RADIUS))


def _lognormal(mean: float, variance: float) -> object:
    square = np.log1p(variance / mean**2)
    return stats.lognorm(square**0.5, scale=mean * np.exp(-square / 2))


def _time_in_centre(rng: np.random.Generator, **streams: Iterator[float]) -> float:
    from treat_sim.model import Scenario, SimulationSummary, TreatmentCentreModel

    scenario = Scenario(random_number_set=int(rng.integers(2**31)))
    for name, stream in streams.items():
        setattr(scenario, f"{name}_dist", types.SimpleNamespace(sample=stream.__next__))
    centre = TreatmentCentreModel(scenario)
    centre.run()
    summary = SimulationSummary(centre)
    summary.process_run_results()
    return summary.results["05_total_time(non-trauma)"]


def trauma_centre() -> rsim.Problem:
    from treat_sim.model import Scenario

    own = Scenario()
    laws = {
        "arrival": stats.expon(scale=60 / own.lambda_max),
        "triage": stats.expon(scale=own.triage_mean),
        "reg": _lognormal(own.reg_mean, own.reg_var),
        "exam": stats.norm(own.exam_mean, own.exam_var**0.5),
        "trauma": stats.expon(scale=own.trauma_mean),
        "nt_treat": _lognormal(own.non_trauma_treat_mean, own.non_trauma_treat_var),
        "treat": _lognormal(own.trauma_treat_mean, own.trauma_treat_var),
        "nt_p_treat": stats.bernoulli(own.non_trauma_treat_p),
        "p_trauma": stats.bernoulli(own.prob_trauma),
    }
    return rsim.Problem(_time_in_centre, {name: _doubted(2000, law) for name, law in laws.items()})


def _daily_cost(demand: Iterator[float], lead: Iterator[float]) -> float:
    from simopt.models.sscont import SSCont

    model = SSCont({"s": 600, "S": 1200})
    model.demand_model = types.SimpleNamespace(random=lambda _: next(demand))
    model.lead_model = types.SimpleNamespace(random=lambda _: int(next(lead)))
    costs = model.replicate()[0]
    return sum(costs[f"avg_{kind}_costs"] for kind in ("backorder", "order", "holding"))


def inventory() -> rsim.Problem:
    laws = {"demand": stats.expon(scale=100), "lead": stats.poisson(6)}
    return rsim.Problem(_daily_cost, {name: _doubted(120, law) for name, law in laws.items()})


def outputs(problem: rsim.Problem, masses: Masses, paths: range) -> np.ndarray:
    """On common paths: each one's uniforms follow from its number alone."""
    found = []
    for path in paths:
        rng, arguments = np.random.default_rng(path), {}
        for name, given in problem.inputs.items():
            picks = np.cumsum(masses[name])[:-1].searchsorted(rng.random(given.draws))
            arguments[name] = iter(given.baseline.support[picks].tolist())
        if problem.model is _time_in_centre:
            arguments["rng"] = rng
        found.append(problem.model(**arguments))
    return np.array(found)


def by_hand(problem: rsim.Problem, calls: int, seed: int) -> list[Masses]:
    """Tilt each input's mean up and down as far as the ball allows, and see which way hurts."""
    base = {name: given.baseline.probabilities for name, given in problem.inputs.items()}
    first, ends = (seed + 1) * 10**6, [{}, {}]
    paths = range(first, first + calls // (2 * len(base)))
    for name, given in problem.inputs.items():
        tilts = [kl_tilt(base[name], way * given.baseline.support, RADIUS) for way in (1, -1)]
        tilts.sort(key=lambda own: outputs(problem, base | {name: own}, paths).mean())
        ends[0][name], ends[1][name] = tilts
    return ends


def by_rsim(problem: rsim.Problem, calls: int, seed: int) -> list[Masses]:
    result = rsim.bounds(problem, max_calls=calls, seed=seed, workers=1)
    both = (result.lower, result.upper)
    return [{name: own.probabilities for name, own in end.inputs.items()} for end in both]


def widths(made: Callable, method: Callable, calls: int, seed: int, paths: int) -> np.ndarray:
    problem = made()
    lower, upper = (outputs(problem, end, range(paths)) for end in method(problem, calls, seed))
    return upper - lower


MODELS = {"treat-sim": (trauma_centre, 2, 150), "inventory": (inventory, 10, 2000)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(MODELS), help=", ".join(MODELS))
    parser.add_argument("--seeds", type=int)
    parser.add_argument("--calls", type=int, nargs="+", default=[500, 2000])
    asked, rows = parser.parse_args(), []
    for name in asked.models:
        made, seeds, paths = MODELS[name]
        seeds = asked.seeds or seeds
        for calls in asked.calls:
            jobs = [
                (made, way, calls, n, paths) for way in (by_rsim, by_hand) for n in range(seeds)
            ]
            ours, theirs = np.reshape(common.in_parallel(widths, jobs), (2, seeds, -1))
            apart = (ours - theirs).mean(axis=0)
            lead = f"{apart.mean():+.1f} ± {stats.sem(apart):.1f}"
            rows.append((name, calls, seeds, f"{ours.mean():.1f}", f"{theirs.mean():.1f}", lead))
    common.table(["model", "calls", "seeds", "rsim's width", "by hand", "difference"], rows)


if __name__ == "__main__":
    main()

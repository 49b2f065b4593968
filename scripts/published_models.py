"""Published models that are not edited: the limits, a comparison, and the width beside a rival's.

It needs `pip install treat-sim simoptlib==1.2.4`. Every input that a model lets one replace is in a
KL ball of 0.02; a continuous one is its 200 mid-quantiles, so that the rival, which tilts each
input by hand, has the same set.
"""

import argparse
import collections
import itertools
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


def _time_in_centre(rng: np.random.Generator, rooms: int, **streams: Iterator[float]) -> float:
    from treat_sim.model import Scenario, SimulationSummary, TreatmentCentreModel

    scenario = Scenario(random_number_set=int(rng.integers(2**31)), n_exam=rooms)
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
    inputs = {name: _doubted(2000, law) for name, law in laws.items()}
    return rsim.Problem(_time_in_centre, inputs, params={"rooms": own.n_exam})


def _daily_cost(demand: Iterator[float], lead: Iterator[float], reorder: int) -> float:
    from simopt.models.sscont import SSCont

    model = SSCont({"s": reorder, "S": reorder + 600})
    model.demand_model = types.SimpleNamespace(random=lambda _: next(demand))
    model.lead_model = types.SimpleNamespace(random=lambda _: int(next(lead)))
    costs = model.replicate()[0]
    return sum(costs[f"avg_{kind}_costs"] for kind in ("backorder", "order", "holding"))


def inventory() -> rsim.Problem:
    laws = {"demand": stats.expon(scale=100), "lead": stats.poisson(6)}
    inputs = {name: _doubted(120, law) for name, law in laws.items()}
    return rsim.Problem(_daily_cost, inputs, params={"reorder": 600})


def _response_time(bases: list[float], **streams: Iterator[float]) -> float:
    from simopt.models.ambulance import Ambulance

    model = Ambulance({"variable_locs": bases})
    for name, stream in streams.items():
        setattr(model, f"{name}_model", types.SimpleNamespace(random=lambda *_, s=stream: next(s)))
    return model.replicate()[0]["avg_response_time"]


def ambulances() -> rsim.Problem:
    time, place = stats.expon(scale=10), stats.beta(2, 1)
    laws = {"arrival_time": time, "scene_time": time, "beta_x": place, "beta_y": place}
    inputs = {name: _doubted(400, law) for name, law in laws.items()}
    return rsim.Problem(_response_time, inputs, params={"bases": [6, 6, 6, 6]})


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
        found.append(problem.model(**arguments, **problem.params))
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


# Each model, the rival design's params, and the paths on which a width is judged.
MODELS = {
    "treat-sim": (trauma_centre, {"rooms": 4}, 150),
    "inventory": (inventory, {"reorder": 900}, 2000),
    "ambulance": (ambulances, {"bases": [15, 15, 15, 8]}, 500),
}


def _bounded(name: str, calls: int, seed: int) -> list[float]:
    result = rsim.bounds(MODELS[name][0](), max_calls=calls, seed=seed, workers=1)
    lower, upper = result.lower, result.upper
    gaps = (lower.gap_limit + upper.gap_limit) / (upper.value - lower.value)
    return [lower.value, upper.value, *result.limits, gaps]


def _compared(name: str, calls: int, seed: int) -> tuple[list[float], str]:
    made, rival, _ = MODELS[name]
    designs = {"published": {}, "rival": rival}
    found = rsim.compare(made(), designs, max_calls=calls, seed=seed, workers=1)
    verdict = " or ".join(found.may_be_lowest) + ", open" * bool(found._open)
    ends = found.differences["published", "rival"]._bounds().values()
    return [*(own.value for own in ends), *found.limits["published", "rival"]], verdict


def _spans(ends: np.ndarray) -> list[str]:
    return [f"{low:.3g} to {high:.3g}" for low, high in np.median(ends, axis=0).reshape(2, 2)]


def limits(names: list[str], seeds: int, calls: int) -> None:
    """Medians over the seeds."""
    head = ["model", "range", "limits", "gap limits", "published − rival", "limits", "lowest"]
    rows = []
    for name in names:
        jobs = [(name, calls, seed) for seed in range(seeds)]
        found = np.array(common.in_parallel(_bounded, jobs))
        ends, verdicts = zip(*common.in_parallel(_compared, jobs), strict=True)
        tally = "; ".join(f"{own}: {n}" for own, n in collections.Counter(verdicts).most_common())
        gaps = common.percent(np.median(found[:, 4]))
        rows.append([name, *_spans(found[:, :4]), gaps, *_spans(np.array(ends)), tally])
    common.table(head, rows)


def beside_the_rival(names: list[str], seeds: int, budgets: list[int]) -> None:
    rows = []
    for name, calls in itertools.product(names, budgets):
        made, _, paths = MODELS[name]
        jobs = [(made, way, calls, n, paths) for way in (by_rsim, by_hand) for n in range(seeds)]
        ours, theirs = np.reshape(common.in_parallel(widths, jobs), (2, seeds, -1))
        apart = (ours - theirs).mean(axis=0)
        lead = f"{apart.mean():+.1f} ± {stats.sem(apart):.1f}"
        rows.append((name, calls, seeds, f"{ours.mean():.1f}", f"{theirs.mean():.1f}", lead))
    common.table(["model", "calls", "seeds", "rsim's width", "by hand", "difference"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=["limits", "widths"])
    parser.add_argument("models", nargs="*", default=list(MODELS), help=", ".join(MODELS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument(
        "--calls", type=int, nargs="+", default=[500, 2000], help="limits: the last"
    )
    asked = parser.parse_args()
    if asked.study == "limits":
        limits(asked.models, asked.seeds, asked.calls[-1])
    else:
        beside_the_rival(asked.models, asked.seeds, asked.calls)


if __name__ == "__main__":
    main()

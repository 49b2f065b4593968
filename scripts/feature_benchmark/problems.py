"""A problem whose support, set, output, objective, limit and question are drawn independently."""

import dataclasses
import math

import numpy as np

import rsim
from rsim.results.findings import Bound
from scripts.benchmark.sets import Minimiser
from scripts.feature_benchmark import inputs
from scripts.feature_benchmark.statistics import (
    Chance,
    CVaR,
    Mean,
    Output,
    Quantile,
    Ratio,
    Variance,
)

SHAPES = {  # of an output, in the input's units, with a place `at` which something happens
    "line": lambda u, at: u,
    "hinge": lambda u, at: (u - at).clip(0),
    "step": lambda u, at: 1.0 * (u >= at),
    "stairs": lambda u, at: np.ceil(u / at),
    "bump": lambda u, at: u * np.exp(-u / at),
    "fee": lambda u, at: u + at * (u > 0),
}
_BOUNDED = ("step", "bump")
_CAP = 8.0  # on an endless input, where an answer could not otherwise tell if there is a bound
_RIVAL = 1.3  # the second design's place, over the first's


@dataclasses.dataclass(frozen=True)
class Case:
    traits: dict[str, str]
    problem: rsim.Problem
    input: inputs.Drawn
    objective: Mean  # of a comparison, the difference
    limit: Mean | None
    most: float  # that the limit allows
    runs_away: bool

    def bound(self, sign: int, factor: float = 1.0) -> float:
        """The lower if `sign` is 1, and the upper if it is -1, at this multiple of the radius."""
        if self.runs_away and sign < 0:
            return math.inf
        points, members = self.input.points, self.input.members(factor)

        def least(minimise: Minimiser) -> float:
            return self.objective.least(points, minimise, sign)

        if self.limit is None:
            return sign * least(members)
        return sign * self.limit.least_within(points, members, self.most, least)

    def law(self, bound: Bound) -> tuple[np.ndarray, np.ndarray]:
        """The distribution that rsim returned, in the lattice's units."""
        found = bound.inputs["x"]
        points = found.support.reshape(len(found.support), -1).mean(axis=1)
        return points / self.input.unit, found.probabilities


def designs(place: float) -> dict[str, dict[str, float]]:
    return {
        "first": {"place": place, "gain": 1.0},
        "second": {"place": _RIVAL * place, "gain": 1.1},
    }


def _traits(rng: np.random.Generator) -> dict[str, str]:
    """Where a pair has no independent answer, the later of the two gives way."""
    support = rng.choice([*inputs.SETS])
    traits = {
        "support": support,
        "set": rng.choice(inputs.SETS[support]),
        "output": rng.choice([*SHAPES]),
        "places": rng.choice(["round", "unround"]),
        "objective": rng.choice(["mean", "mean", "prob", "ratio", "var", "quantile", "cvar"]),
        "given": rng.choice(["none"] * 6 + ["mean", "prob", "quantile", "cvar"]),
        "question": rng.choice(["bounds"] * 4 + ["comparison", "tipping point"]),
        "draws": rng.choice(["1", "1", "5"]),
    }
    if traits["question"] == "comparison":
        traits["objective"] = "mean"
    if traits["question"] == "tipping point" and traits["set"] in inputs.MOMENTS:
        traits["question"] = "bounds"
    if "cvar" in (traits["objective"], traits["given"]):
        traits["draws"] = "1"
    return {name: str(value) for name, value in traits.items()}


def _statistic(kind: str, mean: Mean, threshold: float, level: float) -> Mean:
    same = (mean.name, mean.output, mean.draws)
    return {
        "prob": Chance(*same, threshold),
        "var": Variance(*same),
        "quantile": Quantile(*same, level),
        "cvar": CVaR(*same, level),
    }.get(kind, mean)


def random_case(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    traits = _traits(rng)
    shape, draws = SHAPES[traits["output"]], int(traits["draws"])
    scale, at, passed = rng.uniform([-3, 0.5, 1], [4, 2.5, 2.5]).tolist()
    if traits["places"] == "round":
        scale, at, passed = round(scale), round(2 * at) / 2, round(2 * passed) / 2
    jumps = np.append(np.outer([at, _RIVAL * at], np.arange(1, 60)), [passed, passed - at])
    drawn = inputs.drawn(rng, traits, 10.0**scale, jumps[jumps > 0])
    plain = (traits["objective"], traits["given"], traits["question"]) == ("mean", "none", "bounds")
    cap, unit = _CAP if drawn.endless and not plain else math.inf, drawn.unit

    def output(place: float, gain: float = 1.0) -> Output:
        return lambda u: gain * shape(np.minimum(u, cap), place)

    def size(u: np.ndarray) -> np.ndarray:
        return np.minimum(u, cap)

    def model(x: np.ndarray, place: float, gain: float) -> dict[str, np.ndarray]:
        u = (x.mean(axis=2) if x.ndim == 3 else x) / unit
        each = {"y": output(place, gain)(u), "z": size(u)}
        averages = {name: values.mean(axis=1) for name, values in each.items()}
        return averages | {f"top_{name}": values.max(axis=1) for name, values in each.items()}

    y, z, points = Mean("y", output(at), draws), Mean("z", size, draws), drawn.points
    level, members = float(rng.choice([0.5, 0.8, 0.95])), drawn.members(1.0)
    low, high = members(size(points)), members(-size(points))
    inside = (low + high + members(-y.output(points))) / 3  # a member, so the limit can be met
    objective = _statistic(traits["objective"], y, 0.9 * float(y.output(np.array(passed))), level)
    if traits["objective"] == "ratio":
        ends = [z.value(points, masses) for masses in (low, inside)]
        through_zero = rng.random() < 0.25 and ends[1] - ends[0] > 1e-3
        objective = Ratio("y", y.output, draws, z, float(np.mean(ends)) if through_zero else -1.0)
    limit, most = None, math.inf
    if traits["given"] != "none":
        limit = _statistic(traits["given"], z, passed, level)
        most = float(limit.value(points, inside)) * (1 + 1e-6)
    problem = rsim.Problem(
        model,
        {"x": rsim.Input(draws, **drawn.keys)},
        params=designs(at)["first"],
        batch=True,
        confidence=inputs.confidence(traits["set"]),
        objective=objective.text,
        given=[rsim.Moment(limit.text, max=most)] if limit else [],
    )
    if traits["question"] == "comparison":
        rival = output(**designs(at)["second"])
        objective = Mean("y", lambda u: y.output(u) - rival(u), draws)
    runs_away = plain and drawn.runs_away and traits["output"] not in _BOUNDED
    return Case(traits, problem, drawn, objective, limit, most, runs_away)

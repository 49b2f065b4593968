"""One problem put to rsim, and the answer judged."""

import dataclasses
import math

import numpy as np

import rsim
from rsim.results.findings import Bound
from scripts.feature_benchmark import problems
from scripts.feature_benchmark.laws import NoMemberError
from scripts.feature_benchmark.problems import Case

SIGNS = {"lower": 1, "upper": -1}
_PRECISION = 0.01  # of the range, or of a limit: the lattices and scans are finer than this
_WIDEST = 1e3  # a multiple of the radius that stands for an infinite one


@dataclasses.dataclass(frozen=True)
class Score:
    seed: int
    traits: dict[str, str]
    short: float  # of the true range
    warned: bool  # of anything but a bound that truly does not exist
    false_claims: list[str]
    words: str


def _breaks_limit(case: Case, bound: Bound) -> bool:
    """By more than the run's own error. Mass at a threshold is given the benefit of rounding."""
    if case.limit is None:
        return False
    points, masses = case.law(bound)
    masses = masses * (1 - 1e-6) + 1e-6 * (points == points.min())
    excess = case.limit.value(points * (1 - 1e-9), masses) - case.most
    return excess > 2 * _PRECISION * case.most + 4 * np.nan_to_num(bound.given[0].stderr) + 1e-6


def _false_claims(case: Case, bound: Bound, beyond: float, slack: float) -> list[str]:
    """`beyond` is how far the printed value lies outside the true bound."""
    breaks, own = _breaks_limit(case, bound), case.objective.value(*case.law(bound))
    met = all(limit.met for limit in bound.given)
    # On other supports a proof is only of the points that rsim placed.
    whole = case.traits["support"] in ("list", "grid", "large data")
    proved = bound.outer is not None and abs(bound.outer - bound.value) <= slack / 100
    claims = {
        "exact": bound.exact and (abs(own - bound.value) > slack or (met and beyond > slack)),
        "proved": whole and proved and abs(beyond) > slack,
        "met": met and breaks,
        "converged": bound.converged and breaks,
    }
    return [claim for claim, false in claims.items() if false]


def _of_bounds(case: Case, result: rsim.Result) -> tuple[float, bool, list[str], str]:
    truth = {side: case.bound(sign) for side, sign in SIGNS.items()}
    bounds = {side: getattr(result, side) for side in SIGNS}
    ends = [truth[side] if math.isfinite(truth[side]) else bounds[side].value for side in SIGNS]
    width = max(ends[1] - ends[0], 1e-3 * np.abs(ends).max(), 1e-6)
    short, claims = 0.0, []
    for side, sign in SIGNS.items():
        if math.isinf(truth[side]):
            short += not bounds[side].unbounded
            continue
        reached = case.objective.value(*case.law(bounds[side]))
        short += max(sign * (reached - truth[side]), 0) / width * (not bounds[side].unbounded)
        beyond = sign * (truth[side] - bounds[side].value)
        claims += _false_claims(case, bounds[side], beyond, _PRECISION * width)
    rightly = any(math.isinf(truth[side]) and bounds[side].unbounded for side in SIGNS)
    found = " to ".join(f"{bound.value:.5g}" for bound in bounds.values())
    words = f"{found} for {truth['lower']:.5g} to {truth['upper']:.5g}"
    return short, bool(result.warnings) and not rightly, claims, f"{words} {result.warnings}"


def _of_tipping_point(case: Case, seed: int, options: dict) -> tuple[float, bool, list[str], str]:
    """The target is the true bound at some factor. Short is how far it is passed at rsim's."""
    factor = np.random.default_rng(seed).uniform(1, 4)
    low, target = case.bound(1, factor), case.bound(-1, factor)
    if not 1e-6 < target - low < math.inf:
        return _of_bounds(case, rsim.bounds(case.problem, **options))
    target -= _PRECISION * (target - low)  # a quantile may only just reach its bound
    found = rsim.tipping_point(case.problem, target, side="upper", **options)
    try:
        passed = case.bound(-1, min(found.factor / 1.01, _WIDEST)) - target if found.factor else 0
    except NoMemberError:
        passed = 0
    warned = bool(found.result.warnings) or not found.converged
    words = f"factor {found.factor:.4g} for at most {factor:.4g} {found.result.warnings}"
    return max(passed, 0) / (target - low), warned, [], words


def score(seed: int, calls: int | None = None) -> Score:
    case, options = problems.random_case(seed), {"seed": seed, "workers": 1, "max_calls": calls}
    try:
        if case.traits["question"] == "tipping point":
            found = _of_tipping_point(case, seed, options)
        elif case.traits["question"] == "comparison":
            designs = problems.designs(case.problem.params["place"])
            comparison = rsim.compare(case.problem, designs, **options)
            found = _of_bounds(case, comparison.differences["first", "second"])
        else:
            found = _of_bounds(case, rsim.bounds(case.problem, **options))
    except rsim.RsimError as error:
        found = (1.0, True, [], f"refused: {error}")
    return Score(seed, case.traits, *found)

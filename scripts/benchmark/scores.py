"""From judged runs to the benchmark's figures."""

import dataclasses
import math

import numpy as np
from scipy import stats

import rsim
from scripts import common
from scripts.benchmark.problems import FAMILIES, family
from scripts.benchmark.truth import SIGNS, Case

TOLERANCE = 0.01  # rsim's default, at which the problems are run
BADLY = 0.05  # of the range
_VALUES = ("exact", "basin")
_PRECISION = 1e-3  # of the range: the exact optima, and a continuous law's lattice, are no finer


@dataclasses.dataclass(frozen=True)
class Score:
    """Of one run. Each array has an entry for each side, and lengths are shares of the range."""

    seed: int
    missed: float
    warned: bool
    gap_limit: np.ndarray  # infinite where there is none
    covered: np.ndarray  # what was missed
    covered_in_basin: np.ndarray
    within_limits: np.ndarray  # the true bound is inside `Result.limits`
    within_errors: np.ndarray  # the returned distributions' value is within 1.96 standard errors
    converged: np.ndarray
    false_claim: np.ndarray
    calls: np.ndarray


def record(case: Case, seed: int, budgets: list[int]) -> dict:
    """A run at each budget, judged, as plain data."""
    runs = {}
    for calls in budgets:
        result = rsim.bounds(case.problem, seed=seed, max_calls=calls, workers=1)
        runs[str(calls)] = {side: case.judged(result, side) for side in SIGNS}
        runs[str(calls)]["warned"] = bool(result.warnings)
    return {"seed": seed, "words": case.words, "bounds": case.bounds, "runs": runs}


def best_known(*records: dict) -> np.ndarray:
    """A run may have found a better optimum than the exact search did."""
    runs = [run for record in records for run in record["runs"].values()]
    found = {
        side: [records[0]["bounds"][side], *(run[side][key] for run in runs for key in _VALUES)]
        for side in SIGNS
    }
    return np.array([min(found["lower"]), max(found["upper"])])


def score(record: dict, calls: int, best: np.ndarray) -> Score:
    run, signs = record["runs"][str(calls)], np.array([*SIGNS.values()])
    own = {key: np.array([run[side][key] for side in SIGNS]) for key in run["lower"]}
    width = max(best[1] - best[0], 1e-9 * np.abs(best).max(), 1e-300)
    short, slack = signs * (own["exact"] - best), _PRECISION * width
    limit = np.nan_to_num(own["gap_limit"], nan=np.inf, posinf=np.inf)
    allowed = TOLERANCE * np.maximum(own["moved"], width / 4)
    return Score(
        record["seed"],
        short.sum() / width,
        run["warned"],
        limit / width,
        short <= limit + slack,
        signs * (own["exact"] - own["basin"]) <= limit + slack,
        signs * (own["limit"] - best) <= slack,
        np.abs(own["value"] - own["exact"]) <= 1.96 * own["stderr"] + slack,
        own["converged"],
        own["converged"] & (own["gap"] > allowed + slack),
        own["calls"],
    )


def grouped(scores: list[Score]) -> dict[str, list[Score]]:
    """By family, and then all the balls and all the polytopes."""
    groups = {name: [own for own in scores if family(own.seed) == name] for name in FAMILIES}
    for group in ("balls", "polytopes"):
        groups[f"**all {group}**"] = [s for s in scores if FAMILIES[family(s.seed)].group == group]
    return {name: own for name, own in groups.items() if own}


def _all(scores: list[Score], field: str) -> np.ndarray:
    return np.hstack([getattr(own, field) for own in scores])


def _share(flags: np.ndarray) -> str:
    return f"{flags.mean():.0%}" if len(flags) else "-"


def _size(share: float) -> str:
    return common.percent(share) if math.isfinite(share) else "none"


def figures(scores: list[Score]) -> dict[str, str]:
    missed, limit = _all(scores, "missed"), _all(scores, "gap_limit")
    useful, converged = limit < 1, _all(scores, "converged")
    calls = _all(scores, "calls")[converged]
    return {
        "missed: mean": _size(missed.mean()),
        "median": _size(np.median(missed)),
        "has a limit": _share(useful),
        "median limit": _size(np.median(limit)),
        "it covers": _share(_all(scores, "covered")[useful]),
        "in its basin": _share(_all(scores, "covered_in_basin")[useful]),
        "`limits` cover": _share(_all(scores, "within_limits")),
        "errors cover": _share(_all(scores, "within_errors")),
        "converged": _share(converged),
        "falsely": str(_all(scores, "false_claim").sum()),
        "calls to converge": f"{np.median(calls):,.0f}" if len(calls) else "-",
        "silent misses": str(((missed > BADLY) & ~_all(scores, "warned")).sum()),
    }


def difference(ours: list[Score], theirs: list[Score], field: str, most: float = np.inf) -> str:
    """In percentage points, with its standard error over the problems. `most` caps each value."""
    one, other = (
        np.array([np.minimum(getattr(own, field), most).mean() for own in scores])
        for scores in (ours, theirs)
    )
    apart = 100 * (one - other)
    return f"{apart.mean():+.2f} ± {stats.sem(apart) if len(apart) > 1 else math.nan:.2f}"


def differences(ours: list[Score], theirs: list[Score]) -> dict[str, str]:
    return {
        "missed": difference(ours, theirs, "missed"),
        "limit, capped at the range": difference(ours, theirs, "gap_limit", 1.0),
        "converged": difference(ours, theirs, "converged"),
        "falsely": difference(ours, theirs, "false_claim"),
    }

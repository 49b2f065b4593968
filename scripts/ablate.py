"""Take each heuristic of the search out in turn, by changing its constant in rsim/search/tuning.py.

Every variant meets the same problems with the same seeds, so a change is a mean of paired
differences, with its standard error. A heuristic earns its place if the search is worse without it.
"""

import argparse
import math
from unittest import mock

import numpy as np
from scipy import stats

import rsim
from rsim.search import tuning
from scripts import common, few_calls
from tests.random_problems import random_case, verdict

FIRST_SEED = 20_000  # apart from those of the tests, and those of scripts/honesty.py
SLOW = ("line of seven stations", "indicator of a sum of 30", "reorder policy", "queue, moments")
SLOW_CALLS = 400
TOLERANCE = 0.04  # loose, so that most searches can make a claim on a small budget
WITHOUT: dict[str, dict[str, float]] = {
    "nothing": {},
    "idle inputs set aside": {"IDLE_EVIDENCE": math.inf},
    "a larger first tilt": {"OPENING_TILT": 1},
    "tilts that fade": {"TILT_FADE": 0},
    "level tails in a tilt": {"TAIL": 0},
    "shrinking noisy coordinates": {"SHRINK": 0},
    "wide swaps": {"WIDEST_SWAP": 1},
    "knots at heavy points": {"HEAVY_POINT": math.inf},
    "knots from the survey": {"SURPRISE": math.inf},
    "Neyman's allocation": {"NEYMAN": False},
    "the score": {"SCORE_HANDICAP": 1e300},
    "steps that mix vertices": {"MOST_VERTICES": 1},
    "the metric's memory": {"METRIC_DECAY": 0},
    "damping that is kept": {"DAMPING_KEPT": 0},
    "going back on an overshoot": {"LEAST_KEPT": 1},
    "faster growth near the end": {"GROWTH_CLOSE": tuning.GROWTH_NOISY},
    "climbs that wait for rivals": {"PACE": math.inf},
    "merging near starts": {"SAME_PLACE": 0},
    "cutting a heat's worse half": {"FIRST_CUT": 10**9},
    "valuing corners first": {"CANDIDATES": 1},
    "further heats": {"HEAT_BUDGET": 0},
    "all starts but one": {"MOST_STARTS": 1},
}


def on_random(seed: int, calls: int, names: list[str]) -> list[list[float]]:
    case, rows = random_case(seed)[0], []
    for name in names:
        with mock.patch.dict(vars(tuning), WITHOUT[name]):
            own = verdict(
                case,
                rsim.bounds(
                    case.problem, seed=seed, max_calls=calls, tolerance=TOLERANCE, workers=1
                ),
            )
        rows.append([own.missed, own.claims, own.false_claims, own.short_claims, own.calls])
    return rows


def on_slow(problem: str, seeds: int, names: list[str]) -> list[list[float]]:
    rows = []
    for name in names:
        with mock.patch.dict(vars(tuning), WITHOUT[name]):
            rows.append(
                [few_calls.missed(problem, SLOW_CALLS, FIRST_SEED + n) for n in range(seeds)]
            )
    return rows


def _beside(values: np.ndarray, usual: np.ndarray) -> str:
    change = 100 * (values - usual)
    text = f" ({change.mean():+.2f} ± {stats.sem(change):.2f})" if change.any() else ""
    return f"{100 * values.mean():.2f}%{text}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=20, help="random ones")
    parser.add_argument("--calls", type=int, default=10_000, help="max_calls for those")
    parser.add_argument("--seeds", type=int, default=2, help="for each slow model")
    parser.add_argument("--only", nargs="+", metavar="CONSTANT", help="the rows that change these")
    asked = parser.parse_args()
    if unknown := set().union(*WITHOUT.values(), asked.only or ()) - vars(tuning).keys():
        parser.error(f"rsim/search/tuning.py has no {', '.join(sorted(unknown))}")
    names = [name for name, own in WITHOUT.items() if not own or own.keys() & (asked.only or own)]
    jobs = [(FIRST_SEED + number, asked.calls, names) for number in range(asked.problems)]
    missed, claims, false, short, calls = np.array(common.in_parallel(on_random, jobs)).T
    slow = np.hstack(common.in_parallel(on_slow, [(own, asked.seeds, names) for own in SLOW]))
    rows = [
        (
            name,
            _beside(missed[row], missed[0]),
            *(int(own[row].sum()) for own in (claims, false, short)),
            f"{stats.gmean(calls[row]):,.0f} ({stats.gmean(calls[row] / calls[0]) - 1:+.0%})",
            _beside(slow[row], slow[0]),
        )
        for row, name in enumerate(names)
    ]
    print(
        f"{asked.problems} random problems, max_calls {asked.calls:,}; calls are geometric means."
    )
    head = ["without", "mean range missed", "said converged", "gap too large", "short of the best"]
    common.table([*head, "calls", f"slow models: missed at {SLOW_CALLS} calls"], rows)


if __name__ == "__main__":
    main()

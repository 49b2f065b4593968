"""Whether rsim's claims hold on random problems with exact answers, in tests/random_problems.py.

The seeds from 10,000 to 19,999 are for this measurement alone. To look into a fault or to try a
change, use `--first 0`: figures from problems that the search was tuned on prove nothing.
"""

import argparse

import numpy as np

import rsim
from scripts import common
from tests.random_problems import Verdict, random_case, verdict

BADLY = 0.05  # of the true range


def judged(seed: int, calls: int) -> tuple[Verdict, str]:
    case, words = random_case(seed)
    return verdict(case, rsim.bounds(case.problem, seed=seed, max_calls=calls, workers=1)), words


def _of(count: int, total: int) -> str:
    return f"{count} of {total} ({count / max(total, 1):.1%})"


def summary(found: list[Verdict]) -> list[tuple[str, str]]:
    def total(field: str) -> int:
        return sum(getattr(own, field) for own in found)

    sides, claims, missed = 2 * len(found), total("claims"), [own.missed for own in found]
    bad = [own for own in found if own.missed > BADLY]
    return [
        ("searches that said converged", _of(claims, sides)),
        ("of those, exact gap within the tolerance", _of(claims - total("false_claims"), claims)),
        ("of those, as near the best optimum known", _of(claims - total("short_claims"), claims)),
        (
            "value ± 1.96 standard errors covers the exact one",
            _of(sides - total("uncovered"), sides),
        ),
        (f"problems with over {BADLY:.0%} of the range missed", _of(len(bad), len(found))),
        ("the same, and no warning", _of(sum(not own.warned for own in bad), len(found))),
        (
            "range missed: median, 90th percentile, worst",
            ", ".join(map(common.percent, np.quantile(missed, [0.5, 0.9, 1]))),
        ),
        ("median calls", f"{np.median([own.calls for own in found]):,.0f}"),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=300)
    parser.add_argument("--first", type=int, default=10_000, help="the first problem's seed")
    parser.add_argument("--calls", type=int, default=100_000, help="max_calls")
    parser.add_argument("--faults", action="store_true", help="list the problems that went wrong")
    asked = parser.parse_args()
    seeds = range(asked.first, asked.first + asked.problems)
    found = common.in_parallel(judged, [(seed, asked.calls) for seed in seeds])
    print(f"{common.hardware()}\nSeeds {seeds[0]} to {seeds[-1]}, max_calls {asked.calls:,}.\n")
    common.table(["", "measured"], summary([own for own, _ in found]))
    for seed, (own, words) in zip(seeds, found, strict=True):
        if asked.faults and (own.false_claims or own.short_claims or own.missed > BADLY):
            print(f"{seed}: {words}\n  {own}")


if __name__ == "__main__":
    main()

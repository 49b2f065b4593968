"""Silent misses and false claims, on random problems that mix rsim's features.

The seeds from 400,000 are for reporting alone. To look into a fault, use `--first 0`.
"""

import argparse
import time

import numpy as np

from scripts import common
from scripts.feature_benchmark.scores import Score, score

_BADLY, _WELL = 0.05, 0.02  # of the range
_HEAD = ["problems", "within 2%, no warning", "warned", "over 5% short, no warning", "false claims"]


def _is_silent_miss(one: Score) -> bool:
    return one.short > _BADLY and not one.warned


def _row(scores: list[Score]) -> list[object]:
    return [
        len(scores),
        f"{np.mean([one.short <= _WELL and not one.warned for one in scores]):.0%}",
        f"{np.mean([one.warned for one in scores]):.0%}",
        sum(map(_is_silent_miss, scores)),
        sum(bool(one.false_claims) for one in scores),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m scripts.feature_benchmark", description=__doc__
    )
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--first", type=int, default=400_000, help="the first problem's seed")
    parser.add_argument("--calls", type=int, help="max_calls; by default, rsim's own")
    parser.add_argument("--faults", action="store_true", help="list the problems that went wrong")
    asked, began = parser.parse_args(), time.monotonic()
    seeds = range(asked.first, asked.first + asked.problems)
    scores = common.in_parallel(score, [(seed, asked.calls) for seed in seeds])
    print(f"{common.hardware()}\n{len(seeds)} problems from seed {asked.first:,}.\n")
    rows = [
        (f"{trait}: {value}", *_row([one for one in scores if one.traits[trait] == value]))
        for trait in scores[0].traits
        for value in sorted({one.traits[trait] for one in scores})
    ]
    common.table(["family", *_HEAD], [*rows, ("**all**", *_row(scores))])
    for one in scores if asked.faults else ():
        if _is_silent_miss(one) or one.false_claims:
            print(f"{one.seed}: {', '.join(one.traits.values())}")
            print(f"  {one.short:.1%} short, false: {one.false_claims}; {one.words}")
    print(f"That took {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()

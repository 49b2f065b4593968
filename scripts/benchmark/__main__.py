"""The range missed, the limit on it, and false claims, on random problems with exact answers.

The seeds from 100,000 are for reporting alone. To try a change or look into a fault, use
`--first 0`: figures from problems that the search was tuned on prove nothing.
"""

import argparse
import ast
import itertools
import json
import sys
import tempfile
import time
from pathlib import Path

import loky

from scripts import common
from scripts.benchmark import scores
from scripts.benchmark.problems import FAMILIES, family


def _begin(folder: str, constants: dict[str, object]) -> None:
    """In each worker, before anything there has imported rsim."""
    sys.path.insert(0, folder)
    import warnings

    import threadpoolctl

    from rsim.search import tuning

    vars(tuning).update(constants)
    threadpoolctl.threadpool_limits(1)
    warnings.simplefilter("ignore")


def _record(seed: int, budgets: list[int], bounds: dict[str, float] | None) -> dict:
    """It is sent by value, so it imports for itself what must come after `_begin`."""
    from scripts.benchmark import problems, scores

    case = problems.random_case(seed)
    case.bounds = bounds or case.bounds
    return scores.record(case, seed, budgets)


def _measured(checkout: Path, constants: dict, jobs: list[tuple]) -> list[dict]:
    """With that checkout's rsim, and this one's problems."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "rsim").symlink_to(checkout.resolve() / "rsim")
        with loky.ProcessPoolExecutor(initializer=_begin, initargs=(folder, constants)) as pool:
            return [own.result() for own in [pool.submit(_record, *job) for job in jobs]]


def _print(title: str, rows: dict[str, dict[str, str]]) -> None:
    head = next(iter(rows.values()))
    common.table([title, *head], [(name, *row.values()) for name, row in rows.items()])


def _report(ours: list[dict], theirs: list[dict], budgets: list[int], faults: bool) -> None:
    best = [scores.best_known(*own) for own in zip(*filter(None, [ours, theirs]), strict=True)]

    def groups(records: list[dict], calls: int) -> dict[str, list[scores.Score]]:
        return scores.grouped([*map(scores.score, records, itertools.repeat(calls), best)])

    for calls in budgets:
        mine = groups(ours, calls)
        _print(f"{calls:,} calls", {name: scores.figures(own) for name, own in mine.items()})
        if theirs:
            other = groups(theirs, calls)
            rows = {name: scores.differences(own, other[name]) for name, own in mine.items()}
            _print(f"{calls:,} calls, less the other's, in points", rows)
        for record, ends in zip(ours, best, strict=True) if faults else ():
            own = scores.score(record, calls, ends)
            if own.missed > scores.BADLY or own.false_claim.any() or not own.covered.all():
                print(f"{own.seed}: {record['words']}\n  {own}")
    rows: dict[str, dict[str, str]] = {}
    for fewer, more in itertools.pairwise(budgets):
        for (name, own), before in zip(
            groups(ours, more).items(), groups(ours, fewer).values(), strict=True
        ):
            change = scores.difference(own, before, "missed")
            rows.setdefault(name, {})[f"{fewer:,} to {more:,}"] = change
    if rows:
        _print("change in the range missed, in points", rows)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m scripts.benchmark", description=__doc__)
    add = parser.add_argument
    add("--problems", type=int, default=20 * len(FAMILIES), help="the families take turns")
    add("--first", type=int, default=100_000, help="the first problem's seed")
    add("--calls", type=int, nargs="+", default=[400, 2_000, 20_000])
    add("--family", nargs="+", choices=list(FAMILIES), metavar="NAME", help="only these")
    add("--checkout", type=Path, default=common.ROOT, help="the one to measure")
    add("--against", type=Path, help="another checkout, or a file from --save")
    add("--set", nargs="+", default=[], metavar="NAME=VALUE", help="in rsim/search/tuning.py")
    add("--save", type=Path, help="a file for this run's records")
    add("--faults", action="store_true", help="list the problems that went wrong")
    return parser


def main() -> None:
    from rsim.search import tuning

    parser, began = _parser(), time.monotonic()
    asked = parser.parse_args()
    constants = {name: ast.literal_eval(text) for name, text in (s.split("=") for s in asked.set)}
    if unknown := constants.keys() - vars(tuning).keys():
        parser.error(f"rsim/search/tuning.py has no {', '.join(sorted(unknown))}")
    seeds = range(asked.first, asked.first + asked.problems)
    seeds = [seed for seed in seeds if family(seed) in (asked.family or FAMILIES)]
    theirs = []
    if asked.against and asked.against.is_dir():
        theirs = _measured(asked.against, {}, [(seed, asked.calls, None) for seed in seeds])
    elif asked.against:
        saved = {own["seed"]: own for own in json.loads(asked.against.read_text())}
        if not all(n in saved and {*map(str, asked.calls)} <= {*saved[n]["runs"]} for n in seeds):
            parser.error(f"{asked.against} lacks some of these problems or budgets. Save it again.")
        theirs = [saved[seed] for seed in seeds]
    known = {own["seed"]: own["bounds"] for own in theirs}
    ours = _measured(asked.checkout, constants, [(n, asked.calls, known.get(n)) for n in seeds])
    if asked.save:
        asked.save.write_text(json.dumps(ours, default=lambda value: value.item()))
    print(f"{common.hardware()}\n{len(seeds)} problems from seed {asked.first:,}.\n")
    _report(ours, theirs, asked.calls, asked.faults)
    print(f"That took {time.monotonic() - began:.0f} s.")


if __name__ == "__main__":
    main()

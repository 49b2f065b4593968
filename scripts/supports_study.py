"""The figures of docs/supports.md: python -m scripts.supports_study [known | flood | proofs]."""

import argparse
import time
import warnings

import numpy as np

import rsim
from tests import continuous_cases as cases


def known(seeds: int) -> None:
    for name, (problem, truths, settings) in cases.known().items():
        started = time.process_time()
        results = [rsim.bounds(problem, seed=s, workers=1, **settings) for s in range(seeds)]
        for key, truth in truths.items():
            found = [getattr(result, key) for result in results]
            if truth == np.inf:
                outcome = f"{sum(own.unbounded for own in found)} of {seeds} flagged unbounded"
            else:
                worst = max(abs(own.value / truth - 1) for own in found)
                flagged = sum(getattr(own, "unbounded", False) for own in found)
                outcome = f"truth {truth:.6g}, worst error {worst:.3%}, {flagged} flagged"
            print(f"{name}, {key}: {outcome}, at most {max(r.calls for r in results):,} calls")
        print(f"  {(time.process_time() - started) / seeds:.2f} s a run", flush=True)


def flood(seeds: int) -> None:
    for second, threshold in ((True, None), (False, 4.0), (True, 4.0)):
        problem = cases.flood(second, threshold)
        results = [rsim.bounds(problem, seed=seed, workers=1) for seed in range(seeds)]
        print(f"{'P(H >= 4)' if threshold else 'E[H]'}, {'two moments' if second else 'means'}")
        for side in ("lower", "upper"):
            print(f"  {side}:", *(f"{getattr(own, side).value:.5f}" for own in results))
        print("  calls:", *(f"{own.calls:,}" for own in results), flush=True)


def proofs(count: int) -> None:
    found = np.array([cases.proof_trial(seed) for seed in range(count)]).reshape(-1, 2)
    print(f"{len(found)} bounds, {np.isnan(found[:, 0]).sum()} with no outer limit")
    print(f"{(found[:, 1] < 0).sum()} limits inside a value attained")
    print(f"{(found[:, 0] <= 1e-4).sum()} meet the bound, to 0.01% of the outputs' range")


if __name__ == "__main__":
    studies = {"known": (known, 10), "flood": (flood, 5), "proofs": (proofs, 200)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--count", type=int, help="seeds, or problems")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rsim.RsimWarning)
    study, usual = studies[arguments.study]
    study(arguments.count or usual)

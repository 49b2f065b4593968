"""How often 95% limits on E[x] and E[x**2] both hold, on synthetic data. Nominally 90% or more."""

import argparse

import numpy as np

import rsim
from rsim.sets.constraints import constraints
from rsim.sets.support import discretise
from scripts import common

# NumPy's samplers, with their first two moments.
TRUTHS = {"normal": (0, 1), "exponential": (1, 2), "lognormal": (np.exp(0.5), np.exp(2))}


def trial(law: str, observations: int, number: int) -> tuple[bool, bool]:
    """Whether both limits hold the truth, and whether rsim warns of skew."""
    rng = np.random.default_rng([observations, number])
    moments = [rsim.Moment(of, confidence=0.95) for of in ("x", "x**2")]
    given = rsim.Input(1, data=getattr(rng, law)(size=observations), moments=moments)
    support = discretise(given, rng)
    found = [limit.expectation for limit in constraints(given, support)]
    held = all(own.low <= truth <= own.high for own, truth in zip(found, TRUTHS[law], strict=True))
    return held, any("is skewed" in text for text in support.warnings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sets", type=int, default=2000)
    sets, rows = parser.parse_args().sets, []
    for law in TRUTHS:
        for observations in (50, 500):
            held, warned = np.transpose([trial(law, observations, own) for own in range(sets)])
            coverage = f"{held.mean():.1%} ± {100 * held.std() / np.sqrt(sets):.1f}"
            silent = f"{(~held & ~warned).mean():.1%}"
            rows.append((law, observations, coverage, f"{warned.mean():.1%}", silent))
    common.table(["data", "observations", "both hold", "warned", "missed with no warning"], rows)


if __name__ == "__main__":
    main()

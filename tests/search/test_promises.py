"""Stated levels and errors hold, and nothing that is left to chance is called certain."""

import math

import numpy as np
import pytest
from scipy import stats

import rsim
from rsim.search import loop
from rsim.search.optimiser.linear_model import Gaps
from scripts.benchmark import scores
from scripts.benchmark.problems import FAMILIES, family, random_case
from tests import cases
from tests.agreement import assert_value

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


def holds(hits, level):
    """Unless so few would be seen once in a hundred tries."""
    return stats.binom.cdf(sum(hits), len(hits), level) > 0.01


def limits_that_held(monkeypatch, seeds):
    """Each iterate has fresh paths, and is at a point whose exact gap can be worked out."""
    records, iterates, hits = loop.records, {}, []

    def noted(before, after):
        for search in after.searches:
            for iterate in (local.iterate for local in search.local_searches):
                if iterate and iterate.gap_limit < math.inf:
                    iterates[iterate.gap_limit] = (search.sign, iterate.at)
        return records(before, after)

    monkeypatch.setattr(loop, "records", noted)
    for name in ("overload, chi2", "peak, total variation", "ball and polytope", "peak, Hellinger"):
        case, options = cases.case(name), {"tolerance": 0.02, "starts": 1, "workers": 1}
        for seed in range(seeds):
            rsim.bounds(case.problem, seed=seed, max_calls=20_000, **options)
        while iterates:
            limit, (sign, at) = iterates.popitem()
            cost = sign * case.exact(at)[1]
            hits.append(cost @ (at - case.region.minimise(cost)) <= limit)
    return hits


def test_gap_limit_holds_at_its_level(monkeypatch):
    hits = limits_that_held(monkeypatch, 8)
    assert len(hits) >= 100
    assert holds(hits, 0.95)


def test_a_limit_that_ignores_noise_does_not(monkeypatch):
    monkeypatch.setattr(Gaps, "limit", Gaps.at)
    assert not holds(limits_that_held(monkeypatch, 3), 0.95)


def scored(seeds, calls):
    records = [scores.record(random_case(seed), seed, [calls]) for seed in seeds]
    return [scores.score(own, calls, scores.best_known(own)) for own in records]


def test_claims_on_random_problems():
    found = scored(range(2 * len(FAMILIES)), 20_000)
    claims = np.hstack([own.converged for own in found])
    false = np.hstack([own.false_claim for own in found])
    assert claims.sum() >= 15
    assert holds(~false[claims], 0.99)
    assert holds(np.hstack([own.within_errors for own in found]), 0.95)
    assert all(own.warned for own in found if own.missed > 0.05)


def test_limits_on_random_balls_are_useful_and_cover_what_was_missed(monkeypatch):
    seeds = [seed for seed in range(26, 52) if FAMILIES[family(seed)].group == "balls"]
    found = scored(seeds, 1000)
    limits = np.hstack([own.gap_limit for own in found])
    assert holds(limits < 1, 0.9)
    assert np.median(limits) < 0.1
    assert holds(np.hstack([own.covered for own in found]), 0.95)
    assert holds(np.hstack([own.within_limits for own in found]), 0.95)
    # The same test must fail a limit that takes the estimated influence to be the true one.
    monkeypatch.setattr(Gaps, "limit", Gaps.at)
    assert not holds(np.hstack([own.covered for own in scored(seeds, 1000)]), 0.95)


@pytest.mark.parametrize("shift", [1e3, -1e7])
def test_an_interval_far_from_zero_keeps_its_width(shift):
    def interval(data):
        problem = rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, data=data)}, confidence=0.95)
        found = rsim.bounds(problem, seed=1, workers=1).interval
        return np.array([found.low, found.high])

    data = np.random.default_rng(3).normal(size=40)
    assert np.ptp(interval(data)) == pytest.approx(2 * 1.96 * stats.sem(data), rel=0.05)
    assert interval(data + shift) - shift == pytest.approx(interval(data), abs=1e-4)


def test_an_interval_beside_a_fixed_set_keeps_its_simulation_error():
    """The truth is at the very edge of the set, and the data hardly matters."""
    inputs = {
        "small": rsim.Input(1, data=stats.norm.ppf(np.arange(0.025, 1, 0.05)) / 1e4),
        "level": rsim.Input(1, support=[3, 5]),
    }

    def model(small, level, rng):
        return small[:, 0] + level[:, 0] + rng.normal(size=len(level))

    problem = rsim.Problem(model, inputs, batch=True, confidence=0.9)
    results = [rsim.bounds(problem, seed=n, max_calls=200, workers=1) for n in range(40)]
    found = [result.interval for result in results]
    assert holds([own.high >= 5 for own in found], 0.95)
    assert holds([own.low <= 3 for own in found], 0.95)
    assert not holds([result.upper.value >= 5 for result in results], 0.95), "the error left out"


@pytest.mark.parametrize("luck", ["known input", "rng"])
def test_a_rare_event_not_yet_seen_leaves_an_error(luck):
    inputs = {"x": rsim.Input(1, support=[0, 1, 2], mean=1)}
    model = lambda x, rng: (x[:, 0] == 1) + 1e3 * (rng.random(len(x)) < 1e-5)  # noqa: E731
    if luck == "known input":
        inputs["u"] = rsim.Input(1, known=stats.uniform())
        model = lambda x, u: (x[:, 0] == 1) + 1e3 * (u[:, 0] < 1e-5)  # noqa: E731
    for seed in range(4):
        problem = rsim.Problem(model, inputs, batch=True)
        lower = rsim.bounds(problem, seed=seed, side="lower", max_calls=5000, workers=1).lower
        assert lower.stderr > 0
        assert not lower.exact


def test_a_rare_draw_that_the_values_lack_leaves_an_error():
    """The upper bound puts a mass of 1e-5 on the large value, and the model's noise is slight."""
    given = rsim.Input(1, support=[0, 1000], mean=[0, 0.01])
    model = lambda x, rng: x[:, 0] + rng.normal(0, 0.001, len(x))  # noqa: E731
    result = rsim.bounds(rsim.Problem(model, {"x": given}, batch=True), seed=1, max_calls=2000)
    assert_value(result.upper, 0.01, twin=0.1)


@pytest.mark.parametrize("others", [0, 1])
@pytest.mark.parametrize("stream", [False, True])
def test_an_input_that_is_never_read_is_named(others, stream):
    given = rsim.Input(30, stream=stream, baseline=stats.poisson(3), divergence=rsim.KL(0.02))
    inputs = dict.fromkeys(["unread", "read"][: 1 + others], given)

    def model(rng, **x):
        return 50 + rng.normal() + (next(iter(x["read"])) if others else 0)

    result = rsim.bounds(rsim.Problem(model, inputs), seed=1, max_calls=1500, workers=1)
    named = [note.split()[0] for note in result.warnings if "affect the output" in note]
    assert named == ["inputs.unread"]
    assert others or not result.converged

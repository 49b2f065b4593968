"""The estimators against exact influence functions."""

import dataclasses
from unittest import mock

import numba
import numpy as np
import pytest
from scipy import stats

import rsim
from rsim.executors.tree import node_sums
from rsim.problem.settings import Settings
from rsim.search.context import prepare
from rsim.search.estimators import swap
from rsim.search.estimators.controls import Controlled
from rsim.search.estimators.estimate import Task
from rsim.search.estimators.score import ScoreEstimator
from rsim.search.estimators.tilt import Tilts
from rsim.search.loop import first_state
from rsim.search.state import LocalSearch
from rsim.simulation.batches import Values
from tests import cases, exact
from tests.agreement import assert_close

GROUPS = 40
ONE = np.ones(1)


def sums_of(context, batches):
    simulator, batches = context.simulator, [dataclasses.replace(b, grain=256) for b in batches]
    return [node_sums(simulator.runner(b), (0, 1 << 16), simulator.blocks(b)) for b in batches]


def influence_by(context, estimator):
    return estimator.estimate(sums_of(context, estimator.batches), ONE, 0.0).rows[0]


def by_score(context, paths, centre=False):
    search, local = first_state(context).searches[0], LocalSearch(0, context.space.centre)
    tasks = (Task(context, search, local, [0], paths, (1, n)) for n in range(GROUPS))
    return np.array([influence_by(context, ScoreEstimator(task, centre)) for task in tasks])


def by_swap(context, paths, at=None):
    at = context.space.centre if at is None else at
    singles = (swap.batch(context, (1, n), 0, at, np.arange(len(at))) for n in range(GROUPS))
    sums = sums_of(context, [dataclasses.replace(single, count=paths) for single in singles])
    profiles = np.array([group.totals.sum(axis=0)[:, 0] / paths for group in sums])
    return profiles - (profiles @ at)[:, None]


def by_tilt(context, paths, directions, strength=0.5):
    """Each group's influence, unshrunk, and the matrix that projects one on the directions."""
    at = context.space.centre
    tilts = Tilts(context.space, at, {0: directions}, strength)
    with mock.patch("rsim.search.estimators.tilt._shrunk", lambda rows, trusted: rows):
        plans = (tilts.planned(context.features, (1, n), paths) for n in range(GROUPS))
        rows = [influence_by(context, plan) for plan in plans]
    return np.array(rows), tilts.frames[0] @ tilts.frames[0].T * at


def agrees(groups, truth):
    """Point by point, and along the truth itself, which is far more sensitive to a wrong scale."""
    errors = np.column_stack([groups - truth, (groups - truth) @ truth])
    return bool((np.abs(errors.mean(axis=0)) <= 4.2 * stats.sem(errors) + 1e-12).all())


@pytest.fixture(scope="module")
def queue():
    return prepare(cases.queue(), Settings(seed=0)), cases.exact_queue()(exact.BASELINE)


def test_the_exact_answers_are_the_published_ones(queue):
    value, influence = queue[1]
    assert value == pytest.approx(0.536802, abs=1e-6)
    assert influence[[9, 49, 89]] == pytest.approx([-1.186045, -0.358967, 0.862946], abs=1e-6)


def test_the_score_as_printed_and_centred_and_wrong_ones():
    context = prepare(cases.queue(draws=50), Settings(seed=0))
    influence = cases.exact_queue(50)(exact.BASELINE)[1]
    assert agrees(by_score(context, 10_000), influence)
    groups = by_score(context, 10_000, centre=True)
    assert agrees(groups, influence)
    assert not agrees(groups * 100 * exact.BASELINE, influence), "1/p was left out"
    assert not agrees(groups * 1.2, influence)


def batch_wait(service, gap):
    walk = np.cumsum(service - gap, axis=1)[:, :-1]
    return (walk - np.minimum.accumulate(np.minimum(walk, 0), axis=1)).sum(axis=1) / service.shape[
        1
    ]


@pytest.mark.parametrize(
    "kind", [(cases.mean_wait, False), (cases.mean_wait.py_func, False), (batch_wait, True)]
)
def test_swap_even_where_there_is_no_mass(kind):
    context = prepare(cases.queue(kind[0], draws=20, batch=kind[1]), Settings(seed=0))
    at = np.where(np.arange(100) % 33 == 0, 0.25, 0.0)
    groups, influence = by_swap(context, 30, at), cases.exact_queue(20)(at)[1]
    assert agrees(groups, influence)
    assert not agrees(groups * 0.8, influence)


@pytest.mark.parametrize("batch", [False, True])
def test_a_swap_repeats_the_models_own_randomness(batch):
    def model(x, rng):
        return x[..., 0] ** 2 + rng.normal(size=x.shape[:-1])

    problem = rsim.Problem(model, {"x": rsim.Input(1, support=[0, 1, 2])}, batch=batch)
    groups = by_swap(prepare(problem, Settings(seed=0)), 3)
    np.testing.assert_allclose(groups, np.tile([-5 / 3, -2 / 3, 7 / 3], (GROUPS, 1)))


def test_all_are_unbiased_when_the_number_of_draws_is_random():
    """The sum of the draws before the first 0 has mean E[x] / P(0)."""

    def model(x):
        return sum(iter(x.__next__, 0))

    points, masses = np.array([0.0, 1, 3]), np.array([0.3, 0.5, 0.2])
    law = rsim.Discrete(points, masses)
    given = rsim.Input(80, baseline=law, divergence=rsim.KL(0.01), stream=True)
    context = prepare(rsim.Problem(model, {"x": given}), Settings(seed=0))
    gradient = points / 0.3 - (points == 0) * (masses @ points) / 0.3**2
    influence = gradient - gradient @ masses
    for groups in (by_score(context, 1500), by_swap(context, 500), by_tilt(context, 300, 2)[0]):
        assert agrees(groups, influence)
        assert not agrees(groups * 0.85, influence)


def test_controls_cut_the_error_without_bias(queue):
    context, (value, influence) = queue
    point = context.space.point(context.space.centre)
    batch = Values((2,), 20_000, point, context.features, [{}], [{"service": influence}])
    [sums] = sums_of(context, [batch])
    controlled = Controlled(sums, 1, 1, 1).value(context.objectives[0], 0)
    assert controlled.stderr < 0.85 * np.sqrt(sums.products[0, 0]) / sums.paths
    assert_close(controlled.mean, controlled.stderr, value, twin=1.02 * value)


@pytest.mark.parametrize(
    "kind", [(cases.mean_wait, False), (cases.mean_wait.py_func, False), (batch_wait, True)]
)
def test_tilts_give_the_smooth_part_of_the_influence(kind):
    context = prepare(cases.queue(kind[0], draws=50, batch=kind[1]), Settings(seed=0))
    groups, projection = by_tilt(context, 16, 4)
    influence = projection @ cases.exact_queue(50)(exact.BASELINE)[1]
    assert agrees(groups, influence)
    assert not agrees(groups * 0.85, influence)


def test_tilts_of_a_vector():
    points = np.random.default_rng(0).normal(size=(60, 2))
    given = rsim.Input(30, baseline=rsim.Discrete(points), divergence=rsim.KL(0.05))
    model = numba.njit(lambda x: (x[:, 0] - 2 * x[:, 1] + x[:, 0] * x[:, 1]).mean())
    context = prepare(rsim.Problem(model, {"x": given}), Settings(seed=0))
    x, y = context.space.inputs[0].points.T
    groups, projection = by_tilt(context, 200, 5)
    assert agrees(groups, projection @ (x - 2 * y + x * y))
    assert not agrees(groups * 0.9, projection @ (x - 2 * y + x * y))


@pytest.mark.parametrize("batch", [False, True])
def test_a_tilt_repeats_the_models_own_randomness(batch):
    def model(x, rng):
        return x.mean(axis=-1) + 1e3 * rng.normal(size=x.shape[:-1])

    given = rsim.Input(100, baseline=rsim.Discrete([0, 1]), divergence=rsim.KL(0.02))
    context = prepare(rsim.Problem(model, {"x": given}, batch=batch), Settings(seed=0))
    groups = by_tilt(context, 4, 1)[0]
    assert agrees(groups, np.array([-0.5, 0.5]))
    assert not agrees(groups * 0.7, np.array([-0.5, 0.5]))

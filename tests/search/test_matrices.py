"""Which matrices NumPy fails on depends on the processor, so here it fails on all of them."""

import numpy as np
import pytest

import rsim
from rsim import matrices
from tests import cases

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


@pytest.fixture
def failures(monkeypatch):
    failed = set()

    def failing(name):
        def fail(*_, **__):
            failed.add(name)
            raise np.linalg.LinAlgError(f"{name} did not converge")

        return fail

    for name in ("svd", "eigh", "lstsq", "pinv"):
        monkeypatch.setattr(np.linalg, name, failing(name))
    return failed


@pytest.mark.parametrize("shape", [(40, 30), (30, 40), (5, 5)])
def test_a_matrix_of_low_rank_is_still_decomposed(shape, failures):
    rng = np.random.default_rng(1)
    left, right = (np.linalg.qr(rng.normal(size=(size, 3)))[0] for size in shape)
    sizes = np.array([4.0, 2.0, 1e-7])
    matrix, target = left * sizes @ right.T, rng.normal(size=shape[0])
    inverse = right[:, :2] / sizes[:2] @ left[:, :2].T  # the cutoff drops the third

    columns, singular, rows = matrices.svd(matrix)
    assert singular[:3] == pytest.approx(sizes)
    assert columns * singular @ rows == pytest.approx(matrix)
    values, vectors = matrices.eigh(matrix @ matrix.T)
    assert values[-2:] == pytest.approx([4, 16])
    assert abs(vectors[:, -1] @ left[:, 0]) == pytest.approx(1)
    assert matrices.pseudo_inverse(matrix, 1e-5) == pytest.approx(inverse)
    assert matrices.least_squares(matrix, target, 1e-5) == pytest.approx(inverse @ target)
    assert len(failures) == 4


def test_a_search_still_finds_the_range(failures):
    for name in ("overload, chi2", "pairs, moments"):
        case = cases.case(name)
        result = rsim.bounds(case.problem, seed=1, max_calls=4000, workers=1)
        assert case.missed(result) < 0.02
    assert len(failures) == 4

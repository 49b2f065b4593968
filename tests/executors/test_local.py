import subprocess
import sys
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import rsim
from rsim.executors.tree import Tally, leading_node, node_sums
from rsim.simulation.sums import Moments, Seen
from tests import cases
from tests.executors.models import Instance, closure, dying_if_told, dying_once
from tests.helpers import bits

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
INPUTS = {"x": rsim.Input(30, support=np.arange(8), mean=3)}


@given(seed=st.integers(0, 10**6), blocks=st.integers(1, 200))
def test_any_split_and_order_of_blocks_gives_the_same_bits(seed, blocks):
    rng = np.random.default_rng(seed)
    rows = rng.normal(size=(blocks, 5)) * 10.0 ** rng.integers(-8, 8, (blocks, 5))
    sums = [Moments.of(Seen.of(row[None]), row[None]) for row in rows]
    tally = Tally(blocks)
    while tally.total is None:
        spans = list(tally.missing())
        span = spans[rng.integers(len(spans))]
        node = leading_node(span[rng.integers(len(span)) :], int(rng.integers(1, 40)))
        tally.add(node, node_sums(sums.__getitem__, node, blocks))
    whole = node_sums(sums.__getitem__, (0, 256), blocks)
    assert tally.total.products.tobytes() == whole.products.tobytes()
    assert tally.total.seen.lowest.tolist() == rows.min(axis=0).tolist()
    np.testing.assert_allclose(whole.means, rows.mean(axis=0), rtol=1e-6)
    np.testing.assert_allclose(whole.products.diagonal(), blocks * rows.var(axis=0), rtol=1e-6)


@pytest.mark.parametrize("method", ["adaptive", "fwsa"])
@pytest.mark.parametrize(
    "problem",
    [
        cases.queue(),
        rsim.Problem(Instance(2), INPUTS),
        rsim.Problem(closure(2), INPUTS, batch=True),
    ],
)
def test_the_same_seed_gives_the_same_bits_with_any_workers(problem, method):
    options = {
        "seed": 4,
        "method": method,
        "max_replications": 8000 if problem.model is cases.mean_wait else 2000,
    }
    alone = bits(rsim.bounds(problem, workers=1, **options))
    assert bits(rsim.bounds(problem, workers=3, **options)) == alone
    assert bits(rsim.bounds(problem, **options)) == alone
    assert bits(rsim.bounds(problem, workers=1, **options | {"seed": 5}))["upper"] != alone["upper"]


def test_a_script_needs_no_main_guard_and_never_imports_ray(tmp_path):
    (tmp_path / "script.py").write_text(
        "import functools, os, sys, rsim\n"
        "@functools.cache\ndef same(n):\n    return n and 1 + same(n - 1)\n"
        "def model(x):\n    return same(x[0]) * (os.getpid() != DRIVER)\n"
        "DRIVER = os.getpid()\n"
        "problem = rsim.Problem(model, {'x': rsim.Input(1, support=[1, 2])})\n"
        "print(rsim.bounds(problem, workers=2).upper.value, 'ray' in sys.modules)\n"
    )
    assert (
        subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
        == "2.0 False\n"
    )


def test_a_worker_that_dies_once_costs_nothing(tmp_path):
    model = dying_once(marker := tmp_path / "died")
    problem, options = rsim.Problem(model, INPUTS), {"seed": 1, "max_replications": 5000}
    assert bits(rsim.bounds(problem, workers=2, **options)) == bits(
        rsim.bounds(problem, workers=1, **options)
    )
    assert marker.exists()


def test_a_block_that_kills_every_worker_fails_only_its_own_cell():
    model = dying_if_told()
    problem = rsim.Problem(model, {"x": rsim.Input(1, support=[1, 2])}, params={"deadly": False})
    good, bad = rsim.sweep(
        problem, {"model.params.deadly": [False, True]}, workers=2, side="upper"
    ).cells
    assert good.result.upper.value == 2
    assert bad.status == "failed"
    assert "crashed its process (exit status 3)" in bad.error


def test_a_model_that_cannot_be_sent_says_what_to_do():
    lock = threading.Lock()
    with pytest.raises(rsim.ProblemError, match="use one worker"):
        rsim.bounds(rsim.Problem(lambda x: lock.locked() + x[0], INPUTS), workers=2)

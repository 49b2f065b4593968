import os
import random
import tempfile
import time

import pytest
from hypothesis import settings

from tests import helpers

# Before anything imports Ray or an S3 client: nothing that the tests start may leave this machine.
os.environ.update(
    RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",
    RAY_USAGE_STATS_ENABLED="0",
    RAY_USAGE_STATS_REPORT_URL="http://127.0.0.1:9/",
    RAY_ENABLE_UV_RUN_RUNTIME_ENV="0",
    AWS_EC2_METADATA_DISABLED="true",
    **helpers.python_path(helpers.ROOT),
)
# Two tests run at once, so idle threads and Ray's polite workers would only wait for each other.
os.environ.update(OPENBLAS_NUM_THREADS="1", RAY_worker_niceness="0")
for name in ("RAY_ADDRESS", "RAY_API_SERVER_ADDRESS", "RAY_AUTH_TOKEN", "RAY_AUTH_TOKEN_PATH"):
    os.environ.pop(name, None)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


# These start many processes, make long runs or draw pictures. So do the tests on Ray.
SLOW = """
    against_cvxpy budgets commands comparing docs docstrings faulty_stores given hangs invariants
    limits local models objectives objects programs promises reading real_logs recipes
    reference_cases released report resume scripts side_effects supports sweeps tipping
    true_supports workers
"""


def _is_slow(item):
    on_ray = item.get_closest_marker("xdist_group")
    return on_ray or item.path.stem.removeprefix("test_") in SLOW.split()


def pytest_addoption(parser):
    parser.addoption("--shuffle", type=int, metavar="SEED", help="run the tests in a random order")
    parser.addoption("--quick", action="store_true", help="leave out the slow tests")


def pytest_collection_modifyitems(config, items):
    """A file's tests stay together, so that its cluster is started only once."""
    if config.getoption("quick"):
        items[:] = [item for item in items if not _is_slow(item)]
    if (seed := config.getoption("shuffle")) is not None:
        rng = random.Random(seed)
        places = {item.path: rng.random() for item in items}
        items.sort(key=lambda item: (places[item.path], rng.random()))


@pytest.fixture(scope="session", autouse=True)
def _own_cache():
    with tempfile.TemporaryDirectory() as folder:
        os.environ["RSIM_CACHE_DIR"] = folder
        yield


@pytest.fixture(autouse=True)
def _one_core(request, monkeypatch):
    """The other core has a test of its own, so by default only those of executors take both."""
    if request.path.parent.name != "executors":
        monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.fixture
def shared():
    """Public data and reference problems, which are kept beside the checkout and not in it."""
    folder = helpers.ROOT.parent / "shared"
    if not folder.is_dir():
        pytest.skip("the folder of public data is not beside the checkout")
    return folder


@pytest.fixture
def project(tmp_path):
    return helpers.write_project(tmp_path / "my 'project' $HOME")


@pytest.fixture
def models_clock(monkeypatch):
    """A clock that only `time.sleep` moves, so that the machine's load decides nothing."""
    now = [time.monotonic()]
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    monkeypatch.setattr(time, "sleep", lambda pause: now.append(now.pop() + pause))
    return time.monotonic


@pytest.fixture
def no_report(monkeypatch):
    """Drawing a run's report takes longer than most runs do."""
    monkeypatch.setattr("rsim.report.page.page", lambda result: "")

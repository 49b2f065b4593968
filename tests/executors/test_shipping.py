"""Models sent to a new process, whatever has become of the modules that they came from."""

import importlib
import pickle
import shutil
import subprocess
import sys
import types

import pytest

import rsim
from rsim.executors.pickling import References
from rsim.executors.shipping import packed

SOURCES = {
    "kit/__init__.py": "from kit import rules\n",
    "kit/rules.py": "import kit\n\ndef triple(x):\n    return 3 * x\n",
    "kit/models.py": (
        "import kit\nimport loose.part\n"
        "def by_attribute(x):\n    return kit.rules.triple(x)\n"
        "def late(x):\n    from kit.rules import triple\n    return triple(x)\n"
        "def relative(x):\n    from . import rules\n    return rules.triple(x)\n"
        "def namespace(x):\n    return loose.part.FACTOR * x\n"
        "def failing(x):\n    return 1 / 0\n"
    ),
    "loose/part.py": "FACTOR = 3\n",
    "unused/__init__.py": "",
    "unused/inner.py": "import threading\nLOCK = threading.Lock()\n",
}
RECEIVER = """
import pickle, sys
from rsim.executors.shipping import unpacked
print([unpacked(package)(2) for package in pickle.load(sys.stdin.buffer)], "unused" in sys.modules)
"""


@pytest.fixture
def models(tmp_path):
    """Imported from a folder that has since left the path."""
    for name, text in SOURCES.items():
        (tmp_path / "code" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "code" / name).write_text(text)
    sys.path.insert(0, str(tmp_path / "code"))
    importlib.import_module("unused.inner")
    module = importlib.import_module("kit.models")
    sys.path.remove(str(tmp_path / "code"))
    yield module
    for name in list(sys.modules):
        if name.partition(".")[0] in ("kit", "loose", "unused"):
            del sys.modules[name]


def received(*functions):
    ended = subprocess.run(
        [sys.executable, "-c", RECEIVER], input=pickle.dumps(packed(functions)), capture_output=True
    )
    return (ended.stdout + ended.stderr).decode()


@pytest.mark.parametrize("deleted", [False, True])
def test_modules_off_the_path(models, tmp_path, deleted):
    if deleted:
        shutil.rmtree(tmp_path / "code")
    functions = (models.relative, models.late, models.by_attribute, models.namespace)
    assert received(*functions) == "[6, 6, 6, 6] False\n"


def test_a_module_made_in_memory(monkeypatch):
    module = types.ModuleType("made")
    exec("def triple(x):\n    return 3 * x", vars(module))
    monkeypatch.setitem(sys.modules, "made", module)
    assert received(module.triple, lambda x: module.triple(x)) == "[6, 6] False\n"


def test_only_what_the_model_reaches_is_sent(models):
    [package] = packed([models.namespace], references := References())
    assert references.modules == {"kit.models", "loose", "loose.part"}
    assert b"unused" not in package


def test_a_traceback_names_the_file_and_shows_the_line(models):
    errors = received(models.failing)
    assert f'File "{models.__file__}", line 14, in failing\n    return 1 / 0' in errors


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_a_run_beside_a_package_that_it_does_not_use(models, tmp_path):
    shutil.rmtree(tmp_path / "code")
    problem = rsim.Problem(lambda x: x[0] ** 2, {"x": rsim.Input(1, support=[0, 1, 2], mean=1)})
    result = rsim.bounds(problem, seed=1, workers=2)
    assert (result.lower.value, result.upper.value) == pytest.approx((1, 2))


def test_a_package_of_another_environment_is_not_the_users():
    from rsim.simulation.fingerprint import is_users_file

    assert not is_users_file("/opt/spack/py-scipy/lib/python3.11/site-packages/scipy/__init__.py")
    assert is_users_file("/opt/study/model.py")

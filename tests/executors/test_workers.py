"""A model gives the same answer on workers as in the driver, or the run says why not."""

import os
import subprocess
import sys
import textwrap

import pytest
from scipy import stats

import rsim
from tests.helpers import ROOT, python_path

DEPOT = "TRIPS = 1\ndef hours(x):\n    return TRIPS * x.sum()\n"
STUDY = """
import rsim
def study(model):
    drive = rsim.Input(10, baseline=rsim.Discrete([0.5, 1, 1.5]), divergence=rsim.KL(0.02))
    problem = rsim.Problem(model, {"drive": drive})
    try:
        one, two = (rsim.bounds(problem, max_calls=200, seed=1, workers=n) for n in (1, 2))
        print("same" if one.upper.value == two.upper.value else "other", round(two.baseline.value))
    except rsim.RsimError as error:
        print(type(error).__name__, error)
"""


@pytest.fixture
def ran(tmp_path):
    """What a script prints, beside some files. It has `study`, and a package `depot`."""

    def run(script, **files):
        (tmp_path / "vendor" / "depot-1.dist-info").mkdir(parents=True)
        (tmp_path / "vendor" / "depot-1.dist-info" / "RECORD").write_text("depot.py,,\n")
        (tmp_path / "vendor" / "depot.py").write_text(DEPOT)
        for name, text in {"script": STUDY + textwrap.dedent(script), **files}.items():
            (tmp_path / f"{name}.py").write_text(textwrap.dedent(text))
        env = os.environ | python_path(ROOT, tmp_path / "vendor")
        words = [sys.executable, "-W", "ignore", "script.py"]
        return subprocess.check_output(words, cwd=tmp_path, env=env, text=True)

    return run


def test_a_setting_at_the_top_of_an_imported_file_holds(ran):
    model = "import depot\ndepot.TRIPS = 3\ndef hours(drive):\n    return depot.hours(drive)\n"
    assert ran("import model\nstudy(model.hours)", model=model) == "same 30\n"


def test_a_setting_that_only_the_script_made_is_named(ran):
    shown = ran("import depot\ndepot.TRIPS = 3\nstudy(lambda drive: depot.hours(drive))")
    assert shown.startswith("RunError The model gives other results on a worker")
    assert "depot.TRIPS is 3 here and 1 there" in shown


def test_what_a_script_changes_in_its_own_files_holds(ran):
    model = """
        import asyncio, functools, threading, types
        LOG = types.SimpleNamespace(pending=asyncio.new_event_loop().create_future())
        LOCK, NONE, RATE, TABLE = threading.Lock(), object(), 1, {"a": 1}
        class Scenario:
            shifts = 1
        def helper():
            return 1
        @functools.cache
        def rate():
            return RATE
        def make():
            def hours(drive, extra=NONE):
                assert not LOG.pending.done()
                with LOCK:
                    return drive.sum() * rate() * Scenario.shifts * TABLE["a"] * helper() * plain()
            return hours
        def plain(value=NONE):
            return 1 if value is NONE else 0
    """
    script = """
        import model
        model.RATE, model.Scenario.shifts, model.TABLE["a"], model.helper = 2, 2, 2, lambda: 0.25
        study(model.make())
    """
    assert ran(script, model=model) == "same 20\n"


@pytest.mark.parametrize("change", ["open('model.py', 'w').write(NEW)", "os.remove('rate.txt')"])
def test_a_file_that_no_longer_imports_as_it_did(ran, change):
    model = (
        "RATE = int(open('rate.txt').read())\ndef hours(drive):\n    return RATE * drive.sum()\n"
    )
    script = f"""
        import os
        NEW = "def hours(drive):\\n    return 0\\n"
        print(2, file=open("rate.txt", "w"), flush=True)
        import model
        {change}
        study(model.hours)
    """
    assert ran(script, model=model) == "same 20\n"


def test_a_variable_that_cannot_be_sent_is_named(ran):
    script = """
        import threading
        door = threading.Lock()
        def wait():
            return door.locked()
        study(lambda drive: drive.sum() + wait())
    """
    assert ran(script).startswith(
        "ProblemError model cannot be sent to workers, because of the variable door"
    )


def test_an_error_on_workers_alone_is_no_fault_of_a_tail():
    home = os.getpid()

    def model(gap):
        if os.getpid() != home:
            raise AttributeError("only the first process has it")
        return gap.sum()

    gap = rsim.Input(900, baseline=stats.expon(), divergence=rsim.KL(0.01))
    with pytest.raises(rsim.ModelError, match=r"(?s)only the first process.*only on a worker"):
        rsim.bounds(rsim.Problem(model, {"gap": gap}), max_calls=60, seed=1, workers=2)


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_an_error_is_shown_whatever_the_tail_and_the_budget(tmp_path):
    def failing(calls):
        made = iter(range(10**6))
        return lambda gap: {}["lost key"] if next(made) in calls else gap.sum()

    gap = {"gap": rsim.Input(900, baseline=stats.expon(), divergence=rsim.KL(0.01))}
    with pytest.raises(rsim.ModelError, match="lost key"):
        rsim.bounds(rsim.Problem(failing(range(5, 99)), gap), max_calls=60, seed=1, workers=1)
    result = rsim.bounds(rsim.Problem(failing([5]), gap), max_calls=1000, seed=1, workers=1)
    assert any("KeyError: 'lost key'" in warning for warning in result.warnings)

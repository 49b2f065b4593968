"""Every public name explains itself, with an example that runs."""

import doctest
import inspect

import pytest

import rsim

NAMES = [name for name in rsim.__all__ if name != "__version__"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
@pytest.mark.usefixtures("no_report")
def test_a_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    named = getattr(rsim, name)
    assert named.__doc__
    assert not named.__doc__.startswith(f"{name}("), "that is only what a dataclass is given"
    if inspect.isclass(named) and issubclass(named, BaseException):
        return
    monkeypatch.chdir(tmp_path)
    tests = doctest.DocTestFinder().find(named, name, globs={})
    assert any(test.examples for test in tests if test.name == name)
    runner = doctest.DocTestRunner()
    assert sum(runner.run(test).failed for test in tests) == 0

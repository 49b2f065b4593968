"""The manual's recipes, on the real libraries. `python -m scripts.recipes` also runs SimOpt's."""

from concurrent import futures

import pytest

from scripts import recipes
from tests.helpers import ROOT
from tests.test_docs import follow

pytestmark = pytest.mark.filterwarnings("ignore::rsim.RsimWarning")


@pytest.mark.parametrize(("name", "library"), [("machine", "random"), ("bank", "salabim")])
def test_the_baseline_is_the_models_own(name, library):
    pytest.importorskip(library)
    # salabim inspects the call stack at every event, and pytest's is deep.
    with futures.ThreadPoolExecutor(1) as shallow:
        [(_, result, _, apart)] = shallow.submit(recipes.checked, name, 200, 20).result()
    assert abs(apart) < 4
    assert result.lower.move < 0 < result.upper.move
    assert not [note for note in result.warnings if note.startswith("The model")]


def test_treat_sim_gives_bounds_on_all_its_measures():
    fields = pytest.importorskip("treat_sim.model").RESULT_FIELDS
    assert len(recipes.text_of("trauma_centre").splitlines()) <= 15
    rows = recipes.checked("trauma_centre", 200, 2)
    assert [name for name, *_ in rows] == fields
    assert all(own.lower.value < own.upper.value for _, own, *_ in rows)


def test_the_page_on_arrivals(tmp_path):
    assert "calls from 60 to 120" in follow(ROOT / "docs" / "arrivals.md", tmp_path)

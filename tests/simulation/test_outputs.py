import collections

import numba
import numpy as np
import pandas as pd
import pytest

import rsim
from rsim.simulation.chunks import Chunk
from rsim.simulation.failures import CallFailed
from rsim.simulation.models import Model
from tests.helpers import bits

INPUTS = {"x": rsim.Input(2, support=[0.0, 1.0, 2.0], mean=1)}
Pair = collections.namedtuple("Pair", "total first")
SHARED = {}


def called(model, wanted=None, batch=False):
    chunk = Chunk([np.array([[1.0, 2.0], [3.0, 4.0]])], None, [np.full(2, 2)])
    found = Model(rsim.Problem(model, INPUTS, batch=batch))(chunk, wanted)
    return [(name, column.tolist()) for name, column in found.items()]


@pytest.mark.parametrize(
    ("model", "batch"),
    [
        (lambda x: {"total": x.sum(), "first": x[:1]}, False),
        (lambda x: SHARED.update(total=x.sum(), first=x[0]) or SHARED, False),
        (lambda x: Pair(x.sum(), int(x[0])), False),
        (lambda x: pd.Series({"total": x.sum(), "first": x[0]}), False),
        (lambda x: pd.DataFrame({"total": [x.sum()], "first": [x[0]]}), False),
        (lambda x: {"total": x.sum(axis=1), "first": list(x[:, 0])}, True),
        (lambda x: pd.DataFrame({"total": x.sum(axis=1), "first": x[:, 0]}), True),
        (numba.njit(lambda x: Pair(x[0] + x[1], int(x[0]))), False),
        (numba.njit(lambda x: {"total": x[0] + x[1], "first": x[0]}), False),
    ],
)
def test_outputs_keep_their_names_and_order(model, batch):
    assert called(model, batch=batch) == [("total", [3, 7]), ("first", [1, 3])]


@pytest.mark.parametrize(
    ("bad", "shown"),
    [(np.nan, "nan"), ("3", "'3'"), (None, "None"), (np.ma.masked, "a masked"), (pd.NA, "<NA>")],
)
def test_a_bad_output_matters_only_if_it_is_wanted(bad, shown):
    def model(x):
        return {"good": x[0], "bad": bad}

    assert called(model, ["good"]) == [("good", [1, 3])]
    assert np.isnan(dict(called(model))["bad"]).all()
    with pytest.raises(CallFailed, match=f"returned {shown}.* as its output 'bad'"):
        called(model, ["good", "bad"])
    with pytest.raises(CallFailed, match=f"returned {shown}"):
        called(lambda x: bad)


def test_a_compiled_dict_may_hold_text():
    model = numba.njit(lambda x: {"label": "a", "first": x[0]})
    assert called(model, ["first"]) == [("first", [1, 3])]


def test_a_masked_row_of_a_batch_is_refused():
    with pytest.raises(CallFailed, match="a masked value") as caught:
        called(lambda x: np.ma.masked_greater(x[:, 0], 2), batch=True)
    assert caught.value.row == 1


def test_other_names_on_a_later_call_are_an_error():
    problem = rsim.Problem(lambda x: {"a": 1} | ({"b": 2} if x[0] > x[1] else {}), INPUTS)
    with pytest.raises(rsim.ModelError, match="Return the same names"):
        rsim.bounds(problem, seed=1, workers=1)


@pytest.mark.filterwarnings("ignore::rsim.RsimWarning")
def test_a_run_recovers_from_the_same_failure_on_every_executor(monkeypatch):
    def model(x):
        return np.nan if x[:3].sum() == 21 else x.max() * x.mean()

    seen = []

    def recovered(context, state, error):
        seen.append((state.calls, str(error)))
        return state

    monkeypatch.setattr("rsim.search.stages.refinement.short_of", recovered)
    problem = rsim.Problem(model, {"x": rsim.Input(30, support=np.arange(8), mean=3)})
    alone = bits(rsim.bounds(problem, seed=1, max_calls=3000, workers=1))
    first, seen[:] = list(seen), []
    assert bits(rsim.bounds(problem, seed=1, max_calls=3000, workers=2)) == alone
    assert seen == first != []

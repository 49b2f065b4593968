from hypothesis import given, settings
from hypothesis import strategies as st

from rsim.executors.sharing import IDLE_SECONDS, TURN_SECONDS, Claim, Demand, fair_shares


def claims(wants):
    return {f"run {index}": Claim(index, wanted, 0) for index, wanted in enumerate(wants)}


@settings(max_examples=300)
@given(st.integers(0, 200), st.lists(st.integers(1, 60), min_size=1, max_size=9), st.floats(0, 1e6))
def test_shares_waste_nothing_and_no_run_envies_another(cpus, wants, now):
    shares = list(fair_shares(cpus, claims(wants), now).values())
    assert sum(shares) == min(cpus, sum(wants))
    for share, wanted in zip(shares, wants, strict=True):
        assert share == wanted or max(shares) - 1 <= share < wanted


@given(st.integers(1, 8), st.integers(1, 12))
def test_with_too_few_cpus_the_newest_goes_first_and_all_get_turns(cpus, runs):
    turns = [
        fair_shares(cpus, claims([50] * runs), runs + turn * TURN_SECONDS) for turn in range(runs)
    ]
    assert turns[0][f"run {runs - 1}"] >= 1
    assert all(any(turn[name] for turn in turns) for name in turns[0])


def test_rounds_of_fifty_slow_calls_can_use_fifty_actors_through_a_lull():
    demand = Demand()
    demand.note(0, 49, [(1, 1.0)])
    assert (demand.usable, demand.lasting) == (50, 5)
    demand.done_seconds = 5000
    demand.note(IDLE_SECONDS / 2, 0, [])
    assert (demand.usable, demand.lasting) == (50, 50)
    demand.note(2 * IDLE_SECONDS, 0, [(1, 1.0)] * 3)
    assert demand.usable == 3


def test_work_that_does_not_divide_asks_for_no_more():
    slow, fast = Demand(), Demand()
    slow.done_seconds = fast.done_seconds = 10**6
    slow.note(0, 7 * 600, [(1, 600.0)])
    fast.note(0, 0.03, [(40, 0.01)])
    assert (slow.usable, fast.usable) == (8, 2)

"""The one place that says what a change makes stale, and which stage the run goes back to."""

import enum
import math
from collections.abc import Collection
from dataclasses import fields, replace
from typing import Any, TypeVar

from rsim.results.notes import StopReason
from rsim.search.state import LocalSearch, Search, Stage, State

Part = TypeVar("Part", State, Search, LocalSearch)


class Change(enum.Enum):
    KNOTS = "the grid scan found a feature between the knots"
    BUDGET = "a resume has more calls or time, or a finer tolerance"
    ORACLE = "outcomes are now enumerated, not sampled"
    SUPPORT = "some input is on other points"
    ATOMS = "a resume can pay for coordinate programs that were cut short"
    RADIUS = "a tipping point has moved on to other radii"
    MODEL = "the model has a side effect that spoils what was measured"


# The fields of State, Search and LocalSearch that go back to their defaults.
_STARTS = {"local_searches", "leader"}
_ON_POINTS = {"enumeration", "evaluation", "centre", "curvature", "verifying_calls", "proving"}
_IN_THE_SET = _STARTS | _ON_POINTS | {"stop", "other", "pole", "stale_restarts"}
_IN_THE_SET |= {"refinements", "refined_from"}
_OF_THE_MODEL = {"first", "pilot_calls", "knots", "linearisations", "rounds", "seen"}
_OF_THE_MODEL |= {"unscanned", "tail_probes", "atom_errors"}
_STALE: dict[Change, set[str]] = {
    Change.KNOTS: set(),
    Change.BUDGET: {"stop"},
    Change.ORACLE: _STARTS,
    Change.SUPPORT: _ON_POINTS,
    Change.ATOMS: _IN_THE_SET | {"unscanned", "atom_errors"},
    Change.RADIUS: _IN_THE_SET,
    Change.MODEL: _IN_THE_SET | _OF_THE_MODEL,
}


def invalidated(state: State, change: Change, spared: Collection[Search] = ()) -> State:
    """Without what the change makes stale. Calls stay counted, and the `spared` keep everything."""
    stale = _STALE[change].copy()
    if "atom_errors" in stale and state.atom_errors:  # the supports had shrunk to those atoms
        stale.add("nodes")
    if change in (Change.BUDGET, Change.RADIUS) and state.unscanned and not state.atom_errors:
        stale.add("unscanned")
    searches = [
        search if search in spared else _search(search, change, stale) for search in state.searches
    ]
    state = _cleared(state, stale)
    begun = state.enumeration or any(search.local_searches for search in searches)
    return replace(state, searches=searches, stage=Stage.OPTIMISE if begun else Stage.PILOT)


def _search(search: Search, change: Change, stale: set[str]) -> Search:
    """Every change withdraws a claim of convergence."""
    local_searches = [_local(_cleared(local, stale), change) for local in search.local_searches]
    stop = "" if search.stop == StopReason.TOLERANCE else search.stop
    effects = search.effects * (change is not Change.MODEL)
    search = replace(search, local_searches=local_searches, stop=stop, effects=effects)
    return _cleared(search, stale)


def _local(local: LocalSearch, change: Change) -> LocalSearch:
    claimed = local.status == "converged"
    if local.iterate is None or not (claimed or change is Change.SUPPORT):
        return local
    iterate = replace(local.iterate, gap_limit=math.inf)
    return replace(local, status="running" if claimed else local.status, iterate=iterate)


def _cleared(part: Part, stale: set[str]) -> Part:
    defaults: dict[str, Any] = {
        each.name: each.default_factory() if callable(each.default_factory) else each.default
        for each in fields(part)
        if each.name in stale
    }
    return replace(part, **defaults)

"""The one place that says what a change makes stale, and which stage the run goes back to."""

import dataclasses
import enum
import math
from collections.abc import Collection
from typing import Any, TypeVar

from rsim.results.notes import StopReason
from rsim.search.state import LocalSearch, Search, Stage, State

Part = TypeVar("Part", State, Search, LocalSearch)


class Change(enum.Enum):
    KNOTS = "the grid scan found a feature between the knots"
    BUDGET = "a resume has more calls or time, or a finer tolerance"
    ORACLE = "outcomes are now enumerated, not sampled"
    SUPPORT = "some input is on other points"
    RADIUS = "a tipping point has moved on to other radii"
    MODEL = "the model has a side effect that spoils what was measured"


# The fields of State, Search and LocalSearch that go back to their defaults.
_STARTS = {"local_searches", "leader"}
_ON_POINTS = {
    "pilot",
    "enumeration",
    "evaluation",
    "centre",
    "curvature",
    "verifying_calls",
    "proving",
}
_IN_THE_SET = _STARTS | _ON_POINTS | {"stop", "other", "pole", "stale_restarts"}
_IN_THE_SET |= {"refinements", "refined_from"}
_OF_THE_MODEL = {"first", "pilot_calls", "knots", "linearisations", "rounds", "seen"}
_OF_THE_MODEL |= {"unscanned", "tail_probes", "atom_errors"}
_STALE: dict[Change, set[str]] = {
    Change.KNOTS: set(),
    Change.BUDGET: {"stop"},
    Change.ORACLE: _STARTS | {"pilot"},
    Change.SUPPORT: _ON_POINTS,
    Change.RADIUS: _IN_THE_SET,
    Change.MODEL: _IN_THE_SET | _OF_THE_MODEL,
}


def invalidated(state: State, change: Change, spared: Collection[Search] = ()) -> State:
    """Without what the change makes stale. Calls stay counted, and the `spared` keep everything."""
    stale = _STALE[change].copy()
    if change is Change.MODEL and state.atom_errors:  # which shrank the supports to atoms
        stale.add("nodes")
    if change in (Change.BUDGET, Change.RADIUS) and state.unscanned:
        stale.add("unscanned")
    searches = [
        search if search in spared else _search(search, change, stale) for search in state.searches
    ]
    state = _cleared(state, stale)
    begun = state.enumeration or any(search.local_searches for search in searches)
    stage = (
        Stage.OPTIMISE
        if begun and not (state.pilot and state.stage == Stage.PILOT)
        else Stage.PILOT
    )
    return dataclasses.replace(state, searches=searches, stage=stage)


def _search(search: Search, change: Change, stale: set[str]) -> Search:
    """Every change withdraws a claim of convergence."""
    local_searches = [_local(_cleared(local, stale), change) for local in search.local_searches]
    stop = "" if search.stop == StopReason.TOLERANCE else search.stop
    effects = search.effects * (change is not Change.MODEL)
    search = dataclasses.replace(search, local_searches=local_searches, stop=stop, effects=effects)
    return _cleared(search, stale)


def _local(local: LocalSearch, change: Change) -> LocalSearch:
    claimed = local.status == "converged"
    if local.iterate is None or not (claimed or change is Change.SUPPORT):
        return local
    iterate = dataclasses.replace(local.iterate, gap_limit=math.inf)
    return dataclasses.replace(
        local, status="running" if claimed else local.status, iterate=iterate
    )


def _cleared(part: Part, stale: set[str]) -> Part:
    defaults: dict[str, Any] = {
        field.name: field.default_factory() if callable(field.default_factory) else field.default
        for field in dataclasses.fields(part)
        if field.name in stale
    }
    return dataclasses.replace(part, **defaults)

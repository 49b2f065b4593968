"""The default method: which stage comes next. A rough range first, and the dear things last."""

import dataclasses
import functools
import operator

import numpy as np

from rsim.errors import ModelError
from rsim.search import budget, exact_climb, listing, opening, race, survey, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.state import Search, State
from rsim.search.supports import placing, refining
from rsim.search.work import Work, together
from rsim.simulation.habits import RANDOM


def step(context: Context, state: State, left: Allowance) -> Work[State]:
    if state.placed and state.habits & RANDOM:
        return placing.undone(state)
    after = yield from _searched(context, state, left)
    left = Allowance(left.calls - (after.calls - state.calls), left.limit)
    return (yield from refining.step(context, after, left))


def recovered(context: Context, state: State, error: ModelError) -> State | None:
    """The state to go on from, if the model only failed far out in a continuous baseline's tail."""
    draws = getattr(error._replication, "draws", None) or {}
    return refining.recovered(context, state, {n: np.asarray(own) for n, own in draws.items()})


def _searched(context: Context, state: State, left: Allowance) -> Work[State]:
    shared = budget.for_all_searches(context, state, left)
    if state.listing:
        searches = yield from together(exact_climb.step(context, state, own) for own in state.open)
        return state.with_searches(*searches)
    kept = budget.kept_for_all(context, state, left)
    whole = shared.calls + kept  # exact answers need no limit
    if not _is_opening(context, state) and placing.is_due(context, state, whole):
        return (yield from placing.step(context, state, whole))
    if listing.is_due(context, state, whole):
        return (yield from listing.listed(context, state))
    if _is_opening(context, state):
        if state.opening is None and whole < opening.least_calls(context):
            return state.with_searches(
                *(dataclasses.replace(own, stop=shared.limit) for own in state.open)
            )
        return (yield from opening.step(context, state, left))
    # As the race ends, the tails are weighed against the calls kept for the limit too.
    kept *= shared.calls < state.search_calls
    if scouted := (yield from refining.scouting(context, state, shared.calls, kept)):
        return scouted
    if _survey_is_due(context, state, shared.calls):
        state = yield from survey.step(context, state, shared.calls)
        assert state.survey is not None
        surprised = any(map(len, state.survey.knots))
        return state.with_searches(*map(unproved, state.open)) if surprised else state
    rounds = yield from together(
        race.step(context, state, own, budget.for_search(context, state, own, left))
        for own in state.open
    )
    views = [own.seen for _, own in rounds if own.seen]
    seen = functools.reduce(operator.add, views) if views else None
    searches = [search for search, _ in rounds]
    return dataclasses.replace(state.with_searches(*searches), seen=seen)


def _is_opening(context: Context, state: State) -> bool:
    if state.opening:
        return not state.opening.over
    fresh = not any(search.climbs for search in state.searches)
    return fresh and context.settings.gradient in ("auto", "tilt")


def _survey_is_due(context: Context, state: State, left: int) -> bool:
    """Before any claim of convergence, and sooner if it is cheap beside what has been spent."""
    if state.survey or not all(search.centre for search in state.open):
        return False
    calls = survey.full_calls(context, state)
    cheap = calls <= min(state.search_calls / 2, tuning.SURVEY_SHARE * left / 2)
    return cheap or any(own.status == "converged" for s in state.open for own in s.climbs)


def unproved(search: Search) -> Search:
    """With its claims of convergence withdrawn, so that those climbs go on."""
    return search.with_climbs(
        *(
            dataclasses.replace(
                climb,
                status="running",
                reading=dataclasses.replace(climb.reading, gap_limit=float("inf")),
            )
            for climb in search.climbs
            if climb.status == "converged" and climb.reading
        )
    )

"""Rules that end a search before it has converged or spent its budget."""

from collections.abc import Callable
from dataclasses import replace

from rsim.results.notes import StopReason
from rsim.search import tuning
from rsim.search.context import Context
from rsim.search.state import Search, State


def _never_responds(context: Context, search: Search) -> bool:
    """A default budget is not spent on an output that nothing moves."""
    by_default = not (context.settings.max_calls or context.settings.max_replications)
    return by_default and search.calls >= tuning.PATIENCE and not search.has_responded


RULES: dict[StopReason, Callable[[Context, Search], bool]] = {
    StopReason.NO_VARIATION: _never_responds,
    StopReason.POLE: lambda _, search: search.pole,
}


def applied(context: Context, state: State) -> State:
    """After each step. A search on enumerated outcomes costs no calls, and so is never stopped."""
    stopped = (
        replace(search, stop=reason)
        for reason, holds in RULES.items()
        for search in state.open
        if not state.enumeration and holds(context, search)
    )
    return state.with_searches(*stopped)

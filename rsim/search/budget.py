"""How the calls that are left are shared between the searches and the evaluation."""

import dataclasses

from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.state import Search, State, StopReason

UNLIMITED = 10**16


@dataclasses.dataclass(frozen=True)
class Allowance:
    """Calls that may still be made, and the setting that says so."""

    calls: int
    limit: str


def max_calls(context: Context) -> int | None:
    """The setting, or with no limit of any kind, the default for a slow model."""
    settings = context.settings
    if settings.limited or context.simulator.fast:
        return settings.max_calls
    return next((n for seconds, n in tuning.SLOW_MODELS if context.probe.seconds >= seconds), None)


def max_replications(context: Context) -> int | None:
    settings = context.settings
    usual = tuning.FAST_CALLS if context.simulator.fast else tuning.PYTHON_CALLS
    return settings.max_replications or (None if settings.max_calls else usual)


def in_all(context: Context, state: State, by_clock: int | None) -> Allowance:
    left = Allowance(max((max_calls(context) or UNLIMITED) - state.calls, 0), StopReason.MAX_CALLS)
    if by_clock is not None and by_clock < left.calls:
        return Allowance(max(by_clock, 0), StopReason.MAX_SECONDS)
    return left


def value_points(context: Context, state: State) -> int:
    return len(state.searches) + (context.baseline is not None)


def _reserve(context: Context, state: State, left: int) -> int:
    """For the evaluation: a share of the budget, unless it will clearly need less."""
    points, spent = value_points(context, state), state.check_calls + state.search_calls
    share = tuning.VALUE_SHARE * (spent + left)
    needed = points * max(convergence.value_paths(context, own) for own in state.searches)
    # A resumed run must not end with vaguer values than it had.
    earlier = state.evaluation.sums.paths if state.evaluation and state.evaluation.sums else 0
    return int(max(min(share, needed), points * max(tuning.FEWEST_VALUE_PATHS, earlier)))


def for_search(context: Context, state: State, search: Search, left: Allowance) -> Allowance:
    own = (max_replications(context) or UNLIMITED) - search.calls
    shared = max(left.calls - _reserve(context, state, left.calls), 0) // len(state.open)
    if own <= shared:
        return Allowance(max(own, 0), StopReason.MAX_REPLICATIONS)
    return Allowance(shared, left.limit)


def for_all_searches(context: Context, state: State, left: Allowance) -> Allowance:
    """For work that they share evenly."""
    each = (for_search(context, state, search, left) for search in state.open)
    least = min(each, key=lambda allowance: allowance.calls)
    return Allowance(least.calls * len(state.open), least.limit)

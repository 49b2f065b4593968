"""How the calls that are left are shared between the searches and the evaluation."""

import dataclasses

from rsim.results.notes import StopReason
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.space import Space
from rsim.search.state import Search, State


@dataclasses.dataclass(frozen=True)
class Allowance:
    """Calls that may still be made, and the setting that says so."""

    calls: int
    stop_reason: str

    def less(self, calls: int) -> "Allowance":
        return Allowance(self.calls - calls, self.stop_reason)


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


def by_clock(context: Context, designs: int = 1) -> dict[str, int] | None:
    """If the time of a call chose the budget: the setting that gives the same one anywhere."""
    if context.settings.limited or context.simulator.fast:
        return None
    most = max_calls(context)
    return {"max_calls": designs * most} if most else {"max_replications": tuning.PYTHON_CALLS}


def in_all(context: Context, state: State, in_time: int | None) -> Allowance:
    left = Allowance(
        max((max_calls(context) or tuning.UNLIMITED) - state.calls, 0), StopReason.MAX_CALLS
    )
    if in_time is not None and in_time < left.calls:
        return Allowance(max(in_time, 0), StopReason.MAX_SECONDS)
    return left


def value_points(space: Space, state: State) -> int:
    return len(state.searches) + (space.baseline is not None)


def _reserve(context: Context, state: State, left: int) -> int:
    """For the evaluation: a share of the budget, unless it will clearly need less."""
    points, spent = value_points(context.space, state), state.check_calls + state.search_calls
    most = tuning.LARGE_SHARE * (spent - state.earlier_calls + left)
    needed = points * max(convergence.value_paths(context, search) for search in state.searches)
    # A resumed run must not end with vaguer values than it had.
    earlier = state.evaluation.sums.paths if state.evaluation and state.evaluation.sums else 0
    return int(max(min(most, needed), points * max(tuning.FEWEST_PATHS, earlier)))


def unverified(context: Context, state: State) -> list[Search]:
    """The searches that have an answer but no proof of it."""
    if not _verifies(context, state):
        return []
    return [
        search
        for search in state.searches
        if search.iterate and search.has_responded and not context.is_resting(search)
        if not (search.pole or convergence.has_converged(context, search))
    ]


def _verifies(context: Context, state: State) -> bool:
    return context.settings.method == "adaptive" and not state.enumeration


def share(context: Context, state: State, search: Search, left: Allowance, among: int) -> Allowance:
    remaining = (max_replications(context) or tuning.UNLIMITED) - search.calls
    shared = max(left.calls - _reserve(context, state, left.calls), 0) // among
    if remaining <= shared:
        return Allowance(max(remaining, 0), StopReason.MAX_REPLICATIONS)
    return Allowance(shared, left.stop_reason)


def _for_a_limit(calls: int) -> int:
    """Of all the calls that a search may have."""
    nearness = min(calls, tuning.VERIFY_PEAK) / max(calls, tuning.VERIFY_PEAK)
    kept = int(
        calls * tuning.VERIFY_SHARE * nearness ** tuning.VERIFY_FADE[calls > tuning.VERIFY_PEAK]
    )
    return max(kept, tuning.FEWEST_VERIFYING) if calls >= 3 * tuning.FEWEST_VERIFYING else 0


def _kept(context: Context, state: State, search: Search, left: Allowance) -> int:
    """The part of a search's share that is kept to limit what it missed."""
    calls = share(context, state, search, left, len(state.open)).calls
    # The first step comes before any limit, and takes two calls for each input.
    first = 0 if search.local_searches else -(-2 * len(context.space.layouts) // len(state.open))
    kept = min(_for_a_limit(search.calls + calls), max(calls - first, 0))
    return kept * _verifies(context, state)


def for_search(context: Context, state: State, search: Search, left: Allowance) -> Allowance:
    whole = share(context, state, search, left, len(state.open))
    return whole.less(_kept(context, state, search, left))


def for_all_searches(context: Context, state: State, left: Allowance) -> Allowance:
    """For work that the open searches share evenly."""
    each = (for_search(context, state, search, left) for search in state.open)
    least = min(each, key=lambda allowance: allowance.calls)
    return Allowance(least.calls * len(state.open), least.stop_reason)


def kept_for_all(context: Context, state: State, left: Allowance) -> int:
    return len(state.open) * min(_kept(context, state, search, left) for search in state.open)


def for_exact_work(context: Context, state: State, left: Allowance) -> int:
    """An exact answer needs no verification, and so may have the calls that are kept for it."""
    return for_all_searches(context, state, left).calls + kept_for_all(context, state, left)


def if_reopened(context: Context, state: State, left: Allowance) -> int:
    """What all the searches would have to share, were none of them stopped."""
    searches = (dataclasses.replace(search, stop="") for search in state.searches)
    return for_all_searches(context, state.with_searches(*searches), left).calls

"""How the calls that are left are shared between the searches, their limits and the evaluation."""

from dataclasses import dataclass, replace

from rsim.results.notes import StopReason
from rsim.search import convergence, tuning
from rsim.search.context import Context
from rsim.search.state import Search, State


@dataclass(frozen=True)
class Allowance:
    """Calls that may still be made, and the setting that says so."""

    calls: int
    stop_reason: str
    kept: int = 0  # more calls, which are kept for verification

    @property
    def whole(self) -> int:
        return self.calls + self.kept


def max_calls(context: Context) -> int | None:
    """The setting, or with no limit of any kind, the default for a slow model."""
    settings = context.settings
    if settings.limited or context.simulator.fast:
        return settings.max_calls
    return next((n for seconds, n in tuning.SLOW_MODELS if context.probe.seconds >= seconds), None)


def max_replications(context: Context) -> int | None:
    settings = context.settings
    usual = tuning.DEFAULT_REPLICATIONS[context.simulator.fast]
    return settings.max_replications or (None if settings.max_calls else usual)


def by_clock(context: Context, designs: int = 1) -> dict[str, int] | None:
    """If the time of a call chose the budget: the setting that gives the same one anywhere."""
    if context.settings.limited or context.simulator.fast:
        return None
    if most := max_calls(context):
        return {"max_calls": designs * most}
    return {"max_replications": tuning.DEFAULT_REPLICATIONS[False]}


def in_all(context: Context, state: State, in_time: int | None) -> Allowance:
    calls = max((max_calls(context) or tuning.UNLIMITED) - state.calls, 0)
    if in_time is not None and in_time < calls:
        return Allowance(max(in_time, 0), StopReason.MAX_SECONDS)
    return Allowance(calls, StopReason.MAX_CALLS)


def _for_values(context: Context, state: State, left: int) -> int:
    """A share of the budget, unless the evaluation will clearly need less."""
    points = len(state.searches) + (context.space.baseline is not None)
    most = tuning.LARGE_SHARE * (
        state.check_calls + state.search_calls - state.earlier_calls + left
    )
    needed = points * max(convergence.value_paths(context, search) for search in state.searches)
    # A resumed run must not end with vaguer values than it had.
    paths = max(tuning.FEWEST_PATHS, state.evaluation.paths if state.evaluation else 0)
    return int(max(min(most, needed), points * paths))


def share(context: Context, state: State, search: Search, left: Allowance, among: int) -> Allowance:
    remaining = (max_replications(context) or tuning.UNLIMITED) - search.calls
    even = max(left.calls - _for_values(context, state, left.calls), 0) // among
    if remaining <= even:
        return Allowance(max(remaining, 0), StopReason.MAX_REPLICATIONS)
    return Allowance(even, left.stop_reason)


def _for_verification(calls: int) -> int:
    """Of all the calls that a search may have."""
    nearness = min(calls, tuning.VERIFY_PEAK) / max(calls, tuning.VERIFY_PEAK)
    fading = nearness ** tuning.VERIFY_FADE[calls > tuning.VERIFY_PEAK]
    kept = int(calls * tuning.VERIFY_SHARE * fading)
    return kept if kept >= tuning.FEWEST_VERIFYING else 0


def for_search(context: Context, state: State, search: Search, left: Allowance) -> Allowance:
    whole = share(context, state, search, left, len(state.open))
    if context.settings.method != "adaptive" or state.enumeration:
        return whole
    kept = min(_for_verification(search.calls + whole.calls), whole.calls)
    return replace(whole, calls=whole.calls - kept, kept=kept)


def for_all(context: Context, state: State, left: Allowance) -> Allowance:
    """For work that the open searches share evenly."""
    each = [for_search(context, state, search, left) for search in state.open]
    least = min(each, key=lambda allowance: allowance.whole)
    return Allowance(len(each) * least.calls, least.stop_reason, len(each) * least.kept)

"""An input's observations, and what there is to warn of in them."""

from rsim.arrays import Floats, Mask
from rsim.errors import ProblemError
from rsim.problem import blocks, checks, dependence
from rsim.problem.inputs import Input, Level, Period


def checked(given: Input) -> tuple[Floats, list[str]]:
    """Those that are not missing, and warnings that each start with a key of the input."""
    rows, notes = checks.array("data", given.data, gaps=True), []
    if missing := (~checks.complete_rows(rows)).sum():
        notes.append(f"data has {missing:,} missing values, which were skipped.")
    values = given._observed
    values = values[checks.complete_rows(values)]
    if len(values) < 2:
        raise ProblemError(f"data has {len(values)} observations. Give at least 2.")
    if given.censored is None:
        found = dependence.evidence(given._blocks.in_time_order if given._blocks else values)
    else:
        found = dependence.evidence_if_censored(values, _cut(given))
    if found:
        among = f" among its {given._blocks.noun}" if given._blocks else ""
        notes.append(
            f"data is autocorrelated{among}: {found}. rsim takes them to be independent, so the "
            f"range may be too narrow. {_way_out(given, len(values))}"
        )
    return values, notes + (blocks.warnings(given._blocks, given.draws) if given._blocks else [])


def _way_out(given: Input, count: int) -> str:
    if given._blocks:
        return "Make the runs longer." if given.runs else "Label longer stretches, such as weeks."
    if isinstance(given, Level):
        return "Keep days of one kind with where, such as the weekdays of one season."
    if isinstance(given, Period):
        return "If the rate changes within this period, make the periods shorter."
    if given.censored is not None:
        return "runs cannot go with censored: keep a part of the rows, far apart in time."
    return (
        f"To allow for it, set runs = {dependence.run_length(count)}, or label each row with its "
        'day: by = "COLUMN" inside data, or by=labels in Python. If these are the times of events, '
        "use the gaps between them: gaps = true for a file, or numpy.diff. Observations that were "
        "only sorted are fine."
    )


def _cut(given: Input) -> Mask:
    """Which of the times that are not missing were cut short."""
    times = given._observed
    return checks.flags("censored", given.censored, len(times))[checks.complete_rows(times)]


def whole_and_cut(given: Input, times: Floats) -> tuple[Floats, Floats]:
    """Of its `checked` times: those that were seen to their end, and the censored ones."""
    if (cut := _cut(given)).all():
        raise ProblemError(
            f"censored marks all {len(times):,} times, so none shows when one ends. It must mark "
            "only those that were cut short: check that it is not the wrong way round."
        )
    return times[~cut], times[cut]

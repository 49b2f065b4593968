"""What was assumed, and what each worst case is, for a reader who knows no divergences."""

import math

import numpy as np

from rsim.arrays import Floats
from rsim.results import leaning
from rsim.results.findings import Findings
from rsim.results.names import listing, of_input
from rsim.results.rounding import known, rounded, with_unit
from rsim.results.wording import Rows, by_share

_TENTH = 0.1
_NOTICEABLE = 0.005  # a smaller relative change rounds to 0%
_MINOR = 0.02  # an input's share of the range, below which its worst case is mostly noise
_FEW_VALUES = 4  # that a sentence can list
_TRACE = 1e-3  # of the mass, which a list of values may leave out


def percent(share: float) -> str:
    return f"{abs(share):.0%}" if abs(share) >= 4 * _NOTICEABLE else f"{abs(share):.1%}"


def _number(value: float, apart: float = 0.0) -> str:
    """Three digits; or beside a number `apart` from it, two digits of the difference."""
    place = abs(apart) / 10 if 0 < abs(apart) < math.inf else abs(value) / 100
    return rounded(round(value, -math.floor(math.log10(place or 1.0))), width=abs(apart))


def _beside(value: float, apart: float) -> str:
    """The same, with the zeros that make two such numbers end alike."""
    return rounded(value, abs(apart) / 20, abs(apart))


def _spread(x: Floats, masses: Floats) -> float:
    return math.sqrt(masses @ (x - masses @ x) ** 2)


def _top_tenth(x: Floats, masses: Floats) -> float:
    """The mean of the highest tenth."""
    order = np.argsort(-x)
    within = np.diff(np.minimum(np.cumsum(masses[order]), _TENTH), prepend=0.0)
    return float(within @ x[order] / _TENTH)


def _change(now: float, before: float, relative: bool, unit: str | None) -> str:
    size = percent(now / before - 1) if relative else with_unit(_number(abs(now - before)), unit)
    return f"{size} {'higher' if now > before else 'lower'}"


def _assumption(result: Findings, name: str) -> str:
    summary = result.inputs[name]
    assumed, points = summary._assumed, next(iter(result._bounds().values())).inputs[name].support
    stated = list(assumed.stated.values())
    if summary.observations and assumed.confidence:
        fitted = f"{assumed.near}, which was fitted to" if assumed.near else "its"
        text = f"is like {fitted} {summary.observations:,} {assumed.noun}, give or take their "
        text += f"sampling error at {100 * assumed.confidence:.4g}% confidence"
    elif assumed.near:
        text = f"is close to {'its ' * bool(summary.observations)}{assumed.near}"
    elif summary.texts:
        text = f"has any distribution on its {len(points):,} values"
    elif points.ndim == 1:
        ends = (rounded(end, width=np.ptp(points)) for end in (points.min(), points.max()))
        text = f"has any distribution from {with_unit(' to '.join(ends), summary.unit)}"
    else:
        text = f"has any distribution on its {len(points):,} points"
    if len(stated) > _FEW_VALUES + 1:
        stated[_FEW_VALUES - 1 :] = [f"{len(stated) - _FEW_VALUES + 1} more limits"]
    return f"{text}, with {listing(stated)}" if stated else text


def _mean_allowed(result: Findings, name: str) -> str:
    """Empty where the assumption itself says it."""
    summary, points = (
        result.inputs[name],
        next(iter(result._bounds().values())).inputs[name].support,
    )
    if summary.mean_limits is None or points.ndim > 1:
        return ""
    low, high = summary.mean_limits
    if high - low <= 1e-6 * np.ptp(points) or "mean" in summary._assumed.stated:
        return ""
    text = with_unit(f"{_beside(low, high - low)} to {_beside(high, high - low)}", summary.unit)
    if summary.baseline is None or not low <= (usual := float(summary.baseline @ points)) <= high:
        return text
    centre = with_unit(_beside(usual, high - low), summary.unit)
    if points.min() < 0:
        return f"{text}, around {centre}"
    below, above = percent(low / usual - 1), percent(high / usual - 1)
    span = f"{below} either side of" if below == above else f"{below} below to {above} above"
    return f"{text}, which is {span} {centre}"


def assumptions(result: Findings) -> list[tuple[str, str]]:
    """For each input: its name, and the rest of a sentence."""
    return [
        (
            named(result, name),
            _assumption(result, name)
            + (f". Its mean may be from {mean}" if (mean := _mean_allowed(result, name)) else ""),
        )
        for name in result.inputs
    ]


def assumption_rows(result: Findings) -> Rows:
    """The same, for many inputs."""
    rows = [["input", "its mean may be", "it is assumed that it"]]
    for name in result.inputs:
        mean = _mean_allowed(result, name).partition(", ")[0]
        rows.append([named(result, name), mean or "-", _assumption(result, name)])
    return filled(rows)


def _by_value(x: Floats, masses: Floats, unit: str | None = None) -> str | None:
    heavy = np.flatnonzero(masses > _TRACE)
    if len(heavy) > _FEW_VALUES or masses[heavy].sum() < 1 - _TRACE:
        return None
    heavy = heavy[np.argsort(x[heavy])]
    gap = float(np.diff(x[heavy]).min(initial=np.inf))
    if len(heavy) == 1:
        return f"is always {with_unit(_number(x[heavy[0]]), unit)}"
    parts = [
        f"{with_unit(_number(x[n], min(gap, abs(x[n]) / 10)), unit)} ({percent(masses[n])}"
        for n in heavy
    ]
    return (
        f"is {listing([f'{parts[0]} of the time)', *(f'{clause})' for clause in parts[1:])], 'or')}"
    )


def _scalar(
    x: Floats, masses: Floats, baseline: Floats | None, unit: str | None, brief: bool
) -> str:
    mean, spread = float(masses @ x), _spread(x, masses)
    if baseline is None:
        shown = (_number(mean, spread), _number(spread), _number(_top_tenth(x, masses), spread))
        text = "has a mean of {} and a standard deviation of {}"
        text += "" if brief else ", and the highest tenth of its values averages {}"
        return _by_value(x, masses, unit) or text.format(*(with_unit(n, unit) for n in shown))
    usual, before = float(baseline @ x), _spread(x, baseline)
    if (listed := _by_value(x, masses, unit)) and not _by_value(x, baseline):
        return listed
    relative = x.min() >= 0 and usual > 0
    parts = []
    if abs(mean - usual) > _NOTICEABLE * before:
        both = f"{_beside(mean, mean - usual)} against {_beside(usual, mean - usual)}"
        parts.append(f"is {_change(mean, usual, relative, unit)} on average")
        parts[-1] += "" if brief else f" ({with_unit(both, unit)})"
    else:
        parts.append("keeps its mean")
    top, top_before = _top_tenth(x, masses), _top_tenth(x, baseline)
    if before and abs(spread - before) > max(abs(mean - usual), _NOTICEABLE * before):
        parts.append(
            f"varies {percent(spread / before - 1)} {'more' if spread > before else 'less'}"
        )
    if not brief and abs(top - top_before) > _NOTICEABLE * max(before, abs(top_before) * relative):
        parts.append(
            f"the highest tenth of its values is {_change(top, top_before, relative, unit)}"
        )
    return ", and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _by_text(texts: list[str], x: Floats, masses: Floats, baseline: Floats | None) -> str:
    """The values whose chances changed most, or with no baseline, the likeliest."""
    weights = masses if baseline is None else np.abs(masses - baseline)
    chosen = [n for n in np.argsort(-weights, kind="stable")[:_FEW_VALUES] if weights[n] > _TRACE]
    chosen = [n for n in chosen if baseline is None or percent(masses[n]) != percent(baseline[n])]
    parts = [
        f"{texts[int(x[n])]!r} {percent(masses[n])} of the time"
        + ("" if baseline is None else f" (against {percent(baseline[n])})")
        for n in chosen
    ]
    return f"is {listing(parts)}" if parts else "keeps its chances"


def _correlation(points: Floats, masses: Floats) -> float:
    first, second = (points - masses @ points).T[:2]
    scale = _spread(first, masses) * _spread(second, masses)
    return float(masses @ (first * second) / scale) if scale else math.nan


def _vector(points: Floats, masses: Floats, baseline: Floats | None) -> str:
    def means(weights: Floats) -> str:
        shown = [_number(value) for value in (weights @ points)[:_FEW_VALUES]]
        return f"({', '.join(shown + ['…'] * (points.shape[1] > _FEW_VALUES))})"

    text = f"has the means {means(masses)}"
    if baseline is not None:
        same = means(baseline) == means(masses)
        text = "keeps its means" if same else f"{text} against {means(baseline)}"
    if points.shape[1] == 2 and math.isfinite(correlation := _correlation(points, masses)):
        text += f", with a correlation of {correlation:.2f}"
        if baseline is not None and math.isfinite(usual := _correlation(points, baseline)):
            text += f" against {usual:.2f}"
    return text


def named(result: Findings, name: str) -> str:
    """An input as a sentence's subject. A period's values are its gaps, and not its arrivals."""
    return "a gap in " * result.inputs[name]._assumed.period + of_input(result, name)


def has_many_inputs(result: Findings) -> bool:
    """Whether a table reads better than a sentence for each."""
    return len(result.inputs) > _FEW_VALUES


def _mattering(result: Findings) -> list[str]:
    return [name for name in by_share(result) if not result.inputs[name].share < _MINOR]


def _case(result: Findings, side: str, name: str, brief: bool = False) -> str:
    case, summary = result._bounds()[side].inputs[name], result.inputs[name]
    points, masses = case.support.reshape(len(case.support), -1), case.probabilities
    if summary.texts:
        text = _by_text(summary.texts, points[:, 0], masses, summary.baseline)
    elif points.shape[1] > 1:
        text = _vector(points, masses, summary.baseline)
    else:
        text = _scalar(points[:, 0], masses, summary.baseline, summary.unit, brief)
        rate = 1 / float(masses @ points[:, 0] or math.nan) - 1
        if summary._assumed.period and abs(rate) > _NOTICEABLE:
            pace = f"arrivals come {percent(rate)} {'faster' if rate > 0 else 'slower'}"
            more = f"{percent(rate)} {'more' if rate > 0 else 'fewer'} arrivals"
            text = more if brief else f"{text}: {pace}"
    days = leaning.clause(result, side, name)
    return f"{text}. It leans most on {days}" if days else text


def worst_case(result: Findings, side: str) -> list[tuple[str, str]]:
    """For each input that matters, most first: its name, and the rest of a sentence."""
    return [(named(result, name), _case(result, side, name)) for name in _mattering(result)]


def worst_case_rows(result: Findings, heads: dict[str, str]) -> Rows:
    """The same for many inputs, with a column under each side's head."""
    return [
        ["input", *heads.values()],
        *(
            [of_input(result, name), *(_case(result, side, name, brief=True) for side in heads)]
            for name in _mattering(result)
        ),
    ]


def span(result: Findings) -> list[str]:
    """The lower bound, the baseline and the upper bound."""
    levels = (result.lower, result.baseline, result.upper)
    return [
        "-"
        if level is None or not result._has_bounds
        else "none"
        if getattr(level, "unbounded", False)
        else known(result, level.value)
        for level in levels
    ]


def filled(rows: Rows) -> Rows:
    """Without the columns that say nothing."""
    kept = [n for n in range(len(rows[0])) if any(row[n].strip("-") for row in rows[1:])]
    return [[row[n] for n in kept] for row in rows]

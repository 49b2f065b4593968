"""Matplotlib figures of one result, and `plots`, which gives those of any outcome."""

from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsim.arrays import Floats
from rsim.report import overviews, series
from rsim.report.canvas import (
    COLOURS,
    add_legend,
    inert,
    logarithmic,
    measure,
    new_axes,
    rows_height,
    signed_percent,
)
from rsim.results import limits
from rsim.results.comparison import Comparison
from rsim.results.names import of_input, with_its_unit
from rsim.results.outcomes import Outcome
from rsim.results.plain import named
from rsim.results.result import Result
from rsim.results.rounding import known, rounded
from rsim.results.sweep import Sweep
from rsim.results.tipping import TippingPoint
from rsim.results.wording import by_share

MOST_INPUTS = 12
_MOST_TEXTS = 12
_MOST_MARKS = 1500
_CASES = {"lower": "lowest", "baseline": "baseline", "upper": "highest"}


def _range(result: Result) -> Axes:
    axes = new_axes("How low and how high it can be", measure(result), height=2.2)
    ends: dict[str, Any] = {**result._bounds()}
    values = [bound.value for bound in ends.values()]
    axes.plot(values, [0] * len(values), color="#dddddd", linewidth=12, solid_capstyle="butt")
    for side, level in (ends | ({"baseline": result.baseline} if result.baseline else {})).items():
        settled = side == "baseline" or not limits.is_loose(result, ends[side])
        colour = COLOURS[side]
        if side != "baseline" and np.isfinite(end := result.limits[side == "upper"]):
            axes.plot([level.value, end], [0, 0], "|-", color=colour, ms=10, markevery=[1])
        axes.plot(level.value, 0, "o", color=colour, mfc=colour if settled else "white")
        doubt = "\nno bound" if getattr(level, "unbounded", False) else "\nnot converged"
        text = f"{_CASES[side]}\n{known(result, level.value)}" + doubt * (not settled)
        below = side == "baseline"
        place: dict[str, Any] = {"ha": "center", "va": "top" if below else "bottom"}
        offset = (0, -12 if below else 12)
        axes.annotate(
            text, (level.value, 0), offset, textcoords="offset points", color=colour, **place
        )
    axes.margins(x=0.22)
    axes.set(yticks=[], ylim=(-1, 1.3))
    axes.spines["left"].set_visible(False)
    return axes


def _shown(result: Result, name: str) -> str:
    """The points of runs or days are their means."""
    summary, label = result.inputs[name], named(result, name)
    if summary._assumed.labels:
        label = f"{label}, mean of a {summary._assumed.noun[:-1]}"
    return with_its_unit(label, summary.unit)


def _masses(name: str, x: Floats, masses: dict[str, Floats]) -> Axes:
    axes = new_axes(f"{name}: worst cases", name, "probability")
    edges, spread = series.bin_edges(x, masses)
    for side, weights in masses.items():
        colour, heavy = COLOURS[side], series.atoms(weights)
        if heavy is not None and side != "baseline":
            axes.vlines(x[heavy], 0, weights[heavy], color=colour, alpha=0.7)
            axes.plot(
                x[heavy], weights[heavy], "v" if side == "lower" else "^", color=colour, label=side
            )
        else:
            filled = side == "baseline"
            heights = series.binned(x, weights, edges, spread)
            style: dict[str, Any] = {"alpha": 0.3} if filled else {"linewidth": 1.5}
            axes.stairs(heights, edges, color=colour, label=side, fill=filled, **style)
    axes.set_ylim(bottom=0)
    return axes


def _changes(name: str, x: Floats, masses: dict[str, Floats]) -> Axes:
    """Worst cases near the baseline look like it. Their ratios to it do not."""
    starts, changes = series.changes(x, masses)
    single = len(starts) == len(np.unique(x))
    across = name if single else "values, in groups that are equally likely under the baseline"
    axes = new_axes(f"{name}: change from the baseline", across, "more or less often")
    width, places = 0.8 / len(changes), np.arange(len(starts), dtype=float)
    for number, (side, change) in enumerate(changes.items()):
        shifted = places + 0.1 + width * number
        axes.bar(shifted, change, width, align="edge", color=COLOURS[side], label=side)
    axes.axhline(0, color="black", linewidth=0.8)
    ticks = slice(None) if single else slice(1, None, 1 + (len(starts) > 6))
    step = float(np.diff(starts[ticks]).min(initial=np.ptp(x)))
    digits = 1 - int(np.floor(np.log10(step))) + single
    labels = [rounded(round(start, digits), width=step) for start in starts[ticks]]
    axes.set_xticks(places[ticks] + 0.5 * single, labels)
    axes.yaxis.set_major_formatter(signed_percent)
    return axes


def _functions(name: str, x: Floats, masses: dict[str, Floats]) -> Axes:
    axes = new_axes(f"{name}: distribution functions", name, "probability at or below")
    if x.min() < x.max():
        low, high = series.window(x, masses)
        axes.set_xlim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    for side, weights in masses.items():
        axes.step(
            *series.distribution_function(x, weights), where="post", color=COLOURS[side], label=side
        )
    return axes


def _by_text(
    result: Result, name: str, texts: list[str], masses: dict[str, Floats]
) -> dict[str, Axes]:
    """Bars for the likeliest values, since they have no order."""
    shown = np.sort(np.argsort(-np.max([*masses.values()], axis=0), kind="stable")[:_MOST_TEXTS])
    influences = {side: bound.inputs[name].influence for side, bound in result._bounds().items()}
    drawn = {}
    for key, title, across, heights in (
        ("worst", "worst cases", "probability", masses),
        ("influence", "influence", "effect of more mass here", influences),
    ):
        axes = drawn[f"{key}/{name}"] = new_axes(f"{of_input(result, name)}: {title}", across)
        width = 0.8 / len(heights)
        for number, (side, each) in enumerate(heights.items()):
            places = np.arange(len(shown)) - 0.4 + width * number
            axes.barh(places, each[shown], width, align="edge", color=COLOURS[side], label=side)
        axes.set_yticks(range(len(shown)), [inert(texts[place], 18) for place in shown])
        axes.invert_yaxis()
    return drawn


def _pairs(name: str, points: Floats, masses: dict[str, Floats]) -> Axes:
    axes = new_axes(f"{name}: worst cases (area is probability)", "first value", "second value")
    axes.plot(
        *points[:: len(points) // _MOST_MARKS + 1, :2].T, ".", color="#cccccc", ms=3, zorder=0
    )
    largest = max(weights.max() for weights in masses.values())
    for side, weights in masses.items():
        shown = np.argsort(-weights)[
            : min(_MOST_MARKS, int((weights > 1e-3 * weights.max()).sum()))
        ]
        x, y = points[shown, :2].T
        axes.scatter(x, y, 260 * weights[shown] / largest, COLOURS[side], alpha=0.55, linewidths=0)
        axes.plot([], [], "o", color=COLOURS[side], alpha=0.55, label=side)
    axes.margins(0.08)
    return axes


def _influence(result: Result, name: str, points: Floats) -> dict[str, Axes]:
    found = {side: bound.inputs[name].influence for side, bound in result._bounds().items()}
    found = {side: values for side, values in found.items() if np.isfinite(values).any()}
    label = of_input(result, name)
    if points.shape[1] == 1:
        axes = new_axes(f"{label}: influence", _shown(result, name), "effect of more mass here")
        order = points[:, 0].argsort()
        low, high = series.window(points[:, 0], series.masses_by_side(result, name)[1])
        order = order[(low <= points[order, 0]) & (points[order, 0] <= high)]
        axes.axhline(0, color="#cccccc", linewidth=1)
        for side, values in found.items():
            style = "o-" if len(order) <= 30 else "-"
            axes.plot(points[order, 0], values[order], style, ms=3, color=COLOURS[side], label=side)
        return {f"influence/{name}": axes}
    drawn, some = {}, slice(None, None, len(points) // _MOST_MARKS + 1)
    for side, values in found.items():
        axes = drawn[f"influence/{name}/{side}"] = new_axes(
            f"{label}: influence, {side} bound", "first value", "second value"
        )
        reach = float(np.nanquantile(np.abs(values), 0.95)) or 1.0
        x, y = points[some, :2].T
        marks = axes.scatter(x, y, 26, values[some], cmap="coolwarm", vmin=-reach, vmax=reach)
        axes.figure.colorbar(marks, extend="both", label="effect of more mass here")
    return drawn


def _shares(result: Result, names: list[str]) -> Axes:
    labels = [inert(of_input(result, name), 26) for name in names]
    axes = new_axes("Share of the range", height=0.6 + rows_height(labels))
    shares = np.nan_to_num([result.inputs[name].share for name in names])
    bars = axes.barh(range(len(names)), shares, color="#52796f")
    axes.bar_label(bars, [f"{share:.0%}" for share in shares], padding=3)
    axes.set_yticks(range(len(names)), labels)
    axes.set(xticks=[], xlim=(0, 1.2 * max(shares) or 1), ylim=(len(names) - 0.4, -0.6))
    axes.spines["bottom"].set_visible(False)
    return axes


def _history(result: Result, column: str, title: str) -> Axes:
    exact = all(bound.exact for bound in result._bounds().values())
    axes = new_axes(title, "iteration" if exact else "model calls", column)
    lines = series.histories(result, column)
    positive = np.concatenate([np.empty(0), *(y[y > 0] for *_, y in lines)])
    floor = (
        max(positive.min(), 1e-6 * positive.max()) if column == "gap" and len(positive) else None
    )
    for side, won, x, y in lines:
        style: dict[str, Any] = {"label": side} if won else {"alpha": 0.3, "linewidth": 1}
        axes.plot(
            x, y if floor is None else np.maximum(y, floor), ".-", color=COLOURS[side], **style
        )
    if floor is not None:
        logarithmic(axes, "y")
    calls = np.concatenate([np.empty(0), *(x for *_, x, _ in lines)])
    if len(calls) and not exact and calls.max() > 10 * calls.min():
        logarithmic(axes, "x")
    return axes


def _starts(result: Result) -> Axes:
    axes = new_axes("Where each start ended", "start (the winner is filled)", "value")
    for side, bound in result._bounds().items():
        for won in (False, True):
            group = [start for start in bound.starts if (start.outcome == "won") == won]
            x, y, errors = np.array([(s.number, s.value, s.stderr) for s in group]).reshape(-1, 3).T
            face, label = (COLOURS[side], side) if won else ("white", "")
            axes.errorbar(
                x,
                y,
                1.96 * np.nan_to_num(errors, posinf=0),
                fmt="o",
                color=COLOURS[side],
                mfc=face,
                label=label,
            )
    axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True, min_n_ticks=1))
    return axes


def _of_result(result: Result) -> dict[str, Axes]:
    if not result._has_bounds:
        return {}
    drawn = {"range": _range(result)}
    names = by_share(result)
    for name in names[:MOST_INPUTS]:
        points, masses = series.masses_by_side(result, name)
        shown = _shown(result, name)
        if texts := result.inputs[name].texts:
            drawn |= _by_text(result, name, [texts[int(place)] for place in points[:, 0]], masses)
            continue
        if points.shape[1] == 1:
            drawn[f"worst/{name}"] = _masses(shown, points[:, 0], masses)
            # A few atoms differ plainly from a baseline that is spread out.
            spread = {series.atoms(weights) is None for weights in masses.values()}
            if np.count_nonzero(masses.get("baseline", 0)) > 1 and len(spread) == 1:
                drawn[f"change/{name}"] = _changes(shown, points[:, 0], masses)
            drawn[f"cdf/{name}"] = _functions(shown, points[:, 0], masses)
        else:
            drawn[f"worst/{name}"] = _pairs(shown, points, masses)
            for axis, x in enumerate(points.T[:4]):
                drawn[f"cdf/{name}/{axis}"] = _functions(f"{shown}, value {axis + 1}", x, masses)
        drawn |= _influence(result, name, points)
    if len(names) > 1:
        drawn["shares"] = _shares(result, names[: 2 * MOST_INPUTS])
    drawn["value"] = _history(result, "value", "Rough estimates as the search went")
    drawn["gap"] = _history(result, "gap", "What a step could still gain")
    drawn["starts"] = _starts(result)
    for axes in drawn.values():
        add_legend(axes)
    return drawn


def plots(outcome: Outcome) -> dict[str, Figure]:
    """The report's figures by name, such as "range", "worst/service" and "change/service".

    Args:
        outcome: a Result, Sweep, Comparison or TippingPoint. One with no bound yet has no figures.
            Several objectives add "outputs"; the others are of the first. A comparison adds
            "designs" and "differences" to those of its closest pair, and a tipping point "curve"
            to those of its result.

    Example:
        >>> import rsim
        >>> result = rsim.bounds(rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, 2])}))
        >>> type(rsim.plots(result)["range"].axes[0]).__name__
        'Axes'
    """
    detailed = detail_of(outcome)
    return _figures(_of_result(detailed) if detailed else {}) | answering(outcome)


def answering(outcome: Outcome) -> dict[str, Figure]:
    """Only those that stand beside the answer."""
    if isinstance(outcome, Sweep):
        return _figures(overviews.of_sweep(outcome))
    if isinstance(outcome, Comparison):
        levels = {"designs": overviews.of_designs(outcome)} if outcome._levels else {}
        return _figures(levels | {"differences": overviews.of_comparison(outcome)})
    result = outcome.result if isinstance(outcome, TippingPoint) else outcome
    if not any(output._has_bounds for output in result.outputs.values()):
        return {}
    if isinstance(outcome, TippingPoint):
        return _figures({"curve": overviews.of_tipping(outcome)})
    return _figures(
        {"outputs": overviews.of_outputs(result)} if result._others else {"range": _range(result)}
    )


def detail_of(outcome: Outcome) -> Result | None:
    """The one result whose worst cases and search are shown."""
    if isinstance(outcome, Comparison):
        return outcome.differences[outcome._closest]
    if isinstance(outcome, TippingPoint):
        return outcome.result
    return None if isinstance(outcome, Sweep) else outcome


def _figures(drawn: dict[str, Axes]) -> dict[str, Figure]:
    return {name: axes.figure for name, axes in drawn.items() if isinstance(axes.figure, Figure)}

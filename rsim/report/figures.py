"""Matplotlib figures of a result or a sweep."""

import io
import textwrap
from typing import Any

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsim.arrays import Floats
from rsim.report import series
from rsim.results import wording
from rsim.results.result import Result
from rsim.results.sweep import Sweep

COLOURS = {"lower": "#0b6fb8", "baseline": "#7a7a7a", "upper": "#d1560f"}
MOST_INPUTS = 12
_MOST_MARKS = 1500


class _Shown(Figure):
    """A notebook can show it without pyplot having been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def _text(name: str, width: int = 44) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return textwrap.fill(printable, width, max_lines=2).replace("$", r"\$")


def _axes(title: str, across: str = "", up: str = "", height: float = 3.2) -> Axes:
    axes = _Shown((4.8, height), layout="constrained").add_subplot()
    axes.set_title(_text(title), loc="left", fontsize=11)
    axes.set(xlabel=_text(across), ylabel=_text(up, 36))
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=5)
    return axes


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize=9)


def _logarithmic(axes: Axes, which: str) -> None:
    """With plain labels: typesetting powers of ten would double the time a report takes."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        ticker.LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5), numticks=6)
    )
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1 else f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def _range(result: Result) -> Axes:
    axes = _axes("The range, with 95% error bars", "expected output", height=2.2)
    ends: dict[str, Any] = {**result._bounds()}
    values = [bound.value for bound in ends.values()]
    axes.plot(values, [0] * len(values), color="#dddddd", linewidth=12, solid_capstyle="butt")
    for side, own in (ends | ({"baseline": result.baseline} if result.baseline else {})).items():
        settled, colour = getattr(own, "converged", True), COLOURS[side]
        face = colour if settled else "white"
        axes.errorbar(
            own.value, 0, xerr=1.96 * own.stderr, fmt="o", color=colour, mfc=face, capsize=5
        )
        text = f"{side}\n{wording.level(result, own)}" + "\nnot converged" * (not settled)
        below = side == "baseline"
        place: dict[str, Any] = {"ha": "center", "va": "top" if below else "bottom"}
        offset = (0, -12 if below else 12)
        axes.annotate(
            text, (own.value, 0), offset, textcoords="offset points", color=colour, **place
        )
    axes.margins(x=0.22)
    axes.set(yticks=[], ylim=(-1, 1.3))
    axes.spines["left"].set_visible(False)
    return axes


def _masses(name: str, x: Floats, masses: dict[str, Floats]) -> Axes:
    axes, edges = _axes(f"{name}: worst cases", "value", "probability"), series.bin_edges(x)
    for side, own in masses.items():
        colour, heavy = COLOURS[side], series.atoms(own)
        if heavy is not None and side != "baseline":
            axes.vlines(x[heavy], 0, own[heavy], color=colour, alpha=0.7)
            axes.plot(
                x[heavy], own[heavy], "v" if side == "lower" else "^", color=colour, label=side
            )
        else:
            filled = side == "baseline"
            heights = np.histogram(x, edges, weights=own)[0]
            style: dict[str, Any] = {"alpha": 0.3} if filled else {"linewidth": 1.5}
            axes.stairs(heights, edges, color=colour, label=side, fill=filled, **style)
    axes.set_ylim(bottom=0)
    return axes


def _functions(name: str, x: Floats, masses: dict[str, Floats]) -> Axes:
    axes = _axes(f"{name}: distribution functions", "value", "probability at or below")
    for side, own in masses.items():
        axes.step(
            *series.distribution_function(x, own), where="post", color=COLOURS[side], label=side
        )
    return axes


def _pairs(name: str, points: Floats, masses: dict[str, Floats]) -> Axes:
    axes = _axes(f"{name}: worst cases (area is probability)", "x[0]", "x[1]")
    axes.plot(
        *points[:: len(points) // _MOST_MARKS + 1, :2].T, ".", color="#cccccc", ms=3, zorder=0
    )
    largest = max(own.max() for own in masses.values())
    for side, own in masses.items():
        shown = np.argsort(-own)[: min(_MOST_MARKS, int((own > 1e-3 * own.max()).sum()))]
        x, y = points[shown, :2].T
        axes.scatter(x, y, 260 * own[shown] / largest, COLOURS[side], alpha=0.55, linewidths=0)
        axes.plot([], [], "o", color=COLOURS[side], alpha=0.55, label=side)
    axes.margins(0.08)
    return axes


def _influence(result: Result, name: str, points: Floats) -> dict[str, Axes]:
    found = {side: bound.inputs[name].influence for side, bound in result._bounds().items()}
    found = {side: values for side, values in found.items() if np.isfinite(values).any()}
    if points.shape[1] == 1:
        axes, order = (
            _axes(f"{name}: influence", "value", "effect of more mass here"),
            points[:, 0].argsort(),
        )
        axes.axhline(0, color="#cccccc", linewidth=1)
        for side, values in found.items():
            style = "o-" if len(order) <= 30 else "-"
            axes.plot(points[order, 0], values[order], style, ms=3, color=COLOURS[side], label=side)
        return {f"influence/{name}": axes}
    drawn, some = {}, slice(None, None, len(points) // _MOST_MARKS + 1)
    for side, values in found.items():
        axes = drawn[f"influence/{name}/{side}"] = _axes(
            f"{name}: influence, {side} bound", "x[0]", "x[1]"
        )
        reach = float(np.nanquantile(np.abs(values), 0.95)) or 1.0
        x, y = points[some, :2].T
        marks = axes.scatter(x, y, 26, values[some], cmap="coolwarm", vmin=-reach, vmax=reach)
        axes.figure.colorbar(marks, extend="both", label="effect of more mass here")
    return drawn


def _shares(result: Result, names: list[str]) -> Axes:
    axes = _axes("Each input's share of the range", height=1.2 + 0.35 * len(names))
    shares = np.nan_to_num([result.inputs[name].share for name in names])
    bars = axes.barh(range(len(names)), shares, color="#52796f")
    axes.bar_label(bars, [f"{share:.0%}" for share in shares], padding=3)
    axes.set_yticks(range(len(names)), [_text(name, 18) for name in names])
    axes.set(xticks=[], xlim=(0, 1.12), ylim=(len(names) - 0.4, -0.6))
    axes.spines["bottom"].set_visible(False)
    return axes


def _history(result: Result, column: str, title: str) -> Axes:
    exact = all(bound.exact for bound in result._bounds().values())
    axes = _axes(title, "iteration" if exact else "model calls", column)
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
        _logarithmic(axes, "y")
    calls = np.concatenate([np.empty(0), *(x for *_, x, _ in lines)])
    if len(calls) and not exact and calls.max() > 10 * calls.min():
        _logarithmic(axes, "x")
    return axes


def _starts(result: Result) -> Axes:
    axes = _axes("Where each start ended", "start (the winner is filled)", "value")
    for side, bound in result._bounds().items():
        for won in (False, True):
            own = [start for start in bound.starts if (start.outcome == "won") == won]
            x, y, errors = np.array([(s.number, s.value, s.stderr) for s in own]).reshape(-1, 3).T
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
    names = sorted(result.inputs, key=lambda name: -np.nan_to_num(result.inputs[name].share))
    for name in (name for name in result.inputs if name in names[:MOST_INPUTS]):
        points, masses = series.masses_by_side(result, name)
        if points.shape[1] == 1:
            drawn[f"worst/{name}"] = _masses(name, points[:, 0], masses)
            drawn[f"cdf/{name}"] = _functions(name, points[:, 0], masses)
        else:
            drawn[f"worst/{name}"] = _pairs(name, points, masses)
            for axis, x in enumerate(points.T[:4]):
                drawn[f"cdf/{name}/{axis}"] = _functions(f"{name}[{axis}]", x, masses)
        drawn |= _influence(result, name, points)
    if len(names) > 1:
        drawn["shares"] = _shares(result, names[: 2 * MOST_INPUTS])
    drawn["value"] = _history(result, "value", "The value as the search went")
    drawn["gap"] = _history(result, "gap", "What a step could still gain")
    return drawn | {"starts": _starts(result)}


def _of_sweep(sweep: Sweep, key: str) -> Axes:
    lines, labels = series.sweep_lines(sweep, key)
    axes = _axes("The bounds", key, "expected output", 3.6 + 0.2 * min(len(lines), 10))
    for number, line in enumerate(lines):
        for side, marker in (("lower", "v"), ("upper", "^")):
            colour = COLOURS[side] if len(lines) == 1 else colormaps["tab10"](number % 10)
            ends = [result and result._bounds().get(side) for result in line.results]
            y, errors = np.array([(e.value, e.stderr) if e else (np.nan, 0) for e in ends]).T
            if np.isnan(y).all():
                continue
            axes.errorbar(
                line.places, y, 1.96 * errors, fmt="none" if labels else "-", color=colour
            )
            settled = np.array([bool(end and end.converged) for end in ends])
            axes.plot(line.places[settled], y[settled], marker, color=colour)
            axes.plot(line.places[~settled], y[~settled], marker, color=colour, mfc="white")
        if 1 < len(lines) <= 10:
            axes.plot([], [], color=colormaps["tab10"](number), label=" " + _text(line.title, 50))
        failed = line.places[[result is None for result in line.results]]
        axes.plot(
            failed, [0.03] * len(failed), "x", color="black", transform=axes.get_xaxis_transform()
        )
    axes.set_title("The bounds (hollow: not converged; ×: no result)", loc="left", fontsize=11)
    if labels:
        axes.set_xticks(range(len(labels)), [_text(name, 14) for name in labels])
    if 1 < len(lines) <= 10:
        axes.figure.legend(loc="outside lower left", frameon=False, fontsize=9)
    return axes


def plots(outcome: Result | Sweep) -> dict[str, Figure]:
    """The report's figures by name, such as "range", "worst/service" and "influence/service".

    Args:
        outcome: a Result or a Sweep. One with no bound yet has no figures.

    Example:
        >>> import rsim
        >>> result = rsim.bounds(rsim.Problem(lambda x: x[0], {"x": rsim.Input(1, support=[0, 2])}))
        >>> type(rsim.plots(result)["range"].axes[0]).__name__
        'Axes'
    """
    if isinstance(outcome, Sweep):
        drawn = {f"sweep/{key}": _of_sweep(outcome, key) for key in outcome.cells[0].values}
    else:
        drawn = _of_result(outcome)
        for axes in drawn.values():
            _legend(axes)
    return {name: axes.figure for name, axes in drawn.items() if isinstance(axes.figure, Figure)}

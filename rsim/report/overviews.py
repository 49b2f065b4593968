"""Figures of several results at once: outputs, cells, designs and radii."""

import math

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from rsim.report import series
from rsim.report.canvas import COLOURS, FAINT, GOOD, inert, measure, new_axes, signed_percent
from rsim.results.comparison import Comparison
from rsim.results.result import Result
from rsim.results.rounding import known
from rsim.results.sweep import Sweep
from rsim.results.tipping import TippingPoint

MOST_OUTPUTS = 24
_MOST_SWEPT = 6  # objectives, since each has a figure for each key


def of_outputs(result: Result) -> Axes:
    """A row for each: relative to its middle if all are positive, or else on a scale of its own."""
    each = [output for output in result.outputs.values() if output._has_bounds][:MOST_OUTPUTS]
    rows = [{"baseline": output.baseline, **output._bounds()} for output in each]
    values = [{name: level.value for name, level in row.items() if level} for row in rows]
    relative = all(min(row.values()) > 0 for row in values)
    middle = "baseline" if result.baseline else "middle"
    title = "Each range" if relative else "Each range, on its own scale"
    axes = new_axes(title, f"change from the {middle}" * relative, height=1.0 + 0.6 * len(each))
    for row, (output, levels, found) in enumerate(zip(each, rows, values, strict=True)):
        low, high = min(found.values()), max(found.values())
        origin = found.get("baseline", (low + high) / 2)
        scale = origin if relative else high - low or 1.0
        ends = [(end - origin) / scale for end in (low, high)]
        axes.plot(ends, [row, row], color="#e2e2e2", linewidth=8, solid_capstyle="butt")
        for name, value in found.items():
            place, colour = (value - origin) / scale, COLOURS[name]
            face = colour if getattr(levels[name], "converged", True) else "white"
            axes.plot(place, row, "o", color=colour, mfc=face, ms=5)
            axes.annotate(
                "none" if getattr(levels[name], "unbounded", False) else known(output, value),
                (place, row),
                {"lower": (-7, 0), "baseline": (0, 11), "upper": (7, 0)}[name],
                textcoords="offset points",
                color=colour,
                ha={"lower": "right", "baseline": "center", "upper": "left"}[name],
                va="center",
                fontsize=9,
            )
    axes.set_yticks(range(len(each)), [inert(measure(output), 20) for output in each], fontsize=9)
    axes.xaxis.set_major_formatter(signed_percent)
    axes.xaxis.set_visible(relative)
    axes.spines["bottom"].set_visible(relative)
    axes.margins(x=0.3)
    axes.set_ylim(len(each) - 0.5, -0.7)
    return axes


def of_comparison(comparison: Comparison) -> Axes:
    """Each design less the one that looks best."""
    names = series.ranked(comparison)
    best, first = names[0], comparison._first
    across = f"{comparison._subject}, less that of {best}" + f" ({first.unit})" * bool(first.unit)
    axes = new_axes(f"Each design against {best}", across, height=1.5 + 0.5 * len(names))
    axes.axvline(0, color="black", linewidth=1)
    kept = comparison.may_be_highest if comparison.side == "upper" else comparison.may_be_lowest
    for row, name in enumerate(names):
        colour = GOOD if name in kept else "#9a9a9a"
        if name == best:
            axes.plot(0, row, "D", color=colour)
            continue
        result, limits = comparison.differences[name, best], comparison.limits[name, best]
        ends = [bound.value for bound in result._bounds().values()]
        for end, limit in zip(ends, limits, strict=True):
            if np.isfinite(limit):
                axes.plot([end, limit], [row, row], "|-", color=colour, linewidth=1, markevery=[1])
        axes.plot(ends, [row, row], color=colour, linewidth=9, solid_capstyle="butt")
        if result.baseline:
            axes.plot(result.baseline.value, row, "o", color="black", mfc="white", ms=5)
        if np.isfinite(ends).all():
            text = " to ".join(dict.fromkeys(known(result, end) for end in ends))
            place = (float(np.mean(ends)), row)
            box = {"facecolor": "white", "edgecolor": "none", "pad": 0.5}
            axes.annotate(
                text, place, (0, 9), textcoords="offset points", ha="center", fontsize=9, bbox=box
            )
    axes.set_yticks(range(len(names)), [inert(str(name), 16) for name in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.margins(x=0.15)
    return axes


def of_tipping(found: TippingPoint) -> Axes:
    axes = new_axes(
        "The bounds as the radii grow", "multiple of the stated radii", measure(found.result), 3.6
    )
    lines = series.growth(found)
    for side, (tried, values, factors, smooth) in lines.items():
        axes.plot(factors, smooth, color=COLOURS[side], label=f"{side} bound")
        axes.plot(tried, values, "o", color=COLOURS[side], ms=4)
    if base := found.result.baseline:
        axes.axhline(base.value, color=FAINT, linewidth=1, zorder=0)
    axes.axhline(found.value, color="black", linestyle="--", linewidth=1, label="target")
    axes.axvspan(0, 1, color=GOOD, alpha=0.1, linewidth=0, label="what was assumed")
    if 0 < found.factor < math.inf:
        axes.plot(found.factor, found.value, "o", color="black", mfc="white", ms=8)
        up = found.side == "upper"
        axes.annotate(
            f"×{found._shown_factor}",
            (found.factor, found.value),
            (8, -15 if up else 8),
            textcoords="offset points",
        )
    axes.set_xlim(left=0)
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return axes


def _along(sweep: Sweep, key: str, first: Result | None) -> Axes:
    lines, labels = series.sweep_lines(
        sweep, key, first.objective if first and sweep._several else None
    )
    axes = new_axes(
        "The bounds", key, measure(first) if first else "", 3.6 + 0.2 * min(len(lines), 10)
    )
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
            axes.plot([], [], color=colormaps["tab10"](number), label=" " + inert(line.title, 50))
        failed = line.places[[result is None for result in line.results]]
        axes.plot(
            failed, [0.03] * len(failed), "x", color="black", transform=axes.get_xaxis_transform()
        )
    found = [result for line in lines for result in line.results]
    marks = ["hollow: not converged"] * any(result and not result.converged for result in found)
    marks += ["×: no result"] * (None in found)
    axes.set_title("The bounds" + f" ({'; '.join(marks)})" * bool(marks), loc="left", fontsize=11)
    if not labels and all(float(place).is_integer() for place in lines[0].places):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
    if labels:
        axes.set_xticks(range(len(labels)), [inert(name, 14) for name in labels])
    if 1 < len(lines) <= 10:
        axes.figure.legend(loc="outside lower left", frameon=False, fontsize=9)
    return axes


def of_sweep(sweep: Sweep) -> dict[str, Axes]:
    first = next((cell.result for cell in sweep.cells if cell.result), None)
    each = list(first.outputs.values())[:_MOST_SWEPT] if first else [None]
    return {
        f"sweep/{key}" + (f"/{output.objective}" if output and number else ""): _along(
            sweep, key, output
        )
        for number, output in enumerate(each)
        for key in sweep.cells[0].values
    }

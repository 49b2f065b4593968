"""Figures of several results at once: outputs, cells, designs and radii."""

import math

import numpy as np
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes

from rsim.report import series
from rsim.report.canvas import (
    BEATEN,
    COLOURS,
    HOLDS,
    MISSED,
    OPEN,
    WINNER,
    inert,
    measure,
    new_axes,
    rows_height,
    signed_percent,
)
from rsim.results import verdicts
from rsim.results.comparison import Comparison
from rsim.results.limits import is_settled
from rsim.results.names import capital, of_key, with_its_unit
from rsim.results.result import Result
from rsim.results.rounding import known
from rsim.results.standings import Name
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


def _design_colour(comparison: Comparison, name: Name) -> str:
    """Only a design that has surely won stands out. No colour says whether that end is good."""
    kept = comparison._at(comparison._sides[0])
    return BEATEN if name not in kept else WINNER if len(kept) == 1 else OPEN


def _design_axes(comparison: Comparison, title: str, across: str) -> Axes:
    names = comparison._ranked
    labels = [f"{inert(str(name), 18)}\n({verdicts.standing(comparison, name)})" for name in names]
    axes = new_axes(title, across, height=1.4 + rows_height(labels))
    axes.set_yticks(range(len(names)), labels)
    axes.set_ylim(len(names) - 0.5, -0.5)
    return axes


def of_designs(comparison: Comparison) -> Axes:
    """Each design's own level."""
    first, levels = comparison._first, comparison._levels
    title = capital(f"{comparison._subject} {verdicts.level_title(comparison)}")
    axes = _design_axes(comparison, title, first.unit or "")
    for row, (name, level) in enumerate(levels.items()):
        start, end = (0, level.baseline) if first.baseline else (level.least, level.most)
        if math.isfinite(end - start):
            colour = _design_colour(comparison, name)
            bars = axes.barh(row, end - start, 0.55, start, color=colour, edgecolor=colour)
            axes.bar_label(bars, [verdicts.level_text(comparison, name)], padding=4)
    axes.use_sticky_edges = first.baseline is not None
    axes.margins(x=0.2 if first.baseline else 0.5)
    return axes


def of_comparison(comparison: Comparison) -> Axes:
    """Each design less the one that looks best."""
    best, unit = comparison._ranked[0], comparison._first.unit
    across = with_its_unit(f"difference in {comparison._subject}", unit)
    axes = _design_axes(comparison, f"Each design against {verdicts.quoted(best)}", across)
    axes.axvline(0, color="black", linewidth=1)
    for row, name in enumerate(comparison._ranked):
        colour = _design_colour(comparison, name)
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
    axes.margins(x=0.15)
    return axes


def of_tipping(found: TippingPoint) -> Axes:
    """Against the inputs' errors; or against the factor, if they do not all grow alike."""
    power, (safe, unsafe) = found._power or 1, found.limits
    grown = "errors in the inputs" if found._power else "doubt in the inputs"
    across = f"{grown}, as a multiple of what was assumed"
    axes = new_axes("The worst case as the inputs go wrong", across, measure(found.result), 3.8)
    for side, (tried, values, factors, smooth) in series.growth(found).items():
        extreme = "lowest" if side == "lower" else "highest"
        axes.plot(factors**power, smooth, color=COLOURS[side], label=f"{extreme} it can be")
        axes.plot(tried**power, values, "o", color=COLOURS[side], ms=4)
    axes.axhline(found.value, color="black", linestyle="--", linewidth=1, label="target")
    axes.axvline(1, color=COLOURS["baseline"], linestyle=":", label="what was assumed")
    if found._has_case:
        crossing = (found.factor**power, found.value)
        axes.plot(*crossing, "o", color="black", mfc="white", ms=8)
        shift = (8, -15 if found.side == "upper" else 8)
        text = found._times(found.factor, found.factor_stderr) if found._power else ""
        axes.annotate(text, crossing, shift, textcoords="offset points")
    right = 1.08 * max(axes.get_xlim()[1], unsafe**power if unsafe < math.inf else 0)
    regions = {"holds": (0, safe**power, HOLDS), "can be missed": (unsafe**power, right, MISSED)}
    for name, (start, end, colour) in regions.items():
        if start < end:
            axes.axvspan(start, end, color=colour, alpha=0.13, lw=0, label=f"the target {name}")
    axes.set_xlim(0, right)
    axes.figure.legend(loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    return axes


def _along(sweep: Sweep, key: str, first: Result | None) -> Axes:
    lines, labels = series.sweep_lines(
        sweep, key, first.objective if first and sweep._several else None
    )
    across, height = of_key(key, first), 3.6 + 0.2 * min(len(lines), 10)
    axes = new_axes("", across, measure(first) if first else "", height)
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
            settled = np.array([bool(each and is_settled(each)) for each in line.results])
            axes.plot(line.places[settled], y[settled], marker, color=colour)
            axes.plot(line.places[~settled], y[~settled], marker, color=colour, mfc="white")
        if 1 < len(lines) <= 10:
            axes.plot([], [], color=colormaps["tab10"](number), label=" " + inert(line.title, 50))
        failed = line.places[[result is None for result in line.results]]
        axes.plot(
            failed, [0.03] * len(failed), "x", color="black", transform=axes.get_xaxis_transform()
        )
    found = [result for line in lines for result in line.results]
    marks = ["hollow: may be much wider"] * any(each and not is_settled(each) for each in found)
    marks += ["×: no result"] * (None in found)
    title = "The lowest (▼) and the highest (▲)" + f"\n{'; '.join(marks)}" * bool(marks)
    axes.set_title(title, loc="left", fontsize=11)
    if not labels and all(float(place).is_integer() for place in lines[0].places):
        axes.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
    if labels:
        axes.set_xticks(range(len(labels)), [inert(name, 14) for name in labels])
    if 1 < len(lines) <= 10:
        axes.figure.legend(loc="outside lower left", frameon=False, fontsize=9)
    return axes


def of_sweep(sweep: Sweep) -> dict[str, Axes]:
    each = list(sweep._first.outputs.values())[:_MOST_SWEPT] if sweep._first else [None]
    return {
        f"sweep/{key}" + (f"/{output.objective}" if output and number else ""): _along(
            sweep, key, output
        )
        for number, output in enumerate(each)
        for key in sweep.cells[0].values
    }

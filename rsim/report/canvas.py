"""What all figures share."""

import io
import textwrap

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsim.results.findings import Findings
from rsim.results.plain import subject

COLOURS = {"lower": "#0b6fb8", "baseline": "#6b6b6b", "upper": "#d1560f"}
GOOD, FAINT = "#2f7d4f", "#cccccc"


class Shown(Figure):
    """A notebook can show it without pyplot having been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def inert(name: str, width: int = 44) -> str:
    """A user's text, which Matplotlib must not take for mathematics."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    return textwrap.fill(printable, width, max_lines=2).replace("$", r"\$")


def new_axes(title: str, across: str = "", up: str = "", height: float = 3.2) -> Axes:
    axes = Shown((4.8, height), layout="constrained").add_subplot()
    axes.set_title(inert(title), loc="left", fontsize=11)
    axes.set(xlabel=inert(across), ylabel=inert(up, 36))
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=5)
    axes.ticklabel_format(useOffset=False)
    return axes


def add_legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0] and not axes.figure.legends:
        axes.legend(loc="best", frameon=False, fontsize=9)


def logarithmic(axes: Axes, which: str) -> None:
    """With plain labels: typesetting powers of ten would double the time a report takes."""
    axes.set(**{f"{which}scale": "log"})
    axis = axes.xaxis if which == "x" else axes.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(
        ticker.LogLocator(subs=(1,) if high > 50 * low else (1, 2, 5), numticks=6)
    )
    axis.set_major_formatter(lambda value, _: f"{value:,.0f}" if value >= 1 else f"{value:g}")
    axis.set_minor_locator(ticker.NullLocator())


def measure(result: Findings) -> str:
    """An axis's title."""
    return subject(result) + f" ({result.unit})" * bool(result.unit)


def signed_percent(share: float, _: object) -> str:
    return f"{100 * share:+.3g}%" if abs(share) > 1e-12 else "0"

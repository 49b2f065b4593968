"""What all figures share."""

import io
import re
import textwrap

from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rsim.results.findings import Findings
from rsim.results.names import noun, with_its_unit

COLOURS = {"lower": "#0b6fb8", "baseline": "#6b6b6b", "upper": "#d1560f"}
HOLDS, MISSED, FAINT = "#2f7d4f", "#c0392b", "#cccccc"
WINNER, OPEN, BEATEN = "#123f63", "#8fb4d1", "#b5b5b5"
_FOR_SIDE = {"lower": "for the lowest", "upper": "for the highest"}
_LONGEST_WORD, _MOST_LINES = 32, 3  # more would leave no room for the picture


class Shown(Figure):
    """A notebook can show it without pyplot having been imported."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


class _Grouped(ticker.ScalarFormatter):
    """With commas between thousands."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return re.sub(r"(?<![.\d])\d{4,}", lambda run: f"{int(run[0]):,}", super().__call__(x, pos))


def inert(name: str, width: int = 44) -> str:
    """A user's text, which Matplotlib must not take for mathematics. It wraps between words."""
    printable = "".join(letter if letter.isprintable() else " " for letter in name)
    words = (word[:_LONGEST_WORD] + "…" * (len(word) > _LONGEST_WORD) for word in printable.split())
    whole = {"break_long_words": False, "break_on_hyphens": False}
    lines = textwrap.wrap(" ".join(words), width, **whole)  # type: ignore[arg-type]
    text = "\n".join(lines[:_MOST_LINES]) + " …" * (len(lines) > _MOST_LINES)
    return text.replace("$", r"\$")


def rows_height(labels: list[str]) -> float:
    """In inches, for a row to each label, however many lines it takes."""
    return len(labels) * (0.16 + 0.17 * max(label.count("\n") + 1 for label in labels))


def new_axes(title: str, across: str = "", up: str = "", height: float = 3.4) -> Axes:
    axes = Shown((4.8, height), layout="constrained").add_subplot()
    axes.set_title(inert(title), loc="left", fontsize=11)
    axes.set(xlabel=inert(across), ylabel=inert(up, 36))
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=5)
    axes.xaxis.set_major_formatter(_Grouped(useOffset=False))
    axes.yaxis.set_major_formatter(_Grouped(useOffset=False))
    return axes


def add_legend(axes: Axes) -> None:
    """Outside the axes, where it hides nothing."""
    handles, sides = axes.get_legend_handles_labels()
    if handles:
        labels = [_FOR_SIDE.get(side, side) for side in sides]
        axes.figure.legend(
            handles, labels, loc="outside lower center", ncols=3, frameon=False, fontsize=9
        )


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
    return with_its_unit(noun(result), result.unit)


def signed_percent(share: float, _: object) -> str:
    return f"{100 * share:+.3g}%" if abs(share) > 1e-12 else "0"

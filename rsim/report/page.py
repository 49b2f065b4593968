"""report.html: one file, with no script and nothing to fetch. A notebook shows its top."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from rsim.report import contents
from rsim.report.figures import answering, plots
from rsim.results.outcomes import Outcome
from rsim.storage.codec import FORMAT

REPORT = "report.html"
_SECTIONS = {"cdf": "worst", "change": "worst", "gap": "value", "starts": "value"}
_SECTIONS |= dict.fromkeys(("outputs", "designs", "differences", "curve", "sweep"), "top")


def _picture(figure: Figure) -> dict[str, str]:
    """As an image, and not inline SVG, so that nothing inside it can act on the page."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rsim"}):
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    title = figure.axes[0].get_title("left").replace(r"\$", "$")
    return {"title": title, "data": base64.b64encode(buffer.getvalue()).decode()}


def _rendered(name: str, figures: dict[str, Figure], content: dict[str, Any]) -> str:
    pictures: dict[str, list[dict[str, str]]] = {}
    for key, figure in figures.items():
        kind, _, rest = key.partition("/")
        section = _SECTIONS.get(kind, kind)
        if kind == "range":  # a larger question has a picture of its own
            section = "" if any(_SECTIONS.get(other) == "top" for other in figures) else "top"
        # Beside its distributions, an input gets the picture that shows the most.
        if section and not (kind == "cdf" and f"change/{rest}" in figures):
            pictures.setdefault(section, []).append(_picture(figure))
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    template = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(
        name
    )
    return template.render(format=FORMAT, pictures=pictures, **content)


def page(outcome: Outcome) -> str:
    return _rendered("report.html.jinja", plots(outcome), contents.of(outcome))


def fragment(outcome: Outcome) -> str:
    return _rendered("answer.html.jinja", answering(outcome), contents.of(outcome))

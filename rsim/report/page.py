"""report.html: one file, with no script and nothing to fetch."""

import base64
import io
import shlex
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from rsim.report.figures import MOST_INPUTS, plots
from rsim.results import wording
from rsim.results.result import Result
from rsim.results.sweep import Sweep
from rsim.storage.codec import FORMAT

REPORT = "report.html"
_FWSA_ONLY = ("a", "b", "beta", "centre")


def _picture(figure: Figure) -> dict[str, str]:
    """As an image, and not inline SVG, so that nothing inside it can act on the page."""
    buffer = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "rsim"}):
        figure.savefig(
            buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
        )
    title = figure.axes[0].get_title("left").replace(r"\$", "$")
    return {"title": title, "data": base64.b64encode(buffer.getvalue()).decode()}


def _flags(result: Result) -> str:
    words = []
    for name, value in result.settings.items():
        unused = (name in _FWSA_ONLY) != (result.settings["method"] == "fwsa")
        if value is None or value is False or (unused and name in (*_FWSA_ONLY, "gradient")):
            continue
        words += [f"--{name.replace('_', '-')}", *[str(value)] * (value is not True)]
    return shlex.join(words)


def _of_result(result: Result) -> dict[str, Any]:
    starts = [["bound", "start", "outcome", "value", "std. error", "iterations", "model calls"]]
    for side, bound in result._bounds().items():
        for own in bound.starts:
            value, error = wording.figure(own.value, own.stderr), wording.small(own.stderr)
            counts = [str(own.iterations), f"{own.replications:,}"]
            starts.append([side, str(own.number), own.outcome, value, error, *counts])
    return {
        "title": f"Bounds on {result.model}",
        "headline": wording.headline(result),
        "settled": result.converged,
        "sentences": wording.confidence_sentences(result),
        "notes": result.warnings,
        "table": wording.bound_rows(result) if result._has_bounds else None,
        "inputs": wording.input_rows(result),
        "shown_inputs": MOST_INPUTS if len(result.inputs) > MOST_INPUTS else None,
        "starts": starts,
        "result": result,
        "flags": _flags(result),
    }


def _of_sweep(sweep: Sweep) -> dict[str, Any]:
    results = [cell.result for cell in sweep.cells if cell.result]
    values = [bound.value for result in results for bound in result._bounds().values()]
    values = [value for value in values if value == value]
    short, failed = sum(not result.converged for result in results), len(sweep.cells) - len(results)
    headline = f"None of the {len(sweep.cells)} cells has a result."
    if values:
        headline = (
            f"Over {len(sweep.cells)} cells, the bounds on the expected output run from "
            f"{min(values):.4g} to {max(values):.4g}. "
        )
        wider = f"{short} did NOT converge, so their true ranges may be wider."
        headline += (
            wider if short else "Every search converged."
        ) + f" {failed} had no result." * bool(failed)
    return {
        "title": f"A sweep over {', '.join(sweep.cells[0].values)}",
        "headline": headline,
        "settled": not short and not failed,
        "notes": [f"Cell {n}: {cell.error}" for n, cell in enumerate(sweep.cells) if cell.error],
        "table": sweep._rows(),
        "result": results[0] if results else None,
        "flags": _flags(results[0]) if results else None,
        "sweep": True,
    }


def page(outcome: Result | Sweep) -> str:
    content = _of_sweep(outcome) if isinstance(outcome, Sweep) else _of_result(outcome)
    pictures: dict[str, list[dict[str, str]]] = {}
    for name, figure in plots(outcome).items():
        kind = name.partition("/")[0]
        section = {"cdf": "worst", "gap": "value", "starts": "value", "shares": "influence"}
        pictures.setdefault(section.get(kind, kind), []).append(_picture(figure))
    text = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(text)
    return template.render(format=FORMAT, pictures=pictures, **content)

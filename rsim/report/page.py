"""report.html: one file, with no script and nothing to fetch."""

import base64
import dataclasses
import io
import shlex
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import matplotlib
from matplotlib.figure import Figure

from rsim.report import series
from rsim.report.figures import MOST_INPUTS, plots
from rsim.results import limits, plain, wording
from rsim.results.comparison import Comparison
from rsim.results.notes import Code
from rsim.results.outcomes import Outcome
from rsim.results.result import Result
from rsim.results.rounding import known, with_unit
from rsim.results.sweep import Sweep
from rsim.results.tipping import TippingPoint
from rsim.storage.codec import FORMAT

REPORT = "report.html"
_FWSA_ONLY = ("a", "b", "beta", "centre")
_SECTIONS = {"cdf": "worst", "change": "worst", "gap": "value", "starts": "value"}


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
        if (
            value is None
            or value is False
            or name == "focus"
            or (unused and name in (*_FWSA_ONLY, "gradient"))
        ):
            continue
        words += [f"--{name.replace('_', '-')}", *[str(value)] * (value is not True)]
    return shlex.join(words)


def _capital(text: str) -> str:
    """Not for a formula or a name, whose case is part of it."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].isalpha() else text


def _assumed(result: Result) -> list[tuple[str, str]]:
    return [(plain.named(result, name), plain.assumption(result, name)) for name in result.inputs]


def _cases(result: Result, sides: Iterable[str] = ("upper", "lower")) -> list[dict[str, Any]]:
    cases = []
    for side in (side for side in sides if side in result._bounds() and result._has_bounds):
        bound, extreme = result._bounds()[side], "high" if side == "upper" else "low"
        level = with_unit(known(result, bound.value), result.unit)
        title = f"It is as {extreme} as {level}{', and no bound,' * bound.unbounded} if"
        cases.append({"side": side, "title": title, "lines": plain.worst_case(result, side)})
    return cases


def _details(result: Result) -> dict[str, Any]:
    """The lower part of every page but a sweep's."""
    starts = [["bound", "start", "outcome", "value", "std. error", "iterations", "model calls"]]
    for side, bound in result._bounds().items():
        for start in bound.starts:
            value, error = wording.figure(start.value, start.stderr), wording.small(start.stderr)
            counts = [str(start.iterations), f"{start.replications:,}"]
            starts.append([side, str(start.number), start.outcome, value, error, *counts])
    inputs = wording.input_rows(result)
    order = plain.by_share(result)
    # Where the limits say all that matters, a search's failure to converge is no headline.
    calm = all(map(limits.is_settled, result.outputs.values()))
    coded = zip(result.warnings, result._notes, strict=True)
    advice = [text for text, note in coded if calm and note.code == Code.UNCONVERGED]
    return {
        "notes": [note for note in result.warnings if note not in advice],
        "advice": advice,
        "assumed": _assumed(result),
        "limits": wording.limit_rows(result),
        "cases": [] if wording.is_unmet(result) else _cases(result),
        "numbers": wording.bound_rows(result) if result._has_bounds else None,
        "inputs": [inputs[0], *sorted(inputs[1:], key=lambda row: order.index(row[0]))],
        "weighed": len(order) > 1 or any(summary.narrowing for summary in result.inputs.values()),
        "shown_inputs": MOST_INPUTS if len(order) > MOST_INPUTS else None,
        "starts": starts,
        "result": result,
        "flags": _flags(result),
        "calls": result.calls,
    }


def _of_result(result: Result) -> dict[str, Any]:
    return _details(result) | {
        "title": _capital(plain.subject(result)),
        "answer": [wording.headline(result)],
        "settled": limits.is_settled(result),
        "sentences": wording.confidence_sentences(result),
        "top": "range",
    }


def _of_outputs(result: Result) -> dict[str, Any]:
    each = list(result.outputs.values())
    table = [["", "lower", "baseline", "upper", "limits", "unit", "status"]]
    shares = [["", *result.inputs]]
    for output in each:
        ends = [*plain.span(output), wording.limits_text(output, output.limits)]
        table.append([plain.subject(output), *ends, output.unit or "", wording.status(output)])
        shares.append([plain.subject(output), *(row[1] for row in wording.input_rows(output)[1:])])
    return _details(result) | {
        "title": f"{len(each)} objectives",
        "answer": [wording.several_headline(each)],
        "settled": all(map(limits.is_settled, each)),
        "sentences": ["Each end of each range has a worst case of its own: they may not coincide."],
        "top": "outputs",
        "table": plain.filled(table),
        "inputs": shares,
        "weighed": len(result.inputs) > 1,
        "cases": [],
        "outputs": [
            {
                "title": _capital(plain.subject(output)),
                "sentences": wording.confidence_sentences(output),
                "cases": _cases(output),
            }
            for output in each
            if output._has_bounds
        ],
        "about": f"This is for the {plain.subject(result)}.",
    }


def _of_comparison(comparison: Comparison) -> dict[str, Any]:
    rival, best = series.closest(comparison)
    result, upper = comparison.differences[rival, best], comparison.side == "upper"
    cases = _cases(result, ("upper", "lower") if upper else ("lower", "upper"))
    for case in cases:
        value = result._bounds()[case["side"]].value
        by = with_unit(known(result, abs(value)), result.unit)
        case["title"] = f"{rival} is {by} {'above' if value >= 0 else 'below'} {best} if"
    designs = [["design", "params"]]
    for name, params in comparison.designs.items():
        changes = ", ".join(f"{key} = {value!r:.200}" for key, value in params.items())
        designs.append([str(name), changes or "the problem's own"])
    asked = dataclasses.replace(result, settings=result.settings | comparison._asked)
    return _details(result) | {
        "title": f"{len(comparison.designs)} designs, by {comparison._subject}",
        "answer": comparison._verdicts(),
        "settled": comparison._settled,
        "sentences": comparison._caveats(),
        "notes": comparison._warnings(),
        "top": "differences",
        "key": "Each bar is a range, its ring the baseline, and its thin line adds every known "
        "error. A green design may still be the "
        f"{'highest' if upper else 'lowest'}.",
        "cases": cases,
        "tables": [
            (name, comparison._rows(name if number else None))
            for number, name in enumerate(comparison._first.outputs)
        ],
        "designs": designs,
        "about": f"This is for the closest contest, {rival} less {best}.",
        "flags": _flags(asked),
        "calls": comparison.calls,
    }


def _of_tipping(found: TippingPoint) -> dict[str, Any]:
    result, (answer, *sentences) = found.result, found._headline()
    case = {"side": found.side, "title": f"It reaches {found._target} if", "lines": found._case()}
    first = found._tried[0][1]
    return _details(result) | {
        "title": f"{_capital(plain.subject(result))}: how wrong the inputs must be",
        "answer": [answer],
        "settled": found.limits[0] >= 1,
        "sentences": sentences,
        "top": "curve",
        "assumed": _assumed(first),
        "cases": [case] if case["lines"] else [],
        "tried": found._rows(),
        "about": f"This is at {found.result_factor:.3g} times the stated radii.",
        "problem": first.problem,
    }


def _of_sweep(sweep: Sweep) -> dict[str, Any]:
    results = [cell.result for cell in sweep.cells if cell.result]
    values = [bound.value for result in results for bound in result._bounds().values()]
    values = [value for value in values if value == value]
    short = len(
        {number for number, _, result in sweep._each() if result and not limits.is_settled(result)}
    )
    failed = len(sweep.cells) - len(results)
    headline = f"None of the {len(sweep.cells)} cells has a result."
    if values:
        low, high = (known(results[0], end) for end in (min(values), max(values)))
        headline = (
            f"Over {len(sweep.cells)} cells, the bounds on the {plain.subject(results[0])} run "
            f"from {low} to {with_unit(high, results[0].unit)}. "
        )
        wider = f"{short} did NOT converge, so their true ranges may be wider."
        calm = "The limits allow for noise and an unfinished search."
        calm = "Every search converged." if all(result.converged for result in results) else calm
        headline += (wider if short else calm) + f" {failed} had no result." * bool(failed)
    return {
        "title": f"A sweep over {', '.join(sweep.cells[0].values)}",
        "answer": [headline],
        "settled": not short and not failed,
        "notes": [f"Cell {n}: {cell.error}" for n, cell in enumerate(sweep.cells) if cell.error],
        "top": "sweep",
        "table": sweep._rows(),
        "assumed": _assumed(results[0]) if results else None,
        "result": results[0] if results else None,
        "flags": _flags(results[0]) if results else None,
        "calls": sum(result.calls for result in results),
        "about": "This is the first cell with a result. The others differ as the table shows.",
    }


def _content(outcome: Outcome) -> dict[str, Any]:
    if isinstance(outcome, Result):
        return _of_outputs(outcome) if outcome._others else _of_result(outcome)
    if isinstance(outcome, Sweep):
        return _of_sweep(outcome)
    return _of_comparison(outcome) if isinstance(outcome, Comparison) else _of_tipping(outcome)


def page(outcome: Outcome) -> str:
    content, figures = _content(outcome), plots(outcome)
    pictures: dict[str, list[dict[str, str]]] = {}
    for name, figure in figures.items():
        kind, _, rest = name.partition("/")
        # Beside its distributions, an input gets the picture that shows the most.
        if (kind == "range" != content["top"]) or (kind == "cdf" and f"change/{rest}" in figures):
            continue
        pictures.setdefault(_SECTIONS.get(kind, kind), []).append(_picture(figure))
    text = Path(__file__).with_name("report.html.jinja").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(text)
    return template.render(format=FORMAT, pictures=pictures, **content)

"""A result in words and in rows, for the terminal, the notebook and the report alike."""

import html
import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rsim.results.result import Bound, Result

Rows = list[list[str]]


def figure(value: float, stderr: float = 0.0) -> str:
    """A number with the digits that its standard error supports."""
    if not math.isfinite(value):
        return "unknown"
    digits = 6
    if value and 0 < stderr < math.inf:
        digits = min(
            max(math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2, 2), 6
        )
    if 10**digits <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def small(value: float) -> str:
    return "-" if not math.isfinite(value) else f"{value:,.0f}" if value >= 99.5 else f"{value:.2g}"


def headline(result: "Result") -> str:
    """The answer in a sentence, and whether it can be relied on."""
    bounds = result._bounds()
    ends = {side: figure(bound.value, bound.stderr) for side, bound in bounds.items()}
    if "unknown" in ends.values():
        return "The run was stopped before it had an answer."
    if len(ends) == 2:
        span = f"lies between {ends['lower']} and {ends['upper']}"
        if not result.converged:
            span = f"can be as low as {ends['lower']} and as high as {ends['upper']}"
    elif "lower" in ends:
        span = f"can be as low as {ends['lower']}"
    else:
        span = f"can be as high as {ends['upper']}"
    text = f"Given what is known of the inputs, the expected output {span}"
    if result.baseline:
        text += (
            f"; under the baseline it is {figure(result.baseline.value, result.baseline.stderr)}"
        )
    open_sides = [side for side, bound in bounds.items() if not bound.converged]
    if not open_sides:
        return f"{text}. The search converged."
    which = " or ".join(open_sides)
    return (
        f"{text}. The search did NOT converge on the {which} bound, so the true range may be wider."
    )


def _status(bound: "Bound") -> str:
    if bound.converged:
        return "converged, exact" if bound.exact else "converged"
    return f"NOT converged ({bound.stop_reason})"


def bound_rows(result: "Result") -> Rows:
    rows = {}
    for side, bound in result._bounds().items():
        calls = f"{bound.replications:,} + {bound.evaluation_replications:,}"
        value = figure(bound.value, bound.stderr)
        rows[side] = [side, value, small(bound.stderr), small(bound.gap), calls, _status(bound)]
    if base := result.baseline:
        value = figure(base.value, base.stderr)
        rows["baseline"] = ["baseline", value, small(base.stderr), "", f"{base.replications:,}", ""]
    head = ["", "value", "std. error", "gap", "calls: search + value", "status"]
    return [head, *(rows[name] for name in ("lower", "baseline", "upper") if name in rows)]


def input_rows(result: "Result") -> Rows:
    with_data = any(own.narrowing is not None for own in result.inputs.values())
    rows = [["input", "share of the range", *["twice its data narrows it by"] * with_data]]
    for name, own in result.inputs.items():
        shares = [own.share, *[own.narrowing] * with_data]
        rows.append([name, *("-" if s is None or math.isnan(s) else f"{s:.0%}" for s in shares)])
    return rows


def confidence_sentences(result: "Result") -> list[str]:
    sentences = []
    if interval := result.interval:
        error = max(bound.stderr for bound in result._bounds().values())
        sentences.append(
            f"{100 * interval.level:g}% confidence interval, with input and simulation error: "
            f"{figure(interval.low, error)} to {figure(interval.high, error)}."
        )
    if result.joint_level is not None:
        sentences.append(joint_sentence(result.joint_level))
    return sentences


def joint_sentence(level: float) -> str:
    return f"The limits taken from data hold together with confidence at least {100 * level:.4g}%."


def text_table(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def html_table(rows: Rows) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in row) + "</tr>"

    return f"<table>{line('th', rows[0])}{''.join(line('td', row) for row in rows[1:])}</table>"


def summary(result: "Result") -> str:
    parts = [headline(result).replace(". The search", ".\nThe search")]
    parts += [text_table(bound_rows(result)), "\n".join(confidence_sentences(result))]
    if len(result.inputs) > 1 or any(own.narrowing for own in result.inputs.values()):
        parts.append(text_table(input_rows(result)))
    parts.append(f"seed {result.seed}, method {result.settings['method']}")
    return "\n\n".join(part for part in parts if part)

"""A result in words and in rows, for the terminal and the report alike."""

import math
from collections.abc import Sequence

from rsim.results import leaning, limits
from rsim.results.findings import Baseline, Bound, Findings, Limit
from rsim.results.limits import width
from rsim.results.names import capital, formula, listing, noun, of_input, subject
from rsim.results.notes import Code
from rsim.results.rounding import known, with_unit

Rows = list[list[str]]
WAY_OUT = (
    "Give the largest possible value, as a range, or use a chi2 ball, which needs only that the "
    "output has a variance."
)
OPEN_TAIL = (
    "Give the longest possible time as the end of a range, as in support = { range = [0, 60] }."
)
_WITH_THE_TAIL = " (it reached {}, and keeps moving with the tail)"
_POLE = "A divisor in it, or the argument of a logarithm or a root, can reach 0."


def figure(value: float, stderr: float = 0.0, width: float = 0.0) -> str:
    """A number with the digits that its standard error supports, or a range's `width` needs."""
    if not math.isfinite(value):
        return "unknown"
    digits = 6
    if value and 0 < stderr < math.inf:
        known = math.floor(math.log10(abs(value))) - math.floor(math.log10(stderr)) + 2
        digits = max(min(known, digits), 2)
    if value and width > 0:  # the bounds must differ in print, however large they are
        digits = max(digits, min(math.floor(math.log10(abs(value) / width)) + 3, 16))
    if 10**digits <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def small(value: float) -> str:
    return "-" if not math.isfinite(value) else f"{value:,.0f}" if value >= 99.5 else f"{value:.2g}"


def duration(seconds: float) -> str:
    for unit, size, most in (("µs", 1e-6, 1e-3), ("ms", 1e-3, 1), ("s", 1, 100), ("min", 60, 6000)):
        if seconds < most:
            return f"{small(seconds / size)} {unit}"
    return f"{small(seconds / 3600)} h"


def level(result: Findings, estimate: Bound | Baseline) -> str:
    return figure(estimate.value, estimate.stderr, width(result))


def _why_none(result: Findings) -> str:
    if result.calls_needed:
        return f"a first answer needs at least {result.calls_needed:,} calls in all (max_calls)."
    if any(bound.stop_reason == "no_variation" for bound in result._bounds().values()):
        return f"in {result.calls:,} calls, no change of the inputs changed the output."
    return "the run was stopped before it had an answer."


def limit_text(limit: Limit) -> str:
    if limit.min == limit.max:
        return f"{formula(limit.of)} is {limit.min:g}"
    if limit.min is None or limit.max is None:
        end = f"least {limit.min:g}" if limit.max is None else f"most {limit.max:g}"
        return f"{formula(limit.of)} is at {end}"
    return f"{formula(limit.of)} is from {limit.min:g} to {limit.max:g}"


def is_unmet(result: Findings) -> bool:
    """Whether the limits of `given` were measured, and every bound misses some."""
    return all(
        any(not limit.met and not math.isnan(limit.value) for limit in bound.given)
        for bound in result._bounds().values()
    )


def _has_open_tail(result: Findings) -> bool:
    return any(note.code == Code.OPEN_TAIL for note in result._notes)


def headline(result: Findings) -> str:
    """The answer, in a sentence."""
    bounds, start = result._bounds(), f"Given what is known of the inputs, {subject(result)}"
    ends = {side: amount(result, bound.value) for side, bound in bounds.items()}
    if any(map(limits.has_pole, bounds.values())) and not result._has_bounds:
        return f"{start} has NO bound. {_POLE}"
    if not result._has_bounds:
        return f"There is no bound yet: {_why_none(result)}"
    if is_unmet(result):
        return (
            "NO distributions were found that meet the given limits. At the nearest found, "
            f"{subject(result)} is {' and '.join(dict.fromkeys(ends.values()))}."
        )
    span = " and ".join(
        f"has NO {side} bound" + _WITH_THE_TAIL.format(ends[side]) * limits.runs_away(bound)
        if bound.unbounded
        else f"can be as {'low' if side == 'lower' else 'high'} as {ends[side]}"
        for side, bound in bounds.items()
    )
    if len(ends) == 2 and result.converged:
        both = " and ".join(known(result, bound.value) for bound in bounds.values())
        span = f"lies between {with_unit(both, result.unit)}"
    elif not any(bound.unbounded for bound in bounds.values()):
        span = span.replace(" and can be as high ", " and as high ")
    usual = (
        result.baseline and f"; under the baseline it is {amount(result, result.baseline.value)}"
    )
    return f"{start} {span}{usual or ''}."


def amount(result: Findings, value: float) -> str:
    return with_unit(known(result, value), result.unit)


def limits_text(result: Findings, ends: tuple[float, float]) -> str:
    low, high = (known(result, end, way) for end, way in zip(ends, (-1, 1), strict=True))
    if math.isfinite(ends[0]) == math.isfinite(ends[1]):
        return f"{low} to {high}" if math.isfinite(ends[0]) else "none"
    return f"at least {low}" if math.isfinite(ends[0]) else f"at most {high}"


def sureness(result: Findings) -> str:
    """How far the headline can be relied on, with an alarm only if that is not far."""
    bounds, ends = result._bounds(), limits.of(result)
    if not result._has_bounds or is_unmet(result):
        return ""
    if any(bound.unbounded for bound in bounds.values()):
        pole = any(map(limits.has_pole, bounds.values()))
        return _POLE if pole else OPEN_TAIL if _has_open_tail(result) else WAY_OUT
    span = limits_text(result, ends)
    within = f"it is {'from ' * (' to ' in span)}{with_unit(span, result.unit)}"
    if result.interval:
        within += f", at a nominal {100 * result.interval.level:g}% confidence"
    if result.converged:
        noisy = span != "none" and (result.interval or not all(b.exact for b in bounds.values()))
        return f"The search converged{f'; allowing for noise, {within}' if noisy else ''}."
    clauses = [f"allowing for noise and an unfinished search, {within}"] * (span != "none")
    if missing := [side for side in bounds if math.isinf(ends[side == "upper"])]:
        clauses.append(
            f"the search did NOT converge, and nothing limits what the {' or '.join(missing)} "
            "bound missed: the true range may be much wider"
        )
    elif any(limits.is_loose(result, bound) for bound in bounds.values()):
        clauses.append("the search did NOT converge, and more calls usually narrow that")
    if any(bound.local_optima for bound in bounds.values()):
        clauses.append("but its starts ended at different optima, and a better one may lie beyond")
    return f"{capital('; '.join(clauses))}."


def _status(result: Findings, bound: Bound) -> str:
    if bound.unbounded:
        return "UNBOUNDED"
    if bound.converged:
        proof = ", proved on this support" * limits.is_proved(bound, width(result))
        return f"converged{', exact' * bound.exact}{proof}"
    return (
        f"{'NOT converged' if limits.is_loose(result, bound) else 'stopped'} ({bound.stop_reason})"
    )


def _move(bound: Bound) -> str:
    if bound.move is None or bound.move_stderr is None:
        return "-"
    error = f" ± {small(bound.move_stderr)}" * (bound.move_stderr > 0)
    return f"{'+' * (bound.move > 0)}{figure(bound.move, bound.move_stderr)}{error}"


def bound_rows(result: Findings) -> Rows:
    rows, moves = {}, result.baseline is not None
    costly = any(0 < bound.support_error < math.inf for bound in result._bounds().values())
    for side, bound in result._bounds().items():
        values = [level(result, bound), small(bound.stderr), *[_move(bound)] * moves]
        calls = f"{bound.replications:,} + {bound.evaluation_replications:,}"
        errors = [small(bound.gap_limit), *[small(bound.support_error)] * costly]
        rows[side] = [side, *values, *errors, calls, _status(result, bound)]
    if base := result.baseline:
        values = [level(result, base), small(base.stderr)]
        rows["baseline"] = [
            "baseline",
            *values,
            "",
            "",
            *[""] * costly,
            f"{base.replications:,}",
            "",
        ]
    head = ["", "value", "std. error", *["move"] * moves, "gap limit", *["support error"] * costly]
    head += ["calls: search + value", "search"]
    return [head, *(rows[name] for name in ("lower", "baseline", "upper") if name in rows)]


def limit_rows(result: Findings) -> Rows:
    """Empty where the problem has no `given`."""
    bounds = result._bounds()

    def cell(limit: Limit) -> str:
        error = f" ± {small(limit.stderr)}" * (limit.stderr > 0)
        missed = ", NOT met" * (not limit.met and not math.isnan(limit.value))
        return f"{figure(limit.value, limit.stderr)}{error}{missed}"

    each = zip(*(bound.given for bound in bounds.values()), strict=True)
    rows = [[limit_text(limits[0]), *map(cell, limits)] for limits in each]
    return [["given", *(f"at the {side} bound" for side in bounds)], *rows] if rows else []


def objective_rows(results: Sequence[Findings]) -> Rows:
    """One row for each of several objectives."""
    first = results[0]
    names = [name for name in ("lower", "baseline", "upper") if getattr(first, name)]
    units = any(result.unit for result in results)
    intervals = any(result.interval for result in results)
    stated = first.interval.level if first.interval else None
    about = [f"nominal {100 * stated:g}% interval" if stated else "interval"] * intervals
    about += ["limits"] * (open_ := not all(result.converged for result in results))
    rows = [["result", *names, *["unit"] * units, "std. error", *about, "most from", "search"]]
    for output in results:
        bounds = output._bounds().values()
        shows = [output._has_bounds or (name == "baseline" and output.baseline) for name in names]
        ends = [
            known(output, getattr(output, name).value) if shown else "-"
            for name, shown in zip(names, shows, strict=True)
        ]
        shared = any(part.share > 0 for part in output.inputs.values())
        rows.append(
            [
                noun(output),
                *ends,
                *[output.unit or ""] * units,
                small(max(bound.stderr for bound in bounds)),
                *[_interval_text(output)] * intervals,
                *[limits_text(output, limits.of(output))] * open_,
                of_input(output, by_share(output)[0]) if shared else "-",
                status(output),
            ]
        )
    return rows


def status(result: Findings) -> str:
    bounds = result._bounds().values()
    if not result._has_bounds:
        flat = any(bound.stop_reason == "no_variation" for bound in bounds)
        return "never varied" if flat else "no bound yet"
    if is_unmet(result):
        return "limits NOT met"
    if any(bound.unbounded for bound in bounds):
        return "UNBOUNDED"
    if result.converged:
        return "converged"
    return "stopped" if limits.is_settled(result) else "NOT converged"


def _interval_text(result: Findings) -> str:
    if (interval := result.interval) is None:
        return "-"
    return " to ".join(known(result, end) for end in (interval.low, interval.high))


def by_share(result: Findings) -> list[str]:
    """The inputs' names, the one that matters most first."""
    return sorted(result.inputs, key=lambda name: -max(0.0, result.inputs[name].share))


def why_no_baseline(result: Findings) -> str:
    """Empty unless that is for want of one for some input."""
    lacking = [
        of_input(result, name) for name, each in result.inputs.items() if each.baseline is None
    ]
    if not lacking or len(lacking) == len(result.inputs):
        return ""
    return f"There is no baseline value, since none was given for {listing(lacking)}."


def has_shares(result: Findings) -> bool:
    return len(result.inputs) > 1 or any(summary.narrowing for summary in result.inputs.values())


def share_text(share: float | None) -> str:
    return "-" if share is None or math.isnan(share) else f"{share:.0%}"


def input_rows(result: Findings) -> Rows:
    with_data = any(summary.narrowing is not None for summary in result.inputs.values())
    rows = [
        [
            "input",
            "share of the range",
            *["doubling its data would narrow the range by"] * with_data,
        ]
    ]
    for name in by_share(result):
        shares = [result.inputs[name].share, *[result.inputs[name].narrowing] * with_data]
        rows.append([of_input(result, name), *map(share_text, shares)])
    return rows


def confidence_sentences(result: Findings) -> list[str]:
    sentences = []
    if interval := result.interval:
        doubt = " (from a search that did NOT converge, so it may be too narrow)"
        if _has_open_tail(result):
            doubt = " (only if the open tail ends at the longest time that rsim tried)"
        sentences.append(
            f"Nominal {100 * interval.level:g}% confidence interval, with input and simulation "
            f"error: {_interval_text(result)}{doubt * (not limits.is_settled(result))}."
        )
    if result.joint_level is not None and result._has_bounds:
        sentences.append(joint_sentence(result.joint_level, result.joint_level_nominal))
    return sentences


def joint_sentence(joint: float, nominal: bool) -> str:
    text = "The limits taken from data hold together with"
    if nominal:
        return f"{text} nominal confidence {100 * joint:.4g}%; it is less for few or skewed data."
    return f"{text} confidence at least {100 * joint:.4g}%."


def text_table(rows: Rows) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("   ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def several_answer(results: Sequence[Findings]) -> tuple[str, str]:
    """The headline of several objectives, and how sure it is."""
    if not any(result._has_bounds for result in results):
        return headline(results[0]), ""
    text = "Given what is known of the inputs, these are the lowest and highest of each result."
    if all(result.converged for result in results):
        return text, "The search converged."
    if all(map(limits.is_settled, results)):
        return text, "The limits allow for noise and an unfinished search."
    return text, "For some, the search did NOT converge, so their true ranges may be wider."


def parts(results: Sequence[Findings]) -> list[str | Rows]:
    """The sentences and tables that sum up a run, whose objectives have these results."""
    first = results[0]
    if len(results) > 1:
        stepped = any(result._has_bounds for result in results)
        return ["\n".join(several_answer(results)).strip(), *[objective_rows(results)] * stepped]
    if not first._has_bounds:
        return [headline(first)]
    found: list[str | Rows] = [
        f"{headline(first)}\n{sureness(first)}".strip(),
        why_no_baseline(first),
        limit_rows(first),
        input_rows(first) if has_shares(first) else [],
        "\n".join(leaning.sentences(first)),
        bound_rows(first),
        "\n".join(confidence_sentences(first)),
    ]
    return [part for part in found if part]


def footer(calls: int, seed: int, budget: dict[str, int] | None) -> str:
    """What it cost, and how to repeat it."""
    text = f"{calls:,} calls, seed {seed}"
    for key, most in (budget or {}).items():
        text += f". The time of a call chose the budget: to repeat this, give {key} = {most}"
    return text


def summary(results: Sequence[Findings]) -> str:
    first = results[0]
    texts = [part if isinstance(part, str) else text_table(part) for part in parts(results)]
    cost = footer(first.calls, first.seed, first.default_budget)
    return "\n\n".join([*texts, f"Method {first.settings['method']}, {cost}"])

"""What a report says of each kind of outcome, as the values that its template takes."""

import dataclasses
import math
import shlex
from collections.abc import Sequence
from typing import Any

from rsim.report.figures import MOST_INPUTS
from rsim.results import limits, names, plain, sentences, verdicts, wording
from rsim.results.comparison import Comparison
from rsim.results.notes import ON_THE_SEARCH, Code, Note
from rsim.results.outcomes import Outcome
from rsim.results.result import Result
from rsim.results.rounding import known, with_unit
from rsim.results.sweep import Sweep, label
from rsim.results.tipping import TippingPoint

Content = dict[str, Any]
_FWSA_ONLY = ("a", "b", "beta", "centre")
_NAMED = 3  # objectives in a title
_BASELINE = "The baseline is the result if every input is exactly as it was estimated."


def of(outcome: Outcome) -> Content:
    if isinstance(outcome, Result):
        return _of_outputs(outcome) if outcome._others else _of_result(outcome)
    if isinstance(outcome, Sweep):
        return _of_sweep(outcome)
    return _of_comparison(outcome) if isinstance(outcome, Comparison) else _of_tipping(outcome)


def _of_result(result: Result) -> Content:
    lines = "The thin lines add every error that was measured." * result._has_bounds
    return _details(result) | {
        "title": names.capital(names.noun(result)),
        "answer": [wording.headline(result)],
        "sure": wording.sureness(result),
        "settled": limits.is_settled(result),
        "key": f"{_on_baseline(result)} {lines * (not _is_sharp(result))}".strip(),
        "remarks": wording.confidence_sentences(result),
    }


def _on_baseline(result: Result) -> str:
    return _BASELINE if result.baseline else wording.why_no_baseline(result)


def _is_sharp(result: Result) -> bool:
    """Whether its limits would not show beside its bounds."""
    ends = zip(result.limits, (result.lower, result.upper), strict=True)
    apart = (abs(end - bound.value) for end, bound in ends if bound)
    return not any(limits.width(result) / 100 < each < float("inf") for each in apart)


def _of_outputs(result: Result) -> Content:
    each = list(result.outputs.values())
    table = [["result", "lowest", "baseline", "highest", "limits", "unit", "search"]]
    shares = [["input", *map(names.noun, each)]]
    for output in each:
        ends = [*plain.span(output), wording.limits_text(output, output.limits)]
        table.append([names.noun(output), *ends, output.unit or "", wording.status(output)])
    for name in wording.by_share(result):
        parts = (wording.share_text(output.inputs[name].share) for output in each)
        shares.append([names.of_input(result, name), *parts])
    titles = [*map(names.noun, each)]
    if len(titles) > _NAMED + 1:
        titles[_NAMED:] = [f"{len(titles) - _NAMED} more results"]
    answer, sure = wording.several_answer(each)
    return _details(result) | {
        "title": names.capital(names.listing(titles)),
        "answer": [answer],
        "sure": sure,
        "settled": all(map(limits.is_settled, each)),
        "key": "Each end of each range has its own worst case, so they may not occur together.",
        "table": plain.filled(table),
        "shares": shares if len(result.inputs) > 1 else None,
        "cases": None,
        "outputs": [
            {
                "title": names.capital(names.noun(output)),
                "remarks": wording.confidence_sentences(output),
                "cases": _extremes(output),
            }
            for output in each
            if output._has_bounds
        ],
        "about": f"This is for {names.subject(result)}.",
    }


def _of_comparison(found: Comparison) -> Content:
    rival, best = map(verdicts.quoted, found._closest)
    result, heads = found.differences[found._closest], {}
    for side in ("upper", "lower") if found.side == "upper" else ("lower", "upper"):
        value = result._bounds()[side].value
        by = with_unit(known(result, abs(value)), result.unit)
        heads[side] = f"Design {rival} is {by} {'above' if value >= 0 else 'below'} {best} if"
    designs = [["design", "params"]]
    for name, params in found.designs.items():
        changes = ", ".join(f"{key} = {value!r:.200}" for key, value in params.items())
        designs.append([str(name), changes or "the problem's own"])
    asked = dataclasses.replace(result, settings=result.settings | found._asked)
    ring = ", its ring is the baseline," * bool(result.baseline)
    details = _details(result) | _warnings(found._notes() + _unconverged(result), result)
    return details | {
        "title": f"Which design has the {verdicts.good_end(found)} {found._subject}?",
        "answer": verdicts.answer(found),
        "sure": verdicts.sureness(found),
        "settled": found._settled,
        "key": f"{_on_baseline(result)} Against {best}, each bar covers all inputs "
        f"that fit what is known{ring} and its thin line adds every error that was measured.",
        "table": verdicts.design_rows(found),
        "cases": _cases(result, heads),
        "pairs": verdicts.pair_tables(found),
        "remarks": verdicts.details(found),
        "designs": designs,
        "about": f"This is for the closest contest, {rival} against {best}.",
        "flags": _flags(asked),
        "calls": found.calls,
    }


def _unconverged(result: Result) -> list[Note]:
    return [note for note in result._notes if note.code == Code.UNCONVERGED]


def _of_tipping(found: TippingPoint) -> Content:
    result, first = found.result, found._tried[0][1]
    heads = {found.side: found._reached} if found._has_case else {}
    details, subject = _details(result) | _assumed(first), names.subject(result)
    return details | {
        "title": f"How wrong must the inputs be for {subject} to reach {found._target}?",
        "answer": found._answer(),
        "sure": found._sureness(),
        "settled": found.limits[0] >= 1,
        "key": _on_baseline(result),
        "cases": _cases(result, heads),
        "tried": found._rows(),
        "about": f"This is with errors {found._times(found.result_factor)} those assumed.",
        "problem": first.problem,
        "calls": found.calls,
    }


def _of_sweep(sweep: Sweep) -> Content:
    first, results = sweep._first, [cell.result for cell in sweep.cells if cell.result]
    bounds = [bound for each in results if each._has_bounds for bound in each._bounds().values()]
    short = len({n for n, _, result in sweep._each() if result and not limits.is_settled(result)})
    answer, sure = f"None of the {len(sweep.cells)} cases has a result.", ""
    if first and bounds:
        ends = (known(first, end(bound.value for bound in bounds)) for end in (min, max))
        answer = (
            f"Over the {len(sweep.cells)} cases, the bounds on {names.subject(first)} run from "
            f"{with_unit(' to '.join(ends), first.unit)}."
        )
        sure = "The limits in the table allow for noise and an unfinished search."
        if short:
            sure = f"In {short} the search did NOT converge, so their true ranges may be wider."
        elif all(result.converged for result in results):
            sure = "Every search converged."
    cells = {f"Case {number}": cell for number, cell in enumerate(sweep.cells)}
    errors = [Note.of(f"{title} has no result: {c.error}") for title, c in cells.items() if c.error]
    notes = sentences.across({title: c.result._notes for title, c in cells.items() if c.result})
    varied = (names.of_key(key, first) for key in sweep.cells[0].values)
    subject = names.noun(first) if first else "results"
    details = (_assumed(first) if first else {}) | _warnings(errors + notes, first)
    return details | {
        "title": names.capital(f"{subject}, by {names.listing([*varied])}"),
        "answer": [answer, *_safest(sweep)],
        "sure": sure,
        "settled": not short and len(results) == len(sweep.cells),
        "table": sweep._rows(),
        "result": first,
        "flags": _flags(first) if first else None,
        "calls": sum(result.calls for result in results),
        "about": "This is for the first case with a result. The others differ as the table shows.",
    }


def _safest(sweep: Sweep) -> list[str]:
    """The cases whose worst is best, since either end may be the bad one.

    "At most" is a promise, so it is of a limit, and not of the bound inside it.
    """
    found = []
    cases = [(cell.values, r) for cell in sweep.cells if (r := cell.result) and r._has_bounds]
    for end, way, words in ((1, 1, "most"), (0, -1, "least")):
        limited = [case for case in cases if math.isfinite(case[1].limits[end])]
        if len({result.limits[end] for _, result in limited}) > 1:
            values, result = min(limited, key=lambda case: way * case[1].limits[end])
            given = (f"{names.of_key(key, result)} = {label(v)}" for key, v in values.items())
            amount = with_unit(known(result, result.limits[end], way), result.unit)
            found.append(f"With {names.listing([*given])}, it is at {words} {amount}.")
    return found


def _details(result: Result) -> Content:
    """The lower part of every page but a sweep's."""
    starts = [["bound", "start", "outcome", "value", "std. error", "iterations", "model calls"]]
    for side, bound in result._bounds().items():
        for start in bound.starts:
            value, error = wording.figure(start.value, start.stderr), wording.small(start.stderr)
            counts = [str(start.iterations), f"{start.replications:,}"]
            starts.append([side, str(start.number), start.outcome, value, error, *counts])
    shared = _assumed(result) | _warnings(sentences.grouped(result._notes), result)
    return shared | {
        "cases": _extremes(result),
        "numbers": wording.bound_rows(result) if result._has_bounds else None,
        "shares": wording.input_rows(result) if wording.has_shares(result) else None,
        "shown_inputs": MOST_INPUTS if len(result.inputs) > MOST_INPUTS else None,
        "starts": starts,
        "result": result,
        "flags": _flags(result),
        "calls": result.calls,
    }


def _warnings(notes: Sequence[Note], result: Result | None) -> Content:
    """All that could change a decision stand with the answer, and the rest at the end."""
    labels = {name: each.label for name, each in result.inputs.items()} if result else {}
    texts = [(sentences.labelled(note, labels), note.code in ON_THE_SEARCH) for note in notes]
    return {
        "notes": [text for text, is_advice in texts if not is_advice],
        "advice": [text for text, is_advice in texts if is_advice],
    }


def _assumed(result: Result) -> Content:
    many = plain.has_many_inputs(result)
    return {
        "assumed": None if many else plain.assumptions(result),
        "assumed_rows": plain.assumption_rows(result) if many else None,
        "limits": wording.limit_rows(result),
    }


def _extremes(result: Result) -> Content | None:
    heads = {
        side: f"It is as {'high' if side == 'upper' else 'low'} as "
        f"{wording.amount(result, bound.value)}{', and no bound,' * bound.unbounded} if"
        for side, bound in reversed(result._bounds().items())
    }
    return _cases(result, heads)


def _cases(result: Result, heads: dict[str, str]) -> Content | None:
    """What the inputs do at each of these sides."""
    if not (heads and result._has_bounds) or wording.is_unmet(result):
        return None
    if plain.has_many_inputs(result):
        return {"rows": plain.worst_case_rows(result, heads)}
    return {"sides": [(side, head, plain.worst_case(result, side)) for side, head in heads.items()]}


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

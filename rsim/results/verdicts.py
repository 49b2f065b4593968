"""A comparison in words and in rows."""

import math
import re

from rsim.results import wording
from rsim.results.names import listing, noun, with_its_unit
from rsim.results.rounding import known, rounded, with_unit
from rsim.results.standings import Name, Standings

_END = {"lower": "lowest", "upper": "highest"}
_ROUGH = 0.005  # of a level: a larger standard error is shown, doubled


def title(first: Name, second: Name) -> str:
    return " − ".join(
        f"({design})" if set(str(design)) & set(" -,") else str(design)
        for design in (first, second)
    )


def quoted(name: Name) -> str:
    """As it stands in a sentence."""
    return f'"{name}"' if " " in str(name) else str(name)


def good_end(found: Standings) -> str:
    return _END[found._sides[0]]


def answer(found: Standings) -> list[str]:
    """A sentence for each end that matters."""
    sentences = []
    for side in found._sides[: len(found.designs) - 1]:
        kept, best = found._at(side), f"the {_END[side]} {found._subject}"
        if len(kept) == 1:
            sentences.append(f"Design {quoted(kept[0])} has {best}: {_lead(found, kept[0], side)}.")
        elif rest := len(found.designs) - len(kept):
            others = "design does" if rest == 1 else f"{rest} do"
            sentences.append(
                f"Design {listing([*map(quoted, kept)], 'or')} may have {best}; "
                f"the other {others} not."
            )
        else:
            which = "Either design" if len(kept) == 2 else f"Any of the {len(kept)} designs"
            sentences.append(f"{which} may have {best}.")
    if (leader := unproved_leader(found)) is not None:
        lead, best = _lead(found, leader, found._sides[0]), f"{good_end(found)} {found._subject}"
        sentences[0] = (
            f"Design {quoted(leader)} seems to have the {best}, {lead}, but that is NOT yet sure."
        )
    return sentences


def unproved_leader(found: Standings) -> Name | None:
    """The design that beat every other under all the inputs found, though its limits do not."""
    best, side = found._ranked[0], found._sides[0]
    leads = [
        found.differences[(rival, best) if side == "lower" else (best, rival)]
        for rival in found._ranked[1:]
    ]
    ahead = all(lead._has_bounds and lead.lower and lead.lower.value > 0 for lead in leads)
    return best if ahead and len(found._at(side)) > 1 else None


def _lead(found: Standings, name: Name, side: str) -> str:
    """By how much it beats its nearest rival."""
    rival = found._rival(name, side)
    result = found.differences[(rival, name) if side == "lower" else (name, rival)]
    ends = dict.fromkeys(known(result, bound.value) for bound in result._bounds().values())
    by = with_unit(" to ".join(ends), result.unit)
    return f"{by} {'below' if side == 'lower' else 'above'} {quoted(rival)}"


def sureness(found: Standings) -> str:
    ruled = len(found.may_be_lowest) + len(found.may_be_highest) < 2 * len(found.designs)
    if not found.finished:
        return "The comparison is NOT finished. Resume it."
    if any(map(wording.is_unmet, found.differences.values())):
        return "NO distributions were found that meet the given limits."
    if found._guessed:
        return (
            "An earlier release guessed these limits, so a design may have been ruled out "
            "wrongly. Resume it with more calls to measure them."
        )
    if found._open and not found.converged:
        more = "may rule out more" if ruled else "may settle it"
        return f"Noise or an unfinished search leaves this open: more calls {more}."
    if not ruled:
        if found._open:
            return "The designs may all but tie: only a finer tolerance could part them."
        return "What is known of the inputs does not settle it, and more calls would not help."
    text = "That holds for all inputs that fit what is known of them"
    text += f", at a nominal {100 * found.level:g}% confidence" if found.level else ""
    text += ", allowing for noise and an unfinished search" * (not found.converged)
    if not (found._settled or found._open):
        text += (
            "; but starts ended at different optima, so a design may have been ruled out wrongly"
        )
    return f"{text}."


def details(found: Standings) -> list[str]:
    """What a reader of every pair's numbers should know."""
    sentences = []
    if found.level:
        level = f"{100 * found.level:g}%"
        sentences.append(f"All the differences together have nominal {level} confidence.")
    if found.dropped:
        sentences.append(
            f"Dropped early, and compared less precisely: {listing([*map(quoted, found.dropped)])}."
        )
    return sentences


def standing(found: Standings, name: Name) -> str:
    kept, end = found._at(found._sides[0]), good_end(found)
    if name not in kept:
        return f"not the {end}"
    if len(kept) == 1:
        return end
    if (leader := unproved_leader(found)) is None:
        return f"may be {end}"
    return f"seems {end}" if name == leader else "not yet ruled out"


def level_title(found: Standings) -> str:
    """With no baseline there is no one level, and no design's own range was searched for."""
    return "under the baseline" if found._first.baseline else "in the few cases tried"


def level_text(found: Standings, name: Name) -> str:
    level, levels = found._levels[name], found._levels.values()
    width = max(each.most for each in levels) - min(each.least for each in levels)
    ends = (level.least, level.most) if math.isnan(level.baseline) else (level.baseline,)
    text = " to ".join(dict.fromkeys(rounded(end, level.stderr, width) for end in ends))
    rough = len(ends) == 1 and level.stderr > _ROUGH * abs(level.baseline)
    return f"{text} ± {wording.small(2 * level.stderr)}" if rough else text


def design_rows(found: Standings) -> wording.Rows:
    best, unit, shown = found._ranked[0], found._first.unit, bool(found._levels)
    own = with_its_unit(f"{found._subject} {level_title(found)}", unit)
    rows = [["design", *[own] * shown, f"against {quoted(best)}", "limits of that", "verdict"]]
    for name in found._ranked:
        apart = ["-", "-"]
        if name != best and (result := found.differences[name, best])._has_bounds:
            ends = (known(result, bound.value) for bound in result._bounds().values())
            spans = (
                " to ".join(dict.fromkeys(ends)),
                wording.limits_text(result, found.limits[name, best]),
            )
            apart = [re.sub(r"(?<!\S)(?=\d)", "+", span) for span in spans]
        level = [level_text(found, name)] if shown else []
        rows.append([str(name), *level, *apart, standing(found, name)])
    return rows


def pair_tables(found: Standings) -> list[tuple[str, wording.Rows]]:
    """For each objective: its title, and a row for each pair."""
    return [
        (noun(output).rpartition(" (")[0], _pair_rows(found, objective))
        for objective, output in found._first.outputs.items()
    ]


def _pair_rows(found: Standings, objective: str) -> wording.Rows:
    judged, based = objective == found._first.objective, found._first.baseline is not None
    rows = [["difference", "lower", *["baseline"] * based, "upper", "search"]]
    rows[0][-1:-1] = ["limits", "which is lower"] * judged
    for first, second in found._pairs:
        result = found.differences[first, second].outputs[objective]
        levels = (result.lower, *[result.baseline] * based, result.upper)
        row = [known(result, level.value) if level else "-" for level in levels]
        low, high = found.limits[first, second]
        unsure = "not settled" if found._unsure_ends((first, second)) else "depends on the inputs"
        lower = first if high < 0 else second if low > 0 else unsure
        row += [wording.limits_text(result, (low, high)), str(lower)] * judged
        rows.append([title(first, second), *row, wording.status(result)])
    return rows


def summary(found: Standings) -> str:
    (_, pairs), *others = pair_tables(found)
    parts = [
        "\n".join([*answer(found), sureness(found)]),
        wording.text_table(design_rows(found)),
        wording.text_table(pairs),
        *(f"{name}\n{wording.text_table(rows)}" for name, rows in others),
        "\n".join(
            [*details(found), wording.footer(found.calls, found.seed, found._default_budget)]
        ),
    ]
    return "\n\n".join(parts)

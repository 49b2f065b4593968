"""The words for each warning's code."""

import dataclasses
import math
import re
from collections.abc import Callable, Sequence

from rsim.results.findings import Limit
from rsim.results.names import listing
from rsim.results.notes import ADVICE, Code, Note, StopReason
from rsim.results.wording import OPEN_TAIL, WAY_OUT, figure, limit_text, small

_FOR_A_BETTER_SUPPORT = {
    "COUNTS": "Raise the budget, or give the values that can occur, as a list.",
    "GRID": "Give the support as a range, or use more points. If only these values can occur, "
    "give them as a list.",
    "SAMPLE": "Sample more points.",
    "SPREAD": "Give a sampled support with more points.",
    "CELLS": "Raise the budget, or give the largest possible value, as a range.",
    "RANGE": "Raise the budget, or narrow the range.",
}
_FROM_BASELINE = ", and that of their distance from the baseline is {}"
_INPUT = re.compile(r"\binputs\.([\w-]+(?:\[[^]]*])?)")
_PARTICULAR = re.compile(r"-?\d[\d,]*(\.\d+)?(e[-+]?\d+)?|(?<!\w)'.*?'|\".*?\"")
# Without their numbers, so that one warning can stand for several objectives.
_IN_SHORT: dict[str, str] = {
    Code.UNCONVERGED: "The search did not converge, so the true range may be wider. Raise the "
    "budget, or loosen the tolerance.",
    Code.ROUGH_VALUES: "The bounds are known only roughly. More calls would sharpen them.",
    Code.BLURRED: "Noise cannot tell a bound from the baseline, or from the other bound. The range "
    "may still be wide: raise the budget.",
}


def _unconverged(
    side: str, reason: str, unchecked: bool, short: float | None, needed: int | None, **_: object
) -> str:
    text = f"The {side} bound did not converge, so the true range may be wider."
    if unchecked:
        text += (
            " Its gap is within the tolerance, but the run ended before the checks for other "
            "optima and narrow features."
        )
    elif short is not None:
        text += f" It may be up to {small(short)} short, which the limits allow for."
    if needed:
        text += f" A very rough guess is that converging takes {needed:,} replications."
    return f"{text} {ADVICE[reason]}"


def _local_optima(side: str, values: list[float], starts: int) -> str:
    """The first of the `values` is the bound's."""
    best, *others = values
    short = min(abs(value - best) for value in others)
    ends = dict.fromkeys(figure(end(others), short, short) for end in (min, max))
    return (
        f"The starts for the {side} bound disagree: {len(others)} of {starts} levelled off at "
        f"{' to '.join(ends)}, short of {figure(best, short, short)}. There are local optima, and "
        "more starts may find a wider range."
    )


def _unmet(side: str, limit: dict[str, float], stuck: bool) -> str:
    missed = Limit(**limit)  # type: ignore[arg-type]
    advice = ADVICE[StopReason.LIMITS_UNMET] if stuck else "The bound may be too far out."
    return (
        f"The {side} bound does not meet the limit that {limit_text(missed)}: the nearest gives "
        f"{figure(missed.value, missed.stderr or 0.0)}. {advice}"
    )


def _few_observations(few: int, count: int, names: list[str]) -> str:
    data = f"{count:,} observations of {', '.join(f'inputs.{name}' for name in names)}"
    rests = f"the answer rests on only {few} of" if few else "the answer is the same for all"
    return (
        f"The data is too little for this question: {rests} the {data}. Values rarer than about 3 "
        f"in {count:,} may be missing from it altogether, so the interval may be far too narrow. "
        "Get more data, or ask about a less rare event."
    )


_WORDS: dict[str, Callable[..., str]] = {
    Code.UNCONVERGED: _unconverged,
    Code.LOCAL_OPTIMA: _local_optima,
    Code.UNMET: _unmet,
    Code.FEW_OBSERVATIONS: _few_observations,
    Code.OPEN_TAIL: lambda side, name: (
        f"The {side} bound moves with the longest times of inputs.{name}, which were cut short. "
        f"The data does not say where they end, so it does not limit that bound. {OPEN_TAIL}"
    ),
    Code.JUMPS: lambda side: (
        f"The {side} bound may be well short, and rsim cannot say by how much. The output takes "
        "few values there, so its quantile moves in jumps, which a search by sampling cannot "
        "foresee on moments, or in a tv, ks or wasserstein ball. More calls may widen it. To check "
        "it, bound the chance of passing a value beyond it."
    ),
    Code.LEFT_OUT: lambda names: (
        f"The model's first call did not return {', '.join(names)} as one finite number, so that "
        "is not bounded."
    ),
    Code.ONE_START: lambda side: f"The budget allowed the {side} bound only one start.",
    Code.SHORT_SCAN: lambda names: (
        f"The budget let the search try only some points of {', '.join(names)}, so it may have "
        "missed a narrow feature of the output."
    ),
    Code.STALE_INFLUENCE: lambda side: (
        f"The budget allowed no measurement at the {side} bound, so its `influence` is that at the "
        "baseline, or wherever else the search began. The pictures of influence may be far off."
    ),
    Code.FAILED_TAIL: lambda name, failed, last, cause="": (
        f"The model failed far out in the tail of inputs.{name}, at {failed:.6g}, so the support "
        f"stops short, at {last:.6g}, and that point takes the mass beyond. The bounds leave out "
        "what such values would do. If they were the cause, give the values that can occur, as a "
        f"range, or a baseline that keeps to them. If not, mend the model. {cause}".rstrip()
    ),
    Code.UNBOUNDED: lambda side, name: (
        f"The {side} bound runs away with the tail of inputs.{name}: the further out the set may "
        "put a little mass, the further it goes, for as long as the output grows as it did at the "
        f"last values tried. {WAY_OUT}"
    ),
    Code.POLE: lambda: (
        "A divisor in the objective, or the argument of a logarithm or a root, can reach 0 within "
        f"what is known of the inputs. So the objective has no bound. {ADVICE[StopReason.POLE]}"
    ),
    Code.COARSE_SUPPORT: lambda side, error, name, kind: (
        f"A finer or longer support might move the {side} bound by about {small(error)}, which is "
        f"more than the tolerance. Most of that is from inputs.{name}. "
        f"{_FOR_A_BETTER_SUPPORT[kind]}"
    ),
    Code.UNJUDGED_SUPPORT: lambda names: (
        "The run could not judge what a finer or longer support of "
        f"{', '.join(f'inputs.{name}' for name in names)} would add, so the true range may be "
        "wider. That takes the default method and a larger budget, and is not done for condensed "
        "data."
    ),
    Code.RANDOM_POINTS: lambda names: (
        f"rsim searches the range of {', '.join(f'inputs.{name}' for name in names)} at random "
        "points. On a vector, that can stop short if the model is sampled, or if a limit on a "
        "quantile or a CVaR binds, so the true range may be wider. Try other seeds, or list the "
        "points that matter."
    ),
    Code.BLURRED: lambda side, baseline: (
        f"Noise cannot tell the {side} bound from the {'baseline' if baseline else 'other bound'}. "
        "The range may still be wide: raise the budget."
    ),
    Code.ROUGH_VALUES: lambda stderr, move_stderr: (
        f"The bounds are known only roughly: their standard error is {small(stderr or math.inf)}"
        + ("" if move_stderr is None else _FROM_BASELINE.format(small(move_stderr)))
        + ". More calls would sharpen them."
    ),
    Code.THIN_TAIL: lambda paths, tail: (
        f"The values rest on {paths:,} paths each, too few to reach a tail of {tail:.2g}: they lie "
        "too near the middle, and their standard errors are too small. Raise the budget."
    ),
    Code.IDLE_INPUT: lambda name, sure: (
        f"inputs.{name} {'has no effect on' if sure else 'was never seen to affect'} the output. "
        "If it should, check that the model reads it, and that nothing replaces it."
    ),
    Code.FEW_REPEATS: lambda repeats, needed: (
        f"Every outcome was listed, but the budget allowed only {repeats:,} calls to check that "
        f"the model repeats itself. It takes {needed:,} for the answer to be called exact."
    ),
}


def sentence(note: Note) -> str:
    side = {"side": note.side} if note.side else {}
    text = note.facts.get("text") or _WORDS[note.code](**side, **note.facts)
    return f"For {', '.join(note.objectives)}: {text}" if note.objectives else text


def distinct(notes: Sequence[Note]) -> list[Note]:
    return list({sentence(note): note for note in notes}.values())


def _pattern(note: Note) -> str:
    """Its sentence without the inputs, figures and quoted names."""
    return _PARTICULAR.sub("#", _INPUT.sub("#", sentence(note)))


def grouped(notes: Sequence[Note]) -> list[Note]:
    """A warning that several inputs earn is given once, and then names the others."""
    groups: list[tuple[str, dict[str, Note]]] = []
    for note in notes:
        names, pattern = {*_INPUT.findall(sentence(note))}, _pattern(note)
        name = f"inputs.{names.pop()}" if len(names) == 1 else ""
        fitting = (
            members
            for other, members in groups
            if other == pattern and name and not members.keys() & {name, ""}
        )
        if not (members := next(fitting, {})):
            groups.append((pattern, members))
        members[name] = note
    return [_for_all(members) for _, members in groups]


def _for_all(members: dict[str, Note]) -> Note:
    (_, first), *others = members.items()
    if not others:
        return first
    alike = len({_INPUT.sub("", sentence(note)) for note in members.values()}) == 1
    rest = f"{listing([name for name, _ in others])}{'' if alike else ', with other figures'}"
    return Note.of(f"{sentence(first)} The same goes for {rest}.", Code(first.code))


def labelled(note: Note, labels: dict[str, str | None]) -> str:
    """Its sentence with the inputs' labels. A key that may need mending is still named."""

    def label(found: re.Match[str]) -> str:
        text = labels.get(found[1])
        return found[0] if not text else f"{text} ({found[0]})" if found[2] else text

    return re.sub(rf"{_INPUT.pattern}((?:\.\w+)*)", label, sentence(note))


def across(each: dict[str, list[Note]]) -> list[Note]:
    """The notes of several runs, by title. Each is given once, for the first that earned it."""
    earned: dict[str, dict[str, list[Note]]] = {}
    for title, notes in each.items():
        for note in grouped(notes):
            earned.setdefault(_pattern(note), {}).setdefault(title, []).append(note)
    found = []
    for by_title in earned.values():
        (title, first), *others = by_title.items()
        texts = {(*map(sentence, notes),) for notes in by_title.values()}
        rest = listing([name for name, _ in others]) if len(others) == 1 else f"{len(others)} more"
        rest = "the others" if len(by_title) == len(each) else rest
        whose = f"{title}{f' (likewise {rest})' * bool(others)}: "
        whose *= len(by_title) < len(each) or len(texts) > 1
        found += [Note.of(whose + sentence(note), Code(note.code)) for note in first]
    return found


def merged(each: dict[str, list[Note]]) -> list[Note]:
    """The notes of several objectives: each once, with the names of those that earned it."""
    earned: dict[str, tuple[Note, dict[str, None]]] = {}
    for objective, notes in each.items():
        for note in notes:
            short = note.code in _IN_SHORT
            shared = Note.of(_IN_SHORT[note.code], Code(note.code)) if short else note
            earned.setdefault(sentence(shared), (shared, {}))[1][objective] = None
    return [
        dataclasses.replace(note, objectives=[*names] if len(names) < len(each) else [])
        for note, names in earned.values()
    ]

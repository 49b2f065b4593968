"""What a reader calls an objective, an input or a varied key."""

import re
from collections.abc import Sequence

from rsim.errors import ProblemError
from rsim.problem import objectives
from rsim.results.findings import Findings


def listing(items: Sequence[object], word: str = "and") -> str:
    *rest, last = map(str, items)
    mark = "; " if any(", " in clause for clause in rest) else ", "
    return f"{mark.join(rest)} {word} {last}" if rest else last


def capital(text: str) -> str:
    """Not for a formula or a name, whose case is part of it."""
    return text[0].upper() + text[1:] if text.partition(" ")[0].isalpha() else text


def _ordinal(number: float) -> str:
    text = f"{number:.10g}"
    teen = text[-2:-1] == "1"
    return text + ("th" if teen else {"1": "st", "2": "nd", "3": "rd"}.get(text[-1], "th"))


def _statistic(statistic: objectives.Statistic) -> str:
    of = re.sub(r"'(.*?)'", lambda name: "the output" if name[1] == "y" else name[1], statistic.of)
    rank, share = _ordinal(100 * statistic.probability), f"{100 * (1 - statistic.probability):.6g}%"
    return f"{objectives.STATISTICS[statistic.kind].format(rank=rank, share=share)} {of}"


def formula(text: str) -> str:
    """An objective, or a statistic of `given`. A bare name stands for that output's mean."""
    try:
        found = objectives.parsed(text) if re.search(r"[(+*/]| - ", text) else None
    except ProblemError:  # it is the name of an output
        found = None
    if found is None:
        return "the expected output" if text == "y" else f"the mean of {text}"
    words = re.sub(r"(x\[\d+]) \*\*", r"(\1) **", found.arithmetic)  # not the mean of a power
    words = words.replace(" ** ", " to the power ")
    for sign, word in (("/", "divided by"), ("*", "times"), ("+", "plus"), ("-", "minus")):
        words = words.replace(f" {sign} ", f" {word} ")
    return re.sub(r"x\[(\d+)]", lambda place: _statistic(found.statistics[int(place[1])]), words)


def subject(result: Findings) -> str:
    """What is bounded, as it would stand in a sentence."""
    return result.label or formula(result.objective)


def noun(result: Findings) -> str:
    """The same, with no article."""
    return re.sub(r"^([Tt]he|[Aa]n?) ", "", subject(result))


def with_its_unit(text: str, unit: str | None) -> str:
    """For the head of a column, or an axis."""
    return f"{text} ({unit})" if unit else text


def of_input(result: Findings, name: str) -> str:
    return result.inputs[name].label or name


def of_key(key: str, result: Findings | None) -> str:
    """A key that a sweep varies, such as "inputs.service.divergence.radius"."""
    section, _, rest = key.partition(".")
    name, _, inner = rest.partition(".")
    if section == "inputs" and inner:
        known = of_input(result, name) if result and name in result.inputs else name
        return f"{inner.replace('.', ' ')} of {'every input' if name == '*' else known}"
    return inner if key.startswith("model.params.") else key.replace(".", " ")

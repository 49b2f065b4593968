"""An input whose values are texts, such as the names of routes. The search sees their numbers."""

import dataclasses
from typing import Any

import numpy as np

from rsim.errors import ProblemError, suggest
from rsim.problem import checks
from rsim.problem.inputs import CONSTRAINTS, Input
from rsim.problem.laws import Discrete

_FOR_NUMBERS = (*CONSTRAINTS[1:], "period", "runs", "by", "censored")


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Categorical(Input):
    """Each of its values is a position among the `texts`."""

    texts: tuple[str, ...]


def texts_of(given: Input) -> tuple[str, ...]:
    return given.texts if isinstance(given, Categorical) else ()


def numbered(given: Input, confidence: float | None) -> Input:
    """The same input, with a number in place of each text if it has any."""
    law = given._law if isinstance(given._law, Discrete) else None
    written = {"support": checks.texts(given.support), "data": checks.texts(given.data)}
    written["known" if given.known is not None else "baseline"] = law._texts if law else ()
    if not (found := {key: values for key, values in written.items() if values}):
        return given
    keys: dict[str, Any] = {f.name: getattr(given, f.name) for f in dataclasses.fields(Input)}
    first = next(iter(found))
    for key in (*_FOR_NUMBERS, *written, *["integer"] * given.integer):
        if keys[key] is not None and key not in found:
            raise ProblemError(
                f"{key} is for numbers, and {first} holds text. Make all its values text, and "
                "doubt their chances with a divergence or confidence.level."
            )
    places = {text: place for place, text in enumerate(dict.fromkeys(found[first]))}
    for key, values in found.items():
        if lacking := sorted(set(values) - places.keys()):
            raise ProblemError(
                f"{key} holds {checks.show.repr(lacking)[1:-1]}, which {first} lacks. "
                f"{suggest(lacking[0], places)}"
            )
        numbers = np.array([places[text] for text in values], dtype=np.float64)
        is_law = key in ("known", "baseline")
        keys[key] = Discrete(numbers, law.probabilities) if law and is_law else numbers
    if confidence and "data" in found:  # whose set is on the data's own values
        keys["support"] = None
    return Categorical(**keys, texts=tuple(places))

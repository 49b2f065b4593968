"""The designs of a comparison, and the problem whose objective is the difference of two."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from rsim.errors import ProblemError
from rsim.problem import checks, expressions, objectives
from rsim.problem.objectives import Formula
from rsim.problem.problem import Problem
from rsim.results.standings import Name
from rsim.runs import manifest
from rsim.simulation.pairs import PREFIXES, Pair, paired

MOST_DESIGNS = 20  # every pair is a run, and these make 190
Designs = dict[Name, dict[str, Any]]


def question(designs: Mapping[Any, Mapping[str, Any]]) -> dict[str, Any]:
    """In a list, since JSON would turn a name that is a number into text."""
    if not isinstance(designs, Mapping):
        raise ProblemError(
            f"designs = {checks.show.repr(designs)} must map each name to its params, such as "
            '{"five": {"agents": 5}, "six": {"agents": 6}}.'
        )
    if not 2 <= len(designs) <= MOST_DESIGNS:
        raise ProblemError(
            f"designs has {len(designs):,} entries. Give 2 to {MOST_DESIGNS}; "
            "a sweep can pick the most promising of many."
        )
    listed, altered = [], []
    for name, params in designs.items():
        name = _plain(name)
        if not isinstance(name, str | int):
            raise ProblemError(
                f"designs has the name {checks.show.repr(name)}. Use text or a whole number."
            )
        if not isinstance(params, Mapping) or not all(isinstance(key, str) for key in params):
            raise ProblemError(
                f"designs[{name!r}] = {checks.show.repr(params)} must map params' names to "
                'values, such as {"agents": 5}.'
            )
        listed.append([name, changes := {key: _plain(value) for key, value in params.items()}])
        altered += [f"designs[{name!r}]"] * (not manifest.survives(changes))
    return {"designs": listed, "altered": altered}


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def alone(problem: Problem, name: Name, changes: Mapping[str, Any]) -> Problem:
    with checks.under(f"designs[{name!r}]: "):
        made = dataclasses.replace(problem, params={**problem.params, **changes})
    vars(made).update({key: value for key, value in vars(problem).items() if key not in vars(made)})
    return made


def _of(design: int, formula: Formula) -> str:
    return formula.renamed({name: PREFIXES[design] + name for name in formula.outputs})


def pair_problem(problem: Problem, two: Designs, asked: dict[str, Any], pairs: int) -> Pair:
    """`asked` is the comparison's question. Limits in `given` are on the problem's own params."""
    names, outputs = asked["objectives"], asked["outputs"]
    formulas = [objectives.formula("objective", name, outputs) for name in names]
    texts = [f"({_of(0, formula)}) - ({_of(1, formula)})" for formula in formulas]
    for name, text in zip(names, texts, strict=True):
        if len(text) > expressions.MAX_LENGTH:
            raise ProblemError(
                f"objective.of = {checks.show.repr(name)} is too long to compare: a difference of "
                f"two may have {expressions.MAX_LENGTH} characters. Compute more in the model."
            )
    params = {
        f"design {name!r}": alone(problem, name, changes).params for name, changes in two.items()
    }
    observed = next(
        (n for n, changes in enumerate(two.values()) if _is_own(problem, changes)), len(two)
    )
    if problem.given and observed == len(two):
        params["the problem's own params"] = problem.params
    given = [
        dataclasses.replace(
            limit, of=_of(observed, objectives.formula("objective.given", str(limit.of), outputs))
        )
        for limit in problem.given
    ]
    # By Bonferroni's inequality, which for all pairs is tighter than Scheffé's χ² with k − 1.
    level = problem.confidence and 1 - (1 - problem.confidence) / pairs
    # The stored sums of an older comparison have no room for the designs' own levels.
    watched = [_of(design, formulas[0]) for design in (0, 1) if asked.get("levels")]
    changes = {"objective": texts, "given": given, "confidence": level, "watched": watched}
    return paired(problem, params, **changes, label=None, unit=None)


def _is_own(problem: Problem, changes: Mapping[str, Any]) -> bool:
    both = [(value, problem.params.get(key, ...)) for key, value in changes.items()]
    return all(manifest.survives(pair) and pair[0] == pair[1] for pair in both)

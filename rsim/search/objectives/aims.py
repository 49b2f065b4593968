"""From what the user asked to the features that are summed, and what each search follows."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import expressions, objectives
from rsim.problem.constraints import Moment
from rsim.problem.objectives import Formula, Statistic
from rsim.problem.problem import Problem
from rsim.search import tuning
from rsim.search.objectives import arithmetic
from rsim.search.objectives.objective import Objective, Term, Value
from rsim.search.objectives.quantiles import Linearisation, linearisation
from rsim.simulation.features import Column, Features

_STRICTLY = 1e-6  # keeps a probability off a quantile's level, well above the solver's precision


@dataclass(frozen=True, eq=False)
class Constraint:
    """`objective` must lie from `low` to `high`, for the user's limit of this `number`."""

    objective: Objective
    low: float
    high: float
    number: int
    scale: float  # its own: the width of its band, or else the size of its end; 0 if it has none
    margin: float = 0.0  # by which it must stay under `high`, where no noise hides that

    def excess(self, level: float) -> float:
        return max(self.low - level, level - self.high, 0.0)

    def is_missed(self, level: Value, slack: float) -> bool:
        noise = tuning.VERY_SURE * float(np.nan_to_num(level.stderr))
        return self.excess(level.mean) > slack + noise

    def slack(self, span: float, tolerance: float) -> float:
        """By how much it may be missed. The `span` of its statistic can dwarf the limit itself."""
        return tolerance * min(span, self.scale) or tuning.EXACT_SHORTFALL * span


@dataclass(frozen=True, eq=False)
class Target:
    """One search's objective and constraints. Its gradient is that of their Lagrangian."""

    objective: Objective
    constraints: list[Constraint]
    multipliers: Sequence[float] = ()

    @property
    def is_linear(self) -> bool:
        """Whether it is one mean, with no limits on outputs: linear in the law of a path."""
        return self.objective.is_mean and not self.constraints

    @property
    def parts(self) -> list[Objective]:
        return [self.objective, *(constraint.objective for constraint in self.constraints)]

    @property
    def weights(self) -> Floats:
        """Of the parts, in the Lagrangian."""
        return np.array([1.0, *(self.multipliers or [0.0] * len(self.constraints))])

    @property
    def tails(self) -> list[Term]:
        return [term for part in self.parts for term in part.terms if term.is_tail]

    @property
    def needs_values(self) -> bool:
        """Whether its steps depend on where the outputs lie, and not only on how they move."""
        return bool(self.constraints) or self.objective.needs_paths

    @property
    def least_gain(self) -> float:
        """A quantile that sits on an atom gains a whole step or nothing."""
        linearisation = self.objective.terms[0].linearisation
        on_atom = linearisation.on_atom and self.objective.arithmetic == "x[0]"
        return linearisation.high - linearisation.low if on_atom else 0.0

    def misfit(self, rows: Floats) -> float:
        """What the linearisations may hide, at a point where the paths are these."""
        return sum(
            abs(slope) * term.linearisation.misfit(term.statistic, rows[:, term.column])
            for term, slope in self._tail_slopes(rows)
            if slope
        )

    def linearisations(self, rows: Floats, sign: int) -> list[Linearisation]:
        """At a point where the paths are these, for a search that minimises `sign` times it."""
        return [
            linearisation(term.statistic, rows[:, term.column], -sign * slope)
            for term, slope in self._tail_slopes(rows)
        ]

    def _tail_slopes(self, rows: Floats) -> Iterator[tuple[Term, float]]:
        for part, weight in zip(self.parts, self.weights, strict=True):
            slopes = weight * part.slopes(rows) if part.needs_paths else ()
            yield from (pair for pair in zip(part.terms, slopes, strict=False) if pair[0].is_tail)

    def value(self, means: Floats) -> float:
        return self.objective.value(means)

    def gradient(self, means: Floats) -> Floats:
        return np.asarray(self.weights @ np.array([part.gradient(means) for part in self.parts]))


@dataclass(frozen=True, eq=False)
class Aims:
    """`shown` has the statistic of each of the `given`; `constraints` may use another form."""

    objectives: list[Objective]
    given: Sequence[Moment]
    shown: list[Objective]
    constraints: list[Constraint]
    plain: Features  # those that need no linearisation
    sides: tuple[str, ...]
    left_out: list[str]  # outputs that would be bounded, were they numbers
    watched: list[Objective]  # only measured: each design's own level, in a comparison
    idle: slice  # the features that only those need

    def _tails(self, objective: int) -> list[Term]:
        return Target(self.objectives[objective], self.constraints).tails

    def features(self, targets: Sequence[Target]) -> Features:
        """After the plain ones, each search has a column for each quantile or CVaR."""
        tails = (term for target in targets for term in target.tails)
        columns = [term.linearisation.column(term.statistic) for term in tails]
        return replace(self.plain, columns=(*self.plain.columns, *columns))

    def target(
        self, number: int, side: str, points: Sequence[Linearisation], multipliers: Sequence[float]
    ) -> Target:
        """For one side of the objective with this `number`, its tails linearised at `points`."""
        objective, constraints = self.objectives[number], self.constraints
        if count := len(self._tails(number)):
            first = len(self.plain) + self.sides.index(side) * count
            first += len(self.sides) * sum(map(len, map(self._tails, range(number))))
            linearisations = enumerate(points or [Linearisation()] * count, first)
            objective = _linearised(objective, linearisations)
            constraints = [
                replace(constraint, objective=_linearised(constraint.objective, linearisations))
                for constraint in constraints
            ]
        return Target(objective, constraints, multipliers)


def _linearised(
    objective: Objective, linearisations: Iterator[tuple[int, Linearisation]]
) -> Objective:
    terms = []
    for term in objective.terms:
        if term.is_tail:
            column, linearisation = next(linearisations)
            term = replace(term, second=column, linearisation=linearisation)
        terms.append(term)
    return replace(objective, terms=tuple(terms))


def _simplified(formula: Formula) -> Formula:
    """Probabilities are means, and a sum of means is one mean, whose noise may be far less."""
    statistics = [
        Statistic("mean", f"({statistic.of}) != 0") if statistic.kind == "prob" else statistic
        for statistic in formula.statistics
    ]
    text, means = formula.arithmetic, all(statistic.kind == "mean" for statistic in statistics)
    if text != "x[0]" and means and arithmetic.is_linear(expressions.tree(text)):
        statistics = [
            Statistic("mean", objectives.filled(text, [statistic.of for statistic in statistics]))
        ]
        text = "x[0]"
    return Formula(formula.text, text, tuple(statistics))


def _scale(low: float, high: float, *, chance: bool) -> float:
    if 0 < high - low < math.inf:
        return high - low
    end = abs(low if high == math.inf else high)
    return min(end, abs(1 - end)) if chance else end


def _ranges(limit: Moment, formula: Formula) -> list[tuple[Formula, float, float, float, float]]:
    """Each with its ends, scale and margin.

    A limit on a quantile is one on a probability, which has a gradient everywhere.
    """
    low, high = (limit.min, limit.max) if limit.equals is None else (limit.equals, limit.equals)
    statistic, alone = formula.statistics[0], formula.arithmetic == "x[0]"
    if not (alone and statistic.kind == "quantile"):
        ends = (-math.inf if low is None else low, math.inf if high is None else high)
        return [(formula, *ends, _scale(*ends, chance=alone and statistic.kind == "prob"), 0)]

    def chance(relation: str, end: float) -> Formula:
        event = Statistic("mean", f"({statistic.of}) {relation} {float(end)!r}")
        return Formula(formula.text, "x[0]", (event,))

    level, tail = statistic.probability, statistic.tail
    ranges = [] if low is None else [(chance("<", low), -math.inf, level, tail, _STRICTLY)]
    return ranges + ([] if high is None else [(chance("<=", high), level, math.inf, tail, 0)])


def _read(key: str, text: str, outputs: Mapping[str, float]) -> Formula:
    formula = objectives.formula(key, text, [*outputs])
    for name in formula.outputs:
        if math.isnan(outputs[name]):
            raise ProblemError(
                f"{key}.of = {text!r} reads {name!r}, which the model's first call did not return "
                "as one finite number. Make it one, or leave it out."
            )
    return formula


def of(problem: Problem, outputs: Mapping[str, float], sides: tuple[str, ...]) -> Aims:
    """`outputs` are those of one path, with NaN for any that is no number."""
    numbers = [name for name, value in outputs.items() if not math.isnan(value)]
    texts = objectives.texts(numbers if problem.objective is None else problem.objective)
    asked = [_simplified(_read("objective", text, outputs)) for text in texts]
    for key in ("label", "unit"):
        objectives.words_for(key, getattr(problem, key), texts)
    shown = [
        _read(f"objective.given[{number}]", str(constraint.of), outputs)
        for number, constraint in enumerate(problem.given)
    ]
    ranges = [
        (_simplified(formula), low, high, scale, margin, number)
        for number, pair in enumerate(zip(problem.given, shown, strict=True))
        for formula, low, high, scale, margin in _ranges(*pair)
    ]
    shown = [*map(_simplified, shown)]
    formulas = [*asked, *shown, *(band[0] for band in ranges)]
    by_paths = [
        formula for formula in formulas if any(each.probability for each in formula.statistics)
    ]
    columns = list(
        dict.fromkeys(Column(each.of) for formula in by_paths for each in formula.statistics)
    )
    kept, first = len(columns), {name: np.array([value]) for name, value in outputs.items()}

    def place(column: Column) -> int:
        columns.extend([column] * (column not in columns))
        return columns.index(column)

    def term(statistic: Statistic) -> Term:
        column = place(Column(statistic.of))
        if statistic.kind == "mean" or statistic.probability:
            return Term(statistic, column)
        # Squares are taken about a value that occurs, so a level far from 0 costs no digits.
        shift = float(expressions.of_outputs(statistic.of, first)[0])
        return Term(statistic, column, place(Column(statistic.of, "square", shift)), shift)

    def made(formula: Formula) -> Objective:
        return Objective(formula.text, tuple(map(term, formula.statistics)), formula.arithmetic)

    found, stated = [*map(made, asked)], [*map(made, shown)]
    constraints = [
        Constraint(made(formula), low, high, number, scale, margin)
        for formula, low, high, scale, margin, number in ranges
    ]
    needed, levels = len(columns), getattr(problem, "watched", ())
    watched = [made(_simplified(_read("objective", text, outputs))) for text in levels]
    names = tuple(dict.fromkeys(name for formula in formulas for name in formula.outputs))
    left_out = [name for name in outputs if name not in numbers and problem.objective is None]
    features, idle = Features(names, tuple(columns), kept), slice(needed, len(columns))
    return Aims(found, problem.given, stated, constraints, features, sides, left_out, watched, idle)

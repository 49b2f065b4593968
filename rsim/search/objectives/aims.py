"""From what the user asked to the features that are summed, and what each search follows."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import expressions, objectives
from rsim.problem.constraints import Moment
from rsim.problem.objectives import Formula, Statistic
from rsim.problem.problem import Problem
from rsim.search.objectives import arithmetic
from rsim.search.objectives.objective import Objective, Term
from rsim.search.objectives.quantiles import Anchor
from rsim.search.state import Search
from rsim.simulation.features import Column, Features

_STRICTLY = 1e-6  # keeps a probability off a quantile's level, well above the solver's precision


@dataclasses.dataclass(frozen=True)
class Limit:
    """`objective` must lie from `low` to `high`, for the user's limit of this `number`."""

    objective: Objective
    low: float
    high: float
    number: int
    margin: float = 0.0  # by which it must stay under `high`, where no noise hides that

    def excess(self, level: float) -> float:
        return max(self.low - level, level - self.high, 0.0)


@dataclasses.dataclass(frozen=True, eq=False)
class Target:
    """One search's objective and limits. Its gradient is the Lagrangian's, at the last prices."""

    objective: Objective
    limits: list[Limit]
    prices: Sequence[float] = ()

    @property
    def is_linear(self) -> bool:
        """Whether it is one mean, with no limits on outputs: linear in the law of a path."""
        return self.objective.is_mean and not self.limits

    @property
    def parts(self) -> list[Objective]:
        return [self.objective, *(limit.objective for limit in self.limits)]

    @property
    def weights(self) -> Floats:
        """Of the parts, in the Lagrangian."""
        return np.array([1.0, *(self.prices or [0.0] * len(self.limits))])

    @property
    def tails(self) -> list[Term]:
        return [term for own in self.parts for term in own.terms if term.is_tail]

    @property
    def needs_levels(self) -> bool:
        """Whether its steps depend on where the outputs lie, and not only on how they move."""
        return bool(self.limits) or self.objective.needs_paths

    @property
    def least_gain(self) -> float:
        """A quantile that sits on a lump gains a whole step or nothing."""
        anchor = self.objective.terms[0].anchor
        lumpy = anchor.lumpy and self.objective.arithmetic == "x[0]"
        return anchor.high - anchor.low if lumpy else 0.0

    def misfit(self, rows: Floats) -> float:
        """What the anchors may hide, at a point where the paths are these."""
        total = 0.0
        for own, price in zip(self.parts, self.weights, strict=True):
            for term, slope in zip(
                own.terms, own.slopes(rows) if own.needs_paths else (), strict=False
            ):
                if term.is_tail and price * slope:
                    misfit = term.anchor.misfit(term.statistic, rows[:, term.column])
                    total += abs(price * slope) * misfit
        return total

    def value(self, means: Floats) -> float:
        return self.objective.value(means)

    def gradient(self, means: Floats) -> Floats:
        return np.asarray(self.weights @ np.array([own.gradient(means) for own in self.parts]))


@dataclasses.dataclass(frozen=True, eq=False)
class Aims:
    """`shown` is the statistic of each of the `given`, which `limits` may hold in another form."""

    objectives: list[Objective]
    given: Sequence[Moment]
    shown: list[Objective]
    limits: list[Limit]
    plain: Features  # those that need no anchor
    sides: tuple[str, ...]
    left_out: list[str]  # outputs that would be bounded, were they numbers

    def _tails(self, objective: int) -> list[Term]:
        return Target(self.objectives[objective], self.limits).tails

    def features(self, searches: Sequence[Search]) -> Features:
        """After the plain ones, each search has a column for each quantile or CVaR."""
        columns = [
            term.anchor.column(term.statistic)
            for own in searches
            for term in self.target(own).tails
        ]
        return dataclasses.replace(self.plain, columns=(*self.plain.columns, *columns))

    def target(self, search: Search) -> Target:
        prices = search.reading.prices if search.reading else []
        objective, limits = self.objectives[search.objective], self.limits
        if count := len(self._tails(search.objective)):
            first = len(self.plain) + self.sides.index(search.side) * count
            first += len(self.sides) * sum(map(len, map(self._tails, range(search.objective))))
            anchors = enumerate(search.anchors or [Anchor()] * count, first)
            objective = _anchored(objective, anchors)
            limits = [
                dataclasses.replace(own, objective=_anchored(own.objective, anchors))
                for own in limits
            ]
        return Target(objective, limits, prices)


def _anchored(objective: Objective, anchors: Iterator[tuple[int, Anchor]]) -> Objective:
    terms = []
    for term in objective.terms:
        if term.is_tail:
            column, anchor = next(anchors)
            term = dataclasses.replace(term, second=column, anchor=anchor)
        terms.append(term)
    return dataclasses.replace(objective, terms=tuple(terms))


def _simplified(formula: Formula) -> Formula:
    """Probabilities are means, and a sum of means is one mean, whose noise may be far less."""
    statistics = [
        Statistic("mean", f"({own.of}) != 0") if own.kind == "prob" else own
        for own in formula.statistics
    ]
    text, means = formula.arithmetic, all(own.kind == "mean" for own in statistics)
    if text != "x[0]" and means and arithmetic.is_linear(expressions.tree(text)):
        statistics = [Statistic("mean", objectives.filled(text, [own.of for own in statistics]))]
        text = "x[0]"
    return Formula(formula.text, text, tuple(statistics))


def _ranges(limit: Moment, formula: Formula) -> list[tuple[Formula, float, float, float]]:
    """A limit on a quantile is one on a probability, which has a gradient everywhere."""
    low, high = (limit.equals,) * 2 if limit.equals is not None else (limit.min, limit.max)
    own = formula.statistics[0]
    if formula.arithmetic != "x[0]" or own.kind != "quantile":
        return [(formula, -math.inf if low is None else low, math.inf if high is None else high, 0)]

    def chance(relation: str, end: float) -> Formula:
        event = Statistic("mean", f"({own.of}) {relation} {float(end)!r}")
        return Formula(formula.text, "x[0]", (event,))

    ranges = [] if low is None else [(chance("<", low), -math.inf, own.level, _STRICTLY)]
    return ranges + ([] if high is None else [(chance("<=", high), own.level, math.inf, 0)])


def _read(key: str, text: str, outputs: Mapping[str, float]) -> Formula:
    formula = objectives.formula(key, text, [*outputs])
    for name in formula.outputs:
        if math.isnan(outputs[name]):
            raise ProblemError(
                f"{key}.of = {text!r} reads {name!r}, which the model's first call did not return "
                "as one finite number. Make it one, or leave it out."
            )
    return _simplified(formula)


def of(problem: Problem, outputs: Mapping[str, float], sides: tuple[str, ...]) -> Aims:
    """`outputs` are those of one path, with NaN for any that is no number."""
    numbers = [name for name, value in outputs.items() if not math.isnan(value)]
    texts = objectives.texts(numbers if problem.objective is None else problem.objective)
    asked = [_read("objective", text, outputs) for text in texts]
    for key in ("label", "unit"):
        objectives.words_for(key, getattr(problem, key), texts)
    shown = [
        _read(f"objective.given[{number}]", str(limit.of), outputs)
        for number, limit in enumerate(problem.given)
    ]
    ranges = [
        (*own, number)
        for number, pair in enumerate(zip(problem.given, shown, strict=True))
        for own in _ranges(*pair)
    ]
    formulas = [*asked, *shown, *(own[0] for own in ranges)]
    by_paths = [own for own in formulas if any(each.level for each in own.statistics)]
    columns = list(dict.fromkeys(Column(each.of) for own in by_paths for each in own.statistics))
    kept, first = len(columns), {name: np.array([value]) for name, value in outputs.items()}

    def place(column: Column) -> int:
        columns.extend([column] * (column not in columns))
        return columns.index(column)

    def term(statistic: Statistic) -> Term:
        column = place(Column(statistic.of))
        if statistic.kind not in ("var", "std"):
            return Term(statistic, column)
        # Squares are taken about a value that occurs, so a level far from 0 costs no digits.
        shift = float(expressions.of_outputs(statistic.of, first)[0])
        return Term(statistic, column, place(Column(statistic.of, "square", shift)), shift)

    def made(formula: Formula) -> Objective:
        return Objective(formula.text, tuple(map(term, formula.statistics)), formula.arithmetic)

    found, stated = [*map(made, asked)], [*map(made, shown)]
    limits = [
        Limit(made(own), low, high, number, margin) for own, low, high, margin, number in ranges
    ]
    names = tuple(dict.fromkeys(name for own in formulas for name in own.outputs))
    left_out = [name for name in outputs if name not in numbers and problem.objective is None]
    features = Features(names, tuple(columns), kept)
    return Aims(found, problem.given, stated, limits, features, sides, left_out)

"""What is bounded: arithmetic on statistics of the outputs, and limits on such statistics."""

import ast
import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rsim.errors import ProblemError, suggest
from rsim.problem import checks, expressions
from rsim.problem.constraints import Moment

MOST_OBJECTIVES = 200
# Each statistic, with the words that stand before its expression in a summary.
STATISTICS = {
    "mean": "the mean of",
    "prob": "the chance that",
    "var": "the variance of",
    "std": "the standard deviation of",
    "quantile": "the {rank} percentile of",
    "cvar": "the mean of the highest {share} of",
}
_WITH_LEVEL = ("quantile", "cvar")
_NOT_SMOOTH = (ast.Compare, ast.BoolOp, ast.Not, ast.Mod, ast.FloorDiv, ast.Subscript)
_CALLS = [f"{kind}(e, level)" if kind in _WITH_LEVEL else f"{kind}(e)" for kind in STATISTICS]
_ALLOWED = (
    f"Write arithmetic on {', '.join(_CALLS[:-1])} and {_CALLS[-1]}, "
    "where e is an expression in the outputs."
)


@dataclasses.dataclass(frozen=True)
class Statistic:
    """`of` is an expression in the outputs, with their names in quotes."""

    kind: str
    of: str
    probability: float = 0.0  # of a quantile or a CVaR

    @property
    def tail(self) -> float:
        """The mass on the thinner side of that quantile."""
        return min(self.probability, 1 - self.probability)


@dataclasses.dataclass(frozen=True)
class Formula:
    """`arithmetic` is an expression in which x[0], x[1], ... stand for the `statistics`."""

    text: str
    arithmetic: str
    statistics: tuple[Statistic, ...]

    @property
    def outputs(self) -> list[str]:
        """The names of those that it reads."""
        nodes = (
            node
            for statistic in self.statistics
            for node in ast.walk(expressions.tree(statistic.of))
        )
        names = (node.value for node in nodes if isinstance(node, ast.Constant))
        return list(dict.fromkeys(name for name in names if isinstance(name, str)))

    def renamed(self, names: Mapping[str, str]) -> str:
        """Its text, as it would be if the outputs had these other names."""
        calls = [
            f"{each.kind}({_quoted(expressions.tree(each.of), names)}"
            f"{f', {each.probability!r}' * (each.kind in _WITH_LEVEL)})"
            for each in self.statistics
        ]
        return filled(self.arithmetic, calls)


def filled(arithmetic: str, parts: Sequence[str]) -> str:
    """With these expressions in place of x[0], x[1], ..."""

    class Filled(ast.NodeTransformer):
        def visit_Subscript(self, node: ast.Subscript) -> ast.expr:
            return expressions.tree(parts[ast.literal_eval(node.slice)])

    return ast.unparse(Filled().visit(expressions.tree(arithmetic)))


def mean_of(name: str) -> Formula:
    return Formula(name, "x[0]", (Statistic("mean", repr(name)),))


def _quoted(node: ast.expr, names: Mapping[str, str]) -> str:
    """The expression's text with every output's name in quotes, and replaced if in `names`."""

    class Quoted(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.expr:
            if isinstance(node.func, ast.Name) and node.func.id in STATISTICS:
                raise ProblemError(f"has {node.func.id}() inside another statistic. {_ALLOWED}")
            return ast.Call(
                node.func, [self.visit(argument) for argument in node.args], node.keywords
            )

        def visit_Name(self, node: ast.Name) -> ast.expr:
            return ast.Constant(names.get(node.id, node.id))

        def visit_Constant(self, node: ast.Constant) -> ast.expr:
            named = isinstance(node.value, str)
            return ast.Constant(names.get(str(node.value), str(node.value))) if named else node

    return ast.unparse(Quoted().visit(node))


def _statistic(kind: str, call: ast.Call) -> Statistic:
    if len(call.args) != 1 + (kind in _WITH_LEVEL) or call.keywords:
        raise ProblemError(f"must call it as {kind}(e{', level' * (kind in _WITH_LEVEL)}).")
    inner, *rest = call.args
    if kind == "prob" and isinstance(inner, ast.BinOp):
        raise ProblemError("needs a condition in prob(), such as prob(wait > 5).")
    if not rest:
        return Statistic(kind, _quoted(inner, {}))
    level = rest[0].value if isinstance(rest[0], ast.Constant) else None
    if not isinstance(level, float) or not 0 < level < 1:
        raise ProblemError(
            f"has the level {ast.unparse(rest[0])}. Give a number between 0 and 1: 0.95 for 95%."
        )
    return Statistic(kind, _quoted(inner, {}), level)


def parsed(text: str) -> Formula:
    """An output's bare name stands for its mean."""
    statistics: list[Statistic] = []

    def placed(statistic: Statistic) -> ast.expr:
        statistics.extend([statistic] * (statistic not in statistics))
        return expressions.tree(f"x[{statistics.index(statistic)}]")

    class Replaced(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.expr:
            name = node.func.id if isinstance(node.func, ast.Name) else ""
            if name not in STATISTICS:
                return ast.Call(
                    node.func, [self.visit(argument) for argument in node.args], node.keywords
                )
            return placed(_statistic(name, node))

        def visit_Name(self, node: ast.Name) -> ast.expr:
            return placed(Statistic("mean", repr(node.id)))

        def visit_Constant(self, node: ast.Constant) -> ast.expr:
            named = isinstance(node.value, str)
            return placed(Statistic("mean", repr(node.value))) if named else node

        def generic_visit(self, node: ast.AST) -> ast.AST:
            if isinstance(node, _NOT_SMOOTH):
                raise ProblemError(f"has more than arithmetic outside its statistics. {_ALLOWED}")
            return super().generic_visit(node)

    if not set(text) & set("(+-*/") and text.strip() and len(text) <= expressions.MAX_LENGTH:
        return mean_of(text.strip())
    with expressions.explained(text, _ALLOWED):
        arithmetic = ast.unparse(Replaced().visit(expressions.tree(text)))
        if not statistics:
            raise ProblemError(f"has no statistic. {_ALLOWED}")
        formula = Formula(text, arithmetic, tuple(statistics))
        expressions.check(arithmetic, len(statistics), (), _ALLOWED)
        for statistic in statistics:
            expressions.check(statistic.of, 0, formula.outputs, expressions.OF_OUTPUTS)
    return formula


def formula(key: str, text: str, outputs: Sequence[str]) -> Formula:
    """The objective or limit `text` of a model that has these outputs."""
    with checks.under(f"{key}."):
        found = mean_of(text) if text in outputs else parsed(text)
    for name in found.outputs:
        if name not in outputs:
            quotes = ' Put a name that is no word in quotes: mean("1st wait").' * any(
                not output.isidentifier() for output in outputs
            )
            raise ProblemError(
                f"{key}.of = {checks.show.repr(text)} reads {name!r}, which the model does not "
                f"return. {suggest(name, outputs)}{quotes}"
            )
    return found


def texts(objective: Any) -> list[str]:
    listed = [objective] if isinstance(objective, str) else objective
    if objective is None:
        return []
    if not isinstance(listed, list | tuple) or not all(isinstance(text, str) for text in listed):
        raise ProblemError(
            f"objective.of = {checks.show.repr(objective)} must be text such as "
            '"quantile(wait, 0.95)", or a list of such.'
        )
    checks.whole("the number of objectives", len(listed), 1, MOST_OBJECTIVES)
    return list(dict.fromkeys(listed))


def check(objective: Any, label: Any, unit: Any, given: Any) -> None:
    """All that can be told before the model has shown what its outputs are."""
    for text in texts(objective):
        if any(f"{kind}(" in text.replace(" ", "") for kind in STATISTICS):
            with checks.under("objective."):
                parsed(text)
    for key, words in (("label", label), ("unit", unit)):
        each = words.values() if isinstance(words, Mapping) else words
        each = each if isinstance(each, Iterable) and not isinstance(each, str) else [each]
        if words is not None and not all(isinstance(word, str) for word in each):
            raise ProblemError(
                f"objective.{key} = {checks.show.repr(words)} must be text, or for several "
                "objectives, a list or a table of texts."
            )
    if not isinstance(given, list | tuple):
        raise ProblemError(f"objective.given = {checks.show.repr(given)} must be a list of limits.")
    for index, limit in enumerate(given):
        place = f"objective.given[{index}]"
        if not isinstance(limit, Moment) or not isinstance(limit.of, str) or limit.confidence:
            raise ProblemError(
                f"{place} = {checks.show.repr(limit)} must have a statistic as text, and equals, "
                'min or max: rsim.Moment("mean(wait)", min=4, max=5).'
            )


def words_for(key: str, words: Any, names: list[str]) -> list[str | None]:
    """Each objective's label or unit. One unit serves all, and one label names the first."""
    if words is None or isinstance(words, str):
        return [words, *[words if key == "unit" else None] * (len(names) - 1)]
    if isinstance(words, Mapping):
        for name in words.keys() - names:
            raise ProblemError(f"objective.{key}.{name} is no objective. {suggest(name, names)}")
        return [words.get(name) for name in names]
    if len(words) != len(names):
        raise ProblemError(
            f"objective.{key} has {len(words)} entries for {len(names)} objectives. Give one each."
        )
    return list(words)

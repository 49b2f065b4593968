"""The result of a comparison: bounds on differences, and what follows from them."""

import dataclasses
from typing import Any

from rsim.results import verdicts
from rsim.results.findings import Bound, Interval
from rsim.results.notebook import Displayed
from rsim.results.notes import Code, Note
from rsim.results.result import Result
from rsim.results.sentences import across
from rsim.results.standings import Standings


def negated(result: Result) -> Result:
    """The result for the objective with its sign changed."""

    def minus(value: float | None) -> Any:
        return None if value is None else 0.0 - value

    def bound(end: Bound | None) -> Bound | None:
        return end and dataclasses.replace(
            end,
            value=minus(end.value),
            move=minus(end.move),
            outer=minus(end.outer),
            starts=[dataclasses.replace(start, value=minus(start.value)) for start in end.starts],
            inputs={
                name: dataclasses.replace(case, influence=-case.influence)
                for name, case in end.inputs.items()
            },
        )

    base, interval, trace = result.baseline, result.interval, dict(result.trace)
    other = {"lower": "upper", "upper": "lower"}
    if trace:
        trace |= {"side": [*map(other.get, trace["side"])], "value": [*map(minus, trace["value"])]}
    return dataclasses.replace(
        result,
        lower=bound(result.upper),
        upper=bound(result.lower),
        baseline=base and dataclasses.replace(base, value=minus(base.value)),
        interval=interval and Interval(interval.level, -interval.high, -interval.low),
        trace=trace,
        _levels=result._levels[::-1],
        _others={name: negated(output) for name, output in result._others.items()},
    )._with_notes([note.negated() for note in result._notes])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Standings, Displayed):
    """What `compare` returns. Printing it gives the verdict and a table.

    Attributes:
        designs: the params that each design changes, by its name.
        differences: `differences[a, b]` is a `Result` for a − b, for any two names.
        limits: `limits[a, b]` is (low, high): those bounds, widened by every measured error.
            An end that could not be limited is infinite.
        may_be_lowest: the designs that no other is surely below, by those limits.
        may_be_highest: the designs that no other is surely above.
        dropped: those that were beaten early, whose differences have a looser tolerance.
        level: with `confidence`, the level at which all the limits hold together.
        seed, label, side: as they were given. `finished` is false if it was interrupted.
        table: a row for each pair and objective, as columns that `pandas.DataFrame` accepts.
        calls: every call of the model, over all designs.
        converged: whether every search did, dropped designs aside. The limits allow for those
            that did not.

    Example:
        >>> import rsim
        >>> demand = rsim.Input(1, support=[0, 1, 2], mean=1)
        >>> def cost(demand, stock): return stock + 9 * max(demand[0] - stock, 0)
        >>> problem = rsim.Problem(cost, {"demand": demand}, params={"stock": 1})
        >>> rsim.compare(problem, {n: {"stock": n} for n in (0, 1, 2)}).may_be_lowest
        [1, 2]
    """

    @property
    def table(self) -> dict[str, list[Any]]:
        """One row for each pair and objective, as columns that `pandas.DataFrame` accepts."""
        rows = []
        for first, second in self._pairs:
            for objective, output in self.differences[first, second].outputs.items():
                row: dict[str, Any] = {"a": str(first), "b": str(second), "objective": objective}
                for side, bound in output._bounds().items():
                    row |= {side: bound.value, f"{side}_stderr": bound.stderr}
                row["baseline"] = output.baseline.value if output.baseline else None
                rows.append(row | {"converged": output.converged, "calls": output.calls})
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _notes(self) -> list[Note]:
        """All but a failure to converge, which each difference's status says."""
        each = {verdicts.title(*pair): self.differences[pair]._notes for pair in self._deciding}
        return [note for note in across(each) if note.code != Code.UNCONVERGED]

    def __repr__(self) -> str:
        return verdicts.summary(self)

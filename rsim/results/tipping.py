"""The result of a search for a tipping point."""

import dataclasses
import html
import math
from typing import Any

from rsim.results import plain, wording
from rsim.results.result import Result
from rsim.results.rounding import known, rounded, with_unit


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TippingPoint:
    """What `tipping_point` returns. Printing it says how wrong the inputs must be.

    Attributes:
        value: the target.
        side: the bound that moves toward it, "lower" or "upper".
        factor: the least multiple of all radii at which that bound reaches it. It is 0 if any
            doubt at all is enough, and infinite if none that was tried is.
        factor_stderr: its standard error, from the simulation's.
        result: the bounds there. They are at the tried factor nearest to `factor`, `result_factor`.
        curve: a row for each factor tried, as columns that `pandas.DataFrame` accepts.
        calls: every call of the model, in all.
        converged: whether it was found to the tolerance. If not, the true factor may be smaller.

    Example:
        >>> import rsim
        >>> late = rsim.Input(1, data=[0, 0, 0, 1], ks=rsim.KS(0.1))
        >>> found = rsim.tipping_point(rsim.Problem(lambda late: late[0], {"late": late}), 0.5)
        >>> found.side, round(found.factor, 2), round(found.result.upper.value, 2)
        ('upper', 2.5, 0.5)
    """

    value: float
    side: str
    factor: float
    factor_stderr: float
    result: Result
    result_factor: float
    converged: bool
    calls: int
    _tried: list[tuple[float, Result]]
    _closes: bool  # on the baseline, as the radii go to 0

    @property
    def curve(self) -> dict[str, list[Any]]:
        rows = []
        for factor, result in sorted(self._tried, key=lambda pair: pair[0]):
            row: dict[str, Any] = {"factor": factor}
            for side, bound in result._bounds().items():
                row |= {side: bound.value, f"{side}_stderr": bound.stderr}
            row["baseline"] = result.baseline.value if result.baseline else None
            rows.append(row | {"tolerance": result.settings["tolerance"]})
        return {name: [row[name] for row in rows] for name in rows[0]}

    @property
    def _target(self) -> str:
        return with_unit(rounded(self.value), self.result.unit)

    @property
    def _shown_factor(self) -> str:
        return rounded(self.factor, max(self.factor_stderr, self.factor / 200))

    def _headline(self) -> list[str]:
        result, name, target = self.result, plain.subject(self.result), self._target
        within = "below" if self.side == "upper" else "above"
        if math.isnan(self.factor):
            return [wording.headline(result)]
        if result._bounds()[self.side].unbounded:
            return [
                f"The {name} can reach {target} at any radius: it has no {self.side} bound.",
                wording.WAY_OUT,
            ]
        if self.factor == math.inf:
            reached = with_unit(known(result, result._bounds()[self.side].value), result.unit)
            lines = [
                f"The {name} stays {within} {target} at every radius tried.",
                f"At {rounded(self.result_factor, self.result_factor / 100)} times the radii it "
                f"can be {reached}.",
            ]
        elif self.factor == 0:
            lines = [f"The {name} can reach {target} with no error in the inputs at all."]
        elif self.factor < 1:
            lines = [
                f"The {name} can reach {target} within what was assumed of the inputs: "
                f"{self._shown_factor} times the stated radii is enough."
            ]
        else:
            lines = [
                f"The {name} stays {within} {target} unless the inputs are further off than was "
                f"assumed: it takes {self._shown_factor} times the stated radii."
            ]
        if abs(self.factor - 1) <= 2 * self.factor_stderr:
            lines.append("Noise cannot tell that factor from 1.")
        if result.baseline:
            level = with_unit(known(result, result.baseline.value), result.unit)
            lines.append(f"Under the baseline it is {level}.")
        if not self.converged:
            lines.append("The search did NOT converge, so a smaller error may be enough.")
        return lines

    def _case(self) -> list[tuple[str, str]]:
        return plain.worst_case(self.result, self.side) if 0 < self.factor < math.inf else []

    def _rows(self) -> wording.Rows:
        rows = [["factor", "lower", "baseline", "upper", "std. error"]]
        for factor, result in sorted(self._tried, key=lambda pair: pair[0]):
            error = wording.small(max(own.stderr for own in result._bounds().values()))
            rows.append([f"{factor:.4g}", *plain.span(result), error])
        return plain.filled(rows)

    def __repr__(self) -> str:
        parts = ["\n".join(self._headline())]
        if case := self._case():
            parts.append("\n".join(["It gets there if", *(f"  {n} {text}" for n, text in case)]))
        parts += [
            wording.text_table(self._rows()),
            f"{self.calls:,} calls, seed {self.result.seed}",
        ]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        case = "".join(f"<li>{html.escape(f'{name} {text}')}</li>" for name, text in self._case())
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self._headline())
        return lines + f"<p>It gets there if</p><ul>{case}</ul>" * bool(case)

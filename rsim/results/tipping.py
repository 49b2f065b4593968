"""The result of a search for a tipping point."""

import dataclasses
import html
import math
from typing import Any

from rsim.results import limits, plain, wording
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
        factor_stderr: its standard error, from the simulation's. If it has not converged, this
            is at least half the way down to the safe factor.
        limits: (safe, unsafe): the largest factor at which the bound's limit was short of the
            value, or 0; and the least at which the value was surely reached, or infinity.
        result: the bounds there. They are at the tried factor nearest to `factor`, `result_factor`.
        curve: a row for each factor tried, as columns that `pandas.DataFrame` accepts.
        calls: every call of the model, in all.
        converged: whether it was found to the tolerance. If not, rely on `limits`.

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
    limits: tuple[float, float]
    result: Result
    result_factor: float
    converged: bool
    calls: int
    _tried: list[tuple[float, Result]]
    _closes: bool  # on the baseline, as the radii go to 0
    _default_budget: dict[str, int] | None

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
        if limits.runs_away(result._bounds()[self.side]):
            return [
                f"The {name} can reach {target} at any radius: it has no {self.side} bound.",
                wording.WAY_OUT,
            ]
        (safe, unsafe), times = self.limits, f"{self._shown_factor} times the stated radii"
        if self.factor == math.inf:
            reached = with_unit(known(result, result._bounds()[self.side].value), result.unit)
            verb = "stays" if safe >= self.result_factor else "was found to stay"
            lines = [
                f"The {name} {verb} {within} {target} at every radius tried.",
                f"At {rounded(self.result_factor, self.result_factor / 100)} times the radii it "
                f"can be {reached}.",
            ]
        elif self.factor == 0:
            lines = [f"The {name} can reach {target} with no error in the inputs at all."]
        elif unsafe <= 1:
            lines = [
                f"The {name} can reach {target} within what was assumed of the inputs: "
                f"{times} is enough."
            ]
        elif safe >= 1:
            lines = [
                f"The {name} stays {within} {target} unless the inputs are further off than was "
                f"assumed: it takes {'about ' * (not self.converged)}{times}."
            ]
        else:
            lines = [
                f"It is NOT settled whether the {name} can reach {target} within what was assumed "
                f"of the inputs. The best estimate is that it takes {times}."
            ]
        lines += [self._allowance()] * (
            self.factor > 0 and not safe >= self.result_factor < self.factor == math.inf
        )
        if result.baseline:
            level = with_unit(known(result, result.baseline.value), result.unit)
            lines.append(f"Under the baseline it is {level}.")
        return lines

    def _allowance(self) -> str:
        (safe, unsafe), start = self.limits, "Allowing for noise and an unfinished search"
        low, high = (rounded(end, end / 200, way=way) for end, way in ((safe, -1), (unsafe, 1)))
        if not safe:
            missed = f" It is missed at {high} times the radii." * (unsafe < math.inf)
            return f"The search did NOT converge, and no factor was shown to be safe.{missed}"
        missed = f", and is missed at {high}" * (unsafe < math.inf)
        return f"{start}, the target holds up to {low} times the radii{missed}."

    def _case(self) -> list[tuple[str, str]]:
        return plain.worst_case(self.result, self.side) if 0 < self.factor < math.inf else []

    def _rows(self) -> wording.Rows:
        rows = [["factor", "lower", "baseline", "upper", "std. error"]]
        for factor, result in sorted(self._tried, key=lambda pair: pair[0]):
            error = wording.small(max(bound.stderr for bound in result._bounds().values()))
            rows.append([f"{factor:.4g}", *plain.span(result), error])
        return plain.filled(rows)

    def __repr__(self) -> str:
        parts = ["\n".join(self._headline())]
        if case := self._case():
            parts.append("\n".join(["It gets there if", *(f"  {n} {text}" for n, text in case)]))
        parts += [
            wording.text_table(self._rows()),
            wording.footer(self.calls, self.result.seed, self._default_budget),
        ]
        return "\n\n".join(parts)

    def _repr_html_(self) -> str:
        case = "".join(f"<li>{html.escape(f'{name} {text}')}</li>" for name, text in self._case())
        lines = "".join(f"<p>{html.escape(line)}</p>" for line in self._headline())
        return lines + f"<p>It gets there if</p><ul>{case}</ul>" * bool(case)

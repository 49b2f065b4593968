"""The result of a search for a tipping point."""

import dataclasses
import math
from typing import Any

from rsim.results import limits, names, plain, wording
from rsim.results.notebook import Displayed
from rsim.results.result import Result
from rsim.results.rounding import rounded, with_unit


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class TippingPoint(Displayed):
    """What `tipping_point` returns. Printing it says how wrong the inputs must be.

    Attributes:
        value: the target.
        side: the bound that moves toward it, "lower" or "upper".
        factor: the least multiple of all radii at which that bound reaches it. It is 0 if any
            doubt at all is enough, and infinite if none that was tried is. The summary gives the
            multiple of the inputs' errors, which for most divergences is its square root.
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
    _power: float | None  # of the factor, by which errors in the inputs grow, if all grow alike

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

    def _errors(self, factor: float) -> list[float]:
        """The multiple of the inputs' errors at this factor, or the least and the most."""
        return sorted(factor**power for power in ([self._power] if self._power else [0.5, 1]))

    def _times(self, factor: float, stderr: float = 0.0) -> str:
        share = max(stderr / factor * (self._power or 1), 1 / 100)
        ends = dict.fromkeys(rounded(end, end * share) for end in self._errors(factor))
        return f"{' to '.join(ends)} times"

    def _answer(self) -> list[str]:
        result, name, target = self.result, names.subject(self.result), self._target
        if math.isnan(self.factor):
            return [wording.headline(result)]
        reach, within = f"{name} can reach {target}", "below" if self.side == "upper" else "above"
        if limits.runs_away(result._bounds()[self.side]):
            why = f"with any error in the inputs, however small: it has no {self.side} bound"
            return [names.capital(f"{reach} {why}.")]
        if self.factor == math.inf:
            verb = "stays" if self.limits[0] >= self.result_factor else "was found to stay"
            lines = [
                f"{name} {verb} {within} {target} for every error in the inputs that was tried.",
                f"With errors {self._times(self.result_factor)} those assumed, it can be "
                f"{wording.amount(result, result._bounds()[self.side].value)}.",
            ]
        elif self.factor == 0:
            lines = [f"{reach} with no error in the inputs at all."]
        else:
            lines = [self._crossing(reach, f"{name} stays {within} {target}")]
        if result.baseline:
            lines.append(
                f"Under the baseline it is {wording.amount(result, result.baseline.value)}."
            )
        if fixed := [
            names.of_input(result, name)
            for name, each in result.inputs.items()
            if not (each._assumed.near or (each.observations and each._assumed.confidence))
        ]:
            lines.append(f"The doubt in {names.listing(fixed)} stays as it was stated.")
        return [*map(names.capital, lines)]

    def _crossing(self, reach: str, stays: str) -> str:
        (safe, unsafe), about = self.limits, "about " * (not self.converged)
        times = self._times(self.factor, self.factor_stderr)
        errors = f"errors in the inputs {about}{times} those assumed"
        if unsafe <= 1:
            return f"{reach} within what was assumed: {errors} are enough."
        if safe >= 1:
            return f"{stays} unless the inputs are further off than was assumed: it takes {errors}."
        return (
            f"It is NOT settled whether {reach} within what was assumed. The best estimate is "
            f"that it takes {errors}."
        )

    def _sureness(self) -> str:
        safe, unsafe = self.limits
        if limits.runs_away(self.result._bounds()[self.side]):
            return wording.WAY_OUT
        if not self.factor > 0 or safe >= self.result_factor < self.factor == math.inf:
            return ""
        low, high = self._errors(safe)[0], self._errors(unsafe)[-1]
        held, lost = rounded(low, low / 100, way=-1), rounded(high, high / 100, way=1)
        if not safe:
            missed = f"; it can be missed with errors {lost} times those assumed" * (
                unsafe < math.inf
            )
            return f"The search did NOT converge, and the target was never shown to hold{missed}."
        missed = f", and is known to fail at {lost} times" if unsafe < math.inf else ""
        return (
            "Allowing for noise and an unfinished search, the target holds with errors up to "
            f"{held} times those assumed{missed}."
        )

    @property
    def _has_case(self) -> bool:
        return 0 < self.factor < math.inf

    @property
    def _reached(self) -> str:
        """By the nearest run, which need not be at the target itself."""
        return (
            f"It reaches {wording.amount(self.result, self.result._bounds()[self.side].value)} if"
        )

    def _rows(self) -> wording.Rows:
        rows = [["errors, as a multiple", "factor", "lower", "baseline", "upper", "std. error"]]
        for factor, result in sorted(self._tried, key=lambda pair: pair[0]):
            error = wording.small(max(bound.stderr for bound in result._bounds().values()))
            times = self._times(factor).removesuffix(" times")
            rows.append([times, f"{factor:.4g}", *plain.span(result), error])
        return plain.filled(rows)

    def __repr__(self) -> str:
        parts = ["\n".join([*self._answer(), self._sureness()]).strip()]
        if self._has_case and plain.has_many_inputs(self.result):
            rows = plain.worst_case_rows(self.result, {self.side: self._reached})
            parts.append(wording.text_table(rows))
        elif self._has_case and (case := plain.worst_case(self.result, self.side)):
            parts.append("\n".join([self._reached, *(f"  {n} {text}" for n, text in case)]))
        parts += [
            wording.text_table(self._rows()),
            wording.footer(self.calls, self.result.seed, self._default_budget),
        ]
        return "\n\n".join(parts)

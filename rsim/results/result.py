"""The result of one run."""

import dataclasses
from typing import Any

from rsim.results import limits, wording
from rsim.results.findings import Findings
from rsim.results.notebook import Displayed
from rsim.results.notes import Note
from rsim.results.sentences import sentence

_LATER_COLUMNS = ("move", "move_stderr", "gap_limit", "unbounded", "converged", "stop_reason")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Result(Findings, Displayed):
    """What `bounds` returns. Printing it gives a summary.

    Attributes:
        lower, upper: each bound, or None for a side not asked for. It has `value` and `stderr`,
            `move` and `move_stderr` from the baseline, `converged`, and in `inputs` each input's
            worst case, with `support` of shape (n,) or (n, d) and `probabilities` of shape (n,).
            `support_error` estimates how far a finer or longer support would move it, `unbounded`
            says that it runs away with a tail, and `outer` is a proved limit or None.
        limits: (low, high): the bounds widened by the simulation's error, by `gap_limit` and by
            `support_error`. An end that could not be limited is infinite.
        baseline: its `value` and `stderr`, or None if some input has no baseline.
        interval: with `confidence`, its `level`, `low` and `high`.
        inputs: for each uncertain input, its `share` of the range, `label`, `unit` and more.
        objective, label, unit: what is bounded, as the problem gave it.
        outputs: a `Result` for each objective, by output name or expression. This one is the first.
        calls: every call of the model, in all.
        converged: whether every search did. If not, the true range may be wider.
        warnings: all that makes the result less trustworthy, as sentences.
        table: a row for each objective and side, as columns that `pandas.DataFrame` accepts.
        seed, settings, versions: what repeats the run. docs/results.md has the other fields.
        trace: a row for each iteration, as columns that `pandas.DataFrame` accepts.

    Example:
        >>> import rsim
        >>> given = rsim.Input(1, support=[0, 1, 2], mean=1)
        >>> result = rsim.bounds(rsim.Problem(lambda x: x[0] ** 2, {"x": given}), seed=1)
        >>> result.converged, result.upper.inputs["x"].probabilities.round(3).tolist()
        (True, [0.5, 0.0, 0.5])
    """

    _others: "dict[str, Result]" = dataclasses.field(default_factory=dict)

    @property
    def limits(self) -> tuple[float, float]:
        return limits.of(self)

    @property
    def outputs(self) -> "dict[str, Result]":
        first = dataclasses.replace(self, _others={}) if self._others else self
        return {self.objective: first, **self._others}

    @property
    def table(self) -> dict[str, list[Any]]:
        rows = [
            {"objective": objective, "side": side}
            | {name: getattr(bound, name) for name in ("value", "stderr")}
            | {"limit": output.limits[side == "upper"]}
            | {"baseline": output.baseline.value if output.baseline else None}
            | {name: getattr(bound, name) for name in _LATER_COLUMNS}
            | {"label": output.label, "unit": output.unit}
            for objective, output in self.outputs.items()
            for side, bound in output._bounds().items()
        ]
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _with_notes(self, notes: list[Note]) -> "Result":
        return dataclasses.replace(self, warnings=[*map(sentence, notes)], _notes=notes)

    def __repr__(self) -> str:
        return wording.summary([*self.outputs.values()])

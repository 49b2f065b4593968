"""The result of a sweep."""

import dataclasses
import json
from typing import Any

from rsim.results import names, wording
from rsim.results.notebook import Displayed
from rsim.results.result import Result
from rsim.results.rounding import known

_FROM_BOUND = (
    "value",
    "stderr",
    "gap",
    "converged",
    "stop_reason",
    "iterations",
    "replications",
    "evaluation_replications",
)


@dataclasses.dataclass(frozen=True, eq=False)
class Cell:
    """One combination of values. `status` is ok, infeasible, invalid, failed or unfinished."""

    values: dict[str, Any]
    status: str
    error: str | None = None
    result: Result | None = None


def column(key: str) -> str:
    """A varied key's column, which must not be taken for one of the table's own."""
    taken = (*_FROM_BOUND, "cell", "side", "baseline", "status", "error", "format")
    return f"vary.{key}" if key in taken else key


def label(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """What `sweep` returns. Printing it gives a table.

    Attributes:
        cells: one for each combination, with its `values`, `status`, `error` and `result`.
        table: a row for each cell and side, as columns that `pandas.DataFrame` accepts.

    Example:
        >>> import rsim
        >>> given = rsim.Input(1, support=[0, 2], mean=1)
        >>> problem = rsim.Problem(lambda x: x[0] ** 2, {"x": given})
        >>> [cell.status for cell in rsim.sweep(problem, {"inputs.x.mean": [0.5, 1]}).cells]
        ['ok', 'ok']
    """

    cells: list[Cell]

    @property
    def _several(self) -> bool:
        return any(cell.result and cell.result._others for cell in self.cells)

    @property
    def _first(self) -> Result | None:
        return next((cell.result for cell in self.cells if cell.result), None)

    def _each(self) -> list[tuple[int, Cell, Result | None]]:
        """Each cell with each of its objectives' results."""
        return [
            (number, cell, output)
            for number, cell in enumerate(self.cells)
            for output in (cell.result.outputs.values() if cell.result else [None])
        ]

    @property
    def table(self) -> dict[str, list[Any]]:
        """One row for each cell and side, as columns that `pandas.DataFrame` accepts.

        With several objectives there are rows for each, and a column `objective`.
        """
        rows, several = [], self._several
        for number, cell, result in self._each():
            bounds: dict[Any, Any] = result._bounds() if result else {None: None}
            values = {column(key): value for key, value in cell.values.items()}
            if several:
                values = {"vary.objective" if k == "objective" else k: v for k, v in values.items()}
                values["objective"] = result.objective if result else None
            for side, bound in bounds.items():
                columns = {
                    "side": side,
                    **{name: getattr(bound, name, None) for name in _FROM_BOUND},
                }
                # A varied key had these names first, and keeps them.
                later = sorted({"move", "move_stderr"} - cell.values.keys())
                columns |= {name: getattr(bound, name, None) for name in later}
                columns["baseline"] = result.baseline.value if result and result.baseline else None
                columns |= {
                    "seed": result.seed if result else cell.values.get("seed"),
                    "status": cell.status,
                    "error": cell.error,
                }
                rows.append({"cell": number, **values, **columns})
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _rows(self) -> wording.Rows:
        several = self._several
        open_ = any(output and not output.converged for _, _, output in self._each())
        unit = self._first.unit if self._first and not several else None
        head = [names.with_its_unit(side, unit) for side in ("lower", "upper")]
        head = [*["result"] * several, *head, *["limits"] * open_, "search"]
        rows = [["case", *(names.of_key(key, self._first) for key in self.cells[0].values), *head]]
        for number, cell, result in self._each():
            bounds = result._bounds() if result and result._has_bounds else {}
            ends = [
                known(result, bounds[side].value) if result and side in bounds else "-"
                for side in ("lower", "upper")
            ]
            ends += [wording.limits_text(result, result.limits) if result else "-"] * open_
            status = cell.status
            if result and status == "ok":
                status = wording.status(result)
            name = [
                names.with_its_unit(names.noun(result), result.unit) if result else "-"
            ] * several
            rows.append([str(number), *map(label, cell.values.values()), *name, *ends, status])
        return rows

    def __repr__(self) -> str:
        return wording.text_table(self._rows())

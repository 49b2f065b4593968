"""The numbers of a path whose means are wanted."""

import dataclasses

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import expressions

Outputs = dict[str, Floats]  # each named output, with one entry for each path
SINGLE = "y"  # the name of an output that is just a number


@dataclasses.dataclass(frozen=True)
class Column:
    """An expression in the outputs, or a function of its distance from `low`."""

    of: str
    form: str = "plain"  # or "square", "excess", or "ramp", which climbs from 0 to 1 at `high`
    low: float = 0.0
    high: float = 0.0

    def shaped(self, values: Floats) -> Floats:
        match self.form:
            case "square":
                return (values - self.low) ** 2
            case "excess":
                return np.maximum(values - self.low, 0.0)
            case "ramp" if self.high > self.low:
                return np.clip((values - self.low) / (self.high - self.low), 0.0, 1.0)
            case "ramp":
                return (values > self.low).astype(np.float64)
        return values


@dataclasses.dataclass(frozen=True)
class Features:
    """`names` are the outputs read. Of the first `kept` columns, single paths are wanted too."""

    names: tuple[str, ...] = (SINGLE,)
    columns: tuple[Column, ...] = (Column(repr(SINGLE)),)
    kept: int = 0

    def __len__(self) -> int:
        return len(self.columns)

    def __call__(self, outputs: Outputs) -> Floats:
        """Shape (paths, features)."""
        found = {repr(name): values for name, values in outputs.items()}
        for text in {column.of for column in self.columns} - found.keys():
            found[text] = _finite(text, outputs)
        return np.column_stack([column.shaped(found[column.of]) for column in self.columns])


def _finite(text: str, outputs: Outputs) -> Floats:
    values = expressions.of_outputs(text, outputs)
    if not np.isfinite(values).all():
        row = int(np.argmin(np.isfinite(values)))
        read = [
            f"{name} = {values[row]:g}" for name, values in outputs.items() if repr(name) in text
        ]
        raise ProblemError(
            f"objective: {text} is {values[row]} on a path with {', '.join(read)}. Keep it finite, "
            "as with max(e, 1), or divide one mean by another."
        )
    return values

"""A failed replication, kept so that it can be run again."""

import dataclasses
from typing import Any

import numpy as np

from rsim.errors import ModelError
from rsim.simulation.features import SINGLE
from rsim.simulation.models import CallFailed, Chunk, Model


@dataclasses.dataclass(frozen=True)
class Replication:
    """One row of draws for each input, or all rows of a batch, and the state of `rng`."""

    draws: dict[str, Any]
    states: Any
    wanted: list[str] | None = None  # the outputs that had to be numbers

    def plain(self) -> dict[str, Any]:
        return {
            "draws": self.draws,
            "states": None if self.states is None else self.states.tolist(),
            "wanted": self.wanted,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Replication":
        return cls(plain.get("draws", {}), plain.get("states"), plain.get("wanted"))

    def chunk(self, model: Model) -> Chunk:
        values = [np.array(self.draws[name], dtype=np.float64) for name in model.inputs]
        used = [np.full(len(part), part.shape[1]) for part in values]
        states = None if self.states is None else np.array(self.states, dtype=np.uint64)
        return Chunk(values, states, used)

    def run(self, model: Model) -> Any:
        """Call the model again, so that its own exception comes through to a debugger."""
        try:
            found = model.in_python()(self.chunk(model), self.wanted)
        except CallFailed as failure:
            raise failure.error or ModelError(f"The model {failure.what}.") from None
        shown = {name: own if model.batch else float(own[0]) for name, own in found.items()}
        return shown[SINGLE] if list(shown) == [SINGLE] else shown


def model_error(
    model: Model, failure: CallFailed, untouched: Chunk, where: str, wanted: list[str] | None
) -> ModelError:
    row = failure.row
    rows = slice(None) if row is None or model.batch else slice(row, row + 1)
    replication = Replication(
        {
            name: part[rows].copy()
            for name, part in zip(model.inputs, untouched.values, strict=True)
        },
        None if untouched.states is None else untouched.states[rows].copy(),
        wanted,
    )
    if model.compiled and not model.batch and failure.error is not None:
        try:
            model.in_python()(replication.chunk(model), wanted)
        except CallFailed as in_python:
            failure = in_python
    error = ModelError(
        f"The model {failure.what.rstrip('.')}.\n{failure.user_traceback()}This was {where}."
    )
    error._replication = replication
    return error

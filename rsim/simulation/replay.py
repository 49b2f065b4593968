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

    def plain(self) -> dict[str, Any]:
        return {
            "draws": self.draws,
            "states": None if self.states is None else self.states.tolist(),
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Replication":
        return cls(plain.get("draws", {}), plain.get("states"))

    def chunk(self, model: Model) -> Chunk:
        values = [np.array(self.draws[name], dtype=np.float64) for name in model.inputs]
        used = [np.full(len(part), part.shape[1]) for part in values]
        states = None if self.states is None else np.array(self.states, dtype=np.uint64)
        return Chunk(values, states, used)

    def run(self, model: Model) -> Any:
        """Call the model again, so that its own exception comes through to a debugger."""
        try:
            if model.compiled and not model.batch:  # as Python, which has line numbers
                return model.one_by_one(self.chunk(model), vars(model.function)["py_func"])[0]
            outputs = model(self.chunk(model))[SINGLE]
        except CallFailed as failure:
            raise failure.error or ModelError(f"The model {failure.what}.") from None
        return outputs if model.batch else outputs[0]


def model_error(model: Model, failure: CallFailed, untouched: Chunk, where: str) -> ModelError:
    row = failure.row
    rows = slice(None) if row is None or model.batch else slice(row, row + 1)
    replication = Replication(
        {
            name: part[rows].copy()
            for name, part in zip(model.inputs, untouched.values, strict=True)
        },
        None if untouched.states is None else untouched.states[rows].copy(),
    )
    if model.compiled and not model.batch and failure.error is not None:
        try:
            model.one_by_one(replication.chunk(model), vars(model.function)["py_func"])
        except CallFailed as in_python:
            failure = in_python
    error = ModelError(
        f"The model {failure.what.rstrip('.')}.\n{failure.user_traceback()}This was {where}."
    )
    error._replication = replication
    return error

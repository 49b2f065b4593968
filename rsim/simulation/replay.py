"""A failed replication, kept so that it can be run again."""

import dataclasses
from typing import Any

import numpy as np

from rsim.errors import ModelError
from rsim.simulation import generators, watch
from rsim.simulation.chunks import Chunk
from rsim.simulation.failures import CallFailed
from rsim.simulation.features import SINGLE
from rsim.simulation.growth import Page
from rsim.simulation.models import Model
from rsim.simulation.programs import Program
from rsim.simulation.reproducibility import SEEDED, SideEffect, mixes_seeds


@dataclasses.dataclass(frozen=True)
class Replication:
    """One row of draws for each input, or all rows of a batch, and the state of `rng`."""

    draws: dict[str, Any]
    states: Any
    wanted: list[str] | None = None  # the outputs that had to be numbers
    seeds: list[int] | None = None  # of the global generators
    keeps_seeds: bool | None = None  # whether the model's own were left alone

    def plain(self) -> dict[str, Any]:
        return {
            "draws": self.draws,
            "states": None if self.states is None else self.states.tolist(),
            "wanted": self.wanted,
            "seeds": self.seeds,
            "keeps_seeds": self.keeps_seeds,
        }

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Replication":
        keys = ("states", "wanted", "seeds", "keeps_seeds")
        return cls(plain.get("draws", {}), *map(plain.get, keys))

    def chunk(self, model: Model) -> Chunk:
        values = [np.array(self.draws[name], dtype=np.float64) for name in model.inputs]
        used = [np.full(len(part), part.shape[1]) for part in values]
        states = None if self.states is None else np.array(self.states, dtype=np.uint64)
        if self.seeds is None:
            return Chunk(values, states, used, is_replay=True)
        seeds = np.array(self.seeds, np.uint64)
        side_effects = SEEDED if self.keeps_seeds else SEEDED | SideEffect.RESEEDS
        return Chunk(values, states, used, seeds, side_effects, is_replay=True)

    def shown(self, model: Model) -> str:
        with model.unpacked(self.chunk(model)) as chunk:
            pairs = zip(model.inputs, chunk.values, strict=True)
        draws = {name: values if model.batch else values[0] for name, values in pairs}
        draws |= {name: model.forms[name](draws[name]) for name in model.texts}
        return "; ".join(
            f"{name} = {' '.join(np.array2string(values, separator=', ', threshold=12).split())}"
            for name, values in draws.items()
        )

    def run(self, model: Model) -> Any:
        """Call the model again, so that its own exception comes through to a debugger."""
        if isinstance(model.function, Program):
            model.function.keep = True
        try:
            # As Python, it would draw from other generators than numba's.
            runner = model if self.seeds and model.compiled else model.in_python()
            with generators.kept(), watch.alarmed(watch.Limit(model.timeout)):
                found = runner(self.chunk(model), self.wanted)
        except CallFailed as failure:
            cause = None if failure.stopped else failure.error
            raise cause or ModelError(_sentence(failure)) from None
        shown = {
            name: output if model.batch else float(output[0]) for name, output in found.items()
        }
        return shown[SINGLE] if list(shown) == [SINGLE] else shown


def _sentence(failure: CallFailed) -> str:
    """A program's last lines are left as it printed them."""
    return (
        f"The model {failure.what}"
        if "\n" in failure.what
        else f"The model {failure.what.rstrip('.')}."
    )


def model_error(
    model: Model,
    failure: CallFailed,
    untouched: Chunk,
    pages: list[Page],
    where: str,
    wanted: list[str] | None,
) -> ModelError:
    row = failure.row
    rows = slice(None) if row is None or model.batch else slice(row, row + 1)
    draws = [part[rows].copy() for part in untouched.values]
    for page in (page for page in pages if page.row == row):
        draws[page.index] = np.concatenate([draws[page.index], page.values[None]], axis=1)
    replication = Replication(
        dict(zip(model.inputs, draws, strict=True)),
        None if untouched.states is None else untouched.states[rows].copy(),
        wanted,
        None if untouched.seeds is None else untouched.seeds[rows].tolist(),
        not mixes_seeds(untouched.side_effects),
    )
    if model.compiled and not model.batch and failure.error is not None and not failure.stopped:
        try:
            model.in_python()(replication.chunk(model), wanted)
        except CallFailed as in_python:
            failure = in_python
    error = ModelError(
        f"{_sentence(failure)}\n{failure.user_traceback()}This was {where}.\n"
        f"Its draws: {replication.shown(model)}"
    )
    error._cause = _sentence(failure)
    error._stopped = failure.stopped
    error._replication = replication
    return error

"""The checkpoint: the state after the last whole step, and the sums gathered since."""

import dataclasses
from typing import Any

from rsim.results.result import Result
from rsim.search.budget import Allowance
from rsim.search.state import Record, State
from rsim.simulation.probe import Probe
from rsim.simulation.sums import KINDS, Sums
from rsim.storage import codec
from rsim.storage.folders import Folder
from rsim.storage.older import checkpoints

CHECKPOINT = "checkpoint.npz"


@dataclasses.dataclass(frozen=True)
class Part:
    """The sums of `width` blocks of a batch, from block `first`."""

    batch: str
    first: int
    width: int
    kind: str
    fields: Any

    @classmethod
    def of(cls, batch: str, node: tuple[int, int], sums: Sums) -> "Part":
        return cls(batch, *node, type(sums).__name__, sums)

    @property
    def sums(self) -> Sums:
        return codec.restored(KINDS[self.kind], self.fields)


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """`so_far` lets an unfinished run be reported without its model. It holds the trace too."""

    so_far: Result
    probe: Probe | None = None
    state: State | None = None
    allowance: Allowance | None = None
    parts: list[Part] = dataclasses.field(default_factory=list)
    is_older: bool = False  # it was read from an earlier format

    @property
    def trace(self) -> list[Record]:
        return [
            Record(**dict(zip(result.trace, row, strict=True)), objective=number)
            for number, result in enumerate(self.so_far.outputs.values())
            for row in zip(*result.trace.values(), strict=True)
        ]


def write_checkpoint(folder: Folder, checkpoint: Checkpoint) -> None:
    folder.write(CHECKPOINT, codec.to_archive(vars(checkpoint)))


def read_checkpoint(folder: Folder) -> Checkpoint | None:
    raw = folder.read(CHECKPOINT)
    if raw is None:
        return None
    plain = codec.from_archive(raw, f"{folder.shown}/{CHECKPOINT}")
    return codec.restored(Checkpoint, checkpoints.upgraded(plain))

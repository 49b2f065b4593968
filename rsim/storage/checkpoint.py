"""The checkpoint: each side's state after its last whole step, and the sums gathered since."""

import dataclasses

from rsim.arrays import Floats
from rsim.results.result import Result
from rsim.search.state import Record, SideState
from rsim.storage import codec
from rsim.storage.folders import Folder

CHECKPOINT = "checkpoint.npz"


@dataclasses.dataclass(frozen=True)
class Part:
    """The sums of `width` blocks of a batch, from block `first`."""

    batch: str
    first: int
    width: int
    sums: Floats


@dataclasses.dataclass(frozen=True)
class SavedSide:
    state: SideState
    parts: list[Part]


@dataclasses.dataclass(frozen=True)
class Checkpoint:
    """`so_far` lets an unfinished run be reported without its model. It holds the trace too."""

    sides: dict[str, SavedSide]
    so_far: Result

    def trace(self, side: str) -> list[Record]:
        columns = self.so_far.trace
        rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
        return [Record(**row) for row in rows if row["side"] == side]


def write_checkpoint(folder: Folder, checkpoint: Checkpoint) -> None:
    folder.write(CHECKPOINT, codec.to_archive(vars(checkpoint)))


def read_checkpoint(folder: Folder) -> Checkpoint | None:
    raw = folder.read(CHECKPOINT)
    if raw is None:
        return None
    return codec.restored(Checkpoint, codec.from_archive(raw, f"{folder.shown}/{CHECKPOINT}"))

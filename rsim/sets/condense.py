"""Many observations as a few weighted points."""

import dataclasses
import heapq

import numpy as np

from rsim.arrays import Floats

MOST_DISTINCT = (5_000, 50_000)  # that are left as they are: in general, and for one draw
CONDENSED_POINTS = 2000
_EVEN_SPLITS = 10
_MEMBERS = 64  # that are kept of each group, evenly spread through it


@dataclasses.dataclass(frozen=True)
class Groups:
    means: Floats
    counts: Floats
    members: Floats  # a row of observations for each
    note: str  # what it costs


def condense(values: Floats, counts: Floats) -> Groups:
    """Group sorted distinct `values`. One that is as common as a group stays by itself.

    Halving by count first keeps every group's mass small. The other splits go where the most
    variance would be lost, which is the tails.
    """
    table = values.reshape(len(values), -1)
    spread = np.where(table.std(axis=0) > 0, table.std(axis=0), 1.0)

    def split(members: np.ndarray, evenly: bool) -> list[np.ndarray]:
        widest = (table[members].std(axis=0) / spread).argmax() if len(spread) > 1 else 0
        column = table[:, widest][members]
        cut = np.median(column) if evenly else np.average(column, weights=counts[members])
        left = column <= cut if (column > cut).any() else column < cut
        return [part for part in (members[left], members[~left]) if len(part)]

    def entry(members: np.ndarray) -> tuple[float, int, np.ndarray]:
        offsets = table[members] - np.average(table[members], axis=0, weights=counts[members])
        lost = counts[members] @ ((offsets / spread) ** 2).sum(axis=1)
        return -float(lost), int(members[0]), members

    common = counts >= counts.sum() / 2**_EVEN_SPLITS
    groups = [np.flatnonzero(~common)]
    for _ in range(_EVEN_SPLITS):
        groups = [part for members in groups for part in split(members, evenly=True)]
    heap = [entry(members) for members in (*groups, *np.flatnonzero(common)[:, None])]
    heapq.heapify(heap)
    for _ in range(CONDENSED_POINTS - len(heap)):
        for part in split(heapq.heappop(heap)[2], evenly=False):
            heapq.heappush(heap, entry(part))

    groups = [members for _, _, members in heap]
    groups.sort(key=lambda members: np.average(table[members, 0], weights=counts[members]))
    owner, chosen = np.empty(len(values), dtype=np.int64), []
    for index, members in enumerate(groups):
        owner[members], below = index, counts[members].cumsum()
        levels = (np.arange(_MEMBERS) + 0.5) / _MEMBERS * below[-1]
        chosen.append(values[members[below.searchsorted(levels)]])
    totals = np.bincount(owner, counts).astype(np.float64)
    means = np.column_stack([np.bincount(owner, counts * column) / totals for column in table.T])
    means[owner[common]] = table[common]  # to the last digit
    moved = np.average(np.linalg.norm(table - means[owner], axis=1), weights=counts)
    kept = np.cov(means.T, aweights=totals, ddof=0) / np.cov(table.T, aweights=counts, ddof=0)
    note = (
        f"{counts.sum():,.0f} observations were condensed to {len(totals):,} points for the "
        f"search. The mean is kept, an observation moves {moved:.2g} on average, and "
        f"{100 * (1 - np.nanmin(np.atleast_2d(kept).diagonal())):.2g}% of the variance is lost. "
        "The final values draw the observations themselves."
    )
    return Groups(means.reshape(-1, *values.shape[1:]), totals, np.array(chosen), note)

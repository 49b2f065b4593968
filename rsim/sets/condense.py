"""Many observations as a few weighted points."""

import heapq

import numpy as np

from rsim.arrays import Floats

MAX_DISTINCT = 5000
CONDENSED_POINTS = 2000
_EVEN_SPLITS = 10


def condense(values: Floats, counts: Floats) -> tuple[Floats, Floats, str]:
    """Group sorted distinct `values`, each group standing at its mean; also say what that costs.

    Halving by count first keeps every group's mass small. The other splits go where the most
    variance would be lost, which is the tails.
    """
    table = values.reshape(len(values), -1)
    spread = np.where(table.std(axis=0) > 0, table.std(axis=0), 1.0)

    def split(members: np.ndarray, evenly: bool) -> list[np.ndarray]:
        column = table[members, (table[members].std(axis=0) / spread).argmax()]
        cut = np.median(column) if evenly else np.average(column, weights=counts[members])
        left = column <= cut if (column > cut).any() else column < cut
        return [part for part in (members[left], members[~left]) if len(part)]

    def entry(members: np.ndarray) -> tuple[float, int, np.ndarray]:
        offsets = table[members] - np.average(table[members], axis=0, weights=counts[members])
        lost = counts[members] @ ((offsets / spread) ** 2).sum(axis=1)
        return -float(lost), int(members[0]), members

    groups = [np.arange(len(values))]
    for _ in range(_EVEN_SPLITS):
        groups = [part for members in groups for part in split(members, evenly=True)]
    heap = [entry(members) for members in groups]
    heapq.heapify(heap)
    for _ in range(CONDENSED_POINTS - len(heap)):
        for part in split(heapq.heappop(heap)[2], evenly=False):
            heapq.heappush(heap, entry(part))

    owner = np.empty(len(values), dtype=np.int64)
    for index, (_, _, members) in enumerate(sorted(heap, key=lambda item: item[1])):
        owner[members] = index
    totals = np.bincount(owner, counts).astype(np.float64)
    means = np.column_stack([np.bincount(owner, counts * column) / totals for column in table.T])
    moved = np.average(np.linalg.norm(table - means[owner], axis=1), weights=counts)
    kept = np.cov(means.T, aweights=totals, ddof=0) / np.cov(table.T, aweights=counts, ddof=0)
    note = (
        f"{counts.sum():,.0f} observations were condensed to {len(totals):,} points. The mean is "
        f"kept, an observation moves {moved:.2g} on average, and "
        f"{100 * (1 - np.nanmin(np.atleast_2d(kept).diagonal())):.2g}% of the variance is lost."
    )
    return means.reshape(-1, *values.shape[1:]), totals, note

"""Dependent data as blocks: runs of neighbours, or the rows of each day (Kitamura, 1997).

A block is one observation. Sets and searches know it by its mean, and the simulation puts its
values in that mean's place.
"""

import dataclasses
import datetime
from typing import Any

import numpy as np

from rsim.arrays import Floats, Integers
from rsim.errors import ProblemError
from rsim.problem import checks

FEWEST_BLOCKS = 30  # a 95% interval covers about 89% with 20, and 94% with 200
# Equal means are moved apart, since each must name its block: by so much of their span, and size.
_APART = (1e-9, 1e-14)
_UNSEEN = 0.2  # of the data, that may lie beyond the end of every path with no warning


@dataclasses.dataclass(frozen=True, eq=False)
class Blocks:
    """In the order of their `means`. Block i has the `lengths[i]` values from `starts[i]` on."""

    noun: str  # "runs", "days" or "groups"
    values: Floats
    starts: Integers
    lengths: Integers
    means: Floats
    labels: list[str]

    @property
    def in_time_order(self) -> Floats:
        return self.means[np.argsort(self.starts)]

    def numbers(self, means: Floats) -> Integers:
        """Which blocks these draws stand for."""
        if self.means.ndim > 1:
            return np.searchsorted(self.means[:, 0], means[..., 0])
        return np.searchsorted(self.means, means)

    def most(self, draws: int) -> int:
        """How many blocks a path of so many values may take."""
        return -(-draws // int(self.lengths.min()))

    def usual(self, draws: int) -> int:
        """About how many it takes. That is 1 only if it always is."""
        return max(-(-draws * len(self.lengths) // len(self.values)), min(self.most(draws), 2))


def labels_of(by: Any, count: int) -> list[str]:
    """One for each row of the data, as text. A timestamp's is its date."""
    given = np.asarray(by)
    if given.shape != (count,):
        raise ProblemError(
            f"by = {checks.show.repr(by)} must have one label for each of the {count:,} rows of "
            'data. In a problem file, name their column inside data: data = { ..., by = "day" }.'
        )
    if given.dtype.kind == "M":
        given = given.astype("datetime64[D]")
    labels = [
        str(label.date() if isinstance(label, datetime.datetime) else label)
        for label in given.tolist()
    ]
    for missing in {"None", "nan", "NaT", "<NA>"}.intersection(labels):
        raise ProblemError(f"by[{labels.index(missing)}] is missing. Label that row, or drop it.")
    return labels


def of(data: Any, runs: int | None, by: Any) -> Blocks:
    """Rows with a missing value are left out, and so is a last run that is not whole."""
    values = checks.array("data", data, gaps=True)
    kept = np.flatnonzero(checks.complete_rows(values))
    if runs is not None:
        kept = kept[: len(kept) // runs * runs]
        noun, owners = "runs", np.arange(len(kept)) // runs
        ends = zip(kept[::runs] + 1, kept[runs - 1 :: runs] + 1, strict=True)
        labels = [f"values {first:,}–{last:,}" for first, last in ends]
    else:
        numbers: dict[str, int] = {}
        rows = labels_of(by, len(values))
        owners = np.array([numbers.setdefault(rows[row], len(numbers)) for row in kept], np.int64)
        labels = list(numbers)
        noun = "days" if all(map(_is_date, labels)) else "groups"
    if not 2 <= len(labels) <= checks.MAX_POINTS:
        raise ProblemError(
            f"{f'runs = {runs}' if runs else 'by'} divides {len(values):,} observations into "
            f"{len(labels):,} {noun}, and 2 to {checks.MAX_POINTS:,} are needed. Divide them "
            "otherwise, or get more data."
        )
    values, lengths = values[kept[np.argsort(owners, kind="stable")]], np.bincount(owners)
    starts, table = lengths.cumsum() - lengths, values.reshape(len(values), -1)
    means = np.add.reduceat(table, starts) / lengths[:, None]
    order = np.argsort(means[:, 0], kind="stable")
    means = means[order]
    apart = np.dot(_APART, [np.ptp(means[:, 0]), np.abs(means[:, 0]).max()]) or _APART[0]
    steps = apart * np.arange(len(means))
    means[:, 0] += np.maximum.accumulate(means[:, 0] - steps) - (means[:, 0] - steps)
    means = means.reshape(-1, *values.shape[1:])
    return Blocks(noun, values, starts[order], lengths[order], means, [labels[n] for n in order])


def _is_date(label: str) -> bool:
    try:
        return bool(datetime.date.fromisoformat(label))
    except ValueError:
        return False


def warnings(blocks: Blocks, draws: int | None) -> list[str]:
    """Each starts with a key of the input."""
    notes, count = [], len(blocks.lengths)
    if count < FEWEST_BLOCKS:
        notes.append(
            f"data has only {count} {blocks.noun}, and each is one observation. With under "
            f"{FEWEST_BLOCKS}, an interval covers less often than its level says, so the range may "
            f"be too narrow. Get more data{', or make the runs shorter' * (blocks.noun == 'runs')}."
        )
    unseen = 1 - blocks.lengths.clip(max=draws).sum() / len(blocks.values) if draws else 0.0
    if unseen > _UNSEEN:
        notes.append(
            f"draws = {draws} is less than the length of the {blocks.noun}, and a path begins at "
            f"the start of one. So {unseen:.0%} of the data never reaches the model. Raise draws"
            f"{', or make the runs shorter' * (blocks.noun == 'runs')}."
        )
    return notes

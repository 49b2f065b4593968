"""One hump: the density rises to the mode, which may hold an atom, and falls beyond it."""

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.sets.entropy import most_entropy
from rsim.sets.rows import Rows
from rsim.sets.support import Kind, Support


class Hump:
    """Each point stands for a stretch of values, and its density is its mass over their width."""

    def __init__(self, support: Support, mode: float) -> None:
        self._order = np.argsort(support.points.ravel(), kind="stable")
        points = support.points.ravel()[self._order]
        if len(points) < 2 or not np.diff(points).all():
            raise ProblemError(
                "mode needs two or more support points, all different. Remove repeats."
            )
        self._widths, top = np.gradient(points), int(np.abs(points - mode).argmin())
        # The points on each side, outward. They share the top, unless that is of unknown shape.
        self._sides = [np.arange(top, -1, -1), np.arange(top, len(points))]
        self._top, self._halves = top, None
        if support.cells:  # the mode is an edge
            edges = np.concatenate([support.cells.ends[:1], support.nodes, support.cells.ends[1:]])
            self._widths = np.diff(edges)[np.searchsorted(support.nodes, points)]
            finite = np.isfinite(self._widths)
            self._sides = [
                np.flatnonzero(finite & (points < mode))[::-1],
                np.flatnonzero(finite & (points > mode)),
            ]
        elif support.kind == Kind.RANGE:  # the mode is a point, and the density may jump there
            self._widths[[0, -1]] /= 2
            self._sides = [side[1:] for side in self._sides]
            self._halves = [np.abs(points[side[:1]] - mode).sum() / 2 for side in self._sides]

    @property
    def rows(self) -> Rows:
        inner = np.concatenate([side[:-1] for side in self._sides])
        outer = np.concatenate([side[1:] for side in self._sides])
        # Scaled so that no entry is above 1, and so a solver's tolerance is a mass.
        narrower = np.minimum(self._widths[inner], self._widths[outer])
        matrix = sparse.lil_array((len(inner) + 1, len(self._order)))
        matrix[np.arange(len(inner)), self._order[inner]] = narrower / self._widths[inner]
        matrix[np.arange(len(inner)), self._order[outer]] = -narrower / self._widths[outer]
        if self._halves:  # the top holds at least its neighbours' densities, each on its own side
            matrix[-1, self._order[self._top]] = 1.0
            for side, half in zip(self._sides, self._halves, strict=True):
                matrix[-1, self._order[side[:1]]] = -half / self._widths[side[:1]]
        count = len(inner) + 1
        return Rows(matrix.tocsc(), np.zeros(count), np.full(count, np.inf))

    def neutral(self, moments: Sequence[Rows], reference: Floats) -> Floats | None:
        """A mixture of uniform laws that end at the mode, as Khinchin showed every hump to be.

        Its weights have the most entropy that `moments` allow.
        """
        blocks = []
        for side, half in zip(self._sides, self._halves or (0.0, 0.0), strict=True):
            blocks.append(np.zeros((len(reference), len(side))))
            blocks[-1][self._order[side]] = np.triu(np.outer(self._widths[side], side >= 0))
            blocks[-1][self._order[self._top]] += half
        laws = np.hstack(blocks)
        laws /= laws.sum(axis=0)
        mixed = [dataclasses.replace(part, masses=part.masses @ laws) for part in moments]
        ends = reference[self._order[np.concatenate(self._sides)]]
        weights = most_entropy(mixed, ends)
        return None if weights is None else laws @ weights

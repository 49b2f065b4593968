"""The exact estimator: from a table of every outcome, means and influences are arithmetic."""

import functools
import math
from collections.abc import Iterable

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.context import Context


def outcomes(context: Context, points: Iterable[int] | None = None) -> float:
    """How many different replications there are; or would be, with so many `points` an input."""
    inputs, count = context.space.inputs, 1.0
    if context.simulator.model.takes_rng or not context.probe.repeats:
        return math.inf
    points = (len(part.points) for part in inputs) if points is None else points
    sizes = {part.name: int(size) for part, size in zip(inputs, points, strict=True)}
    for source in context.simulator.sources:
        size = len(source.atoms.masses) if source.atoms else sizes.get(source.name)
        if size is None or source.draws > math.log2(tuning.UNLIMITED):
            return math.inf
        count *= min(size**source.draws, tuning.UNLIMITED)
    return count


def _masses(context: Context, at: Floats) -> list[tuple[slice | None, Floats]]:
    """For each draw: its input's cells if that is uncertain, and its probabilities."""
    cells = {part.name: part.cells for part in context.space.inputs}
    return [
        (None, source.atoms.masses)
        if source.atoms
        else (cells[source.name], at[cells[source.name]])
        for source in context.simulator.sources
        for _ in range(source.draws)
    ]


def chances(context: Context, at: Floats) -> Floats:
    """Of each outcome."""
    each = (masses for _, masses in _masses(context, at))
    return np.asarray(functools.reduce(np.multiply.outer, each).ravel())


def means(context: Context, features: Floats, at: Floats) -> Floats:
    table = features - features[0]  # so that a level far from 0 costs no digits
    for _, masses in _masses(context, at):
        table = masses @ table.reshape(len(masses), -1)
    return np.asarray(features[0] + table)


def influence(context: Context, outputs: Floats, at: Floats) -> Floats:
    """The table contracted with the probabilities of every draw but one, for each in turn."""
    draws = _masses(context, at)
    # later[t] is the table with every draw after t averaged out.
    later, table = [], outputs - outputs[0]
    for _, masses in reversed(draws):
        later.append(table.reshape(-1, len(masses)))
        table = later[-1] @ masses
    mean, found, earlier = float(table[0]), np.zeros(len(at)), np.ones(1)
    for (cells, masses), table in zip(draws, reversed(later), strict=True):
        if cells is not None:
            found[cells] += earlier @ table - mean
        earlier = np.outer(earlier, masses).ravel()
    return found


def effects(context: Context, features: Floats) -> Floats:
    """For each uncertain input, whether changing any one of its draws ever changes a feature."""
    draws, found = _masses(context, context.space.centre), np.zeros(len(context.space.centre))
    before = 1
    for cells, masses in draws:
        if cells is not None:
            found[cells] += np.ptp(features.reshape(before, len(masses), -1), axis=1).any()
        before *= len(masses)
    return context.space.by_input(found)

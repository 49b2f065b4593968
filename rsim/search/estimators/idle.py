"""Inputs that have shown no effect are tested all at once, so that each costs next to nothing."""

import numpy as np

from rsim.arrays import Floats
from rsim.search import tuning
from rsim.search.estimators import tilt
from rsim.search.space import Space
from rsim.search.state import Search
from rsim.simulation.batches import Address, Variants
from rsim.simulation.features import Features
from rsim.simulation.point import Point
from rsim.simulation.sums import Totals

CALLS_EACH = 4


def set_aside(search: Search) -> list[int]:
    """An input with no effect means little until another has had several."""
    if search.effects.max() < max(tuning.IDLE_EVIDENCE, search.idle_from):
        return []
    return np.flatnonzero(search.effects == 0).tolist()


def plan(
    space: Space, features: Features, address: Address, at: Floats, inputs: list[int], calls: float
) -> Variants:
    """The path itself; then with many of their draws at the first point, the last, and anywhere."""
    point = space.point(at)
    variants: list[Point] = [{} for _ in range(CALLS_EACH)]
    for index in inputs:
        atoms = point[name := space.inputs[index].name]
        count = len(atoms.masses)
        ends = [np.arange(count) == atoms.order[end] for end in (0, -1)]
        for variant, masses in zip(variants[1:], (*ends, np.ones(count)), strict=True):
            change = tuning.IDLE_CHANGE * (masses / masses.sum() - atoms.masses)
            variant[name] = atoms.weighted(atoms.masses + change)
    paths = max(int(calls / CALLS_EACH), 1)
    return Variants((*address, "idle"), paths, point, features, variants)


def had_effect(sums: Totals, gradient: Floats) -> bool:
    return bool((tilt.differences(sums.totals[:, 1:], sums.totals[:, :1]) @ gradient).any())

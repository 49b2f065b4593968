"""What the data cannot tell, judged from how the answer depends on each observation."""

import dataclasses
import math

import numpy as np

from rsim.arrays import Floats
from rsim.results.findings import Bound, WorstCase
from rsim.results.notes import Code, Note
from rsim.search.space import Space

_FEW = 4  # observations: the usual rule for a proportion's interval asks for five
_FEW_SHARE = 0.1  # of all the observations, that so few may be at most
_NEARLY_ALL = 0.9  # of the answer's variance
_ROUNDING = 1e-9
_TRACE = 1e-5  # of the mass: more than the baseline has far out in an open tail


def with_open_tails(space: Space, bounds: dict[str, Bound]) -> tuple[dict[str, Bound], list[Note]]:
    """A bound that still moves at the last point of an open tail does not exist.

    Only a few points stand for any censored tail, so no answer with one is exact.
    """
    found, notes = dict(bounds), []
    for part in space.inputs:
        if (censored := part.support.censored) is None or not len(censored.tail):
            continue
        running = _running({side: bound.inputs[part.name] for side, bound in found.items()})
        for side, bound in found.items():
            found[side] = bound = dataclasses.replace(bound, exact=False)
            if censored.is_open and side in running:
                found[side] = dataclasses.replace(
                    bound, unbounded=True, converged=False, support_error=math.inf, outer=None
                )
                notes.append(Note(Code.OPEN_TAIL, side, {"name": part.name}))
    return found, notes


def _running(cases: dict[str, WorstCase]) -> set[str]:
    """The sides that go on with the tail.

    One estimate of the slope there is noisy. So mass that a search has moved to the last point
    counts first, and failing that, the slope that any side saw.
    """
    moved, sloping = set(), set()
    for side, case in cases.items():
        influence = np.nan_to_num(case.influence)
        rise = influence[-1] - influence[-2]
        if slopes := abs(rise) > _ROUNDING * np.ptp(influence):
            sloping.add("upper" if rise > 0 else "lower")
        # A quantile that is already at the last point has no slope anywhere.
        if case.probabilities[-1] > _TRACE and (slopes or not influence.any()):
            moved.add(side)
    return moved or sloping


def few_observations(space: Space, influence: Floats, tail: float) -> list[Note]:
    """Whether nearly all of the answer's variance comes from a handful of observations.

    `tail` is the thinnest beyond any quantile in the objective. Sampling blurs its influence, but
    with one draw of data a path, that share of the observations decides it.
    """
    if space.region.shared is None:
        return []
    parts = space.inputs[: len(space.region.shared.parts)]
    centred, counts, squares, total = space.centred(influence, space.centre), [], [], 0.0
    for part, likelihood in zip(parts, space.region.shared.parts, strict=True):
        each = (centred[part.cells] / likelihood.count) ** 2
        total += likelihood.count * float(part.centre @ each)
        if part.support.observations is not None:  # a fitted law has a tail of its own
            counts.append(likelihood.count * part.centre)
            squares.append(each)
    if not counts:
        return []
    count, square = np.concatenate(counts), np.concatenate(squares)
    order = np.argsort(-square, kind="stable")
    explained = np.append(0, (count * square)[order].cumsum())
    observed = np.append(0, count[order].cumsum())
    tried = np.arange(min(_FEW, int(_FEW_SHARE * count.sum() + 0.5)) + 1)
    flat = _ROUNDING * np.abs(influence).max() >= np.abs(centred[: parts[-1].cells.stop]).max()
    enough = tried[flat | (np.interp(tried, observed, explained) >= _NEARLY_ALL * total)]
    data = [part for part in parts if part.support.observations is not None]
    if sum(part.draws for part in data) == 1:
        enough = np.append(enough, tried[(tried > 0) & (tried >= tail * count.sum() - _ROUNDING)])
    if not len(enough):
        return []
    names = [part.name for part in data]
    facts = {"few": int(enough[0]), "count": round(count.sum()), "names": names}
    return [Note(Code.FEW_OBSERVATIONS, None, facts)]

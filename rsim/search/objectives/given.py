"""How well an evaluated point meets the limits of `given`."""

import math

import numpy as np

from rsim.results.findings import Limit
from rsim.search import evaluation, tuning
from rsim.search.context import Context
from rsim.search.objectives.objective import Objective, Value
from rsim.search.state import State


def at(context: Context, state: State, point: int, evaluated: bool) -> list[Limit]:
    """A limit counts as met unless it is missed by more than noise and the tolerance explain."""

    def level(objective: Objective) -> Value:
        return (
            evaluation.value(context, state, objective, point) if evaluated else None
        ) or Value()

    missed = set()
    spans = [own.reading.spans for own in state.searches if own.reading and own.reading.spans]
    share = tuning.EXACT_SHORTFALL if state.listing else context.settings.tolerance
    slacks = share * np.min(spans, axis=0) if spans else np.zeros(len(context.aims.limits))
    for limit, slack in zip(context.aims.limits, slacks, strict=True):
        own = level(limit.objective)
        noise = tuning.VERY_SURE * np.nan_to_num(own.stderr)
        if math.isnan(own.mean) or limit.excess(own.mean) > slack + noise:
            missed.add(limit.number)
    found = []
    for number, (asked, shown) in enumerate(
        zip(context.aims.given, context.aims.shown, strict=True)
    ):
        ends = (asked.min, asked.max) if asked.equals is None else (asked.equals, asked.equals)
        own = level(shown)
        found.append(Limit(shown.name, *ends, own.mean, own.stderr, number not in missed))
    return found

"""Logs of arrivals as format 2 read them, since its digests are of the periods that they gave."""

import dataclasses

import numpy as np

from rsim.problem import arrivals
from rsim.problem.inputs import Input, Period


def as_released(inputs: dict[str, Input]) -> dict[str, Input]:
    """The same inputs, if every date with an event counts as a whole day, and no other does."""
    released: dict[str, Input] = {}
    for name, given in inputs.items():
        if not (isinstance(given, Period) and (log := given._log)):
            released[name] = given
        elif given.span == log.spans[0]:
            dates = np.unique(log.events[:, 0])
            then = arrivals.on_dates(given.span.of, log.edges, log.events, dates)
            for span, gaps in zip(then.spans, then.gaps, strict=True):
                released[span.name] = dataclasses.replace(given, data=gaps, span=span)
    return released

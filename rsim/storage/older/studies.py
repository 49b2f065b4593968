"""Comparisons and tipping points of format 2, whose plans lack what limits now need."""

import dataclasses
import math
from typing import Any

from rsim.results.findings import Findings


def is_finished_tipping(plan: dict[str, Any]) -> bool:
    """Such a tipping point ended at its crossing, and ran nothing on either side of it."""
    return "empty" not in plan and (plan["found"] or {}).get("rung") == len(plan["rungs"]) - 1


def with_guessed_gaps(plan: dict[str, Any], result: Findings) -> Findings | None:
    """Such a comparison took a gap that was not measured to be the whole width.

    It opens with the verdict that it was stored with, and says that this is a guess.
    """
    lower, upper = bounds = result._bounds().values()
    if "focus" in plan or not any(math.isnan(end.gap_limit) and end.iterations for end in bounds):
        return None
    width = upper.value - lower.value
    lower, upper = (
        dataclasses.replace(end, gap_limit=width) if math.isnan(end.gap_limit) else end
        for end in bounds
    )
    return dataclasses.replace(result, lower=lower, upper=upper)

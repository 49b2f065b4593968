"""Why a search stopped, and what makes its result less trustworthy, as codes and numbers."""

import dataclasses
import enum
from typing import Any


class StopReason(enum.StrEnum):
    TOLERANCE = "tolerance"
    MAX_CALLS = "max_calls"
    MAX_REPLICATIONS = "max_replications"
    MAX_SECONDS = "max_seconds"
    NO_VARIATION = "no_variation"
    LIMITS_UNMET = "limits_unmet"
    POLE = "pole"
    VALUE_STALLED = "value_stalled"
    SMALL_GRADIENT = "small_gradient"
    INTERRUPTED = "interrupted"


# What to do about a search that stopped for this reason without converging.
ADVICE: dict[str, str] = {
    StopReason.TOLERANCE: "Give more starts, or loosen the tolerance.",
    StopReason.MAX_CALLS: "Raise max_calls, or loosen the tolerance.",
    StopReason.MAX_REPLICATIONS: "Raise max_replications, or loosen the tolerance.",
    StopReason.MAX_SECONDS: "Raise max_seconds, or add workers.",
    StopReason.NO_VARIATION: (
        "The output never varied with the inputs, so there was nothing to follow. If it marks a "
        "rare event, raise the budget or bound a less rare one."
    ),
    StopReason.LIMITS_UNMET: "Widen the limits of `given`, or the inputs' sets.",
    StopReason.POLE: "Keep it away from 0 with a limit in `given`, or bound it by itself.",
    StopReason.VALUE_STALLED: 'The value stopped moving first. Use method "adaptive".',
    StopReason.SMALL_GRADIENT: 'The gradient fell below 0.001 first. Use method "adaptive".',
    StopReason.INTERRUPTED: "Resume the run.",
}


class Code(enum.StrEnum):
    """These are stored, so a value is never reused. `sentences` has the words for each."""

    OTHER = "other"  # of the problem or the model, worded where it was found
    UNCONVERGED = "unconverged"
    JUMPS = "jumps"
    LEFT_OUT = "left_out"
    ONE_START = "one_start"
    SHORT_SCAN = "short_scan"
    STALE_INFLUENCE = "stale_influence"
    LOCAL_OPTIMA = "local_optima"
    UNMET = "unmet"
    FAILED_TAIL = "failed_tail"
    UNBOUNDED = "unbounded"
    POLE = "pole"
    COARSE_SUPPORT = "coarse_support"
    UNJUDGED_SUPPORT = "unjudged_support"
    RANDOM_POINTS = "random_points"
    BLURRED = "blurred"
    ROUGH_VALUES = "rough_values"
    THIN_TAIL = "thin_tail"
    IDLE_INPUT = "idle_input"
    FEW_REPEATS = "few_repeats"
    OPEN_TAIL = "open_tail"
    FEW_OBSERVATIONS = "few_observations"


# These cannot change a decision that rests on the limits, which allow for them.
ON_THE_SEARCH = {Code.UNCONVERGED, Code.STALE_INFLUENCE, Code.ROUGH_VALUES, Code.FEW_REPEATS}


@dataclasses.dataclass(frozen=True)
class Note:
    """One warning. `facts` are the numbers and names for its sentence, or else its whole `text`."""

    code: str
    side: str | None = None
    facts: dict[str, Any] = dataclasses.field(default_factory=dict)
    objectives: list[str] = dataclasses.field(default_factory=list)  # of several, those it is for

    @classmethod
    def of(cls, text: str, code: Code = Code.OTHER) -> "Note":
        return cls(code, facts={"text": text})

    def negated(self) -> "Note":
        """For the objective with its sign changed, whose lower bound was the upper."""
        facts = dict(self.facts)
        if "values" in facts:
            facts["values"] = [-value for value in facts["values"]]
        if "text_if_negated" in facts:
            facts["text"], facts["text_if_negated"] = facts["text_if_negated"], facts["text"]
        side = {"lower": "upper", "upper": "lower"}.get(self.side or "")
        return dataclasses.replace(self, side=side, facts=facts)

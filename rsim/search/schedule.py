"""Which step comes next. The cheap stages are first, so that any budget gives a useful answer."""

from collections.abc import Callable
from dataclasses import replace

from rsim.search import convergence, stopping
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.stages import (
    coordinate_starts,
    enumeration,
    evaluation,
    fwsa,
    grid_scan,
    multistart,
    pilot,
    refinement,
    tail_probe,
    verification,
)
from rsim.search.state import Stage, State
from rsim.search.work import Work

# A step gives the next state, or None if it is not due. It then has called nothing.
Step = Callable[[Context, State, Allowance], Work[State | None]]

# For each method and stage, the steps in order of priority.
SCHEDULES: dict[str, dict[Stage, list[Step]]] = {
    "adaptive": {
        Stage.PILOT: [enumeration.step, pilot.locate, pilot.step, pilot.value],
        Stage.OPTIMISE: [
            refinement.step,
            coordinate_starts.step,
            enumeration.step,
            tail_probe.step,
            grid_scan.step,
            multistart.step,
        ],
        Stage.VERIFY: [verification.step],
        Stage.EVALUATE: [enumeration.repeat, evaluation.step],
    },
    "fwsa": {Stage.OPTIMISE: [fwsa.step], Stage.EVALUATE: [evaluation.step]},
}


def advanced(context: Context, state: State, left: Allowance) -> Work[State]:
    """After the first step of its stage that is due; or if none is, at the next stage."""
    for step in SCHEDULES[context.settings.method].get(state.stage, []):
        if after := (yield from step(context, state, left)):
            after = stopping.applied(context, convergence.with_widths(after))
            return replace(after, steps=state.steps + 1)
    return replace(state, stage=Stage(state.stage + 1))

"""What a finished run can say of its supports: their cost, any proof, and the warnings."""

import dataclasses
import math

import numpy as np

from rsim.results import wording
from rsim.results.findings import Bound
from rsim.search import evaluation
from rsim.search.context import Context
from rsim.search.state import State
from rsim.search.supports import outer, outlook, placing, tails
from rsim.sets.support import Kind

_WAYS_OUT = {
    Kind.COUNTS: "Give the values that can occur, as a list.",
    Kind.GRID: "Give the support as a range, or use more points. If only these values can occur, "
    "give them as a list.",
    Kind.SAMPLE: "Sample more points.",
    Kind.SPREAD: "Give a sampled support with more points.",
    Kind.CELLS: "Raise the budget, or give the largest possible value, as a range.",
    Kind.RANGE: "Raise the budget, or narrow the range.",
}


@dataclasses.dataclass(frozen=True)
class Account:
    """Of one search."""

    errors: list[float]  # for each input: infinite if the bound runs away with its tail
    outer: float | None = None
    baseline_error: float = 0.0


def of(context: Context, state: State, number: int) -> Account:
    return context.recalled(f"account {number}", state, lambda: _made(context, state, number))


def _made(context: Context, state: State, number: int) -> Account:
    search, parts = state.searches[number], context.region.inputs
    if not state.finished:
        return Account([0.0 if part.support.kind == Kind.LIST else math.nan for part in parts])
    if state.placed and state.nodes:  # the support is just the atoms, and shows nothing between
        error = state.placed[number].error if state.listing else math.nan
        return Account([error / len(parts)] * len(parts))
    errors, proof = [own.error for own in outlook.of(context, state, search)], None
    if state.listing and evaluation.is_exact(state):
        proof = outer.limit(context, state.listing.features, search)
    return Account(errors, proof, outlook.baseline_error(context, state, search))


def added_to(bound: Bound, context: Context, state: State, number: int) -> Bound:
    account = of(context, state, number)
    unbounded = math.inf in account.errors
    error = math.inf if unbounded else float(sum(account.errors))
    # No error that can be seen between points is no proof that there is none.
    written = all(part.support.kind in (Kind.LIST, Kind.GRID) for part in context.region.inputs)
    return dataclasses.replace(
        bound,
        support_error=error,
        unbounded=unbounded,
        converged=bound.converged and not unbounded,
        outer=account.outer,
        exact=bound.exact and written and error == 0,
    )


def warnings(context: Context, state: State, bounds: dict[int, Bound]) -> list[str]:
    """`bounds` are by the numbers of their searches."""
    notes, parts = _failures(context, state), context.region.inputs
    values = [own.value for own in bounds.values() if not own.unbounded]
    for number, bound in bounds.items():
        search, errors = state.searches[number], np.nan_to_num(of(context, state, number).errors)
        part = parts[int(errors.argmax())]
        moved = bound.move or (search.reading.move.mean if search.reading else 0.0)
        width = max(max(values, default=0.0) - min(values, default=0.0), abs(moved))
        if bound.unbounded:
            notes.append(
                f"The {search.side} bound runs away with the tail of inputs.{part.name}: the "
                "further out the set may put a little mass, the further it goes, for as long as "
                f"the output grows as it did at the last values tried. {wording.WAY_OUT}"
            )
        elif errors.sum() > context.settings.tolerance * width + bound.stderr + np.nan_to_num(
            bound.gap
        ):
            notes.append(
                f"A finer or longer support might move the {search.side} bound by about "
                f"{wording.small(errors.sum())}, which is more than the tolerance. Most of that is "
                f"from inputs.{part.name}. {_WAYS_OUT[part.support.kind]}"
            )
        elif bound.converged and (names := _unjudged(context, state, number)):
            notes.append(
                f"The run could not judge what a finer or longer support of {names} would add, so "
                "the true range may be wider. That takes the default method and a larger budget."
            )
        if state.placed and placing.disagreement(context, state, placed := state.placed[number]):
            low, high = (wording.figure(end(placed.values), width / 100) for end in (min, max))
            notes.append(
                f"The starts for the {search.side} bound disagree: {len(placed.values)} levelled "
                f"off between {low} and {high}. There are local optima, and more starts may find a "
                "wider range."
            )
    return notes


def _unjudged(context: Context, state: State, number: int) -> str:
    """The inputs whose points rsim chose, and cannot vouch for."""
    pairs = zip(context.region.inputs, of(context, state, number).errors, strict=True)
    unknown = (part for part, error in pairs if part.support.movable and math.isnan(error))
    return ", ".join(f"inputs.{part.name}" for part in unknown)


def _failures(context: Context, state: State) -> list[str]:
    return [
        f"The model failed far out in the tail of inputs.{part.name}, at {value:.6g}, so the "
        f"support stops short, at {part.support.points[-side]:.6g}, and that point takes the mass "
        "beyond. The bounds leave out what such values would do. Give the values that can occur, "
        "as a range, or a baseline that keeps to them."
        for part in context.region.inputs
        for side, value in enumerate(tails.failures(state, part.name))
        if not math.isnan(value)
    ]

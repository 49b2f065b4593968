"""What a finished run can say of its supports: what they cost, and any proved bound."""

import math
from dataclasses import dataclass

from rsim.search import values
from rsim.search.context import Context
from rsim.search.state import State
from rsim.search.supports import discretisation, outer
from rsim.sets.support import Kind


@dataclass(frozen=True)
class Account:
    """Of one search."""

    errors: list[float]  # for each input: infinite if the bound runs away with its tail
    outer: float | None = None
    baseline_error: float = 0.0

    @property
    def unbounded(self) -> bool:
        return math.inf in self.errors

    @property
    def error(self) -> float:
        return math.inf if self.unbounded else float(sum(self.errors))


def of(context: Context, state: State, number: int) -> Account:
    search, parts = state.searches[number], context.space.inputs
    if not state.finished:
        return Account([0.0 if part.support.kind == Kind.LIST else math.nan for part in parts])
    if state.atom_errors:  # the support is just the atoms, and shows nothing between them
        return Account([state.atom_errors[number] / len(parts)] * len(parts))
    errors, proof = [each.error for each in discretisation.of(context, state, search)], None
    if state.enumeration and values.is_exact(state) and not context.space.stands_in:
        proof = outer.proved_bound(context, state.enumeration.features, search)
    return Account(errors, proof, discretisation.baseline_error(context, state, search))

"""Starts from coordinate programs. The supports then shrink to their atoms, and are enumerated."""

from dataclasses import replace

import numpy as np

from rsim.search import budget, tuning
from rsim.search.budget import Allowance
from rsim.search.context import Context
from rsim.search.estimators import exact
from rsim.search.estimators.exact import Exact, Table
from rsim.search.invalidation import Change, invalidated
from rsim.search.objectives.objective import Value
from rsim.search.stages import enumeration
from rsim.search.state import Iterate, LocalSearch, Search, State
from rsim.search.supports import carrying
from rsim.search.supports.coordinate_lp import Optimum, Start
from rsim.search.work import Work, together


def _applies(context: Context, state: State) -> bool:
    space, plain = context.space, all(context.target(search).is_linear for search in state.searches)
    lines = all(part.draws == 1 and part.support.law is None for part in space.inputs)
    lines = lines and len(space.inputs) > 1 and all(space.on_moments)
    fresh = not state.nodes and len(state.open) == len(state.searches)
    return plain and lines and fresh and enumeration.is_possible(context, state)


def step(context: Context, state: State, left: Allowance) -> Work[State | None]:
    """After the pilot, which gives a first answer, and in place of all sampling."""
    if not _applies(context, state):
        return None
    # The calls for one sweep over the inputs, and for the enumeration at the end.
    atoms = np.array([1 + len(part.constraints) for part in context.space.inputs])
    sweep = exact.outcomes(context, atoms) * (2 * tuning.FIRST_LOOK / atoms).sum()
    last = exact.outcomes(context, 2 + len(state.searches) * atoms)
    calls = budget.for_all(context, state, left).whole - last - tuning.FIRST_REPEATS
    found: dict[Search, list[Optimum]] = {search: [] for search in state.searches}
    while wanting := _wanting(context, found):
        if last > tuning.MOST_OUTCOMES[1] or calls / len(wanting) < tuning.LEAST_SWEEPS * sweep:
            break
        each = int(calls) // len(wanting)
        starts = (Start(context, search, found[search], each) for search in wanting)
        optima = yield from together(start.optimised() for start in starts)
        for search, optimum in zip(wanting, optima, strict=True):
            found[search].append(optimum)
            calls -= optimum.calls
    if not all(found.values()):
        return None
    cut_short = [part.name for part in context.space.inputs] if wanting else []
    return replace((yield from _on_atoms(context, state, found)), unscanned=cut_short)


def _wanting(context: Context, found: dict[Search, list[Optimum]]) -> list[Search]:
    """The searches that are due another start: a few at first, and more if those disagree."""
    values = [search.sign * optimum.cost for search in found for optimum in found[search]]

    def wanted(optima: list[Optimum]) -> int:
        if context.settings.starts or not optima:
            return context.settings.starts or 1
        # Starts that all end level with the other side's may only have found nothing to follow.
        costs, slight = (
            [optimum.cost for optimum in optima],
            context.settings.tolerance * np.ptp(values),
        )
        if np.ptp(costs) < slight:
            return tuning.COORDINATE_STARTS[0]
        last_gain = np.argmax(costs <= min(costs) + tuning.SWEEP_GAIN * slight)
        return int(last_gain) + tuning.COORDINATE_STARTS[1]

    return [search for search, optima in found.items() if len(optima) < wanted(optima)]


def _on_atoms(context: Context, state: State, found: dict[Search, list[Optimum]]) -> Work[State]:
    """Each search goes on from its best start, and keeps the values of the rest."""
    ranked = [sorted(optima, key=lambda optimum: optimum.cost) for optima in found.values()]
    nodes = {
        part.name: np.unique(
            np.hstack([part.support.nodes[[0, -1]], *(each[0].atoms[n].values for each in ranked)])
        )
        for n, part in enumerate(context.space.inputs)
    }
    new, errors = context.on(nodes), [each[0].error for each in ranked]
    state = replace(invalidated(state, Change.SUPPORT), nodes=nodes, atom_errors=errors)
    state = yield from enumeration.completed(new, state)
    table, centre, searches = Table.of(new, state), new.space.centre, []
    assert table is not None
    for search, (best, *rest) in zip(state.searches, ranked, strict=True):
        pairs = zip(new.space.inputs, best.atoms, strict=True)
        at = np.hstack([carrying.masses_on(part, a.values, a.masses, None) for part, a in pairs])
        starts = [LocalSearch(0, carrying.member(new.space, at, None), calls=best.calls)]
        for optimum in rest:
            value = search.sign * optimum.cost
            move = Value(value - Exact(table, new.target(search).objective, centre).value, 0.0)
            end = Iterate(centre, 0 * centre, Value(value, 0.0), move, 0.0)
            starts.append(LocalSearch(len(starts), centre, 0, "lost", 1, optimum.calls, end))
        calls = search.calls + sum(local.calls for local in starts)
        searches.append(replace(search, local_searches=starts, leader=0, calls=calls))
    return state.with_searches(*searches)

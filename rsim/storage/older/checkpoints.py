"""Checkpoints of formats 1 and 2, whose states are those of earlier searches."""

import dataclasses
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.results.result import Result
from rsim.search.context import Context
from rsim.search.loop import first_state
from rsim.search.space import Space
from rsim.search.state import LocalSearch, Stage, State
from rsim.search.supports import carrying
from rsim.sets.ranges import nearest
from rsim.storage.older import results

Plain = dict[str, Any]
# The keys of format 2 that have other names now, by the part of the state that has them.
_STATE = {"listing": "enumeration", "habits": "side_effects"}
_SEARCH = {"climbs": "local_searches", "stale_heats": "stale_restarts", "anchors": "linearisations"}


def upgraded(checkpoint: Plain) -> Plain:
    """In today's plain form. The step that was under way is dropped, and so is planned again."""
    if checkpoint["format"] > 2:
        return checkpoint
    kept: Plain = {"so_far": results.upgraded(checkpoint["so_far"]), "is_older": True}
    if checkpoint["format"] == 2 and checkpoint["state"]:
        # Without its first look, whose path may now have other draws or seeds.
        kept["state"] = _state(checkpoint["state"], [*checkpoint["so_far"]["inputs"]])
    return kept


def _renamed(plain: Plain, names: dict[str, str]) -> Plain:
    return {names.get(key, key): value for key, value in plain.items()}


def _state(plain: Plain, inputs: list[str]) -> Plain:
    """A pilot that was under way ends where it had got to."""
    state, scan = _renamed(plain, _STATE), plain["survey"]
    knots = {n: k for n, k in zip(inputs, scan["knots"], strict=True) if len(k)} if scan else {}
    searches = [_search(search, state["seen"]) | {"knots": knots} for search in state["searches"]]
    begun = state["enumeration"] or any(search["local_searches"] for search in searches)
    probes = plain["scouted"] and {
        name: probe | {"totals": probe["profiles"], "paths": np.ones(len(probe["profiles"]))}
        for name, probe in plain["scouted"].items()
    }
    return state | {
        "searches": searches,
        "stage": Stage.DONE if state["finished"] else Stage.OPTIMISE if begun else Stage.PILOT,
        "unscanned": scan and scan["cut_short"],
        "tail_probes": probes,
        "atom_errors": [best["error"] for best in plain["placed"] if plain["nodes"]],
    }


def _search(plain: Plain, seen: Plain | None) -> Plain:
    """Its iterates lack the features' means, so until the next round some that occur stand in."""
    means = seen and (seen["lowest"] + seen["highest"]) / 2

    def iterate(old: Plain | None) -> Plain | None:
        return old and _renamed(old, {"prices": "multipliers"}) | {"means": means}

    def local_search(old: Plain) -> Plain:
        status = "running" if old["status"] == "waiting" else old["status"]
        return old | {"iterate": iterate(old["reading"]), "status": status}

    search = _renamed(plain, _SEARCH)
    return search | {
        "first": iterate(search["first"]),
        "local_searches": [*map(local_search, search["local_searches"])],
        "linearisations": [_renamed(old, {"lumpy": "on_atom"}) for old in search["linearisations"]],
    }


def has_moved(space: Space, state: State, earlier: Result) -> bool:
    """Whether the state is on points, or in a set, that an earlier release made otherwise."""
    bound = next(iter(earlier._bounds().values()))
    stored, centres = bound.inputs, (search.first.at for search in state.searches if search.first)
    if bound.given and space.region.shared:
        return True  # its budget was too small for its level
    return not (
        [*stored] == [part.name for part in space.inputs]
        and all(np.array_equal(stored[p.name].support, p.support.points) for p in space.inputs)
        and all(at.shape == space.centre.shape and np.allclose(at, space.centre) for at in centres)
    )


def from_distributions(context: Context, earlier: Result) -> State:
    """A state that goes on from the best distributions of a result, with its calls counted."""
    state, outputs, searches, value_calls = (
        first_state(context),
        [*earlier.outputs.values()],
        [],
        [],
    )
    for search in state.searches:
        bound = outputs[search.objective]._bounds()[search.side]
        at = _carried_over(context.space, outputs[search.objective], search.side)
        starts = [LocalSearch(0, at, iterations=bound.iterations)] * bool(bound.iterations)
        searches.append(
            dataclasses.replace(search, local_searches=starts, calls=bound.replications)
        )
        value_calls.append(bound.evaluation_replications)
    value_calls.append(earlier.baseline.replications if earlier.baseline else 0)
    checks = earlier.check_replications + state.check_calls
    begun = any(search.local_searches for search in searches)
    return dataclasses.replace(
        state,
        searches=searches,
        stage=Stage.OPTIMISE if begun else Stage.PILOT,
        value_calls=value_calls,
        check_calls=checks,
    )


def _carried_over(space: Space, earlier: Result, side: str) -> Floats:
    """The bound's distributions, on today's points: a continuous baseline's were once random."""
    parts, costs = [], []
    for part in space.inputs:
        if (case := earlier._bounds()[side].inputs.get(part.name)) is None:  # a day's level
            parts.append(part.centre)
            costs.append(0 * part.centre)
            continue
        baseline = earlier.inputs[part.name].baseline
        same = np.array_equal(case.support, part.support.points)
        kept = part.kept if same else np.ones(len(case.support), dtype=bool)
        points, masses = case.support[kept], case.probabilities[kept]
        ratios_to = None if baseline is None else baseline[kept]
        parts.append(carrying.masses_on(part, points, masses / masses.sum(), ratios_to))
        costs.append(np.nan_to_num(case.influence[kept])[nearest(points, part.points)])
    cost = np.concatenate(costs) * (-1 if side == "upper" else 1)
    return carrying.member(space, np.concatenate(parts), cost)

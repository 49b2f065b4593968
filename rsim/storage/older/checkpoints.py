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
    kept = {"so_far": results.upgraded(checkpoint["so_far"])}
    if checkpoint["format"] == 2 and checkpoint["state"]:
        kept |= {
            "probe": _renamed(checkpoint["probe"], _STATE),
            "state": _state(checkpoint["state"], [*checkpoint["so_far"]["inputs"]]),
        }
    return kept


def _renamed(plain: Plain, names: dict[str, str]) -> Plain:
    return {names.get(key, key): value for key, value in plain.items()}


def _state(plain: Plain, inputs: list[str]) -> Plain:
    """A pilot that was under way ends where it had got to."""
    state, scan = _renamed(plain, _STATE), plain["survey"]
    knots = {n: k for n, k in zip(inputs, scan["knots"], strict=True) if len(k)} if scan else {}
    searches = [_search(search) | {"knots": knots} for search in state["searches"]]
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


def _search(plain: Plain) -> Plain:
    def iterate(old: Plain | None) -> Plain | None:
        return old and _renamed(old, {"prices": "multipliers"})

    def local_search(old: Plain) -> Plain:
        status = "running" if old["status"] == "waiting" else old["status"]
        return old | {"iterate": iterate(old["reading"]), "status": status}

    search = _renamed(plain, _SEARCH)
    return search | {
        "first": iterate(search["first"]),
        "local_searches": [*map(local_search, search["local_searches"])],
        "linearisations": [_renamed(old, {"lumpy": "on_atom"}) for old in search["linearisations"]],
    }


def state_of_format_1(context: Context, earlier: Result) -> State:
    """It goes on from its best distributions, with its calls counted."""
    state, bounds = first_state(context), earlier._bounds()
    searches = []
    for search in state.searches:
        bound = bounds[search.side]
        at = _carried_over(context.space, earlier, search.side)
        local_searches = [LocalSearch(0, at, iterations=bound.iterations)]
        searches.append(
            dataclasses.replace(
                search,
                local_searches=local_searches if bound.iterations else [],
                calls=bound.replications,
            )
        )
    value_calls = [bounds[search.side].evaluation_replications for search in searches]
    value_calls.append(earlier.baseline.replications if earlier.baseline else 0)
    checks = earlier.check_replications + state.check_calls
    stage = Stage.OPTIMISE if any(search.local_searches for search in searches) else Stage.PILOT
    return dataclasses.replace(
        state, searches=searches, stage=stage, value_calls=value_calls, check_calls=checks
    )


def _carried_over(space: Space, earlier: Result, side: str) -> Floats:
    """The bound's distributions, on today's points: a continuous baseline's were once random."""
    parts, costs = [], []
    for part in space.inputs:
        case = earlier._bounds()[side].inputs[part.name]
        baseline = earlier.inputs[part.name].baseline
        same = np.array_equal(case.support, part.support.points)
        kept = part.kept if same else np.ones(len(case.support), dtype=bool)
        points, masses = case.support[kept], case.probabilities[kept]
        ratios_to = None if baseline is None else baseline[kept]
        parts.append(carrying.masses_on(part, points, masses / masses.sum(), ratios_to))
        costs.append(np.nan_to_num(case.influence[kept])[nearest(points, part.points)])
    cost = np.concatenate(costs) * (-1 if side == "upper" else 1)
    return carrying.member(space, np.concatenate(parts), cost)

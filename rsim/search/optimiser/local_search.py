"""A round of a sampled search: value some local searches, and step those that are running."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from rsim.arrays import Floats
from rsim.search import convergence, tuning
from rsim.search.estimators.oracle import Measurement, Oracle, PairedValue
from rsim.search.optimiser import linear_model, poles
from rsim.search.optimiser.linear_model import LinearModel
from rsim.search.optimiser.steps import Step
from rsim.search.state import LocalSearch
from rsim.search.work import Work, together

StepRule = Callable[[Oracle, LocalSearch, LinearModel, PairedValue], Work[Step]]


class Round:
    """The `valued` are compared, and each of the `running` is measured by the estimators named."""

    def __init__(
        self, oracle: Oracle, valued: list[LocalSearch], running: dict[LocalSearch, list[str]]
    ) -> None:
        self._oracle, self._valued, self._running, search = oracle, valued, running, oracle.search
        target, swaps = oracle.context.target(search), any("swap" in n for n in running.values())
        deciding = len(valued) > 1 or target.needs_values or (swaps and not target.is_linear)
        # The last steps aim at the constraints' levels, which the evaluation will then test.
        vital = (target.constraints and search.stop) or (
            search.iterate and search.iterate.at_best < math.inf
        )
        self._batches = sum(local.batch for local in running)
        self._paths = tuning.VALUE_SHARES[2 if vital else deciding] * self._batches / len(running)
        # A lone side also values a step the other way, to have the range's width as a scale.
        self._opposite = search.first if oracle.context.settings.side != "both" else None
        self._points = 1 + len(valued) + bool(self._opposite)  # with the centre
        self.calls = self._batches + self._paths * self._points

    def run(self, most: int, rule: StepRule) -> Work[dict[int, PairedValue] | None]:
        """The values before the steps. None, with no call made, if `most` calls are too few."""
        oracle, search = self._oracle, self._oracle.search
        paths = max(int(self._paths * min(most / self.calls, 1.0)), 2)
        most -= paths * self._points
        factor = min(most / self._batches, 1.0)
        measurements = [
            Measurement(oracle, replace(local, batch=int(factor * local.batch)), names)
            for local, names in self._running.items()
        ]
        if sum(measurement.calls for measurement in measurements) > most:
            return None
        points = [local.at for local in self._valued]
        if self._opposite:
            away = -search.sign * self._opposite.influence
            points.extend((yield from oracle.context.space.vertices(away[None])))
        works: list[Work[Any]] = [oracle.values(points, paths), *map(Measurement.run, measurements)]
        values, *_ = yield from together(works)
        here = {local.number: value for local, value in zip(self._valued, values, strict=False)}
        stepped = yield from together(
            _step(oracle, each, here[each.local.number], rule) for each in measurements
        )
        other = convergence.surely_moved(values[-1].move, -search.sign) if self._opposite else 0.0
        oracle.search = replace(
            oracle.search.with_local_searches(*stepped),
            rounds=search.rounds + 1,
            first=search.first or stepped[0].iterate,
            other=max(search.other, other),
        )
        return here


def _step(
    oracle: Oracle, measurement: Measurement, here: PairedValue, rule: StepRule
) -> Work[LocalSearch]:
    context, local, names = oracle.context, measurement.local, measurement.names
    influence = functools.partial(measurement.influence, here)
    # On a face of a polytope many vertices all but tie, and a typical error leaves the best hidden.
    faces = local.proving and "swap" in names and not context.space.strictly_convex
    stretch, levels = tuning.SURE if faces else 1.0, here.constraint_values
    model = yield from linear_model.of(context, oracle.search, local, influence, levels, stretch)
    limit = functools.partial(_gap_limit, oracle, local, model, here)
    move = Step(local.at, local.curvature)
    if limit(local.at) > here.allowed:
        move = yield from rule(oracle, local, model, here)
    # A step that was tried on common paths is judged where it ends, and any other where it began.
    at = move.at if move.unsure else local.at
    iterate = replace(
        model.iterate(at, measurement.means(here), names),
        value=here.value,
        move=here.move,
        gap_limit=limit(at, move.unsure),
        unseen=model.estimate.unseen,
        at_best=here.at_best,
    )
    converged = iterate.gap_limit <= here.allowed
    pole = yield from poles.is_near(oracle, local.at, here, influence)
    effects = oracle.search.effects + model.estimate.effects
    oracle.search = replace(oracle.search, effects=effects, pole=oracle.search.pole or pole)
    return replace(
        local,
        at=at if converged else move.at,
        batch=max(local.batch, measurement.calls),
        status="converged" if converged else "running",
        iterations=local.iterations + 1,
        calls=local.calls + measurement.calls,
        iterate=iterate,
        knots=local.knots | model.estimate.knots,
        curvature=move.curvature,
    )


def _gap_limit(
    oracle: Oracle,
    local: LocalSearch,
    model: LinearModel,
    here: PairedValue,
    at: Floats,
    unsure: float = 0.0,
) -> float:
    if model.hopeless:
        return 0.0
    if not (local.proving and model.estimate.sound and here.reach) or model.missed:
        return math.inf
    limit = model.gaps.limit(at) + model.estimate.unseen + unsure
    limit = min(limit, model.gaps.at(at) + here.at_best) + model.owed
    target = oracle.context.target(oracle.search)
    limit += sum(term.linearisation.loss for term in target.objective.terms) * abs(here.move.mean)
    misfit = target.misfit(here.sums.sample.rows)
    # A quantile that has left its ramp was followed nearby, so its gap may be double.
    return limit * (limit > here.rounding) + (misfit if misfit < math.inf else limit + here.allowed)

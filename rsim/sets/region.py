"""The feasible region of a whole problem: each uncertain input's points, and the sets over them."""

import copy
import dataclasses
import functools
import zlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats, Mask
from rsim.errors import InfeasibleError, ProblemError
from rsim.problem import checks
from rsim.problem.constraints import Divergence, Range
from rsim.problem.inputs import Input
from rsim.problem.problem import Problem
from rsim.sets import bulk, ranges
from rsim.sets.cells import NO_TAIL
from rsim.sets.conditioning import Conditioned, conditioned, last_digits
from rsim.sets.constraints import MORE_POINTS, Constraint, constraints
from rsim.sets.entropy import most_entropy
from rsim.sets.hump import Hump
from rsim.sets.intersection import Intersection, deepest_member
from rsim.sets.likelihood import Empirical, Fitted, Likelihood, LikelihoodRegion
from rsim.sets.on_a_line import Band, TransportBall
from rsim.sets.polytope import Polytope, interior
from rsim.sets.protocol import FEASIBLE, UncertaintySet
from rsim.sets.rows import Rows, moment_rows
from rsim.sets.support import Kind, Support, discretise

_ABOUT_THE_CENTRE = 'Give moments about a value near the mean, such as "(x - 50)**4".'
_FINE_POINTS = 20_001  # of a range, before its limits are called infeasible
_NEAR = 1e-3  # of a radius: a centre this far from the baseline stands for it
_TRACE = 1e-6  # of a member with mass on every point, which the centre must have too
_MOST_HUMP_POINTS = 3_000  # for a table of one law a point
_MANY_ROWS = ("mode", "ks", "wasserstein")  # too slow to solve on so many points


@dataclasses.dataclass(frozen=True)
class Uncertain:
    """An uncertain input. The search sees only the `kept` points, which can be given mass."""

    name: str
    draws: int
    support: Support
    constraints: list[Constraint]
    kept: Mask
    centre: Floats  # where the first search starts
    cells: slice  # its place in a vector over the kept points of all inputs
    given: Input
    alone: UncertaintySet  # its set. Under a shared budget, one that holds all that it may do

    @property
    def observations(self) -> int | None:
        """How many lie behind its baseline. A run, or a day, is one."""
        data = self.support.observations
        return self.given.observations if data is None else len(data)

    @functools.cached_property
    def points(self) -> Floats:
        return self.support.points[self.kept]

    @property
    def tame_centre(self) -> Floats:
        """Without the far cells of a continuous baseline, for a first look at the model."""
        if (cells := self.support.cells) is None:
            return self.centre
        rare = np.minimum(*cells.law._tails(self.points)) < NO_TAIL
        masses = np.where(rare & (self.centre < NO_TAIL), 0.0, self.centre)
        return masses / float(masses.sum())

    @property
    def rows(self) -> list[Rows]:
        """Its linear limits, on the kept points."""
        return [part.on(self.kept) for part in _linear(self.constraints)]

    def on(self, support: Support, *, searched: bool = False) -> tuple["Uncertain", "Factor"]:
        """On other points. Only a set that is to be `searched` needs a neutral centre."""
        with checks.under(f"inputs.{self.name}."):
            return _alone(self.name, self.given, support, searched=searched)

    def widened(self, vector: Floats, fill: float = 0.0) -> Floats:
        """This input's part of `vector`, on the whole support."""
        full = np.full(len(self.kept), fill)
        full[self.kept] = vector[self.cells]
        return full


@dataclasses.dataclass(frozen=True)
class Factor:
    """One set, over one input or over all that share a budget."""

    cells: slice
    members: UncertaintySet
    strictly_convex: bool  # so that full steps tend to settle


@dataclasses.dataclass(frozen=True)
class Region:
    inputs: list[Uncertain]
    factors: list[Factor]

    @functools.cached_property
    def centre(self) -> Floats:
        return np.concatenate([part.centre for part in self.inputs])

    def minimise(self, cost: Floats) -> Floats:
        return np.concatenate([part.members.minimise(cost[part.cells]) for part in self.factors])

    @property
    def shared(self) -> LikelihoodRegion | None:
        """The set of the inputs that share a budget, which come first."""
        members = self.factors[0].members
        return members if isinstance(members, LikelihoodRegion) else None

    def on(self, nodes: dict[str, Floats]) -> "Region":
        """With the named inputs on these nodes."""
        count = len(self.shared.parts) if self.shared else 0
        factors = self.factors[:1] * count + self.factors[bool(count) :]
        pairs = [
            (part, factor)
            if np.array_equal(nodes.get(part.name, part.support.nodes), part.support.nodes)
            else part.on(part.support.on(nodes[part.name]), searched=True)
            for part, factor in zip(self.inputs, factors, strict=True)
        ]
        return _end_to_end(pairs, count, self.shared.budget if self.shared else 0.0)


def build_region(problem: Problem, seed: int) -> Region:
    from scipy.special import chdtri

    uncertain = {name: given for name, given in problem.inputs.items() if given.known is None}
    shared = [
        name for name, given in uncertain.items() if problem.confidence and given._is_observed
    ]
    budget = float(chdtri(problem._degrees_of_freedom, 1 - (problem.confidence or 0)))
    pairs = []
    for name in shared + [name for name in uncertain if name not in shared]:
        given, rng = uncertain[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
        if given.observations:  # its points and tails are judged as if it had the whole budget
            given = copy.copy(given)
            vars(given)["divergence"] = Divergence("chi2", budget / vars(given)["observations"])
        with checks.under(f"inputs.{name}."):
            part, factor = _first(name, given, bulk.placed(given, discretise(given, rng)))
        pairs.append((part, factor))
        if name not in shared and not part.constraints and part.support.baseline is not None:
            part.support.warnings.append(
                "baseline has no constraint around it, so this input ranges over every "
                "distribution on its support. Add a divergence, ks, wasserstein or moments."
            )
    return _end_to_end(pairs, len(shared), budget)


def _end_to_end(pairs: list[tuple[Uncertain, Factor]], shared: int, budget: float) -> Region:
    """The first inputs have one set, with this `budget`, in place of their own."""
    inputs, factors, first = [], [], 0
    for part, factor in pairs:
        cells = slice(first, first := first + len(part.centre))
        inputs.append(dataclasses.replace(part, cells=cells))
        factors.append(dataclasses.replace(factor, cells=cells))
    if shared:
        members = LikelihoodRegion([*map(_likelihood, inputs[:shared])], budget)
        factors[:shared] = [Factor(slice(0, len(members.baseline)), members, strictly_convex=True)]
    return Region(inputs, factors)


def _likelihood(part: Uncertain) -> Likelihood:
    assert part.observations is not None
    if part.given.observations:
        return Fitted(part.centre, part.observations)
    return part.support.censored or Empirical(part.centre * part.observations)


def _alone(
    name: str, given: Input, support: Support, *, searched: bool = True
) -> tuple[Uncertain, Factor]:
    """One input on `support`, and its set, as if there were no other."""
    stated = list(constraints(given, support))
    found = _feasible(stated, support)
    if found is None:
        raise _refusal(stated, support)
    support.warnings += _lost_digits(stated)
    kept, centre, from_baseline = found
    cells, strictly_convex = slice(0, len(centre)), any(map(_is_curved, stated))
    if searched and not from_baseline and not strictly_convex:
        neutral = _neutral(given, support, stated, kept)
        centre = centre if neutral is None else (1 - _TRACE) * neutral + _TRACE * centre
    members = _members(stated, support, kept, centre)
    part = Uncertain(name, given._draws, support, stated, kept, centre, cells, given, members)
    return part, Factor(cells, members, strictly_convex)


def _neutral(given: Input, support: Support, stated: list[Constraint], kept: Mask) -> Floats | None:
    """Points added to a range share the weight of the first that they lie near, so it stays put."""
    reference = np.ones(len(kept))
    if support.kind == Kind.RANGE:
        owners = ranges.nearest(support.first_nodes, support.points)
        reference /= np.bincount(owners)[owners]
    others = _linear([constraint for constraint in stated if constraint.key != "mode"])
    if given.mode is None:
        return most_entropy([part.on(kept) for part in others], reference[kept])
    if kept.all() and all(part.is_moment for part in others) and len(kept) <= _MOST_HUMP_POINTS:
        return Hump(support, given.mode).neutral(others, reference)
    return None


def _first(name: str, given: Input, support: Support) -> tuple[Uncertain, Factor]:
    """Limits that a range's first points cannot meet may be met between them."""
    try:
        return _alone(name, given, support)
    except InfeasibleError:
        if not isinstance(given.support, Range) or any(getattr(given, key) for key in _MANY_ROWS):
            raise
    fine = support.on(ranges.joined(support.nodes, bulk.candidates(given, support, _FINE_POINTS)))
    stated = list(constraints(given, fine))
    if (found := _feasible(stated, fine)) is None:
        raise _refusal(stated, fine)
    needed = fine.points[found[0]][np.argsort(-found[1], kind="stable")[: 2 * len(stated) + 2]]
    return _alone(name, given, support.on(ranges.joined(needed, support.nodes)))


def _is_curved(constraint: Constraint) -> bool:
    return constraint.linear is None


def _conditioned(stated: Sequence[Constraint]) -> Conditioned | None:
    return conditioned([constraint.expectation for constraint in stated if constraint.expectation])


def _linear(stated: Sequence[Constraint]) -> list[Rows]:
    """The linear limits, in the well-scaled form that answers are found and checked in."""
    if (moments := _conditioned(stated)) is None:
        return [constraint.linear for constraint in stated if constraint.linear]
    return moments.parts + [
        constraint.linear
        for constraint in stated
        if constraint.linear and not constraint.expectation
    ]


def _balls(stated: Sequence[Constraint], support: Support, kept: Mask) -> list[Any]:
    if support.baseline is None:
        return []
    makers = [
        constraint.ball for constraint in stated if constraint.ball and _is_curved(constraint)
    ]
    return [make(support.baseline[kept]) for make in makers]


def _feasible(stated: Sequence[Constraint], support: Support) -> tuple[Mask, Floats, bool] | None:
    """The points that can have mass, a member with mass on all, and whether it is the baseline."""
    baseline, kept = support.baseline, np.ones(len(support.points), dtype=bool)
    if baseline is not None and any(constraint.needs_mass for constraint in stated):
        kept = baseline > 1e-200
    whole = _linear(stated)
    fits = baseline is not None and all(
        part.violation(baseline) <= FEASIBLE / 100
        # The others are centred on it.
        for part in _linear([one for one in stated if one.key not in ("wasserstein", "divergence")])
    )
    if baseline is not None and fits and baseline[kept].min() > 0:
        return kept, baseline[kept], True
    if (
        baseline is not None
        and [constraint.key for constraint in stated] == ["wasserstein"]
        and stated[0].radius
    ):
        diameter = float(np.linalg.norm(np.ptp(support.points, axis=0)))
        share = _NEAR * stated[0].radius / max(diameter, stated[0].radius)
        return kept, (1 - share) * baseline + share / len(kept), True  # so little may go anywhere
    found = interior([part.on(kept) for part in whole], int(kept.sum()))
    if found is None:
        return None
    usable, inner = found
    curved = any(_is_curved(constraint) for constraint in stated)
    if curved and not usable.all():
        # A ball measures the whole support, so these points stay, held at no mass by the rows.
        inner = np.where(usable, inner[np.cumsum(usable) - 1], 0.0)
    else:
        kept[kept] = usable
    balls = _balls(stated, support, kept)
    if baseline is not None and fits:
        for share in 0.1 ** np.arange(3, 13):
            blend = (1 - share) * baseline[kept] + share * inner
            if all(ball.distance(blend) <= ball.radius / 10 for ball in balls):
                return kept, blend / blend.sum(), True
    member = deepest_member(balls, [part.on(kept) for part in whole], inner) if curved else inner
    return None if member is None else (kept, member, False)


def _members(
    stated: Sequence[Constraint], support: Support, kept: Mask, centre: Floats
) -> UncertaintySet:
    balls = _balls(stated, support, kept)
    linear = [part.on(kept) for part in _linear(stated)]
    if len(stated) == 1 and stated[0].ball and support.baseline is not None:
        return stated[0].ball(support.baseline[kept])
    points = support.points
    if len(stated) == 1 and kept.all() and support.baseline is not None:
        if stated[0].key == "ks":
            return Band(points.ravel(), linear[0])
        if stated[0].key == "wasserstein":
            return TransportBall(points, support.baseline, stated[0].radius, linear[0])
    return Intersection(balls, linear, centre) if balls else Polytope(linear, centre)


def _lost_digits(stated: Sequence[Constraint]) -> list[str]:
    moments = _conditioned(stated)
    if moments and moments.unsettled:
        return [
            f"{' and '.join(moments.unsettled)}: the digits given cannot settle the set, since "
            "what this adds to the other moments is lost in rounding. Every distribution that may "
            f"have been meant is allowed, so the range may be too wide. {_ABOUT_THE_CENTRE}"
        ]
    if moments and moments.doubtful:
        return [
            f"{' and '.join(moments.doubtful)}: the digits given cannot settle the set unless they "
            "are exact, since what this adds to the other moments lies in the last of them. If "
            f"they were rounded, the range may be wrong. {_ABOUT_THE_CENTRE}"
        ]
    return []


def _refusal(stated: Sequence[Constraint], support: Support) -> ProblemError:
    """Why there is no member: the limits conflict, or were written with too few digits."""
    moments = _conditioned(stated)
    if moments and (keys := moments.unsettled + moments.doubtful):
        loosened = [constraint for constraint in stated if not constraint.expectation]
        given = [constraint.expectation for constraint in stated if constraint.expectation]
        for moment, error in zip(given, last_digits(given), strict=True):
            wider = dataclasses.replace(moment, low=moment.low - error, high=moment.high + error)
            linear = moment_rows(wider.values, wider.low, wider.high)
            loosened.append(Constraint(wider.key, "", linear=linear, expectation=wider))
        if _feasible(loosened, support) is not None:
            return ProblemError(
                f"{' and '.join(keys)}: the digits given cannot settle the set. No distribution "
                "has exactly these moments, but some have moments that round to them. "
                f"{_ABOUT_THE_CENTRE} Or give more digits."
            )
    return InfeasibleError(_conflict(stated, support))


def _conflict(stated: Sequence[Constraint], support: Support) -> str:
    """Name constraints that cannot be met together, though any fewer of them can."""
    needed = list(stated)
    for constraint in stated:
        others = [other for other in needed if other is not constraint]
        if _feasible(others, support) is None:
            needed = others
    advice = MORE_POINTS if support.sampled else "Loosen a limit, or widen or refine the support."
    advice = "Loosen a limit, or give a wider range." if support.movable else advice
    if any(" = " in constraint.text for constraint in needed):
        advice += " A margin relaxes equalities."
    together = " together" if len(needed) > 1 else ""
    return (
        f"{' and '.join(map(str, needed))} cannot be met{together} on these "
        f"{len(support.points):,} support points. {advice}"
    )

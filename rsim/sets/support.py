"""An input's support points and its baseline's mass on each (Theorem 1)."""

import dataclasses
import enum
import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.constraints import Grid, Range, Sample
from rsim.problem.distributions import Discrete, Distribution, Independent, Mixture
from rsim.problem.inputs import CONSTRAINTS, Input
from rsim.problem.scipy_laws import Lattice
from rsim.sets import fidelity, observed, ranges
from rsim.sets.cells import Cells
from rsim.sets.censoring import TAIL_POINTS, Censored, piled_on_last
from rsim.sets.condense import MOST_DISTINCT, condense
from rsim.sets.counts import Counts

DEFAULT_POINTS = 1000
_FEWEST_POINTS = 100  # for the continuous part of a mixture, however little it weighs
# Numbers, for a baseline that can only be sampled. Their mean is then right to 1% of the range
# that a KL radius of 0.01 gives it.
_STAND_IN_NUMBERS = 1_000_000
_QUARTERS = 4  # each stratified by itself, so that they show the error of the whole
_GIVE_AN_END = (
    "Give the longest possible time as the end of a range, as in support = { range = [0, 60] }."
)
_FIXED_SEED = 0  # of points that rsim chooses, which are the same in every run


class Kind(enum.Enum):
    """What the points stand for."""

    LIST = enum.auto()  # themselves: the user's values, data, or a discrete baseline's
    COUNTS = enum.auto()  # the rest of a discrete baseline too, whose far tail was left off
    GROUPS = enum.auto()  # the observations that each is the mean of
    GRID = enum.auto()  # the values between them too, at which the model is never called
    SAMPLE = enum.auto()  # whatever they were drawn from
    SPREAD = enum.auto()  # a baseline that cannot be cut into cells
    CELLS = enum.auto()
    RANGE = enum.auto()


@dataclasses.dataclass
class Support:
    points: Floats = dataclasses.field(default_factory=lambda: np.empty(0))
    baseline: Floats | None = None
    atoms: Discrete | None = None  # a discrete baseline, before it was moved to the points
    observations: Floats | None = None
    censored: Censored | None = None  # their likelihood, if some were cut short
    sampled: bool = False
    notes: list[str] = dataclasses.field(default_factory=list)
    warnings: list[str] = dataclasses.field(default_factory=list)
    kind: Kind = Kind.LIST
    draws: Floats | None = None  # behind the points, if they are a sample
    by_ratio: bool = True  # whether a sample's masses are weights, and not the nearest mass
    law: Distribution | None = None
    cells: Cells | None = None
    members: Floats | None = None  # of each group, if the points stand for groups
    is_cut: bool = False  # the law goes on beyond its points, but cannot be followed there
    nodes: Floats = dataclasses.field(default_factory=lambda: np.empty(0))  # what places the points
    first_nodes: Floats = dataclasses.field(default_factory=lambda: np.empty(0))

    @property
    def movable(self) -> bool:
        return self.kind == Kind.RANGE or self.cells is not None

    @functools.cached_property
    def inside(self) -> Floats | None:
        """A row for each point, of the equally likely values that it stands for."""
        if self.kind != Kind.CELLS:
            return self.members
        assert self.cells is not None and self.law is not None
        table, atoms = self.cells.quantiles(self.nodes, self.points), _apart(self.law)[1]
        if atoms is not None:
            own = atoms._density(self.points) > 0
            table[own] = self.points[own, None]
        return table

    def piled_on_one(self, masses: Floats) -> Floats:
        """`inside`, but a group that has over twice its own mass is just its point.

        The search chose it by that, and any of its members may lie across a step.
        """
        assert self.members is not None and self.baseline is not None
        members, piled = self.members.copy(), masses > 2 * self.baseline
        members[piled] = self.points[piled, None]
        return members

    def on(self, nodes: Floats) -> "Support":
        """The same input on other nodes: the edges of its cells, or else its points."""
        other = dataclasses.replace(self, warnings=[])
        _place(other, nodes)
        return other

    @functools.cached_property
    def _quarters(self) -> Floats:
        """How many draws of each are nearest to each point."""
        assert self.draws is not None
        owners = np.array_split(ranges.nearest(self.points, self.draws), _QUARTERS)
        counts = np.array([np.bincount(quarter, minlength=len(self.points)) for quarter in owners])
        return np.asarray(counts + ~counts.any(axis=0))  # a mixture's atoms are in them all

    def halves(self) -> Iterator["Support"]:
        """For a sample: what each pair of its independent quarters would have given alone."""
        for pair in itertools.combinations(self._quarters / self._quarters.sum(axis=0), 2):
            shares = pair[0] + pair[1]
            if self.baseline is None or not self.by_ratio:
                yield self.on(self.points[shares > 0])
                continue
            half = Discrete(self.points[shares > 0], (shares * self.baseline)[shares > 0])
            points, masses, atoms = half.support, half.probabilities, self.atoms and half
            yield dataclasses.replace(
                self, points=points, baseline=masses, atoms=atoms, warnings=[]
            )


def _place(support: Support, nodes: Floats) -> None:
    support.nodes = support.points = nodes
    if support.law is None:
        return
    if support.cells is None:
        support.baseline = _nearest_mass(support.law, support, np.random.default_rng(_FIXED_SEED))
    else:
        support.points, support.baseline = support.cells.atoms(nodes)
        _add_atoms(*_apart(support.law)[:2], support)


def discretise(given: Input, rng: np.random.Generator) -> Support:
    support = Support()
    law = given._law
    if given.data is not None:
        support.observations, support.warnings = observed.checked(given)
        law = Discrete(support.observations)
        if given.censored is not None:
            law = _kaplan_meier(given, support)
            if given.support is None or all(getattr(given, key) is None for key in CONSTRAINTS):
                support.first_nodes = support.nodes  # a support says only where the tail ends
                return support
            support.kind, support.members = Kind.LIST, None
    elif law is not None and law._opaque():
        law = _stand_in(law, support, rng, measured=given.support is None)
    support.law, support.atoms = law, None if law is None else law._atoms()

    if given.support is None:
        assert law is not None
        _default_support(law, support, given)
    elif isinstance(given.support, Range):
        support.kind = Kind.RANGE
        if law is not None:
            _check_dimension(law, given.support._ends[0][None])
        support.points = np.array(given.support._ends)  # until `bulk` has placed the rest
        return support
    elif isinstance(given.support, Sample):
        _sampled_support(given.support, law, support, rng)
    else:
        support.points = support.nodes = _listed_points(given)
        support.kind = Kind.GRID if isinstance(given.support, Grid) else Kind.LIST
        if law is not None:
            _check_dimension(law, support.points)
            support.baseline = _nearest_mass(law, support, rng)
    return checked(given, support)


def checked(given: Input, support: Support) -> Support:
    """Once it has its first points."""
    if (law := support.law) is not None and (given.support is not None or support.atoms is None):
        assert support.baseline is not None
        kept = Discrete(support.points, support.baseline)
        support.warnings += fidelity.moved_moments(law, kept, default=given.support is None)
    support.first_nodes = support.nodes
    if len(support.points) > checks.MAX_POINTS:
        raise ProblemError(
            f"support has {len(support.points):,} points, and the limit is {checks.MAX_POINTS:,}. "
            "Use a grid, or give the values as data, which is condensed."
        )
    return support


def _kaplan_meier(given: Input, support: Support) -> Discrete:
    """Put the support on the whole times, and on the tail beyond them."""
    assert support.observations is not None
    whole, cut = observed.whole_and_cut(given, support.observations)
    count, longest, end = len(cut), whole.max(), _end(given)
    piled = piled_on_last(whole, cut) if whole.min() < longest else 0.0
    if piled and end is not None and end > longest:  # it then stands for the tail
        whole, cut = whole[whole < longest], np.append(cut, whole[whole == longest])
    elif piled and end is None:
        support.warnings.append(
            f"data all but leaves its tail open: so many times were cut short that {piled:.0%} of "
            f"the baseline lies on the longest, {longest:.6g}, and rsim allows none longer. "
            f"{_GIVE_AN_END}"
        )
    times = dataclasses.replace(support, observations=whole, atoms=Discrete(whole)._atoms())
    _default_support(Discrete(whole), times, given)
    assert times.baseline is not None
    counts = (times.baseline * len(whole)).round()
    points = TAIL_POINTS[given._draws > 1 or end is None]
    support.censored = found = Censored(times.points, counts, cut, end, points)
    support.kind, support.points = times.kind, np.append(times.points, found.tail)
    if times.members is not None:
        tail = np.repeat(found.tail[:, None], times.members.shape[1], axis=1)
        support.members = np.vstack([times.members, tail])
    support.baseline = found.baseline
    support.law = support.atoms = Discrete(support.points, found.baseline)
    support.notes.append(f"{count:,} were cut short, so the baseline is Kaplan-Meier's")
    if found.is_open:
        mass = found.baseline[len(counts) :].sum()
        support.warnings.append(
            f"data leaves its tail open: about {100 * mass:.2g}% of the times are longer than "
            f"{found.tail[0]:.6g}, and nothing says how much. The baseline puts them just there, "
            f"and rsim tries up to {found.tail[-1]:.6g}. {_GIVE_AN_END} Or if that time is far "
            "too long, look for a row whose end was never entered."
        )
    return support.law


def _end(given: Input) -> float | None:
    if isinstance(given.support, Range):
        return float(np.max(given.support._ends))
    if given.support is None or isinstance(given.support, Sample):
        return None
    return float(_listed_points(given).max())


def _stand_in(
    law: Distribution, support: Support, rng: np.random.Generator, *, measured: bool
) -> Discrete:
    """Its error is `measured` only if the points are the draws' own."""
    draws = law.sample(_STAND_IN_NUMBERS // math.prod(law.shape), rng)
    support.sampled, support.kind, support.draws = True, Kind.SAMPLE, draws
    if (draws != draws[0]).any():
        said = support.notes if measured else support.warnings
        said.append(fidelity.sampling_error(draws, measured=measured))
    return Discrete(draws)


def _apart(law: Distribution) -> tuple[float, Distribution | None, Distribution]:
    """The weight and law of the atoms in a mixture that has more than atoms, and the rest."""
    atoms = [pair for pair in law._components() if pair[1]._atoms() is not None]
    rest = [pair for pair in law._components() if pair not in atoms]
    if not atoms or not rest:
        return 0.0, None, law
    return sum(weight for weight, _ in atoms), Mixture(atoms), Mixture(rest)


def _add_atoms(share: float, atoms: Distribution | None, support: Support) -> None:
    """Put each atom on the support with its own mass, however small: a sample would miss it."""
    if atoms is not None:
        rest = Discrete(support.points.reshape(-1, *atoms.shape), support.baseline)
        whole = Mixture([(share, atoms), (1 - share, rest)])._atoms()
        assert whole is not None
        support.points, support.baseline = whole.support, whole.probabilities


def _in_quarters(law: Distribution, rng: np.random.Generator) -> Floats:
    return np.concatenate([law._spread(DEFAULT_POINTS // _QUARTERS, rng) for _ in range(_QUARTERS)])


def _default_support(law: Distribution, support: Support, given: Input) -> None:
    share, listed, rest = _apart(law)
    if support.atoms is None and rest._discrete() == (False,) and not rest.shape:
        support.kind, support.cells = Kind.CELLS, Cells(rest)
        mode = np.array([] if given.mode is None else [given.mode])
        _place(support, support.cells.joined(support.cells.first(given._draws), mode))
        return
    if support.atoms is None:
        # Stratified, so that the baseline is all but undisturbed.
        rng = np.random.default_rng(_FIXED_SEED)
        spread = _in_quarters(law, rng)
        if listed is not None:
            spread = spread[listed._density(spread) == 0]
            if len(spread) < _FEWEST_POINTS:
                spread = _in_quarters(rest, rng)
        atoms = Discrete(spread)._atoms()
        support.kind, support.draws = Kind.SPREAD, spread
    else:
        atoms = support.atoms
        if any(isinstance(part, Lattice) and part._is_cut for _, part in law._components()):
            support.kind = Kind.COUNTS
            if isinstance(law, Lattice) and given.mode is None:
                support.cells = Counts(law)
                _place(support, atoms.support)
                return
        support.is_cut = support.kind != Kind.LIST and not law.shape
        data = support.observations is not None
        # With one draw, the model is called once on each value, and that is exact.
        most = MOST_DISTINCT[data and given._draws == 1]
        values = support.observations if data else support.draws
        if values is not None and len(atoms.support) > most and not given._blocks:
            groups = condense(atoms.support, (atoms.probabilities * len(values)).round())
            atoms = support.atoms = Discrete(groups.means, groups.counts)
            support.kind, support.members = Kind.GROUPS if data else support.kind, groups.members
            support.notes.append(groups.note)
    support.points, support.baseline = atoms.support, atoms.probabilities
    _add_atoms(share, listed, support)


def _sampled_support(
    sample: Sample, law: Distribution | None, support: Support, rng: np.random.Generator
) -> None:
    source = sample._law
    draws = source.sample(int(sample.points), rng if sample.seed is None else int(sample.seed))
    drawn = Discrete(draws)._atoms()
    is_sample = support.observations is not None or support.sampled
    support.points, support.sampled, support.kind = drawn.support, True, Kind.SAMPLE
    support.draws = draws
    if law is None:
        return
    _check_dimension(law, draws)
    share, listed, rest = _apart(law)
    if is_sample or rest._discrete() is None or rest._discrete() != source._discrete():
        # A mass and a density have no likelihood ratio.
        support.baseline, support.by_ratio = _nearest_mass(rest, support, rng), False
    else:
        support.baseline = _ratio_weights(rest, source, drawn, len(draws), support)
        support.warnings += fidelity.missed_mass(rest, 1 - share, source, drawn.support)
    _add_atoms(share, listed, support)


def _ratio_weights(
    law: Distribution, source: Distribution, drawn: Discrete, count: int, support: Support
) -> Floats:
    with np.errstate(all="ignore"):
        ratios = law._density(drawn.support) / source._density(drawn.support)
    ratios = np.where(np.isfinite(ratios), ratios, 0.0)
    if not ratios.any():
        raise ProblemError(
            f"support has no point where the baseline {law!r} has mass. "
            "Sample from a distribution that covers the baseline."
        )
    weights: Floats = drawn.probabilities * ratios / (drawn.probabilities @ ratios)
    effective = count / float((weights**2 / drawn.probabilities).sum())
    if effective < max(30, 0.1 * count):
        support.warnings.append(
            f"baseline weights have an effective sample size of only {effective:.0f} out of "
            f"{count:,} points. Use more points, or sample from nearer the baseline."
        )
    return weights


def _listed_points(given: Input) -> Floats:
    if not isinstance(given.support, Grid):
        return checks.array("support", given.support)
    grid = given.support
    return ranges.rounded(np.linspace(grid.first, grid.last, int(grid.points)))


def _check_dimension(law: Distribution, points: Floats) -> None:
    ours, theirs = points.size // len(points), int(np.prod(law.shape))
    if ours != theirs:
        raise ProblemError(
            f"support has {ours} coordinates, but the baseline has {theirs}. Make them the same."
        )


def _nearest_mass(law: Distribution, support: Support, rng: np.random.Generator) -> Floats:
    """Each point takes the baseline's mass that is nearest to it. Repeated points share theirs."""
    points = support.points.reshape(len(support.points), -1)
    distinct, owner, repeats = np.unique(points, axis=0, return_inverse=True, return_counts=True)
    if isinstance(law, Independent) and _is_lattice(distinct):
        masses = np.ones(len(distinct))
        for part, column in zip(law.parts, distinct.T, strict=True):
            levels, position = np.unique(column, return_inverse=True)
            masses *= _cells(part, levels)[position]
    elif law.shape:
        from scipy.spatial import KDTree

        atoms = support.atoms or Discrete(law._spread(max(200_000, 20 * len(points)), rng))
        nearest = KDTree(distinct).query(atoms.support)[1]
        masses = np.bincount(nearest, atoms.probabilities, len(distinct)).astype(np.float64)
    else:
        levels = distinct[:, 0]
        masses = _cells(law, levels)
        if len(levels) > 1:
            below, above = law._tails(1.5 * levels[[0, -1]] - 0.5 * levels[[1, -2]])
            if below[0] + above[1] > fidelity.LOST_MASS:
                support.warnings.append(
                    f"baseline has {below[0] + above[1]:.1%} of its mass beyond the support, "
                    f"{levels[0]:g} to {levels[-1]:g}, and the end points took it. "
                    "Widen the support unless that is meant."
                )
    shared: Floats = (masses / repeats)[owner.ravel()]
    return shared / float(shared.sum())


def _is_lattice(points: Floats) -> bool:
    return bool(np.prod([float(len(np.unique(column))) for column in points.T]) == len(points))


def _cells(law: Distribution, levels: Floats) -> Floats:
    below, above = law._tails((levels[1:] + levels[:-1]) / 2)
    rising, falling = np.diff(below, prepend=0, append=1), -np.diff(above, prepend=1, append=0)
    return np.maximum(np.where(np.append(below, 1) < 0.5, rising, falling), 0.0)

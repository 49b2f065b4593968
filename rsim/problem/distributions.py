"""Distributions: discrete ones, SciPy's, mixtures, and independent coordinates."""

import abc
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks

_TAIL = 1e-12  # an endless discrete distribution is listed up to this much mass in each tail


class Distribution(abc.ABC):
    shape: tuple[int, ...] = ()

    @abc.abstractmethod
    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        """Independent draws, of shape (size,) or (size, d)."""

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        """A stratified sample where one can be made."""
        return self.sample(size, rng)

    def _atoms(self) -> "Discrete | None":
        """All points and their masses, if the distribution is discrete."""
        return None

    @abc.abstractmethod
    def _density(self, points: Floats) -> Floats: ...

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        """P(X <= edge) and P(X > edge): each is precise where the other has rounded to 1."""
        raise ProblemError("is a vector distribution, which needs a sampled support.")

    @abc.abstractmethod
    def _moments(self) -> tuple[Floats, Floats]:
        """Mean and variance of each coordinate; not finite where they do not exist."""


class Discrete(Distribution):
    """`values` of shape (n,) or (n, d), with weights that default to equal ones."""

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        self.support = checks.array("values", values)
        count = len(self.support)
        self.probabilities = checks.weights(
            "weights", np.ones(count) if weights is None else weights, count
        )
        self.shape = self.support.shape[1:]

    def __repr__(self) -> str:
        return f"Discrete({len(self.support)} points)"

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        rng = np.random.default_rng(seed)
        return self.support[rng.choice(len(self.support), size, p=self.probabilities)]

    def _atoms(self) -> "Discrete":
        axis = 0 if self.shape else None
        points, owner = np.unique(self.support, axis=axis, return_inverse=True)
        return Discrete(points, np.bincount(owner.ravel(), self.probabilities))

    def _density(self, points: Floats) -> Floats:
        atoms = self._atoms()
        masses = dict(
            zip(map(bytes, atoms.support[:, None] + 0.0), atoms.probabilities, strict=True)
        )
        return np.array([masses.get(bytes(point), 0.0) for point in points[:, None] + 0.0])

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        atoms = self._atoms()
        passed = np.searchsorted(atoms.support.ravel(), edges, side="right")
        below = np.concatenate([[0.0], np.cumsum(atoms.probabilities)])
        above = np.concatenate([np.cumsum(atoms.probabilities[::-1])[::-1], [0.0]])
        return below[passed], above[passed]

    def _moments(self) -> tuple[Floats, Floats]:
        mean = self.probabilities @ self.support
        return mean, self.probabilities @ (self.support - mean) ** 2


class Frozen(Distribution):
    """A one-dimensional scipy.stats distribution with its parameters set."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.name: str = frozen.dist.name
        ends = np.asarray(frozen.support(), dtype=np.float64)
        if ends.shape != (2,) or np.isnan(ends).any():
            raise ProblemError(
                f"= {self!r} has parameters that it does not allow. See scipy.stats.{self.name}."
            )
        self.discrete = hasattr(frozen.dist, "pmf")

    def __repr__(self) -> str:
        named = [f"{key}={value}" for key, value in self.frozen.kwds.items()]
        return f"{self.name}({', '.join([*map(str, self.frozen.args), *named])})"

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        draws = self.frozen.rvs(size=size, random_state=np.random.default_rng(seed))
        return np.asarray(draws, dtype=np.float64)

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        levels = (rng.permutation(size) + rng.random(size)) / size
        return np.asarray(self.frozen.ppf(levels), dtype=np.float64)

    def _atoms(self) -> Discrete | None:
        if not self.discrete:
            return None
        if hasattr(self.frozen.dist, "xk"):
            shift = self.frozen.support()[0] - self.frozen.dist.xk[0]
            return Discrete(self.frozen.dist.xk + shift, self.frozen.dist.pk)
        first = self.frozen.ppf(_TAIL)
        # Doubling, since SciPy's own search of a heavy tail can exhaust the memory.
        count = 16
        while self.frozen.sf(first + count) > _TAIL:
            count *= 2
            if count > checks.MAX_POINTS:
                return None
        points = first + np.arange(count + 1.0)
        points = points[: 1 + int(np.argmax(self.frozen.sf(points) <= _TAIL))]
        return Discrete(points, self.frozen.pmf(points))

    def _density(self, points: Floats) -> Floats:
        density = self.frozen.pmf if self.discrete else self.frozen.pdf
        return np.asarray(density(points.ravel()), dtype=np.float64)

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        return self.frozen.cdf(edges), self.frozen.sf(edges)

    def _moments(self) -> tuple[Floats, Floats]:
        return np.asarray(self.frozen.mean()), np.asarray(self.frozen.var())


class Joint(Distribution):
    """A multivariate scipy.stats distribution with its parameters set."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.shape = (np.size(frozen.rvs(random_state=0)),)

    def __repr__(self) -> str:
        return type(self.frozen).__name__.removesuffix("_frozen")

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        draws = self.frozen.rvs(size=size, random_state=np.random.default_rng(seed))
        return np.asarray(draws, dtype=np.float64).reshape(size, -1)

    def _density(self, points: Floats) -> Floats:
        density = getattr(self.frozen, "pdf", None) or self.frozen.pmf
        return np.array([float(np.squeeze(density(point))) for point in points])

    def _moments(self) -> tuple[Floats, Floats]:
        return np.full(self.shape, np.nan), np.full(self.shape, np.nan)


class Mixture(Distribution):
    """A mixture of `(weight, distribution)` pairs."""

    def __init__(self, components: Sequence[tuple[float, Any]]) -> None:
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in components):
            raise ProblemError("mixture must be a list of (weight, distribution) pairs.")
        given = [weight for weight, _ in components]
        self._weights = checks.weights("mixture weights", given, len(given))
        self._parts = [as_distribution("mixture", part) for _, part in components]
        self.shape = self._parts[0].shape
        if any(part.shape != self.shape for part in self._parts):
            raise ProblemError("mixture has parts of different dimensions. Make them the same.")

    def __repr__(self) -> str:
        pairs = zip(self._weights, self._parts, strict=True)
        return " + ".join(f"{weight:g}·{part!r}" for weight, part in pairs)

    def _blend(self, values: Sequence[Any]) -> Floats:
        return np.tensordot(self._weights, np.array(values), 1)

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        rng = np.random.default_rng(seed)
        counts = rng.multinomial(size, self._weights)
        draws = [part.sample(count, rng) for part, count in zip(self._parts, counts, strict=True)]
        return rng.permutation(np.concatenate(draws))

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        ends = np.floor(np.cumsum(self._weights) * size + rng.random()).clip(max=size)
        ends[-1] = size
        pairs = zip(self._parts, np.diff(ends, prepend=0).astype(int), strict=True)
        draws = [part._spread(count, rng) for part, count in pairs if count]
        return rng.permutation(np.concatenate(draws))

    def _atoms(self) -> Discrete | None:
        parts = _all_atoms(self._parts)
        if parts is None:
            return None
        masses = [w * part.probabilities for w, part in zip(self._weights, parts, strict=True)]
        points = np.concatenate([part.support for part in parts])
        return Discrete(points, np.concatenate(masses))._atoms()

    def _density(self, points: Floats) -> Floats:
        return self._blend([part._density(points) for part in self._parts])

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        below, above = self._blend([part._tails(edges) for part in self._parts])
        return below, above

    def _moments(self) -> tuple[Floats, Floats]:
        pairs = [part._moments() for part in self._parts]
        mean = self._blend([mean for mean, _ in pairs])
        return mean, self._blend([variance + (own - mean) ** 2 for own, variance in pairs])


class Independent(Distribution):
    """A vector whose coordinates are independent."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        if not parts or any(part.shape for part in parts):
            raise ProblemError("must list one distribution of single numbers for each coordinate.")
        self.parts = list(parts)
        self.shape = (len(parts),)

    def __repr__(self) -> str:
        return repr(self.parts)

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Floats:
        rng = np.random.default_rng(seed)
        return np.column_stack([part.sample(size, rng) for part in self.parts])

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        return np.column_stack([part._spread(size, rng) for part in self.parts])

    def _atoms(self) -> Discrete | None:
        parts = _all_atoms(self.parts)
        if parts is None or math.prod(len(part.support) for part in parts) > checks.MAX_POINTS:
            return None
        points = list(itertools.product(*(part.support for part in parts)))
        masses = list(itertools.product(*(part.probabilities for part in parts)))
        return Discrete(points, np.prod(masses, axis=1))

    def _density(self, points: Floats) -> Floats:
        columns = zip(self.parts, points.T, strict=True)
        return np.asarray(np.prod([part._density(column) for part, column in columns], axis=0))

    def _moments(self) -> tuple[Floats, Floats]:
        mean, variance = np.array([part._moments() for part in self.parts]).T
        return mean, variance


def _all_atoms(parts: Sequence[Distribution]) -> list[Discrete] | None:
    found = [atoms for part in parts if (atoms := part._atoms()) is not None]
    return found if len(found) == len(parts) else None


def as_distribution(key: str, given: Any) -> Distribution:
    """What the user gave for `key`, as a Distribution."""
    if isinstance(given, Distribution):
        return given
    if isinstance(given, list | tuple) and not any(np.isscalar(part) for part in given):
        parts = [as_distribution(f"{key}[{index}]", part) for index, part in enumerate(given)]
        with checks.under(f"{key} "):
            return Independent(parts)
    if hasattr(given, "freeze") and getattr(given, "numargs", None) == 0:
        given = given.freeze()
    if hasattr(given, "dist") and hasattr(given, "kwds"):
        with checks.under(f"{key} "):
            return Frozen(given)
    if type(given).__name__.endswith("_frozen"):
        return Joint(given)
    raise ProblemError(
        f"{key} = {checks.show.repr(given)} is not a distribution. Use one of scipy.stats with its "
        "parameters, such as stats.beta(6, 2), an rsim.Discrete, an rsim.Mixture or a list of them."
    )

"""What rsim asks of any distribution, and the one that is a list of values."""

import abc
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks

Seed = int | np.random.Generator | None
_IDLE_WORDS = ("distribution", "dist", "frozen", "sampler")


def family_words(family: str) -> str:
    """As in "an exponential distribution"."""
    vowel = family[:1].lower() in "aeio" or family.startswith("F")
    return f"{'an' if vowel else 'a'} {family} distribution" if family else "a distribution"


def class_words(kind: type) -> str:
    """From a name such as TruncatedNormal."""
    words = re.findall(r"[A-Z]?[^A-Z_]+|[A-Z]+(?![^A-Z_])", kind.__name__)
    kept = (word.lower() for word in words if word.lower() not in _IDLE_WORDS)
    return family_words(" ".join(kept))


class Distribution(abc.ABC):
    """A law of numbers, whose `shape` is (), or of vectors, whose `shape` is (d,)."""

    shape: tuple[int, ...] = ()

    @abc.abstractmethod
    def sample(self, size: int, seed: Seed = None) -> Floats:
        """Independent draws, of shape (size,) or (size, d). The same `seed` gives the same ones."""

    @abc.abstractmethod
    def _definition(self) -> Any:
        """The values that set this law. Stored runs hold their digest, so they must not change."""

    def _words(self) -> str:
        """What it is, for a reader who knows no code."""
        return "a distribution of vectors" if self.shape else "a distribution"

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        """A stratified sample where one can be made."""
        return self.sample(size, rng)

    def _atoms(self) -> "Discrete | None":
        """All points and their masses, or None unless a list of them is the whole law."""
        return None

    def _components(self) -> "list[tuple[float, Distribution]]":
        """The laws that this one mixes, none of them a mixture, with their positive weights."""
        return [(1.0, self)]

    def _opaque(self) -> bool:
        """Whether draws are all that can be had of it."""
        return False

    @abc.abstractmethod
    def _discrete(self) -> tuple[bool, ...] | None:
        """For each coordinate, whether `_density` is a mass. None if the law has no one density."""

    def _density(self, points: Floats) -> Floats:
        raise ProblemError(f"{self!r} has no density.")

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        """P(X <= edge) and P(X > edge): each is precise where the other has rounded to 1."""
        raise ProblemError("is a vector distribution, which needs a sampled support.")

    def _ends(self) -> tuple[float, float]:
        """The least and greatest value of a continuous law of single numbers."""
        return -np.inf, np.inf

    def _quantiles(self, levels: Floats, upper: bool = False) -> Floats:
        """For such a law, the values that have these masses below them, or above if `upper`."""
        raise ProblemError(f"{self!r} has no quantiles.")

    def _moments(self) -> tuple[Floats, Floats]:
        """Mean and variance of each coordinate; not finite where there is none, or none known."""
        return np.full(self.shape, np.nan), np.full(self.shape, np.nan)


class Discrete(Distribution):
    """A distribution on listed values.

    Args:
        values: Shape (n,), or (n, d) for vectors. A value may be repeated. Texts will do too,
            and `support` then holds their positions.
        weights: Shape (n,), none negative, and scaled to add up to 1. Equal if not given.

    >>> import rsim
    >>> law = rsim.Discrete([0, 10], weights=[3, 1])
    >>> law.probabilities.round(2).tolist(), law.sample(5, seed=1).shape
    ([0.75, 0.25], (5,))
    """

    _texts: tuple[str, ...] = ()

    def __init__(self, values: ArrayLike, weights: ArrayLike | None = None) -> None:
        self._texts = checks.texts(values)
        self.support = checks.array("values", range(len(self._texts)) if self._texts else values)
        count = len(self.support)
        self.probabilities = checks.weights(
            "weights", np.ones(count) if weights is None else weights, count
        )
        self.shape = self.support.shape[1:]

    def __repr__(self) -> str:
        return f"Discrete({len(self.support)} points)"

    def _words(self) -> str:
        return f"a distribution on {len(self.support):,} values"

    def sample(self, size: int, seed: Seed = None) -> Floats:
        rng = np.random.default_rng(seed)
        return self.support[rng.choice(len(self.support), size, p=self.probabilities)]

    def _definition(self) -> Any:
        return "values", self._texts or self.support, self.probabilities

    def _atoms(self) -> "Discrete":
        axis = 0 if self.shape else None
        points, owner = np.unique(self.support, axis=axis, return_inverse=True)
        return Discrete(points, np.bincount(owner.ravel(), self.probabilities))

    def _discrete(self) -> tuple[bool, ...]:
        return (True,) * int(self.support[0].size)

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


def stratified(size: int, rng: np.random.Generator) -> Floats:
    """One level from each of `size` equal parts of 0 to 1, in random order."""
    return (rng.permutation(size) + rng.random(size)) / size

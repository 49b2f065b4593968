"""Distributions made of others, and the one place where a user's object becomes a Distribution."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.laws import Discrete, Distribution, Seed
from rsim.problem.samplers import Sampler, sampling_method
from rsim.problem.scipy_laws import Frozen, from_scipy, mend_copying

__all__ = ["Discrete", "Distribution", "Frozen", "Independent", "Mixture", "as_distribution"]


class Mixture(Distribution):
    """A draw from one of several distributions, chosen at random.

    Args:
        components: `(weight, distribution)` pairs. The weights are scaled to add up to 1. The
            distributions have one shape, and may be discrete, continuous or some of each.

    >>> import rsim
    >>> from scipy import stats
    >>> rsim.Mixture([(0.3, rsim.Discrete([0])), (0.7, stats.expon())])
    0.3·Discrete(1 points) + 0.7·expon()
    """

    def __init__(self, components: Sequence[tuple[float, Any]]) -> None:
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in components):
            raise ProblemError("mixture must be a list of (weight, distribution) pairs.")
        given = [weight for weight, _ in components]
        self._weights = checks.weights("mixture weights", given, len(given))
        self._parts = [as_distribution("mixture", part) for _, part in components]
        _refuse_texts(self._parts)
        self.shape = self._parts[0].shape
        if any(part.shape != self.shape for part in self._parts):
            raise ProblemError("mixture has parts of different dimensions. Make them the same.")

    def __repr__(self) -> str:
        pairs = zip(self._weights, self._parts, strict=True)
        return " + ".join(f"{weight:g}·{part!r}" for weight, part in pairs)

    def _words(self) -> str:
        return f"a mixture of {len(self._parts)} distributions"

    def _definition(self) -> Any:
        return "mixture", self._weights, self._parts

    def _components(self) -> list[tuple[float, Distribution]]:
        return [
            (weight * share, component)
            for weight, part in zip(self._weights, self._parts, strict=True)
            for share, component in part._components()
            if weight > 0
        ]

    def _opaque(self) -> bool:
        return any(part._opaque() for _, part in self._components())

    def _discrete(self) -> tuple[bool, ...] | None:
        kinds = {part._discrete() for _, part in self._components()}
        return kinds.pop() if len(kinds) == 1 else None

    def _blend(self, measure: Callable[[Distribution], Any]) -> Floats:
        weights, parts = zip(*self._components(), strict=True)
        return np.tensordot(weights, np.array([measure(part) for part in parts]), 1)

    def sample(self, size: int, seed: Seed = None) -> Floats:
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
        weights, laws = zip(*self._components(), strict=True)
        parts = _all_atoms(laws)
        if parts is None:
            return None
        masses = [weight * part.probabilities for weight, part in zip(weights, parts, strict=True)]
        points = np.concatenate([part.support for part in parts])
        return Discrete(points, np.concatenate(masses))._atoms()

    def _density(self, points: Floats) -> Floats:
        return self._blend(lambda part: part._density(points))

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        below, above = self._blend(lambda part: part._tails(edges))
        return below, above

    def _moments(self) -> tuple[Floats, Floats]:
        with np.errstate(invalid="ignore"):
            mean, within = self._blend(lambda part: part._moments())
            between = self._blend(lambda part: (part._moments()[0] - mean) ** 2)
        return mean, np.where(np.isinf(within), within, within + between)


class Independent(Distribution):
    """A vector whose coordinates are independent."""

    def __init__(self, parts: Sequence[Distribution]) -> None:
        if not parts or any(part.shape for part in parts):
            raise ProblemError("must list one distribution of single numbers for each coordinate.")
        _refuse_texts(parts)
        self.parts = list(parts)
        self.shape = (len(parts),)

    def __repr__(self) -> str:
        return repr(self.parts)

    def _definition(self) -> Any:
        return "independent", self.parts

    def _opaque(self) -> bool:
        return any(part._opaque() for part in self.parts)

    def _discrete(self) -> tuple[bool, ...] | None:
        kinds = [kind[0] for part in self.parts if (kind := part._discrete())]
        return tuple(kinds) if len(kinds) == len(self.parts) else None

    def sample(self, size: int, seed: Seed = None) -> Floats:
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


def _refuse_texts(parts: Sequence[Distribution]) -> None:
    if any(isinstance(part, Discrete) and part._texts for part in parts):
        raise ProblemError("has a part whose values are text. Give those as an input of their own.")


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
    shown = f"{key} = {checks.show.repr(given)}"
    if isinstance(given, type):
        raise ProblemError(f"{shown} is a class. Give its parameters: {given.__name__}(...).")
    if hasattr(given, "__array__") or hasattr(given, "columns"):  # whose `sample` picks rows
        raise ProblemError(
            f"{key} is a {type(given).__name__} of values, not a distribution. "
            "Give rsim.Discrete(values), or give observations as data."
        )
    mend_copying()
    with checks.under(f"{key} "):
        if law := from_scipy(given):
            return law
        if method := sampling_method(given):
            return Sampler(given, method)
    raise ProblemError(
        f"{shown} is not a distribution. Use one of scipy.stats with its parameters, such as "
        "stats.beta(6, 2), an rsim.Discrete, an rsim.Mixture, an object with sample(), or a "
        "list of them."
    )

"""SciPy's distributions, classic and new, as rsim's."""

import bisect
import copyreg
import functools
import sys
import warnings
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.laws import Discrete, Distribution, Seed, class_words, family_words, stratified

_TAIL = 1e-12  # an endless discrete distribution is listed up to this much mass in each tail
_FAITHFUL = 1e-3  # the share of its mass or spread by which such a list may be out
_KERNEL_REACH = 40  # bandwidths, beyond which a normal's tail is below the smallest float
_HALVINGS = 30
_CHECKED_LEVELS = 1000  # the quantiles against which integrated moments are checked
_FAMILIES = {
    **{name: name for name in ("beta", "gamma", "logistic", "uniform")},
    **{name: name.title() for name in ("bernoulli", "erlang", "laplace", "pareto", "poisson")},
    "binom": "binomial",
    "chi2": "chi-squared",
    "expon": "exponential",
    "fisk": "log-logistic",
    "genextreme": "extreme-value",
    "genpareto": "generalised Pareto",
    "geom": "geometric",
    "gumbel_l": "Gumbel",
    "gumbel_r": "Gumbel",
    "invgauss": "inverse Gaussian",
    "lognorm": "lognormal",
    "nbinom": "negative binomial",
    "norm": "normal",
    "randint": "discrete uniform",
    "t": "Student's t",
    "triang": "triangular",
    "truncnorm": "truncated normal",
    "weibull_min": "Weibull",
}


def _short(value: float) -> str:
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e15 else f"{value:.4g}"


def descends_from(given: Any, name: str) -> bool:
    """Whether SciPy's class `name` is among its bases. SciPy keeps some of them private."""
    return any(
        base.__name__ == name and base.__module__.startswith("scipy.")
        for base in type(given).__mro__
    )


def parameters(frozen: Any) -> dict[str, Any]:
    """All the parameters of a classic frozen distribution, by name."""
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), "loc", "scale"]
    usual = {"loc": 0} if hasattr(frozen.dist, "pmf") else {"loc": 0, "scale": 1}
    return usual | dict(zip(names, frozen.args, strict=False)) | dict(frozen.kwds)


def mend_copying() -> None:
    """Keep a copy of `stats.Normal(mu=5, sigma=2)`, as a worker gets, from being a standard normal.

    Pickle and copy call `Normal.__new__` with no arguments, and it then changes the class.
    """
    if normal := getattr(sys.modules.get("scipy.stats"), "Normal", None):
        copyreg.pickle(normal, lambda law: (_blank, (type(law),), vars(law)))


def _blank(kind: type) -> Any:
    mend_copying()  # the process that receives one may pass it on
    return object.__new__(kind)


class _ClassicNames:
    """One of SciPy's new distributions, under the names that the classic ones use."""

    def __init__(self, new: Any) -> None:
        self._new = new
        self.support, self.cdf, self.sf, self.ppf = new.support, new.cdf, new.ccdf, new.icdf
        self.pdf, self.pmf = new.pdf, getattr(new, "pmf", None)
        self.mean, self.var, self.isf = new.mean, new.variance, new.iccdf

    def rvs(self, size: int, random_state: np.random.Generator) -> Any:
        return self._new.sample(int(size), rng=random_state)


class Frozen(Distribution):
    """A one-dimensional scipy.stats distribution with its parameters set.

    `name` is that of its family in scipy.stats, and empty if it is no classic one from there.
    """

    def __init__(self, frozen: Any) -> None:
        from scipy import stats

        self.frozen = frozen
        self._classic = hasattr(frozen, "kwds")
        self._calls: Any = frozen if self._classic else _ClassicNames(frozen)
        name = str(frozen.dist.name) if self._classic else ""
        self.name = name if name and type(getattr(stats, name, None)) is type(frozen.dist) else ""
        ends = np.asarray(frozen.support(), dtype=np.float64)
        if ends.shape != (2,):
            raise ProblemError(
                f"= {self!r} has arrays for parameters. Give a list of distributions, one for each "
                "coordinate."
            )
        if np.isnan(ends).any():
            raise ProblemError(
                f"= {self!r} has parameters that it does not allow. "
                f"See {f'scipy.stats.{self.name}' if self.name else 'its documentation'}."
            )

    def __repr__(self) -> str:
        if not self._classic:
            return " ".join(str(self.frozen).split())
        named = [f"{key}={value}" for key, value in self.frozen.kwds.items()]
        return f"{self.frozen.dist.name}({', '.join([*map(str, self.frozen.args), *named])})"

    def _words(self) -> str:
        """Moments only for the usual families, which have them in closed form."""
        low, high = self._ends()
        span = f" from {low:,.6g} to {high:,.6g}" * bool(np.isfinite(high - low))
        if not self._classic:
            return class_words(type(self.frozen)) + span
        text = family_words(_FAMILIES.get(self.name, self.name.replace("_", " "))) + span
        if self.name in _FAMILIES.keys() - {"uniform"}:
            mean, spread = float(self.frozen.mean()), float(self.frozen.std())
            text += f" with mean {_short(mean)}" * bool(np.isfinite(mean))
            text += f" and standard deviation {_short(spread)}" * bool(np.isfinite(spread))
        return text

    def sample(self, size: int, seed: Seed = None) -> Floats:
        draws = self._calls.rvs(size=size, random_state=np.random.default_rng(seed))
        return np.asarray(draws, dtype=np.float64)

    def _definition(self) -> Any:
        return self.frozen

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        return np.asarray(self._calls.ppf(stratified(size, rng)), dtype=np.float64)

    def _discrete(self) -> tuple[bool, ...]:
        return (False,)

    def _density(self, points: Floats) -> Floats:
        return np.asarray(self._calls.pdf(points.ravel()), dtype=np.float64)

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):  # outside their support, the new ones take logs of 0
            return self._calls.cdf(edges), self._calls.sf(edges)

    def _ends(self) -> tuple[float, float]:
        low, high = self._calls.support()
        return float(low), float(high)

    def _quantiles(self, levels: Floats, upper: bool = False) -> Floats:
        inverse = self._calls.isf if upper else self._calls.ppf
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            try:
                return np.asarray(inverse(levels), dtype=np.float64)
            except (ArithmeticError, ValueError, RuntimeError):  # SciPy's search gave up far out
                if len(levels) == 1:
                    return np.array([np.nan])
        half = len(levels) // 2
        first = self._quantiles(levels[:half], upper)
        if np.isnan(first).any():
            return np.append(first, np.full(len(levels) - half, np.nan))
        return np.append(first, self._quantiles(levels[half:], upper))

    def _moments(self) -> tuple[Floats, Floats]:
        mean, variance = self._mean_and_variance
        return np.asarray(mean), np.asarray(variance)

    @functools.cached_property
    def _mean_and_variance(self) -> tuple[float, float]:
        with np.errstate(all="ignore"):
            mean, variance = float(self._calls.mean()), float(self._calls.var())
        if not variance >= 0:
            return mean, np.inf
        if self._classic or self._discrete() == (True,) or variance == np.inf:
            return mean, variance
        # These may come from quadrature, which gives a number even where there is no moment.
        values = self._calls.ppf((np.arange(_CHECKED_LEVELS) + 0.5) / _CHECKED_LEVELS)
        agree = abs(mean - values.mean()) <= 0.05 * values.std() and variance <= 4 * values.var()
        return (mean, variance) if agree else (np.nan, np.nan)


class Lattice(Frozen):
    """A discrete one, on the whole numbers plus a shift.

    SciPy is asked only about whole numbers: it drops a fractional `loc` from draws and from
    some masses, and its new distributions interpolate between them.
    """

    def __init__(self, frozen: Any) -> None:
        super().__init__(frozen)
        self._shift = 0.0
        if self._classic:
            given = parameters(frozen)
            self._shift = float(given.pop("loc"))
            self._calls = frozen.dist(**given)

    def sample(self, size: int, seed: Seed = None) -> Floats:
        return super().sample(size, seed) + self._shift

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        from scipy.stats import rv_discrete

        searched = self._classic and type(self.frozen.dist)._ppf is rv_discrete._ppf
        if searched and self._listed is None:  # SciPy's search of a heavy tail exhausts the memory
            return self.sample(size, rng)
        return super()._spread(size, rng) + self._shift

    def _atoms(self) -> Discrete | None:
        return self._listed

    @property
    def _is_cut(self) -> bool:
        """Whether its list leaves off the far end of a tail."""
        return self._listed is not None and (*self._listed.support[[0, -1]],) != self._ends()

    def _ends(self) -> tuple[float, float]:
        low, high = super()._ends()
        return low + self._shift, high + self._shift

    @functools.cached_property
    def _listed(self) -> Discrete | None:
        mean, variance = super()._moments()
        if not np.isfinite(variance):
            return None
        first = float(self._calls.ppf(_TAIL))

        def ended(steps: int) -> bool:
            return bool(self._calls.sf(first + steps) <= _TAIL)

        count = 16
        while not ended(count):
            count *= 2
            if count > checks.MAX_POINTS:
                return None
        points = first + np.arange(bisect.bisect_left(range(count), True, key=ended) + 1.0)
        masses = self._calls.pmf(points)
        # A tail of almost no mass can still hold much of the variance.
        spread, kept = np.sqrt(variance), np.sqrt(masses @ (points - mean) ** 2)
        if abs(masses.sum() - 1) > _FAITHFUL or abs(kept - spread) > _FAITHFUL * max(
            float(spread), 1.0
        ):
            return None
        return Discrete(points + self._shift, masses)

    def _discrete(self) -> tuple[bool, ...]:
        return (True,)

    def _density(self, points: Floats) -> Floats:
        steps = np.round(points.ravel() - self._shift)
        on_lattice = np.isclose(steps + self._shift, points.ravel(), rtol=1e-14, atol=0)
        return np.where(on_lattice, self._calls.pmf(steps), 0.0)

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        steps = np.round(edges - self._shift)
        return super()._tails(steps - (steps + self._shift > edges))

    def _moments(self) -> tuple[Floats, Floats]:
        mean, variance = super()._moments()
        return mean + self._shift, variance


class Listed(Discrete):
    """A `scipy.stats.rv_discrete(values=...)`, whose values need not be whole."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        shift = checks.number("loc", parameters(frozen)["loc"])
        super().__init__(frozen.dist.xk + shift, frozen.dist.pk)


class Joint(Distribution):
    """A multivariate scipy.stats distribution with its parameters set."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.shape = (np.size(frozen.rvs(random_state=0)),)

    def __repr__(self) -> str:
        return type(self.frozen).__name__.removesuffix("_frozen")

    def _words(self) -> str:
        return class_words(type(self.frozen))

    def sample(self, size: int, seed: Seed = None) -> Floats:
        draws = self.frozen.rvs(size=size, random_state=np.random.default_rng(seed))
        return np.asarray(draws, dtype=np.float64).reshape(size, *self.shape)

    def _definition(self) -> Any:
        return self.frozen

    def _discrete(self) -> tuple[bool, ...] | None:
        if not hasattr(self.frozen, "pdf") and not hasattr(self.frozen, "pmf"):
            return None
        return (hasattr(self.frozen, "pmf"),) * self.shape[0]

    def _density(self, points: Floats) -> Floats:
        density = getattr(self.frozen, "pdf", None) or self.frozen.pmf

        def at(point: Floats) -> float:
            try:
                return float(np.squeeze(density(point)))
            except ValueError:  # how dirichlet and others say that a point is not theirs
                return 0.0

        return np.array([at(point) for point in points])


class Kernel(Distribution):
    """A `scipy.stats.gaussian_kde`: one of its observations, plus normal noise."""

    def __init__(self, estimate: Any) -> None:
        self.shape = () if estimate.d == 1 else (estimate.d,)
        self._estimate = estimate
        self._centres = Discrete(estimate.dataset.T.reshape(-1, *self.shape), estimate.weights)
        self._covariance = np.array(estimate.covariance, dtype=np.float64)

    def __repr__(self) -> str:
        return f"gaussian_kde({len(self._centres.support)} observations)"

    def _words(self) -> str:
        return f"a smooth curve through {len(self._centres.support):,} observations"

    def sample(self, size: int, seed: Seed = None) -> Floats:
        rng = np.random.default_rng(seed)
        noise = rng.standard_normal((size, len(self._covariance)))
        noise = noise @ np.linalg.cholesky(self._covariance).T
        return self._centres.sample(size, rng) + noise.reshape(size, *self.shape)

    def _definition(self) -> Any:
        return "kernel", self._centres, self._covariance

    def _spread(self, size: int, rng: np.random.Generator) -> Floats:
        from scipy.special import ndtri

        if self.shape:
            return self.sample(size, rng)
        centres = self._centres._atoms()
        picks = np.searchsorted(np.cumsum(centres.probabilities)[:-1], stratified(size, rng))
        noise = np.sqrt(self._covariance.item()) * ndtri(stratified(size, rng))
        return np.asarray(centres.support[picks] + noise)

    def _discrete(self) -> tuple[bool, ...]:
        return (False,) * len(self._covariance)

    def _density(self, points: Floats) -> Floats:
        return np.asarray(self._estimate.pdf(points.reshape(len(points), -1).T))

    def _tails(self, edges: Floats) -> tuple[Floats, Floats]:
        from scipy.special import ndtr

        centres, width = self._centres, np.sqrt(self._covariance.item())

        def beyond(sign: int) -> Floats:  # an edge at a time, to bound the memory
            shares = (ndtr(sign * (centres.support - edge) / width) for edge in edges)
            return np.array([centres.probabilities @ share for share in shares])

        return beyond(-1), beyond(1)

    def _quantiles(self, levels: Floats, upper: bool = False) -> Floats:
        reach = _KERNEL_REACH * np.sqrt(self._covariance.item())
        low = np.full(len(levels), self._centres.support.min() - reach)
        high = np.full(len(levels), self._centres.support.max() + reach)
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            short = (self._tails(middle)[upper] < levels) != upper
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray((low + high) / 2)

    def _moments(self) -> tuple[Floats, Floats]:
        mean, variance = self._centres._moments()
        return mean, variance + self._covariance.diagonal().reshape(self.shape)


def from_scipy(given: Any) -> Distribution | None:
    """`given` as a Distribution, or None if it is not SciPy's."""
    if descends_from(given, "rv_generic") and given.numargs == 0:
        given = given.freeze()
    if descends_from(given, "rv_generic") or descends_from(given, "multi_rv_generic"):
        name = getattr(given, "name", type(given).__name__.removesuffix("_gen"))
        raise ProblemError(f"= {name} is a family. Give its parameters: {name}(...).")
    if descends_from(given, "rv_frozen"):
        if hasattr(given.dist, "xk"):
            return Listed(given)
        return Lattice(given) if hasattr(given.dist, "pmf") else Frozen(given)
    if descends_from(given, "_ProbabilityDistribution"):
        return Lattice(given) if descends_from(given, "DiscreteDistribution") else Frozen(given)
    if descends_from(given, "gaussian_kde"):
        return Kernel(given)
    return Joint(given) if type(given).__name__.endswith("_frozen") else None

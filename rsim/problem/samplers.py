"""Any object with `sample(size)` or `rvs(size)`, as a distribution that follows rsim's seeds."""

import contextlib
import copy
import inspect
import random
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.laws import Distribution, Seed

GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
_SEED_ARGUMENTS = ("rng", "random_state", "seed")
_TRIAL_DRAWS = 257  # a prime, so that it is not taken for the number of coordinates
_GLOBAL_GENERATORS = threading.Lock()
_WAY_OUT = (
    "Keep its generator as an attribute, or take one as the argument rng. "
    "Or draw from it yourself, and give rsim.Discrete(draws)."
)


def sampling_method(given: Any) -> str | None:
    return next((name for name in ("rvs", "sample") if callable(getattr(given, name, None))), None)


class Sampler(Distribution):
    """Each call draws from a new copy of the object, with every generator in it seeded afresh.

    So the user's object is never advanced, and neither its state nor its own seed matters.
    """

    def __init__(self, given: Any, method: str) -> None:
        self._method, self._title = method, f"{type(given).__name__}.{method}(size)"
        if name := _outside_generator(given, method):
            raise ProblemError(
                f"= {self._title} draws from {name}, which is outside it, so a run could not be "
                f"repeated. {_WAY_OUT}"
            )
        try:
            self._template = copy.deepcopy(given)
            self._arguments = _argument_names(getattr(given, method))
            self._seeds_globals = True
            first, again, other = (self._drawn(_TRIAL_DRAWS, seed) for seed in (0, 0, 1))
            # Other threads may be using the global generators, so leave them alone if it does.
            with _globals_seeded(np.random.default_rng(0)):
                self._seeds_globals = False
                self._drawn(_TRIAL_DRAWS, 0)
                after = np.random.random(), random.random()
            with _globals_seeded(np.random.default_rng(0)):
                self._seeds_globals = after != (np.random.random(), random.random())
        except Exception as error:
            raise ProblemError(
                f"= {self._title} failed on a copy of the object: {type(error).__name__}: "
                f"{str(error).rstrip('.')}. It must return `size` numbers, or rows of numbers."
            ) from error
        self.shape = first.shape[1:]
        if not np.array_equal(first, again):
            raise ProblemError(
                f"= {self._title} has randomness that rsim cannot seed, so a run could not be "
                f"repeated. {_WAY_OUT}"
            )
        if np.array_equal(first, other) and (first != first[0]).any():
            raise ProblemError(
                f"= {self._title} gives the same sequence whatever the seed, so its draws are not "
                f"independent. {_WAY_OUT}"
            )

    def __repr__(self) -> str:
        return self._title

    def sample(self, size: int, seed: Seed = None) -> Floats:
        with checks.under(f"{self._title}: "):
            return self._drawn(int(size), seed) if size else np.empty((0, *self.shape))

    def _drawn(self, size: int, seed: Seed) -> Floats:
        rng, copies = np.random.default_rng(seed), dict[int, Any]()
        call = getattr(copy.deepcopy(self._template, copies), self._method)
        for part in copies.values():
            _reseed(part, rng)
        named: dict[str, Any] = {
            name: _word(rng) if name == "seed" else np.random.default_rng(_word(rng))
            for name in _SEED_ARGUMENTS
            if name in self._arguments
        }
        with _globals_seeded(rng) if self._seeds_globals else contextlib.nullcontext():
            drawn = call(size=size, **named) if "size" in self._arguments else call(size, **named)
        draws = checks.array("draws", np.atleast_1d(drawn) if np.isscalar(drawn) else drawn)
        if size == 1 and draws.ndim == 1:  # some drop the axis of a lone draw
            return draws.reshape(1, *self.shape)
        if len(draws) != size:
            raise ProblemError(f"{size} draws were asked for, and the shape is {draws.shape}.")
        return draws

    def _definition(self) -> Any:
        return "sampler", self._template, self._method

    def _opaque(self) -> bool:
        return True

    def _discrete(self) -> None:
        return None


def _argument_names(function: Any) -> set[str]:
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return set()
    return {
        parameter.name for parameter in found if parameter.kind is not parameter.POSITIONAL_ONLY
    }


def _outside_generator(given: Any, method: str) -> str | None:
    """The name of a generator that its code reads and a copy would share, so would advance."""
    for function in (getattr(given, method), *getattr(given, "__dict__", {}).values()):
        if inspect.isfunction(getattr(function, "__func__", function)):
            reads = inspect.getclosurevars(function)
            for name, value in {**reads.globals, **reads.nonlocals}.items():
                if isinstance(value, GENERATORS):
                    return name
    return None


def _word(rng: np.random.Generator) -> int:
    return int(rng.integers(2**63))


def _reseed(part: Any, rng: np.random.Generator) -> None:
    """A Generator needs no case of its own, since its bit generator is among the copies."""
    if isinstance(part, np.random.BitGenerator):
        part.state = type(part)(_word(rng)).state
    elif isinstance(part, np.random.RandomState):
        part.set_state(dict(type(part._bit_generator)(_word(rng)).state))
    elif isinstance(part, random.Random):
        part.seed(_word(rng))


@contextlib.contextmanager
def _globals_seeded(rng: np.random.Generator) -> Iterator[None]:
    with _GLOBAL_GENERATORS:
        numpys, pythons = np.random.get_state(legacy=False), random.getstate()
        np.random.seed(rng.integers(2**32, size=2))
        random.seed(_word(rng))
        try:
            yield
        finally:
            np.random.set_state(numpys)
            random.setstate(pythons)

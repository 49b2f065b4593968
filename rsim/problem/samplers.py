"""Any object with a method `sample` or `rvs`, as a distribution that follows rsim's seeds."""

import contextlib
import copy
import inspect
import random
import threading
import types
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError
from rsim.problem import checks
from rsim.problem.laws import Distribution, Seed, class_words

GENERATORS = (np.random.Generator, np.random.BitGenerator, np.random.RandomState, random.Random)
_SEED_ARGUMENTS = ("rng", "random_state", "seed")
_TRIAL_DRAWS = 257  # a prime, so that it is not taken for the number of coordinates
_GLOBAL_GENERATORS = threading.RLock()
_WAY_OUT = (
    "Keep its generator as an attribute, or take one as the argument rng. "
    "Or give the same law from scipy.stats, or your own draws as rsim.Discrete(draws)."
)


def sampling_method(given: Any) -> str | None:
    return next((name for name in ("rvs", "sample") if callable(getattr(given, name, None))), None)


class Sampler(Distribution):
    """Each call draws from a new copy of the object, with every generator in it seeded afresh.

    So the user's object is never advanced, and neither its state nor its own seed matters. A
    generator that copies share, as on their class or in a module, is seeded and then put back.
    """

    def __init__(self, given: Any, method: str) -> None:
        self._method, self._title = method, f"{type(given).__name__}.{method}(size)"
        try:
            self._template = _copied(given)[0]
            self._arguments = _argument_names(getattr(given, method))
            self._is_single = "size" not in self._arguments and self._gives_one()
            self._title = self._title.replace("(size)", "()" if self._is_single else "(size)")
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
                f"{str(error).rstrip('.')}. It must return `size` numbers or rows of numbers, or "
                "one with no argument. For text, give rsim.Discrete(values, weights)."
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

    def _words(self) -> str:
        return class_words(type(self._template))

    def sample(self, size: int, seed: Seed = None) -> Floats:
        with checks.under(f"{self._title}: "):
            return self._drawn(int(size), seed) if size else np.empty((0, *self.shape))

    def _gives_one(self) -> bool:
        """Whether a call gives one value, as with Ciw, whose first argument is the time."""
        self._is_single, self._seeds_globals = False, True
        try:
            return bool(np.shape(self._called(_TRIAL_DRAWS, 0))[:1] != (_TRIAL_DRAWS,))
        except TypeError:
            return True

    def _called(self, size: int, seed: Seed) -> Any:
        rng, (twin, parts) = np.random.default_rng(seed), _copied(self._template)
        call, shared = getattr(twin, self._method), _shared_generators([twin, *parts], self._method)
        for part in parts:
            _reseed(part, rng)
        named: dict[str, Any] = {
            name: _word(rng) if name == "seed" else np.random.default_rng(_word(rng))
            for name in _SEED_ARGUMENTS
            if name in self._arguments
        }
        seeds = self._seeds_globals or shared
        with _globals_seeded(rng, shared) if seeds else contextlib.nullcontext():
            if self._is_single:
                return [call(**named) for _ in range(size)]
            return call(size=size, **named) if "size" in self._arguments else call(size, **named)

    def _drawn(self, size: int, seed: Seed) -> Floats:
        drawn = self._called(size, seed)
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


def _copied(given: Any) -> tuple[Any, list[Any]]:
    """A copy, and all its parts. A module stands for itself, as salabim's `random` must."""
    modules = {id(module): module for module in (random, np.random)}
    copies: dict[int, Any] = dict(modules)
    twin = copy.deepcopy(given, copies)
    return twin, [part for key, part in copies.items() if key not in modules]


def _shared_generators(parts: Sequence[Any], method: str) -> list[Any]:
    """Those on the classes of these `parts`, or that their code reads, perhaps from a module."""
    reached: list[Any] = []
    for kind in dict.fromkeys(type(part) for part in parts if hasattr(part, method)):
        reached += [value for base in kind.__mro__ for value in vars(base).values()]
    reached += [v for part in parts for v in getattr(part, "__dict__", {}).values() if callable(v)]
    for member in [*reached]:
        if isinstance(function := getattr(member, "__func__", member), types.FunctionType):
            names, space = function.__code__.co_names, function.__globals__
            read = [space[name] for name in names if name in space]
            for cell in function.__closure__ or ():
                with contextlib.suppress(ValueError):  # not yet assigned
                    read.append(cell.cell_contents)
            holders = [vars(each) for each in read if isinstance(each, types.ModuleType | type)]
            reached += read + [holder.get(name) for holder in holders for name in names]
    found = (
        getattr(each, "bit_generator", each) for each in reached if isinstance(each, GENERATORS)
    )
    return [*{id(each): each for each in found if type(each) is not random.SystemRandom}.values()]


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
def _globals_seeded(rng: np.random.Generator, others: Sequence[Any] = ()) -> Iterator[None]:
    with _GLOBAL_GENERATORS:
        numpys, pythons = np.random.get_state(legacy=False), random.getstate()
        states = [each.__getstate__() for each in others]
        np.random.seed(rng.integers(2**32, size=2))
        random.seed(_word(rng))
        for each in others:
            _reseed(each, rng)
        try:
            yield
        finally:
            for each, state in zip(others, states, strict=True):
                each.__setstate__(state)
            np.random.set_state(numpys)
            random.setstate(pythons)

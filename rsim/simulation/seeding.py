"""While a model runs, the seeds that it sets are noted, and missing ones come from its path.

If all its seeds are constants, they are mixed with the path's own number too.
"""

import functools
import hashlib
import random
import sys
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import event

_THREAD = threading.local()
_PLAIN = (int, float, str, bytes, list, tuple, np.integer, np.ndarray)
_KEYWORDS = ("seed", "a", "entropy")
_CLASSES = ("RandomState", "SeedSequence", "PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


class Seeding:
    """In force within `with`. `asked` holds the seeds of the latest path, as text."""

    def __init__(self, aliases: list[tuple[dict[str, Any], str]], mixes: bool) -> None:
        self.begin(0)
        self.used = False  # the path's own number was needed
        self.firsts: set[str] = set()  # the first seed of each path
        self._aliases = aliases  # where the user's code holds such a function under its own name
        self._mixes = mixes

    def begin(self, word: int) -> None:
        self.word, self._count = word, 0
        self.asked: list[str] = []

    def mixed(self, seed: Any) -> Any:
        self._count += 1
        text = None if seed is None else repr(np.asarray(seed, object).tolist())
        if text is not None:
            self.asked.append(text)
            self.firsts.add(self.asked[0])
            if not self._mixes:
                return seed
        self.used = True
        whole = f"{self.word} {text or [None, self._count]}".encode()
        return int.from_bytes(hashlib.blake2b(whole, digest_size=4).digest(), "little")

    def __enter__(self) -> "Seeding":
        self._outer, _THREAD.seeding = getattr(_THREAD, "seeding", None), self
        self._pauses = 0
        self._replace()
        return self

    def __exit__(self, *_: object) -> None:
        _THREAD.seeding = self._outer
        self._put_back()

    def _replace(self) -> None:
        self._replaced = [
            (space, name, original)
            for space, name in (*_PLACES, *self._aliases)
            if id(original := space.get(name)) in _STAND_INS
        ]
        for space, name, original in self._replaced:
            space[name] = _STAND_INS[id(original)]
        random.Random.seed = _ANY_PYTHON  # type: ignore[method-assign]

    def _put_back(self) -> None:
        random.Random.seed = _PYTHON_METHOD  # type: ignore[method-assign]
        for space, name, original in self._replaced:
            space[name] = original

    def pause(self, change: int) -> None:
        """Pauses nest: 1 begins one, and -1 ends it."""
        self._pauses += change
        if self._pauses == 0:
            self._replace()
        else:
            self._put_back()


class _Compiling(event.Listener):  # type: ignore[misc]
    """A model may compile a helper as it runs, and numba knows only the real functions."""

    def on_start(self, _: Any) -> None:
        if seeding := getattr(_THREAD, "seeding", None):
            seeding.pause(1)

    def on_end(self, _: Any) -> None:
        if seeding := getattr(_THREAD, "seeding", None):
            seeding.pause(-1)


event.register("numba:compiler_lock", _Compiling())


def _mixing(original: Callable[..., Any], place: int = 0) -> Callable[..., Any]:
    """`place` is that of the seed among the arguments."""

    def stand_in(*given: Any, **named: Any) -> Any:
        seeding = getattr(_THREAD, "seeding", None)
        keyword = next((key for key in _KEYWORDS if key in named), None)
        seed = named[keyword] if keyword else next(iter(given[place:]), None)
        plain = (seed is None or isinstance(seed, _PLAIN)) and "key" not in named
        if seeding is None or not plain or _is_housekeeping():
            return original(*given, **named)
        if keyword:
            return original(*given, **named | {keyword: seeding.mixed(seed)})
        return original(*given[:place], seeding.mixed(seed), *given[place + 1 :], **named)

    return functools.wraps(original, updated=())(stand_in)


def _is_housekeeping() -> bool:
    """A module that is being imported, or tempfile naming files, is no part of a path."""
    frame: Any = sys._getframe(2)
    while frame is not None and frame.f_globals.get("__name__") != "rsim.simulation.models":
        if frame.f_globals.get("__name__") in ("importlib._bootstrap", "tempfile"):
            return True
        frame = frame.f_back
    return False


def _mixing_class(original: type) -> type:
    """Makes the original's instances, and passes for it in isinstance and as a base."""
    make = _mixing(original)

    class StandIn(type):
        def __call__(cls, *given: Any, **named: Any) -> Any:
            return make(*given, **named) if cls is made else super().__call__(*given, **named)

        def __instancecheck__(cls, instance: Any) -> bool:
            return isinstance(instance, original)

    made = StandIn(original.__name__, (original,), {})
    return made


_PYTHON_METHOD = random.Random.seed
_ANY_PYTHON = _mixing(_PYTHON_METHOD, 1)
_PLACES = [(vars(random), "seed")]
_PLACES += [(vars(np.random), name) for name in ("seed", "default_rng", *_CLASSES)]
_ORIGINALS = [space[name] for space, name in _PLACES]
_STAND_INS = {
    id(original): _mixing_class(original) if isinstance(original, type) else _mixing(original)
    for original in _ORIGINALS
}


def sets_seeds(value: Any) -> bool:
    return id(value) in _STAND_INS

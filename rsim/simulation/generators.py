"""The global generators of Python, NumPy and numba: seeding them, and seeing who draws."""

import contextlib
import ctypes
import importlib
import pickle
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from rsim.simulation.reproducibility import SideEffect

_helperlib = importlib.import_module("numba._helperlib")
PYTHONS: random.Random = vars(random)["_inst"]
NUMPYS: np.random.RandomState = vars(np.random.mtrand)["_rand"]
KINDS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
_TWISTER_BYTES = 4 * 625  # its words, and its place among them
_SEED_PYTHONS, _TWISTER = PYTHONS.seed, np.random.MT19937


def _numbas() -> tuple[int, int]:
    """Each thread has its own pair."""
    return _helperlib.rnd_get_py_state_ptr(), _helperlib.rnd_get_np_state_ptr()


def numba_seeds(words: Any) -> Any:
    """32 bits for each of numba's two generators. Equal seeds would give equal streams."""
    return words >> 32, words & 0xFFFFFFFF


def seed(word: int, side_effects: int) -> None:
    if side_effects & SideEffect.PYTHON:
        _SEED_PYTHONS(word)
    if side_effects & SideEffect.NUMPY:
        mixed = (word * 0x9E3779B97F4A7C15 >> 40) & 0xFFFFFFFF
        if type(bits := NUMPYS._bit_generator) is _TWISTER:
            NUMPYS.seed(mixed)
        else:
            NUMPYS.set_state(type(bits)(mixed).state)  # type: ignore[arg-type]
    if side_effects & SideEffect.NUMBA:
        for place, mixed in zip(_numbas(), numba_seeds(word), strict=True):
            _helperlib.rnd_seed(place, mixed)


def state_of(generator: Any) -> Any:
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.RandomState):
        return generator.get_state(legacy=False)
    return getattr(generator, "bit_generator", generator).state


def set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, random.Random):
        generator.setstate(state)
    elif isinstance(generator, np.random.RandomState):
        generator.set_state(state)
    else:
        getattr(generator, "bit_generator", generator).state = state


def scramble(generator: Any) -> None:
    """Copies of one generator in several workers would all draw alike."""
    if isinstance(generator, random.Random):
        generator.seed()
    else:
        bits = getattr(generator, "_bit_generator", generator)
        set_state(generator, type(bits)().state)


def mark(generator: Any) -> bytes:
    """Changes with every draw. Read in place, since copying a twister's state is slow."""
    if isinstance(generator, random.Random):
        return ctypes.string_at(id(generator) + object.__basicsize__, _TWISTER_BYTES)
    bits = getattr(generator, "_bit_generator", generator)
    if type(bits) is _TWISTER:
        return ctypes.string_at(bits.ctypes.state_address, _TWISTER_BYTES)
    return pickle.dumps(bits.state)


def marks(compiled: bool) -> dict[SideEffect, bytes]:
    """Of the global generators that such a model can reach."""
    numbas = {
        SideEffect.NUMBA: b"".join(
            ctypes.string_at(address, _TWISTER_BYTES) for address in _numbas()
        )
    }
    return (
        numbas
        if compiled
        else numbas | {SideEffect.PYTHON: mark(PYTHONS), SideEffect.NUMPY: mark(NUMPYS)}
    )


def ends(compiled: bool) -> list[bytes]:
    """The same, with numba's two apart, since a model may seed one and leave the other."""
    others = [mark for kind, mark in marks(compiled).items() if kind != SideEffect.NUMBA]
    return [*(ctypes.string_at(address, _TWISTER_BYTES) for address in _numbas()), *others]


@contextlib.contextmanager
def kept() -> Iterator[None]:
    """Leave the global generators as the user had them."""
    states = [(generator, state_of(generator)) for generator in (PYTHONS, NUMPYS)]
    numbas = [(place, _helperlib.rnd_get_state(place)) for place in _numbas()]
    try:
        yield
    finally:
        for generator, state in states:
            set_state(generator, state)
        for place, state in numbas:
            _helperlib.rnd_set_state(place, state)

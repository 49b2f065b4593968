"""Each call's own copy of the params that it could change."""

import collections
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

# Copying more for every call would show in its time. Larger ones are watched as state instead.
_MOST_ITEMS, _MOST_NUMBERS = 1_000, 20_000
Copier = Callable[[Any], Any]
_shallow: Copier = operator.methodcaller("copy")


def copier(value: Any) -> Copier | None:
    """None for what is shared: other objects may hold a generator, which a copy would freeze."""
    if isinstance(value, np.ndarray):
        return (lambda array: array.copy("K")) if value.size <= _MOST_NUMBERS else None
    if type(value).__module__.partition(".")[0] == "pandas" and hasattr(value, "iloc"):
        return lambda table: table.copy(deep=table.size <= _MOST_NUMBERS)
    if not isinstance(value, list | dict | set | collections.deque | tuple | bytearray):
        return None
    if len(value) > _MOST_ITEMS:
        return None
    pairs = value.items() if isinstance(value, dict) else enumerate(value)
    inner = [(key, copy_of) for key, part in pairs if (copy_of := copier(part))]
    if not inner:
        return None if isinstance(value, tuple) else _shallow

    def deep(whole: Any) -> Any:
        fixed = isinstance(whole, tuple)
        made = list(whole) if fixed else whole.copy()
        for key, copy_of in inner:
            made[key] = copy_of(made[key])
        return getattr(whole, "_make", tuple)(made) if fixed else made

    return deep

"""How a compiled loop keeps a result: a number, a named tuple or a dict. Only numba calls these."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

_NUMBERS = (types.Integer, types.Float, types.Boolean)


def names_of(result: Any) -> Any:
    """The names of a result's parts, or None for a single number."""


def store(outputs: Any, row: Any, result: Any, names: Any) -> None:
    """Write as many parts as there is room for into `outputs[:, row]`."""


def _parts(result: Any) -> dict[str, tuple[str | int, Any]] | None:
    """Where the names are part of the type: each one's key and type."""
    if isinstance(result, types.LiteralStrKeyDict):
        return {name: (name, kind) for name, kind in zip(result.fields, result.types, strict=True)}
    if isinstance(result, types.BaseNamedTuple):
        return {name: (place, result[place]) for place, name in enumerate(result.fields)}
    return None


@overload(names_of)
def _names_of(result):  # type: ignore[no-untyped-def]
    if parts := _parts(result):
        names = tuple(parts)
        return lambda result: names
    if isinstance(result, types.DictType):
        return lambda result: [name for name in result]  # noqa: C416
    return lambda result: None


@overload(store)
def _store(outputs, row, result, names):  # type: ignore[no-untyped-def]
    if parts := _parts(result):
        lines = ["def parts(outputs, row, result, names):"]
        for place, (key, kind) in enumerate(parts.values()):
            value = f"result[{key!r}]" if isinstance(kind, _NUMBERS) else "nan"
            if isinstance(kind, types.Optional) and isinstance(kind.type, _NUMBERS):
                value = f"nan if result[{key!r}] is None else result[{key!r}] + 0.0"
            lines.append(f"    if {place} < len(outputs): outputs[{place}, row] = {value}")
        namespace: dict[str, Any] = {"nan": np.nan}
        exec("\n".join(lines), namespace)
        return namespace["parts"]

    def entries(outputs, row, result, names):  # type: ignore[no-untyped-def]
        if len(result) != len(names):
            raise KeyError("it returned other names than on an earlier call")
        for place in range(min(len(names), len(outputs))):
            outputs[place, row] = result[names[place]]

    def number(outputs, row, result, names):  # type: ignore[no-untyped-def]
        outputs[0, row] = result

    return entries if isinstance(result, types.DictType) else number

"""Dataclasses to and from plain data, and the version that every stored file carries."""

import dataclasses
import enum
import functools
import io
import json
import math
import types
import typing
import zipfile
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from rsim.errors import ProblemError
from rsim.version import __version__

FORMAT = 3
Kind = TypeVar("Kind")


def check_format(found: Any, name: str) -> None:
    if found not in range(1, FORMAT + 1):
        raise ProblemError(
            f"{name} has format {found!r}, and rsim {__version__} reads formats 1 to {FORMAT}. "
            "Upgrade rsim to open it."
        )


def _plain(value: Any, array: Callable[[np.ndarray], Any], number: Callable[[float], Any]) -> Any:
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: _plain(item, array, number) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, array, number) for item in value]
    if isinstance(value, np.ndarray):
        return array(value)
    if isinstance(value, np.generic):
        value = value.item()
    return number(value) if isinstance(value, float) else value


def to_json(content: dict[str, Any], indent: int | None = None) -> str:
    """JSON from which every number comes back, by Python's `Infinity` and `NaN` where needed."""
    tree = _plain({"format": FORMAT, **content}, np.ndarray.tolist, float)
    return json.dumps(tree, indent=indent, default=str) + "\n"


def to_strict_json(content: dict[str, Any]) -> str:
    """JSON for other programs to read, in which a number that is not finite becomes null."""

    def listed(array: np.ndarray) -> Any:
        return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()

    tree = _plain({"format": FORMAT, **content}, listed, lambda x: x if math.isfinite(x) else None)
    return json.dumps(tree, allow_nan=False, default=str) + "\n"


def from_json(raw: bytes, name: str) -> dict[str, Any]:
    try:
        content: dict[str, Any] = json.loads(raw)
        found = content.pop("format", None)
    except (ValueError, AttributeError, TypeError) as error:
        raise ProblemError(f"{name} is damaged: {error}. Restore it, or run again.") from None
    check_format(found, name)
    return content


def to_archive(content: dict[str, Any]) -> bytes:
    """A NumPy archive with the structure as JSON. Every bit survives, and nothing is pickled."""
    arrays: list[np.ndarray] = []

    def aside(array: np.ndarray) -> Any:
        wide = array.dtype in (np.int64, np.uint64)  # more digits than a float holds
        arrays.append(array.ravel().view(np.float64) if wide else array.astype(np.float64).ravel())
        return {"bits" if wide else "array": [len(arrays) - 1, array.dtype.name, array.shape]}

    text = json.dumps(_plain({"format": FORMAT, **content}, aside, float), default=str)
    buffer = io.BytesIO()
    np.savez(
        buffer,
        structure=np.frombuffer(text.encode(), np.uint8),
        numbers=np.concatenate([np.empty(0), *arrays]),
        ends=np.cumsum([0, *map(len, arrays)]),
    )
    return buffer.getvalue()


def from_archive(raw: bytes, name: str) -> dict[str, Any]:
    """What `to_archive` was given, and under "format" the format that the file has."""

    def revived(table: dict[str, Any]) -> Any:
        place = table.get("array", table.get("bits"))
        if len(table) != 1 or not isinstance(place, list):
            return table
        index, kind, shape = place
        stored = numbers[ends[index] : ends[index + 1]]
        return (stored.view(kind) if "bits" in table else stored).astype(kind).reshape(shape)

    try:
        with np.load(io.BytesIO(raw), allow_pickle=False) as archive:
            text = archive["structure"].tobytes()
            from_json(text, name)
            numbers, ends = archive["numbers"], archive["ends"]
        content: dict[str, Any] = json.loads(text, object_hook=revived)
    except ProblemError:
        raise
    except (ValueError, KeyError, OSError, EOFError, zipfile.BadZipFile) as error:
        raise ProblemError(f"{name} is damaged: {error}. Restore it, or run again.") from None
    return content


_hints = functools.cache(typing.get_type_hints)


def restored(kind: type[Kind], plain: Any) -> Kind:
    """The dataclass `kind` from its plain form. A field that is not there keeps its default."""
    hints = _hints(kind)  # type: ignore[arg-type]
    return kind(**{key: _value(hints[key], item) for key, item in plain.items() if key in hints})


def _value(hint: Any, plain: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return None if plain is None else _value(arguments[0], plain)
    if isinstance(hint, type) and dataclasses.is_dataclass(hint):
        return restored(hint, plain)
    if isinstance(hint, enum.EnumType):
        return hint(plain)
    if origin is list:
        return [_value(arguments[0], item) for item in plain]
    if origin is dict:
        return {key: _value(arguments[1], item) for key, item in plain.items()}
    if hint is float:
        return math.nan if plain is None else plain
    return np.array(plain, dtype=np.float64) if isinstance(plain, list) and origin else plain

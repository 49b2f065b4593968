"""A compiled loop around a user's numba function, kept on disk under the model's fingerprint."""

import functools
import importlib.util
import os
import random
import sys
import threading
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs

from rsim.simulation import compiled_outputs
from rsim.simulation.fingerprint import Fingerprint

_LOOPS: dict[str, Any] = {}
_LOCK = threading.Lock()
_HELPERS = {
    "np": np,
    "random": random,
    "names_of": compiled_outputs.names_of,
    "store": compiled_outputs.store,
}
_ROW_BY_ROW = """\
def loop(outputs, place, start, seeds, states, state, {names}):
    for row in range(outputs.shape[1]):
        place[0] = start + row
        if len(seeds):
            random.seed(seeds[row, 0])
            np.random.seed(seeds[row, 1])
        for word in range(len(state)):
            state[word] = states[row, word]
        result = model({arguments})
        if row == 0:
            found = names_of(result)
        store(outputs, row, result, found)
    return found
"""
_ALL_AT_ONCE = """\
def loop(place, {names}):
    place[0] = 0
    return model({arguments})
"""


@functools.cache
def _helpers_text() -> bytes:
    return Path(compiled_outputs.__file__).read_bytes()


def is_compiled(model: Any) -> bool:
    return isinstance(model, numba.core.dispatcher.Dispatcher) and not model.targetoptions.get(
        "forceobj"
    )


def compiled_loop(model: Any, names: Sequence[str], inputs: Sequence[str], batch: bool) -> Any:
    """`names` come from the model's own signature, so they are identifiers and nothing else."""
    source = (_ALL_AT_ONCE if batch else _ROW_BY_ROW).format(
        names=", ".join(f"given{index}" for index in range(len(names))),
        arguments=", ".join(
            f"{name}=given{index}{'[row]' * (name in inputs and not batch)}"
            for index, name in enumerate(names)
        ),
    )
    versions = (numba.__version__, np.__version__, sys.version, _helpers_text())
    mark = Fingerprint((source, versions, model))
    with _LOCK:
        if mark.digest in _LOOPS:
            return _LOOPS[mark.digest]
        # A new dispatcher, since the user's may hold code compiled before a global changed.
        options = {**model.targetoptions, "nogil": True, "nopython": True}
        fresh = numba.jit(locals=model.locals, **options)(model.py_func)
        # For that reason too, helpers with code of their own keep the loop off the disk.
        settled = any(
            helper.overloads or helper.stats.cache_path for helper in mark.dispatchers[1:]
        )
        loop = _from_disk(source, mark.digest, fresh) if mark.complete and not settled else None
        if loop is None:
            namespace = {"model": fresh, "__name__": __name__, **_HELPERS}
            exec(source, namespace)
            loop = numba.njit(nogil=True)(namespace["loop"])
        if mark.complete:
            _LOOPS[mark.digest] = loop
        return loop


def _from_disk(source: str, digest: str, model: Any) -> Any:
    folder = Path(os.environ.get("RSIM_CACHE_DIR") or platformdirs.user_cache_dir("rsim"))
    path = folder / f"rsim_loop_{digest}.py"
    try:
        if not path.exists():
            folder.mkdir(parents=True, exist_ok=True)
            draft = folder / f"{uuid.uuid4().hex}.draft"
            draft.write_text(source, encoding="utf-8")
            draft.replace(path)
        spec = importlib.util.spec_from_file_location(path.stem, path)
        assert spec is not None
        module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
        vars(module).update(_HELPERS, model=model)
        exec(compile(source, str(path), "exec"), vars(module))
        return numba.njit(nogil=True, cache=True)(module.loop)
    except (OSError, RuntimeError):  # nowhere to write: compile in memory
        return None

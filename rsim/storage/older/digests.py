"""The digests of version 1, which release 0.1.0 stored. They are now only compared."""

import dataclasses
import itertools
import sys
import types
from typing import Any

from rsim.problem.distributions import Discrete, Independent, Mixture
from rsim.problem.problem import Problem
from rsim.problem.scipy_laws import Joint, descends_from
from rsim.simulation.fingerprint import Fingerprint

_RELEASE = "0.1.0"
_MOST_LAZY_NAMES = 10  # every subset of them is tried
_INPUT_KEYS = (
    "draws known support baseline data divergence moments mean std ks wasserstein margin stream"
)
_ATTRIBUTES: dict[type, tuple[str, ...]] = {
    Discrete: ("support", "probabilities", "shape"),
    Mixture: ("_weights", "_parts", "shape"),
    Independent: ("parts", "shape"),
    Joint: ("frozen", "shape"),
}


class _Released(Fingerprint):
    """As it was while the names in `absent` had not yet been imported by `rsim`."""

    def __init__(self, subject: Any, absent: frozenset[str]) -> None:
        self.lazy: set[str] = set()
        self._absent = absent
        super().__init__(subject)

    def _add_module(self, module: types.ModuleType, names: frozenset[str]) -> None:
        if module is not sys.modules["rsim"]:
            return super()._add_module(module, names)
        self._note("rsim", _RELEASE)
        for name in sorted(names):
            if hasattr(module, name):
                self.lazy.add(name)
                if name not in self._absent:
                    self._add((name, getattr(module, name)), names - {name})
        return None


def _content(value: Any) -> Any:
    frozen = getattr(value, "frozen", value)
    if descends_from(frozen, "rv_frozen"):
        named = [f"{key}={value}" for key, value in frozen.kwds.items()]
        return f"{frozen.dist.name}({', '.join([*map(str, frozen.args), *named])})"
    if type(value) in _ATTRIBUTES:
        return {name: _content(getattr(value, name)) for name in _ATTRIBUTES[type(value)]}
    if dataclasses.is_dataclass(value):
        return {name: _content(field) for name, field in vars(value).items() if name != "_law"}
    if hasattr(value, "to_numpy"):
        return value.to_numpy()
    return list(map(_content, value)) if isinstance(value, list | tuple) else value


def _parts(problem: Any) -> dict[str, Any]:
    if not isinstance(problem, Problem):
        return {"the function that makes each problem": problem}
    parts = {"model": problem.model, "model.batch": problem.batch, "confidence": problem.confidence}
    parts |= {f"model.params.{name}": value for name, value in problem.params.items()}
    parts["the order of inputs"] = list(problem.inputs)
    for name, given in problem.inputs.items():
        # A key that came later is a change if it is set.
        fields = [each for each in dataclasses.fields(given) if each.name not in ("label", "unit")]
        later = [field.name for field in fields if getattr(given, field.name) is not field.default]
        given_keys = {key: getattr(given, key) for key in (*_INPUT_KEYS.split(), *later)}
        parts |= {f"inputs.{name}.{k}": _content(v) for k, v in given_keys.items() if v is not None}
    return parts


def _matches(value: Any, stored: str | None) -> bool:
    """The digest took in whichever of rsim's names had been used, so any of them may be absent."""
    whole = _Released(value, frozenset())
    lazy = sorted(whole.lazy)[:_MOST_LAZY_NAMES]
    subsets = (
        subset for size in range(len(lazy)) for subset in itertools.combinations(lazy, size + 1)
    )
    return whole.digest == stored or any(
        _Released(value, frozenset(absent)).digest == stored for absent in subsets
    )


def _seen_whole(value: Any) -> bool:
    """Version 1 knew an object from a library only by its type, and a SciPy law by its text."""
    if isinstance(value, str):
        return not value.startswith("Distribution(")  # what SciPy calls any that it did not name
    if isinstance(value, list | dict):
        return all(map(_seen_whole, value.values() if isinstance(value, dict) else value))
    return not _Released(value, frozenset()).skipped


def compared(stored: dict[str, str], problem: Any) -> tuple[list[str], list[str]]:
    """The parts that have changed, and those that could have changed unnoticed."""
    now = _parts(problem)
    changed = [
        key for key in stored | now if key not in now or not _matches(now[key], stored.get(key))
    ]
    reason = f"rsim {_RELEASE} stored too little of it"
    return changed, [f"{key} ({reason})" for key, value in now.items() if not _seen_whole(value)]

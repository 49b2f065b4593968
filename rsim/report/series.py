"""The numbers behind each picture, apart from any drawing."""

import dataclasses
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.results.result import Result
from rsim.results.sweep import Sweep, label

_BINS = 40
_FEW_ATOMS = 12


def masses_by_side(result: Result, name: str) -> tuple[Floats, dict[str, Floats]]:
    """An input's points as rows, and their probabilities under the baseline and at each bound."""
    cases = {side: bound.inputs[name] for side, bound in result._bounds().items()}
    support, baseline = next(iter(cases.values())).support, result.inputs[name].baseline
    masses = {} if baseline is None else {"baseline": baseline}
    return support.reshape(len(support), -1), masses | {
        s: c.probabilities for s, c in cases.items()
    }


def bin_edges(x: Floats) -> Floats:
    """A cell for each point of a small even grid; otherwise bins that hold equally many of one."""
    levels = np.unique(x)
    if len(levels) == 1:
        return np.array([levels[0] - 0.5, levels[0] + 0.5])
    steps = np.diff(levels)
    if np.ptp(steps) > 1e-6 * steps[0]:
        return np.linspace(levels[0], levels[-1], _BINS + 1)
    stride = 1 if len(levels) <= 120 else len(levels) // _BINS
    return np.asarray(levels[0] + steps[0] * (np.arange(0, len(levels) + stride, stride) - 0.5))


def atoms(masses: Floats) -> np.ndarray | None:
    """The positions of the few points that hold all but a trace of the mass, if there are few."""
    heavy = np.flatnonzero(masses > 1e-3)
    return heavy if len(heavy) <= _FEW_ATOMS and masses[heavy].sum() > 0.99 else None


def distribution_function(x: Floats, masses: Floats) -> tuple[Floats, Floats]:
    order = np.argsort(x, kind="stable")
    return np.append(x.min(), x[order]), np.append(0.0, np.cumsum(masses[order]))


def histories(result: Result, column: str) -> list[tuple[str, bool, Floats, Floats]]:
    """For each start: its side, whether it won, the side's calls so far, and `column`."""
    trace = {name: np.array(values) for name, values in result.trace.items()}
    lines = []
    for side, bound in result._bounds().items() if trace else ():
        across = "iteration" if bound.exact else "replications"
        for start in bound.starts:
            rows = (trace["side"] == side) & (trace["start"] == start.number)
            lines.append((side, start.outcome == "won", trace[across][rows], trace[column][rows]))
    return lines


@dataclasses.dataclass(frozen=True)
class SweepLine:
    """The cells along one key, with all other keys fixed as `title` says."""

    title: str
    places: Floats
    results: list[Result | None]


def sweep_lines(sweep: Sweep, key: str) -> tuple[list[SweepLine], list[str] | None]:
    """The lines along `key`, and labels for its places unless those are its own numbers."""
    values = [cell.values[key] for cell in sweep.cells]
    numeric = key != "seed" and all(type(value) in (int, float) for value in values)
    names = list(dict.fromkeys(map(label, values)))
    groups: dict[str, list[tuple[Any, Result | None]]] = {}
    for cell, value in zip(sweep.cells, values, strict=True):
        others = [
            f"{k.rpartition('.')[2]} = {label(v)}" for k, v in cell.values.items() if k != key
        ]
        place = value if numeric else names.index(label(value))
        groups.setdefault(", ".join(others), []).append((place, cell.result))
    lines = []
    for title, pairs in groups.items():
        pairs.sort(key=lambda pair: pair[0])
        lines.append(
            SweepLine(title, np.array([p for p, _ in pairs], float), [r for _, r in pairs])
        )
    return lines, None if numeric else names

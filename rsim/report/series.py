"""The numbers behind each picture, apart from any drawing."""

import dataclasses
from typing import Any

import numpy as np

from rsim.arrays import Floats
from rsim.results.names import of_key
from rsim.results.result import Result
from rsim.results.sweep import Sweep, label
from rsim.results.tipping import TippingPoint

_BINS = 30
_MOST_STEPS = 120  # of a lattice, that are drawn one by one
_GROUPS = 10
_UNSEEN = 2e-3  # of the mass in each tail
_FEW_ATOMS = 12


def masses_by_side(result: Result, name: str) -> tuple[Floats, dict[str, Floats]]:
    """An input's points as rows, and their probabilities under the baseline and at each bound."""
    cases = {side: bound.inputs[name] for side, bound in result._bounds().items()}
    support, baseline = next(iter(cases.values())).support, result.inputs[name].baseline
    masses = {} if baseline is None else {"baseline": baseline}
    return support.reshape(len(support), -1), masses | {
        s: c.probabilities for s, c in cases.items()
    }


def window(x: Floats, masses: dict[str, Floats]) -> tuple[float, float]:
    """Where there is something to see: a continuous baseline's points reach far into its tails."""
    order = np.argsort(x)
    totals = [np.cumsum(weights[order]) for weights in masses.values()]
    first = min(int(np.searchsorted(total, _UNSEEN)) for total in totals)
    last = max(int(np.searchsorted(total, total[-1] - _UNSEEN)) for total in totals)
    whole = len(x) <= _MOST_STEPS // 4 or "baseline" not in masses or first == last
    return (x.min(), x.max()) if whole else (x[order[first]], x[order[last]])


def bin_edges(x: Floats, masses: dict[str, Floats]) -> tuple[Floats, bool]:
    """Whole steps of a lattice; or else even bins, over which each point's mass is spread."""
    low, high = window(x, masses)
    levels = np.unique(x[(low <= x) & (x <= high)])
    if len(levels) == 1:
        return np.array([low - 0.5, low + 0.5]), False
    step = float(np.diff(levels).min())
    places, count = (levels - low) / step, round((high - low) / step) + 1
    if np.abs(places - places.round()).max() > 1e-3 or count > _MOST_STEPS * len(levels):
        return np.linspace(low, high, _BINS + 1), True
    # Observations leave holes in a fine lattice, and their counts are noisy.
    stride = 1 if count <= (_MOST_STEPS if count == len(levels) else _BINS) else -(-count // _BINS)
    return low + step * (np.arange(0, count + stride, stride) - 0.5), False


def binned(x: Floats, masses: Floats, edges: Floats, spread: bool) -> Floats:
    if not spread:
        return np.asarray(np.histogram(x, edges, weights=masses)[0], dtype=float)
    order = np.argsort(x)
    x = x[order]
    between = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    below = np.interp(edges, between, np.append(0.0, np.cumsum(masses[order])))
    return np.asarray(np.diff(below))


def changes(x: Floats, masses: dict[str, Floats]) -> tuple[Floats, dict[str, Floats]]:
    """Where each group of values starts, and its relative change in probability at each bound."""
    order = np.argsort(x)
    x, baseline = x[order], masses["baseline"][order]
    starts = x[baseline > 0]
    if len(starts) > _FEW_ATOMS:
        before = np.cumsum(baseline[baseline > 0]) - baseline[baseline > 0] / 2
        starts = starts[np.unique((before * _GROUPS).astype(int).clip(max=_GROUPS - 1), True)[1]]
    groups = np.maximum(np.searchsorted(starts, x, side="right") - 1, 0)
    usual = np.bincount(groups, baseline)
    sides = (side for side in masses if side != "baseline")
    return starts, {side: np.bincount(groups, masses[side][order]) / usual - 1 for side in sides}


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


def sweep_lines(
    sweep: Sweep, key: str, objective: str | None
) -> tuple[list[SweepLine], list[str] | None]:
    """The lines along `key`, and labels for its places unless those are its own numbers."""
    values = [cell.values[key] for cell in sweep.cells]
    numeric = key != "seed" and all(type(value) in (int, float) for value in values)
    names = list(dict.fromkeys(map(label, values)))
    groups: dict[str, list[tuple[Any, Result | None]]] = {}
    for cell, value in zip(sweep.cells, values, strict=True):
        others = [
            f"{of_key(k, sweep._first)} {label(v)}" for k, v in cell.values.items() if k != key
        ]
        place = value if numeric else names.index(label(value))
        result = cell.result.outputs.get(objective) if cell.result and objective else cell.result
        groups.setdefault(", ".join(others), []).append((place, result))
    lines = []
    for title, pairs in groups.items():
        pairs.sort(key=lambda pair: pair[0])
        lines.append(
            SweepLine(title, np.array([p for p, _ in pairs], float), [r for _, r in pairs])
        )
    return lines, None if numeric else names


def growth(found: TippingPoint) -> dict[str, tuple[Floats, Floats, Floats, Floats]]:
    """For each side: the factors tried, the bounds there, and a smooth line through them.

    A rough run's move is far better known than its level, so it is added to the last baseline.
    """
    from scipy.interpolate import PchipInterpolator

    base, lines = found.result.baseline, {}
    for side in found.result._bounds():
        points: dict[float, float] = {}
        # Of two runs at nearly one factor, the later is the finer, and noise would make a kink.
        for factor, result in found._tried[::-1]:
            bound = result._bounds()[side]
            if all(not 0.8 < factor / other < 1.25 for other in points):
                moved = base and bound.move is not None
                points[factor] = base.value + (bound.move or 0.0) if base and moved else bound.value
        tried, values = np.array(sorted(points.items())).T
        roots, heights = np.sqrt(tried), values
        if base and found._closes:
            roots, heights = np.append(0.0, roots), np.append(base.value, heights)
        fine = np.linspace(roots[0], roots[-1], 200)
        smooth = PchipInterpolator(roots, heights)(fine) if len(roots) > 1 else heights.repeat(200)
        lines[side] = tried, values, fine**2, smooth
    return lines

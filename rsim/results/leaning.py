"""Which runs or days a worst case leans on."""

import numpy as np

from rsim.results.findings import Findings
from rsim.results.names import of_input

_NAMED = 3
_NOTICEABLE = 1.05  # times the weight that it has in the data


def clause(result: Findings, side: str, name: str) -> str | None:
    """As in "2024-06-03 (2.1 times its share)". None for an input of single values."""
    summary = result.inputs[name]
    if not summary._assumed.labels or summary.baseline is None:
        return None
    ratios = result._bounds()[side].inputs[name].probabilities / summary.baseline
    heavy = [n for n in np.argsort(-ratios, kind="stable")[:_NAMED] if ratios[n] >= _NOTICEABLE]
    named = [
        f"{summary._assumed.labels[n]} ({ratios[n]:.1f} times{'' if place else ' its share'})"
        for place, n in enumerate(heavy)
    ]
    return " and ".join(filter(None, [", ".join(named[:-1]), *named[-1:]])) or None


def sentences(result: Findings) -> list[str]:
    return [
        f"For {of_input(result, name)}, the {side} bound leans most on {found}."
        for name in result.inputs
        for side in result._bounds()
        if (found := clause(result, side, name))
    ]

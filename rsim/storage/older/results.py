"""Results of formats 1 and 2, which held their warnings and assumptions as sentences alone."""

import re
from typing import Any

from rsim.results.notes import Code

Plain = dict[str, Any]
_STATED = ("mean", "std", "moments", "mode")
_BALLS = ("divergence", "ks", "wasserstein")
_OTHER_SIDE = {"lower bound": "upper bound", "upper bound": "lower bound"}


def upgraded(result: Plain) -> Plain:
    """A result's plain form, with the fields that it lacks worked out from those that it has."""
    if "_notes" in result:
        return result
    others = result.get("_others", {})
    names = [result.get("objective", "y"), *others]
    return result | {
        "calls": result.get("calls") or _calls(result),
        "inputs": {
            name: summary | {"_assumed": _assumed(name, summary["description"], result["problem"])}
            for name, summary in result["inputs"].items()
        },
        "_notes": [_note(text, names) for text in result["warnings"]],
        "_others": {name: upgraded(other) for name, other in others.items()},
    }


def _calls(result: Plain) -> int:
    """Format 1 stored only the parts."""
    parts = filter(None, (result["lower"], result["upper"], result["baseline"]))
    each = (part["replications"] + part.get("evaluation_replications", 0) for part in parts)
    return int(result["check_replications"] + sum(each))


def _note(text: str, names: list[str]) -> Plain:
    head, _, rest = text.partition(": ")
    objectives = [name for name in names if f", {name}, " in f", {head.removeprefix('For ')}, "]
    text = rest if objectives else text
    negated = re.sub("|".join(_OTHER_SIDE), lambda match: _OTHER_SIDE[match[0]], text)
    code = Code.UNCONVERGED if "did not converge" in text else Code.OTHER
    sided = {"text_if_negated": negated} if negated != text else {}
    return {"code": code, "facts": {"text": text, **sided}, "objectives": objectives}


def _assumed(name: str, description: list[str], problem: str) -> Plain:
    lines = dict(line.partition(": ")[::2] for line in description)
    shared = [key.rpartition(" ")[2] for key in lines if "likelihood budget" in key]
    return {
        "stated": {k: _stated(k, text) for k, text in lines.items() if k.split("[")[0] in _STATED},
        "near": lines.get("baseline", "its baseline") if lines.keys() & _BALLS else None,
        "confidence": float(shared[0].rstrip("%")) / 100 if shared else None,
        "period": f"\n{name}: gaps of mean 1" in problem,
    }


def _stated(key: str, text: str) -> str:
    if key == "std":
        span = text.partition(", that is")[0].strip("[]()").replace(",", " to")
        return f"standard deviation {span}"
    return text.replace("E[x] = ", "mean ").replace("E[x]", "mean").replace("<=", "≤")

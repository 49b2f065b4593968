"""The solver's settings. Each can change the answer; how a run executes cannot, and is apart."""

import dataclasses
from collections.abc import Mapping
from typing import Any, TypedDict

from rsim.errors import ProblemError, suggest
from rsim.problem import checks


class Solver(TypedDict, total=False):
    """The keys of `[solver]`, which are also keyword arguments and flags."""

    seed: int | None
    side: str
    method: str
    tolerance: float
    max_calls: int | None
    max_replications: int | None
    max_seconds: float | None
    starts: int | None
    gradient: str
    a: float
    b: float
    beta: float
    centre: bool


@dataclasses.dataclass(frozen=True)
class Settings:
    seed: int | None = None
    side: str = "both"
    method: str = "adaptive"
    tolerance: float = 0.01
    max_calls: int | None = None
    max_replications: int | None = None
    max_seconds: float | None = None
    starts: int | None = None
    gradient: str = "auto"
    a: float = 1.5
    b: float = 30.0
    beta: float = 2.75
    centre: bool = False

    def __post_init__(self) -> None:
        checks.choice("side", self.side, ("lower", "upper", "both"))
        checks.choice("method", self.method, ("adaptive", "fwsa"))
        checks.choice("gradient", self.gradient, ("auto", "tilt", "swap", "score"))
        checks.flag("centre", self.centre)
        for key in ("tolerance", "a", "b"):
            checks.number(key, getattr(self, key), 0, above=True)
        if checks.number("beta", self.beta, 0) > 20:
            raise ProblemError(f"beta = {self.beta} is out of range. Use 0 to 20.")
        if self.tolerance >= 1:
            raise ProblemError(f"tolerance = {self.tolerance} must be below 1: 0.01 means 1%.")
        if self.max_seconds is not None:
            checks.number("max_seconds", self.max_seconds, 0, above=True)
        ranges = {"seed": (0, 2**63 - 1), "max_replications": (1, 10**15), "starts": (1, 1000)}
        ranges["max_calls"] = ranges["max_replications"]
        for key, (low, high) in ranges.items():
            if getattr(self, key) is not None:
                object.__setattr__(self, key, checks.whole(key, getattr(self, key), low, high))

    def updated(self, changes: Mapping[str, Any]) -> "Settings":
        """These settings with `changes` laid over them. None changes nothing."""
        names = [field.name for field in dataclasses.fields(self)]
        given = {key.replace("-", "_"): value for key, value in changes.items()}
        for key in given:
            if key not in names:
                raise ProblemError(f"{key} is not a solver setting. {suggest(key, names)}")
        return dataclasses.replace(self, **{k: v for k, v in given.items() if v is not None})

    @property
    def limited(self) -> bool:
        return bool(self.max_calls or self.max_replications or self.max_seconds)

    @property
    def sides(self) -> tuple[str, ...]:
        return ("lower", "upper") if self.side == "both" else (self.side,)

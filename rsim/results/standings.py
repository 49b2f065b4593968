"""The fields of a comparison, and which designs they rule out, apart from how that reads."""

import dataclasses
import functools
import itertools
import math
from typing import Any

from rsim.results.findings import DesignLevel
from rsim.results.names import noun
from rsim.results.result import Result

Name = str | int


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Standings:
    designs: dict[Name, dict[str, Any]]
    differences: dict[tuple[Name, Name], Result]
    limits: dict[tuple[Name, Name], tuple[float, float]]
    dropped: list[Name]
    level: float | None
    calls: int
    seed: int
    label: str | None  # of the first objective, by which the designs are judged
    side: str  # which end is the good one, if that was said
    finished: bool
    _asked: dict[str, Any]  # the settings that are for the whole
    _default_budget: dict[str, int] | None
    _reached: dict[tuple[Name, Name], tuple[float, float]]  # the bounds, narrowed by their noise
    _guessed: bool  # some limits, by the release that stored it

    def _margin(self, name: Name, rival: Name, side: str) -> float:
        """The least by which a design lies further to that side than its rival."""
        return self.limits[(rival, name) if side == "lower" else (name, rival)][0]

    def _past(self, name: Name, side: str) -> list[Name]:
        """The designs that lie surely further to that side."""
        return [
            rival for rival in self.designs if rival != name and self._margin(rival, name, side) > 0
        ]

    def _unsure_ends(self, pair: tuple[Name, Name]) -> list[str]:
        """The ends of a difference that more calls could still put on either side of zero."""
        (low, high), (least, most) = self.limits[pair], self._reached[pair]
        return ["lower"] * (low <= 0 < least) + ["upper"] * (most < 0 <= high)

    @functools.cached_property
    def _open(self) -> dict[tuple[Name, Name], list[str]]:
        """The pairs that could still rule a design out, each with the ends that would do it."""
        found = {}
        for first, second in self._pairs:
            # If the lower end of a − b is above zero, b is surely below a; and so on.
            losers = {"lower": {"lower": first, "upper": second}}
            losers["upper"] = {"lower": second, "upper": first}
            found[first, second] = [
                end
                for end in self._unsure_ends((first, second))
                if any(losers[side][end] in self._at(side) for side in self._sides)
            ]
        return {pair: ends for pair, ends in found.items() if ends}

    @property
    def _sides(self) -> tuple[str, ...]:
        return ("lower", "upper") if self.side == "both" else (self.side,)

    @property
    def _settled(self) -> bool:
        """Whether more calls would leave the verdict as it is, as far as can be told."""
        bounds = (
            bound for pair in self._deciding for bound in self.differences[pair]._bounds().values()
        )
        basins = any(bound.local_optima and not bound.converged for bound in bounds)
        doubtful = basins or self._guessed or (self._open and not self.converged)
        return self.finished and not doubtful

    def _rival(self, name: Name, side: str) -> Name:
        """The design that may come closest to this one, or pass it furthest."""

        def lead(rival: Name) -> float:
            least = self.differences[(rival, name) if side == "lower" else (name, rival)].lower
            return least.value if least and not math.isnan(least.value) else -math.inf

        return min((rival for rival in self.designs if rival != name), key=lead)

    def _at(self, side: str) -> list[Name]:
        # Searches that stopped short can beat each design with another.
        return [name for name in self.designs if not self._past(name, side)] or [*self.designs]

    @property
    def may_be_lowest(self) -> list[Name]:
        return self._at("lower")

    @property
    def may_be_highest(self) -> list[Name]:
        return self._at("upper")

    @property
    def converged(self) -> bool:
        return self.finished and all(self.differences[pair].converged for pair in self._deciding)

    @property
    def _deciding(self) -> list[tuple[Name, Name]]:
        return [pair for pair in self._pairs if not set(pair) & set(self.dropped)]

    @property
    def _pairs(self) -> list[tuple[Name, Name]]:
        return list(itertools.combinations(self.designs, 2))

    @property
    def _first(self) -> Result:
        return self.differences[self._pairs[0]]

    @property
    def _subject(self) -> str:
        return noun(dataclasses.replace(self._first, label=self.label))

    @functools.cached_property
    def _ranked(self) -> list[Name]:
        """The designs, with the one that looks best first. Lowest is best, unless `side` says."""
        sign, kept = -1 if self.side == "upper" else 1, self._at(self._sides[0])

        def middle(result: Result) -> float:
            ends = [bound.value for bound in result._bounds().values()]
            value = result.baseline.value if result.baseline else sum(ends) / len(ends)
            return 0.0 if math.isnan(value) else value

        def lead(name: Name) -> tuple[bool, float]:
            leads = (middle(each) for (a, _), each in self.differences.items() if a == name)
            return name not in kept, sign * sum(leads)

        return sorted(self.designs, key=lead)

    @property
    def _closest(self) -> tuple[Name, Name]:
        """The rival that may come closest to the best design or pass it, and then that design."""
        return self._rival(self._ranked[0], self._sides[0]), self._ranked[0]

    @functools.cached_property
    def _levels(self) -> dict[Name, DesignLevel]:
        """Each design's own, best first. There are none until every design has been evaluated."""
        seen: dict[Name, list[DesignLevel]] = {name: [] for name in self._ranked}
        for (name, _), result in self.differences.items():
            seen[name] += result._levels[:1]
        if not all(seen.values()):
            return {}
        best, levels = self._ranked[0], {}
        surest = {name: min(each, key=lambda level: level.stderr) for name, each in seen.items()}
        for name, each in seen.items():
            # A difference is far better known than a level, and the two must agree in print.
            apart = None if name == best else self.differences[name, best].baseline
            levels[name] = DesignLevel(
                surest[best].baseline + apart.value if apart else surest[name].baseline,
                math.hypot(surest[best].stderr, apart.stderr) if apart else surest[name].stderr,
                min(level.least for level in each),
                max(level.most for level in each),
            )
        return levels

"""The result of a comparison: bounds on differences, and what follows from them."""

import dataclasses
import functools
import html
import itertools
import math
from typing import Any

from rsim.results import wording
from rsim.results.findings import Bound, Interval
from rsim.results.notes import Code
from rsim.results.plain import listing, subject
from rsim.results.result import Result
from rsim.results.rounding import known, with_unit
from rsim.results.sentences import sentence

Name = str | int


def _title(first: Name, second: Name) -> str:
    return " − ".join(
        f"({design})" if set(str(design)) & set(" -,") else str(design)
        for design in (first, second)
    )


def negated(result: Result) -> Result:
    """The result for the objective with its sign changed."""

    def minus(value: float | None) -> Any:
        return None if value is None else 0.0 - value

    def bound(end: Bound | None) -> Bound | None:
        return end and dataclasses.replace(
            end,
            value=minus(end.value),
            move=minus(end.move),
            outer=minus(end.outer),
            starts=[dataclasses.replace(start, value=minus(start.value)) for start in end.starts],
            inputs={
                name: dataclasses.replace(case, influence=-case.influence)
                for name, case in end.inputs.items()
            },
        )

    base, interval, trace = result.baseline, result.interval, dict(result.trace)
    other = {"lower": "upper", "upper": "lower"}
    if trace:
        trace |= {"side": [*map(other.get, trace["side"])], "value": [*map(minus, trace["value"])]}
    return dataclasses.replace(
        result,
        lower=bound(result.upper),
        upper=bound(result.lower),
        baseline=base and dataclasses.replace(base, value=minus(base.value)),
        interval=interval and Interval(interval.level, -interval.high, -interval.low),
        trace=trace,
        _others={name: negated(output) for name, output in result._others.items()},
    )._with_notes([note.negated() for note in result._notes])


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Printing it gives the verdict and a table.

    Attributes:
        designs: the params that each design changes, by its name.
        differences: `differences[a, b]` is a `Result` for a − b, for any two names.
        limits: `limits[a, b]` is (low, high): those bounds, widened by every measured error.
            An end that could not be limited is infinite.
        may_be_lowest: the designs that no other is surely below, by those limits.
        may_be_highest: the designs that no other is surely above.
        dropped: those that were beaten early, whose differences have a looser tolerance.
        level: with `confidence`, the level at which all the limits hold together.
        calls: every call of the model, over all designs.
        converged: whether every search did, dropped designs aside. The limits allow for those
            that did not.

    Example:
        >>> import rsim
        >>> demand = rsim.Input(1, support=[0, 1, 2], mean=1)
        >>> def cost(demand, stock): return stock + 9 * max(demand[0] - stock, 0)
        >>> problem = rsim.Problem(cost, {"demand": demand}, params={"stock": 1})
        >>> rsim.compare(problem, {n: {"stock": n} for n in (0, 1, 2)}).may_be_lowest
        [1, 2]
    """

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
        return subject(dataclasses.replace(self._first, label=self.label))

    @property
    def table(self) -> dict[str, list[Any]]:
        """One row for each pair and objective, as columns that `pandas.DataFrame` accepts."""
        rows = []
        for first, second in self._pairs:
            for objective, output in self.differences[first, second].outputs.items():
                row: dict[str, Any] = {"a": str(first), "b": str(second), "objective": objective}
                for side, bound in output._bounds().items():
                    row |= {side: bound.value, f"{side}_stderr": bound.stderr}
                row["baseline"] = output.baseline.value if output.baseline else None
                rows.append(row | {"converged": output.converged, "calls": output.calls})
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _verdicts(self) -> list[str]:
        """A sentence for each end that matters."""
        sentences: list[str] = []
        ends = {"lower": self.may_be_lowest, "upper": self.may_be_highest}
        for side, kept in ends.items():
            end = "lowest" if side == "lower" else "highest"
            if self.side not in (side, "both") or (len(self.designs) == 2 and sentences):
                continue
            if len(kept) == len(self.designs):
                which = "Either design" if len(kept) == 2 else f"Any of the {len(kept)} designs"
                sentences.append(f"{which} may have the {end} {self._subject}.")
            elif len(kept) == 1:
                sentences.append(
                    f"{kept[0]} has the {end} {self._subject}{self._lead(kept[0], side)}."
                )
            else:
                rest = len(self.designs) - len(kept)
                sentences.append(
                    f"{listing(kept, 'or')} may have the {end} {self._subject}; "
                    f"the other {'design does' if rest == 1 else f'{rest} do'} not."
                )
        return [
            f"Design {sentence}" if sentence[0].isdigit() else sentence for sentence in sentences
        ]

    def _lead(self, name: Name, side: str) -> str:
        """By how much it beats its nearest rival."""
        rival = self._rival(name, side)
        result = self.differences[(rival, name) if side == "lower" else (name, rival)]
        ends = dict.fromkeys(known(result, bound.value) for bound in result._bounds().values())
        by = with_unit(" to ".join(ends), result.unit)
        return f": {by} {'below' if side == 'lower' else 'above'} {rival}"

    def _caveats(self) -> list[str]:
        sentences = []
        ruled = len(self.may_be_lowest) + len(self.may_be_highest) < 2 * len(self.designs)
        if not self.finished:
            sentences.append("The comparison is NOT finished. Resume it.")
        elif any(map(wording.is_unmet, self.differences.values())):
            sentences.append("NO distributions were found that meet the given limits.")
        elif self._guessed:
            sentences.append(
                "An earlier release guessed these limits, so a design may have been ruled out "
                "wrongly. Resume it with more calls to measure them."
            )
        elif self._open and not self.converged:
            more = "may rule out more" if ruled else "may settle it"
            sentences.append(f"Noise or an unfinished search leaves this open: more calls {more}.")
        elif ruled:
            allowing = ", allowing for noise and an unfinished search" * (not self.converged)
            sentences.append(f"That holds for all inputs that fit what is known of them{allowing}.")
        elif self._open:
            sentences.append("The designs may all but tie: only a finer tolerance could part them.")
        else:
            sentences.append(
                "What is known of the inputs does not settle it, and more calls would not help."
            )
        if ruled and self.finished and not (self._settled or self._open or self._guessed):
            sentences.append(
                "Starts ended at different optima, so a design may have been ruled out wrongly."
            )
        if self.level:
            sentences.append(
                f"All the differences together have nominal {100 * self.level:g}% confidence."
            )
        if self.dropped:
            sentences.append(
                f"Dropped early, and compared less precisely: {listing(self.dropped)}."
            )
        return sentences

    def _warnings(self) -> list[str]:
        """Each note once. One that not every pair earned names the first that did."""
        earned: dict[str, list[tuple[Name, Name]]] = {}
        for pair in self._deciding:
            for note in self.differences[pair]._notes:
                if note.code != Code.UNCONVERGED:  # which each difference's status says
                    earned.setdefault(sentence(note), []).append(pair)
        return [
            note if len(pairs) == len(self._deciding) else f"{_title(*pairs[0])}: {note}"
            for note, pairs in earned.items()
        ]

    def _rows(self, objective: str | None = None) -> wording.Rows:
        judged = objective in (None, self._first.objective)
        based = self._first.baseline is not None
        rows = [["difference", "lower", *["baseline"] * based, "upper", "status"]]
        rows[0][-1:-1] = ["with all errors", "which is lower"] * judged
        for first, second in self._pairs:
            result = self.differences[first, second].outputs[objective or self._first.objective]
            levels = (result.lower, *[result.baseline] * based, result.upper)
            row = [known(result, level.value) if level else "-" for level in levels]
            low, high = self.limits[first, second]
            lower = first if high < 0 else second if low > 0 else "either"
            row += [wording.limits_text(result, (low, high)), str(lower)] * judged
            rows.append([_title(first, second), *row, wording.status(result)])
        return rows

    def __repr__(self) -> str:
        parts = ["\n".join([*self._verdicts(), *self._caveats()]), wording.text_table(self._rows())]
        for objective in self._first._others:
            parts.append(f"{objective}\n{wording.text_table(self._rows(objective))}")
        return "\n\n".join([*parts, wording.footer(self.calls, self.seed, self._default_budget)])

    def _repr_html_(self) -> str:
        lines = (f"<p>{html.escape(text)}</p>" for text in (*self._verdicts(), *self._caveats()))
        return "".join(lines) + wording.html_table(self._rows())

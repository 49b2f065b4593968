"""Which design is better: a run for each pair, roughly at first, and finely where it matters."""

import dataclasses
import itertools
import math
import warnings
from collections.abc import Mapping
from typing import Any, Unpack

from rsim.errors import ProblemError, RsimWarning
from rsim.problem import objectives
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results import limits
from rsim.results.comparison import Comparison, negated
from rsim.results.findings import Bound
from rsim.results.names import noun
from rsim.results.notes import Code, Note
from rsim.results.result import Result
from rsim.results.standings import Name
from rsim.runs import describe, manifest
from rsim.runs import designs as designing
from rsim.runs.run import Run, prepared
from rsim.runs.session import Options
from rsim.runs.study import Study, required_plan
from rsim.runs.sweeps import cell_folder
from rsim.search import budget
from rsim.storage import results
from rsim.storage.folders import Folder, Location
from rsim.storage.older import studies

_SCREENINGS = (0.25, 0.05)  # tolerances before the user's; values cost 25 times more at each
_SCREENING_SHARE = 0.4  # of what is left of a budget; most pairs converge on far less
_SCREENING_PATHS = 2_000  # for each pair: with fewer none converges, so none could be dropped
_STAGED_PATHS = 300  # with fewer, a first stage would be too rough to show which ends matter
_CHEAP_PATHS = 10_000  # a dropped pair that has cost less goes through every screening all the same
_BUDGETS = ("max_calls", "max_replications", "max_seconds")
_ASKED = (*_BUDGETS, "tolerance")


def compare(
    problem: Problem | Location,
    designs: Mapping[Any, Mapping[str, Any]],
    *,
    out: Location | None = None,
    **options: Unpack[Options],
) -> Comparison:
    """Bounds on the differences between designs, and which of them may still be best.

    Two designs meet the same inputs and the same random numbers, so their difference is far
    better known than either. They are judged by the first objective.

    Args:
        problem: a Problem, or the path of a problem file. Limits in its `given` are on the model
            with the problem's own params.
        designs: for each of 2 to 20 names, the params that differ from the problem's.
        out: a new folder or URI for the results, checkpoints and a report.
        options: as for `bounds`. `max_calls` and `max_seconds` are for all the designs together.
            `side` says that the "lower" or the "upper" end is the good one, so that more designs
            can be dropped early.

    Example:
        >>> import rsim
        >>> demand = rsim.Input(1, support=[0, 1, 2], mean=1)
        >>> def cost(demand, stock): return stock + 9 * max(demand[0] - stock, 0)
        >>> problem = rsim.Problem(cost, {"demand": demand}, params={"stock": 1})
        >>> found = rsim.compare(problem, {"none": {"stock": 0}, "one": {}})
        >>> saving = found.differences["none", "one"]
        >>> found.may_be_lowest, round(saving.lower.value, 6), round(saving.upper.value, 6)
        (['one'], 3.5, 8.0)
    """
    question = designing.question(designs)
    if out is not None and question["altered"]:
        text = f"This comparison cannot be resumed: {manifest.unstored(question['altered'])}"
        warnings.warn(text, RsimWarning, stacklevel=2)
    found: Comparison = Comparing.start(problem, question, out, options)
    return found


class Comparing(Study):
    """A pair's run counts replications, and `plan["each"]` says how many calls each of those is.

    On a limited budget, `plan["focus"]` has the ends of each pair that the stage is spent on.
    """

    kind = "comparison"

    def _begin(self) -> None:
        if "outputs" not in self.question:
            self.question = self.question | self._first_look()
        asked, designs = self.question, dict(self.question["designs"])
        pairs = [
            {name: designs[name] for name in two} for two in itertools.combinations(designs, 2)
        ]
        problems = [designing.pair_problem(self.problem, two, asked, len(pairs)) for two in pairs]
        if not self.plan:
            self.plan = self._first_plan([len(pair.designs) for pair in problems])
        self.runs = [
            Run(pair, self._settings(number), self._cell(number), focus=self._focus(number))
            for number, pair in enumerate(problems)
        ]
        if self.plan["asked"] != self._asked:
            self._plan_again(resumed=True)

    def _first_look(self) -> dict[str, Any]:
        """What the pairs' problems are written from. A design's faults show here as its own."""
        problem, designs = self.problem, self.question["designs"]
        first, *_ = [designing.alone(problem, *design) for design in designs]
        context, _ = prepared(first, dataclasses.replace(self.settings, side="both"))
        names = [objective.name for objective in context.objectives]
        usual = budget.max_calls(context)
        return {
            "outputs": list(context.probe.outputs),
            "objectives": names,
            "labels": objectives.words_for("label", problem.label, names),
            "units": objectives.words_for("unit", problem.unit, names),
            "given": [limit.of for limit in problem.given],
            "level": problem.confidence,
            "levels": True,
            "side": self.settings.side,
            "check_calls": context.probe.calls,
            "least_calls": describe.first_answer_calls(context),
            # A slow model's default, which is for one design.
            "usual_calls": usual * len(designs) if usual and not self.settings.limited else None,
            "default_budget": budget.by_clock(context, len(designs)),
        }

    @property
    def _asked(self) -> dict[str, Any]:
        return {key: getattr(self.settings, key) for key in _ASKED}

    @property
    def _most_calls(self) -> int | None:
        """For the pairs' runs together."""
        most = self.settings.max_calls if self.settings.limited else self.question["usual_calls"]
        return most and most - self.question["check_calls"]

    def _first_plan(self, each: list[int]) -> dict[str, Any]:
        most, settings, least = self._most_calls, self.settings, self.question["least_calls"]
        paths = None if most is None else most // sum(each)
        if paths is not None and paths < least:
            if settings.max_calls:
                raise ProblemError(
                    f"max_calls = {settings.max_calls:,} is too few for {len(each)} pair(s) of "
                    f"designs. Give at least {least * sum(each) + self.question['check_calls']:,}."
                )
            paths = least
        stages = [screening for screening in _SCREENINGS if screening > settings.tolerance]
        if len(each) == 1 or settings.method != "adaptive" or 0 < (paths or 0) < _SCREENING_PATHS:
            stages = [settings.tolerance] * (
                settings.method == "adaptive" and (paths or 0) >= _STAGED_PATHS
            )
        first = _stage(stages, 0, paths, settings.max_seconds)
        plan = {"each": each, "screenings": stages, "dropped": [], "focus": None, "finished": False}
        return plan | {"asked": self._asked, "settings": [first] * len(each)}

    def _settings(self, number: int) -> Settings:
        return self.settings.updated({**self.plan["settings"][number], "side": "both"})

    def _focus(self, number: int) -> list[str] | None:
        return self.plan["focus"][number] or None if self.plan.get("focus") else None

    def _plan_again(self, resumed: bool = False) -> None:
        """Drop the designs that are surely beaten, and share what is left among the others.

        A limited budget goes first to the pairs that are still open, and to their unsure ends.
        """
        so_far, plan = self.outcome(), self.plan
        dropped = _beaten(so_far) if plan["screenings"] else plan["dropped"]
        stages = [
            screening for screening in plan["screenings"][1:] if screening > self.settings.tolerance
        ]
        spent = [run.result().calls for run in self.runs]
        focus = [so_far._open.get(pair, []) for pair in so_far._pairs]
        most, due = self._most_calls, resumed or plan["screenings"] or not plan.get("focus")
        focused = (most or self.settings.max_seconds) and any(focus) and due
        if resumed and most and so_far.calls < _SCREENING_SHARE * most / 2:
            # It begins as it would have with this budget from the start.
            stages, focused = stages or [self.settings.tolerance], False
        kept = [
            number
            for number, pair in enumerate(so_far._pairs)
            if not set(pair) & set(dropped) or (stages and spent[number] < _CHEAP_PATHS)
        ]
        kept = [number for number, ends in enumerate(focus) if ends] if focused else kept
        left = self._most_calls
        if left is not None:
            left -= sum(paths * each for paths, each in zip(spent, plan["each"], strict=True))
            left = max(left, 0) // max(sum(plan["each"][number] for number in kept), 1)
            kept *= left >= self.question["least_calls"]
        settings = [
            _stage(stages, paths, left, self._seconds_left())
            if number in kept
            # It keeps what it has, whatever more is asked of the others.
            else {"tolerance": plan["asked"]["tolerance"], **earlier, "max_calls": paths}
            for number, (earlier, paths) in enumerate(zip(plan["settings"], spent, strict=True))
        ]
        news = {"screenings": stages, "dropped": dropped, "focus": focus if focused else None}
        self.plan = plan | news | {"asked": self._asked, "settings": settings, "finished": False}
        for number in kept:
            self.runs[number].go_on(self._settings(number), self._focus(number))

    @property
    def title(self) -> str:
        tolerance = [*self.plan["screenings"], self.settings.tolerance][0]
        return f"pairs of designs, at tolerance {tolerance:.2g}"

    def following(self) -> list[Run]:
        if screened := self.plan["screenings"] or self.plan.get("focus"):
            self._plan_again()
        else:
            self.plan = self.plan | {"finished": True}
        self._store_plan()
        return self.runs if screened else []

    def _store_runs(self) -> None:
        for number, run in enumerate(self.runs):
            run.folder = self._cell(number)
            if not run.closed:
                run.checkpoint()

    def outcome(self) -> Comparison:
        return _assembled(self.question, self.plan, [run.result() for run in self.runs])

    @classmethod
    def read(cls, folder: Folder, question: dict[str, Any]) -> Comparison:
        plan = required_plan(folder)
        cells = (cell_folder(folder, number) for number in range(len(plan["each"])))
        return _assembled(question, plan, [*map(results.required_result, cells)])

    def notes(self, outcome: Comparison) -> list[Note]:
        short = sum(not outcome.differences[pair].converged for pair in outcome._deciding)
        text = (
            f"{short} of {len(outcome._pairs)} differences did not converge, so they may be "
            "wider, as their limits show. Raise the budget to narrow those."
        )
        return [*outcome._notes(), *[Note.of(text, Code.UNCONVERGED)] * bool(short)]


def _stage(
    screenings: list[float], spent: int, paths: int | None, seconds: float | None
) -> dict[str, Any]:
    """A pair's settings, with so many more `paths` and `seconds` for all its stages."""
    share = _SCREENING_SHARE if screenings else 1.0
    return {
        **({"tolerance": screenings[0]} if screenings else {}),
        "max_calls": None if paths is None else spent + int(share * paths),
        "max_seconds": None if seconds is None else max(share * seconds, math.ulp(1.0)),
    }


def _beaten(so_far: Comparison) -> list[Name]:
    """Those that the limits show to be at no end that matters.

    A lone winner's nearest rival stays, since the margin between them is the answer.
    """
    alive = set()
    for side in so_far._sides:
        unbeaten = so_far._at(side)
        alive |= {
            *unbeaten,
            *(so_far._rival(design, side) for design in unbeaten if len(unbeaten) == 1),
        }
    return [name for name in so_far.designs if name not in alive]


def _assembled(asked: dict[str, Any], plan: dict[str, Any], found: list[Result]) -> Comparison:
    designs = dict(asked["designs"])
    differences, outer, inner, guessed = {}, {}, {}, False
    for (a, b), result, each in zip(
        itertools.combinations(designs, 2), found, plan["each"], strict=True
    ):
        for pair, difference in (((a, b), result), ((b, a), negated(result))):
            judged = limits.with_constants_exact(difference)
            if older := studies.with_guessed_gaps(plan, judged):
                judged, guessed = older, True
            low, high = (limits.reached(judged, side, len(found)) for side in ("lower", "upper"))
            outer[pair], inner[pair] = limits.of(judged, len(found)), (low, high)
            differences[pair] = _as_asked(difference, asked, f"{pair[0]} minus {pair[1]}", each)
    default = None if any(plan["asked"][key] for key in _BUDGETS) else asked.get("default_budget")
    return Comparison(
        designs=designs,
        differences=differences,
        limits=outer,
        dropped=plan["dropped"],
        level=asked["level"],
        calls=asked["check_calls"]
        + sum(result.calls * each for result, each in zip(found, plan["each"], strict=True)),
        seed=found[0].seed,
        label=asked["labels"][0],
        side=asked["side"],
        finished=plan["finished"],
        _asked=plan["asked"] | {"side": asked["side"]},
        _default_budget=default,
        _reached=inner,
        _guessed=guessed,
    )


def _as_asked(result: Result, asked: dict[str, Any], title: str, each: int) -> Result:
    """A pair's result under the user's own names, and with every design's calls counted."""

    def bound(end: Bound | None) -> Bound | None:
        return end and dataclasses.replace(
            end,
            replications=each * end.replications,
            evaluation_replications=each * end.evaluation_replications,
            given=[
                dataclasses.replace(limit, of=text)
                for limit, text in zip(end.given, asked["given"], strict=False)
            ],
        )

    names = dict(zip(result.outputs, asked["objectives"], strict=True))

    def reworded(note: Note) -> Note:
        return dataclasses.replace(note, objectives=[names[text] for text in note.objectives])

    renamed: list[Result] = []
    words = (asked[key] for key in ("objectives", "labels", "units"))
    for output, name, label, unit in zip(result.outputs.values(), *words, strict=True):
        base, interval = output.baseline, output.interval
        what = noun(dataclasses.replace(output, objective=name, label=label))
        renamed.append(
            dataclasses.replace(
                output,
                objective=name,
                label=f"the difference in {what} ({title})",
                unit=unit,
                lower=bound(output.lower),
                upper=bound(output.upper),
                baseline=base and dataclasses.replace(base, replications=each * base.replications),
                interval=interval and dataclasses.replace(interval, level=asked["level"]),
                check_replications=each * output.check_replications,
                calls=each * output.calls,
            )._with_notes([*map(reworded, output._notes)])
        )
    return dataclasses.replace(
        renamed[0], _others={output.objective: output for output in renamed[1:]}
    )

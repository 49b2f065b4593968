"""How wrong the inputs must be: one search, carried from radius to radius and sharpened."""

import copy
import dataclasses
import math
from typing import Any, Unpack

from rsim.errors import InfeasibleError, ProblemError
from rsim.problem import checks, objectives
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results import limits
from rsim.results.notes import Code, Note
from rsim.results.result import Result
from rsim.results.tipping import TippingPoint
from rsim.runs import describe, ladder, radii, resuming
from rsim.runs.ladder import BELOW, FINE, LOOSER, Wanted
from rsim.runs.run import Run, prepared
from rsim.runs.session import Options
from rsim.runs.study import Study, required_plan
from rsim.runs.sweeps import cell_folder
from rsim.search import budget
from rsim.search.context import Context
from rsim.search.space import BALLS, Space
from rsim.search.state import State
from rsim.simulation.probe import Probe
from rsim.storage import results
from rsim.storage.checkpoint import read_checkpoint
from rsim.storage.folders import Folder, Location
from rsim.storage.older import studies

_LOOSEST = 0.25  # a tolerance beyond which a search's value says too little of where to go
_SHARES = (0.25, 0.25, 0.45, 0.7, 0.7)  # of what is left of a budget, for a run of each stage
_FIRST_SHARE = 0.4  # of a small budget, since the first measurement serves every radius
_FIRST_CALLS = 400  # for that measurement: enough to aim by, and less than one round of a search
_MOST_RUNGS = 30  # halving a step of a lumpy output down to the tolerance takes about a dozen


def tipping_point(
    problem: Problem | Location,
    value: float,
    *,
    out: Location | None = None,
    **options: Unpack[Options],
) -> TippingPoint:
    """How wrong the inputs must be before the objective can reach `value`.

    It multiplies every radius alike: of divergences, `ks`, `wasserstein` and `confidence`.
    Supports and moments stay as they are.

    Args:
        problem: a Problem, or the path of a problem file. Only its first objective is used.
        value: the target, such as the longest mean wait that is acceptable.
        out: a new folder or URI for the results, checkpoints and a report.
        options: as for `bounds`, with each budget for the whole. `side` is the bound that must
            reach `value`; by default, the one that has to move from the baseline toward it.

    Example:
        >>> import rsim
        >>> late = rsim.Input(1, data=[0, 0, 0, 1], ks=rsim.KS(0.1))
        >>> problem = rsim.Problem(lambda late: late[0], {"late": late})
        >>> round(rsim.tipping_point(problem, 0.3).factor, 2)
        0.5
    """
    found: TippingPoint = Tipping.start(problem, question(value), out, options)
    return found


def question(value: float) -> dict[str, Any]:
    return {"value": checks.number("value", value)}


class Tipping(Study):
    """`plan["rungs"]` has each run's factor, stage and settings, and `plan["found"]` the answer.

    `plan["empty"]` has the factors at which no distribution is admissible.
    """

    kind = "tipping-point"

    def _begin(self) -> None:
        if self.settings.method != "adaptive":
            raise ProblemError(
                f'method = "{self.settings.method}" cannot go on from one radius to the next. '
                "Leave it out, or sweep the radius."
            )
        rungs = self.plan.get("rungs", [])
        last = self._cell(len(rungs) - 1) if rungs else None
        saved = read_checkpoint(last) if last else None
        self._context, self._early = self._prepared(saved.probe if saved else None)
        self._largest = radii.largest_factor(self._context.space.region)
        if not self._largest:
            raise ProblemError(
                "inputs have no radius to multiply, so there is no tipping point. Give one a "
                "divergence, ks or wasserstein with a radius above 0, or give a confidence level."
            )
        cells = (self._cell(number) for number in range(len(rungs) - 1))
        self._earlier = [results.required_result(cell) for cell in cells if cell]
        if not rungs:
            self.plan = {"rungs": [self._rung(1.0, 0, None)], "found": None, "empty": []}
            self.question = self.question | {
                "default_budget": budget.by_clock(self._context),
                "power": radii.error_power(self._context.space.region),
            }
        self.runs = [self._run(self.plan["rungs"][-1], last)]

    def _prepared(self, probe: Probe | None) -> tuple[Context, list[Note]]:
        context, notes = prepared(self.problem, self.settings, probe)
        names = [objective.name for objective in context.objectives]
        if len(names) == 1:
            return context, notes
        self.problem = copy.copy(self.problem)
        for key in ("label", "unit"):
            vars(self.problem)[key] = objectives.words_for(key, vars(self.problem)[key], names)[0]
        vars(self.problem)["objective"] = names[0]
        return prepared(self.problem, self.settings, context.probe)

    def _run(self, rung: dict[str, Any], folder: Folder | None) -> Run:
        problem, region = radii.scaled(self.problem, self._context, rung["factor"])
        settings = self.settings.updated(rung["settings"])
        if self.settings.max_calls and settings.max_calls:  # a resume may have lowered it
            most = min(self.settings.max_calls, settings.max_calls)
            settings = dataclasses.replace(settings, max_calls=most)

        def prepare(_: Problem, asked: Settings, __: Probe | None) -> tuple[Context, list[Note]]:
            context = dataclasses.replace(self._context, settings=asked, space=Space(region))
            return context, self._early

        return Run(problem, settings, folder, prepare)

    @property
    def _first_calls(self) -> int:
        return max(_FIRST_CALLS, describe.usual_answer_calls(self._context))

    def _rung(self, factor: float, stage: int, last: Result | None) -> dict[str, Any]:
        """A run's calls include those of all before it, and so do its limits."""
        context, settings, seconds = self._context, self.settings, self._seconds_left()
        most, usual = budget.max_calls(context), self._first_calls
        changes: dict[str, Any] = {}
        if last is None:
            calls = min(usual, _FIRST_SHARE * (most or math.inf))
            changes["max_calls"] = min(
                max(int(calls), describe.first_answer_calls(context)), most or usual
            )
        elif most:
            left = most - last.calls
            stage = max(stage, FINE) if _SHARES[stage] * left < usual else stage
            changes["max_calls"] = last.calls + int(_SHARES[stage] * left)
        if each := budget.max_replications(context):
            spent = max(bound.replications for bound in last._bounds().values()) if last else 0
            changes["max_replications"] = max(spent + int(_SHARES[stage] * (each - spent)), 1)
        tolerance = max(min(LOOSER[stage] * settings.tolerance, _LOOSEST), settings.tolerance)
        changes |= {"tolerance": tolerance, "max_seconds": seconds and _SHARES[stage] * seconds}
        changes |= {} if stage == FINE else {"starts": 1}
        return {"factor": factor, "stage": stage, "settings": changes}

    @property
    def title(self) -> str:
        return f"trying a factor of {self.plan['rungs'][-1]['factor']:.3g}"

    def _tried(self) -> list[tuple[float, Result]]:
        found = [*self._earlier, self.runs[0].result()]
        return [
            (rung["factor"], result) for rung, result in zip(self.plan["rungs"], found, strict=True)
        ]

    def following(self) -> list[Run]:
        last, run = self.runs[0].result(), self.runs[0]
        if studies.is_finished_tipping(self.plan) and not resuming.asks_more(last, self._context):
            return []
        following = self._next(last)
        if following:
            state = run.latest().state
            assert state is not None
            rung, new = following
            searching = rung["stage"] in (FINE, BELOW) or self._is_worth_searching(last, state)
            moved = radii.carried(run.context, new.context.on(state.nodes), state, searching)
            new.loop.progress = (moved, [])
            self._earlier, self.runs = [*self._earlier, last], [new]
            self.plan = self.plan | {"rungs": [*self.plan["rungs"], rung]}
            self._store_runs()  # first, so that the plan never names a cell with no checkpoint
        self._store_plan()
        return self.runs if following else []

    def _is_worth_searching(self, last: Result, state: State) -> bool:
        """On a ball, one step from the last influence is enough to aim by, if values are cheap."""
        linear = self._context.objectives[0].is_mean and not self.problem.given
        if not linear or not self._context.space.strictly_convex:
            return True
        goal = self.settings.tolerance * limits.width(last) / 2 / len(last._bounds())
        errors = [
            (bound.stderr / goal) ** 2 if goal else math.inf for bound in last._bounds().values()
        ]
        return radii.search_is_cheap(state, sum(state.value_calls) * max(errors))

    def _calls_for(self, stage: int, last: Result) -> float:
        """That a run of this stage could have, after the `last`."""
        most = budget.max_calls(self._context) or math.inf
        each = budget.max_replications(self._context) or math.inf
        spent = max(bound.replications for bound in last._bounds().values())
        return _SHARES[stage] * min(most - last.calls, each - spent)

    def _can_go_on(self, last: Result, stage: int) -> bool:
        tried = len(self.plan["rungs"]) + len(self.plan.get("empty", []))
        if tried >= _MOST_RUNGS or self._seconds_left() == 0:
            return False
        return self._calls_for(stage, last) >= describe.first_answer_calls(self._context)

    def _is_richer(self, tried: list[tuple[float, Result]], number: int) -> bool:
        """Whether a fine run could now have far more than that one had, as after a resume."""
        cost = tried[number][1].calls - (tried[number - 1][1].calls if number else 0)
        seconds = self.settings.max_seconds or 0.0
        timely = (self._seconds_left() or 0.0) >= (1 - _SHARES[0]) * seconds
        return timely and self._calls_for(FINE, tried[-1][1]) > 2 * cost

    def _next(self, last: Result) -> tuple[dict[str, Any], Run] | None:
        """Moments may be out of a small ball's reach, and that too is evidence."""
        while True:
            found, wanted = self._judged(self._tried())
            self.plan = self.plan | {"found": found}
            if wanted is None or not self._can_go_on(last, wanted[1]):
                return None
            rung = self._rung(*wanted, last)
            try:
                return rung, self._run(rung, None)
            except InfeasibleError:
                self.plan = self.plan | {"empty": [*self.plan.get("empty", []), wanted[0]]}

    def _judged(self, tried: list[tuple[float, Result]]) -> tuple[dict[str, Any] | None, Wanted]:
        rungs = self.plan["rungs"]
        number = max(number for number, rung in enumerate(rungs) if rung["stage"] <= FINE)
        (factor, last), stage = tried[number], rungs[number]["stage"]
        if not last._has_bounds:
            return None, (factor, stage + 1) if stage < FINE else None
        return ladder.Ladder(
            self.plan,
            tried,
            number,
            self.question["value"],
            self.settings.tolerance,
            self._largest,
            closes=self._shrinks_to_baseline(last),
            tight=self._rung(factor, stage, last)["stage"] == FINE,
            richer=self._is_richer(tried, number)
            and sum(rung["stage"] == FINE for rung in rungs) < ladder.MOST_FINE,
        ).judged()

    def _shrinks_to_baseline(self, last: Result) -> bool:
        """Whether the range closes on the baseline's value as the radii go to 0."""
        context, bounds = self._context, last._bounds().values()
        moved = all(bound.move is not None and not bound.given for bound in bounds)
        others = (
            constraint.key not in BALLS
            for p in context.space.inputs
            for constraint in p.constraints
        )
        return moved and all(context.space.in_ball) and not any(others)

    def _store_runs(self) -> None:
        [run] = self.runs
        run.folder = self._cell(len(self.plan["rungs"]) - 1)
        if not run.closed:
            run.checkpoint()

    def outcome(self) -> TippingPoint:
        return _assembled(self.question, self.plan, self._tried())

    @classmethod
    def read(cls, folder: Folder, question: dict[str, Any]) -> TippingPoint:
        plan = required_plan(folder)
        tried = [
            (rung["factor"], results.required_result(cell_folder(folder, number)))
            for number, rung in enumerate(plan["rungs"])
        ]
        return _assembled(question, plan, tried)

    def notes(self, outcome: TippingPoint) -> list[Note]:
        text = (
            "The tipping point did not converge, so smaller errors may be enough, as its limits "
            "show. Raise the budget to narrow those."
        )
        return [
            *outcome.result._notes,
            *[Note.of(text, Code.UNCONVERGED)] * (not outcome.converged),
        ]


def _assembled(
    asked: dict[str, Any], plan: dict[str, Any], tried: list[tuple[float, Result]]
) -> TippingPoint:
    last = tried[-1][1]
    found = plan["found"] or {"factor": math.nan, "stderr": math.nan, "converged": False}
    factor, result = tried[found.get("rung", -1)]
    side = found.get("side") or ladder.side_of(last, asked["value"])
    safe, unsafe = ladder.safe_and_unsafe(ladder.rungs_of(plan, tried, side, asked["value"]))
    if limits.runs_away(result._bounds()[side]):
        safe = unsafe = 0.0
    stderr = found["stderr"]
    if not found["converged"] and 0 < found["factor"] < math.inf:
        stderr = max((found["factor"] - safe) / 2, stderr)
    return TippingPoint(
        value=asked["value"],
        side=side,
        factor=found["factor"],
        factor_stderr=stderr,
        limits=(safe, unsafe),
        # Its level would be that of the multiplied radius, which nobody chose.
        result=dataclasses.replace(result, interval=None, joint_level=None),
        result_factor=factor,
        converged=found["converged"],
        calls=last.calls,
        _tried=[attempt for attempt in tried if attempt[1]._has_bounds] or tried[-1:],
        _closes=found.get("closes", False),
        _default_budget=asked.get("default_budget"),
        _power=asked.get("power"),
    )

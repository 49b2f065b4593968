"""How wrong the inputs must be: one search, carried from radius to radius and sharpened."""

import copy
import dataclasses
import math
from typing import Any, Unpack

from rsim.errors import InfeasibleError, ProblemError
from rsim.problem import checks, objectives
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results import wording
from rsim.results.result import Result
from rsim.results.tipping import TippingPoint
from rsim.runs import radii
from rsim.runs.crossing import LEAP, Crossing, Rung, crossing
from rsim.runs.run import Run, prepared
from rsim.runs.session import Options
from rsim.runs.study import Study, required_plan
from rsim.runs.sweeps import cell_folder
from rsim.search import budget, describe
from rsim.search.context import Context
from rsim.search.notes import UNCONVERGED
from rsim.search.state import State
from rsim.simulation.probe import Probe
from rsim.storage import results
from rsim.storage.checkpoint import read_checkpoint
from rsim.storage.folders import Folder, Location

# Values cost the inverse square of a tolerance, so these stages add a sixth to the last one's.
_LOOSER = (16.0, 2.5, 1.0)
_FINE = len(_LOOSER) - 1
_LOOSEST = 0.25  # beyond which a search's value says too little of where to go
_NEAR = 4.0  # tolerances, within which a stage has done what it can
_ROUGH_SHARE = 0.25  # of what is left of a budget, for any stage but the last
_FIRST_SHARE = 0.4  # of a small budget, since the first measurement serves every radius
_FIRST_CALLS = 400  # for that measurement: enough to aim by, and less than one round of a search
_BEYOND = 2.0  # times the first guess: that brackets the answer, and shows the curve past it
_SMALLEST = 1e-6  # a factor below this is taken for none
_MOST_RUNGS = 30  # halving a step of a lumpy output down to the tolerance takes about a dozen
_MOST_FINE = 6  # of those that cost a whole run each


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
    """`plan["rungs"]` has each run's factor, stage and settings, and `plan["found"]` the answer."""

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
        self._largest = radii.largest_factor(self._context.region)
        if not self._largest:
            raise ProblemError(
                "inputs have no radius to multiply, so there is no tipping point. Give one a "
                "divergence, ks or wasserstein with a radius above 0, or give a confidence level."
            )
        cells = (self._cell(number) for number in range(len(rungs) - 1))
        self._earlier = [results.required_result(cell) for cell in cells if cell]
        if not rungs:
            self.plan = {"rungs": [self._rung(1.0, 0, None)], "found": None}
        self.runs = [self._run(self.plan["rungs"][-1], last)]

    def _prepared(self, probe: Probe | None) -> tuple[Context, list[str]]:
        context, notes = prepared(self.problem, self.settings, probe)
        names = [own.name for own in context.objectives]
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

        def prepare(_: Problem, own: Settings, __: Probe | None) -> tuple[Context, list[str]]:
            context = dataclasses.replace(self._context, settings=own, region=region, memory={})
            return context, self._early

        return Run(problem, settings, folder, prepare)

    @property
    def _first_calls(self) -> int:
        return max(_FIRST_CALLS, describe.usual_answer_calls(self._context))

    def _rung(self, factor: float, stage: int, last: Result | None) -> dict[str, Any]:
        """A run's calls include those of all before it, and so do its limits."""
        context, settings, seconds = self._context, self.settings, self._seconds_left()
        most, usual = budget.max_calls(context), self._first_calls
        own: dict[str, Any] = {}
        if last is None:
            calls = min(usual, _FIRST_SHARE * (most or math.inf))
            own["max_calls"] = min(
                max(int(calls), describe.first_answer_calls(context)), most or usual
            )
        elif most:
            own["max_calls"] = last.calls + int(_ROUGH_SHARE * (most - last.calls))
            stage = _FINE if own["max_calls"] - last.calls < usual else stage
        if each := budget.max_replications(context):
            spent = max(bound.replications for bound in last._bounds().values()) if last else 0
            own["max_replications"] = max(spent + int(_ROUGH_SHARE * (each - spent)), 1)
        if stage == _FINE:
            own = {"max_calls": most, "tolerance": settings.tolerance, "max_seconds": seconds}
        else:
            tolerance = max(min(_LOOSER[stage] * settings.tolerance, _LOOSEST), settings.tolerance)
            own |= {"tolerance": tolerance, "starts": 1}
            own["max_seconds"] = seconds and _ROUGH_SHARE * seconds
        return {"factor": factor, "stage": stage, "settings": own}

    @property
    def title(self) -> str:
        return f"at {self.plan['rungs'][-1]['factor']:.3g} times the radii"

    def _tried(self) -> list[tuple[float, Result]]:
        found = [*self._earlier, self.runs[0].result()]
        return [(rung["factor"], own) for rung, own in zip(self.plan["rungs"], found, strict=True)]

    def following(self) -> list[Run]:
        last, run = self.runs[0].result(), self.runs[0]
        found, wanted = self._judged(self._tried())
        self.plan = self.plan | {"found": found}
        following = self._next(*wanted, last) if wanted and self._can_go_on(last) else None
        if following:
            state = run.latest().state
            assert state is not None
            rung, new = following
            searching = rung["stage"] == _FINE or self._is_worth_searching(last, state)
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
        if not linear or not all(factor.rounded for factor in self._context.region.factors):
            return True
        goal = self.settings.tolerance * wording.width(last) / 2 / len(last._bounds())
        errors = [(own.stderr / goal) ** 2 if goal else math.inf for own in last._bounds().values()]
        return radii.search_is_cheap(state, sum(state.value_calls) * max(errors))

    def _can_go_on(self, last: Result) -> bool:
        most, rungs = budget.max_calls(self._context), self.plan["rungs"]
        fine = sum(own["stage"] == _FINE for own in rungs)
        if len(rungs) >= _MOST_RUNGS or (fine >= _MOST_FINE and not _is_sharp(last)):
            return False
        if self._seconds_left() == 0:
            return False
        stops = {own.stop_reason for own in last._bounds().values()}
        if rungs[-1]["stage"] == _FINE and "max_replications" in stops:
            each = budget.max_replications(self._context) or math.inf
            return bool(each > last.settings["max_replications"])
        # Too few for a better answer than the one in hand would only replace it by a worse one.
        least = describe.first_answer_calls(self._context)
        if fine and not _is_sharp(last):
            least = max(least, last.calls - self._earlier[-1].calls)
        return not most or most - last.calls >= least

    def _next(self, factor: float, stage: int, last: Result) -> tuple[dict[str, Any], Run] | None:
        """Moments may be out of a small ball's reach, and the factor then backs off."""
        feasible = self.plan["rungs"][-1]["factor"]
        while True:
            rung = self._rung(factor, stage, last)
            try:
                return rung, self._run(rung, None)
            except InfeasibleError:
                factor = math.sqrt(factor * feasible)
                if feasible / factor < 1 + self.settings.tolerance:
                    return None

    def _judged(
        self, tried: list[tuple[float, Result]]
    ) -> tuple[dict[str, Any] | None, tuple[float, int] | None]:
        """The answer so far, and the factor and stage of the run that would improve on it."""
        (factor, last), stage = tried[-1], self.plan["rungs"][-1]["stage"]
        if not last._has_bounds:
            return None, (factor, stage + 1) if stage < _FINE else None
        value, tolerance = self.question["value"], self.settings.tolerance
        side = _side(last, value)
        bound = last._bounds()[side]
        rungs = [Rung.of(*own, side, value) for own in tried if own[1]._has_bounds]
        here = rungs[-1]
        if pure := self._shrinks_to_baseline(last):
            assert last.baseline is not None
            rungs.insert(0, Rung(0.0, here.height - here.rise, last.baseline.stderr, 0.0, 0.0))
        at = crossing(rungs)
        fine = last.settings["tolerance"] <= tolerance and stage == _FINE
        found = {"side": side, "rung": len(tried) - 1, "converged": fine and bound.converged}
        found |= {"factor": at.root**2, "stderr": 2 * at.root * at.stderr, "closes": pure}
        end = None
        at_once = (pure and rungs[0].height >= 0) or (here.height >= 0 and factor <= _SMALLEST)
        if at_once or (bound.unbounded and stage):
            end = 0.0
        elif here.height < 0 and factor >= self._largest:
            end = math.inf
        if end is not None:
            found |= {"factor": end, "stderr": math.nan}
            return found, None if fine else (factor, _FINE)
        scale = abs(here.rise) if bound.move is not None else wording.width(last)
        miss = max(abs(here.height) - 2 * here.stderr, 0.0)
        if _is_sharp(last):
            if at.high**2 <= at.low**2 * (1 + tolerance) and fine:
                hit = max(n for n, own in enumerate(tried) if math.sqrt(own[0]) == at.high)
                return found | {"rung": hit}, None
            return found | {"converged": False}, (self._within(at, here), _FINE)
        if fine and (miss <= tolerance * scale or at.high**2 <= at.low**2 * (1 + tolerance)):
            return found, None
        # A baseline that noise has put beside the value must not send the next run to no radius.
        aim = max(at.root, 2 * at.stderr if not fine and at.stderr > 0 else 0.0) ** 2
        if len(tried) == 1:
            tight = self._rung(aim, stage, last)["stage"] == _FINE
            aim *= 1 if tight else _BEYOND
        elif miss <= _NEAR * last.settings["tolerance"] * scale or len(tried) > 2 * (stage + 2):
            stage = min(stage + 1, _FINE)
        return found | {"converged": False}, (self._clipped(aim), stage)

    def _shrinks_to_baseline(self, last: Result) -> bool:
        """Whether the range closes on the baseline's value as the radii go to 0."""
        context, bounds = self._context, last._bounds().values()
        moved = all(own.move is not None and not own.given for own in bounds)
        others = (own.key not in radii.BALLS for p in context.region.inputs for own in p.limits)
        return moved and all(context.in_ball) and not any(others)

    def _within(self, at: Crossing, here: Rung) -> float:
        """With no noise, aim a little past the crossing, so that the bracket closes on it."""
        nudge = 1 + self.settings.tolerance / 4
        aim = at.root**2 * (nudge if here.height < 0 else 1 / nudge)
        inside = at.low**2 < aim < at.high**2
        return self._clipped(aim if inside or at.high == math.inf else (at.low + at.high) ** 2 / 4)

    def _clipped(self, factor: float) -> float:
        last = self.plan["rungs"][-1]["factor"]
        return float(min(max(factor, last / LEAP**2, _SMALLEST), last * LEAP**2, self._largest))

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

    def notes(self, outcome: TippingPoint) -> list[str]:
        text = f"The tipping point {UNCONVERGED}, so its factor may be smaller. Raise the budget."
        return [*outcome.result.warnings, *[text] * (not outcome.converged)]


def _is_sharp(result: Result) -> bool:
    return all(own.stderr == 0 for own in result._bounds().values())


def _side(result: Result, value: float) -> str:
    ends = result._bounds()
    if len(ends) == 1:
        return next(iter(ends))
    middle = sum(own.value for own in ends.values()) / 2
    return "upper" if value >= (result.baseline.value if result.baseline else middle) else "lower"


def _assembled(
    asked: dict[str, Any], plan: dict[str, Any], tried: list[tuple[float, Result]]
) -> TippingPoint:
    last = tried[-1][1]
    found = plan["found"] or {"factor": math.nan, "stderr": math.nan, "converged": False}
    factor, result = tried[found.get("rung", -1)]
    return TippingPoint(
        value=asked["value"],
        side=found.get("side") or _side(last, asked["value"]),
        factor=found["factor"],
        factor_stderr=found["stderr"],
        # Its level would be that of the multiplied radius, which nobody chose.
        result=dataclasses.replace(result, interval=None, joint_level=None),
        result_factor=factor,
        converged=found["converged"],
        calls=last.calls,
        _tried=[own for own in tried if own[1]._has_bounds] or tried[-1:],
        _closes=found.get("closes", False),
    )

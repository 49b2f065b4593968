"""A question that takes several runs, in stages: what comparisons and tipping points share.

The question is in the manifest, and each run in a cell of its own. What has been decided between
two stages is in plan.json, and follows from the results alone, so a resume decides the same.
"""

import abc
import dataclasses
import time
from collections.abc import Mapping
from typing import Any, ClassVar

from rsim.errors import Interrupted, ProblemError
from rsim.problem.problem import Problem
from rsim.problem.settings import Settings
from rsim.results.comparison import Comparison
from rsim.results.notes import Note
from rsim.results.sentences import distinct
from rsim.results.tipping import TippingPoint
from rsim.runs import manifest
from rsim.runs.bounds import requested
from rsim.runs.run import Run, warn
from rsim.runs.session import Execution, execute
from rsim.runs.sweeps import cell_folder
from rsim.storage import codec, results
from rsim.storage.folders import Folder, Location

PLAN = "plan.json"


def read_plan(folder: Folder | None) -> dict[str, Any]:
    raw = folder.read(PLAN) if folder else None
    return codec.from_json(raw, f"{folder.shown}/{PLAN}") if folder and raw else {}


def required_plan(folder: Folder) -> dict[str, Any]:
    if not (plan := read_plan(folder)):
        raise ProblemError(f"{folder.shown} has no checkpoint yet. Resume it, or wait for its run.")
    return plan


class Study(abc.ABC):
    """With a `folder`, it takes up whatever that holds."""

    kind: ClassVar[str]
    runs: list[Run]  # of the stage under way; all that follow use their simulators

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        question: dict[str, Any],
        folder: Folder | None = None,
    ) -> None:
        self.problem, self.settings, self.question = problem, settings, question
        self.folder, self.plan = folder, read_plan(folder)
        self._began = time.monotonic()
        self._begin()

    @abc.abstractmethod
    def _begin(self) -> None:
        """Make the runs of the plan, or of the first stage. It may add to the question."""

    @property
    @abc.abstractmethod
    def title(self) -> str: ...

    @abc.abstractmethod
    def following(self) -> list[Run]: ...

    @abc.abstractmethod
    def outcome(self) -> Comparison | TippingPoint: ...

    @abc.abstractmethod
    def notes(self, outcome: Any) -> list[Note]:
        """The warnings that the outcome earns."""

    @abc.abstractmethod
    def _store_runs(self) -> None:
        """Give each new run its cell, and a first checkpoint."""

    @classmethod
    @abc.abstractmethod
    def read(cls, folder: Folder, question: dict[str, Any]) -> Comparison | TippingPoint: ...

    def _cell(self, number: int) -> Folder | None:
        return self.folder and cell_folder(self.folder, number)

    def _seconds_left(self) -> float | None:
        seconds = self.settings.max_seconds
        return seconds and max(seconds - (time.monotonic() - self._began), 0.0)

    def _store_plan(self) -> None:
        if self.folder and repr(read_plan(self.folder)) != repr(self.plan):
            self.folder.write(PLAN, codec.to_json(self.plan))

    @property
    def early_notes(self) -> list[Note]:
        return distinct([note for run in self.runs for note in run.notes])

    def finish(self, folder: Folder | None, execution: Execution) -> Comparison | TippingPoint:
        self.folder = folder
        self._store_runs()
        self._store_plan()
        warn(early := self.early_notes)
        completed = execute(self.runs, execution, self)
        outcome = self.outcome()
        if folder:
            from rsim.report.page import REPORT, page

            table = outcome.table if isinstance(outcome, Comparison) else outcome.curve
            folder.write(f"{self.kind}.json", results.outcome_json(outcome))
            folder.write(f"{self.kind}.csv", results.as_csv(table))
            folder.write(REPORT, page(outcome))
        warn([note for note in self.notes(outcome) if note not in early])
        if not completed:
            raise Interrupted(outcome)
        return outcome

    @classmethod
    def start(
        cls,
        problem: Problem | Location,
        question: dict[str, Any],
        out: Location | None,
        options: Mapping[str, Any],
    ) -> Any:
        problem, settings, execution, folder, described = requested(problem, out, options)
        study = cls(problem, settings, question)
        question = {"kind": cls.kind, **study.question}
        described = described and dataclasses.replace(described, question=question)
        with manifest.claimed(folder, described, problem):
            return study.finish(folder, execution)

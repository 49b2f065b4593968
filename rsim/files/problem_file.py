"""The TOML problem file."""

import codecs
import dataclasses
import os
import tomllib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, cast

import numpy as np

from rsim.arrays import Floats
from rsim.errors import ProblemError, suggest
from rsim.files import code
from rsim.files.tables import TableOptions, read_events, read_table, read_texts
from rsim.files.tables.options import UNITS
from rsim.problem import checks
from rsim.problem.commands import Command, files_under
from rsim.problem.constraints import KS, Divergence, Grid, Moment, Range, Sample, Wasserstein
from rsim.problem.distributions import Discrete, Mixture, as_distribution
from rsim.problem.inputs import Input, listed
from rsim.problem.problem import Problem
from rsim.problem.settings import Solver

MAX_BYTES = 50_000_000
Table = dict[str, Any]
_MODELS = ("function", "builtin", "command")
_TABLE_OPTIONS = [field.name for field in dataclasses.fields(TableOptions)]
_FILE_KEYS = ["file", "column", "columns", *_TABLE_OPTIONS]


def read_toml(path: Path) -> Table:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise ProblemError(
                f"{path} is over the limit of {MAX_BYTES // 10**6} MB for a problem file. "
                "Move long lists to a data file."
            )
        raw = path.read_bytes()
    except OSError as error:
        raise ProblemError(
            f"{path} cannot be read: {error.strerror}. Give a problem file, or see `rsim example`."
        ) from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(raw.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise ProblemError(f"{path}: line {line} is not UTF-8. Save the file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ProblemError(
            f"{path} is not valid TOML: {error}. Text needs quotes, a Windows path needs / or "
            "single quotes, and a { table } must stay on one line."
        ) from None


def _table(key: str, given: Any, allowed: Iterable[str], needed: Iterable[str] = ()) -> Table:
    """`given`, checked to be a table with those keys. `key` is empty at the top level."""
    if not isinstance(given, dict):
        example = ", ".join(f"{name} = ..." for name in list(needed) or list(allowed)[:1])
        raise ProblemError(f"{key} = {checks.show.repr(given)} must be a table: {{ {example} }}.")
    prefix, names = f"{key}." if key else "", list(allowed)
    for name in given:
        if name not in names:
            raise ProblemError(f"{prefix}{name} is not a known key. {suggest(name, names)}")
    for name in needed:
        if name not in given:
            raise ProblemError(f"{prefix}{name} is missing. Add it.")
    return given


def _made(kind: type, key: str, given: Any) -> Any:
    """A dataclass whose fields are the table's keys."""
    fields = dataclasses.fields(kind)
    needed = [field.name for field in fields if field.default is dataclasses.MISSING]
    table = _table(key, given, [field.name for field in fields], needed)
    with checks.under(f"{key}."):
        return kind(**table)


class ProblemFile:
    """Reads problems from one file's table or variants of it, noting every file they need.

    `moved` is a folder's old and new place, for absolute paths in a copy of the problem.
    """

    def __init__(self, path: Path, moved: tuple[Path, Path] | None = None) -> None:
        self.shown = str(path)
        self.path = Path(os.path.abspath(path))
        self.table = read_toml(path)
        self.files = {self.path}
        self.listed: set[Path] = set()  # those under `files`, which every worker must see
        self.empty_folders: set[Path] = set()  # under `files`: a program may write to them
        self.data_files: set[Path] = set()  # those that inputs are read from
        self._moved = moved
        self._models: dict[str, Any] = {}
        self._tables: dict[str, Any] = {}
        self._warnings: list[str] = []
        self._notes: dict[str, list[str]] = {}
        self._input_notes: list[str] = []

    def _locate(self, written: str) -> Path:
        if self._moved and Path(written).is_relative_to(self._moved[0]):
            return self._moved[1] / Path(written).relative_to(self._moved[0])
        return Path(os.path.normpath(self.path.parent / written))

    def original(self, path: Path) -> Path:
        """Where `path` was before the problem was moved."""
        if self._moved and path.is_relative_to(self._moved[1]):
            return self._moved[0] / path.relative_to(self._moved[1])
        return path

    def problem(self, table: Table | None = None) -> Problem:
        self._warnings, self._notes = [], {}
        with checks.under(f"{self.shown}: "):
            sections = ["model", "inputs", "solver", "confidence", "objective"]
            top = _table("", table or self.table, sections, sections[:2])
            model = _table(
                "model",
                top["model"],
                [*_MODELS, "params", "batch", "files", "timeout", "packages", "seeds"],
            )
            if not isinstance(top["inputs"], dict):
                raise ProblemError("inputs must be sections such as [inputs.service].")
            inputs = {name: self._input(name, given) for name, given in top["inputs"].items()}
            solver = _table("solver", top.get("solver", {}), _solver_keys(top.get("solver")))
            level = None
            if "confidence" in top:
                level = _table("confidence", top["confidence"], ["level"], ["level"])["level"]
            asked = _table("objective", top.get("objective", {}), ["of", "label", "unit", "given"])
            limits = enumerate(listed(asked.get("given")))
            with checks.under("model."):
                function = self._model(model)
            problem = Problem(
                function,
                inputs,
                params=model.get("params", {}),
                batch=model.get("batch", False),
                timeout=model.get("timeout"),
                packages=model.get("packages", ()),
                seeds=model.get("seeds", "auto"),
                confidence=level,
                solver=cast(Solver, solver),
                objective=asked.get("of"),
                label=asked.get("label"),
                unit=asked.get("unit"),
                given=[
                    _made(Moment, f"objective.given[{index}]", entry) for index, entry in limits
                ],
            )
        wheels = [self._locate(line) for line in problem.packages if line.endswith(".whl")]
        self.files |= set(filter(os.path.isfile, wheels))  # for a job that resumes the run
        vars(problem).update(_file=self, _warnings=self._warnings, _notes=self._notes)
        return problem

    def _model(self, model: Table) -> Any:
        if sum(key in model for key in _MODELS) != 1:
            raise ProblemError("function or builtin or command is needed, and only one of them.")
        for path in (self._locate(str(name)) for name in listed(model.get("files"))):
            if self._moved and path.is_relative_to(self._moved[1]) and not path.exists():
                path.mkdir(parents=True)  # it was empty, which formats 1 and 2 did not note
        named = files_under(listed(model.get("files")), self._locate)
        self.listed |= set(filter(Path.is_file, named))
        self.empty_folders |= {path for path in named - self.listed if not path.is_symlink()}
        self.files |= self.listed
        if "command" in model:
            command = Command(model["command"], named, self._locate)
            self.files |= set(map(Path, command.files.values()))
            return command
        if "builtin" in model:
            from rsim.simulation.queues import builtin

            return builtin(model["builtin"])
        reference = str(model["function"])
        if reference not in self._models:
            self._models[reference], script = code.load_function(reference, self._locate)
            where = reference.rpartition(":")[0]
            package = self.path.parent / where.partition(".")[0]
            if script and where.endswith(".py"):
                self.files |= code.needed_files(script, script.parent)
            elif script and (script.is_relative_to(package) or script.parent == package.parent):
                for source_file in (script, *package.rglob("*.py")):
                    self.files |= code.needed_files(source_file, self.path.parent)
        return self._models[reference]

    def _input(self, name: str, given: Any) -> Input:
        place = f"inputs.{name}"
        keys = [field.name for field in dataclasses.fields(Input)]
        table = dict(_table(place, given, keys))
        self._input_notes = []
        for key in {"known", "baseline"} & table.keys():
            table[key] = self._distribution(f"{place}.{key}", table[key])
        if "support" in table:
            table["support"] = self._support(f"{place}.support", table["support"])
        if isinstance(table.get("arrivals"), dict):
            table["arrivals"] = self._values(f"{place}.arrivals", table["arrivals"], observed=False)
        if "data" in table and "period" in table:
            log, table["data"] = (
                table["data"],
                self._events(f"{place}.data", table["data"], table["period"]),
            )
            table.setdefault("unit", log.get("unit", "seconds") if "file" in log else None)
        elif "data" in table:
            reader = read_texts if checks.texts(table.get("support")) else read_table
            table |= self._data(f"{place}.data", table["data"], reader=reader)
        for key, kind in (("ks", KS), ("wasserstein", Wasserstein)):
            if key in table:
                table[key] = _made(kind, f"{place}.{key}", table[key])
        balls = listed(table.pop("divergence", None))
        if balls:
            table["divergence"] = [
                _made(Divergence, f"{place}.divergence", entry) for entry in balls
            ]
        moments = listed(table.pop("moments", None))
        if isinstance(table.get("mean"), dict):
            moments.append(
                {"of": "x", **_table(f"{place}.mean", table.pop("mean"), ["confidence"])}
            )
        if moments:
            table["moments"] = [
                _made(Moment, f"{place}.moments[{index}]", entry)
                for index, entry in enumerate(moments)
            ]
        if self._input_notes:
            self._notes[name] = [note.removeprefix(f"{place}.") for note in self._input_notes]
        with checks.under(f"{place}."):
            return Input(**table)

    def _values(self, key: str, given: Any, observed: bool = True) -> Floats:
        """Numbers from `{ values }` or from a data file."""
        found = self._data(key, given, observed)
        for name in found.keys() - {"data"}:
            raise ProblemError(f"{key}.{name} is only for an input's data. Remove it.")
        return cast(Floats, found["data"])

    def _data(self, key: str, given: Any, observed: bool = True, reader: Any = read_table) -> Table:
        """Those, as an input's `data`, with its `by` and `censored` if the file gives them."""
        if isinstance(given, dict) and "values" in given:
            values = _table(key, given, ["values"])["values"]
            return {"data": checks.texts(values) or checks.array(f"{key}.values", values)}
        table = _table(key, given, [*_FILE_KEYS, "values"], ["file"])
        read = self._read(key, table, reader)
        self._warnings += read.if_observed if observed else ()
        is_vector = "columns" in table and not (table.get("gaps") or "until" in table)
        found = {"data": read.values if is_vector else read.values[:, 0]}
        marks = {"by": read.by, "censored": read.censored}
        return found | {name: mark for name, mark in marks.items() if mark is not None}

    def _events(self, key: str, given: Any, period: Any) -> Floats:
        """A day and a time of day for each row of a log."""
        if isinstance(given, dict) and "values" in given:
            return self._values(key, given)
        table = _table(key, given, [*_FILE_KEYS, "values"], ["file"])
        for name in sorted({"gaps", "max_gap", "until", "by", "censored"} & table.keys()):
            raise ProblemError(
                f"{key}.{name} cannot go with period, which takes the times of events. Remove it."
            )
        unit = UNITS.get(str(table.get("unit")), 1)
        if isinstance(period, list):  # periods that go on past midnight say when the day starts
            with checks.under(key.removesuffix("data")):
                hours = checks.array("period", period).ravel() * unit / UNITS["hours"]
            if hours[-1] > 24 > hours[0] >= 0:
                table = {"day_starts": float(hours[0]), **table}
        read = self._read(key, table, read_events)
        return np.column_stack([read.day, read.clock / unit])

    def _read(self, key: str, table: Table, reader: Callable[..., Any]) -> Any:
        if "column" in table and "columns" in table:
            raise ProblemError(f"{key}.column cannot go with columns. Remove one.")
        if isinstance(table.get("column"), list):
            raise ProblemError(f"{key}.column = {table['column']} is a list. Name it columns.")
        path = self._locate(str(table["file"]))
        asked = f"{key} = {reader.__name__}({table!r})"
        if asked not in self._tables:
            options = TableOptions(
                **{name: table[name] for name in _TABLE_OPTIONS if name in table}
            )
            columns = listed(table.get("column", table.get("columns"))) or None
            self._tables[asked] = reader(path, columns, options, key)
        read = self._tables[asked]
        self.files.add(path)
        self.data_files.add(path)
        self._warnings += read.warnings
        self._input_notes += [f"{key}: {note}" for note in read.notes]
        return read

    def _support(self, key: str, given: Any) -> Range | Grid | Sample | Floats:
        kinds = ["values", "range", "grid", "sample"]
        table = _table(key, given, [*kinds, "points", "seed", *_FILE_KEYS])
        if "range" in table:
            ends = _table(key, table, ["range"])["range"]
            pair = isinstance(ends, list) and len(ends) == 2 and not isinstance(ends[0], list)
            with checks.under(f"{key}."):
                return Range(*ends) if pair else Range(ends)
        if "grid" in table:
            ends = _table(key, table, ["grid", "points"], ["grid", "points"])["grid"]
            if not isinstance(ends, list) or len(ends) != 2:
                raise ProblemError(f"{key}.grid = {checks.show.repr(ends)} must be [first, last].")
            with checks.under(f"{key}."):
                return Grid(ends[0], ends[1], table["points"])
        if "sample" in table:
            _table(key, table, ["sample", "points", "seed"], ["sample", "points"])
            source = self._distribution(f"{key}.sample", table["sample"])
            with checks.under(f"{key}."):
                return Sample(source, table["points"], table.get("seed"))
        if "values" not in table and "file" not in table:
            raise ProblemError(f"{key} needs one of values, range, grid, sample or file.")
        return self._values(key, table, observed=False)

    def _distribution(self, key: str, given: Any) -> Any:
        if isinstance(given, list):
            parts = [
                self._distribution(f"{key}[{index}]", entry) for index, entry in enumerate(given)
            ]
            return as_distribution(key, parts)
        if isinstance(given, dict) and "dist" in given:
            return _from_scipy(key, given)
        table = _table(key, given, ["dist", "values", "weights", "mixture", *_FILE_KEYS])
        if "mixture" in table:
            components = []
            for index, component in enumerate(listed(_table(key, table, ["mixture"])["mixture"])):
                place = f"{key}.mixture[{index}]"
                rest = dict(
                    _table(
                        place,
                        component,
                        component if isinstance(component, dict) else [],
                        ["weight"],
                    )
                )
                components.append((rest.pop("weight"), self._distribution(place, rest)))
            with checks.under(f"{key}."):
                return Mixture(components)
        if "values" in table:
            _table(key, table, ["values", "weights"])
            with checks.under(f"{key}."):
                return Discrete(table["values"], table.get("weights"))
        if "file" not in table:
            raise ProblemError(f"{key} needs one of dist, values, mixture or file.")
        return Discrete(self._values(key, table))


def _solver_keys(given: Any) -> list[str]:
    """The settings' names, and the same with dashes, as in the flags, where the file has those."""
    names = list(Solver.__annotations__)
    used = given if isinstance(given, dict) else ()
    return names + [key for key in used if key.replace("-", "_") in names]


def _from_scipy(key: str, table: Table) -> Any:
    from scipy import stats

    kinds = (stats.rv_continuous, stats.rv_discrete)
    families = {name: law for name, law in vars(stats).items() if isinstance(law, kinds)}
    usual = {"exponential": "expon", "normal": "norm", "gaussian": "norm", "weibull": "weibull_min"}
    if name := usual.get(str(table["dist"]).lower()):
        raise ProblemError(f"{key}.dist = {table['dist']!r} is unknown. Did you mean {name!r}?")
    family = families[checks.choice(f"{key}.dist", table["dist"], families)]
    shapes = (family.shapes or "").replace(",", " ").split()
    own_keys = [*shapes, "loc", *["scale"] * isinstance(family, stats.rv_continuous)]
    given = {name: value for name, value in table.items() if name != "dist"}
    for name in (*given, *shapes):
        if name not in own_keys or name not in given:
            raise ProblemError(
                f"{key}.{name} is {'not a parameter' if name in given else 'missing'}: "
                f"scipy.stats.{table['dist']} takes {', '.join(own_keys)}."
            )
        checks.number(f"{key}.{name}", given[name])
    return as_distribution(key, family(**given))


def read_problem(path: str | os.PathLike[str]) -> Problem:
    """Read the problem in a TOML file, with its data files. This runs the file of its model.

    Args:
        path: The problem file. Paths inside it are relative to its folder.

    Raises:
        ProblemError: If a file cannot be read, or a key is wrong. The message names the key.

    Example:
        >>> import pathlib, tempfile, rsim
        >>> with tempfile.TemporaryDirectory() as name:
        ...     folder = pathlib.Path(name)
        ...     _ = (folder / "model.py").write_text("def total(gap): return gap.sum()")
        ...     _ = (folder / "log.csv").write_text("arrived\\n8:00:00\\n8:01:30\\n8:02:00")
        ...     _ = (folder / "problem.toml").write_text('''
        ...         model.function = "model.py:total"
        ...         inputs.gap.draws = 10
        ...         inputs.gap.data = { file = "log.csv", column = "arrived", gaps = true }
        ...         confidence.level = 0.95
        ...     ''')
        ...     problem = rsim.read_problem(folder / "problem.toml")
        >>> problem.inputs["gap"].data.tolist()
        [90.0, 30.0]
    """
    return ProblemFile(Path(path)).problem()


def file_of(problem: Problem) -> ProblemFile | None:
    file: ProblemFile | None = vars(problem).get("_file")
    return file

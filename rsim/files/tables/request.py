"""What was asked of a file, and the wording of what goes wrong."""

from dataclasses import dataclass
from pathlib import Path

from rsim.errors import ProblemError
from rsim.files.tables import limits
from rsim.files.tables.options import UNITS, TableOptions, as_list


@dataclass(frozen=True)
class Request:
    """The arguments of one call to `read_table`."""

    path: Path
    columns: tuple[str | int, ...] | None
    options: TableOptions
    place: str

    @property
    def until(self) -> list[str | int]:
        return as_list(self.options.until or [])

    @property
    def conditions(self) -> list[tuple[str, str, list[object]]]:
        """For each column of `censored` and then of `where`: that key, its name, and its values."""
        keys = {"censored": self.options.censored or {}, "where": self.options.where or {}}
        return [(key, name, as_list(keys[key][name])) for key in keys for name in keys[key]]

    @property
    def others(self) -> list[tuple[str, str | int]]:
        """The columns that hold no values or times, each with the key that asks for it."""
        labels = [("by", self.options.by)] if self.options.by else []
        return [*labels, *((key, name) for key, name, _ in self.conditions)]

    @property
    def is_log(self) -> bool:
        """Whether its columns hold times of events."""
        return bool(self.options.gaps or self.options.until)

    @property
    def unit_seconds(self) -> int:
        return UNITS[self.options.unit or "seconds"]

    @property
    def names(self) -> list[str]:
        return [column for column in self._needed if isinstance(column, str)]

    @property
    def positions(self) -> list[int]:
        return [column for column in self._needed if isinstance(column, int)]

    @property
    def _needed(self) -> list[str | int]:
        return [*(self.columns or ()), *self.until, *(column for _, column in self.others)]

    def message(self, text: str) -> str:
        return f"{self.place}: {self.path}: {text}"

    def error(self, text: str) -> ProblemError:
        return ProblemError(self.message(text))

    def check_limit(self, amount: int, limit: int, unit: str) -> None:
        if amount > limit:
            raise self.error(
                f"it has at least {amount:,} {unit}, and the limit is {limit:,}. "
                "Save only the columns needed, or a random sample of the rows, to a new file."
            )

    def check_rows(self, rows: int) -> None:
        self.check_limit(rows, limits.ROWS, "rows")
        self.check_limit(rows * (len(self._needed) or 1), limits.VALUES, "values to read")

    def refuse_options(self, kind: str, *keys: str) -> None:
        """An ignored key would let the user believe that it had settled something."""
        for key in keys:
            if getattr(self.options, key) is not None:
                raise self.error(f"{key} does not apply to {kind}. Remove {self.place}.{key}.")


def quote(cell: object) -> str:
    """A cell's text, short enough for a message."""
    text = str(cell).strip()
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listing(items: list[str]) -> str:
    return ", ".join(items[:20]) + (", ..." if len(items) > 20 else "")

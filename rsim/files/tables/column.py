"""Turns one column's cells into numbers, holding them all to one convention."""

import re
from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np

from rsim.arrays import Floats, Mask
from rsim.errors import ProblemError
from rsim.files.tables.cells import OTHER_MARK, Reading, read_cell, read_money
from rsim.files.tables.forms import is_stamp
from rsim.files.tables.request import Request, quote

# In lines that are all plain numbers, finds one whose point cannot separate thousands.
_DECIMAL_POINT = re.compile(r"^(?! *[+-]?[1-9]\d{0,2}\.\d{3} *$).*\.", re.MULTILINE)
_NOT_PLAIN = str.maketrans("", "", "0123456789.eE+- \n")


class MarkContext(NamedTuple):
    """The decimal mark that other columns prove, and the one usual in this kind of file."""

    proven: str | None = None
    usual: str | None = "."


class Column:
    """Takes cells a batch at a time, so that a large file's text is never held at once.

    A value like 1,234 is stored as 1.234 and flagged, since the cell that settles it may come last.
    """

    def __init__(self, request: Request, label: str) -> None:
        self.label = label
        self.notes: list[str] = []
        self._request = request
        self._values: list[Floats] = []
        self._flags: dict[str, list[Mask]] = {".": [], ",": []}
        # The first cell of each form, and the first to prove or leave open each mark.
        self._forms: dict[str, str] = {}
        self._proofs: dict[str, str] = {}
        self._doubts: dict[str, str] = {}
        self._currencies: dict[str, str] = {}

    @property
    def is_plain(self) -> bool:
        """Whether it holds numbers, whose unit is unknown, rather than durations."""
        return not {"number", "either"}.isdisjoint(self._forms)

    def add(self, cells: Sequence[object] | Floats, rows: Sequence[int]) -> None:
        if isinstance(cells, np.ndarray):
            self._values.append(cells)
            self._forms["number"] = f"row {rows[0]}"
        elif not self._add_plain(cells, rows):
            self._add_each(cells, rows)

    def finish(self, context: MarkContext) -> Floats:
        """The values, NaN where missing."""
        values = np.concatenate([np.empty(0), *self._values])
        self._values.clear()
        self._settle_thousands(values, context)
        self._settle_durations(values)
        return values

    def _add_plain(self, cells: Sequence[object], rows: Sequence[int]) -> bool:
        """Convert a batch of ordinary numbers in bulk, or decline it."""
        try:
            text = "\n".join(cast(Sequence[str], cells))
        except TypeError:
            return False
        mark = "," if "," in text else "."
        if OTHER_MARK[mark] in text:
            return False
        text = text.replace(",", ".").replace("NaN", "nan").replace("NA", "nan")
        lines = text.split("\n")
        if len(lines) != len(cells) or text.replace("nan", "").translate(_NOT_PLAIN):
            return False
        try:
            values = np.array([float(line or "nan") for line in lines])
        except ValueError:
            return False

        examples = [int(np.argmax(np.abs(values) > 0))]
        flagged = np.zeros(len(cells), dtype=bool)
        if mark not in self._proofs and "." in text:
            if proof := _DECIMAL_POINT.search(text):
                examples.append(text.count("\n", 0, proof.start()))
            else:
                flagged = np.array(["." in line for line in lines])
                examples.append(int(flagged.argmax()))
        for index in examples:
            self._read(cells[index], rows[index])
        self._values.append(values)
        self._flags[mark].append(flagged)
        self._flags[OTHER_MARK[mark]].append(np.zeros_like(flagged))
        return True

    def _add_each(self, cells: Sequence[object], rows: Sequence[int]) -> None:
        readings = [self._read(cell, row) for cell, row in zip(cells, rows, strict=True)]
        scale = 60 if self._request.options.duration == "hh:mm" else 1
        values = [value * scale if form == "two-part" else value for value, form, _ in readings]
        self._values.append(np.array(values))
        for mark, flags in self._flags.items():
            flagged = [form == "either" and used == mark for _, form, used in readings]
            flags.append(np.array(flagged, dtype=bool))

    def _read(self, cell: object, row: int) -> Reading:
        value, form, mark = reading = read_cell(cell) or self._read_money(cell, row)
        # Zero is the same in every unit, so it can stand among durations.
        if abs(value) > 0 and form not in self._forms:
            self._forms[form] = f"{quote(cell)} in row {row}"
        examples = self._doubts if form == "either" else self._proofs
        if mark and mark not in examples:
            examples[mark] = f"{quote(cell)} in row {row}"
        return reading

    def _read_money(self, cell: object, row: int) -> Reading:
        money = read_money(cell)
        if money is None:
            raise self._not_a_number(cell, row)
        reading, currency = money
        if currency not in self._currencies:
            self._currencies[currency] = f"{quote(cell)} in row {row}"
        if len(self._currencies) > 1:
            raise self._request.error(
                f"{self.label} mixes currencies: {' and '.join(self._currencies.values())}. "
                f"Convert them to one, or keep one's rows with {self._request.place}.where."
            )
        return reading

    def _not_a_number(self, cell: object, row: int) -> ProblemError:
        place = self._request.place
        advice = f"Correct the cell, empty it, or list it in {place}.missing."
        if is_stamp(cell) and not self._request.is_log:
            advice = (
                f"It is a date or a time of day. For the times between events, set {place}.gaps = "
                f"true; for the time from each to another column, {place}.until."
            )
        elif not self._values and not self._forms:
            advice += (
                f" If the data starts below that row, set {place}.header = {row} "
                "and give the column by position. If its values are texts, list them under support."
            )
        return self._request.error(
            f"row {row} of {self.label} holds {quote(cell)}, which is neither a number "
            f"nor a duration like 0:03:25. {advice}"
        )

    def _settle_thousands(self, values: Floats, context: MarkContext) -> None:
        request, given = self._request, self._request.options.decimal
        if len(self._proofs) == 2:
            raise request.error(
                f"{self.label} mixes decimal points ({self._proofs['.']}) with decimal commas "
                f"({self._proofs[',']}). Write all of its numbers one way."
            )
        proven = next(iter(self._proofs), None)
        if given and proven and given != proven:
            raise request.error(
                f"{self.label} holds {self._proofs[proven]}, which does not fit "
                f'{request.place}.decimal = "{given}". Correct the cell or change the key.'
            )
        if not self._doubts:
            return
        mark = given or proven
        if mark is None:
            # Money seldom has three decimals, so 1.234 € is not read as other numbers are.
            is_usual = set(self._doubts) == {"."} and not self._currencies
            mark = context.proven or (context.usual if is_usual else None)
            if mark is None:
                raise self._undecided()
            if example := self._doubts.get(OTHER_MARK[mark]):
                self.notes.append(
                    f"{example} of {self.label} was read as thousands, because other columns have "
                    f"{mark!r} as their decimal mark. Set {request.place}.decimal to confirm or "
                    "correct that."
                )
            self._note_lost_thousands(values, mark)
        thousands = np.concatenate(self._flags[OTHER_MARK[mark]])
        values[thousands] = np.round(values[thousands] * 1000)

    def _undecided(self) -> ProblemError:
        mark, example = next(iter(self._doubts.items()))
        key = f"{self._request.place}.decimal"
        return self._request.error(
            f"{self.label} is ambiguous: in {example}, {mark!r} may be a decimal mark or a "
            f'thousands separator. Set {key} = "{mark}" if it is a decimal mark, '
            f'or {key} = "{OTHER_MARK[mark]}" if it separates thousands.'
        )

    def _note_lost_thousands(self, values: Floats, mark: str) -> None:
        """987 beside 1.234 is what grouped whole numbers look like when read as decimals."""
        flagged = np.concatenate(self._flags[mark])
        whole = np.abs(values[~flagged & np.isfinite(values)])
        if not (flagged.any() and whole.size):
            return
        if np.median(whole) > max(99.0, 10 * float(np.median(np.abs(values[flagged])))):
            self.notes.append(
                f"{self._doubts[mark]} of {self.label} was read as a decimal, though it stands "
                f"among far larger whole numbers. If {mark!r} separates thousands, set "
                f'{self._request.place}.decimal = "{OTHER_MARK[mark]}"; if not, "{mark}".'
            )

    def _settle_durations(self, values: Floats) -> None:
        request, forms = self._request, self._forms
        key, given = f"{request.place}.duration", request.options.duration
        duration = forms.get("duration") or forms.get("two-part") or forms.get("time")
        number = forms.get("number") or forms.get("either")
        if "past a day" in forms and not duration:
            raise request.error(
                f"{self.label} holds {forms['past a day']}, which may be a time of day with an "
                "empty date, or 24 hours more than that. Format the cells as [h]:mm:ss."
            )
        if duration and number:
            raise request.error(
                f"{self.label} mixes durations ({duration}) with plain numbers ({number}), "
                "whose unit is unknown. Write all of them one way."
            )
        if "two-part" in forms and given is None:
            raise request.error(
                f"{self.label} is ambiguous: {forms['two-part']} may be minutes and seconds or "
                f'hours and minutes. Set {key} = "mm:ss" or {key} = "hh:mm".'
            )
        # A spreadsheet stores a typed 3:25 as 3:25:00, whatever the typist meant.
        if set(forms) - {"past a day"} == {"time"} and not (values[np.isfinite(values)] % 60).any():
            if given == "mm:ss":
                values /= 60
            elif given is None:
                self.notes.append(
                    f"the times in {self.label}, such as {forms['time']}, have no seconds and were "
                    f"read as hours and minutes. If they were typed as minutes and seconds, set "
                    f'{key} = "mm:ss"; if not, "hh:mm".'
                )

"""What one cell says, before its column is taken into account."""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

# A row's number as the user's editor shows it, and its cells.
Row = tuple[int, Sequence[object]]

OTHER_MARK = {".": ",", ",": "."}

MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "-nan", "nat", "null", "none", "\\n"}
_TYPOGRAPHY = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'"}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
)
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[+-]?\d+)?|[+-]?inf(?:inity)?")
# The second alternative is the Indian grouping, 12,34,567.
_GROUPED = re.compile(
    r"[+-]?(?:[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*|[1-9]\d?(,)(?:\d\d,)+\d{3})(?:([.,])\d+)?"
)
_DURATION = re.compile(
    r"(-)?(?:(\d{1,9}) days?,? )?(\d{1,9}):([0-5]\d)(?::([0-5]\d))?(?:[.,](\d+))?"
)
# As in PT3M25S. Years and months have no fixed length, and P3 alone is a priority.
_ISO_DURATION = re.compile(
    r"p(?=t?\d)(?:Nw)?(?:Nd)?(?:t(?=\d)(?:Nh)?(?:Nm)?(?:Ns)?)?".replace("N", r"(\d+(?:\.\d+)?)")
)
_ISO_UNITS = (7 * 86400, 86400, 3600, 60, 1)
_SIGN = (
    r"[a-z]{0,3}[$¢-¥\u20a0-\u20c0฿]|kr\.?|zł|kč|円|元|usd|eur|gbp|jpy|cny|chf|cad|aud|nzd|inr"
    r"|brl|mxn|sek|nok|dkk|pln|czk|huf|zar|sgd|hkd|krw|ils|try|rub|aed"
)
_MONEY = re.compile(rf"([+-]?) ?({_SIGN}) ?([+-]?[\d.,][\d., ']*)|([+-]?[\d.,][\d., ']*)({_SIGN})")
_SAME_CURRENCY = {"€": "eur", "£": "gbp", "us$": "usd", "₹": "inr", "zł": "pln", "kr.": "kr"}


class Reading(NamedTuple):
    """A cell's value and the form it was written in.

    An "either" cell, like 1,234, is valued as if `mark` were its decimal mark. A "number" proves
    that the decimal mark is `mark`, unless that is empty. A "two-part" cell, like 3:25, is valued
    as minutes and seconds. A "time" is a spreadsheet's time cell.
    """

    value: float
    form: Literal["missing", "number", "either", "duration", "two-part", "time", "past a day"]
    mark: str = ""


def tidy(text: str) -> str:
    """Text without invisible characters, typographic signs or stray spaces."""
    if not text.isascii():
        # NFKC would turn a footnote mark or an exponent into one more digit.
        text = "".join(
            letter
            if unicodedata.category(letter) == "No"
            else unicodedata.normalize("NFKC", letter)
            for letter in text
        )
        text = unicodedata.normalize("NFC", text)
    return " ".join(text.translate(_TYPOGRAPHY).split())


def read_cell(cell: object) -> Reading | None:
    """None if the cell holds neither a number, a duration nor a missing-value marker."""
    if isinstance(cell, str):
        return _read_text(tidy(cell).lower())
    if cell is None:
        return Reading(math.nan, "missing")
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Reading(float(cell), "number")
    if span := past_a_day(cell):
        return Reading(span.total_seconds(), "past a day")
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        return Reading(cell.total_seconds(), "time")
    return None


def past_a_day(cell: object) -> datetime.timedelta | None:
    """A spreadsheet's time cell of 24 hours or more comes as a date early in 1900."""
    if not isinstance(cell, datetime.date) or (cell.year, cell.month) not in ((1900, 1), (1900, 2)):
        return None
    return datetime.datetime.fromisoformat(cell.isoformat()) - datetime.datetime(1899, 12, 31)


def read_money(cell: object) -> tuple[Reading, str] | None:
    """An amount with a currency's sign or code before or after it, and that currency."""
    match = _MONEY.fullmatch(tidy(cell).lower()) if isinstance(cell, str) else None
    if match is None:
        return None
    amount, currency = match[4] or match[1] + match[3], match[2] or match[5]
    reading = _read_text(amount.strip())
    return reading and (reading, _SAME_CURRENCY.get(currency, currency))


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not tidy(cell)


def is_number(cell: object) -> bool:
    reading = read_cell(cell)
    return reading is not None and reading.form != "missing"


def proven_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    readings = filter(None, map(read_cell, cells))
    return {reading.mark for reading in readings if reading.form == "number" and reading.mark}


def _read_text(text: str) -> Reading | None:
    if text in MISSING:
        return Reading(math.nan, "missing")
    if match := _EITHER_WAY.fullmatch(text):
        return Reading(float(text.replace(",", ".")), "either", match[1])
    if _PLAIN.fullmatch(text):
        mark = "," if "," in text else "." if "." in text else ""
        return Reading(float(text.replace(",", ".")), "number", mark)
    if match := _GROUPED.fullmatch(text):
        separator, mark = match[1] or match[2], match[3]
        if separator == mark:
            return None
        value = float(text.replace(separator, "").replace(",", "."))
        return Reading(value, "number", mark or OTHER_MARK.get(separator, ""))
    if match := _DURATION.fullmatch(text):
        return _read_duration(match)
    if match := _ISO_DURATION.fullmatch(text.replace(",", ".")):
        seconds = (float(n or 0) * unit for n, unit in zip(match.groups(), _ISO_UNITS, strict=True))
        return Reading(sum(seconds), "duration")
    return None


def _read_duration(match: re.Match[str]) -> Reading | None:
    sign, days, first, second, third, fraction = match.groups()
    if days and (sign or not third):
        return None
    seconds = int(first) * 60 + int(second)
    if third:
        seconds = int(days or 0) * 86400 + seconds * 60 + int(third)
    value = float(f"{sign or ''}{seconds}.{fraction or 0}")
    # Only seconds are written with a fraction, so 3:25.5 leaves no doubt.
    return Reading(value, "duration" if third or fraction else "two-part")

"""The forms in which dates and times are written, as patterns for text in lower case.

Each pattern suits both Python's `re` and pyarrow's RE2, and all name their groups alike.
"""

import re

from rsim.files.tables.cells import tidy

UNIX, SPREADSHEET, NUMBER = NUMERIC_FORMATS = ("%s", "spreadsheet", "number")

_MONTHS = "january february march april may june july august september october november december"
MONTHS = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), start=1)
    for length in (3, 4, None)
}

_NAMED_MONTH = r"(?P<month>[a-z]{3,9})"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_HALF = r"(?P<half>[ap])\.?\s?m\b\.?"
_ZONE = r"(?P<zone>(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?(?:\s*[(\[]?[a-z][a-z/_ ]*[)\]]?)?|[a-z/_]+)"
_SECONDS = r"(?P<second>\d\d)(?:(?P<mark>[.,:])(?P<fraction>\d+))?"
_AFTER_MINUTES = rf"(?:[:.]{_SECONDS})?\s*(?:{_HALF})?\s*{_ZONE}?"
_AFTER_A_SPACE = r",?\s+(?:at\s+|-\s+)?"
_TIME = rf"(?P<hour>\d\d?)[:.](?P<minute>\d\d){_AFTER_MINUTES}"
_ANY_TIME = rf"(?:(?:[t:_]|{_AFTER_A_SPACE}){_TIME})?"

# Hours may pass 24, as in a timetable. 3:25.5 is left to be read as minutes and seconds.
CLOCK = r"(?P<hour>\d{1,6}):(?P<minute>\d\d)" + _AFTER_MINUTES.replace("[:.]", ":", 1)
YEAR_FIRST = (
    rf"(?P<year>\d{{4}})[-/.年]\s?(?P<month>\d\d?|[a-z]{{3}})[-/.月]\s?{_DAY}[.日]?{_ANY_TIME}"
)
# Read as day first, until the whole column has been seen.
EITHER_ORDER = rf"{_WEEKDAY}{_DAY}[-/.]\s?(?P<month>\d\d?)[-/.]\s?{_YEAR}{_ANY_TIME}"
USUAL = (
    YEAR_FIRST,
    EITHER_ORDER,
    CLOCK,
    # These have no year, and go first so that their hour is not taken for one.
    rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAMED_MONTH}\.?{_AFTER_A_SPACE}{_TIME}",
    rf"{_WEEKDAY}{_NAMED_MONTH}[-/. ]+{_DAY}{_AFTER_A_SPACE}{_TIME}",
    rf"{_WEEKDAY}{_DAY}[-/. ]*{_NAMED_MONTH}[-/., ]*{_YEAR}{_ANY_TIME}",
    rf"{_WEEKDAY}{_NAMED_MONTH}[-/. ]+{_DAY}[-/, ]+{_YEAR}{_ANY_TIME}",
    r"(?P<year>(?:19|20)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>[0-3]\d)"
    rf"(?:[t_ ]?(?P<hour>\d\d|\d\b):?(?P<minute>\d\d){_AFTER_MINUTES.replace('[:.]', ':?', 1)})?",
)
_ANY_USUAL = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", form) for form in USUAL))

DIRECTIVES = {
    "Y": r"(?P<year>\d{4})",
    "y": r"(?P<year>\d\d)",
    "m": r"(?P<month>1[0-2]|0?\d)",
    "b": _NAMED_MONTH,
    "B": _NAMED_MONTH,
    "d": r"(?P<day>3[01]|[0-2]?\d)",
    "a": "[a-z]+",
    "A": "[a-z]+",
    "H": r"(?P<hour>2[0-4]|[01]?\d)",
    "I": r"(?P<hour>1[0-2]|0?\d)",
    "M": r"(?P<minute>[0-5]?\d)",
    "S": r"(?P<second>60|[0-5]?\d)",
    "f": r"(?P<fraction>\d+)",
    "L": r"(?P<thousandths>\d{1,3})",
    "p": _HALF,
    "z": _ZONE,
    "Z": _ZONE,
    "%": "%",
}
_SHORTHANDS = {"%F": "%Y-%m-%d", "%T": "%H:%M:%S", "%R": "%H:%M", "%e": "%d"}


def is_stamp(cell: object, format: str | None = None) -> bool:
    """Whether a cell has the look of a date or a time of day, be it a valid one or not."""
    text, pattern = tidy(str(cell)).lower(), format and pattern_of(format)
    return bool(_ANY_USUAL.fullmatch(text) or (pattern and re.fullmatch(pattern, text)))


def has_date_and_time(text: str, format: str | None) -> bool:
    patterns = (*USUAL, *filter(None, [format and pattern_of(format)]))
    found = (re.fullmatch(pattern, text.lower()) for pattern in patterns)
    return any(match and all(map(match.groupdict().get, ("month", "hour"))) for match in found)


def pattern_of(format: str) -> str | None:
    """The pattern for a strptime format, or None if the format does not describe a time.

    pyarrow's strptime would read 30 February as 2 March, and Python's takes one cell at a time.
    """
    format = re.sub("%.", lambda match: _SHORTHANDS.get(match[0], match[0]), tidy(format))
    pattern = ""
    for directive, letter in re.findall("%-?(.?)|(.)", format):
        if letter:
            pattern += r"\s+" if letter == " " else re.escape(letter.lower())
        elif directive in DIRECTIVES:
            pattern += DIRECTIVES[directive]
        else:
            return None
    groups = re.findall(r"\?P<(\w+)>", pattern)
    date, time = {"year", "month", "day"} & {*groups}, {*groups} - {"year", "month", "day"}
    if not groups or len(groups) > len({*groups}) or len(date - {"year"}) != 2 * bool(date):
        return None
    return pattern if time else pattern + _ANY_TIME

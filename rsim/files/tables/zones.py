"""Unix times, zones and changes of the clock. A local time counts seconds on its own clock."""

import datetime
import math
import re
from collections.abc import Callable
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from rsim.arrays import Floats, Mask

HOUR, DAY = 3600, 86_400

# They lend their abbreviations, and their dates of change, to a log whose zone is not given.
_COMMON = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "Australia/Sydney"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
)
_ONE_OF_EACH_RULE = ("Europe/Berlin", "America/New_York", "Australia/Sydney")
# Clocks change on a quarter of an hour.
_QUARTER = 900
_EPOCH = datetime.datetime(1970, 1, 1)
UNIX_TICKS = {"seconds": 1, "milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
# Numbers that would be dates from 1990 to 2060 may well be meant as such.
_OUR_ERA = (20 * 365.25 * DAY, 90 * 365.25 * DAY)


def is_of_our_era(seconds: Floats) -> bool:
    return bool(_OUR_ERA[0] <= seconds.min() and seconds.max() <= _OUR_ERA[1])


def unix_unit(values: Floats) -> str | None:
    """The unit in which all of `values` would be Unix times of our era."""
    return next((unit for unit, ticks in UNIX_TICKS.items() if is_of_our_era(values / ticks)), None)


def is_zone(name: object) -> bool:
    return isinstance(name, str) and name in available_timezones()


def offset_of(text: str, zone: str | None) -> float:
    """The offset that ends a written time: NaN if it only names `zone`, infinity if unknown."""
    if match := re.search(r"([-+])(\d\d?):?(\d\d)?(?!\d)", text):
        hours, minutes = int(match[2]), int(match[3] or 0)
        size = hours * HOUR + minutes * 60 if hours < 24 and minutes < 60 else math.inf
        return -size if match[1] == "-" else size
    if text in ("z", "utc", "gmt"):
        return 0
    if zone and text == zone.lower():
        return math.nan
    for name in (zone, *_COMMON) if zone else _COMMON:
        for month in (1, 7):
            moment = datetime.datetime(2020, month, 1, tzinfo=ZoneInfo(name))
            if str(moment.tzname()).lower() == text:
                return _offset(moment)
    return math.inf


def local_offsets(local: Floats, zone: str, fold: int = 0) -> Floats:
    """In an hour that is repeated or skipped, fold 0 is the offset before and 1 the one after."""
    start = _EPOCH.replace(tzinfo=ZoneInfo(zone))
    return _offsets(local, lambda since: (start + since).replace(fold=fold))


def absolute_offsets(seconds: Floats, zone: str) -> Floats:
    start, place = _EPOCH.replace(tzinfo=datetime.UTC), ZoneInfo(zone)
    return _offsets(seconds, lambda since: (start + since).astimezone(place))


def may_span_a_change(start: Floats, end: Floats) -> Mask:
    """Which pairs of local times have a change of the clock between them in a common zone."""
    spans = np.zeros(len(start), dtype=bool)
    apart = np.flatnonzero(start // _QUARTER != end // _QUARTER)
    for zone in _ONE_OF_EACH_RULE:
        change = local_offsets(end[apart], zone) - local_offsets(start[apart], zone)
        spans[apart] |= (change != 0) & (change <= (end - start)[apart])
    return spans


def _offset(moment: datetime.datetime) -> float:
    return (moment.utcoffset() or datetime.timedelta()).total_seconds()


def _offsets(times: Floats, moment: Callable[[datetime.timedelta], datetime.datetime]) -> Floats:
    """Asks about each day, and about single times only on the day of a change."""

    def at(seconds: Floats) -> Floats:
        return np.array(
            [_offset(moment(datetime.timedelta(0, second))) for second in seconds.tolist()]
        )

    days, index = np.unique(times // DAY * DAY, return_inverse=True)
    first = at(days)
    offsets, changing = first[index], (first != at(days + DAY - 1))[index]
    offsets[changing] = at(times[changing])
    return offsets

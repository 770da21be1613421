"""A zone as a file gives it, with the heights and times of one that an authority publishes."""

import math
import re
from dataclasses import dataclass
from typing import NamedTuple

from planner_offline.readers.globe import LatLon
from planner_offline.readers.times import time_s

DAY_S, WEEK_S = 86400, 7 * 86400
MAX_RADIUS_M = 2e6

_FOOT_M = 0.3048
_FURTHEST_ZONE_S = 14 * 3600  # from UTC
_MONDAY_S = 4 * DAY_S  # the first after 1970 began
_DATUMS = {
    "ground": r"AGL|GND|SFC|ASFC|AGND|ABOVE GROUND( LEVEL)?",
    "sea": r"A?MSL|ALT|QNH|ASL",
    "ellipsoid": r"WGS.?84|W84",
    "pressure": r"STD|FL",
}


class Level(NamedTuple):
    height_m: float
    above: str  # ground, sea, ellipsoid or pressure
    text: str  # as the file has it


@dataclass(frozen=True)
class Period:
    start_s: float = -math.inf
    end_s: float = math.inf
    weekly_s: tuple[tuple[float, float], ...] = ()  # if not all the time: each start since Monday 00:00 UTC, and length

    def overlaps(self, first_s: float, last_s: float) -> bool:
        first_s, last_s = max(first_s, self.start_s), min(last_s, self.end_s)
        if first_s > last_s or not self.weekly_s or last_s - first_s >= WEEK_S:
            return first_s <= last_s
        lates_s = ((first_s - _MONDAY_S - start_s, span_s) for start_s, span_s in self.weekly_s)
        return any(late_s % WEEK_S <= span_s or -late_s % WEEK_S <= last_s - first_s for late_s, span_s in lates_s)


@dataclass(frozen=True)
class Published:
    """What is not stated, or cannot be read, sets no limit."""

    names: tuple[str, ...]  # and identifiers
    floor: Level | None = None
    ceiling: Level | None = None
    periods: tuple[Period, ...] = ()
    restricts: bool = True  # a flight information region does not


@dataclass(frozen=True)
class GeoZone:
    """A polygon, or with a radius a circle about its one point."""

    place: str
    keep_in: bool
    points: tuple[LatLon, ...]
    radius_m: float | None = None
    published: Published | None = None


def parse_level(text: str, *, is_ceiling: bool) -> Level | None:
    """`2000ft AMSL`, `FL65`, `GND`. With no unit or no datum, it is whichever makes the zone the larger."""
    text = " ".join(text[:60].upper().split())
    if level := re.fullmatch(r"FL ?(\d{1,3})(?: STD)?|(\d{1,3}) ?FL(?: STD)?", text):
        return Level(100 * _FOOT_M * int(level[1] or level[2]), "pressure", text)
    if not (level := re.fullmatch(r"(-?\d+(?:\.(?!\d{3}(?!\d))\d+)?) ?(FT|F|FEET|M(?!SL))?\.? ?(.*)", text)):
        return None  # as for 1.500, which may be thousands
    datum = next((name for name, words in _DATUMS.items() if re.fullmatch(words, level[3])), None)
    if datum is None and level[3]:
        return None
    is_metric = level[2] == "M" or (is_ceiling and not level[2])
    return Level(float(level[1]) * (1 if is_metric else _FOOT_M), datum or ("ground" if is_ceiling else "sea"), text)


def parse_period(start: str, end: str, weekly_s: tuple[tuple[float, float], ...] = ()) -> Period:
    """A time with no zone could be in any, and an end with no time of day lasts through that day."""

    def moment_s(text: str, sign: int) -> float:
        if not re.match(r"\d{4}-\d\d-\d\d", text):
            return sign * math.inf
        try:
            return time_s(re.sub(r"T24:00(:00)?", "T23:59:59", text), -sign * _FURTHEST_ZONE_S)
        except (ValueError, ArithmeticError):
            return sign * math.inf

    start_s, end_s = moment_s(start, -1), moment_s(end, 1) + DAY_S * (":" not in end)
    return Period(start_s, end_s, weekly_s) if start_s <= end_s else Period()

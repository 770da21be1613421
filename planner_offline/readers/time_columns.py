"""Which columns of a table give its times, and those times."""

import logging
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from planner_offline.readers.headings import named_column, parse_heading, word_set
from planner_offline.readers.tables import cell
from planner_offline.readers.text import quoted
from planner_offline.readers.times import ZONES_H, column_times_s, zone_offset_s

_TIMES = word_set("time timestamp datetime validtime epoch unix unixtime when utc gmt zeit uhrzeit heure hora tid")
_DATES = word_set("date day fecha dato")
_LOCAL = word_set("local lst ldt lt bst ist cst")  # no zone, or the name of several
_FILLERS = word_set(
    "fix last latest gps position location loc report obs observation valid sample of at and iso 8601 iso8601 "
    "utc gmt z s ms sec seconds stamp"
).union(_LOCAL, (zone.lower() for zone in ZONES_H))
_SECOND_BEST = word_set("transmit transmission sent received message msg record recorded measurement data device")
_PARTS = tuple(map(word_set, ("yy yyyy yr year", "mm mo month", "dd dy day", "hh hhmm hr hour", "mm mn min minute")))
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TimeColumns:
    columns: tuple[int, ...] = ()  # one; a date and a time; or year, month, day and perhaps hour and minute
    heading: str = ""  # which may name a zone

    def __bool__(self) -> bool:
        return bool(self.columns)

    def text(self, cells: list[str]) -> str:
        parts = [cell(cells, column) for column in self.columns]
        if len(parts) > 2 and all(part.isdecimal() for part in parts):
            year, month, day, *clock = (part.zfill(2) for part in parts)
            century = "" if len(year) > 2 else "19" if year >= "70" else "20"
            digits = "".join(clock).zfill(4) if "hhmm" in self.heading.lower() else "".join(clock).ljust(4, "0")
            return f"{century}{year}-{month}-{day}T{digits[:2]}:{digits[2:]}"
        if len(parts) == 2 and not re.match(r"\d\d?:", parts[1]):
            return parts[1] if len(parts[1]) > 4 or not parts[0] else parts[0]
        return " ".join([re.sub("T00:00:00$", "", parts[0]), *parts[1:]]).strip() if parts else ""

    def times_s(self, texts: Sequence[str], path: Path, offset_s: float | None = None) -> list[float]:
        """`offset_s` is the zone's, if the file states it elsewhere. Raises BadTime."""
        words = re.findall(r"(?:UTC|GMT) ?[-+−] ?[\d:]+|[A-Z]+", self.heading.upper())
        offsets_s = [found for word in words if (found := zone_offset_s(word)) is not None]
        if offset_s is None and not offsets_s and _LOCAL.intersection(word.lower() for word in words):
            advice = "put its offset in the heading, as in time (UTC+2)"
            _log.warning("%s: %s is taken as UTC; %s", path, quoted(self.heading), advice)
        return column_times_s(texts, path, offsets_s[0] if offsets_s else offset_s or 0.0)


def _parts(headings: list[frozenset[str]]) -> list[int]:
    """A minute is headed as a month or an angle's part may be, so it counts only straight after the hour."""
    found: list[int] = []
    for names in _PARTS:
        among = range(len(headings)) if len(found) < 4 else range(found[-1] + 1, len(headings))[:1]
        column = next((i for i in among if headings[i] & names and headings[i] <= names | _FILLERS), None)
        if column is None:
            break
        found.append(column)
    return found if len(found) > 2 else []


def find_time_columns(header: Sequence[str]) -> TimeColumns:
    headings = [frozenset(parse_heading(re.sub(r"[-+−] ?[\d:]+$", "", heading)).words) for heading in header]
    date = named_column(headings, _DATES, _FILLERS)
    date = named_column(headings, word_set("datum"), frozenset()) if date is None else date
    others = [words if i != date else frozenset() for i, words in enumerate(headings)]
    time = named_column(others, _TIMES, _FILLERS | _DATES)
    time = named_column(others, _TIMES, _FILLERS | _DATES | _SECOND_BEST) if time is None else time
    if date is None and time is None:
        date = named_column(headings, _DATES, _FILLERS | _SECOND_BEST)
    named, parts = [column for column in (date, time) if column is not None], _parts(headings)
    columns = parts if len(parts) > 3 or (parts and time is None) else named
    return TimeColumns(tuple(columns), " ".join(header[column] for column in columns))

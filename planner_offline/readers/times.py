"""Times as people and spreadsheets write them. Functions raise ValueError with the cause."""

import logging
import re
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

from planner_offline.readers.text import quoted

ZONES_H = {
    "UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3,
    "EST": -5, "EDT": -4, "CDT": -5, "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "AEST": 10,
    "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip

_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d(?::?\d\d(?::?\d\d(?:[.,]\d+)?)?)?(?:Z|[-+][\d:]+)?)?", re.ASCII)
_LONG_NUMBER = re.compile(r"(\d{8,14}|\d{1,3}(?:[,.'\s]\d{3}){3,4})(?:[.,]00?)?")  # as a spreadsheet dresses it
_YEAR_LAST = re.compile(r"(?:[A-Za-z]+,? )?\d\d?([./-])\d\d?\1\d")
_IN_WORDS = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun|jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W.*\d")
_DAY_OF_1970 = 25569
_log = logging.getLogger(__name__)


class BadTime(ValueError):
    def __init__(self, index: int, cause: str) -> None:
        super().__init__(cause)
        self.index = index  # in the column


def parse_time(value: object) -> datetime:
    """An ISO 8601 time, in UTC unless it carries an offset."""
    if value == "now":
        return datetime.now(UTC)
    try:
        moment = datetime.fromisoformat(
            value.isoformat() if isinstance(value, date) else value if isinstance(value, str) else ""
        )
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError(f"{quoted(value)} is not a time like 2026-06-12T14:00Z or 2026-06-12T10:00-04:00") from None


def show_time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%MZ}"


def show_exact_time(moment: datetime) -> str:
    return f"{moment:%Y-%m-%dT%H:%M:%SZ}"


def utc_time(time_s: float) -> datetime:
    """To the second, and within the years that every system's calendar has."""
    return datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(min(max(time_s, -2e9), 1e11)))


def is_time_like(text: str) -> bool:
    return text[:1].isdigit() or bool(_IN_WORDS.match(text[:80]))


def zone_offset_s(zone: str) -> float | None:
    """Of a name such as CEST, or an offset such as UTC+2 or -04:00."""
    if offset := re.fullmatch(r"(?:UTC|GMT)? ?([-+−]) ?(\d\d?):?(\d\d)?", zone):
        return (3600 * int(offset[2]) + 60 * int(offset[3] or 0)) * (1 if offset[1] == "+" else -1)
    return 3600.0 * ZONES_H[zone] if zone in ZONES_H else None


def _known_zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None and name not in ZONES_H:
        raise ValueError(name)
    return 3600 * ZONES_H[name] if name and offset_s is None else offset_s


def _written(text: str, day_first: bool) -> datetime:
    from dateutil import parser

    text = re.sub(r"(?:UTC|GMT) ?(?=[-+]\d)", " ", " ".join(text[:80].split()))  # dateutil reads UTC+2 as POSIX does
    text = re.sub(r"(?:(?<=\d{4}):|_)(?=\d\d:\d\d)", " ", text)  # as loggers join the date to the clock
    moment: datetime = parser.parse(
        text, default=datetime.min, dayfirst=day_first and bool(_YEAR_LAST.match(text)), tzinfos=_known_zone
    )
    if moment.year < 1000 or not re.search(r"\d{8}|\w\W+\w+\W+\w|\d[A-Za-z]{3}\d", text):
        raise ValueError("part of the date is missing")
    if (year_last := _YEAR_LAST.match(text)) and int(re.findall(r"\d+", year_last[0])[day_first]) != moment.month:
        raise ValueError("dateutil has swapped the day and the month")
    return moment


def time_s(text: str, offset_s: float = 0.0, day_first: bool = True) -> float:
    """Seconds since 1970. `offset_s` serves a time with no zone. Raises ValueError or ArithmeticError."""
    if number := _LONG_NUMBER.fullmatch(text):
        text = re.sub(r"\D", "", number[1])
    if _ISO.fullmatch(text):  # a hundred times as fast as dateutil
        moment = datetime.fromisoformat(text)
    elif re.fullmatch(r"-?\d{9,10}([.,]\d*)?|\d{13}(\.0*)?", text):  # Unix times are always UTC
        count = float(text.replace(",", "."))
        return count / 1e3 if abs(count) >= 1e12 else count
    elif re.fullmatch(r"[3-6]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
        return round((float(text.replace(",", ".")) - _DAY_OF_1970) * 86400) - offset_s
    else:
        moment = _written(text, day_first)
    return moment.timestamp() if moment.tzinfo else moment.replace(tzinfo=UTC).timestamp() - offset_s


def column_times_s(texts: Sequence[str], path: Path, offset_s: float = 0.0) -> list[float]:
    """Where day and month could be either way round, the right order makes no leaps. Raises BadTime."""
    readings, failed = {}, 0
    is_open = any((match := _YEAR_LAST.match(text)) and match[1] != "." for text in texts)
    for day_first in (True, False) if is_open else (True,):
        times: list[float] = []
        try:
            times.extend(time_s(text, offset_s, day_first) for text in texts)
            readings["day" if day_first else "month"] = times
        except (ValueError, ArithmeticError):
            failed = max(failed, len(times))
    if not readings:
        raise BadTime(failed, f"{quoted(texts[failed])} is not a time like 2026-06-12T14:00Z")
    spans = {first: max(times, default=0) - min(times, default=0) for first, times in readings.items()}
    first = min(spans, key=spans.__getitem__)
    if len(readings) == 2 and readings["day"] != readings["month"]:
        index = next(i for i, (one, other) in enumerate(zip(*readings.values(), strict=True)) if one != other)
        doubt = f"{quoted(texts[index])} could be day or month first"
        if max(spans.values()) <= 2 * spans[first]:
            raise BadTime(index, f"{doubt}; write 2026-06-12")
        _log.warning("%s: %s; taken as %s first, which keeps the times together", path, doubt, first)
    return readings[first]

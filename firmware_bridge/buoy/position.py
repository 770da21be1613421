"""Where the buoy is, from NMEA 0183 sentences: the text in, the latest trustworthy fix out. It does no I/O."""

import datetime
import math
import re
from typing import Any, NamedTuple

from pynmeagps import NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

_SENTENCE = re.compile(rb"\$[A-Z]{2}(?:RMC|GGA|GLL),[ -#%-)+-~]{10,120}\*[0-9A-Fa-f]{2}")
_ANGLES = re.compile(
    rb",\d{2}[0-5]\d\.\d+,[NS],\d{3}[0-5]\d\.\d+,[EW],"
)  # the parser takes a lost hemisphere for north
_LONGEST_BYTES = 140
_MEASURED_QUALITIES = (1, 2, 3, 4, 5)  # of GGA; the others are none, dead reckoning, typed in and simulated
_UNMEASURED_MODES = ("N", "E", "M", "S")
_DAY_S = 86400


class Sighting(NamedTuple):
    lat: float
    lon: float
    time_of_day_s: float  # UTC
    date: datetime.date | None

    def age_s(self, unix_s: float) -> float:
        """By the host's clock. One with no battery runs behind, so a fix from its future counts as new."""
        if self.date is None:
            return 0.0
        midnight_s = (self.date - datetime.date(1970, 1, 1)).days * _DAY_S
        return max(unix_s - midnight_s - self.time_of_day_s, 0.0)


def _is_measured(message: Any) -> bool:
    if message.msgID == "GGA":
        return message.quality in _MEASURED_QUALITIES
    return message.status == "A" and getattr(message, "posMode", "") not in _UNMEASURED_MODES


def parse(sentence: bytes) -> Sighting | None:
    """None for a bad checksum, a void fix, or a place that is not on Earth."""
    try:
        message: Any = NMEAReader.parse(sentence + b"\r\n") if _ANGLES.search(sentence) else None
        if message is None or not _is_measured(message):
            return None
        lat = float(message.lat)
        lon = float(message.lon)
        time = message.time
        date = getattr(message, "date", None)
        time_of_day_s = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
    except (NMEAParseError, NMEAMessageError, NMEATypeError, AttributeError, TypeError, ValueError):
        return None
    if not (abs(lat) <= 90 and abs(lon) <= 180) or lat == lon == 0:
        return None
    return Sighting(lat, lon, time_of_day_s, date if isinstance(date, datetime.date) else None)


class Tracker:
    """A receiver that has lost the sky may repeat its last fix for ever, so a fix is new only if its time is."""

    def __init__(self) -> None:
        self._partial = b""
        self._last: Sighting | None = None

    def feed(self, data: bytes, unix_s: float) -> tuple[float, float, float] | None:
        """The newest new fix in `data`, as latitude, longitude and age in seconds."""
        text = self._partial + data
        sightings = []
        end = 0
        for found in _SENTENCE.finditer(text):
            end = found.end()
            if sighting := parse(found[0]):
                sightings.append(sighting)
        self._partial = text[end:][-_LONGEST_BYTES:]
        if not sightings:
            return None
        before, newest = self._last, sightings[-1]
        self._last = newest
        if before is not None:  # its time moves as we watch, so it is live, whatever the host's clock says
            return None if math.isclose(newest.time_of_day_s, before.time_of_day_s) else (newest.lat, newest.lon, 0.0)
        dated = [each for each in sightings if each.date]
        return newest.lat, newest.lon, dated[-1].age_s(unix_s) if dated else 0.0

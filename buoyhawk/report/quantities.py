"""Figures as the report prints them."""

import math
import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # `ashore` prints with these, and starts without numpy
    from mission_core.mission.mission import Buoy


def figure(value: float) -> str:
    """Three significant digits, and never an exponent."""
    if abs(value) < 5e-4:
        return "0"
    return f"{value:,.{min(3, max(0, 2 - math.floor(math.log10(abs(value)))))}f}"


def clock(seconds: float) -> str:
    minutes, second = divmod(round(abs(seconds)), 60)
    hour, minute = divmod(minutes, 60)
    sign = "−" if seconds <= -0.5 else ""
    return f"{sign}{hour}:{minute:02}:{second:02}" if hour else f"{sign}{minute}:{second:02}"


def distance(metres: float) -> str:
    return f"{metres:.0f} m" if metres < 999.5 else f"{figure(metres / 1e3)} km"


def size(count_bytes: float) -> str:
    for unit, scale in (("GB", 1e9), ("MB", 1e6), ("kB", 1e3)):
        if count_bytes >= scale:
            return f"{figure(count_bytes / scale)} {unit}"
    return f"{count_bytes:.0f} B"


def rate(bits_per_s: float) -> str:
    return f"{figure(bits_per_s / 1e6)} Mbit/s" if bits_per_s >= 1e6 else f"{figure(bits_per_s / 1e3)} kbit/s"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def buoy_label(buoy: "Buoy") -> str:
    return f"{buoy.name} (buoy {buoy.id})" if buoy.name else f"buoy {buoy.id}"


def job_title(name: str) -> str:
    """Without what a split adds to each of its sorties."""
    return re.sub(r", sortie \d+ of \d+$", "", name)


def span(seconds: float) -> str:
    """A length of time that cannot be taken for a time of day."""
    if seconds < 89.5:
        return f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def day_span(times: Sequence[date]) -> str:
    days = dict.fromkeys(f"{time.day} {time:%b %Y}" for time in ((min(times), max(times)) if times else ()))
    return " to ".join(days)


def moment(time: datetime) -> str:
    """To the nearest minute."""
    time += timedelta(seconds=30)
    return f"{day_span([time])}, {time:%H:%M} UTC"


def place(lat_lon: tuple[float, float]) -> str:
    """In degrees and minutes, as a chart has it."""

    def angle(degrees: float, sides: str, digits: int) -> str:
        whole, thousandths = divmod(round(abs(degrees) * 60_000), 60_000)
        return f"{whole:0{digits}}°{thousandths / 1000:06.3f}′{sides[degrees < 0]}"

    return f"{angle(float(lat_lon[0]), 'NS', 2)} {angle(float(lat_lon[1]), 'EW', 3)}"

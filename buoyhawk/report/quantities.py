"""Figures as the report prints them."""

import math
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

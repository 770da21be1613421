"""Lengths, speeds and bearings with their units. Functions raise ValueError with the cause."""

import re
from collections.abc import Callable

from planner_offline.readers.text import quoted

_METRES_PER = {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1e3),
    **dict.fromkeys(("ft", "feet"), 0.3048),
    **dict.fromkeys(("yd", "yds", "yards"), 0.9144),
    **dict.fromkeys(("nm", "nmi"), 1852.0),
}
_MPS_PER = {
    **dict.fromkeys(("ms", "mps", "msec", "metersecond", "meterssecond"), 1.0),
    **dict.fromkeys(("cms", "cmsec"), 0.01),
    **dict.fromkeys(("kmh", "kph", "kmph", "kmhr", "kilometershour"), 1 / 3.6),
    **dict.fromkeys(("mph", "mih", "mileshour"), 0.44704),
    **dict.fromkeys(("kn", "kt", "kts", "knot", "knots"), 1852 / 3600),
}
_BEARING = re.compile(r"deg(rees?)?( ?t(rue)?)?")
_COMPASS = ("N", "NNE", "NE", "ENE", "E", "ESE", "SE", "SSE", "S", "SSW", "SW", "WSW", "W", "WNW", "NW", "NNW")
_QUANTITY = re.compile(r"([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d{1,2})?) ?([^\d.,].*)?")


def metres_per(unit: str) -> float | None:
    return _METRES_PER.get(unit.lower())


def mps_per(unit: str) -> float | None:
    """Also in the spellings of CF and the WMO: `m s-1`, `m.s^-1`, `wmoUnit:km_h-1`."""
    plain = re.sub(r"^\w+:|per|[\W_]|[1¹]$", "", unit[:40].lower())
    return _MPS_PER.get(plain.replace("metre", "meter"))


def is_measure(unit: str) -> bool:
    return bool(metres_per(unit) or mps_per(unit) or _BEARING.fullmatch(unit))


def compass_deg(text: str) -> float | None:
    return 22.5 * _COMPASS.index(text.upper()) if text.upper() in _COMPASS else None


def parse_quantity(text: str, per: Callable[[str], float | None], unit: str = "") -> float:
    """A number in the SI unit. `unit` serves where the text has none; with neither, it is SI already."""
    if not (match := _QUANTITY.fullmatch(text[:80].strip().replace("−", "-"))):
        raise ValueError(f"{quoted(text)} is not a number")
    if re.fullmatch(r"[1-9]\d{0,2},\d{3}", match[1]):
        raise ValueError(f"{quoted(text)} could be a fraction or thousands; write it without the comma")
    unit = match[2] or unit
    if (scale := per(unit) if unit else 1.0) is None:
        raise ValueError(f"{quoted(text)} is in an unknown unit, {quoted(unit)}")
    return float(match[1].replace(",", ".")) * scale

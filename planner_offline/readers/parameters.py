"""Flight limits from an ArduPlane parameter file, as Mission Planner, MAVProxy or QGroundControl save it."""

import logging
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

from mission_core.errors import BadInput
from planner_offline.readers.text import quoted, read_text

MAX_PARAMETER_BYTES = 2 << 20

# Each limit's parameters with their scales, the current name first, and the range that makes sense.
_NAMES = {
    "airspeed_min_mps": ({"AIRSPEED_MIN": 1.0, "ARSPD_FBW_MIN": 1.0}, 1, 300),
    "airspeed_max_mps": ({"AIRSPEED_MAX": 1.0, "ARSPD_FBW_MAX": 1.0}, 1, 300),
    "cruise_speed_mps": ({"AIRSPEED_CRUISE": 1.0, "TRIM_ARSPD_CM": 0.01}, 1, 300),
    "bank_max_deg": ({"ROLL_LIMIT_DEG": 1.0, "LIM_ROLL_CD": 0.01}, 1, 90),
    "roll_rate_max_dps": ({"RLL2SRV_RMAX": 1.0}, 0, 2000),
    "battery_mah": ({"BATT_CAPACITY": 1.0}, 0, 1e8),
    "quadplane": ({"Q_ENABLE": 1.0}, 0, 2),
}
# Read only from a quadplane's file. They are named as in Airframe, whose defaults are the firmware's.
_HOVER_NAMES = {
    "hover_climb_mps": ({"Q_WP_SPEED_UP": 0.01}, 0, 100),
    "hover_sink_mps": ({"Q_WP_SPEED_DN": 0.01}, 0, 100),
    "touchdown_m": ({"Q_LAND_FINAL_ALT": 1.0}, 0, 1000),
    "touchdown_mps": ({"Q_LAND_FINAL_SPD": 1.0, "Q_LAND_SPEED": 0.01}, 0, 100),
    "transition_s": ({"Q_TRANSITION_MS": 0.001}, 0, 100),
    "transition_decel_mps2": ({"Q_TRANS_DECEL": 1.0}, 0, 100),
}
HOVER_KEYS = tuple(_HOVER_NAMES)
_LINE = re.compile(
    r"(?:\d+[\s,;]+\d+[\s,;]+|param set )?(?P<name>[A-Z][A-Z0-9_]{2,15})(?:\s*[,;=:]\s*|\s+)(?P<value>[^\s;]*)", re.I
)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Limits:
    """None where the file does not say: partial files are common, and a firmware default would be a guess."""

    airspeed_min_mps: float | None = None
    airspeed_max_mps: float | None = None
    cruise_speed_mps: float | None = None
    bank_max_deg: float | None = None
    roll_rate_max_dps: float | None = None
    battery_mah: float | None = None
    quadplane: float | None = None  # Q_ENABLE, unless it is 0
    hover: dict[str, float] = field(default_factory=dict)  # those of HOVER_KEYS that the file gives


def parameter_names(key: str) -> str:
    known = _NAMES | _HOVER_NAMES
    return " or ".join(known[key][0]) if key in known else ""


def settings_in(text: str) -> dict[str, list[tuple[int, str]]]:
    found: dict[str, list[tuple[int, str]]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if match := _LINE.match(line.partition("#")[0].replace('"', "").strip()[:200]):
            is_qgc_csv = match.start("name") > 0 and "," in match.string[: match.start("name")]
            value = re.split("," if is_qgc_csv else r",(?!\d+$)", match["value"])[0]  # but for a decimal comma
            found.setdefault(match["name"].upper(), []).append((number, value))
    return found


def names_a_limit(text: str) -> bool:
    settings = settings_in(text)
    return any(name in settings for names, _, _ in _NAMES.values() for name in names)


def _value(path: Path, settings: dict[str, list[tuple[int, str]]], key: str) -> float | None:
    names, least, most = (_NAMES | _HOVER_NAMES)[key]
    values = []
    for name, scale in reversed(names.items()):
        for number, text in settings.get(name, ()):
            try:
                value = float(text.replace(",", ".")) * scale
            except ValueError:
                value = math.nan
            if not least <= value <= most:
                limit = f"{least / scale:g} to {most / scale:g}"
                raise BadInput(f"{path}, line {number}: {name} is {quoted(text)}, not a number from {limit}")
            values.append((value, name, number))
    if len({value for value, _, _ in values}) > 1:
        _log.warning("%s: sets %s more than once; using %s on line %d", path, parameter_names(key), *values[-1][1:])
    return round(values[-1][0], 6) or None if values else None  # zero turns a limit off


def read_limits(path: Path | str) -> Limits:
    path = Path(path)
    settings = settings_in(read_text(path, MAX_PARAMETER_BYTES))
    limits = {key: _value(path, settings, key) for key in _NAMES}
    if "FRAME_CLASS" in settings or "ATC_RAT_RLL_P" in settings or "CRUISE_THROTTLE" in settings:
        raise BadInput(f"{path}: the parameters of a copter, rover or sub, not of ArduPlane")
    if not any(limits.values()):
        raise BadInput(f"{path}: no ArduPlane limits in it, such as AIRSPEED_MIN, ARSPD_FBW_MIN or ROLL_LIMIT_DEG")
    hover = {key: value for key in HOVER_KEYS if limits["quadplane"] and (value := _value(path, settings, key))}
    found = Limits(**limits, hover=hover)
    if found.airspeed_min_mps and found.airspeed_max_mps and found.airspeed_min_mps > found.airspeed_max_mps:
        raise BadInput(
            f"{path}: the least airspeed, {found.airspeed_min_mps:g} m/s, "
            f"is above the greatest, {found.airspeed_max_mps:g}"
        )
    return found

"""Flight limits from an ArduPlane parameter file, as Mission Planner, MAVProxy or QGroundControl save it."""

import logging
import math
import re
from dataclasses import dataclass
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
}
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


def parameter_names(key: str) -> str:
    return " or ".join(_NAMES[key][0]) if key in _NAMES else ""


def _settings(text: str) -> dict[str, list[tuple[int, str]]]:
    found: dict[str, list[tuple[int, str]]] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if match := _LINE.match(line.partition("#")[0].replace('"', "").strip()[:200]):
            is_qgc_csv = match.start("name") > 0 and "," in match.string[: match.start("name")]
            value = re.split("," if is_qgc_csv else r",(?!\d+$)", match["value"])[0]  # but for a decimal comma
            found.setdefault(match["name"].upper(), []).append((number, value))
    return found


def names_a_limit(text: str) -> bool:
    settings = _settings(text)
    return any(name in settings for names, _, _ in _NAMES.values() for name in names)


def read_limits(path: Path | str) -> Limits:
    path = Path(path)
    settings = _settings(read_text(path, MAX_PARAMETER_BYTES))
    limits: dict[str, float | None] = {}
    for key, (names, least, most) in _NAMES.items():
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
        limits[key] = round(values[-1][0], 6) or None if values else None  # zero turns a limit off
    if "FRAME_CLASS" in settings or "ATC_RAT_RLL_P" in settings or "CRUISE_THROTTLE" in settings:
        raise BadInput(f"{path}: the parameters of a copter, rover or sub, not of ArduPlane")
    if not any(limits.values()):
        raise BadInput(f"{path}: no ArduPlane limits in it, such as AIRSPEED_MIN, ARSPD_FBW_MIN or ROLL_LIMIT_DEG")
    found = Limits(**limits)
    if found.airspeed_min_mps and found.airspeed_max_mps and found.airspeed_min_mps > found.airspeed_max_mps:
        raise BadInput(
            f"{path}: the least airspeed, {found.airspeed_min_mps:g} m/s, "
            f"is above the greatest, {found.airspeed_max_mps:g}"
        )
    return found

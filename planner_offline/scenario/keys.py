"""Every key that a scenario may hold, with its type. docs/scenario.md describes each."""

import math
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple

import msgspec
from msgspec import Meta, Struct

from mission_core.formats.daily_window import parse_window
from mission_core.geo.airspace import Corner, Metres
from mission_core.mission.mission import Drift, Text, Word
from planner_offline.readers.angles import parse_angle, parse_position
from planner_offline.readers.buoy_rows import MAX_ID
from planner_offline.readers.text import quoted
from planner_offline.readers.times import parse_time
from planner_offline.readers.volumes import parse_volume

FORMAT = 1
LESSONS = ("backlog", "position", "radio")  # what a store can correct


class Geodetic(Struct, frozen=True):
    lat: float
    lon: float


class Key(NamedTuple):
    kind: Any  # as msgspec checks it
    wanted: str  # the same in words
    parse: Callable[[Any], Any] = lambda value: value

    def read(self, value: Any) -> Any:
        """Raises ValueError with the cause and the fix."""
        try:
            return self.parse(msgspec.convert(value, self.kind))
        except msgspec.ValidationError as error:
            if isinstance(value, float) and not math.isfinite(value):
                raise ValueError(f"{value} is not a finite number") from None
            if ">=" in str(error) and isinstance(value, int | float) and value < 0 and "from -" not in self.wanted:
                raise ValueError(f"{quoted(value)} is negative; it must be {self.wanted}") from None
            is_quoted = isinstance(value, str) and value[:1].isdigit() and "number" in self.wanted
            hint = "; leave out the quotes and any unit" * is_quoted
            raise ValueError(f"{quoted(value)} is not {self.wanted}{hint}") from None


class _Local(Struct, forbid_unknown_fields=True):
    east_m: Metres
    north_m: Metres


def _number(least: float, most: float, whole: bool = False) -> Key:
    span = f"above 0, up to {most:g}" if least == _TINY else f"from {least:g} to {most:g}"
    kind = Annotated[int, Meta(ge=int(least), le=int(most))] if whole else Annotated[float, Meta(ge=least, le=most)]
    return Key(kind, f"a {'whole ' * whole}number {span}")


def _choice(*words: str) -> Key:
    return Key(Literal[words], " or ".join(map(quoted, words)))


def _list(key: Key, of: str) -> Key:
    return Key(list, f"a list of {of} in square brackets", lambda values: [key.read(value) for value in values])


def _point(value: Any, *, local: bool) -> Corner | Geodetic:
    """A pair in the key's own terms, or either kind spelled out."""
    if isinstance(value, dict) and set(value) == {"lat", "lon"}:
        value, local = (value["lat"], value["lon"]), False
    elif isinstance(value, dict):
        return msgspec.structs.astuple(msgspec.convert(value, _Local))
    if local:
        return msgspec.convert(value, Corner)
    if isinstance(value, str):
        return Geodetic(*parse_position(value, "latitude"))
    return Geodetic(_LAT.read(value[0]), _LON.read(value[1]))


def _in_order(numbers: list[int]) -> list[int]:
    if numbers != sorted(numbers):
        raise ValueError(f"{numbers} is not [first, last]")
    return numbers


_TEXT = Key(Text, "text in quotes, of 1,000 characters at most")
_FLAG = Key(bool, "true or false")
_TIME = Key(Any, "a time", parse_time)
_DRIFT = Key(tuple[Drift, Drift], "[east, north], each within 20 m/s")
_ITEMS = Key(Annotated[list[Word], Meta(max_length=2)], "[first, last], or [] for none", _in_order)
_VOLUME = Key(
    Annotated[float, Meta(ge=0, le=1e12)] | str,
    'megabits up to 1e+12, or text such as "2 MB"',
    lambda value: parse_volume(value, "Mbit") if isinstance(value, str) else value,
)
_LAT = Key(float | str, "a latitude", lambda value: parse_angle(str(value), "latitude"))
_LON = Key(float | str, "a longitude", lambda value: parse_angle(str(value), "longitude"))
_PAIR = tuple[Any, Any] | dict | str
_EAST_NORTH = Key(_PAIR, "[east, north] within 2,000 km, or {lat = .., lon = ..}", partial(_point, local=True))
_LAT_LON = Key(_PAIR, "[lat, lon] or {lat = .., lon = ..}", partial(_point, local=False))
_TINY = 1e-9
_POSITIVE, _METRES, _SPEED = _number(_TINY, 1e12), _number(-2e6, 2e6), _number(0.1, 300)
_PLACE: dict[str, Key] = {"east_m": _METRES, "north_m": _METRES, "lat": _LAT, "lon": _LON}
_WHEREABOUTS: dict[str, Key] = {
    "watch_radius_m": _number(0, 1e6),
    "drift_mps": _DRIFT,
    "fix_time": _TIME,
    "search_m": _number(0, 1e6),
    "priority": _POSITIVE,
}
_SLEEP: dict[str, Key] = {
    "wake_every_s": _number(_TINY, 86400),
    "listen_s": _number(_TINY, 86400),
    "awake": _list(Key(Text, 'text such as "09:00-09:30"', parse_window), "times of day"),
}
_ZONE: dict[str, Key] = {
    **_PLACE,
    "name": _TEXT,
    "radius_m": _number(_TINY, 2e6),
    "corners_m": _list(_EAST_NORTH, "points"),
    "corners": _list(_LAT_LON, "points"),
    "file": _TEXT,
    "permitted": _list(_TEXT, "names or identifiers"),
}

# By how the table is headed in the file; "" is the top, above any heading.
KEYS: dict[str, dict[str, Key]] = {
    "": {
        "format": _number(1, 1e9, whole=True),
        "name": _TEXT,
        "default_data_mbit": _VOLUME,
        "data_days": _number(0.01, 3650),
        "terrain": _TEXT,
    },
    "[origin]": {"lat": _LAT, "lon": _LON, "elevation_m": _number(-500, 9000)},
    "[flight]": {
        "altitude_m": _number(1, 2e4),
        "height_max_m": _number(1, 2e4),
        "ground_clearance_m": _number(0, 1e4),
        "over_land": _choice("warn", "avoid"),
        "return_path": _FLAG,
        "area_margin_m": _number(0, 1e5),
        "slot_s": _number(0.2, 5),
        "launch_time": _TIME,
        "turnaround_s": _number(0, 86400),
        "mission_file": _TEXT,
        "takeoff_items": _ITEMS,
        "landing_items": _ITEMS,
    },
    "[airframe]": {
        "file": _TEXT,
        "w1": _POSITIVE,
        "w2": _POSITIVE,
        "cruise_speed_mps": _SPEED,
        "cruise_power_w": _number(_TINY, 1e7),
        "wing_area_m2": _number(1e-3, 1e3),
        "span_m": _number(0.05, 100),
        "drag_coefficient": _number(1e-3, 1),
        "span_efficiency": _number(0.1, 1),
        "propulsion_efficiency": _number(0.05, 1),
        "mass_kg": _number(_TINY, 1e5),
        "base_power_w": _number(0, 1e7),
        "airspeed_min_mps": _SPEED,
        "airspeed_max_mps": _SPEED,
        "accel_max_mps2": _number(0.1, 100),
        "bank_max_deg": _number(1, 90),
        "along_track_accel_max_mps2": _POSITIVE,
        "roll_rate_max_dps": _POSITIVE,
        "battery_wh": _POSITIVE,
        "reserve_fraction": _number(0, 0.99),
        "mission_items": _number(20, 32767, whole=True),
        "fence_items": _number(8, 32767, whole=True),
        "hover_power_w": _number(_TINY, 1e7),
        "hover_climb_mps": _number(0.01, 100),
        "hover_sink_mps": _number(0.01, 100),
        "touchdown_m": _number(0.01, 1000),
        "touchdown_mps": _number(0.01, 100),
        "transition_s": _number(0.01, 100),
        "transition_decel_mps2": _number(0.01, 100),
    },
    "[radio]": {
        "bandwidth_hz": _POSITIVE,
        "snr_at_1m_db": _number(-100, 300),
        "air_rate_bps": _number(1, 1e12),
        "range_m": _number(1, 1e6),
        "frequency_mhz": _number(1, 1e5),
        "tx_power_dbm": _number(-50, 60),
        "sensitivity_dbm": _number(-170, -10),
        "antenna_gain_dbi": _number(-30, 60),
        "fade_margin_db": _number(0, 60),
        "baud": _number(50, 1e8, whole=True),
        "max_rate_bps": _POSITIVE,
        "efficiency": _number(1e-3, 1),
        "range_margin": _number(0, 0.99),
        "antenna": _choice("whip", "isotropic"),
        "duty_cycle": _number(_TINY, 1),
    },
    "[wind]": {
        "speed_mps": _number(0, 300),
        "from_deg": _number(-360, 360),
        "std_mps": _number(0, 100),
        "correlation_1s": _number(0, 1),
        "mean_std_mps": _number(0, 100),
        "file": _TEXT,
        "start": _TIME,
        "end": _TIME,
        "hours": _number(1e-3, 1e6),
        "all": _FLAG,
        "sensor_height_m": _number(0.5, 2e4),
        "unit": _TEXT,
        "location": _number(0, 1e6, whole=True),
    },
    "[route]": {
        "start_m": _EAST_NORTH,
        "end_m": _EAST_NORTH,
        "start": _LAT_LON,
        "end": _LAT_LON,
        "duration_s": _POSITIVE,
        "home_mps": _DRIFT,
    },
    "[[buoys]]": {
        "id": _number(0, MAX_ID, whole=True),
        "name": _TEXT,
        **_PLACE,
        "data_mbit": _VOLUME,
        **_WHEREABOUTS,
        **_SLEEP,
    },
    "[buoys]": {
        "file": _TEXT,
        "only": _list(Key(Text | int | float, "a name or an id", str), "names or ids"),
        "data_unit": _TEXT,
        "sheet": _TEXT,
        "encoding": _TEXT,
        "crs": _TEXT,
        "own_numbers": _FLAG,
        **{key: _WHEREABOUTS[key] for key in ("watch_radius_m", "search_m")},
        **_SLEEP,
    },
    "[store]": {"file": _TEXT, "use": _list(_choice(*LESSONS), "words")},
    "[fence]": {**_ZONE, "margin_m": _number(0, 1e4)},
    "[[keep_out]]": _ZONE,
}

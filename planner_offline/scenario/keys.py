"""Every key that a scenario may hold, and the check of a file against them. docs/scenario.md describes each."""

import difflib
import math
import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput
from mission_core.formats.daily_window import parse_window
from planner_offline.readers.angles import parse_angle, parse_position
from planner_offline.readers.buoy_rows import MAX_ID
from planner_offline.readers.text import listed, quoted
from planner_offline.readers.times import parse_time
from planner_offline.readers.volumes import parse_volume

FORMAT = 1
LESSONS = ("backlog", "position", "radio")  # what a store can correct

Check = Callable[[Any], Any]  # returns the value to use, or raises ValueError with the cause


@dataclass(frozen=True)
class Geodetic:
    lat: float
    lon: float


def _number(least: float, most: float, whole: bool = False) -> Check:
    def check(value: Any) -> float:
        if isinstance(value, bool) or not isinstance(value, int if whole else int | float):
            hint = "; leave out the quotes and any unit" if isinstance(value, str) and value[:1].isdigit() else ""
            raise ValueError(f"{quoted(value)} is not a {'whole ' * whole}number{hint}")
        if isinstance(value, float) and not math.isfinite(value):
            raise ValueError(f"{value} is not a finite number")
        if not least <= value <= most:
            wanted = "above 0" if least == _TINY and value < least else f"from {least:g} to {most:g}"
            raise ValueError(
                f"{quoted(value)} is {'negative' if value < 0 <= least else 'out of range'}; it must be {wanted}"
            )
        return value if whole else float(value)

    return check


def _text(value: Any) -> str:
    if not isinstance(value, str) or len(value) > 1000:
        raise ValueError(f"{quoted(value)} is not text in quotes, of 1,000 characters at most")
    return value


def _flag(value: Any) -> bool:
    if not isinstance(value, bool):
        raise ValueError(f"{quoted(value)} is not true or false")
    return value


def _angle(axis: str) -> Check:
    return lambda value: parse_angle(value if isinstance(value, str) else repr(_number(-1e9, 1e9)(value)), axis)


def _volume(value: Any) -> float:
    return parse_volume(value, "Mbit") if isinstance(value, str) else float(_number(0, 1e12)(value))


def _time(value: Any) -> Any:
    if not isinstance(value, str | date):
        raise ValueError(f"{quoted(value)} is not a time like 2026-06-12T14:00:00Z")
    return parse_time(value)


def _daily_window(value: Any) -> tuple[int, int]:
    return parse_window(_text(value))


def _point(local: bool) -> Check:
    """A pair in the key's own terms, or either kind spelled out."""

    def check(value: Any) -> tuple[float, float] | Geodetic:
        if isinstance(value, dict) and set(value) == {"east_m", "north_m"}:
            return _METRES(value["east_m"]), _METRES(value["north_m"])
        if isinstance(value, dict) and set(value) == {"lat", "lon"}:
            return Geodetic(_LAT(value["lat"]), _LON(value["lon"]))
        if isinstance(value, str) and not local:
            return Geodetic(*parse_position(value, "latitude"))
        if not isinstance(value, list) or len(value) != 2:
            raise ValueError(
                f"{quoted(value)} is not {'[east, north]' if local else '[lat, lon]'} or {{lat = .., lon = ..}}"
            )
        return (_METRES(value[0]), _METRES(value[1])) if local else Geodetic(_LAT(value[0]), _LON(value[1]))

    return check


def _list(check: Check, of: str) -> Check:
    def each(value: Any) -> list[Any]:
        if not isinstance(value, list):
            raise ValueError(f"{quoted(value)} is not a list of {of} in square brackets")
        return [check(entry) for entry in value]

    return each


def _choice(*words: str) -> Check:
    def check(value: Any) -> Any:
        if value not in words:
            raise ValueError(f"{quoted(value)} is not {' or '.join(map(quoted, words))}")
        return value

    return check


def _drift(value: Any) -> tuple[float, float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"{quoted(value)} is not [east, north], in m/s")
    east, north = map(_number(-20, 20), value)
    return east, north


def _item_range(value: Any) -> list[int]:
    numbers: list[int] = _list(_number(0, 65535, whole=True), "item numbers")(value)
    if len(numbers) > 2 or numbers != sorted(numbers):
        raise ValueError(f"{quoted(value)} is not [first, last], or [] for none")
    return numbers


_TINY = 1e-9
_POSITIVE, _METRES, _SPEED = _number(_TINY, 1e12), _number(-2e6, 2e6), _number(0.1, 300)
_LAT, _LON = _angle("latitude"), _angle("longitude")
_PLACE: dict[str, Check] = {"east_m": _METRES, "north_m": _METRES, "lat": _LAT, "lon": _LON}
_WHEREABOUTS: dict[str, Check] = {
    "watch_radius_m": _number(0, 1e6),
    "drift_mps": _drift,
    "fix_time": _time,
    "search_m": _number(0, 1e6),
    "priority": _POSITIVE,
}
_SLEEP: dict[str, Check] = {
    "wake_every_s": _number(_TINY, 86400),
    "listen_s": _number(_TINY, 86400),
    "awake": _list(_daily_window, "times of day"),
}
_ZONE: dict[str, Check] = {
    **_PLACE,
    "name": _text,
    "radius_m": _number(_TINY, 2e6),
    "corners_m": _list(_point(local=True), "points"),
    "corners": _list(_point(local=False), "points"),
    "file": _text,
}

# By how the table is headed in the file; "" is the top, above any heading.
KEYS: dict[str, dict[str, Check]] = {
    "": {
        "format": _number(1, 1e9, whole=True),
        "name": _text,
        "default_data_mbit": _volume,
        "data_days": _number(0.01, 3650),
        "terrain": _text,
    },
    "[origin]": {"lat": _LAT, "lon": _LON, "elevation_m": _number(-500, 9000)},
    "[flight]": {
        "altitude_m": _number(1, 2e4),
        "height_max_m": _number(1, 2e4),
        "ground_clearance_m": _number(0, 1e4),
        "over_land": _choice("warn", "avoid"),
        "return_path": _flag,
        "slot_s": _number(0.2, 5),
        "launch_time": _time,
        "turnaround_s": _number(0, 86400),
        "mission_file": _text,
        "takeoff_items": _item_range,
        "landing_items": _item_range,
    },
    "[airframe]": {
        "file": _text,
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
        "file": _text,
        "start": _time,
        "end": _time,
        "hours": _number(1e-3, 1e6),
        "all": _flag,
        "sensor_height_m": _number(0.5, 2e4),
        "unit": _text,
        "location": _number(0, 1e6, whole=True),
    },
    "[route]": {
        "start_m": _point(local=True),
        "end_m": _point(local=True),
        "start": _point(local=False),
        "end": _point(local=False),
        "duration_s": _POSITIVE,
        "home_mps": _drift,
    },
    "[[buoys]]": {
        "id": _number(0, MAX_ID, whole=True),
        "name": _text,
        **_PLACE,
        "data_mbit": _volume,
        **_WHEREABOUTS,
        **_SLEEP,
    },
    "[buoys]": {
        "file": _text,
        "only": _list(lambda value: _text(str(value)), "names or ids"),
        "data_unit": _text,
        "sheet": _text,
        "encoding": _text,
        **{key: _WHEREABOUTS[key] for key in ("watch_radius_m", "search_m")},
        **_SLEEP,
    },
    "[store]": {"file": _text, "use": _list(_choice(*LESSONS), "words")},
    "[fence]": {**_ZONE, "margin_m": _number(0, 1e4)},
    "[[keep_out]]": _ZONE,
}
_TABLES = list(dict.fromkeys(heading.strip("[]") for heading in KEYS if heading))
_OTHER_WORDS = {"latitude": "lat", "longitude": "lon", "lng": "lon", "direction_deg": "from_deg", "polygon": "corners"}


class _Lines:
    """The line of each heading and key, which tomllib does not keep."""

    def __init__(self, text: str) -> None:
        self._found: dict[tuple[str, int, str], int] = {}
        name, counts = "", {"": 0}
        for number, line in enumerate(text.split("\n"), start=1):
            if heading := re.match(r"\s*\[\[?\s*([A-Za-z_][\w-]*)\s*\]", line):
                name = heading[1]
                counts[name] = counts.get(name, -1) + 1
                self._found[name, counts[name], ""] = number
                self._found.setdefault(("", 0, name), number)
            elif key := re.match(r"""\s*["']?([\w-]+)["']?\s*[=.]""", line):
                self._found.setdefault((name, counts[name], key[1]), number)

    def find(self, name: str, index: int, key: str) -> int | None:
        options = ((name, index, key), (name, index, ""), ("", 0, name))
        return next((self._found[option] for option in options if option in self._found), None)


@dataclass(frozen=True)
class Section:
    """One table of a scenario, its values checked, which can say where each of them stands."""

    path: Path
    name: str
    index: int | None  # among repeated tables
    values: dict[str, Any]
    lines: _Lines

    def __contains__(self, key: str) -> bool:
        return key in self.values

    def __getitem__(self, key: str) -> Any:
        if key not in self.values:
            raise self.error(key, "is missing")
        return self.values[key]

    def get(self, key: str, default: Any = None) -> Any:
        return self.values.get(key, default)

    def given(self, *keys: str) -> dict[str, Any]:
        return {key: self.values[key] for key in keys if key in self.values}

    def label(self, key: str = "") -> str:
        table = self.name if self.index is None else f"{self.name}[{self.index + 1}]"
        return ".".join(part for part in (table, key) if part)

    def error(self, key: str, cause: str) -> BadInput:
        line = self.lines.find(self.name, self.index or 0, key)
        return BadInput(f"{self.path}{f', line {line}' if line else ''}: {self.label(key)}: {cause}")

    def one_way(self, *ways: tuple[str, ...]) -> int | None:
        """Which of several ways to say the same thing is used, if any."""
        used = [(i, keys[0]) for i, way in enumerate(ways) if (keys := list(self.given(*way)))]
        if len(used) > 1:
            raise self.error(used[1][1], f"contradicts {used[0][1]}; keep one of the two")
        return used[0][0] if used else None

    def read_file(self, reader: Callable[..., Any], key: str = "file", **options: Any) -> Any:
        """Run a reader on the file that `key` names, relative to the scenario."""
        path = self.path.parent / self[key]
        if not path.exists() and "\\" in self[key]:  # written on Windows
            path = self.path.parent / self[key].replace("\\", "/")
        try:
            return reader(path, **options)
        except BadInput as error:
            raise self.error(key, str(error)) from None


def _unknown(key: str, heading: str) -> str:
    known = [*KEYS[heading], *(() if heading else _TABLES)]
    homes = [other for other, keys in KEYS.items() if key in keys]
    near = [name for name in known if name in (_OTHER_WORDS.get(key.lower()), key.lower())]
    near = near or [name for name in known if name.startswith(f"{key}_")]
    near = near or difflib.get_close_matches(key[:100].lower(), known, n=1, cutoff=0.8 if homes else 0.55)
    if near:
        return f"unknown key; did you mean {' or '.join(near)}?"
    if homes:
        return f"unknown key here; it belongs {f'under {homes[0]}' if homes[0] else 'at the top, above every table'}"
    return f"unknown key; the keys here are {', '.join(known)}"


def _check(section: Section, raw: Mapping[str, Any], heading: str) -> Iterator[BadInput]:
    for key, value in raw.items():
        try:
            if key not in KEYS[heading]:
                raise ValueError(_unknown(key, heading))
            section.values[key] = KEYS[heading][key](value)
        except ValueError as error:
            yield section.error(key[:100], str(error))


def _parse(text: str, path: Path) -> dict[str, Any]:
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"at line (\d+)", str(error))
        shown = ": " + quoted(text.split("\n")[int(line[1]) - 1].strip()) if line else ""
        cause = re.sub("Cannot overwrite a value|Cannot declare", "a duplicate key or table", str(error))
        raise BadInput(f"{path}: not valid TOML: {cause}{shown}") from None
    if isinstance(version := document.get("format"), int) and version > FORMAT:
        raise BadInput(f"{path}: format version {quoted(version)}, and this buoyhawk reads {FORMAT}; upgrade buoyhawk")
    return document


def read_sections(text: str, path: Path) -> dict[str, list[Section]]:
    """Each table by name, the top being "". Raises BadInput listing every bad key and value."""
    document, lines = _parse(text, path), _Lines(text)
    top = Section(path, "", None, {}, lines)
    sections = {"": [top]}
    problems = list(_check(top, {key: value for key, value in document.items() if key not in _TABLES}, ""))
    for name in (name for name in _TABLES if name in document):
        value = document[name]
        if isinstance(value, str) and "file" in KEYS.get(f"[{name}]", KEYS.get(f"[[{name}]]", {})):
            value = {"file": value}
        repeated = isinstance(value, list)
        heading = f"[[{name}]]" if repeated or f"[{name}]" not in KEYS else f"[{name}]"
        tables = value if repeated else [value]
        if heading not in KEYS or not all(isinstance(table, dict) for table in tables):
            problems.append(
                top.error(name, f"must be a table, headed {next(h for h in KEYS if h.strip('[]') == name)}")
            )
            continue
        sections[name] = [Section(path, name, i if repeated else None, {}, lines) for i in range(len(tables))]
        for section, table in zip(sections[name], tables, strict=True):
            if len(problems) < 100:
                problems += _check(section, table, heading)
    if problems:
        raise BadInput(listed([str(problem) for problem in problems]))
    return sections

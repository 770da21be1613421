"""The channels that wind, power and sensor health need, from telemetry logs (.tlog) and DataFlash logs (.bin, .log).

DataFlash records are framed here: pymavlink's reader decodes every one, and prints when a log is damaged.
"""

import contextlib
import logging
import math
import mmap
import re
import struct
from array import array
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mission_core.errors import BadInput
from mission_core.formats.tlog import is_tlog, read_entries
from mission_core.models.quantities import Array
from planner_offline.readers.text import check_size, encoding_of, refuse_other_formats

MAX_LOG_BYTES = 1 << 30

_DATAFLASH_START = b"\xa3\x95"
_FORMAT = struct.Struct("<BB4s16s64s")
_FORMAT_ID = 0x80
_ARMED = 128
_BAROMETER, _PITOT = 8, 16  # of MAV_SYS_STATUS_SENSOR
_EKF_ATTITUDE, _EKF_POSITION, _EKF_HEIGHT = 1, 16, 32  # the same in EKF_STATUS_REPORT.flags and XKF4.SS
_REPORTED_GLITCH, _LOGGED_GLITCH = 1 << 15, 1 << 14
_NO_VOLTS = 65535
_POSITION = 33
_FLAGS = {1, 24, 124, 193}  # SYS_STATUS, GPS_RAW_INT, GPS2_RAW, EKF_STATUS_REPORT
_READINGS = {0, 30, 74, 147, 168, 181}  # HEARTBEAT, ATTITUDE, VFR_HUD, BATTERY_STATUS, WIND, BATTERY2
_TEXT_FORMAT = re.compile(r'^\W?"?FMT"?\s*([,;\t])', re.MULTILINE)
_HEAD_BYTES = 1 << 16
_BATTERY_RECORDS = {"BAT": 1, "CURR": 1, "BAT2": 2, "CUR2": 2}
_HEALTH_RECORDS = ("GPS", "GPS2", "XKF4", "NKF4", "ARSP")
_RECORDS = {"CTUN", "ATT", "POS", "BARO", *_BATTERY_RECORDS, *_HEALTH_RECORDS}
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Log:
    """Each channel is rows of (autopilot time in seconds, value).

    airspeed_mps (equivalent), bank_rad, climb_mps, altitude_m (above the sea), height_m (above home), throttle_pct,
    armed, east_mps and north_mps (over the ground), heading_east and heading_north (a unit vector), and a
    `power_channel` for each battery. From a .tlog: wind_mps, wind_from_deg and wind_utc_s, row for row. From a .bin:
    pitot_mps, the sensor's own reading once it has been in use.

    Of health: gps_fix and gps2_fix (GPS_FIX_TYPE); and, as 0 or 1, ekf_position, ekf_height, ekf_attitude,
    barometer_healthy, pitot_healthy and pitot_used.
    """

    channels: dict[str, Array]
    vehicle_type: int | None  # MAV_TYPE
    batteries: tuple[int, ...] = ()  # the monitors' numbers, from 1
    name: str = ""

    def at(self, channel: str, time_s: Array, within_s: float = 3.0) -> Array:
        """A channel at other times; NaN where it has no reading that near."""
        if channel not in self.channels:
            return np.full(len(time_s), np.nan)
        times, values = self.channels[channel].T
        after = np.searchsorted(times, time_s).clip(0, len(times) - 1)
        gap = np.minimum(abs(times[after] - time_s), abs(times[np.maximum(after - 1, 0)] - time_s))
        return np.where(gap <= within_s, np.interp(time_s, times, values), np.nan)


def power_channel(battery: int) -> str:
    return f"battery{battery}_w"


class _Recorder:
    """One vehicle's channels, on a clock that never runs backwards: a log may span a reboot."""

    def __init__(self) -> None:
        self.channels: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self.vehicle_type: int | None = None
        self.time_s = self._offset_s = 0.0
        self.has_clock = False
        self.batteries: set[int] = set()

    def set_boot_clock(self, boot_s: float) -> None:
        """What came before the autopilot's first time was dated by the log's stamps, and is moved to end at it."""
        if not self.has_clock:
            for values in self.channels.values():
                values[::2] = array("d", (time_s + boot_s - self.time_s for time_s in values[::2]))
            self.has_clock = True
            self.time_s = boot_s
            self._offset_s = 0.0
        self.set_clock(boot_s)

    def set_clock(self, boot_s: float) -> None:
        if boot_s + self._offset_s < self.time_s - 5:
            self._offset_s = self.time_s + 10 - boot_s
        self.time_s = max(self.time_s, boot_s + self._offset_s)

    def add(self, **values: float) -> None:
        if all(math.isfinite(value) for value in values.values()):
            for channel, value in values.items():
                self.channels[channel].extend((self.time_s, value))

    def add_battery(self, number: int, volts: float, amps: float, prefix: str = "") -> None:
        if volts > 0:
            self.batteries.add(number)
            self.add(**{prefix + power_channel(number): volts * amps})

    def add_attitude(self, roll_rad: float, yaw_rad: float) -> None:
        self.add(bank_rad=roll_rad)
        if math.isfinite(yaw_rad):
            self.add(heading_east=math.sin(yaw_rad), heading_north=math.cos(yaw_rad))

    def add_ekf(self, flags: int, glitch: int) -> None:
        self.add(
            ekf_position=flags & (_EKF_POSITION | glitch) == _EKF_POSITION,
            ekf_height=bool(flags & _EKF_HEIGHT),
            ekf_attitude=bool(flags & _EKF_ATTITUDE),
        )

    def log(self, path: Path) -> Log:
        """A channel named `spare_` stands in for one that the log lacks."""
        channels = {name: np.array(values).reshape(-1, 2) for name, values in self.channels.items()}
        for name in [name for name in channels if name.startswith("spare_")]:
            channels.setdefault(name.removeprefix("spare_"), channels.pop(name))
        return Log(channels, self.vehicle_type, tuple(sorted(self.batteries)), str(path))


def is_log(head: bytes) -> bool:
    """From a file's first bytes."""
    return head.startswith(_DATAFLASH_START) or is_tlog(head)


def _amps(centiamps: int) -> float:
    return centiamps / 100 if centiamps >= 0 else math.nan


def _record_status(recorder: _Recorder, status: Any) -> None:
    present, healthy = status.onboard_control_sensors_present, status.onboard_control_sensors_health
    recorder.add_battery(1, status.voltage_battery % _NO_VOLTS / 1e3, _amps(status.current_battery))
    if present & _BAROMETER:
        recorder.add(barometer_healthy=bool(healthy & _BAROMETER))
    if present & _PITOT:
        recorder.add(
            pitot_healthy=bool(healthy & _PITOT), pitot_used=bool(status.onboard_control_sensors_enabled & _PITOT)
        )


def _record_telemetry(recorder: _Recorder, stamp_s: float, message: Any) -> None:
    kind = message.get_type()
    if getattr(message, "time_boot_ms", 0):  # the stamps are no clock for a simulation that ran fast
        recorder.set_boot_clock(message.time_boot_ms / 1e3)
    elif not recorder.has_clock:
        recorder.set_clock(stamp_s)
    if kind == "HEARTBEAT":
        recorder.vehicle_type = message.type
        recorder.add(armed=float(bool(message.base_mode & _ARMED)))
    elif kind == "ATTITUDE":
        recorder.add_attitude(message.roll, message.yaw)
    elif kind == "GLOBAL_POSITION_INT":
        recorder.add(height_m=message.relative_alt / 1e3, east_mps=message.vy / 100, north_mps=message.vx / 100)
    elif kind == "VFR_HUD":
        recorder.add(
            airspeed_mps=message.airspeed,
            climb_mps=message.climb,
            altitude_m=message.alt,
            throttle_pct=message.throttle,
        )
    elif kind == "SYS_STATUS":
        _record_status(recorder, message)
    elif kind == "BATTERY_STATUS":  # it comes for each battery in turn, so SYS_STATUS gives the first more often
        volts = sum(mv % _NO_VOLTS for mv in (*message.voltages, *message.voltages_ext)) / 1e3
        recorder.add_battery(message.id + 1, volts, _amps(message.current_battery), "spare_")
    elif kind == "BATTERY2":
        recorder.add_battery(2, message.voltage % _NO_VOLTS / 1e3, _amps(message.current_battery))
    elif kind == "GPS_RAW_INT":
        recorder.add(gps_fix=message.fix_type)
    elif kind == "GPS2_RAW":
        recorder.add(gps2_fix=message.fix_type)
    elif kind == "EKF_STATUS_REPORT":
        recorder.add_ekf(message.flags, _REPORTED_GLITCH)
    elif kind == "WIND" and stamp_s < 1e11:
        recorder.add(wind_mps=message.speed, wind_from_deg=message.direction % 360, wind_utc_s=stamp_s)


def _read_telemetry(data: Any, path: Path, flags_only: bool) -> Log:
    sources: dict[tuple[int, int], _Recorder] = defaultdict(_Recorder)
    for entry in read_entries(data, {_POSITION, *_FLAGS, *(() if flags_only else _READINGS)}):
        if flags_only and entry.message_id == _POSITION:
            sources[entry.system, entry.component].set_boot_clock(entry.boot_time_s)
        elif message := entry.message():
            _record_telemetry(sources[entry.system, entry.component], entry.unix_s, message)
    if not sources:
        raise BadInput(
            f"{path}: no telemetry in it; give a .tlog from a ground station, or the autopilot's .bin or .log. "
            "A raw MAVLink stream (.rlog), and a log exported as CSV, JSON or KML, are not read"
        )
    flying = {source: r for source, r in sources.items() if {"airspeed_mps", "wind_mps"} & set(r.channels)} or sources
    source = max(flying, key=lambda source: sum(map(len, flying[source].channels.values())))
    if flying is not sources and len({system for system, _ in flying}) > 1:
        _log.warning("%s: holds several vehicles; reading system %d, which has the most telemetry", path, source[0])
    return flying[source].log(path)


def _dataflash(data: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    from pymavlink.DFReader import FORMAT_TO_STRUCT

    lengths = {_FORMAT_ID: _FORMAT.size + 3}
    layouts = {}
    start = 0
    size = len(data)
    while 0 <= start <= size - 3:
        id_ = data[start + 2]
        end = start + lengths.get(id_, size + 1)
        # There is no checksum, so a record counts only if another begins where it ends.
        if (
            data[start : start + 2] != _DATAFLASH_START
            or end > size
            or data[end : end + 2] not in (_DATAFLASH_START, b"")
        ):
            start = data.find(_DATAFLASH_START, start + 1)
            continue
        if id_ == _FORMAT_ID:
            described, length, *texts = _FORMAT.unpack_from(data, start + 3)
            name, codes, columns = (text.partition(b"\0")[0].decode("ascii", "replace") for text in texts)
            if described not in lengths and length >= 3:
                lengths[described] = length
                if name in _RECORDS and set(codes) <= set(FORMAT_TO_STRUCT):
                    fields = struct.Struct("<" + "".join(FORMAT_TO_STRUCT[code][0] for code in codes))
                    scales = [FORMAT_TO_STRUCT[code][1] or 1 for code in codes]
                    if fields.size == length - 3:
                        layouts[described] = name, fields, columns.split(","), scales
        elif id_ in layouts:
            name, fields, names, scales = layouts[id_]
            values = zip(names, fields.unpack_from(data, start + 3), scales, strict=False)
            yield name, {column: value * scale for column, value, scale in values if not isinstance(value, bytes)}
        start = end


def _text_dataflash(path: Path, encoding: str, delimiter: str) -> Iterator[tuple[str, dict[str, Any]]]:
    """As Mission Planner converts a .bin. Its values are already scaled."""
    layouts = {}
    with path.open(encoding=encoding, errors="replace") as file:
        for line in file:
            name, *cells = (cell.strip(' "\n\ufeff') for cell in line.split(delimiter))
            if name == "FMT" and len(cells) > 4 and cells[2] in _RECORDS:
                layouts[cells[2]] = cells[3], re.findall(r"\w+", " ".join(cells[4:]))
            elif name in layouts and len(cells) >= len(layouts[name][1]):
                codes, columns = layouts[name]
                with contextlib.suppress(ValueError, OverflowError):  # a damaged line
                    fields = zip(columns, codes, cells, strict=False)
                    yield name, {key: _text_value(code, text) for key, code, text in fields if code not in "nNZaM"}


def _text_value(code: str, text: str) -> float:
    value = float(text.replace(",", "."))
    return int(value) if code in "bBhHiI" else value


def _record_health(recorder: _Recorder, name: str, instance: int, row: dict[str, Any]) -> None:
    """Of several EKF lanes or airspeed sensors, the one that flies the aircraft."""
    nan = math.nan
    if name.startswith("GPS"):
        recorder.add(**{"gps2_fix" if instance or name == "GPS2" else "gps_fix": row.get("Status", nan)})
        course, speed = math.radians(row.get("GCrs", nan)), row.get("Spd", nan)
        if row.get("U", name == "GPS") and math.isfinite(course):
            recorder.add(east_mps=speed * math.sin(course), north_mps=speed * math.cos(course))
    elif name == "ARSP" and instance == row.get("Pri", 0):
        recorder.add(spare_airspeed_mps=row.get("Airspeed", nan))
        if row.get("U", 1) or "pitot_mps" in recorder.channels:
            recorder.add(pitot_mps=row.get("Airspeed", nan))
        recorder.add(pitot_used=row.get("U", nan))
        recorder.add(pitot_healthy=row.get("H", row.get("Health", nan)))
    elif isinstance(row.get("SS"), int) and row.get("C", 0) == row.get("PI", 0):
        recorder.add_ekf(row["SS"], _LOGGED_GLITCH)


def _read_dataflash(records: Iterator[tuple[str, dict[str, Any]]], path: Path) -> Log:
    recorder, nan = _Recorder(), math.nan
    for name, row in records:
        boot_ms = row.get("T" if name.startswith("GPS") else "TimeMS", nan)  # an old GPS record's TimeMS is of the week
        time_s = row["TimeUS"] / 1e6 if "TimeUS" in row else boot_ms / 1e3
        instance = row.get("Inst", row.get("Instance", row.get("I", 0)))
        if not (0 <= time_s < 1e7 and 0 <= instance < 16):
            continue
        recorder.set_clock(time_s)
        if name in _BATTERY_RECORDS:
            recorder.add_battery(_BATTERY_RECORDS[name] + int(instance), row.get("Volt", nan), row.get("Curr", nan))
        elif name in _HEALTH_RECORDS:
            _record_health(recorder, name, instance, row)
        elif name == "CTUN":
            recorder.add(airspeed_mps=row.get("As", row.get("Aspd", nan)))
            recorder.add(throttle_pct=row.get("ThO", row.get("ThrOut", nan)))
        elif name == "ATT":
            recorder.add_attitude(math.radians(row.get("Roll", nan)), math.radians(row.get("Yaw", nan)))
        elif name == "POS":
            recorder.add(altitude_m=row.get("Alt", nan))
            recorder.add(height_m=row.get("RelHomeAlt", row.get("RelAlt", nan)))
        elif not instance:
            recorder.add(spare_height_m=row.get("Alt", nan))
    log = recorder.log(path)
    if not (channels := log.channels):
        raise BadInput(f"{path}: no flight data in it; give an ArduPlane .bin log")
    if (vertical := channels.get("altitude_m", channels.get("height_m"))) is not None:
        times, first = np.unique(vertical[:, 0], return_index=True)
        if len(times) > 1:
            channels["climb_mps"] = np.column_stack([times, np.gradient(vertical[first, 1], times)])
    return log


def read_log(path: Path, *, flags_only: bool = False) -> Log:
    """Damaged stretches, and a last message cut short, are passed over. A .tlog's health flags alone read faster."""
    check_size(path, MAX_LOG_BYTES)
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            head = data[:_HEAD_BYTES]
            if _DATAFLASH_START + bytes([_FORMAT_ID]) * 2 in head[:4096] or head.startswith(_DATAFLASH_START):
                return _read_dataflash(_dataflash(data), path)
            if not is_tlog(head):
                refuse_other_formats(head, path)
                if re.match(rb"\x1f\x8b|PK\x03\x04|BZh|\xfd7zXZ", head):
                    raise BadInput(f"{path}: an archive or a workbook; unpack it, and give the log itself")
                encoding = encoding_of(head)
                if marked := _TEXT_FORMAT.search(head.decode(encoding, "replace")):
                    return _read_dataflash(_text_dataflash(path, encoding, marked[1]), path)
            return _read_telemetry(data, path, flags_only)
    except ValueError:
        raise BadInput(f"{path}: the file is empty") from None
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None

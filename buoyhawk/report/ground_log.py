"""What a ground station's `.tlog` adds: the aircraft where the daemon logged nothing, and the autopilot's own words."""

import math
import mmap
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pymavlink import mavutil
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from buoyhawk.report.daemon_log import Note, is_plausible
from mission_core.formats.observation import VehicleState
from mission_core.formats.tlog import Entry, read_entries
from mission_core.geo.frame import Origin
from mission_core.models.wind import wind_velocity

_HEARTBEAT, _SYS_STATUS, _ATTITUDE, _POSITION, _HUD, _WIND, _TEXT = 0, 1, 30, 33, 74, 168, 253


def _state(messages: dict[int, Any], origin: Origin, true_per_equivalent: float) -> VehicleState | None:
    position = messages[_POSITION]
    beat = messages[_HEARTBEAT]
    hud = messages[_HUD]
    attitude = messages[_ATTITUDE]
    wind = messages[_WIND]
    status = messages[_SYS_STATUS]
    if not (position and beat and hud) or position.lat == position.lon == 0 or abs(position.lat) > 90e7:
        return None
    has_wind = wind and wind.speed > 0 and math.isfinite(wind.direction)
    return VehicleState(
        time_s=position.time_boot_ms / 1e3,
        position_m=origin.to_local(position.lat / 1e7, position.lon / 1e7),
        altitude_m=position.relative_alt / 1e3,
        ground_mps=(position.vy / 100, position.vx / 100),
        airspeed_mps=hud.airspeed * true_per_equivalent,
        bank_deg=math.degrees(attitude.roll) if attitude else 0.0,
        wind_mps=wind_velocity(wind.speed, wind.direction) if has_wind else None,
        mode=mavutil.mode_mapping_apm.get(beat.custom_mode, f"mode {beat.custom_mode}"),
        armed=bool(beat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED),
        battery_fraction=status.battery_remaining / 100 if status and status.battery_remaining >= 0 else None,
    )


def read_ground_log(
    path: Path, origin: Origin, true_per_equivalent: float, wanted: Callable[[float], bool]
) -> tuple[list[VehicleState], list[Note]]:
    """One state in each wanted second, and the autopilot's warnings. Damaged and cut-off frames are passed over."""
    states: list[VehicleState] = []
    notes: list[Note] = []
    if not path.stat().st_size:
        return states, notes
    now_s = -1.0
    latest: dict[int, Entry | None] = dict.fromkeys((_HEARTBEAT, _SYS_STATUS, _ATTITUDE, _POSITION, _HUD, _WIND))
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        for entry in read_entries(data, {*latest, _TEXT}):
            if entry.component != mavlink.MAV_COMP_ID_AUTOPILOT1:
                continue
            if entry.message_id != _TEXT:
                latest[entry.message_id] = entry
            elif (said := entry.message()) and said.severity <= mavlink.MAV_SEVERITY_WARNING:
                notes.append(Note(now_s if now_s >= 0 else None, "autopilot", str(said.text), alarming=True))
            if (
                entry.message_id == _POSITION
                and entry.boot_time_s >= now_s + 0.95
                and wanted(now_s := entry.boot_time_s)
            ):
                messages = {each: last and last.message() for each, last in latest.items()}
                state = _state(messages, origin, true_per_equivalent)
                states += [state] if state and is_plausible(state) else []
    return states, notes

"""What really happened, from the simulator's true state and from what crossed the links."""

import math
import re
import time
from collections.abc import Callable
from typing import Any

from firmware_bridge.ardupilot.modes import mode_name
from firmware_bridge.mavlink.dialect import is_armed, mav
from firmware_bridge.mavlink.framing import WireMessage
from hil.autopilots.builtin.plane import full_wind_height_m
from hil.autopilots.relay import Relay, decode
from hil.scoring.nearby_frame import NearbyFrame
from hil.scoring.record import AIRBORNE_M, FlightRecord, Sample
from hil.world.hover import true_hover
from hil.world.weather import blowing
from hil.world.world import World
from mission_core.mission.meter import Meter, wing_power_w
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point

_DAEMON_PREFIX = "buoyhawk: "
_DAEMON_STATUS = re.compile(r"([a-z-]+), .*\d+/\d+ buoys")
_CHUNK_CHARACTERS = 50
_PROGRESS_EVERY_S = 2.0
_ENERGY_STEP_S = 1.0  # acceleration is taken over this long, as on a plan's knots
_RATES_HZ = {"GLOBAL_POSITION_INT": 10, "SIM_STATE": 10, "SIMSTATE": 10, "ATTITUDE": 2, "VFR_HUD": 2}
_RATES_HZ |= {"MISSION_CURRENT": 1, "WIND": 1, "SYS_STATUS": 1, "BATTERY_STATUS": 1, "GPS_RAW_INT": 1}
_GEOFENCE = mav.MAV_SYS_STATUS_GEOFENCE
_STEERING_IDS = (mav.MAVLINK_MSG_ID_SET_MODE, mav.MAVLINK_MSG_ID_MISSION_SET_CURRENT)
_ASKING = (mav.MAV_CMD_SET_MESSAGE_INTERVAL, mav.MAV_CMD_REQUEST_MESSAGE)


class TrueFlight(FlightRecord):
    """Where the world's wind is not the simulator's, the autopilot's estimate stands in for it."""

    def __init__(self, board: Relay, job: Job, world: World, tell: Callable[[str], None], *, wind_known: bool) -> None:
        super().__init__(job, world, tell)
        self._board = board
        self._frame = NearbyFrame(job.origin)
        self._wind_known = wind_known
        self._wind_mps = 0j
        self._counted: Sample | None = None
        self._meter = Meter(job.airframe, hover) if (hover := true_hover(job, world)) else None
        self._metered_j = 0.0
        self._truth: Any = None  # the latest SIM_STATE, which not every simulator sends
        self._ground_level_m = 0.0
        self._item = 0
        self._told_at = -math.inf
        self.gauge_fraction: float | None = None
        self.autopilot_texts: list[str] = []
        self.daemon_ready = False
        self._begun_texts: dict[bool, str] = {}
        self.daemon_phases: list[tuple[float, str]] = []
        board.said_to_ground.append(self._hear)
        board.said_by_companion.append(self._overhear)
        for name, rate_hz in _RATES_HZ.items():
            board.ask_for(getattr(mav, f"MAVLINK_MSG_ID_{name}"), rate_hz)

    @property
    def drawn_j(self) -> float:
        """What the pack pays. A quadplane's count has its hovers and its climb too."""
        return self._metered_j if self._meter else self.track[-1].energy_j

    def show(self, text: str) -> None:
        self._told_at = time.monotonic()
        super().show(text)

    def _hear(self, frame: WireMessage) -> None:
        ours = (frame.system, frame.component) == (self._board.autopilot.system, mav.MAV_COMP_ID_AUTOPILOT1)
        match frame.message_id:
            case mav.MAVLINK_MSG_ID_STATUSTEXT:
                self._join(decode(frame), ours)
            case _ if not ours:
                pass
            case mav.MAVLINK_MSG_ID_SIMSTATE if self._board.position_report:
                truth = decode(frame)
                self._sample(self._frame.to_local(truth.lat / 1e7, truth.lng / 1e7), math.degrees(truth.roll))
            case mav.MAVLINK_MSG_ID_SIM_STATE:
                self._truth = decode(frame)
                self._ground_level_m = self._ground_level_m if self.armed or self.track else self._truth.alt
            case mav.MAVLINK_MSG_ID_HEARTBEAT:
                heartbeat = decode(frame)
                self.mode = mode_name(heartbeat)
                self.armed = is_armed(heartbeat)
            case mav.MAVLINK_MSG_ID_MISSION_CURRENT:
                self._item = decode(frame).seq
            case mav.MAVLINK_MSG_ID_SYS_STATUS:
                self._take_status(decode(frame))
            case mav.MAVLINK_MSG_ID_WIND if not self._wind_known:
                estimate = decode(frame)
                self._wind_mps = blowing(estimate.speed, estimate.direction)

    def _take_status(self, status: Any) -> None:
        self.gauge_fraction = status.battery_remaining / 100 if status.battery_remaining >= 0 else None
        if self.track and status.onboard_control_sensors_enabled & ~status.onboard_control_sensors_health & _GEOFENCE:
            self.breaches.append(self._board.time_s)

    def _join(self, message: Any, from_autopilot: bool) -> None:
        """A long text comes in chunks, of which only the last is short."""
        text = self._begun_texts.pop(from_autopilot, "") * bool(message.chunk_seq) + message.text
        if message.id and len(message.text) == _CHUNK_CHARACTERS:
            self._begun_texts[from_autopilot] = text
        else:
            self._read(text, from_autopilot)

    def _read(self, text: str, from_autopilot: bool) -> None:
        if from_autopilot:
            self.autopilot_texts = [*self.autopilot_texts[-19:], text]
            self.autopilot_said(text)
            return
        text = text.removeprefix(_DAEMON_PREFIX)
        if status := _DAEMON_STATUS.match(text):
            self.daemon_phases.append((self._board.time_s, status[1]))
            if self.track and time.monotonic() - self._told_at > _PROGRESS_EVERY_S:
                self.show(text)
        elif self.track:
            self.note(f"daemon: {text}")
        else:
            self.daemon_ready |= text.startswith("ready")

    def _overhear(self, frame: WireMessage) -> None:
        if frame.message_id == mav.MAVLINK_MSG_ID_SET_ATTITUDE_TARGET:
            self.banked_s.append(self._board.time_s)
        elif frame.message_id in (mav.MAVLINK_MSG_ID_COMMAND_LONG, mav.MAVLINK_MSG_ID_COMMAND_INT):
            if decode(frame).command in _ASKING:
                return
        elif frame.message_id not in _STEERING_IDS:
            return
        self.steered_s = self._board.time_s

    def _sample(self, position_m: Point, bank_deg: float) -> None:
        report, time_s = self._board.position_report, self._board.time_s
        if self.now and time_s <= self.now.time_s:
            return
        altitude_m, ground_mps = report.relative_alt / 1000, (report.vy / 100, report.vx / 100)
        if truth := self._truth:
            altitude_m, ground_mps = truth.alt - self._ground_level_m, (truth.ve, truth.vn)
        shear = math.sqrt(min(max(altitude_m, 0) / full_wind_height_m(self.job.altitude_m), 1))
        if self._wind_known:
            self._wind_mps = self.world.wind_mps(complex(*position_m), self.flight_s)
        air_mps = complex(*ground_mps) - shear * self._wind_mps
        last, energy_j = self._counted, self._counted.energy_j if self._counted else 0.0
        is_counted = last is None or time_s - last.time_s > _ENERGY_STEP_S - 0.05
        if last and altitude_m > AIRBORNE_M:
            span_s, airspeed_mps = time_s - last.time_s, (abs(air_mps) + abs(last.air_mps)) / 2
            accel_mps2 = abs(air_mps - last.air_mps) / span_s
            energy_j += span_s * wing_power_w(self.job.airframe, airspeed_mps, accel_mps2)
            if self._meter and is_counted:
                self._metered_j += self._meter.step(
                    span_s, airspeed_mps, accel_mps2, math.hypot(*ground_mps), altitude_m
                )
        self.add(Sample(time_s, position_m, altitude_m, ground_mps, air_mps, self.mode, self._item, energy_j, bank_deg))
        if self.track and is_counted:
            self._counted = self.now

"""What a flight begins with, and how a restarted daemon gets it back."""

import contextlib
import hashlib
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.autopilot import Autopilot
from mission_core.errors import BadInput
from mission_core.formats.flight_log import LOGS_FOLDER, MISSION_NAME
from mission_core.formats.mission_file import decode_mission, read_mission_bytes
from mission_core.formats.observation import VehicleLimits, VehicleState
from mission_core.mission.mission import Mission
from onboard.daemon.resume import Checkpoint
from onboard.daemon.setup import Settings


@dataclass(frozen=True, kw_only=True)
class Briefing:
    mission: Mission
    data: bytes  # the mission file
    steer: str  # a flight keeps the one that it began with
    limits: VehicleLimits
    system: int
    boot_count: int | None
    folder: Path  # for the flight log
    before_arming: VehicleState | None = None  # the last state seen on the ground
    checkpoint: Checkpoint | None = None  # when this flight is already under way


def digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def _mission_file(autopilot: Autopilot, settings: Settings, note: Checkpoint) -> bytes | None:
    """The flight's own copy spares a restart the download."""
    for path in (settings.store / LOGS_FOLDER / note.flight / MISSION_NAME, settings.mission):
        with contextlib.suppress(BadInput):
            if path is not None and digest(data := read_mission_bytes(path)) == note.mission_sha256:
                return data
    uploaded = autopilot.mission_file()
    return uploaded if uploaded is not None and digest(uploaded) == note.mission_sha256 else None


def briefing_from_note(autopilot: Autopilot, settings: Settings, note: Checkpoint) -> Briefing | None:
    """None unless the aircraft is still on the flight that left the note. Its waypoints are audited as it flies."""
    if not autopilot.armed or not note.is_of(*autopilot.identity()):
        return None
    data = _mission_file(autopilot, settings, note)
    if data is None:
        return None
    mission = decode_mission(data)
    return Briefing(
        mission=mission,
        data=data,
        steer=note.steer,
        limits=note.limits or autopilot.limits(mission.job.origin),
        system=autopilot.system,
        boot_count=note.boot_count,
        folder=settings.store / LOGS_FOLDER / note.flight,
        checkpoint=note,
    )

"""Feeding a recorded flight to the director again, and comparing its decisions with the recorded ones."""

import math
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from mission_core.errors import BadInput
from mission_core.formats.flight_log import MISSION_NAME, RECORDS_NAME, Slot, Start, read_records
from mission_core.formats.mission_file import read_mission
from mission_core.formats.observation import Decision
from onboard.director import RELEASE, Director

# The aircraft's processor rounds differently from the workstation's, and the solver stops within a tolerance.
TOLERANCE = 5e-3


class Difference(NamedTuple):
    time_s: float
    field: str
    recorded: Any
    replayed: Any


class Replay(NamedTuple):
    slots: int
    mismatches: int
    first: Difference | None
    other_release: bool  # decided by code that may answer otherwise


def _alike(one: Any, other: Any) -> bool:
    if isinstance(one, list | tuple) and isinstance(other, list | tuple):
        return len(one) == len(other) and all(map(_alike, one, other))
    if isinstance(one, float) and isinstance(other, int | float):
        return math.isclose(one, other, rel_tol=1e-6, abs_tol=TOLERANCE)
    return bool(one == other)


def _difference(slot: Slot, decision: Decision) -> Difference | None:
    for field in Decision.__struct_fields__:
        recorded, replayed = (msgspec.to_builtins(getattr(each, field)) for each in (slot.decision, decision))
        if not _alike(recorded, replayed):
            return Difference(slot.observation.vehicle.time_s, field, recorded, replayed)
    return None


def replay(flight: Path) -> Replay:
    mission = read_mission(flight / MISSION_NAME)
    slots = 0
    mismatches = 0
    first = None
    other_release = False
    for record in read_records(flight / RECORDS_NAME):
        if isinstance(record, Start):
            director = Director(mission, record.steer, record.limits, record.resume, record.boot_unix_s)
            other_release |= record.release != RELEASE
        elif isinstance(record, Slot):
            difference = _difference(record, director.decide(record.observation))
            slots += 1
            mismatches = mismatches + (difference is not None)
            first = first or difference
    if not slots:
        raise BadInput(f"{flight / RECORDS_NAME}: no slot was recorded; the aircraft was never armed")
    return Replay(slots, mismatches, first, other_release)

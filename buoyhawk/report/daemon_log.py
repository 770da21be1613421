"""A flight log folded into one account, across restarts of the daemon and reboots of the autopilot."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from buoyhawk.report.quantities import buoy_label, size
from mission_core.errors import BadInput
from mission_core.formats.flight_log import End, Event, Slot, Start, read_records
from mission_core.formats.observation import BuoyProgress, RouteAnswer, Sensor, VehicleLimits, VehicleState
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point

_MOST = 1e7  # no measured quantity comes near; a damaged one that does would flatten every plot
_SAID_BETTER_HERE = re.compile(r"buoy \d+ collected")
_TROUBLE = re.compile("lost|gave up|cannot|refused|error|rebooted|battery|standing by|is down|is full|not logging")


class Note(NamedTuple):
    time_s: float | None  # None before the autopilot was first heard
    source: str
    text: str
    alarming: bool = False


class Moment(NamedTuple):
    state: VehicleState
    phase: str | None = None  # None where the daemon logged nothing
    setpoint_mps: float | None = None
    received_bytes: int | None = None
    failed: tuple[Sensor, ...] = ()


class Reroute(NamedTuple):
    time_s: float
    reason: str
    path_m: list[Point]  # none if the record that held it was lost
    left: tuple[int, ...]  # buoys that it does not finish


@dataclass
class Haul:
    """One buoy's totals over the flight. The log's own begin again with each run of the daemon."""

    received_bytes: int = 0
    airtime_s: float = 0.0
    remaining_bytes: int | None = None
    complete_at_s: float | None = None
    battery_v: float | None = None
    latest: BuoyProgress = field(default_factory=BuoyProgress)


def is_plausible(state: VehicleState) -> bool:
    measured = (*state.position_m, *state.ground_mps, *(state.wind_mps or ()), state.altitude_m, state.airspeed_mps)
    return all(abs(value) < _MOST for value in (*measured, state.time_s, state.bank_deg))


def is_flying(state: VehicleState) -> bool:
    return state.armed and (state.altitude_m > 5 or state.ground_mps[0] ** 2 + state.ground_mps[1] ** 2 > 5**2)


class DaemonLog:
    def __init__(self, job: Job) -> None:
        self.moments: list[Moment] = []
        self.grants: list[tuple[float, int, float]] = []  # time, buoy, seconds
        self.notes: list[Note] = []
        self.reroutes: list[Reroute] = []
        self.hauls = {buoy.id: Haul() for buoy in job.buoys}
        self.steer: str | None = None
        self.limits: VehicleLimits | None = None
        self.runs = 0
        self.ended = False
        self.missed_slots = 0
        self.fallbacks = 0
        self.damage: str | None = None
        self._labels = {buoy.id: buoy_label(buoy) for buoy in job.buoys}
        self._now_s: float | None = None
        self._offset_s = 0.0
        self._received_bytes = 0
        self._setpoint_mps: float | None = None
        self._restarted = False
        self._offered: RouteAnswer | None = None

    def read(self, path: Path) -> None:
        """Take in a log. Damage part-way keeps what came before it, and is named in `damage`."""
        try:
            for record in read_records(path):
                match record:
                    case Start():
                        self._start(record)
                    case Slot():
                        self._slot(record)
                    case Event():
                        self._event(record)
                    case End():
                        self._progress(record.buoys)
                        self.missed_slots += record.missed_slots
                        self.ended = True
        except BadInput as error:
            if not self.runs:
                raise
            self.damage = str(error)

    def _note(self, text: str, alarming: bool = False) -> None:
        self.notes.append(Note(self._now_s, "daemon", text, alarming))

    def _start(self, start: Start) -> None:
        if self.runs and not self.ended:
            self._note("The log breaks off: the daemon was killed or lost power", alarming=True)
        self._restarted = self.runs > 0
        self.runs += 1
        self.ended = False
        self.steer = start.steer
        self.limits = start.limits
        for buoy_id, haul in self.hauls.items():
            haul.latest = BuoyProgress()
            if start.resume and buoy_id in start.resume.complete and haul.complete_at_s is None:
                haul.complete_at_s = start.resume.time_s + self._offset_s
                haul.remaining_bytes = 0

    def _event(self, event: Event) -> None:
        time_s = event.time_s + self._offset_s
        when_s = None if self._now_s is None else max(self._now_s, time_s if time_s < _MOST else 0)
        self._relay(event.text, when_s)

    def _relay(self, text: str, when_s: float | None) -> None:
        if not _SAID_BETTER_HERE.fullmatch(text):
            self.notes.append(Note(when_s, "daemon", text, bool(_TROUBLE.search(text))))

    def _progress(self, buoys: dict[int, BuoyProgress]) -> None:
        for buoy_id, progress in buoys.items():
            if (haul := self.hauls.get(buoy_id)) is None or not 0 <= progress.airtime_s < _MOST:
                continue
            if progress.airtime_s < haul.latest.airtime_s:  # a restart whose own record was lost
                haul.latest = BuoyProgress()
            new_bytes = max(progress.received_bytes - haul.latest.received_bytes, -haul.received_bytes)
            haul.received_bytes += new_bytes
            self._received_bytes += new_bytes
            haul.airtime_s += progress.airtime_s - haul.latest.airtime_s
            haul.latest = progress
            if progress.remaining_bytes is not None:
                haul.remaining_bytes = progress.remaining_bytes
            if progress.complete and haul.complete_at_s is None:
                haul.complete_at_s = self._now_s or 0.0
                text = f"Collected {self._labels[buoy_id]}: {size(haul.received_bytes)}"
                self.notes.append(Note(self._now_s, "radio", text))
            elif not progress.complete and progress.remaining_bytes:
                haul.complete_at_s = None

    def _reroute(self, reason: str) -> None:
        route, self._offered = self._offered or RouteAnswer(serial=0), None
        path_m = [(east, north) for _, east, north, *_ in route.knots if abs(east) < _MOST and abs(north) < _MOST]
        self.reroutes.append(Reroute(self._now_s or 0.0, reason, path_m, route.left))
        self._note(f"Reroute {len(self.reroutes)}: {reason}")

    def _slot(self, slot: Slot) -> None:
        seen, decision = slot.observation, slot.decision
        state, usable = seen.vehicle, is_plausible(seen.vehicle)
        if usable and self._now_s is not None and state.time_s + self._offset_s < self._now_s - 5:
            self._offset_s = self._now_s + 1 - state.time_s
        usable = usable and (self._now_s is None or state.time_s + self._offset_s > self._now_s)
        if usable:
            self._now_s = state.time_s + self._offset_s
        if self._restarted:
            self._restarted = False
            self._note("The daemon started again")
        self._progress(seen.buoys)
        for buoy_id, contact in seen.contacts.items():
            if buoy_id in self.hauls and 0 < (contact.battery_v or 0) < _MOST:
                self.hauls[buoy_id].battery_v = contact.battery_v
        self.limits = seen.limits or self.limits
        if seen.route and seen.route.knots:
            self._offered = seen.route
        if decision.rerouted:
            self._reroute(decision.rerouted)
        for text in decision.events:
            if not (decision.rerouted and decision.rerouted in text):
                self._relay(text, self._now_s)
        self.fallbacks += decision.fallback
        if decision.phase in ("standing-by", "done"):
            self._setpoint_mps = None
        if decision.airspeed_mps is not None and abs(decision.airspeed_mps) < _MOST:
            self._setpoint_mps = decision.airspeed_mps
        if usable and self._now_s is not None:
            timed = replace(state, time_s=self._now_s)
            failed = state.faults + decision.failed
            self.moments.append(Moment(timed, decision.phase, self._setpoint_mps, self._received_bytes, failed))
            self.grants += [(self._now_s, grant.buoy_id, grant.seconds) for grant in decision.grants]

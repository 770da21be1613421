"""The sensors that failed in a flight, from the daemon's log and from the telemetry beside it."""

import math
from typing import NamedTuple

import numpy as np

from buoyhawk.report.daemon_log import Moment
from buoyhawk.report.quantities import clock
from buoyhawk.report.sources import Sources
from mission_core.formats.flight_log import TELEMETRY_NAME
from mission_core.formats.observation import Sensor
from planner_offline.fitting.health import slot_outages, telemetry_outages
from planner_offline.readers.outages import Outage, during, of_sensors, runs

_GLITCH_S = 3.0
_NAMES = {Sensor.POSITION: "position fix", Sensor.STATUS: "autopilot's status"}


class Failure(NamedTuple):
    sensor: Sensor
    cause: str
    start_s: float  # from take-off
    end_s: float  # infinite if it lasts to the end of the record

    @property
    def is_glitch(self) -> bool:
        return self.end_s - self.start_s <= _GLITCH_S

    @property
    def text(self) -> str:
        until = "the end of the record" if math.isinf(self.end_s) else clock(self.end_s)
        return f"The {_NAMES.get(self.sensor, self.sensor)} failed from {clock(self.start_s)} to {until}: {self.cause}"


def _outages(sources: Sources, moments: list[Moment]) -> list[Outage]:
    """The autopilot's own word first, as it names the cause."""
    logged = {moment.state.time_s: moment.failed for moment in moments if moment.phase is not None}
    aboard = telemetry_outages(sources.records.with_name(TELEMETRY_NAME)) if sources.records else []
    aboard += slot_outages(logged)
    if sources.ground_log is None:
        return aboard
    if logged and moments[-1].phase is None:  # the ground station's log tells the rest
        aboard = [outage._replace(end_s=min(outage.end_s, max(logged) + 0.1)) for outage in aboard]
    return telemetry_outages(sources.ground_log, flags_only=bool(logged)) + aboard


def read_failures(sources: Sources, moments: list[Moment]) -> list[Failure]:
    """Over these moments, of which the first is the take-off. Accounts of one sensor that overlap are joined."""
    if not moments:
        return []
    outages, failures = _outages(sources, moments), []
    time_s = np.array([moment.state.time_s for moment in moments])
    takeoff_s = float(time_s[0])
    for sensor in Sensor:
        own = of_sensors(outages, [sensor])
        for _, _, start_s, end_s in runs(sensor, "", time_s, during(own, time_s, 0.0)):
            cause = next(each.cause for each in own if each.start_s < end_s and each.end_s > start_s)
            failures.append(Failure(sensor, cause, start_s - takeoff_s, end_s - takeoff_s))
    return sorted(failures, key=lambda failure: failure.start_s)

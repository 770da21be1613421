"""When a sensor had failed on one of our own flights."""

from collections.abc import Collection, Mapping
from pathlib import Path

from mission_core.errors import BadInput
from mission_core.formats.flight_log import RECORDS_NAME, TELEMETRY_NAME, Slot, read_records
from mission_core.formats.observation import Sensor
from planner_offline.readers.logs import read_log
from planner_offline.readers.outages import Outage, find_outages, of_sensors, runs

LOCATING = (Sensor.POSITION, Sensor.HEIGHT)  # what a range to a buoy rests on


def slot_outages(slots: Mapping[float, Collection[Sensor]]) -> list[Outage]:
    """From the sensors that the daemon did not believe at each time."""
    time_s = sorted(slots)
    failed = {sensor: [sensor in slots[each] for each in time_s] for sensor in Sensor}
    return [
        run
        for sensor in Sensor
        for run in runs(sensor, f"the daemon did not trust the {sensor}", time_s, failed[sensor])
    ]


def logged_outages(records: Path) -> list[Outage]:
    """Damage part-way keeps what came before it."""
    slots: dict[float, set[Sensor]] = {}
    try:
        for record in read_records(records):
            if isinstance(record, Slot):
                vehicle = record.observation.vehicle
                slots[vehicle.time_s] = {*vehicle.faults, *record.decision.failed}
    except (BadInput, OSError):  # whoever reads the records themselves names the cause
        pass
    return slot_outages(slots)


def telemetry_outages(path: Path, *, flags_only: bool = False) -> list[Outage]:
    """Nothing, if the log is absent or cannot be read."""
    try:
        return find_outages(read_log(path, flags_only=flags_only)) if path.is_file() else []
    except BadInput:
        return []


def locating_outages(flight: Path) -> list[Outage]:
    """When the aircraft's place was not known. A daemon that logs no sensor's health still leaves its telemetry."""
    found = logged_outages(flight / RECORDS_NAME) + telemetry_outages(flight / TELEMETRY_NAME, flags_only=True)
    return of_sensors(found, LOCATING)

"""When a sensor had failed on one of our own flights."""

from pathlib import Path

from mission_core.errors import BadInput
from mission_core.formats.flight_log import RECORDS_NAME, TELEMETRY_NAME, Slot, read_records
from mission_core.formats.observation import Sensor
from planner_offline.readers.logs import read_log
from planner_offline.readers.outages import Outage, find_outages, of_sensors, runs

LOCATING = (Sensor.POSITION, Sensor.HEIGHT)  # what a range to a buoy rests on


def logged_outages(records: Path) -> list[Outage]:
    """What the daemon did not believe. Damage part-way keeps what came before it."""
    slots: dict[float, set[Sensor]] = {}
    try:
        for record in read_records(records):
            if isinstance(record, Slot):
                vehicle = record.observation.vehicle
                slots[vehicle.time_s] = {*vehicle.faults, *record.decision.failed}
    except (BadInput, OSError):  # whoever reads the records themselves names the cause
        pass
    time_s = sorted(slots)
    return [
        outage
        for sensor in Sensor
        for outage in runs(
            sensor, f"the daemon did not trust the {sensor}", time_s, [sensor in slots[t] for t in time_s]
        )
    ]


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

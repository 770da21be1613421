"""The whole preflight check."""

import hashlib
from collections.abc import Callable, Iterator

from firmware_bridge.ardupilot.preflight.aircraft import check_aircraft
from firmware_bridge.ardupilot.preflight.battery import check_battery
from firmware_bridge.ardupilot.preflight.computer import (
    check_disk,
    check_radio_opens,
    check_radio_port,
    check_radio_rate,
    check_serial_port,
)
from firmware_bridge.ardupilot.preflight.launch_time import check_launch_time
from firmware_bridge.ardupilot.preflight.sortie import UPLOAD_AGAIN, check_sortie
from firmware_bridge.ardupilot.preflight.survey import Survey, take_survey
from firmware_bridge.autopilot import Finding, Installation, Verdict
from firmware_bridge.mavlink.link import CHECKER, Link
from firmware_bridge.mavlink.vehicles import WrongVehicle
from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import decode_mission, read_mission_bytes
from mission_core.mission.mission import Mission


def _named(data: bytes) -> str:
    return f"{len(data)} bytes, SHA-256 {hashlib.sha256(data).hexdigest()[:12]}"


def find_mission(survey: Survey, local: bytes | None, source: str) -> tuple[Mission | None, list[Finding]]:
    """The mission that was named, or else the uploaded one, and what is wrong with the autopilot's copy."""
    subject, held = "mission file on the autopilot", survey.mission_file
    mission = None if local is None else decode_mission(local, source)
    if held is None:
        why = f"{UPLOAD_AGAIN}, or name the file to `buoyhawk fly`" if local else UPLOAD_AGAIN
        return mission, [Finding(subject, "one", survey.file_trouble or "none", why, blocks=local is None)]
    if local is not None:
        return mission, [] if held == local else [Finding(subject, _named(local), _named(held), UPLOAD_AGAIN)]
    try:
        return decode_mission(held, "a file"), []
    except BadInput as error:
        return None, [Finding(subject, "a whole one", str(error), UPLOAD_AGAIN)]


def check_vehicle(survey: Survey, mission: Mission | None, steer: str) -> Iterator[Finding]:
    yield from check_aircraft(survey, steer)
    yield from check_battery(survey, mission)
    try:
        yield from check_sortie(survey, mission) if mission else ()
    except FellShort as error:
        yield Finding("mission", "one that an autopilot can hold", "one that it cannot", str(error))


def check_computer(installation: Installation, mission: Mission | None) -> Iterator[Finding]:
    """All but whether the radio opens, which the daemon learns by opening it."""
    yield from check_serial_port(installation.address.url)
    if installation.radio is None:
        yield Finding("radio", "--radio", "none", "it was not checked", blocks=False)
    else:
        yield from check_radio_port(installation.radio, installation.address.url)
        yield from check_radio_rate(installation.radio, installation.radio_baud, mission) if mission else ()
    if installation.store is None:
        yield Finding("disk", "--store", "none", "it was not checked", blocks=False)
    else:
        yield from check_disk(installation.store, mission)
    if not installation.has_fleet_key:
        why = "any radio in range can feed the store or make a buoy give up its data; run `buoyhawk keygen`"
        yield Finding("fleet key", "--key", "none", why, blocks=False)


def run_check(installation: Installation, progress: Callable[[str], None]) -> Verdict:
    """Raises BadInput only for a bad local mission file. All else is a finding, so that one run lists them all."""
    local = None if installation.mission is None else read_mission_bytes(installation.mission)
    mission = None if local is None else decode_mission(local, str(installation.mission))
    findings, unreachable = [], None
    try:
        with Link(installation.address, CHECKER) as link:
            survey = take_survey(link, progress)
    except WrongVehicle as error:
        findings.append(Finding("autopilot", error.expected, error.found, error.why))
        unreachable = str(error) if error.is_a_wrong_choice else None
    except (BadInput, FellShort) as error:
        unreachable = str(error)
        findings.append(Finding("autopilot", "an answer", "none", unreachable))
    else:
        mission, findings = find_mission(survey, local, str(installation.mission))
        findings += check_vehicle(survey, mission, installation.steer)
        findings += check_launch_time(survey, mission) if mission else ()
    findings += check_computer(installation, mission)
    if installation.radio is not None:
        findings += check_radio_opens(installation.radio, installation.radio_baud, installation.address.url)
    return Verdict(tuple(findings), unreachable)

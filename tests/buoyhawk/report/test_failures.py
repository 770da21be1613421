"""What the report says of a sensor that failed."""

import pytest
from msgspec.structs import replace

from buoyhawk.report.page import write_report
from mission_core.formats.observation import Sensor
from tests.buoyhawk.report.flights import TAKEOFF_S, end, run, states, whole_flight, write_flight
from tests.planner_offline.readers.test_failed_sensors import lose_fix
from tests.support import buoyhawk_json, small_mission

MISSION = small_mission()


def failing(tmp_path, sensor, seconds, **readings):
    flown = [
        replace(state, faults=(sensor,), **readings) if 40 <= state.time_s - TAKEOFF_S < 40 + seconds else state
        for state in states(MISSION)
    ]
    return write_flight(tmp_path, MISSION, end(run(flown, {1: 1000})))


@pytest.mark.parametrize("told_by", ["autopilot", "daemon", "telemetry"])
def test_a_flight_that_ended_without_a_fix_is_not_green(tmp_path, told_by):
    folder = write_flight(tmp_path, MISSION, whole_flight(MISSION))
    lose_fix(folder, TAKEOFF_S + 60, told_by)
    findings = write_report(folder, tmp_path / "r.html").findings
    page, tiles = (tmp_path / "r.html").read_text(), {tile.label: tile.value for tile in findings.tiles}
    assert findings.complete and 'class="verdict bad"' in page and 'class="line reckoned bad"' in page
    assert "The last fix was" in findings.detail and "at 0:59" in findings.detail
    assert tiles["Last seen"] == "unknown" and float(tiles["Off the path"].split()[0]) < 1


def test_a_fix_that_came_back_is_named(tmp_path):
    found = buoyhawk_json("report", failing(tmp_path, Sensor.POSITION, 20), "-o", tmp_path / "r.html")
    assert [(each["sensor"], each["start_s"], each["end_s"]) for each in found["failures"]] == [("position", 40, 60)]
    assert not found["ended_without_fix"] and "failed from 0:40 to 1:00" in found["warnings"][0]


def test_a_glitch_is_only_an_event(tmp_path):
    findings = write_report(failing(tmp_path, Sensor.POSITION, 2), tmp_path / "r.html").findings
    assert findings.is_good and findings.alarms == []
    assert "failed from 0:40 to 0:42" in (tmp_path / "r.html").read_text()


def test_energy_is_not_counted_by_a_failed_airspeed(tmp_path):
    findings = write_report(failing(tmp_path, Sensor.AIRSPEED, 999, airspeed_mps=45.0), tmp_path / "r.html").findings
    assert "The airspeed failed from 0:40 to the end" in findings.alarms[0]
    assert float(findings.tiles[0].value.split()[0]) == pytest.approx(MISSION.energy_j / 1e3, rel=0.02)

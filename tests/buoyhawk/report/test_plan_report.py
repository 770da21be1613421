import re

import numpy as np
import pytest

from buoyhawk.report.axes import HEIGHT, Series, chart
from buoyhawk.report.page import write_report
from buoyhawk.report.planned import Planned
from mission_core.formats.mission_file import write_mission
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy
from tests.buoyhawk.report.flights import whole_flight, write_flight
from tests.coasts import island_mission
from tests.support import buoyhawk, buoyhawk_json, small_mission


def test_the_folded_plan_agrees_with_every_lap_written_out():
    mission = small_mission(laps=3, buoys=(Buoy(1, 400.0, 150.0, 4.0), Buoy(5, 0.0, 100.0, 4.0)))
    job, plan, track = mission.job, Planned(mission), mission.unrolled()
    bits = track.capacity_bits(job.radio, job.altitude_m, job.buoys_m) * track.share
    assert plan.motion(track.t_s)[0] == pytest.approx(track.position_m, abs=0.01)
    assert plan.energy_j(track.t_s[1:]) == pytest.approx(track.interval_energy_j(job.airframe).cumsum(), rel=1e-6)
    assert plan.bits(track.t_s[1:]) == pytest.approx(bits.cumsum(0), rel=1e-6)
    assert plan.airtime_s(track.t_s)[:, 1] == pytest.approx(track.t_s / 2, rel=1e-6)
    assert plan.motion(np.array([5.0, 40.0]))[2] == pytest.approx([0, -14.3], abs=0.5)  # straight, then a left turn


def test_thinning_hides_no_spike_and_bridges_no_gap():
    t_s, values = np.arange(100_000.0), np.zeros(100_000)
    values[31_337], values[60_000:60_005] = 9.0, np.nan
    drawn = chart("Bank", "°", t_s[-1], [Series("flown", "main", t_s, values)], [])
    path = drawn.lines[0][1]
    assert f" {round((drawn.high - 9) / (drawn.high - drawn.low) * HEIGHT)}L" in path
    assert path.count("M") == 2
    assert len(path) < 60_000


def test_a_plan_that_falls_short_says_so(tmp_path):
    write_mission(small_mission(buoys=(Buoy(1, 400.0, 150.0, 1.0), Buoy(2, 400.0, 150.0, 900.0))), tmp_path / "m.bhm")
    found = buoyhawk_json("report", tmp_path / "m.bhm", "-o", tmp_path / "plan.html")
    assert (found["kind"], found["complete"], found["unfinished"]) == ("plan", False, [2])


def test_the_most_laps_make_a_small_file(tmp_path):
    write_mission(small_mission(laps=30000), tmp_path / "m.bhm")
    findings = write_report(tmp_path / "m.bhm", tmp_path / "plan.html").findings
    assert "more of the battery" in findings.alarms[0]
    assert (tmp_path / "plan.html").stat().st_size < 1e6


def test_a_report_replaces_nothing_but_html(tmp_path):
    mission = small_mission()
    log = write_flight(tmp_path, mission, whole_flight(mission)) / "flight.jsonl"
    before = log.read_bytes()
    result = buoyhawk("report", tmp_path, "-o", log)
    assert (result.returncode, log.read_bytes()) == (2, before)
    assert "not HTML" in result.stderr


def test_the_map_has_the_terrain_and_the_ways_round_it(tmp_path):
    write_mission(island_mission(), tmp_path / "m.bhm")
    findings = write_report(tmp_path / "m.bhm", tmp_path / "plan.html").findings
    assert findings.is_good and ("Ground clearance", "100 m") in [tile[:2] for tile in findings.tiles]
    drawn = re.findall(r'<path class="([\w-]+)[^"]*" d="M', (tmp_path / "plan.html").read_text())
    assert {"land", "high", "higher", "way-home", "return-path"} <= set(drawn)


def test_a_plan_over_land_of_unknown_height_is_not_green(tmp_path):
    write_mission(small_mission(out_m=3000, origin=Origin(46.0, 7.7)), tmp_path / "m.bhm")
    findings = write_report(tmp_path / "m.bhm", tmp_path / "plan.html").findings
    assert not findings.is_good and "km of land" in findings.alarms[0]

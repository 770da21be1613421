import json
from datetime import UTC
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from click.testing import CliRunner

from buoyhawk.commands.brief import command
from buoyhawk.report.brief import Brief
from buoyhawk.report.coverage import silences
from buoyhawk.report.failsafes import failsafes, read_failsafe_settings
from buoyhawk.report.planned import Planned
from buoyhawk.report.quantities import place
from mission_core.errors import BadInput
from mission_core.formats.mission_file import write_mission
from mission_core.geo.terrain import Ground, Terrain
from mission_core.mission.mission import Route
from planner_offline.area import with_area
from tests.support import small_mission

NINE_UTC_S = 1_780_304_400  # on 2026-06-01


def sortie(launch_s=NINE_UTC_S, **changes):
    return with_area(small_mission(launch_s=launch_s, area_margin_m=0.0, **changes))


def test_sorties_are_timed_in_order_and_in_the_local_zone():
    brief = Brief.of([sortie(NINE_UTC_S + 3600), sortie()], 5000.0, {}, ZoneInfo("Europe/Oslo"))
    first, second = brief.sorties
    assert (first.at(0), first.at(first.mission.duration_s), second.at(0)) == ("11:00", "11:03", "12:00")
    assert first.at(14 * 3600) == "01:00 on 2 Jun 2026"
    assert (first.farthest_m, first.bearing_deg) == pytest.approx((np.hypot(400, 150) + 150, 69.4), abs=2)
    assert first.bounds.farthest_m > first.farthest_m and len(first.bounds.corners) <= 24
    assert (first.silences, brief.warnings) == ([], [])


def test_what_is_missing_or_contradictory_is_said_first():
    returning = {"FS_GCS_ENABL": 1, "FS_LONG_ACTN": 1}
    warnings = Brief.of([small_mission(out_m=3000), sortie(), sortie(NINE_UTC_S + 60)], None, returning, UTC).warnings
    for words in (
        "3: It has no date",
        "3: Nothing bounds",
        "3: The autopilot is set to return",
        "2: It takes",
        "assumed",
    ):
        assert sum(words in warning for warning in warnings) == 1, warnings


def test_telemetry_is_lost_out_of_range_and_the_station_sails_with_a_ship():
    (silence,) = silences(Planned(small_mission(laps=1, out_m=3000)), 2000)
    assert (silence.start_s, silence.cause) == (pytest.approx(2000 / 19.5, abs=1.5), "out of range")
    assert np.hypot(*silence.path_m[-1]) == pytest.approx(2000, abs=25)
    following = small_mission(laps=1, out_m=3000, route=Route((0, 0), (0, 300), home_mps=(4, 0)))
    assert silences(Planned(following), 2000)[0].start_s == pytest.approx(2000 / 15.5, abs=1.5)


def test_telemetry_is_lost_behind_a_ridge_and_under_the_horizon():
    heights_m = np.zeros((20, 50))
    heights_m[:, 15] = 50  # 1,000 m east of home
    ground = Ground(terrain=Terrain.of((-500.0, -500.0), 100.0, heights_m, np.array([0, 50])))
    (silence,) = silences(Planned(small_mission(laps=1, out_m=3000, ground=ground)), 1e5)
    assert (silence.cause, silence.path_m[0, 0]) == ("behind the terrain", pytest.approx(2050, abs=200))
    (silence,) = silences(Planned(small_mission(laps=1, out_m=50_000)), 1e5)
    assert (silence.cause, silence.path_m[0, 0]) == ("under the horizon", pytest.approx(47_050, abs=100))


@pytest.mark.parametrize(
    ("given", "failure", "words"),
    [
        ({}, "RC link", "acts by FS_LONG_ACTN: it carries on or returns"),
        ({"FS_SHORT_ACTN": 0, "FS_LONG_ACTN": 0}, "RC link", "If the loss lasts, it carries on."),
        ({"FS_SHORT_ACTN": 1, "FS_LONG_ACTN": 0, "FS_LONG_TIMEOUT": 5}, "RC link", "circles. After 5 s it returns."),
        ({"FS_LONG_ACTN": 2}, "RC link", "Not safe as set"),
        ({"FS_GCS_ENABL": 0, "FS_LONG_ACTN": 1}, "Telemetry", "The aircraft carries on."),
        ({"FS_GCS_ENABL": 1, "FS_LONG_ACTN": 1}, "Telemetry", "The autopilot returns."),
        ({"BATT_FS_LOW_ACT": 4}, "battery", "flies the landing sequence"),
        ({"BATT_FS_LOW_ACT": 4, "Q_ENABLE": 1}, "battery", "Not safe as set"),
        ({"BATT_LOW_VOLT": 0, "BATT_LOW_MAH": 0}, "battery", "no such limit"),
        ({"FENCE_ENABLE": 0}, "fence", "the fence is off"),
        ({"RTL_ALTITUDE": 80}, "returns", "at 80 m above home"),
    ],
)
def test_each_failsafe_is_told_as_it_is_set(given, failure, words):
    (row,) = (row for row in failsafes([small_mission()], given) if failure in row.failure)
    assert words in row.action and row.is_unsafe == row.action.startswith("Not safe")


def test_a_parameter_file_is_read_or_its_fault_named(tmp_path):
    path = tmp_path / "plane.param"
    path.write_text("\ufeffFS_LONG_ACTN,0\r\nFS_LONG_ACTN,1 # later\r\nBATT_LOW_VOLT 10.5\r\n", encoding="utf-8")
    assert read_failsafe_settings(path) == {"FS_LONG_ACTN": 1, "BATT_LOW_VOLT": 10.5}
    for text, words in (("FS_LONG_ACTN,rtl", "line 1: FS_LONG_ACTN is"), ("id,lat,lon", "not an ArduPlane")):
        path.write_text(text)
        with pytest.raises(BadInput, match=words):
            read_failsafe_settings(path)


def test_a_place_is_written_as_on_a_chart():
    assert (place((41.7715, -70.49)), place((-0.99999999, 8.5))) == (
        "41°46.290′N 070°29.400′W",
        "01°00.000′S 008°30.000′E",
    )


def test_the_command_writes_the_days_areas_and_refuses_before_it_writes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, mission in (("1", sortie()), ("2", sortie(NINE_UTC_S + 3600)), ("old", small_mission())):
        write_mission(mission, f"{name}.bhm")

    def run(line):
        return CliRunner().invoke(command, line.split())

    for line, words in (
        ("old.bhm -o b.html --area a.kml", "no area or fence"),
        ("1.bhm -o b.html --area a.shp", "ends in .kml"),
        ("1.bhm -o 2.bhm", "is not HTML"),
        ("1.bhm -o b.html --timezone ../Mars", "knows no zone"),
    ):
        refused = run(line)
        assert words in f"{refused.exception} {refused.output}" and len(list(tmp_path.iterdir())) == 3
    told = json.loads(run("2.bhm 1.bhm -o b.html --area a.geojson --area a.kml --telemetry-range 500 --json").stdout)
    assert [len(each["telemetry_lost"]) for each in told["sorties"]] == [3, 3]
    shown = [each["properties"] for each in json.loads((tmp_path / "a.geojson").read_text())["features"]]
    assert [each.get("launch_time") for each in shown] == ["2026-06-01T09:00:00Z", "2026-06-01T10:00:00Z", None]
    assert (tmp_path / "a.kml").read_text().count("<Polygon>") == 2

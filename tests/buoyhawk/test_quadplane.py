"""A quadplane's hover, from its parameter file to the report."""

import pytest
from msgspec.structs import replace

from buoyhawk.report.page import write_report
from mission_core.errors import BadInput
from mission_core.formats.mission_file import write_mission
from mission_core.mission.meter import Meter
from mission_core.mission.overheads import Hover, battery_use, hover_of
from planner_offline.scenario.read import parse_scenario, placeholders
from planner_offline.scenario.template import Given, scenario_text
from planner_offline.summary import summary
from tests.buoyhawk.report.flights import whole_flight, write_flight
from tests.support import small_mission

PLANE = "AIRSPEED_MIN,14\nAIRSPEED_MAX,26\nAIRSPEED_CRUISE,18\nROLL_LIMIT_DEG,45\n"
QUADPLANE = PLANE + "Q_ENABLE,1\nQ_WP_SPEED_UP,150\nQ_WP_SPEED_DN,100\nQ_LAND_SPEED,30\nQ_TRANSITION_MS,3000\n"
AIRFRAME = small_mission().job.airframe


def written(tmp_path, parameters, **given):
    (tmp_path / "a.param").write_text(parameters)
    return scenario_text(Given(params=tmp_path / "a.param", cruise_power_w=300, **given), tmp_path / "s.toml")


def test_init_writes_a_marked_guess_and_the_parameters_give_the_times(tmp_path, caplog):
    text = written(tmp_path, QUADPLANE, mass_kg=8)
    assert "hover_power_w" in placeholders(text) and "guessed 1440 W" in caplog.text
    hover = hover_of(parse_scenario(text, tmp_path / "s.toml"))
    assert hover == pytest.approx((1440, 30 / 1.5 + 14 / 2 + 3, 14 / 2 + 94 / 1 + 6 / 0.3))


def test_a_measured_draw_and_a_scenarios_own_speeds_stand(tmp_path):
    text = written(tmp_path, QUADPLANE, hover_power_w=900).replace("[airframe]", "[airframe]\nhover_sink_mps = 2")
    assert "hover_power_w" not in placeholders(text)
    airframe = parse_scenario(text, tmp_path / "s.toml").airframe
    assert (airframe.hover_power_w, airframe.hover_sink_mps) == (900, 2)


def test_a_scenario_that_only_names_the_file_hovers_at_a_guess(tmp_path):
    text = written(tmp_path, QUADPLANE, mass_kg=8).replace("hover_power_w", "# ")
    job = parse_scenario(text, tmp_path / "s.toml")
    assert hover_of(job).power_w == 1440
    assert "guessed 1440 W" in " ".join(summary(small_mission(airframe=job.airframe))["warnings"])


def test_only_a_quadplanes_hover_parameters_are_read(tmp_path):
    text = written(tmp_path, PLANE + "Q_ENABLE,0\nQ_WP_SPEED_UP,fast\n")
    assert "hover" not in text and hover_of(parse_scenario(text, tmp_path / "s.toml")) is None
    with pytest.raises(BadInput, match="line 6: Q_WP_SPEED_UP"):
        written(tmp_path, PLANE + "Q_ENABLE,1\nQ_WP_SPEED_UP,fast\n")


@pytest.mark.parametrize("hover_w", [None, 600.0])
def test_the_summary_and_both_reports_agree_on_the_battery(tmp_path, hover_w):
    mission = small_mission(airframe=replace(AIRFRAME, hover_power_w=hover_w, battery_wh=50.0))
    write_mission(mission, tmp_path / "m.bhm")
    percent = summary(mission)["battery_used_percent"]
    assert percent == pytest.approx(sum(battery_use(mission)) / 36 / 50, abs=0.01)

    def used(source):
        tiles = write_report(source, tmp_path / "r.html").findings.tiles
        return next(int(tile.value[:-1]) for tile in tiles if tile.label == "Battery used")

    assert used(tmp_path / "m.bhm") == round(percent)
    assert used(write_flight(tmp_path, mission, whole_flight(mission))) == pytest.approx(percent, abs=3)


def test_a_hover_that_was_flown_is_not_owed_as_well():
    meter = Meter(AIRFRAME, Hover(600, 20, 80))
    assert meter.step(10, 0, 0, 0, 30) == 6000
    assert meter.step(100, 20, 0, 20, 30) == pytest.approx(100 * AIRFRAME.power_w(20) + 10 * 600)
    assert meter.landing_hover_j == 80 * 600
    assert meter.step(30, 15, 0, 0.2, 20) == 30 * 600  # still, in a wind as fast as flight
    assert meter.landing_hover_j == 50 * 600
    meter.step(20, 1, 0, 0, 0)
    assert meter.landing_hover_j == 0

"""Each part of the return budget, by the figure at which it turns the aircraft back."""

import pytest
from msgspec.structs import replace

from mission_core.formats.observation import Observation, VehicleLimits, VehicleState
from mission_core.geo.airspace import Circle, Fence
from mission_core.mission.mission import Item
from mission_core.models.wind import Wind
from onboard.director import Director
from onboard.safety.charge import Charge
from tests.support import small_job, small_mission

LIMITS = VehicleLimits(airspeed_min_mps=12, airspeed_max_mps=27, bank_max_deg=45, full_volts=12.6, low_volts=10.5)
OUT = VehicleState(
    time_s=100, position_m=(4000, 0), altitude_m=100, ground_mps=(0, 20), airspeed_mps=20, wind_mps=(0, 0),
    mode="AUTO", armed=True, item=4, battery_fraction=0.99, home_m=(0, 0),
)  # fmt: skip
AIRFRAME = small_job().airframe
CAPACITY_J = AIRFRAME.battery_wh * 3600
CALM = Wind(speed_mps=0, from_deg=0)


def turns_back_at(limits=LIMITS, state=OUT, wind=CALM, **job):
    """The highest whole percent on the gauge at which an aircraft here is sent home."""
    mission, state = (
        small_mission(wind=wind, **job),
        replace(state, wind_mps=tuple(wind.velocity_mps), ground_mps=tuple(wind.velocity_mps + state.ground_mps)),
    )
    director = Director(mission, "auto", limits)
    steps = sorted(3 * list(range(96, 0, -3)), reverse=True)  # too sudden to learn a pack's size from; no glitches
    for slot, percent in enumerate([99] * 15 + steps):
        vehicle = replace(state, time_s=100 + slot / 2, battery_fraction=percent / 100)
        if "returning: battery" in director.decide(Observation(vehicle=vehicle, buoys={})).events:
            return percent
    return 0


def test_it_keeps_the_reserve_the_way_home_a_margin_a_turn_and_the_descent():
    director = Director(small_mission(wind=CALM), "auto", LIMITS)
    for slot in range(60):
        director.decide(Observation(vehicle=replace(OUT, time_s=100 + slot), buoys={}))
    way_j, cruise_w = AIRFRAME.best_leg((4000, 0), (0, 0))[1], AIRFRAME.power_w(20)
    least_j = 1.06 * way_j + 15 * cruise_w + 100 / 2 * cruise_w - AIRFRAME.mass_kg * 9.8 * 100 / 0.5
    assert least_j < director._budget.way_home.least_j < 1.05 * least_j
    assert turns_back_at() / 100 == pytest.approx(0.2 + least_j / CAPACITY_J, abs=0.035)


def test_a_headwind_is_priced_at_the_speed_that_the_autopilot_accepts():
    wind = Wind(speed_mps=12, from_deg=270)
    assert turns_back_at(replace(LIMITS, airspeed_max_mps=18), wind=wind) > turns_back_at(wind=wind) + 12
    assert turns_back_at(wind=wind) > turns_back_at() + 9


def test_doubt_about_the_wind_is_paid_for():
    mission = small_mission(wind=Wind(speed_mps=10, from_deg=270))

    def allowed_j(reading):
        director = Director(mission, "auto", LIMITS)
        for slot in range(30):
            director.decide(
                Observation(vehicle=replace(OUT, time_s=100 + slot, ground_mps=(10, 20), wind_mps=reading), buoys={})
            )
        return director._budget.way_home.least_j

    assert allowed_j(None) > 1.1 * allowed_j((10, 0))


@pytest.mark.parametrize(
    "further",
    [
        {"fence": Fence(keep_out=(Circle(2300, 0, 1500),))},
        {"limits": replace(LIMITS, rally_m=((-2500, 0),))},
        {"state": replace(OUT, home_m=(-2500, 0))},
        {"landing_items": (Item(16, lat=24.4, lon=118.185, altitude_m=50), Item(21, lat=24.4, lon=118.2))},
        {"limits": replace(LIMITS, lands_vertically=True)},
    ],
    ids=["keep-out", "rally point", "moved home", "landing", "hover"],
)
def test_the_way_that_the_autopilot_will_really_take_is_the_one_priced(further):
    assert turns_back_at(**further) >= turns_back_at() + 3


def test_a_keep_out_costs_the_way_round_it_only_when_it_is_in_the_way():
    across, aside = (Fence(keep_out=(Circle(2300, north_m, 1600),)) for north_m in (0, 5000))
    assert turns_back_at(fence=across) >= turns_back_at(fence=aside) + 3


def test_a_ship_that_steams_away_is_costlier_to_reach_than_one_that_lies_there():
    def allowed_j(east_mps):
        director = Director(small_mission(wind=CALM), "auto", LIMITS)
        for slot in range(31):
            vehicle = replace(OUT, time_s=100 + slot, home_m=(east_mps * (slot - 30), 0))
            director.decide(Observation(vehicle=vehicle, buoys={}))
        return director._budget.way_home.least_j

    assert allowed_j(-5) > 1.15 * allowed_j(0)


def test_a_rally_point_outside_the_fence_is_priced_all_the_way_there():
    fence, limits = Fence(keep_in=(Circle(2000, 0, 2600),)), replace(LIMITS, rally_m=((-2500, 0),))
    assert turns_back_at(limits, fence=fence) >= turns_back_at(limits)


def test_a_landing_is_priced_at_the_autopilots_cruise_and_in_more_wind():
    """From the landing's first point, 2 km downwind of the field."""
    lat, lon = small_job().origin.to_geodetic(2000, 0)
    landing = (Item(16, lat=lat, lon=lon, altitude_m=100), Item(21, lat=24.4, lon=118.2))
    mission = small_mission(wind=Wind(speed_mps=8, from_deg=270), landing_items=landing)
    director = Director(mission, "auto", replace(LIMITS, cruise_mps=15))
    vehicle = replace(OUT, position_m=(2000, 0), ground_mps=(8, 20), wind_mps=(8, 0))
    for slot in range(30):  # at the airspeed that is asked for, or the shortfall would be priced too
        airspeed_mps = director.decide(Observation(vehicle=vehicle, buoys={})).airspeed_mps
        vehicle = replace(vehicle, time_s=101 + slot, airspeed_mps=airspeed_mps, ground_mps=(8, airspeed_mps))
    least_j = 15 * AIRFRAME.power_w(20) + 2000 / (15 - 1.08 * 8) * AIRFRAME.power_w(15)
    assert least_j < director._budget.way_home.least_j < 1.1 * least_j


@pytest.mark.parametrize("rule", [{"rally_or_home": True}, {"rally_limit_m": 5000}])
def test_a_rally_point_that_the_autopilot_would_pass_over_is_passed_over(rule):
    assert turns_back_at(replace(LIMITS, rally_m=((-2500, 0),), **rule)) == turns_back_at()


def test_a_wind_as_fast_as_the_aircraft_sends_it_home():
    director = Director(
        small_mission(wind=Wind(speed_mps=19, from_deg=90)), "auto", replace(LIMITS, airspeed_max_mps=18)
    )
    seen = Observation(vehicle=replace(OUT, position_m=(400, 0), wind_mps=(-19, 0)), buoys={})
    assert "returning: the wind is as fast as the aircraft" in director.decide(seen).events


@pytest.mark.parametrize(
    ("gauge", "reason"), [(None, "far over the plan, charge unknown"), (0.22, "battery at its reserve")]
)
def test_with_no_battery_in_the_scenario_it_still_turns_back(gauge, reason):
    director = Director(small_mission(airframe=replace(AIRFRAME, battery_wh=None)), "auto", LIMITS)
    states = (replace(OUT, time_s=100 + 100 * slot, battery_fraction=gauge) for slot in range(30))
    assert any(f"returning: {reason}" in director.decide(Observation(vehicle=s, buoys={})).events for s in states)


def test_the_climb_is_counted():
    director = Director(small_mission(), "auto", LIMITS)
    director.decide(Observation(vehicle=OUT, buoys={}))
    assert director.resume().spent_j > AIRFRAME.mass_kg * 9.8 * 100


def test_a_learnt_size_outlasts_a_restart():
    director = Director(small_mission(), "auto", LIMITS)
    for slot in range(40):
        state = replace(OUT, time_s=100 + slot, position_m=(100, 0), battery_fraction=(99 - slot // 4) / 100)
        director.decide(Observation(vehicle=state, buoys={}))
    assert Charge(AIRFRAME, director.resume()).capacity_j < CAPACITY_J / 2

"""A job that cannot be done is refused with its cause and a fix, and a bad plan never passes the check."""

from dataclasses import replace

import pytest
from msgspec import structs

from mission_core.errors import BadInput, FellShort
from mission_core.geo.airspace import Circle, Fence, Polygon
from mission_core.mission.mission import Item, Route
from mission_core.mission.overheads import battery_use
from planner_offline.checks import battery
from planner_offline.checks.verify import faults
from planner_offline.plan import OverBattery, plan, plan_sorties
from planner_offline.scenario.read import parse_scenario
from tests.planner_offline.methods.jobs import (
    assert_sound,
    buoys,
    crossing,
    example,
    out_and_back,
    planned,
    quickly,
    wind,
)
from tests.support import SHARED, needs_shared

ONE = (0, 0, 200)
WALL = Fence(keep_in=(Circle(0, 0, 900),), keep_out=(Polygon(((-99, -999), (99, -999), (99, 999), (-99, 999))),))
IMPOSSIBLE = {
    "above the top airspeed.*less wind": crossing(ONE, wind=wind(55, 0)),
    "too short: flying from start.*raise route.duration_s": crossing(ONE, route=Route((0.0, 0.0), (9000.0, 0.0), 60.0)),
    "too short: sending the data": crossing((0, 0, 9000), route=Route((0.0, 0.0), (900.0, 0.0), 60.0)),
    "buoy 1 is out of reach: right over it.*faster radio": crossing(ONE, radio={"snr_at_1m_db": -20.0}),
    "buoy 1 is out of reach, 1,500 km": out_and_back((1.5e6, 0, 1)),
    "buoy 1 is out of reach: the fence keeps": out_and_back((9e4, 0, 900), fence=Fence(keep_in=(Circle(0, 0, 900),))),
    "the route's start is 100 m outside": crossing(ONE, fence=Fence(keep_in=(Circle(0, 0, 500),))),
    "no way from the route's start to its end": crossing(ONE, fence=WALL),
    "nothing to collect": crossing((0, 0, 0), (300, 0, 0)),
    "leave no room to fly in": crossing(ONE, airframe={"airspeed_min_mps": 50.0}),
}


@pytest.mark.parametrize("message", IMPOSSIBLE)
def test_impossible_jobs(message):
    with pytest.raises(FellShort, match=message):
        plan(IMPOSSIBLE[message])


def test_a_duration_that_only_the_search_finds_too_short_comes_with_one_that_works():
    def job(duration_s):
        return crossing((0, 900, 300), route=Route((-600.0, 0.0), (600.0, 0.0), duration_s))

    with pytest.raises(FellShort, match=r"too short: .* of buoy 1; set route.duration_s to \d+,") as refusal:
        quickly(job(35.0))
    assert_sound(quickly(job(float(str(refusal.value).split("duration_s to ")[1].split(",")[0]))))


@pytest.mark.parametrize(
    ("job", "options", "message"),
    [
        (crossing(*[(i, 0, 1) for i in range(501)]), {}, "at most 500"),
        (crossing(ONE), {"method": "fastest"}, "no method"),
        (crossing(ONE), {"laps": 3}, r"\[route\]"),
        (crossing(ONE), {"method": "loiter", "pattern": "eight"}, "flies circles"),
    ],
)
def test_bad_requests(job, options, message):
    with pytest.raises(BadInput, match=message):
        plan(job, **options)


def test_too_small_a_battery_says_by_how_much_and_offers_sorties_that_fit():
    job = out_and_back((1500, 0, 300), (-1500, 0, 300), (0, 800, 3000), airframe={"battery_wh": 23.0})
    with pytest.raises(OverBattery, match=r"Wh \(\d+%\) too little.*--split") as refusal:
        plan(job, "loiter")
    error = refusal.value
    assert error.usable_j == pytest.approx(23 * 3600 * 0.8)
    assert f"{(error.needed_j - error.usable_j) / 3600:.3g} Wh" in str(error)
    for sortie in error.sorties:
        assert_sound(sortie)
        assert sortie.energy_j <= error.usable_j
    for buoy in job.buoys:
        parts = [part.data_mbit for sortie in error.sorties for part in sortie.job.buoys if part.id == buoy.id]
        assert sum(parts) == pytest.approx(buoy.data_mbit)
    assert sum(sortie.job.buoys[-1].id == 3 or sortie.job.buoys[0].id == 3 for sortie in error.sorties) > 1


def test_a_buoy_beyond_the_battery_is_named():
    with pytest.raises(OverBattery, match=r"buoy 2 is out of reach.*larger battery") as refusal:
        plan(out_and_back((500, 0, 10), (30000, 0, 900), airframe={"battery_wh": 14.0}), "loiter")
    assert not refusal.value.sorties


def test_a_job_that_fits_is_not_split():
    assert len(plan_sorties(out_and_back((500, 0, 10), airframe={"battery_wh": 50.0}), "loiter")) == 1


def test_closed_laps_count_the_way_out_and_home_against_the_battery():
    mission = plan(example("orbit_wind0", buoys=buoys((5000, 0, 1000))), "loiter")
    overheads_j = battery.overheads_j(mission.job)
    assert sum(battery_use(mission)) - mission.energy_j - overheads_j == pytest.approx(2 * 5000 * 2.9, rel=0.08)


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"airframe": {"accel_max_mps2": 4.0}}, "breaks the acceleration limit"),
        ({"airframe": {"airspeed_max_mps": 24.0}}, "breaks the top airspeed"),
        ({"airframe": {"airspeed_min_mps": 26.0}}, "breaks the least airspeed"),
        ({"airframe": {"roll_rate_max_dps": 1.0}}, "breaks the roll-rate limit"),
        ({"airframe": {"along_track_accel_max_mps2": 0.01}}, "breaks the along-track limit"),
        ({"radio": {"efficiency": 0.99}}, "buoy 1 gives only 99.0%"),
        ({"wind": wind(10.2, 180)}, "do not follow"),
        ({"fence": Fence(keep_out=(Circle(0, 0, 20),))}, "fence's margin"),
        ({"route": Route((0.0, 0.0), (900.0, 0.0))}, "start to its end"),
    ],
)
def test_the_check_finds_each_kind_of_fault(changes, fault):
    mission = planned(example("orbit_wind10"))
    assert not faults(mission)
    assert any(fault in found for found in faults(replace(mission, job=example("orbit_wind10", **changes))))


def test_a_method_whose_plan_is_faulty_returns_nothing(monkeypatch):
    good = planned(example("orbit_wind10"))
    short = replace(good, segments=(replace(good.segments[0], laps=3),))
    monkeypatch.setattr("planner_offline.methods.best.planner.plan_best", lambda *_: short)
    with pytest.raises(FellShort, match="fails its check: buoy 1 gives only"):
        plan(good.job)


def far_landing(**changes):
    job = out_and_back((500, 0, 10), **changes)
    places = ((16, job.origin.to_geodetic(9000, 0)), (21, job.origin.to_geodetic(0, 0)))
    return structs.replace(
        job, landing_items=(Item(189), *(Item(kind, lat=lat, lon=lon) for kind, (lat, lon) in places))
    )


def test_a_landing_that_uses_up_the_battery_is_refused():
    with pytest.raises(OverBattery, match=r"the landing, which begins 9\.0 km from home, 1\d\.\d Wh"):
        plan(far_landing(airframe={"battery_wh": 14.0}))


def test_a_kept_item_outside_the_fence_is_named():
    with pytest.raises(FellShort, match=r"item 2 of the landing .* is 7000 m outside the fence"):
        plan(far_landing(fence=Fence(keep_in=(Circle(0, 0, 2000),))))


@needs_shared
def test_a_ground_stations_long_landing_is_counted():
    path = SHARED / "odd_files" / "long_landing.toml"
    job = parse_scenario(path.read_text().replace("[airframe]", "landing_items = [3, 7]\n[airframe]"), path)
    with pytest.raises(OverBattery, match="km from home"):
        plan(job)

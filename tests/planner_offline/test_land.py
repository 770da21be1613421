"""Land as airspace: what is closed, what is warned of, and what the autopilot is given."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from hil.autopilots.builtin.sequence import Sequence
from hil.world.hills import Hill
from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import encode_mission
from mission_core.geo.airspace import Airspace, Circle, Fence, Polygon
from mission_core.geo.frame import Origin
from mission_core.mission.fence_items import fence_size
from mission_core.mission.ground_clearance import along
from mission_core.mission.spare import block_of
from mission_core.mission.thinning import Thinned
from mission_core.mission.waypoints import flight_plan
from planner_offline import coast
from planner_offline.board_fence import fitted_fence
from planner_offline.checks.land import over_land
from planner_offline.plan import plan, plan_sorties
from planner_offline.scenario.read import read_scenario
from planner_offline.summary import summary
from tests.coasts import cones, island_mission, job_on, write_scenario
from tests.support import SHARED, buoyhawk_json, needs_shared, small_job, small_mission

AILSA_CRAIG = {"at": Origin(55.252, -5.06), "buoys": [(-6200, 0)], "top": ""}  # it lies on the way
BOX = (-3e3, -3e3, 3e3, 3e3)


@pytest.mark.parametrize(
    ("lat", "lon", "is_land"),
    [
        (41.70, -70.45, True),  # Cape Cod
        (41.85, -70.40, False),  # its bay
        (43.60, -77.80, False),  # Lake Ontario
        (45.75, -82.15, True),  # Manitoulin, an island in a lake
        (-16.85, 179.995, True),  # Taveuni, on both sides of the date line
        (-16.85, -179.995, True),
        (-80.0, -100.0, True),
    ],
)
def test_known_places(lat, lon, is_land):
    assert shapely.contains_xy(coast.land_m(Origin(lat, lon), BOX), [-1e3, 0, 1e3], 0).tolist() == [is_land] * 3


def points_of(mission):
    return along([segment.track.dense()[0].reshape(-1, 2) for segment in mission.segments], 10)


def test_only_land_beyond_the_launch_site_is_warned_of(monkeypatch):
    def warnings(*land):
        monkeypatch.setattr(coast, "land_m", lambda *_: shapely.box(*land))
        return " ".join(over_land(small_mission(out_m=3000)).dangers)

    assert not warnings(-900, -900, 300, 900)
    assert "km of land, first at 24.40" in warnings(380, -900, 2000, 900)
    assert "km of land" in warnings(-2000, -2000, 2900, 2000)  # all the way from a launch ashore


def test_without_the_package_there_is_no_coast(monkeypatch, tmp_path):
    monkeypatch.setattr(coast, "_PACKAGE", "absent")
    assert coast.land_m(Origin(41.7, -70.45), BOX) is over_land(small_mission()).length_m is None
    with pytest.raises(BadInput, match="over_land: needs terrain, or the coastline"):
        read_scenario(write_scenario(tmp_path, top="", flight='over_land = "avoid"'))


def test_an_island_is_warned_of_or_gone_round(tmp_path):
    def planned(**changes):
        return summary(plan(read_scenario(write_scenario(tmp_path, **{**AILSA_CRAIG, **changes}))))

    over = planned()
    assert 1.2 < over["over_land_km"] < 2.6 and "the path crosses about" in over["warnings"][0]
    about = planned(buoys=[(-3600, 2200), (-6200, 0), (-3600, -2200)])
    assert about["over_land_km"] == 0 and "the way straight home crosses land" in about["warnings"][0]
    round_it = planned(flight='over_land = "avoid"')
    assert (round_it["over_land_km"], round_it["ground_clearance_m"], round_it["warnings"]) == (0, None, [])
    assert round_it["return_paths"] and over["energy_kj"] < round_it["energy_kj"] < 1.1 * over["energy_kj"]
    assert round_it["farthest_km"] == pytest.approx(5.6, abs=0.2)


def test_a_buoy_that_the_coastline_puts_inland_is_named(tmp_path, caplog):
    cape_cod_bay = Origin(41.77, -70.45)
    read_scenario(write_scenario(tmp_path, [(0, 900), (0, -6000)], "", flight='over_land = "avoid"', at=cape_cod_bay))
    assert "these buoys lie inland: 2 (" in caplog.text


def test_a_refusal_says_when_the_fence_is_the_land(tmp_path):
    with pytest.raises(FellShort, match=r"buoy 1 is out of reach.*The fence here keeps off ground within 50 m"):
        plan(job_on(tmp_path, cones(Hill(4000, 0, 2000, 900)), buoys=[(4000, 0)]))


@pytest.mark.parametrize(
    ("height_m", "flight", "is_crossed"),
    [
        (45, "", True),
        (55, "", False),
        (55, "ground_clearance_m = 40", True),
        (45, 'over_land = "avoid"', False),
        (math.nan, "", False),
    ],
)
def test_ground_is_crossed_only_if_it_is_known_to_be_low_enough(tmp_path, height_m, flight, is_crossed):
    def plateau(east_m, north_m):
        return np.where(np.hypot(east_m - 1500, north_m) < 400, height_m, 0.0)

    mission = plan(job_on(tmp_path, plateau, buoys=[(3500, 0)], flight=flight))
    found = over_land(mission)
    assert plateau(*points_of(mission).T).any() == is_crossed == (found.length_m > 1400) == bool(found.notes)
    assert found.clearance_m == (100 - height_m if is_crossed else 100) and not found.dangers


def test_the_climb_ends_early_and_rising_ground_by_the_launch_is_not_crossed_on_the_way_up(tmp_path):
    def bluff(east_m, north_m):
        return np.where((abs(east_m - 350) < 100) & (abs(north_m) < 150), 45.0, 0.0)

    mission = plan(job_on(tmp_path, bluff, buoys=[(6000, 0)]))
    assert not bluff(*points_of(mission).T).any()
    level = plan(job_on(tmp_path, cones(), buoys=[(3500, 0)]))
    assert math.hypot(*next(iter(flight_plan(level).positions_m.values()))) == pytest.approx(700, abs=1)
    assert not level.job.fence and not level.return_paths


@pytest.mark.parametrize(("from_m", "first_m"), [(200, 700), (900, 1050), (2000, 5000)])
def test_a_route_made_during_the_climb_ends_it_early_too(from_m, first_m):
    job, points_m = island_mission().job, np.array([(-from_m, 0.0), (-5000.0, 0.0)])
    stretch = Thinned(np.array([0.0, 200.0]), points_m, np.array([50.0]))
    block = block_of(job, Airspace(Fence()), stretch, (0.0, 0.0), range(100, 132), None)
    assert block.positions_m[100] == pytest.approx((-first_m, 0)) and block.until_s == 200


def test_a_buoy_behind_a_ridge_is_served_from_where_it_can_be_seen(tmp_path):
    ridge = [Hill(2800, north_m, 130, 48) for north_m in range(-900, 901, 60)]
    mission = plan(job_on(tmp_path, cones(*ridge), buoys=[(3000, 0)]))
    track = mission.unrolled()
    served_from = track.position_m[:-1][track.share[:, 0] > 0].tolist()
    assert 300 < mission.job.buoys[0].sight_m < 500
    assert not any(hill.blocks((3000, 0), 1, place, 100) for hill in ridge for place in served_from)


hills = st.builds(Hill, st.floats(1200, 4500), st.floats(-2000, 2000), st.floats(250, 700), st.floats(80, 400))


@settings(max_examples=3)
@given(st.lists(hills, min_size=3, max_size=7))
def test_the_path_and_a_failsafe_from_anywhere_on_it_clear_the_hills(tmp_path_factory, drawn):
    """The leg is chosen by the bench's autopilot, which shares no code with the planner."""
    job = job_on(tmp_path_factory.mktemp("hills"), cones(*drawn), buoys=[(5800, 1500), (5800, -1500)])
    mission, autopilot = plan(job), Sequence()
    autopilot.items = list(flight_plan(mission).items)
    places_m = {item: job.origin.to_local(item.lat, item.lon) for item in autopilot.items}
    flown_m = [points_of(mission)]
    for here_m in flown_m[0][::40]:
        way_m = [here_m]
        leg = autopilot.nearest_return_leg(lambda item, here_m=here_m: np.append(places_m[item] - here_m, 0))
        while leg and autopilot.go_to(leg) and (item := autopilot.items[autopilot.current]).lat:
            way_m.append(places_m[item])
            leg = autopilot.current + 1
        autopilot.reset()
        flown_m.append(along([[*way_m, (0, 0)]], 10))
    assert cones(*drawn)(*np.vstack(flown_m).T).max() <= 50


def test_with_no_return_path_the_plan_says_what_would_serve():
    (warning,) = over_land(island_mission(flight="return_path = false")).dangers
    assert "would fly straight home into the land" in warning and "rally points" in warning


def test_mountains_fit_a_small_board_and_a_small_file(tmp_path):
    def fjord(east_m, north_m):
        shore_m = abs(north_m - 700 * np.sin(east_m / 900)) - 700 + 120 * np.sin(east_m / 170)
        return np.clip(shore_m, 0, 600) * np.random.default_rng(0).uniform(0.5, 1.5, east_m.shape)

    mission = plan(job_on(tmp_path, fjord, buoys=[(-7000, -700), (7000, 700)], airframe="mission_items = 308"))
    assert fence_size(mission.job.fence) <= 50 and len(flight_plan(mission).items) <= 308 and mission.return_paths
    assert len(encode_mission(mission)) < 50_000 and over_land(mission).clearance_m >= 50


def test_a_job_whose_fence_overfills_the_board_says_so_or_is_split(tmp_path):
    rocks = [Hill(2500 * math.cos(angle), 2500 * math.sin(angle), 300, 200) for angle in (0.5, 2.6, 4.7)]
    buoys = [(1.6 * rock.east_m, 1.6 * rock.north_m) for rock in rocks]
    job = job_on(tmp_path, cones(*rocks), buoys=buoys, airframe="fence_items = 16")
    assert "raise airframe.fence_items" in summary(plan(job))["warnings"][0]
    sorties = plan_sorties(job)
    assert sorted(buoy.id for sortie in sorties for buoy in sortie.job.buoys) == [1, 2, 3]
    assert all(fence_size(sortie.job.fence) <= 16 and not summary(sortie)["warnings"] for sortie in sorties)


@settings(max_examples=8)
@given(st.integers(0, 1000), st.integers(20, 84))
def test_a_fitted_fence_lies_inside_the_jobs_and_around_the_flight(seed, items):
    random = np.random.default_rng(seed)

    def ragged(centre, radius_m, corners):
        points = centre + radius_m * random.uniform(0.6, 1, corners) * np.exp(2j * np.pi * np.arange(corners) / corners)
        return Polygon(tuple((point.real, point.imag) for point in points))

    rocks = (ragged(complex(*random.uniform(600, 3000, 2) * random.choice([-1, 1], 2)), 300, 9) for _ in range(12))
    fence = Fence(keep_in=(ragged(0, 6000, 150),), keep_out=(*rocks, Circle(0, -2000, 200)))
    way_m = Airspace(fence).way((0, 0), (3400, 0))
    fitted = fitted_fence(small_job(fence=fence), [way_m], items)
    assert fence_size(fitted) <= items and Airspace(fitted).is_clear(way_m, 29)
    assert Airspace(fence).allowed.buffer(0.2).covers(Airspace(fitted).allowed)


@needs_shared
@pytest.mark.parametrize(("name", "said"), [("fjord_one", "the path crosses about 3"), ("ailsa", "way straight home")])
def test_operators_jobs_that_cross_land_are_warned_of(tmp_path, name, said):
    planned = buoyhawk_json("plan", SHARED / "jobs" / f"{name}.toml", "-o", tmp_path / "m.bhm")
    assert said in planned["warnings"][0]

import dataclasses
import json

import numpy as np
import pytest
import shapely

from mission_core.geo.airspace import Airspace, Circle, Fence
from mission_core.geo.area import Area
from mission_core.mission.mission import Buoy, Route
from mission_core.models.link import Modem, Radio
from planner_offline.area import with_area
from planner_offline.exports.geojson import geojson_file
from planner_offline.exports.kml import kml_file
from tests.support import small_mission

MODEM = Radio(bandwidth_hz=64000, snr_at_1m_db=40, modem=Modem(air_rate_bps=64000, range_m=1500))


def clearance_m(points_m, **changes):
    return Airspace(with_area(small_mission(area_margin_m=0.0, **changes)).route_fence()).clearance_m(points_m)


def test_a_scenario_without_the_key_has_no_area():
    mission = with_area(small_mission())
    assert mission.area is None and mission.route_fence([(9e4, 0.0)]) == mission.job.fence


@pytest.mark.parametrize(
    ("changes", "north_m"),
    [
        ({"radio": MODEM}, 3150),
        ({"radio": MODEM, "buoys": (Buoy(1, 400, 150, 8, search_m=5000),)}, 5150),
        ({"buoys": (Buoy(1, 400, 150, 8, watch_radius_m=2000),)}, 2150),
        ({"buoys": (Buoy(1, 400, 150, 8, drift_mps=(0, 3)),)}, 2900),
        ({"route": Route((0, 0), (0, 300), home_mps=(0, 5))}, 4600),
    ],
)
def test_the_area_is_as_large_as_what_the_scenario_states(changes, north_m):
    within, beyond = clearance_m([(400 * ("route" not in changes), north_m), (400, north_m + 500)], **changes)
    assert within > 30 > 0 > beyond


def test_the_area_is_stretched_to_an_end_outside_it_and_the_keep_outs_stay():
    mission = with_area(small_mission(area_margin_m=0.0, fence=Fence(keep_out=(Circle(0, -2000, 100),))))
    assert mission.route_fence([(400.0, 150.0)]) == mission.route_fence()
    ship, rock = Airspace(mission.route_fence([(0.0, -4000.0)])).clearance_m([(0, -4000), (0, -2000)])
    assert ship > mission.job.fence.margin_m and rock < 0


def test_an_area_with_no_room_is_refused():
    with pytest.raises(ValueError, match="no room"):
        Area(((0, 0), (100, 0), (0, 100)), 200)


def test_the_exports_hold_the_part_of_the_area_that_the_fence_leaves():
    mission = small_mission(fence=Fence(keep_in=(Circle(0, 0, 1000),)))
    mission = dataclasses.replace(mission, area=Area(((-2000, -500), (2000, -500), (2000, 500), (-2000, 500)), 100))
    (area,) = (each for each in json.loads(geojson_file(mission))["features"] if each["properties"]["kind"] == "area")
    ring = area["geometry"]["coordinates"][0]
    local_m = np.array([mission.job.origin.to_local(lat, lon) for lon, lat in ring])
    assert shapely.Polygon(local_m).bounds == pytest.approx((-1000, -500, 1000, 500), abs=1)
    assert area["properties"]["above_sea_m"] == 100
    assert f"{ring[0][0]:.7f},{ring[0][1]:.7f}".encode() in kml_file(mission)

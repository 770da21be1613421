import json
from xml.etree import ElementTree

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from mission_core.geo.airspace import Circle, Fence, Polygon
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy
from planner_offline.exports.geojson import geojson_file
from planner_offline.exports.geometry import lines, rings
from planner_offline.exports.kml import kml_file
from tests.support import small_mission

KML = {"": "http://www.opengis.net/kml/2.2"}
FENCE = Fence(
    keep_in=(Polygon(((-500, -500), (-500, 900), (1200, 900), (1200, -500))),), keep_out=(Circle(300, 650, 100),)
)


def by_kind(mission):
    found = {}
    for feature in json.loads(geojson_file(mission))["features"]:
        found.setdefault(feature["properties"]["kind"], []).append(feature)
    return found


def test_geojson_holds_each_lap_once_where_it_is_flown():
    mission = small_mission(laps=30000, fence=FENCE)
    found = by_kind(mission)
    assert {kind: len(listed) for kind, listed in found.items()} == {
        "leg": 3, "lap": 1, "buoy": 1, "home": 1, "keep_in": 1, "keep_out": 1,
    }  # fmt: skip
    (lap,) = found["lap"]
    assert lap["properties"]["laps"] == 30000
    local = np.array([mission.job.origin.to_local(lat, lon) for lon, lat in lap["geometry"]["coordinates"]])
    assert np.linalg.norm(local - (400, 150), axis=1) == pytest.approx(150, abs=0.6)
    lon, lat = found["buoy"][0]["geometry"]["coordinates"]
    assert mission.job.origin.to_local(lat, lon) == pytest.approx((400, 150), abs=0.02)
    assert shapely.geometry.shape(found["keep_in"][0]["geometry"]).exterior.is_ccw


def test_shapes_are_cut_at_the_date_line():
    mission = small_mission(origin=Origin(-17.0, 179.997), fence=FENCE)
    found = by_kind(mission)
    assert found["lap"][0]["geometry"]["type"] == "MultiLineString"
    assert found["keep_out"][0]["geometry"]["type"] == "MultiPolygon"
    assert found["buoy"][0]["geometry"]["coordinates"][0] < -179.99
    for text in ElementTree.fromstring(kml_file(mission)).iterfind(".//coordinates", KML):
        lon = np.array([float(point.split(",")[0]) for point in text.text.split()])
        assert np.abs(lon).max() <= 180
        assert np.ptp(lon) < 0.1


@settings(max_examples=25)
@given(lat=st.floats(-75, 75), lon=st.sampled_from([-180, -179.999, 0, 179.999, 180]), east=st.floats(-900, 900))
def test_cutting_loses_no_length_and_no_area(lat, lon, east):
    origin = Origin(lat, lon)

    def local(part):
        return [origin.to_local(lat, lon) for lon, lat in part]

    there_and_back = np.array([(0, 0), (east, 500), (-east, 500), (0, 0)])
    length = sum(shapely.LineString(local(part)).length for part in lines(origin, there_and_back))
    assert length == pytest.approx(shapely.LineString(there_and_back).length, abs=0.5)
    area = sum(shapely.Polygon(local(ring)).area for ring in rings(origin, Circle(east, 0, 400)))
    assert area == pytest.approx(np.pi * 400**2, rel=2e-3)


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "]]><Placemark/>&amp;", 'Bøje "7" 浮标', "=1+1"])
def test_names_stay_text(name):
    mission = small_mission(name=name, buoys=(Buoy(1, 400.0, 150.0, 8.0, name),))
    root = ElementTree.fromstring(kml_file(mission))
    assert [element.text for element in root.iterfind(".//name", KML)].count(name) == 2
    assert not any(name in (element.text or "") for element in root.iterfind(".//description", KML))
    assert by_kind(mission)["buoy"][0]["properties"]["name"] == name


def test_characters_that_xml_forbids_are_replaced():
    root = ElementTree.fromstring(kml_file(small_mission(name="a\x00b\x1b\uffff")))
    assert root.findtext("Document/name", namespaces=KML) == "a\ufffdb\ufffd\ufffd"


def test_kml_heights_are_above_the_sea():
    lines = ElementTree.fromstring(kml_file(small_mission(elevation_m=150.0))).findall(".//LineString", KML)
    assert {line.findtext("altitudeMode", namespaces=KML) for line in lines} == {"absolute"}
    points = " ".join(line.findtext("coordinates", namespaces=KML) for line in lines).split()
    assert {point.split(",")[2] for point in points} == {"250"}

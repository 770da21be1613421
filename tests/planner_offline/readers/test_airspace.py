"""Published zones: each format, and when a flight is clearly outside one."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mission_core.errors import BadInput
from mission_core.geo.airspace import Airspace
from mission_core.geo.frame import Origin
from planner_offline.readers.fences import read_fence
from planner_offline.readers.globe import distance_m
from planner_offline.readers.kinds import file_kinds
from planner_offline.readers.zones import WEEK_S, Period
from planner_offline.scenario.read import read_scenario
from tests.planner_offline.readers.test_scenarios import BASE
from tests.support import FIXTURES, buoyhawk_json

ODD = FIXTURES / "odd_files"
HOME = Origin(41.777, -70.49)
FRIDAY = "launch_time = 2026-06-12T12:00:00Z"


def square(east_m=3000, half_m=300):
    corners = [(east_m + i * half_m, k * half_m) for i, k in ((-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1))]
    return {"type": "Polygon", "coordinates": [[HOME.to_geodetic(*corner)[::-1] for corner in corners]]}


def ed318(layer=(), shape=None, **values):
    layer = {"lower": 0, "lowerReference": "AGL", "upper": 500, "upperReference": "AGL", "uom": "m"} | dict(layer)
    values = {"identifier": "Z1", "name": [{"text": "Rock", "lang": "en"}], "type": "PROHIBITED"} | values
    return {"type": "Feature", "geometry": (shape or square()) | {"layer": layer}, "properties": values}


def ed269(volume=(), **values):
    volume = {"uomDimensions": "FT", "horizontalProjection": square()} | dict(volume)
    return {"identifier": "Z1", "restriction": "REQ_AUTHORISATION", "geometry": [volume]} | values


def openaip(floor=(0, 1, 0), **values):
    limit = dict(zip(("value", "unit", "referenceDatum"), floor, strict=True))
    return {"name": "Rock", "type": 2, "icaoClass": 8, "lowerLimit": limit, "geometry": square()} | values


def openair(*records):
    corners = (f"DP {lat:.5f} N {-lon:.5f} W" for lon, lat in square()["coordinates"][0])
    return "\n".join(["AC R", "AN Rock", *records, *corners])


def hours(day, start, end):
    return [{"schedule": [{"day": day, "startTime": start, "endTime": end}]}]


@pytest.fixture
def fence(save):
    def read(zones, flight="", table="[fence]", keys=""):
        save(
            "zones",
            zones
            if isinstance(zones, str)
            else json.dumps({"features": zones if isinstance(zones, list) else [zones]}),
        )
        text = BASE.replace("altitude_m = 100", f"altitude_m = 100\n{flight}").replace("w1 =", "battery_wh = 100\nw1 =")
        return read_scenario(save("job.toml", f"{text}{table}\nfile = 'zones'\n{keys}")).fence

    return read


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("ed318_zone.json", [("zone 1 (Kelp Skerry)", None, 120)]),
        ("ed269_zone.json", [("zone 1 (Tern Bank)", None, 150)]),
        ("openaip_zone.geojson", [("zone 1 (GRAY LEDGE)", None, 914)]),
        ("openair_zones.txt", [("line 2 (Kelp Skerry)", None, 610), ("line 12 (Tern Bank)", 926, 1981)]),
    ],
)
def test_each_format_gives_keep_outs(save, name, wanted):
    path = save("zones", (ODD / name).read_bytes())
    zones = read_fence(path).zones
    assert file_kinds(path) == ["fence"] and not any(zone.keep_in for zone in zones)
    assert [(zone.place, zone.radius_m, round(zone.published.ceiling.height_m)) for zone in zones] == wanted
    assert all(distance_m(point, (57.62, 11.48)) < 6000 for zone in zones for point in zone.points)


def test_every_list_of_zones_in_a_services_answer_is_read(save):
    answer = {"type": "result", "data": {"authorities": [{"name": "CAA"}], "red": [ed269()], "amber": [ed318()]}}
    path = save("zones", json.dumps(answer))
    assert (file_kinds(path), [zone.keep_in for zone in read_fence(path).zones]) == (["fence"], [False, False])


def test_init_lists_the_zones_of_any_number_of_files(tmp_path, save):
    high = save("high.txt", (ODD / "openair_zones.txt").read_text().replace("AL SFC", "AL FL45"))
    files = save("buoy.csv", "lat,lon\n57.63,11.48"), ODD / "ed318_zone.json", high
    result = buoyhawk_json("init", *files, "--launch=57.62,11.48", cwd=tmp_path)
    assert [(zone["name"].partition(", ")[2], zone["keep_in"]) for zone in result["zones"]] == [
        ("zone 1 (Kelp Skerry)", False),
        ("line 2 (Kelp Skerry)", False),
    ]
    assert [zone["why"].partition(",")[0] for zone in result["zones_outside"]] == ["the flight is below its floor"]


@pytest.mark.parametrize(
    ("zone", "flight"),
    [
        (ed318({"lower": 110}), ""),
        (ed318({"lower": 380, "uom": "ft"}) | {"id": 1}, "mission_file = 'high'"),
        (ed318({"lower": 150, "lowerReference": "AMSL"}), ""),  # home's elevation is not stated
        (ed318({"lower": 250, "lowerReference": "WGS84"}), ""),
        (ed318({"lower": 900}), ""),  # above its own ceiling
        (ed318({"upper": 30}), ""),  # above land of unknown height
        (ed318({"upper": 30, "upperReference": "AMSL"}, square(2000, 1100)), ""),  # under the climb
        (ed318(shape={"type": "Point", "coordinates": HOME.to_geodetic(3000, 0)[::-1], "extent": {"radius": 50}}), ""),
        (ed318(limitedApplicability=hours(["MON"], "08:00Z", "09:00Z")), ""),  # with no launch time
        (ed318(limitedApplicability=hours(["FRI"], "13:00:00Z", "14:00:00Z")), FRIDAY),
        (ed318(limitedApplicability=hours(["THU"], "22:00-10:00", "03:00-10:00")), FRIDAY),
        (ed318(limitedApplicability=hours(["ANY"], "07:00", "08:00")), FRIDAY),  # perhaps local time
        (ed318(limitedApplicability=[{"schedule": [{"day": ["FRI"], "startEvent": "SR", "endEvent": "SS"}]}]), FRIDAY),
        (ed318(limitedApplicability=[{"endDateTime": "2026-06-12"}]), FRIDAY),
        (ed318(limitedApplicability=[{"endDateTime": "soon"}]), FRIDAY),
        (ed269({"lowerLimit": 200, "lowerVerticalReference": "AGL"}), ""),
        (ed269(applicability=[{"permanent": "YES", "endDateTime": "2020-01-01T00:00Z"}]), FRIDAY),
        (openaip((10, 6, 2)), ""),
        (openaip(byNotam=True, hoursOfOperation={"operatingHours": [{"dayOfWeek": 1}]}), FRIDAY),
        (openair("AL 300", "AH UNL"), ""),
        (openair("AL by NOTAM", "AH 1.500ft AMSL"), ""),
        (openair("AA NONE"), FRIDAY),
        (openair("AA 2026-06-12T00:00Z/2026-06-12T24:00Z"), FRIDAY),
        (ed318(limitedApplicability=[{"schedule": [{"day": ["THU"], "startEvent": "SS", "endEvent": "SR"}]}]), FRIDAY),
        (openaip(hoursOfOperation={"operatingHours": [{"dayOfWeek": 4}]}), FRIDAY),
        (openaip(hoursOfOperation={"operatingHours": [{"dayOfWeek": 1}], "remarks": "and holidays"}), FRIDAY),
    ],
    ids=range(26),
)
def test_a_zone_is_kept_out_of_in_any_doubt(fence, save, zone, flight):
    save("high", "QGC WPL 110\n0 0 0 16 0 0 0 0 41.777 -70.49 0 1\n1 0 3 22 0 0 0 0 0 0 110 1")
    found = fence(zone, flight)
    assert found.keep_in == () and Airspace(found).clearance_m((3000, 0))[0] < 0


@pytest.mark.parametrize(
    ("zone", "flight", "why"),
    [
        (ed318({"lower": 120}), "", "below its floor, 120 M AGL"),
        (ed318({"upper": 30, "upperReference": "AMSL"}), "", "above its ceiling"),
        (ed318(type="NO_RESTRICTION"), "", "restricts nothing"),
        (ed318(limitedApplicability=[{"endDateTime": "2020-01-01T00:00Z"}]), "", "has lapsed"),
        (ed318(limitedApplicability=hours(["SAT", "SUN"], "08:00Z", "18:00Z")), FRIDAY, "not in force from"),
        (ed269({"lowerLimit": "500", "lowerVerticalReference": "AGL"}), "", "below its floor"),
        (ed269(applicability={"startDateTime": "2026-07-01T00:00:00.00Z"}), FRIDAY, "not in force"),
        (openaip((2500, 1, 1)), "", "if home is near sea level"),
        (openaip(type=10), "", "restricts nothing"),
        (openaip(hoursOfOperation={"operatingHours": [{"dayOfWeek": 1}]}), FRIDAY, "not in force"),
        (openair("AL FL 65"), "", "below its floor, FL 65"),
        (openair("AA 2026-06-12T20:00Z/NONE"), FRIDAY, "not in force"),
    ],
    ids=range(12),
)
def test_a_zone_that_the_flight_is_clearly_outside_is_named(fence, caplog, zone, flight, why):
    assert not fence(zone, flight, "[[keep_out]]")
    assert why in caplog.text


def test_a_permit_lifts_one_zone_by_name_or_identifier(fence, caplog):
    zones = [ed318(shape=square(0)), ed318(identifier="Z2", name="Reef")]
    assert len(fence(zones).keep_out) == 2 and "home is inside zone 1 (Rock)" in caplog.text
    assert len(fence(zones, keys="permitted = ['rock']").keep_out) == 1
    assert not fence(zones, keys="permitted = ['Z1', 'Reef']")
    with pytest.raises(BadInput, match="no published zone called 'rok'"):
        fence(zones, keys="permitted = ['Rok']")


def test_a_whole_countrys_file_gives_the_zones_within_reach(fence):
    far = [
        ed318(shape={"type": "Polygon", "coordinates": [[[i / 3, 0], [i / 3, 1], [i / 3 + 1, 1]]]}) for i in range(450)
    ]
    assert len(fence([*far, ed318()]).keep_out) == 1
    vast = {"type": "Polygon", "coordinates": [[[-70.46, 20], [-40, 20], [-40, 60], [-70.46, 60]]]}
    cut = Airspace(fence(ed318(shape=vast)))
    edge_m = HOME.to_local(41.777, -70.46)[0]
    assert cut.clearance_m((edge_m - 100, 0))[0] == pytest.approx(100, abs=3)
    assert (cut.clearance_m([(edge_m + 50e3, 0), (edge_m + 100, 50e3)]) < 0).all()  # no way round what was cut off


@pytest.mark.parametrize(
    ("records", "inside", "outside"),
    [
        ("DP 41:46:37N 070:27:00W\nDA 0.5, 0, 90", (500, 500), (-500, -500)),
        ("DP 414637N 0702700W\nV D=-\nDA 0.5,0,90", (-500, -500), (500, 500)),
        ("DB 41:47:07 N 070:27:00 W, 41:46:07 N 070:27:00 W", (880, 0), (-100, 0)),
        ("V W=0.5\nDY 41:46.62N 070:27.0W\nDY 41:48.0N 070:27.0W", (400, 1000), (500, 1000)),
    ],
)
def test_openair_arcs_and_airways(fence, records, inside, outside):
    east_m = HOME.to_local(41.777, -70.45)[0]
    airspace = Airspace(fence(f"* a comment\nac R\nSP 0,1,0,0,255\nV X=41:46:37 N 070:27:00 W * centre\n{records}"))
    clearance_m = airspace.clearance_m([(east_m + east, north) for east, north in (inside, outside)])
    assert clearance_m[0] < 0 < clearance_m[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (openair() + "\nAC D\nAN Cut", r"line 8 \(Cut\): has no whole outline"),
        (openair("DC 2"), "line 3.*after its centre"),
        (openair("41:46:37 N 070:27:00 W"), "not an OpenAir record"),
        (
            json.dumps([ed269({"horizontalProjection": {"type": "Circle"}})]),
            r"zone 1 \(Z1\): not a polygon or a circle",
        ),
        ('<?xml version="1.0"?><OPENAIP><AIRSPACES/></OPENAIP>', "download it as OpenAir"),
    ],
    ids=range(5),
)
def test_no_zone_is_lost_in_silence(save, text, cause):
    with pytest.raises(BadInput, match=cause):
        read_fence(save("zones", text))


@pytest.mark.parametrize(
    "values",
    [{"CEILING": 400}, {"type": 1}, {"class": "D"}, {"NAME": "Ledge", "SITE_CODE": 3, "GOV": "x", "STATUS_YR": 1}],
)
def test_only_the_operators_own_outline_is_a_keep_in(fence, save, caplog, values):
    def feature(values):
        return {"type": "Feature", "geometry": square(0, 4000), "properties": values}

    with pytest.raises(BadInput, match="attributes of a published area"):
        read_fence(save("zones", json.dumps(feature(values))))
    assert len(fence(feature(values)).keep_in) == 1 and "published area" in caplog.text  # as it was once accepted
    found = fence([feature({"fid": 1, "name": "Bay", "stroke-width": 2}), ed318()])
    assert (len(found.keep_in), len(found.keep_out)) == (1, 1)


@pytest.mark.parametrize(
    "values",
    [
        {"name": "Operating area", "note": "as in our authorisation", "permit": "Authorisation 12"},
        {"name": "Bay", "description": "under the TMA"},
        {"name": "Flight area", "applicability": "summer"},
        {"name": "Keep-in", "upperLimit": {"value": 120}},
        {"keep_in": "yes", "upperLimit": {"value": 120}},
    ],
    ids=range(5),
)
def test_a_stored_scenarios_own_outline_stays_a_keep_in(fence, values):
    found = fence({"type": "Feature", "geometry": square(0, 4000), "properties": values})
    assert (len(found.keep_in), found.keep_out) == (1, ())


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.integers(-24, 190), st.integers(1, 30), st.integers(0, 500), st.integers(0, 200))
def test_a_weekly_period_overlaps_where_some_hour_is_in_it(start_h, length_h, first_h, span_h):
    monday_s = 1780876800
    wanted = any((hour - start_h) % (WEEK_S // 3600) <= length_h for hour in range(first_h, first_h + span_h + 1))
    period = Period(weekly_s=((3600 * start_h, 3600 * length_h),))
    assert period.overlaps(monday_s + 3600 * first_h, monday_s + 3600 * (first_h + span_h)) == wanted

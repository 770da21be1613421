"""Fences and missions that are easy to misread: each kind as it was first met, and then in other spellings."""

import json

import pytest

from mission_core.errors import BadInput
from planner_offline.readers.fences import read_fence
from planner_offline.readers.kinds import file_kinds
from planner_offline.readers.missions import read_own_items
from planner_offline.scenario.read import read_scenario
from tests.support import FIXTURES, buoyhawk

ODD = FIXTURES / "odd_files"
RING = [[-70.499, 41.77], [-70.462, 41.772], [-70.46, 41.794], [-70.497, 41.794], [-70.499, 41.77]]
POLYGON, PIN = {"type": "Polygon", "coordinates": [RING]}, {"type": "Point", "coordinates": RING[0]}


def senses(path, **options):
    return [zone.keep_in for zone in read_fence(path, **options).zones]


def geojson(*features):
    return json.dumps({"features": [{"geometry": shape, "properties": labels} for shape, labels in features]})


def in_folder(folder, name):
    text = (ODD / "nofly_folder.kml").read_text()
    return text.replace("No-fly zones", folder).replace("Bird reserve", name)


@pytest.mark.parametrize(
    ("name", "wanted"),
    [
        ("boundary_as_path.kml", [True, False]),
        ("nofly_folder.kml", [False]),
        ("prohibited_property.geojson", [False]),
        ("unrestricted_name.kml", [True]),
        ("comment_first.geojson", [True]),
    ],
)
def test_odd_fences(save, name, wanted):
    path = save("zones", (ODD / name).read_bytes())  # so that its name gives nothing away
    assert (file_kinds(path), senses(path), senses(ODD / name)) == (["fence"], wanted, wanted)


@pytest.mark.parametrize(
    ("labels", "keep_in"),
    [
        *(({"name": name}, False) for name in ("NoFlyZone", "NFZ 3", "Do not fly", "Sperrgebiet", "no_go", "Avoid")),
        ({"name": "Restricted area boundary"}, False),
        ({"name": "Harbour", "status": "Flight not permitted"}, False),
        ({"name": "Harbour", "tags": ["port", "exclusion"]}, False),
        ({"name": "Harbour", "no_fly": True}, False),
        ({"name": "Harbour", "allowed": "no"}, False),
        ({"name": "Bird reserve (keep-out)"}, False),
        ({"name": "Bird reserve, keep in"}, True),
        ({"name": "Firing range", "inclusion": True}, True),
        ({"name": "Non-restricted waters"}, True),
        ({"name": "Bay", "restriction": "NO_RESTRICTION"}, True),
        ({"name": "Flight area", "description": "Stays clear of the restricted harbour"}, True),
        ({"name": "Untitled Polygon", "stroke": "#ff0000"}, True),
    ],
)
def test_labels_give_the_sense(save, labels, keep_in):
    assert senses(save("zones", geojson((POLYGON, labels)))) == [keep_in]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        *(
            ("zones", geojson((POLYGON, {"name": n})))
            for n in ("Seal colony", "Danger area", "Military operating area", "R-4105")
        ),
        ("zones", geojson((POLYGON, {"name": "Port", "restriction": "REQ_AUTHORISATION"}))),
        ("zones", geojson((POLYGON, {"name": "Port", "description": "Drones are prohibited"}))),
        ("zones", in_folder("Hazards", "A")),
        ("zones", in_folder("No-fly zones", "Operating area")),
        ("nofly.geojson", geojson((POLYGON, {}))),
        ("keep_out.poly", "".join(f"{lat} {lon}\n" for lon, lat in RING)),
    ],
    ids=range(10),
)
def test_a_hint_of_a_hazard_is_asked_about(save, name, content):
    path = save(name, content)
    with pytest.raises(BadInput, match="--keep-out"):
        read_fence(path)
    assert senses(path, all_out=True) == [False]


def test_a_keep_out_pin_needs_a_radius_and_any_label_can_give_it(save):
    with pytest.raises(BadInput, match=r"Obstacle: mast.*add a radius"):
        read_fence(ODD / "keepout_pin.kml")
    mended = save("zones", (ODD / "keepout_pin.kml").read_text().replace("mast", "mast, radius 100 m"))
    assert [(zone.keep_in, zone.radius_m) for zone in read_fence(mended).zones] == [(True, None), (False, 100)]
    for pin, labels in ((PIN, {"Radius (km)": 0.1}), (PIN, {"note": "100 m radius"}), (PIN | {"radius": 100}, {})):
        path = save("zones", geojson((pin, {"name": "No fly"} | labels)))
        assert (file_kinds(path), read_fence(path).zones[0].radius_m) == (["fence"], 100)


def test_no_shape_is_dropped_in_silence(save, caplog):
    nearly, open_path = ({"type": "LineString", "coordinates": c} for c in ([*RING[:4], [-70.499, 41.771]], RING[:3]))
    path = save(
        "zones", geojson((nearly, {"name": "Flight boundary"}), (open_path, {"name": "Ferry"}), (PIN, {"name": "Slip"}))
    )
    assert senses(path) == [True] and file_kinds(path) == ["fence", "buoys"]
    assert "(Ferry): an open path" in caplog.text and "(Slip): a pin" in caplog.text
    with pytest.raises(BadInput, match="end it where it begins"):
        read_fence(save("zones", geojson((open_path, {"name": "Keep out"}))))


def test_init_prints_each_zone(tmp_path):
    files = ODD / "boundary_as_path.kml", ODD / "one_buoy.csv", "--keep-out", ODD / "unrestricted_name.kml"
    lines = buoyhawk("init", *files, "--launch", "41.783,-70.476", cwd=tmp_path).stdout.splitlines()[1:4]
    assert [(line.split(":")[0].strip(), line.split("(")[1]) for line in lines] == [
        ("keep in", "Flight boundary)"),
        ("keep out", "No-fly rock)"),
        ("keep out", "Unrestricted area)"),
    ]


def test_of_two_landings_the_one_at_home_is_kept(save, caplog):
    landing = read_scenario(ODD / "two_landings.toml").landing_items
    assert [(item.command, item.lat) for item in landing] == [(16, 41.786), (16, 41.784), (85, 41.783)]
    assert "item 4: lands 11.4 km from home" in caplog.text
    assert read_own_items(ODD / "two_landings.waypoints", end=(41.86, -70.39)).landing[-1].lat == 41.862
    text = (ODD / "two_landings.waypoints").read_text()
    marked = text.replace("2\t0\t3\t16", "2\t0\t3\t189").replace("5\t0\t3\t84", "5\t0\t3\t189")
    assert [item.lat for item in read_own_items(save("m", marked)).landing] == [0, 41.786, 41.784, 41.783]


def test_a_long_landing_is_kept_from_its_nearest_entry_unless_it_is_asked_for_whole():
    path = ODD / "long_landing.waypoints"
    assert [len(read_own_items(path, landing=numbers).landing) for numbers in (None, [3, 7])] == [3, 5]

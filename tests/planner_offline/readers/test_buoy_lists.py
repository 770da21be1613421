import gzip
import json
import re
import zipfile

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mission_core.errors import BadInput
from planner_offline.readers import buoy_rows
from planner_offline.readers.angles import parse_angle
from planner_offline.readers.buoy_list import read_buoy_list
from planner_offline.readers.volumes import parse_volume
from tests.support import ROOT, buoyhawk_json

WANTED = ("Bouée", pytest.approx(-41.5), pytest.approx(-174.25), pytest.approx(20))
GPX = """<?xml version="1.0" encoding="{}"?><gpx xmlns="http://www.topografix.com/GPX/1/1">
<wpt lat="-41.5" lon="-174.25"><name>Bouée</name><extensions><data_MB>2.5</data_MB></extensions></wpt></gpx>"""
KML = """<kml xmlns="http://www.opengis.net/kml/2.2"><Folder><Placemark id="p"><name>Bouée</name><ExtendedData>
<Data name="data"><value>2.5 MB</value></Data></ExtendedData>
<Point><coordinates> -174.25, -41.5,0 </coordinates></Point>
</Placemark></Folder></kml>"""
POINT = {"type": "Point", "coordinates": [-174.25, -41.5]}
GEOJSON = json.dumps({"features": [{"geometry": POINT, "properties": {"Name": "Bouée", "data_mbit": 20}}]})


def rows(path, **options):
    return [(buoy.name, buoy.lat, buoy.lon, buoy.data_mbit) for buoy in read_buoy_list(path, **options).buoys]


@pytest.mark.parametrize(
    "text",
    [
        "name,lat,lon,data_mbit\nBouée,-41.5,-174.25,20",
        "DATA (MB)\tLONGITUDE\tLATITUDE\tNAME\r\n2.5\t-174.25\t-41.5\tBouée\r\n",
        "sep=;\nName;Breite;Länge;Daten [MB]\n;;;\nBouée;-41,5;-174,25;2,5\n\n",
        "Positions, June\nLat/Lon\n\nMark,Lat,Long,Volume\nBouée,41°30'S,174°15'00\"W,2500 kB\nTotal,-41,-174,1 MB",
        'Station Name,Latitude (S),Longitude (°W),Size,Units,Notes\nBouée,"41,5",174.25,20,Mbit,"two\nlines"',
        "Name,Lat Deg,Lat Min,N/S,Lon Deg,Lon Min,E/W,bytes\nBouée,41,30,S,174,15,W,2500000",
        "name,lat_dms,lat_dd,lon_dd,dataMB\nBouée,41 30 00 S,-41.5,185.75,2.5",
        "# ID | LOCATION | data\n#\nBouée|41.5 S 174.25 W (41&#176;30'0\" S)|20 Mb",
        'name,"lon, lat",data\nBouée,"-174.25, -41.5",2.5MB',
        "name,wkt,data\nBouée,POINT (-174.25 -41.5),0.02 Gbit",
        "station,longitude,latitude,backlog\n,degrees_east,degrees_north,MB\nBouée,-174.25,-41.5,2.5",
        "# name  y  x  Mbit\nBouée  -41.5  -174.25  20",
        "name,lat,lon,data_mbit,note\nBouée,-41.5,-174.25,20,red, lit, 2 m",
        GPX.format("UTF-8"),
        KML,
        GEOJSON,
        '[{"name": "Bouée", "latitude": -41.5, "lng": "174.25W", "data": "2.5 MB"}]',
    ],
)
def test_every_layout_gives_the_same_buoy(save, text):
    assert rows(save("list", text)) == [WANTED]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *(
            (encoding, "Bouée")
            for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman", "cp850")
        ),
        ("cp1250", "Gdańsk pława"),
        ("cp1251", "Буй северный"),
        ("gbk", "厦门湾浮标"),
        ("shift_jis", "東京湾ブイ"),
    ],
)
def test_encodings(save, encoding, name):
    assert rows(save("list.csv", f"name,lat,lon\n{name},24°30'N,118°E\n", encoding)) == [(name, 24.5, 118, None)]


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850"])
def test_a_misjudged_code_page_moves_no_buoy(save, encoding):
    assert rows(save("list.csv", "name,lat,lon\nA,24°30'N,118°E\n", encoding)) == [("A", 24.5, 118, None)]


def test_a_stated_encoding_wins(save):
    assert rows(save("a.gpx", GPX.format("ISO-8859-1"), "latin-1")) == [WANTED]
    assert rows(save("a.csv", "name,lat,lon\nΣύρος,37,25", "cp1253"), encoding="cp1253")[0][0] == "Σύρος"


def test_compressed_files(save, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
        archive.writestr("doc.kml", KML)
    assert rows(tmp_path / "a.kmz") == rows(save("a.gz", gzip.compress(GEOJSON.encode()))) == [WANTED]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "list.xlsx"
    book.active.append(["Read me"])
    for row in (["Moorings"], [], [None, "Name", "Lat", "Lon", "Data (MB)"], [None, "Bouée", -41.5, "174 15 W", 2.5]):
        (book["June"] if "June" in book else book.create_sheet("June")).append(row)
    book.save(path)
    assert rows(path) == [WANTED]
    book.copy_worksheet(book["June"])
    book.save(path)
    assert rows(path, sheet="june") == [WANTED]
    with pytest.raises(BadInput, match="'June', 'June Copy'; choose one"):
        rows(path)


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("B,122.4,37.8,1 MB", "swapped"),
        ("B,37.8E,122.4N,1 MB", "swapped"),
        ("B,-37.8N,122.4,1 MB", "both a sign and a hemisphere"),
        ("B,37.8-,122.4,1 MB", "not an angle"),
        ("B,37°61'N,122.4,1 MB", "60 or more"),
        ("B,37.48.30,122.4,1 MB", "not an angle"),
        ("B,37,8,122,4,1 MB", "6 cells under 4"),
        ("B,37.8,122.4,12", "no unit"),
        ("B,37.8,122.4,12 mb", "bytes or bits"),
        ('B,37.8,122.4,"1,500 kB"', "fraction or thousands"),
        ("B,37.8,122.4,-1 MB", "negative"),
        ("1,37.8,122.4,1 MB", "also used by row 2"),
    ],
)
def test_what_is_ambiguous_is_refused_by_row(save, row, cause):
    with pytest.raises(BadInput, match=rf"list.csv, row 3 .*{cause}"):
        rows(save("list.csv", f"id,lat,lon,data\n1,37.1,122.1,1 MB\n{row}\n"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('name,position\nA,"37.8, 22.4"', "which is the latitude"),
        ("lat_set,lat_found,lon\n37.1,37.2,3", "different latitudes"),
        ("Station ID lat lon depth\nA 37.1 22.1 30", "4 words under 5"),
        ("A,37.8,122.4", "no heading row"),
        ("name,lat,lon\nA,,", "no buoy with a position"),
        ('{"crs": "EPSG:3857", "features": []}', "WGS84"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><gpx/>', "entities"),
        (" \n", "empty"),
    ],
)
def test_unusable_files(save, text, cause):
    with pytest.raises(BadInput, match=cause):
        rows(save("list", text))


def test_addresses_and_skipped_rows(save):
    found = read_buoy_list(save("a.csv", 'id,name,lat,lon\nX1,"One,1,2\n1,Two,3,4\nX3,,TBD,\nX4,Four,5,6\n1,Two,3,4\n'))
    assert [(buoy.id, buoy.name) for buoy in found.buoys] == [(6, "X1"), (1, "Two"), (4, "X4")]
    assert found.skipped == ("row 4 (X3): no position", "row 6 (Two): repeats row 3")


def test_bare_volumes_take_the_given_unit(save):
    path = save("a.csv", "lat,lon,size\n1,2,3")
    assert [rows(path, data_unit=unit)[0][3] for unit in ("MB", "Mbit", "none")] == [24, 3, None]


@pytest.mark.parametrize(
    ("text", "mbit"),
    [
        ("1 MB", 8),
        ("1 Mb", 1),
        ("1MiB", 8.388608),
        ("1,234.5 kbit", 1.2345),
        ("1.234,5 Mbit", 1234.5),
        ("2 000 ko", 16),
    ],
)
def test_volumes(text, mbit):
    assert parse_volume(text) == pytest.approx(mbit)


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.tuples(st.integers(0, 179), st.integers(0, 59), st.integers(0, 5999), st.sampled_from("EW")),
    st.sampled_from(
        ["{d}°{m}'{s}\"{h}", "{h} {d} {m} {s}", "{d}-{m}-{s}{h}", "{d}d{m}m{s}s {h}", "{d}º {m}′ {s}″ {h}"]
    ),
    st.sampled_from(".,"),
)
def test_degrees_minutes_and_seconds_in_any_notation(angle, notation, mark):
    d, m, hundredths, h = angle
    text = notation.format(d=d, m=m, s=f"{hundredths / 100:.2f}".replace(".", mark), h=h)
    assert parse_angle(text, "longitude") == pytest.approx((d + m / 60 + hundredths / 360000) * (1 if h == "E" else -1))


def test_limits(save, monkeypatch):
    for text in ("lat,lon\n" + "1,2\n" * 60_000, "<gpx>" + '<wpt lat="1" lon="2"/>' * 60_000 + "</gpx>"):
        with pytest.raises(BadInput, match="limit of 50,000 rows"):
            rows(save("long", text))
    monkeypatch.setattr(buoy_rows, "MAX_LIST_BYTES", 1 << 20)
    for content in (b"1" * (2 << 20), gzip.compress(b"1" * (2 << 20))):
        with pytest.raises(BadInput, match=re.escape("limit of 1 MiB")):
            rows(save("big", content))


def test_the_command():
    result = buoyhawk_json("buoys", ROOT / "examples/field/buoys.csv")
    first = result["buoys"][0]
    assert (first["name"], first["lat"], first["data_mbit"]) == ("Channel mark", pytest.approx(41.795), 1.44)
    assert result["skipped"] == ["row 6 (Spare (ashore)): no position"]

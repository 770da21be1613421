from datetime import date, timedelta

import pytest
from msgspec.structs import replace

from buoyhawk.report.page import write_report
from buoyhawk.report.season import read_season
from buoyhawk.report.season_page import season_fields, write_season
from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy
from mission_core.models.link import Modem
from onboard.store import tails
from tests.buoyhawk.report.flights import START, dated_flight, end, run, states, write_flight
from tests.support import small_mission

MISSION = small_mission(laps=1, buoys=(Buoy(1, 400, 150, 0.56, "North"), Buoy(2, 300, 100, 0.56)))


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Buoy 1 drags, and its battery falls. Buoy 2 misses a week, and then stops logging."""
    store = tmp_path_factory.mktemp("store")
    dated_flight(store, MISSION, 0, {1: 70_000, 2: 70_000}, volts=12.8)
    dated_flight(store, MISSION, 7, {1: 70_000, 2: 70_000}, silent=(2,), volts=12.5)
    dated_flight(store, MISSION, 14, {1: 70_000, 2: 140_000}, volts=12.0)
    dated_flight(store, MISSION, 21, {1: 70_000, 2: 0}, volts=11.0, found_m=(400, 650))
    (store / "1").mkdir()
    for day in (0, 1, 2, 6, 7):
        (store / "1" / f"wave_{date(2026, 6, 1) + timedelta(day):%Y%m%d}.csv").write_bytes(bytes(100))
    (store / "1" / "log~from9.csv").write_bytes(bytes(5))
    tails.record(store, [(b"1/log~from9.csv", tails.Tail(bytes(32), b"1/log.csv", bytes(32), 9, bytes(8)))])
    return read_season(store)


def test_each_buoy_has_what_came_and_when_its_drift_and_its_battery(season):
    first, second = season_fields(season)["buoys"]
    assert (first["files"], first["bytes"], first["backlog_bytes"], first["growth_bytes_per_day"]) == (
        6,
        505,
        0,
        10_000,
    )
    assert [(visit["time"][:10], visit["received_bytes"]) for visit in second["visits"]] == [
        ("2026-06-01", 70_000), ("2026-06-08", 0), ("2026-06-15", 140_000), ("2026-06-22", 0),
    ]  # fmt: skip
    assert [visit["battery_v"] for visit in first["visits"]] == [12.8, 12.5, 12.0, 11.0]
    assert first["visits"][-1]["moved_m"] == pytest.approx(500, abs=3)
    assert season_fields(season)["warnings"] == [
        f"North (buoy 1): {first['visits'][-1]['moved_m']} m from its first place; "
        "its battery has fallen from 12.80 to 11.00 V.",
        "Buoy 2: it had gathered nothing since the call before.",
    ]


def test_gaps_of_each_kind_are_dated(season):
    gaps = [
        [(gap["kind"], gap["start"], gap["end"]) for gap in buoy["gaps"]] for buoy in season_fields(season)["buoys"]
    ]
    assert gaps == [
        [("files", "2026-06-03", "2026-06-07"), ("log", None, None)],
        [("contact", "2026-06-01", "2026-06-15"), ("logging", "2026-06-15", "2026-06-22")],
    ]


def test_each_flight_is_set_against_its_plan(season):
    flights = season_fields(season)["flights"]
    assert [flight["complete"] for flight in flights] == [True, False, True, True]
    assert flights[2]["data_bytes"] == {"planned": 140_000, "flown": 210_000}
    for name in ("energy_kj", "duration_s"):
        assert flights[0][name]["flown"] == pytest.approx(flights[0][name]["planned"], rel=0.03)


def test_what_cannot_be_told_is_named_and_the_rest_is_reported(tmp_path):
    with pytest.raises(BadInput, match="no flight here took off"):
        read_season(tmp_path)
    dated_flight(tmp_path, small_mission(laps=1, origin=Origin(60, 5)), 0, {1: 1000})
    (dated_flight(tmp_path, MISSION, 1, {1: 1000}) / "mission.bhm").write_bytes(b"")
    (dated_flight(tmp_path, MISSION, 2, {1: 1000}) / "flight.jsonl").unlink()
    write_flight(tmp_path, MISSION, run(states(MISSION), {1: 9_000_000, 2: 1}), 4)  # undated, and cut off
    write_flight(tmp_path, MISSION, [START], 5)
    (tmp_path / "9").mkdir()
    season = read_season(tmp_path)
    assert [(flight.name, flight.time) for flight in season.flights] == [("flight-0004", None)]
    assert [caveat[:20] for caveat in season.caveats] == ["The files of buoy 9 "] + [
        f"flight-000{number} is left " for number in (1, 2, 3)
    ]
    assert [buoy.concerns for buoy in season.buoys] == [["7.86 MB was left on it"], ["never heard"]]
    write_season(season, tmp_path / "season.html")


def test_a_flights_headline_is_dated_and_counts_no_part_of_a_file_as_collected(tmp_path):
    dated_flight(tmp_path, MISSION, 0, {1: 70_000, 2: 9_000_000})
    (tmp_path / "1").mkdir()
    (tmp_path / "1" / "whole.csv").write_bytes(bytes(70_000))
    written = write_report(tmp_path, tmp_path / "report.html")
    assert written.findings.detail.startswith("1 of 2 buoys finished, with 70.0 kB. Unfinished: buoy 2.")
    assert written.findings.detail.endswith("holds 1 whole file (70.0 kB).")
    assert "Flown on 1 Jun 2026, 09:00 UTC" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_buoy_that_was_asked_only_from_afar_was_not_reached(tmp_path):
    radio = replace(MISSION.job.radio, modem=Modem(air_rate_bps=64000, range_m=500))
    mission = small_mission(laps=1, radio=radio, buoys=(Buoy(1, 0, 5000, 1),))
    write_flight(tmp_path, mission, end(run(states(mission), {1: 1000}, silent=(1,))))
    assert write_report(tmp_path, tmp_path / "report.html").findings.rows[0].status == "Not reached"

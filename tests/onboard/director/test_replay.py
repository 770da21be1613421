import json

import pytest
from msgspec.structs import replace

from mission_core.errors import BadInput
from mission_core.formats import flight_log
from mission_core.formats.flight_log import End, Slot, Start, encode_record, read_records
from mission_core.formats.mission_file import read_mission, write_mission
from onboard.director import RELEASE
from tests.onboard.rig import Rig, modem_mission
from tests.support import FIXTURES, buoyhawk, buoyhawk_json, small_mission

RECORDED = FIXTURES / "formats" / "flight-v1"


def holds(new, old):
    """Everything in `old` is in `new`, which may have gained fields."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) >= len(old) and all(map(holds, new, old))
    return new == old


@pytest.fixture
def flight(tmp_path):
    """A guided flight with a restart of the daemon in it, and a way to write its records."""
    write_mission(small_mission(), tmp_path / "mission.bhm")
    rig = Rig(read_mission(tmp_path / "mission.bhm"), "guided").fly(40)
    start = Start(format=flight_log.VERSION, steer="guided", limits=rig.link.limits)
    restart, before = replace(start, resume=rig.director.resume()), len(rig.slots)
    rig.restart_daemon(after_s=10)
    slots = [Slot(observation=seen, decision=decision) for seen, decision in rig.fly().slots]

    def write(records):
        (tmp_path / "flight.jsonl").write_bytes(b"".join(map(encode_record, records)))
        return tmp_path

    return [start, *slots[:before], restart, *slots[before:]], write


def test_replay_reproduces_every_decision(flight):
    records, write = flight
    result = buoyhawk_json("replay", write(records))
    assert (result["slots"], result["mismatches"]) == (len(records) - 2, 0)


def test_replay_names_the_first_decision_that_differs(flight):
    records, write = flight
    records[30] = replace(records[30], decision=replace(records[30].decision, airspeed_mps=25.5))
    result = buoyhawk_json("replay", write(records), code=1)
    assert result["mismatches"] == 1
    assert (result["first_mismatch"]["field"], result["first_mismatch"]["recorded"]) == ("airspeed_mps", 25.5)


def test_a_folder_with_no_flight_is_refused(tmp_path):
    result = buoyhawk("replay", tmp_path)
    assert result.returncode == 2 and "no flight log" in result.stderr


def test_a_version_1_log_opens_whole():
    """Recorded on ArduPlane 4.6.2 SITL, and cut down to its first slots and its last."""
    records = list(read_records(RECORDED / "flight.jsonl"))
    assert len(records) == (RECORDED / "flight.jsonl").read_bytes().count(b"\n")
    assert isinstance(records[0], Start) and isinstance(records[-1], End)
    assert sum(progress.received_bytes for progress in records[-1].buoys.values()) == 5_000_000
    assert len(read_mission(RECORDED / "mission.bhm").job.buoys) == 3


def test_a_version_2_log_opens_whole():
    """The demo on the built-in autopilot, cut down to its first slots, its first reroute and its last slots."""
    folder = FIXTURES / "formats" / "flight-v2"
    lines = (folder / "flight.jsonl").read_bytes().splitlines()
    records = list(read_records(folder / "flight.jsonl"))
    assert all(holds(json.loads(encode_record(new)), json.loads(old)) for new, old in zip(records, lines, strict=True))
    assert (records[0].format, records[-1].beliefs[2].by_gps) == (2, True)
    assert sum(progress.received_bytes for progress in records[-1].buoys.values()) == 750_000
    assert read_mission(folder / "mission.bhm").job.radio.modem


def test_a_log_cut_by_a_power_loss_keeps_its_whole_lines(tmp_path):
    data = (RECORDED / "flight.jsonl").read_bytes()
    (path := tmp_path / "flight.jsonl").write_bytes(data[:-20] + bytes(100))
    assert len(list(read_records(path))) == data.count(b"\n") - 1


def test_a_newer_log_asks_for_an_upgrade(tmp_path):
    (path := tmp_path / "log").write_bytes(
        (RECORDED / "flight.jsonl").read_bytes().replace(b'"format":1', b'"format":9')
    )
    with pytest.raises(BadInput, match="upgrade"):
        list(read_records(path))


@pytest.mark.parametrize("steer", ["auto", "guided"])
def test_replay_reproduces_a_rerouted_flight(steer, tmp_path):
    write_mission(modem_mission(), tmp_path / "mission.bhm")
    rig = Rig(modem_mission(), steer, backlog=4, range_m=520).fly()
    start = Start(format=flight_log.VERSION, steer=steer, limits=rig.link.limits, release=RELEASE)
    (tmp_path / "flight.jsonl").write_bytes(b"".join(map(encode_record, [start, *rig.companion.slots])))
    result = buoyhawk_json("replay", tmp_path)
    assert len(rig.reroutes) > 2 and (result["mismatches"], result["other_release"]) == (0, False)


def test_replay_says_when_a_log_is_another_releases():
    result = buoyhawk("replay", RECORDED)
    assert result.returncode == 1 and "another release" in result.stdout
    assert buoyhawk_json("replay", RECORDED, code=1)["other_release"]

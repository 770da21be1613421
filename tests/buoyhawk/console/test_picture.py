"""What the page makes of the real daemon's messages, over a link that loses some."""

import hashlib
import random

import pytest
from msgspec.structs import replace

from buoyhawk.console.news import KINDS, Listener, Position
from buoyhawk.console.picture import STALE_S, Picture
from buoyhawk.console.view import view
from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.mavlink.tunnel import tunnelled, untunnelled
from mission_core.formats.flight_log import Slot
from mission_core.formats.live_status import RouteKind, decode_status, encode_telecommand, mission_tag
from mission_core.formats.observation import Sensor
from mission_core.formats.telecommand import Result, Telecommand, Verb
from mission_core.geo.airspace import Airspace
from onboard.daemon import downlink
from onboard.replay import replay
from tests.firmware_bridge.ardupilot.rig import Rig
from tests.mission_core.test_live_status import STATUS
from tests.onboard.rig import modem_mission
from tests.support import small_job

KEY = hashlib.sha256(b"a passphrase").digest()


def tell(rig, serial, verb, buoy_id=None, key=None):
    """By the autopilot's USB port, which passes on what is not signed."""
    station = mav.MAVLink(None, 1, 26)
    station.signing.secret_key, station.signing.sign_outgoing = key, key is not None
    station.signing.timestamp = rig.node.channels[0].mav.signing.timestamp + 1
    command = Telecommand(serial, rig.vehicle.time_s - 1, verb, buoy_id)
    rig.node.receive(0, tunnelled((1, 191), encode_telecommand(command)).pack(station))


def answers(rig):
    return {each.serial: each.result for slot in rig.records(Slot) for each in slot.decision.answers}


@pytest.fixture(scope="module")
def flown(tmp_path_factory):
    """Signed. The daemon is told to skip a buoy three times, and only the last is signed with its key."""
    with pytest.MonkeyPatch.context() as monkeypatch:
        rig = Rig(monkeypatch, tmp_path_factory.mktemp("store"), modem_mission())
        rig.radio._left[2] *= 8
        rig.upload()
        rig.from_ground(mav.MAVLink_setup_signing_message(1, 1, KEY, 2**46))
        rig.at(10, rig.launch)
        rig.at(26, lambda: tell(rig, 1, Verb.SKIP, 2))
        rig.at(28, lambda: tell(rig, 2, Verb.SKIP, 2, bytes(32)))
        rig.at(30, lambda: tell(rig, 3, Verb.SKIP, 1, KEY))
        rig.fly(address=Address("wire", system=1, signing_key=KEY))
    return rig


def test_only_the_signed_command_counts_and_it_replays(flown):
    assert answers(flown) == {3: Result.ACCEPTED}
    assert replay(next((flown.store / "logs").glob("flight-*"))).mismatches == 0


def test_a_daemon_with_no_key_refuses_commands_where_the_autopilot_signs(monkeypatch, tmp_path):
    rig = Rig(monkeypatch, tmp_path)
    rig.upload()
    rig.at(10, rig.launch)
    rig.at(25, lambda: rig.node.channels[1].sign(KEY, 2**46))
    rig.at(25, lambda: setattr(rig.node.channels[1].mav.signing, "allow_unsigned_callback", lambda *_: True))
    rig.at(28, lambda: tell(rig, 1, Verb.HOME))
    rig.fly(until_s=32)
    assert answers(rig) == {1: Result.UNSIGNED} and rig.records(Slot)[-1].decision.phase != "returning"


def test_an_error_in_the_status_costs_only_the_status(monkeypatch, tmp_path):
    rig = Rig(monkeypatch, tmp_path)
    monkeypatch.setattr(downlink, "turn_back_s", lambda *_: 1 / 0)
    rig.upload()
    rig.at(10, rig.launch)
    assert rig.fly(until_s=30).error is None and rig.records(Slot)[-1].decision.phase == "collecting"
    assert [event[:19] for event in rig.events()] == ["no more live status"]


def test_no_ten_seconds_hold_more_than_150_bytes_a_second(flown):
    sent = [(at, len(message.get_msgbuf())) for at, message in flown.sent if message.get_type() == "TUNNEL"]
    assert len(sent) > 100 and all(message.get_header().incompat_flags for message in flown.commands("TUNNEL"))
    assert max(sum(size for at, size in sent if start <= at <= start + 10) for start, _ in sent) <= 1500


def shown(flown, from_s, to_s, loss=0.0, seed=0):
    rng, job = random.Random(seed), flown.mission.job
    listener, picture = Listener(1, job.origin), Picture(mission_tag(flown.data))
    for at, message in flown.sent:
        heard = from_s <= at <= to_s and message.get_msgId() in KINDS and rng.random() >= loss
        if heard and (news := listener.news(message)):
            picture.take(news, at)
    return view(picture, job, Airspace(job.fence), to_s, live=True)


def test_a_page_opened_in_mid_flight_is_whole_in_20_s_with_30_percent_lost(flown):
    whole = shown(flown, 0, 65)
    assert [buoy["state"] for buoy in whole["buoys"]] == ["Skipped", "Collecting"]
    assert whole["route"]["words"] == "a new route" and whole["route"]["lines_m"][-1][-1] == pytest.approx(
        (0, 0), abs=50
    )
    for seed in range(20):
        late = shown(flown, 45, 65, 0.3, seed)
        assert late["stale"] == "" and sorted(late["route"]["lines_m"]) == sorted(whole["route"]["lines_m"])
        assert [buoy["state"] for buoy in late["buoys"]] == ["Skipped", "Collecting"]


def test_it_says_why_the_aircraft_comes_home_and_that_the_flight_is_over(flown):
    statuses = [(at, decode_status(untunnelled(each))) for at, each in flown.sent if each.get_type() == "TUNNEL"]
    turned_at = next(at for at, status in statuses if status.phase == "returning")
    late = shown(flown, turned_at + 10, turned_at + 20)
    assert late["figures"]["headline"]["value"] == "Coming home: nothing more to collect" and not late["home"]
    over = shown(flown, 0, 2000)
    assert over["figures"]["headline"]["value"] == "Flight over"
    assert "told skip 1: accepted" in [text["detail"] for text in over["texts"]]


def of_one(status=STATUS, at=0.0, picture=None, **changes):
    picture = picture or Picture(STATUS.mission)
    picture.take(replace(status, **changes), at)
    return picture


def seen(picture, at=0.0):
    return view(picture, small_job(), Airspace(small_job().fence), at, live=True)


def test_it_says_when_and_what_is_stale():
    picture = of_one()
    assert seen(picture, STALE_S - 1)["stale"] == ""
    assert "no news of the aircraft for 20 s" in seen(picture, 20)["stale"]
    picture.take(Position(STATUS.time_s + 20, (0.0, 0.0), 0.0, 100.0), 20)
    assert "no news from the daemon for 20 s" in seen(picture, 20)["stale"]


def test_a_backlog_that_arrives_late_is_stale():
    picture = of_one(at=15.0, picture=of_one(), time_s=STATUS.time_s + 1)
    assert "14 s" in seen(picture, 15)["stale"]
    assert seen(of_one(at=16.0, picture=picture, time_s=STATUS.time_s + 16), 16)["stale"] == ""


def test_another_missions_buoys_are_neither_shown_nor_commanded():
    page = seen(of_one(mission=b"else", buoys=(replace(STATUS.buoys[0], id=1),)))
    assert "another mission" in page["alarms"][-1] and page["home"] and not page["route"]["lines_m"]
    assert [(buoy["state"], buoy["skip"], buoy["first"]) for buoy in page["buoys"]] == [("No word yet", False, False)]


@pytest.mark.parametrize(
    ("changes", "value", "look"),
    [
        ({"turn_back_s": 900.0}, "in 15:00", ""),
        ({"turn_back_s": 200.0}, "in 3:20", "warn"),
        ({"turn_back_s": 60.0, "visits_s": None, "route": RouteKind.NONE}, "in 1:00", "bad"),
        ({"charge": None}, "Unknown", "warn"),
        ({"home_wh": float("inf"), "home_s": float("inf")}, "Now", "bad"),
    ],
)
def test_when_it_must_turn_back(changes, value, look):
    figure = seen(of_one(**changes))["figures"]["turn-back"]
    assert (figure["value"], figure["look"]) == (value, look)


def test_failed_sensors_are_named():
    page = seen(of_one(failed=(Sensor.POSITION,)))
    assert [each["value"] for each in page["health"] if each["look"] == "bad"] == ["Position", "Disk"]
    assert "look for it" in page["alarms"][0]

"""A file from the store reaches a buoy's inbox whole and once, and only under the key."""

import dataclasses
import shutil

import pytest

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.battery import parse_mv
from firmware_bridge.buoy.inbox import DELIVERED, Inbox
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.radio import codec
from onboard.store import outgoing
from tests.firmware_bridge.radio.modem_rig import LORA, SIK, ModemRig, UnpacedAgent
from tests.firmware_bridge.radio.rig import KEY, noise
from tests.support import FIXTURES

PLAN = noise(2000, 7)


def with_inbox(most_bytes=4096):
    def agent(buoy_id, outbox, key):
        limits = codec.Limits(0, poll_bytes=192)
        return Agent(buoy_id, Outbox(outbox, limits=limits), key, inbox=Inbox(outbox.parent / "inbox", most_bytes))

    return agent


def inbox(folder):
    return {path.name: path.read_bytes() for path in (folder / "outbox" / "inbox").glob("[!.]*")}


def test_parcels_share_a_lossy_link_with_the_buoys_files(tmp_path):
    sent = {"plan.txt": PLAN, "empty": b"", "n" * 64: b"1" * 100}
    for name, data in [("plan.txt", b"superseded"), *sent.items()]:
        outgoing.queue(tmp_path / "store", 1, name, data)
    rig = ModemRig(tmp_path, {1: {"a": noise(5000)}}, dataclasses.replace(LORA, loss=0.2), agent=with_inbox())
    rig.run_until(lambda: inbox(tmp_path))
    assert inbox(tmp_path) == {"plan.txt": PLAN} and rig.stored() and not rig.progress().complete
    rig.finish()
    assert inbox(tmp_path) == sent and outgoing.waiting(tmp_path / "store", 1) == []
    assert rig.events == [f"buoy 1 has received {name}" for name in sent]


def test_a_parcel_whose_receipt_was_lost_is_not_delivered_again_on_the_next_flight(tmp_path):
    outgoing.queue(tmp_path / "store", 1, "plan.txt", PLAN)
    rig = ModemRig(tmp_path, {1: {}}, SIK, agent=with_inbox())
    rig.run_until(lambda: inbox(tmp_path))
    rig.store.close()
    (tmp_path / "outbox" / "inbox" / "plan.txt").unlink()
    assert outgoing.waiting(tmp_path / "store", 1)
    ModemRig(tmp_path, {1: {}}, SIK, agent=with_inbox()).finish()
    assert inbox(tmp_path) == {} and outgoing.waiting(tmp_path / "store", 1) == []


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"agent": with_inbox(), "key": None}, "there is no fleet key"),
        ({"agent": UnpacedAgent}, "it has no inbox"),
        ({"agent": with_inbox(1000)}, "it takes at most 1000 bytes"),
        ({"agent": with_inbox(), "duty_cycle": 0.0003}, "the duty cycle is too short"),
    ],
)
def test_one_that_cannot_be_delivered_is_named_and_kept_and_holds_up_nothing(tmp_path, options, reason):
    outgoing.queue(tmp_path / "store", 1, "plan.txt", PLAN)
    rig = ModemRig(tmp_path, {1: {"a": b"a"}}, SIK, **{"key": KEY} | options)
    rig.finish(limit_s=5)
    assert rig.events == [f"buoy 1 did not get plan.txt: {reason}"] and rig.stored() == {"a": b"a"}
    assert inbox(tmp_path) == {} and len(outgoing.waiting(tmp_path / "store", 1)) == 1


def test_a_version_1_inbox_finishes_what_was_recorded_and_knows_it_again(tmp_path):
    opened = Inbox(shutil.copytree(FIXTURES / "formats" / "inbox_v1", tmp_path / "inbox"))
    assert (tmp_path / "inbox" / "plan.txt").read_bytes() == b"every = 600\n"
    assert opened.take(codec.Parcel(b"parcel-1", 0, b"")) == DELIVERED


@pytest.mark.parametrize(
    ("raw", "millivolts"),
    [
        *((raw, 12_600) for raw in (b"12.6", b" 12,6 V\r\n", b"11.9\n12600 mV\n\n", "12.60".encode("utf-16"))),
        *((raw, None) for raw in (b"", b"nan", b"-12.6", b"12600", b"12.6 A", b"\xff\0")),
    ],
)
def test_volts_are_read_as_people_write_them_and_never_guessed(raw, millivolts):
    assert parse_mv(raw) == millivolts

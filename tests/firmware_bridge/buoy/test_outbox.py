"""What the outbox notices, on a card that keeps no inode numbers or change times, and only coarse times."""

import os
import shutil

import pytest

from firmware_bridge.buoy.outbox import DELIVERED, VISIT_S, Outbox
from tests.firmware_bridge.radio.rig import Rig, contents, fill, noise
from tests.support import FIXTURES


def tend(outbox, *times_s):
    for now_s in times_s:
        while outbox.tend(now_s):
            pass
    return {offer.name.decode(): offer for offer in outbox.offers.values()}


def remount(root):
    """Every file gets a new inode and change time, and a time that is rounded to 2 s and an hour out."""
    for path in [path for path in root.rglob("*") if path.is_file()]:
        data, modified_s = path.read_bytes(), path.stat().st_mtime // 2 * 2 - 3600
        path.rename(older := root.parent / "older")
        path.write_bytes(data)
        older.unlink()
        os.utime(path, (modified_s, modified_s))


@pytest.fixture
def delivered(tmp_path):
    outbox = Outbox(root := fill(tmp_path / "outbox", {"log": noise(2000), "sub/b": b"b"}))
    outbox.release([offer.handle for offer in tend(outbox, 0).values()])
    return root


def test_a_remounted_card_sends_nothing_again_and_can_be_pruned(delivered):
    remount(delivered)
    assert tend(Outbox(delivered), 0, 5, 10) == {}
    tend(Outbox(delivered, keep_free_bytes=1 << 60), 0)
    assert contents(delivered / DELIVERED) == contents(delivered) == {}


@pytest.mark.parametrize(
    "data", [noise(2000) + b"more", noise(2000, 1), noise(1000)], ids=["grown", "same size", "cut"]
)
@pytest.mark.parametrize("keep_free_bytes", [0, 1 << 60])
def test_what_was_written_while_the_agent_was_down_is_offered_whatever_the_time_says(delivered, data, keep_free_bytes):
    before = (path := delivered / DELIVERED / "log").stat()
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))
    offers = tend(Outbox(delivered, keep_free_bytes), 0, 5, 10)
    assert list(offers) == ["log"] and contents(delivered) == {"log": data}
    assert bool(offers["log"].base) == (len(data) > 2000)


def test_a_file_that_is_swapped_unseen_before_its_acknowledgement_is_offered_after_the_visit(tmp_path):
    outbox = Outbox(fill(tmp_path, {"a": b"old"}))
    handle, before = tend(outbox, 0)["a"].handle, (tmp_path / "a").stat()
    os.utime(fill(tmp_path, {"a": b"new"}) / "a", ns=(before.st_atime_ns, before.st_mtime_ns))
    outbox.polled(1)
    outbox.release([handle])
    assert list(tend(outbox, *(VISIT_S + later_s for later_s in (5, 10, 15)))) == ["a"]


def test_an_outbox_with_no_ledger_sends_what_was_written_after_the_last_move(tmp_path):
    folder = fill(tmp_path / DELIVERED, {"done": b"1", "log": b"12"})
    for path, time_s in ((folder / "done", 1e9), (folder, 1e9 + 5), (folder / "log", 1e9 + 60)):
        os.utime(path, (time_s, time_s))
    assert list(tend(Outbox(tmp_path), 0)) == ["log"]


def test_a_version_1_ledger_is_read(tmp_path):
    root = shutil.copytree(FIXTURES / "formats" / "outbox_v1_ledger", tmp_path / "outbox")
    offers = tend(Outbox(root), 0, 5, 10)
    assert list(offers) == ["a log.csv"] and offers["a log.csv"].base.size_bytes == 1200


def test_small_files_are_hashed_ahead_of_a_vast_one_that_came_first(tmp_path):
    with (tmp_path / "vast").open("wb") as vast:
        vast.truncate(2 << 30)
    outbox = Outbox(tmp_path)
    for step in range(100):
        outbox.tend(step / 4)
        if step == 10:
            fill(tmp_path, {f"small{k}": noise(2000, k) for k in range(5)})
    assert len(outbox.offers) == 5 and outbox.backlog() == ((2 << 30) + 10_000, 6, 0)


def test_small_files_are_fetched_ahead_of_a_large_one_that_came_first(tmp_path):
    rig = Rig(tmp_path, {1: {"large": noise(2_000_000)}})
    rig.run(2)
    fill(rig.outbox(), small := {f"small{k}": noise(2000, k) for k in range(5)})
    rig.run(15)
    assert rig.stored() == rig.delivered() == small

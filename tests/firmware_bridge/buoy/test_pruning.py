"""A buoy that is short of room deletes its oldest delivered files, and never anything else."""

import os
import shutil
import time

import pytest

from firmware_bridge.buoy.outbox import DELIVERED, Outbox
from tests.firmware_bridge.radio.rig import contents, fill


@pytest.fixture
def root(tmp_path, monkeypatch):
    """On a disk of 1,000 bytes: four delivered files of 100, oldest last, and one older still that is not."""
    usage = shutil.disk_usage(tmp_path)

    def disk_usage(_):
        return usage._replace(free=1000 - sum(map(len, (contents(tmp_path) | contents(tmp_path / DELIVERED)).values())))

    monkeypatch.setattr(shutil, "disk_usage", disk_usage)
    for age, name in enumerate([f"{DELIVERED}/{name}" for name in ("a", "b", "sub/c", "d")] + ["waiting"]):
        os.utime(fill(tmp_path, {name: bytes(100)}) / name, (0, 1e9 - age))
    return tmp_path


def tend(outbox, now_s=0.0):
    while outbox.tend(now_s):
        pass


@pytest.mark.parametrize(("keep_free", "kept"), [(0, 4), (500, 4), (650, 2), (10**9, 0)])
def test_only_as_many_as_are_needed_go_oldest_first(root, keep_free, kept):
    tend(Outbox(root, keep_free))
    assert sorted(contents(root / DELIVERED)) == sorted(["a", "b", "sub/c", "d"][:kept])
    assert list(contents(root)) == ["waiting"]


@pytest.mark.parametrize("restarted", [False, True])
def test_what_was_written_after_delivery_is_never_pruned(root, restarted):
    tend(outbox := Outbox(root, 400))
    time.sleep(0.02)
    with (root / DELIVERED / "d").open("ab") as file:
        file.write(b"new" * 200)
    tend(Outbox(root, 400) if restarted else outbox, 10.0)
    assert sorted(map(len, (contents(root) | contents(root / DELIVERED)).values())) == [100, 700]

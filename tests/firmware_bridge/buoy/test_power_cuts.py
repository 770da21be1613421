"""The power is cut at each call that changes a disk, in turn, at either end. The next visit makes all good.

A cut here stops the program, and leaves half of what it had written to any file and not yet synced.
"""

import contextlib
import itertools
import os
import shutil

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.inbox import Inbox
from firmware_bridge.buoy.outbox import DELIVERED
from onboard.store import outgoing
from onboard.store.ashore import bring_ashore
from onboard.store.source import FolderSource
from tests.firmware_bridge.radio.rig import Rig, contents, fill, logger_csv, noise

LOG, PLAN = logger_csv(3000), noise(400)
CALLS = ("fsync", "rename", "replace", "unlink", "mkdir", "pwrite", "truncate")


class PowerCut(BaseException):
    pass


class QuickRig(Rig):
    step_s = 0.1


class Disk:
    def __init__(self, root, cut_at):
        self.root, self.left, self.synced = (
            root,
            cut_at,
            {path.stat().st_ino: path.stat().st_size for path in self.files(root)},
        )

    @staticmethod
    def files(root):
        return [path for path in root.rglob("*") if path.is_file()]

    def guarded(self, name, call):
        def guard(*arguments, **options):
            self.left -= 1
            if self.left < 0:
                raise PowerCut
            if name == "fsync":
                self.synced[os.fstat(arguments[0]).st_ino] = os.fstat(arguments[0]).st_size
                return None
            return call(*arguments, **options)

        return guard

    def lose_unsynced(self):
        for path in self.files(self.root):
            size, kept = path.stat().st_size, self.synced.get(path.stat().st_ino, 0)
            if kept < size:
                os.truncate(path, (kept + size) // 2)


def visit(folder, taken):
    """The logger takes whatever is in the inbox, as soon as it is there."""
    inbox = folder / "inbox"

    def take():
        for path in inbox.glob("[!.]*"):
            taken.append(path.read_bytes())
            os.remove(path)

    def agent(buoy_id, outbox, key):
        return Agent(buoy_id, outbox, key, inbox=Inbox(inbox))

    rig = QuickRig.__new__(QuickRig)
    try:
        rig.__init__(folder, {1: {}}, agent=agent, rate_bps=1e6, forgiven_s=0.1)
        rig.run_until(lambda: take() or rig.progress().complete, limit_s=30)
    finally:
        if store := getattr(rig, "store", None):
            store._open.clear()
            store.close()
    return bring_ashore(FolderSource(folder / "store"), folder / "shore", free=True)


def day_two(folder):
    """The first day's files are ashore and freed. One log has grown since, and the other name is used again."""
    outbox = fill(folder / "outbox" / "1", {"log.csv": LOG[:2000], "sub/b": b"first"})
    visit(folder, [])
    with (outbox / DELIVERED / "log.csv").open("ab") as log:
        log.write(LOG[2000:])
    fill(outbox, {"sub/b": b"second"})
    outgoing.queue(folder / "store", 1, "plan.txt", PLAN)


def test_a_cut_at_any_call_loses_nothing_repeats_no_parcel_and_calls_no_sound_file_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    day_two(tmp_path / "before")
    for cut_at in itertools.count():
        folder = shutil.copytree(tmp_path / "before", tmp_path / str(cut_at))
        disk, taken = Disk(folder, cut_at), []
        with monkeypatch.context() as patch, contextlib.suppress(PowerCut):
            for name in CALLS:
                patch.setattr(os, name, disk.guarded(name, getattr(os, name)))
            visit(folder, taken)
        disk.lose_unsynced()
        for root in (folder / "store", folder / "shore"):
            assert bring_ashore(FolderSource(root), folder / f"copy of {root.name}", free=False).problems == [], cut_at
        assert visit(folder, taken).problems == [], cut_at
        assert taken == [PLAN] and contents(folder / "outbox") == {}, cut_at
        assert sorted(contents(folder / "shore" / "1").values()) == sorted([LOG[:2000], LOG, b"first", b"second"]), (
            cut_at
        )
        if disk.left >= 0:
            break
    assert cut_at > 50

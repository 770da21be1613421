"""A store comes ashore whole or not at all, replaces nothing, and is freed only when it is safe."""

import contextlib
import errno
import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mission_core.errors import BadInput, FellShort
from mission_core.formats.flight_log import Slot, encode_record
from mission_core.formats.observation import Contact, Decision, Observation, VehicleState
from onboard.store import ashore, outgoing, remote, sums
from onboard.store.ashore import bring_ashore, portable
from onboard.store.source import Entry, FolderSource
from onboard.store.store import Store
from tests.firmware_bridge.radio.rig import Rig, contents, fill, noise
from tests.support import FIXTURES, buoyhawk

DATA = {"1/a.bin": noise(2500), "1/sub/empty": b"", "22/é 海.csv": b"t,1\n"}
LOGS = {"logs/flight-0001/flight.jsonl": b"start\nslot 1\n", "logs/flight-0001/telemetry.tlog": noise(1500, 1)}
LEFT = {".partial/1/x.part": b"half", "logs/resume.json": b"{}"}


class Cut(BaseException):
    """Like a kill, it is caught by nothing."""


@pytest.fixture
def store(tmp_path, monkeypatch):
    monkeypatch.setattr(ashore, "BLOCK_BYTES", 1000)
    return fill(tmp_path / "card", DATA | LOGS | LEFT)


def named(folder):
    return {name: data for name, data in contents(folder).items() if not name.startswith(".partial")}


def copy(store, free=False):
    return bring_ashore(FolderSource(store), store.parent / "shore", free=free)


def test_data_and_logs_are_copied_once_and_only_data_is_freed(store):
    first, second = copy(store), copy(store, free=True)
    assert contents(store.parent / "shore") == DATA | LOGS
    assert (first.copied_files, first.freed_files, second.copied_bytes, second.freed_files) == (5, 0, 0, 3)
    assert contents(store) == LOGS | LEFT


def test_a_copy_cut_at_any_point_loses_nothing_and_frees_nothing(tmp_path, store, monkeypatch):
    steps, left = [(FolderSource, "read"), (FolderSource, "digest"), (FolderSource, "free")], [0]

    def cutting(call):
        def cut_or_go(*args, **options):
            left[0] -= 1
            if left[0] == 0:
                raise Cut
            return call(*args, **options)

        return cut_or_go

    monkeypatch.setattr(os, "fsync", lambda _: None)
    for owner, name in (*steps, (os, "fsync"), (Path, "replace"), (Path, "mkdir"), (Path, "touch")):
        monkeypatch.setattr(owner, name, cutting(getattr(owner, name)))
    for point in range(1, 1000):
        card = shutil.copytree(store, tmp_path / str(point) / "card")
        left[0], shore = point, card.parent / "shore"
        with contextlib.suppress(Cut):
            copy(card, free=True)
            break
        assert named(shore).items() <= (DATA | LOGS).items()
        assert contents(card) == DATA | LOGS | LEFT or named(shore) == DATA | LOGS
        held = sum(map(len, contents(shore).values()))
        assert copy(card, free=True).copied_bytes == sum(map(len, (DATA | LOGS).values())) - held
        assert contents(shore) == DATA | LOGS and contents(card) == LOGS | LEFT
    assert 40 < point < 999


def test_a_connection_cut_anywhere_is_named_and_frees_nothing(tmp_path, store, monkeypatch):
    class Wire(io.RawIOBase):
        """Both streams of a connection that answers each request at once, until it has carried `limit` bytes."""

        def __init__(self, limit):
            self.limit, self.answers, self.asked = limit, io.BytesIO(b"Welcome\n" + remote._HELLO), b""
            self.source = FolderSource(store)

        def write(self, data):
            verb, given = remote._receive(io.BytesIO(data), tuple[str, remote.msgspec.Raw])
            assert verb != "free"
            self.answers = io.BytesIO()
            remote._send(self.answers, (None, getattr(self.source, verb)(*remote._arguments(verb, given))))
            size, self.limit = self.limit, self.limit - self.answers.tell()
            self.answers = io.BytesIO(self.answers.getvalue()[:size])

        def read(self, size):
            return self.answers.read(size)

    monkeypatch.setattr(os, "fsync", lambda _: None)
    for limit in range(0, 4300, 97):
        wire, shore = Wire(limit), tmp_path / str(limit)
        with pytest.raises(FellShort, match="connection was lost"):
            bring_ashore(remote.RemoteSource("pi", wire, wire), shore, free=True)
        assert named(shore).items() <= (DATA | LOGS).items()


def test_different_data_ashore_is_never_overwritten(store):
    shore = fill(store.parent / "shore", {"1/a.bin": b"last week", "1/sub": b"a file, where a folder is needed"})
    before, haul = contents(shore), copy(store)
    assert before.items() <= contents(shore).items()
    assert {name: (shore / other).read_bytes() for name, other in haul.renamed.items()} == {
        name: DATA[name] for name in ("1/a.bin", "1/sub/empty")
    }
    assert copy(store).copied_files == 0


def test_a_log_that_has_grown_is_extended_and_another_cards_flight_gets_a_new_number(tmp_path, store):
    copy(store)
    fill(store, {"logs/flight-0001/flight.jsonl": b"start\nslot 1\nslot 2\n"})
    assert copy(store).copied_bytes == 7
    other = fill(tmp_path / "other", {"logs/flight-0001/flight.jsonl": b"start\nslot 9\n"})
    assert [copy(other).copied_files, copy(other).copied_files, copy(store).copied_files] == [1, 0, 0]
    logs = [(tmp_path / f"shore/logs/flight-000{number}/flight.jsonl").read_bytes() for number in (1, 2)]
    assert logs == [b"start\nslot 1\nslot 2\n", b"start\nslot 9\n"]


def test_a_file_that_has_decayed_on_the_card_is_named_and_nothing_is_freed(tmp_path):
    rig = Rig(tmp_path, {1: {"good": b"g", "odd\\na\nme": b"o", "bad.csv": b"12345"}})
    rig.finish()
    assert subprocess.run(["sha256sum", "--quiet", "-c", sums.SUMS], cwd=tmp_path / "store").returncode == 0
    (tmp_path / "store/1/bad.csv").write_bytes(b"12045")
    haul = copy(tmp_path / "store", free=True)
    assert haul.problems == ["1/bad.csv: changed since it was collected, and is ashore as bad~damaged.csv"]
    assert len(rig.stored()) == len(contents(tmp_path / "shore")) == 3


def test_a_spoiled_part_is_fetched_again_and_a_source_that_lies_is_caught(store, monkeypatch):
    digest = ashore.digest_of(store / "1/a.bin", 2500).hex()
    fill(store.parent / "shore/.partial/ashore", {f"{digest}.part": b"wrong"})
    with monkeypatch.context() as patch:
        patch.setattr(FolderSource, "read", lambda _, name, offset, size: bytes(size))
        assert len(copy(store, free=True).problems) == 3 and contents(store) == DATA | LOGS | LEFT
    fill(store.parent / "shore/.partial/ashore", {f"{digest}.part": b"wrong"})
    assert not copy(store).problems and contents(store.parent / "shore") == DATA | LOGS


def test_a_full_disk_ashore_stops_the_copy(store, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, "No space")

    monkeypatch.setattr(ashore, "_sync", refuse)
    with pytest.raises(FellShort, match="disk is full"):
        copy(store, free=True)
    assert contents(store) == DATA | LOGS | LEFT


def test_a_running_daemon_keeps_its_store_and_a_file_that_changes_is_not_freed(store):
    def meanwhile(done_bytes, total_bytes):
        if done_bytes == total_bytes:
            fill(store, {"1/a.bin": b"newer", "1/late": b"late"})

    with contextlib.closing(Store(store, print)):
        haul = bring_ashore(FolderSource(store), store.parent / "shore", free=True, tell=meanwhile)
    assert haul.freed_files == 2 and contents(store) == LOGS | LEFT | {"1/a.bin": b"newer", "1/late": b"late"}


@pytest.mark.parametrize("inside", ["", "1", "copy"])
def test_a_store_is_not_copied_onto_itself(store, inside):
    (store.parent / "link").symlink_to(store)
    with pytest.raises(BadInput, match="store itself"):
        bring_ashore(FolderSource(store), store.parent / "link" / inside, free=True)
    assert contents(store) == DATA | LOGS | LEFT


@pytest.mark.parametrize("name", [b"../out", b"1/../../out", b"/etc/x", b"logs/resume.json", b"1//x"])
def test_a_name_from_the_far_end_cannot_leave_the_folder(store, monkeypatch, name):
    monkeypatch.setattr(FolderSource, "entries", lambda _: [Entry(name, 0, 0)])
    with pytest.raises(BadInput, match="not a name"):
        copy(store)


def test_a_version_1_store_comes_ashore(tmp_path):
    haul = bring_ashore(FolderSource(FIXTURES / "formats/store_v1"), tmp_path, free=False)
    assert not haul.problems and contents(tmp_path) == {"1/whole.txt": b"collected\n"}


def test_a_version_1_store_with_hashes_is_held_to_them(tmp_path):
    card = shutil.copytree(FIXTURES / "formats/store_v1_hashed", tmp_path / "card")
    haul = bring_ashore(FolderSource(card), tmp_path / "sound", free=False)
    assert not haul.problems and contents(tmp_path / "sound") == {"1/whole.txt": b"collected\n"}
    (card / "1/whole.txt").write_bytes(b"corrupted\n")
    assert bring_ashore(FolderSource(card), tmp_path / "decayed", free=False).problems


def test_names_that_windows_refuses_are_spelled_out():
    assert portable(b"1/12:00?.csv") == b"1/12%3A00%3F.csv"
    assert portable(b"1/aux.txt/a\\b./\xe9/auxiliary") == b"1/%61ux.txt/a%5Cb%2E/%E9/auxiliary"


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("pi@aircraft.local:", ("pi@aircraft.local", remote.USUAL_STORE)),
        ("hawk:~/my store", ("hawk", "my store")),
        ("pi@[fe80::1]:/s", ("pi@fe80::1", "/s")),
        ("E:\\store", None),
        ("E:/store", None),
        ("./odd:name", None),
    ],
)
def test_an_address_is_told_from_a_folder(text, parts):
    assert remote.split_address(text) == parts


@given(st.lists(st.tuples(st.binary(min_size=1, max_size=12), st.binary(min_size=32, max_size=32)), max_size=4))
def test_any_name_survives_the_list_of_hashes(files):
    recorded = sums.parse(b"cut off\n" + b"".join(sums._line(*file) for file in files) + b"0" * 64 + b"  cu")
    assert {(name, digest) for name, digests in recorded.items() for digest in digests} == set(files)


def test_the_command_copies_and_frees_over_ssh(tmp_path):
    """The stand-in does what ssh does with its last argument: it gives it to a shell."""
    card = fill(tmp_path / "the pi's card", DATA | LOGS)
    ssh = tmp_path / "ssh"
    far_end = f'buoyhawk() {{ "{sys.executable}" -m buoyhawk "$@"; }}'
    ssh.write_text(f'#!/bin/sh\necho Welcome\n{far_end}\nfor last; do :; done\neval "$last"\n')
    ssh.chmod(0o755)
    result = buoyhawk("ashore", f"pi@aircraft:{card}", tmp_path / "shore", "--free", "--ssh", f"{ssh} -p 22", "--json")
    assert json.loads(result.stdout)["freed_files"] == 3, result.stderr
    assert contents(tmp_path / "shore") == DATA | LOGS and contents(card) == LOGS
    result = buoyhawk("ashore", f"pi@aircraft:{tmp_path}/absent", tmp_path / "new", "--ssh", ssh)
    assert result.returncode == 2 and "no such folder" in result.stderr and not (tmp_path / "new").exists()


@pytest.mark.skipif(not shutil.which("ssh"), reason="ssh is not installed")
def test_a_users_ssh_settings_give_it_no_terminal_and_no_other_command(tmp_path):
    """With -G, ssh prints the settings that it would use, and connects to nothing."""
    (tmp_path / "config").write_text("RequestTTY force\nRemoteCommand tmux attach\n")
    ssh = ["sh", "-c", f'ssh -G -F "{tmp_path}/config" "$@" > "{tmp_path}/used"', "ssh"]
    with contextlib.ExitStack() as stack, pytest.raises(BadInput):
        remote.connect(stack, "localhost", "store", ssh)
    used = (tmp_path / "used").read_text()
    assert "requesttty false" in used and "tmux" not in used


def test_a_file_is_left_for_a_buoy_over_ssh(tmp_path):
    card, ssh = fill(tmp_path / "card", DATA), tmp_path / "ssh"
    ssh.write_text(f'buoyhawk() {{ "{sys.executable}" -m buoyhawk "$@"; }}\nfor last; do :; done\neval "$last"\n')
    plan = fill(tmp_path, {"plan.txt": b"every = 600"}) / "plan.txt"
    assert buoyhawk("send", plan, "--id", "3,4", "--store", f"pi@aircraft:{card}", "--ssh", f"sh {ssh}").returncode == 0
    assert [file.path.read_bytes() for k in (3, 4) for file in outgoing.waiting(card, k)] == [b"every = 600"] * 2


def test_each_buoys_latest_voltage_comes_ashore(tmp_path):
    vehicle = VehicleState(time_s=0, position_m=(0, 0), altitude_m=0, ground_mps=(0, 0), airspeed_mps=0)
    heard = [{1: Contact(battery_v=12.7), 2: Contact(battery_v=3.3)}, {1: Contact(battery_v=12.6), 3: Contact()}]
    slots = (
        Slot(observation=Observation(vehicle=vehicle, buoys={}, contacts=c), decision=Decision(phase="")) for c in heard
    )
    log = b"".join(map(encode_record, slots)) + b'{"battery_v": 1'
    source = FolderSource(fill(tmp_path / "card", {"logs/flight-0001/flight.jsonl": log}))
    assert bring_ashore(source, tmp_path / "shore", free=False).battery_v == {1: 12.6, 2: 3.3}


def test_a_folder_that_is_no_store_is_refused(tmp_path):
    with pytest.raises(BadInput, match="not a store"):
        FolderSource(fill(tmp_path, {"etc/passwd": b""}))

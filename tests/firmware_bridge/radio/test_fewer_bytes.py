"""Text crosses the air packed, and a log that has grown costs only its tail."""

import dataclasses
import hashlib
import shutil
import zlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import DELIVERED, Outbox
from firmware_bridge.radio import blocks, codec
from onboard.store import sums
from onboard.store.ashore import bring_ashore
from onboard.store.source import FolderSource
from tests.firmware_bridge.radio.modem_rig import LORA, SIK, ModemRig
from tests.firmware_bridge.radio.rig import KEY, Rig, contents, fill, logger_csv, noise
from tests.support import FIXTURES

LOG = logger_csv(130_000)
MIXED = {"log.csv": LOG[:30_000] + noise(20_000) + LOG[:777], "zeros": bytes(100_000), "raw": noise(3000), "t": b"t,1"}


@settings(derandomize=True, max_examples=60)
@given(st.binary(max_size=40), st.integers(1, 200), st.binary(max_size=60))
def test_a_block_unpacks_to_itself_and_nothing_unpacks_to_more(unit, count, junk):
    block = unit * count
    if packed := blocks.pack(block):
        assert len(packed) < len(block) and blocks.unpack(packed, len(block)) == block
        assert blocks.unpack(packed, len(block) - 1) is blocks.unpack(packed[:-1], len(block)) is None
    assert len(blocks.unpack(junk, count) or bytes(count)) == count


def test_a_loggers_text_takes_under_four_tenths_of_the_air_and_is_planned_so(tmp_path):
    text, raw = (ModemRig(tmp_path / str(k), {1: {"f": data}}, SIK) for k, data in enumerate((LOG, noise(len(LOG)))))
    text.run_until(lambda: text.progress().remaining_bytes)
    announced = text.progress()
    text.finish(), raw.finish()
    assert text.stored() == {"f": LOG} and text.progress().received_bytes == announced.remaining_bytes == len(LOG)
    assert len(text.heard) < 0.4 * len(raw.heard) and raw.progress().saved_bytes == 0
    assert announced.on_the_air().remaining_bytes == pytest.approx(
        text.progress().on_the_air().received_bytes, rel=0.05
    )


@pytest.mark.parametrize(("modem", "loss"), [(SIK, 0.3), (LORA, 0.1)])
def test_a_lost_packet_costs_only_its_own_part_of_a_block(tmp_path, modem, loss):
    rig = ModemRig(tmp_path, {1: MIXED}, dataclasses.replace(modem, loss=loss))
    rig.finish()
    assert rig.stored() == MIXED and rig.progress().received_bytes == sum(map(len, MIXED.values()))
    assert rig.agents[1].file_bytes_sent * (1 - loss) < 1.2 * rig.progress().on_the_air().received_bytes


def test_a_packed_file_resumes_after_either_end_restarts(tmp_path):
    rig = Rig(tmp_path, {1: {"log": LOG}}, rate_bps=20e3)
    rig.run(7)
    rig.boot()
    rig.run(6)
    rig.start_aircraft()
    rig.finish()
    assert rig.stored() == {"log": LOG} and rig.progress().received_bytes < len(LOG) - 4 * 8192


@pytest.mark.parametrize(
    "fault",
    [lambda _: zlib.compress(bytes(10**6), wbits=-15), lambda block: zlib.compress(bytes(len(block)), wbits=-15)],
)
def test_a_file_still_arrives_from_an_encoder_that_overruns_or_is_wrong(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(blocks, "pack", fault)
    rig = Rig(tmp_path, {1: {"log": LOG[:20_000]}})
    rig.finish()
    assert rig.stored() == {"log": LOG[:20_000]}


@pytest.mark.parametrize(
    "make_rig", [Rig, lambda folder, files: ModemRig(folder, files, SIK)], ids=["adaptive", "modem"]
)
def test_the_aircraft_keeps_to_a_small_buoys_limits(tmp_path, make_rig):
    limits = codec.Limits(block_bytes=1024, frame_bytes=128, poll_bytes=192, open_files=3)
    files = {f"{k}.csv": LOG[: 300 * k] for k in range(20)} | {"raw": noise(20_000)}
    rig = make_rig(tmp_path, {1: files})
    small = Agent(1, Outbox(tmp_path / "outbox" / "1", limits=limits), KEY)
    if isinstance(rig, Rig):
        rig.channel.agents[1], rig.channel.noise = small, 0.2
    else:
        rig.agents[1], rig.air.extra_loss = small, 0.2
    rig.finish()
    frames = codec.Deframer().feed(b"".join(p if isinstance(p, bytes) else codec.wrap(p[2]) for p in rig.polls))
    assert rig.stored() == files and max(frame.wire_bytes for frame in frames) <= limits.poll_bytes
    for poll in (poll for frame in frames if (poll := frame.open(KEY)).slices):
        assert max(poll.piece_bytes, poll.packet_bytes * poll.frame_packets) <= limits.frame_bytes
        assert len({handle for handle, _, _ in poll.wants + poll.packed_wants}) <= limits.open_files


def visit(folder, size_bytes, free=False, shore="shore"):
    """The log has grown to this size while both ends were off. Returns the file bytes on the air, and any haul."""
    aside = folder / "outbox" / "1" / DELIVERED / "log.csv"
    if aside.exists():
        with aside.open("ab") as log:
            log.write(LOG[log.tell() : size_bytes])
    rig = Rig(folder, {1: {} if aside.exists() else {"log.csv": LOG[:size_bytes]}}, rate_bps=1e6)
    rig.finish()
    rig.store.close()
    haul = bring_ashore(FolderSource(folder / "store"), folder / shore, free=free) if shore else None
    return rig.channel.agents[1].file_bytes_sent, haul


def ashore(folder):
    return sorted(data for name, data in contents(folder).items() if name.startswith("1/"))


@pytest.mark.parametrize("free", [False, True])
def test_a_log_that_has_grown_costs_only_its_tail_and_is_whole_ashore(tmp_path, free):
    visit(tmp_path, 100_000, free)
    assert bool(contents(tmp_path / "store" / "1")) != free
    assert visit(tmp_path, 100_700, shore=None)[0] == 700
    sent_bytes, haul = visit(tmp_path, 130_000, free)
    assert sent_bytes < 0.45 * 29_300 and not (haul.problems or haul.tails)
    assert ashore(tmp_path / "shore") == [LOG[:100_000], LOG[:100_700], LOG]
    assert bring_ashore(FolderSource(tmp_path / "store"), tmp_path / "shore", free=False).copied_bytes == 0


def test_a_tail_whose_beginning_is_elsewhere_is_kept_named_and_joined_later(tmp_path):
    visit(tmp_path, 100_000, free=True)
    _, haul = visit(tmp_path, 110_000, free=True, shore="tuesday")
    assert haul.tails == {"1/log~from100000.csv": "1/log.csv"} and ashore(tmp_path / "tuesday") == [
        LOG[100_000:110_000]
    ]
    bring_ashore(FolderSource(tmp_path / "tuesday"), tmp_path / "shore", free=False)
    assert ashore(tmp_path / "shore") == [LOG[:100_000], LOG[:110_000]]


def test_a_tail_is_not_joined_to_a_beginning_that_has_decayed(tmp_path):
    visit(tmp_path, 100_000, free=True)
    fill(tmp_path / "shore", {"1/log.csv": b"x" + LOG[1:100_000]})
    assert visit(tmp_path, 110_000)[1].tails and LOG[100_000:110_000] in ashore(tmp_path / "shore")


def test_a_store_that_never_had_the_beginning_takes_the_whole_log(tmp_path):
    visit(tmp_path, 100_000, shore=None)
    shutil.rmtree(tmp_path / "store")
    visit(tmp_path, 110_000)
    assert ashore(tmp_path / "shore") == [LOG[:110_000]]


def test_a_base_that_is_no_part_of_the_file_is_ignored(tmp_path):
    rig = Rig(tmp_path, {1: {"a": noise(3000)}})
    sums.record(tmp_path / "store", [(b"1/a", digest := hashlib.sha256(b"older").digest())])
    offers = rig.channel.agents[1].outbox.offers
    offers[0] = replace(offers[0], base=codec.Base(3000, digest[:8], digest))
    rig.finish()
    assert rig.stored() == {"a": noise(3000)}


def test_a_version_1_store_of_tails_goes_ashore(tmp_path):
    source = FIXTURES / "formats" / "store_v1_tails"
    bring_ashore(FolderSource(source), tmp_path, free=False)
    assert ashore(tmp_path) == [b"t,1\n" * 300, b"t,1\n" * 300 + b"t,2\n"]

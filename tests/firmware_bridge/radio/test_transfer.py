"""Files cross whole, in turns that keep to their grants."""

import os

import pytest

from firmware_bridge.radio import codec
from mission_core.mission.mission import Buoy
from tests.firmware_bridge.radio.rig import KEY, BufferedAgent, Rig, contents, noise
from tests.support import small_job

AWKWARD = {
    "big.bin": noise(60_000),
    "empty": b"",
    "one": b"\0",
    "zeros": bytes(5000),
    ".hidden": b"h",
    "températures 海.csv": b"t,1\n",
    "2026/06/deep.nc": noise(3000, 1),
    "back\\slash and\nnewline": b"x",
    os.fsdecode(b"latin-\xe9"): b"not UTF-8",
    "/".join(["n" * 250] * 4): b"long",
}


@pytest.mark.parametrize("key", [None, KEY])
def test_every_kind_of_file_arrives_and_nothing_else(tmp_path, key):
    rig = Rig(tmp_path, {1: AWKWARD}, key=key)
    rig.finish()
    assert rig.stored() == rig.delivered() == AWKWARD
    assert contents(rig.outbox()) == contents(tmp_path / "store" / ".partial") == {}
    assert rig.progress().received_bytes == sum(map(len, AWKWARD.values()))
    assert rig.progress().remaining_bytes == 0


def test_an_empty_outbox_is_complete_once_heard(tmp_path):
    rig = Rig(tmp_path, {1: {}})
    assert (rig.progress().complete, rig.progress().remaining_bytes) == (False, None)
    rig.finish(limit_s=0.5)


def test_many_small_files_share_turns(tmp_path):
    files = {f"{i:04}.txt": noise(100, i) for i in range(300)}
    rig = Rig(tmp_path, {1: files})
    rig.finish()
    assert rig.stored() == files
    assert len(rig.polls) < 30


@pytest.mark.parametrize("seed", range(3))
def test_frames_lost_damaged_and_repeated_only_cost_time(tmp_path, seed):
    payloads = {1: AWKWARD, 2: {"b": noise(40_000, 2)}}
    rig = Rig(tmp_path, payloads, seed=seed)
    rig.channel.noise = 0.3
    rig.finish()
    assert {k: rig.stored(k) for k in payloads} == payloads
    assert rig.progress(2).received_bytes == 40_000


@pytest.mark.parametrize(("rate_bps", "forecast_bps"), [(46e3, 46e3), (46e3, 8e6), (1e6, 20e3), (100e3, 100e3)])
def test_file_bytes_fill_85_percent_of_the_grants_whatever_the_forecast(tmp_path, rate_bps, forecast_bps):
    payloads = {k: {"a": noise(int(rate_bps * 3), k)} for k in (1, 2, 3)}
    rig = Rig(tmp_path, payloads, rate_bps=rate_bps, forecast_bps=forecast_bps)
    rig.run(40)
    assert sum(rig.progress(k).received_bytes for k in payloads) >= 0.85 * 40 * rate_bps / 8
    assert sum(rig.progress(k).airtime_s for k in payloads) == pytest.approx(40, rel=0.05)


def test_a_radio_with_no_flow_control_is_held_to_its_grants_by_the_budget(tmp_path):
    rig = Rig(tmp_path, {1: {"a": noise(300_000)}}, rate_bps=46e3, forecast_bps=1e6, agent=BufferedAgent)
    rig.run(40)
    assert rig.progress().received_bytes >= 0.85 * 40 * 46e3 / 8
    assert rig.channel.collisions == 0


@pytest.mark.parametrize("size", [45_000, 50_000, 55_000])
def test_a_radio_that_is_slow_to_turn_round_is_waited_for(tmp_path, size):
    rig = Rig(tmp_path, {1: {"a": noise(size)}}, turnaround_s=0.25)
    rig.finish(limit_s=20)


def test_no_buoy_transmits_outside_its_grant(tmp_path):
    """Judged apart from the channel's own check: from when each byte reached the aircraft, and the poll before it."""
    rig = Rig(tmp_path, {k: {"a": noise(200_000, k)} for k in (1, 2, 3)})
    rig.shares = {1: 0.5, 2: 0.2}
    deframer, speakers, poll, seen, nonce = codec.Deframer(), set(), None, 0, b""
    for _ in range(2000):
        rig.step()
        heard, rig.answers = bytes(rig.answers), bytearray()
        if heard:
            buoy_id, closes_s, left = poll
            assert rig.t_s <= closes_s and len(heard) <= left
            assert all(frame.open(KEY, nonce) for frame in deframer.feed(heard))
            poll = (buoy_id, closes_s, left - len(heard))
            speakers.add(buoy_id)
        if len(rig.polls) > seen:
            seen, (frame,) = len(rig.polls), codec.Deframer().feed(rig.polls[-1])
            opens_s = rig.t_s + len(rig.polls[-1]) * 8 / 100e3 + 0.01 + rig.step_s
            nonce = frame.open(KEY).nonce
            poll = (frame.buoy_id, opens_s + frame.open(KEY).window_ms / 1000, frame.open(KEY).budget_bytes)
    assert speakers == {1, 2}
    assert rig.channel.collisions == 0 and not rig.channel.grant_violations
    assert rig.progress(1).airtime_s + rig.progress(2).airtime_s <= 20
    assert rig.progress(1).airtime_s / rig.progress(2).airtime_s == pytest.approx(2.5, rel=0.25)


def test_the_channel_catches_a_buoy_that_talks_out_of_turn(tmp_path):
    rig = Rig(tmp_path, {1: {}, 2: {}})
    rig.shares = {1: 1.0}
    rig.channel.agents[2].buoy_id = 1
    rig.step()
    assert "buoy 2" in rig.channel.grant_violations[0]


def test_a_finished_buoy_hands_its_time_to_the_others(tmp_path):
    rig = Rig(tmp_path, {1: {"a": b"x"}, 2: {"b": noise(200_000)}})
    rig.shares = {1: 0.9, 2: 0.1}
    rig.run(10)
    assert rig.progress(2).received_bytes > 0.8 * 10 * 100e3 / 8


def test_a_dead_buoy_wastes_little_air(tmp_path):
    rig = Rig(tmp_path, {1: {"a": b"x"}, 2: {"b": noise(300_000)}})
    del rig.channel.agents[1]
    rig.run(20)
    assert rig.progress(1).airtime_s < 3
    assert (rig.progress(1).received_bytes, rig.progress(1).remaining_bytes) == (0, None)
    assert rig.progress(2).received_bytes > 0.8 * 20 * 100e3 / 8


def test_a_very_slow_link_and_tiny_shares_still_finish(tmp_path):
    files = {"n" * 200 + "/" + "m" * 200: noise(500)}
    rig = Rig(tmp_path, {1: files}, rate_bps=2400)
    rig.shares = {1: 0.1}
    rig.finish()
    assert rig.stored() == files


def test_rate_and_loss_follow_the_true_range(tmp_path):
    job, received = small_job(buoys=(Buoy(1, 0.0, 0.0, 1.0),)), []
    for east_m in (0.0, 800.0, 50_000.0):
        rate_bps = float(job.radio.link_rate_bps(east_m**2 + 100**2))
        rig = Rig(tmp_path / str(east_m), {1: {"a": noise(500_000)}}, job=job, forecast_bps=rate_bps)
        rig.position_m = (east_m, 0.0)
        rig.run(20)
        received.append(rig.progress().received_bytes * 8 / 20 / rate_bps)
    assert 0.9 < received[0] < 1 and 0.8 < received[1] < received[0] and received[2] == 0

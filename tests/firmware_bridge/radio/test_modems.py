"""The link on fixed-rate packet modems, of which the aircraft is told only the air rate and the baud."""

import dataclasses

import pytest

from firmware_bridge.radio.line import Carriage
from mission_core.models.link import Modem
from onboard.collector.clock import AutopilotClock, HostClock, Now
from onboard.collector.losses import PacketSize
from onboard.collector.throughput import ModemRate, Outcome, Timing
from tests.firmware_bridge.radio.modem_rig import LORA, RADIOS, SIK, ModemRig, UnpacedAgent, efficiency
from tests.firmware_bridge.radio.rig import noise

FAST_PORT = RADIOS["E22 62.5k / 115,200"]


def seconds_for(modem):
    return min(100_000 / modem.stream_bytes_per_s, 100)


@pytest.mark.parametrize("name", RADIOS)
def test_each_radio_carries_most_of_a_one_way_stream(tmp_path, name):
    modem = RADIOS[name]
    got, rig = efficiency(tmp_path, modem, max(seconds_for(modem), 10))
    assert got >= (0.6 if modem.air_bps <= 2400 else 0.75)
    assert rig.air.collisions == 0 and rig.modems[1].overflowed_bytes < 0.02 * rig.progress().received_bytes


def test_bytes_pile_up_unread_in_the_middle_of_a_turn_and_seldom_at_its_end(tmp_path):
    rig, naps_s, last_s = ModemRig(tmp_path, {1: {"log": noise(60_000)}}, SIK), [], []
    while not rig.progress().complete:
        nap_s, polls = rig.poller.gather_s, len(rig.polls)
        rig.step()
        (naps_s if len(rig.polls) == polls else last_s).append(nap_s)
    assert 0 < max(naps_s) < 0.05 and sum(map(bool, naps_s)) > 0.7 * len(naps_s)
    assert sum(map(bool, last_s)) < len(last_s) / 2


@pytest.mark.parametrize("modem", [SIK, LORA])
def test_a_lost_packet_costs_little_more_than_itself(tmp_path, modem):
    got, rig = efficiency(tmp_path, modem, 2 * seconds_for(modem), loss=0.2)
    contact = rig.poller.contact(1)
    assert got > 0.55
    assert contact.heard_frames / contact.sent_frames == pytest.approx(0.8, abs=0.1)
    assert 0.6 < contact.answers / contact.polls < 1 and 0.7 * rig.t_s < contact.serving_s < rig.t_s


@pytest.mark.parametrize("seed", range(2))
def test_small_packets_are_seen_in_the_first_turn_and_frames_are_cut_to_them(tmp_path, seed):
    got, rig = efficiency(tmp_path, RADIOS["E32 2.4k / 9,600"], 100, loss=0.2, seed=seed)
    assert got > 0.5 and rig.poller._stations[1].channel.packet.bytes == 58


@pytest.mark.parametrize("modem", [FAST_PORT, LORA])
@pytest.mark.parametrize("believed", [0.25, 4])
def test_the_true_rate_is_found_whatever_the_scenario_says(tmp_path, modem, believed):
    assert efficiency(tmp_path, modem, 2 * seconds_for(modem), believed_bps=believed * modem.air_bps)[0] > 0.6


@pytest.mark.parametrize("seed", range(2))
def test_a_busy_computer_is_not_taken_for_a_slow_modem(tmp_path, seed):
    assert efficiency(tmp_path, RADIOS["SiK 64k / 115,200"], 60, stall_s=0.08, loss=0.02, seed=seed)[0] > 0.75


def test_a_rate_that_fell_for_a_while_is_regained_however_often_trials_failed_before():
    rate = ModemRate(Modem(air_rate_bps=64_000, range_m=1000), 115_200, Carriage())

    def after(turns, true_bytes_per_s, trials_late_s=0.0):
        for _ in range(turns):
            pace = rate.pace(2.0, can_pace=True, resolution_s=0.02)
            span_s = pace.budget_bytes / min(pace.bytes_per_s, true_bytes_per_s)
            span_s += trials_late_s * (pace.bytes_per_s > rate.bytes_per_s)
            timing = Timing(from_bytes=0, to_bytes=pace.budget_bytes, span_s=span_s, error_s=0.02 + 0.01 * span_s)
            rate.learn(pace, Outcome(timing, full=True, intact=True, damaged=False, overflow=None))
        return rate.bytes_per_s

    assert after(70, 7000, trials_late_s=0.1) == pytest.approx(7000, rel=0.03)
    assert after(8, 3000) == pytest.approx(3000, rel=0.05)
    assert after(25, 7000) == pytest.approx(7000, rel=0.05)


def test_a_wrong_guess_at_the_packet_size_does_not_cut_answers_short(tmp_path):
    rig = ModemRig(tmp_path, {1: {"a": noise(6000)}}, LORA)
    rig.poller._stations[1].channel.packet.bytes = 58
    rig.finish(limit_s=35)
    assert rig.air.collisions == 0


def test_a_sped_up_benchs_coarse_clock_is_enough(tmp_path):
    assert efficiency(tmp_path, FAST_PORT, 30, step_s=0.1)[0] > 0.7


@pytest.mark.parametrize("modem", [RADIOS["SiK 64k / 115,200"], LORA])
def test_a_buoy_that_cannot_pace_itself_is_asked_for_no_more_than_its_modem_holds(tmp_path, modem):
    got, rig = efficiency(tmp_path, modem, 2 * seconds_for(modem), agent=UnpacedAgent)
    assert got > 0.6 and rig.modems[1].overflowed_bytes < 0.05 * rig.progress().received_bytes


def test_file_bytes_come_in_the_turn_after_the_greeting_and_one_more_poll_ends_the_visit(tmp_path):
    rig = ModemRig(tmp_path, {1: {"a": noise(500), "b": noise(400)}}, LORA)
    rig.run_until(lambda: rig.poller.contact(1).answers)
    assert rig.progress().remaining_bytes == 900
    rig.run_until(lambda: rig.progress().received_bytes, limit_s=2.5)
    assert rig.progress().remaining_bytes == 900 - rig.progress().received_bytes > 0
    rig.run_until(lambda: rig.progress().received_bytes == 900)
    rig.finish(limit_s=1.5)
    assert len(rig.polls) == 3


@pytest.mark.parametrize("modem", [SIK, LORA])
def test_a_silent_buoy_gets_only_the_greetings_that_its_share_pays_for(tmp_path, modem):
    rig = ModemRig(tmp_path, {1: {"a": noise(500_000)}, 2: {"b": b"b"}, 3: {}}, modem)
    rig.reach[2], rig.shares = 0, {1: 0.3, 2: 0.04, 3: 0.66}
    rig.run(60)
    silent = rig.poller.contact(2)
    assert silent.answers == 0 and 1.2 < rig.progress(2).airtime_s < 60 * 0.04 + 1
    assert rig.progress(2).airtime_s / silent.polls < (1.0 if modem is LORA else 0.25)
    assert rig.progress(3).complete and rig.poller.contact(3).polls == 2
    assert rig.progress(1).airtime_s > 53
    rig.reach[2], rig.shares = 1, {1: 0.5, 2: 0.5}
    rig.run_until(lambda: rig.progress(2).complete, limit_s=45 if modem is LORA else 10)


def test_buoys_that_answer_divide_the_air_by_their_shares(tmp_path):
    rig = ModemRig(tmp_path, {k: {"a": noise(300_000, k)} for k in (1, 2, 3)}, SIK)
    rig.shares = {1: 0.45, 2: 0.15}
    rig.run(40)
    assert [rig.progress(k).airtime_s for k in (1, 2, 3)] == pytest.approx([30, 10, 0], abs=2)


def test_a_buoy_that_fades_out_and_back_is_taken_up_again(tmp_path):
    rig = ModemRig(tmp_path, {1: {"a": noise(12_000)}}, LORA)
    rig.run(12)
    rig.reach[1] = 0
    rig.run(40)
    polls, rig.reach[1], received = len(rig.polls), 1, rig.progress().received_bytes
    assert polls > 12 and len(rig.polls[-1][2]) < 45
    rig.run_until(lambda: rig.progress().received_bytes > received, limit_s=4)


@pytest.mark.parametrize(("agent", "loss"), [(None, 0.0), (None, 0.2), (UnpacedAgent, 0.2)])
def test_no_buoy_passes_its_duty_cycle(tmp_path, agent, loss):
    modem = dataclasses.replace(LORA, loss=loss)
    rig = ModemRig(tmp_path, {1: {"a": noise(3000), "b": noise(20_000)}}, modem, duty_cycle=0.01, agent=agent)
    rig.run(200)
    assert rig.poller.contact(1).stalled == "its duty cycle is spent"
    assert (10 if agent else 28) < rig.modems[1].sending_s <= 36
    assert agent or list(rig.stored()) == ["a"]


def test_greetings_never_spend_the_aircrafts_duty_cycle(tmp_path):
    rig = ModemRig(tmp_path, {1: {"a": noise(2000)}}, LORA, duty_cycle=0.01)
    rig.reach[1] = 0
    rig.run(600)
    assert len(rig.polls) > 30 and rig.aircraft.sending_s < 20
    rig.reach[1] = 1
    rig.finish(limit_s=40)


def test_the_packet_size_is_read_from_what_goes_missing():
    packet = PacketSize(None)
    for missing, size in ((0, 240), (77, 240), (504, 240), (252, 252), (1260, 252)):
        packet.missed(missing)
        assert packet.bytes == size


def test_air_time_follows_the_clock_that_it_is_given():
    flight, bench = HostClock(), AutopilotClock()
    for step in range(1001):
        frozen = 300 < step < 700  # the autopilot's link is lost
        flight.read(Now(50 + (30 if frozen else step // 10) / 10, step / 100))
        bench.read(Now(step / 10, step / 500))
    assert flight.time_s == pytest.approx(10, abs=0.1)
    assert bench.time_s == pytest.approx(100, abs=0.1)
    assert bench.read(Now(100.0, 2.5)) == pytest.approx(100, abs=0.1)


def in_a_long_turn(folder):
    """The buoy has just been asked for its second."""
    rig = ModemRig(folder, {1: {"a": noise(20_000)}}, LORA)
    rig.run_until(lambda: len(rig.polls) == 3, limit_s=30)
    rig.run(0.7)
    return rig


def test_a_turn_whose_start_was_lost_is_not_talked_over(tmp_path):
    rig = in_a_long_turn(tmp_path)
    rig.reach[1] = 0
    rig.run(9)
    rig.reach[1], received = 1, rig.progress().received_bytes
    rig.run(8)
    assert rig.progress().received_bytes > received + 1000


def test_losses_are_counted_while_a_long_turn_goes_on(tmp_path):
    rig = in_a_long_turn(tmp_path)
    before = rig.poller.contact(1)
    for reach, seconds in ((1, 4), (0, 2.6), (1, 3)):
        rig.reach[1] = reach
        rig.run(seconds)
    after = rig.poller.contact(1)
    heard, sent = after.heard_frames - before.heard_frames, after.sent_frames - before.sent_frames
    assert len(rig.polls) == 3 and heard >= 2 and 1 <= sent - heard <= 4


def test_a_buoy_with_only_its_last_turns_left_goes_before_one_with_a_larger_share(tmp_path):
    rig = ModemRig(tmp_path, {1: {"a": noise(600)}, 2: {"a": noise(50_000, 2)}}, LORA)
    rig.shares = {1: 0.03, 2: 0.97}
    rig.run_until(lambda: rig.progress(1).complete, limit_s=25)
    assert rig.stored(1) == {"a": noise(600)}

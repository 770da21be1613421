"""The aircraft wakes a sleeping radio at its first waking, and keeps it awake."""

import dataclasses

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.buoy.sleep import DAY_S, FORGOTTEN_S, Schedule, Sleeper
from firmware_bridge.radio.codec import NextVisit
from tests.firmware_bridge.radio.modem_rig import LORA, SIK, ModemRig
from tests.firmware_bridge.radio.rig import noise
from tests.support import buoyhawk, buoyhawk_json


class SleepyAgent(Agent):
    def hear(self, data, now_s):
        return self.is_awake(now_s) and super().hear(data, now_s)


def sleepy_rig(folder, payloads, modem, wakes_s, **options):
    """Buoy 1 listens for 2 s in 600, first at `wakes_s`."""

    def agent(buoy_id, outbox, key):
        sleeper = Sleeper(Schedule(600, 2), wakes_s - 600) if buoy_id == 1 else None
        return SleepyAgent(buoy_id, Outbox(outbox), key, sleeper=sleeper)

    return ModemRig(folder, payloads, modem, agent=agent, listen_s={1: 2.0}, **options)


@pytest.mark.parametrize("wakes_s", [3.1, 5.6, 8.0, 9.3])
@pytest.mark.parametrize(("modem", "other"), [(SIK, True), (SIK, False), (LORA, False)])
def test_it_is_caught_at_its_first_waking_on_the_least_share(tmp_path, modem, other, wakes_s):
    rig = sleepy_rig(tmp_path, {1: {"a": b"a"}, 2: {"b": noise(200_000)}}, modem, wakes_s)
    rig.shares = {1: 0.01} | ({2: 0.99} if other else {})
    rig.run_until(lambda: rig.poller.contact(1).answers, limit_s=wakes_s + 15)
    assert not other or rig.progress(2).received_bytes > 0.7 * rig.t_s * modem.stream_bytes_per_s


def test_it_stays_awake_through_losses_and_a_spell_with_no_grant(tmp_path):
    rig = sleepy_rig(tmp_path, {1: {"a": noise(25_000)}}, dataclasses.replace(LORA, loss=0.15), 0.0, seed=1)
    rig.run(30)
    rig.shares = {}
    rig.run(60)
    rig.shares = {1: 1.0}
    rig.finish(limit_s=200)
    polls, rig.shares = len(rig.polls), {}
    rig.run(30)
    assert len(rig.polls) == polls and not rig.agents[1].is_awake(rig.t_s)


def test_it_is_told_the_next_visit_before_it_counts_as_complete(tmp_path):
    rig = sleepy_rig(tmp_path, {1: {}}, dataclasses.replace(SIK, loss=0.3), 0.0, next_visit=NextVisit(4000, 100))
    rig.finish()
    assert [rig.agents[1].is_awake(time_s) for time_s in (3950, 4050, 4150)] == [False, True, False]


@settings(derandomize=True, max_examples=40)
@given(
    st.sampled_from([Schedule(120, 2), Schedule(awake=((100, 160),)), Schedule(600, 5, ((86000, 50),))]),
    st.none() | st.floats(-1e9, 1e9),
    st.builds(NextVisit, st.integers(0, 90 * DAY_S), st.integers(0, 14400)),
)
def test_no_visit_and_no_clock_leaves_a_buoy_out_of_reach(schedule, utc_offset_s, visit):
    told, untold = Sleeper(schedule, 0.0), Sleeper(schedule, 0.0)
    told.utc_offset_s = untold.utc_offset_s = utc_offset_s
    told.expect(visit, 0.0)
    assert any(told.listens(FORGOTTEN_S + second) for second in range(600))
    for began_s in (0, visit.in_s, visit.in_s + visit.for_s + 1000):
        spell = range(began_s, began_s + 600)
        assert any(map(told.listens, spell)) or not all(map(untold.listens, spell[:120]))


def test_the_mean_current_is_that_of_a_day_as_the_agent_lives_it():
    sleeper = Sleeper(Schedule(60, 3, ((23 * 3600, 3600), (1800, 7200))), -600.0)
    sleeper.utc_offset_s = 0.0
    lived_ma = 0.5 + 29 * sum(map(sleeper.listens, range(DAY_S))) / DAY_S
    flags = ["--wake-every", 60, "--listen", 3, "--awake", "23:00-01:00, 0:30-2:00", "--listen-ma", 29]
    told = buoyhawk_json("schedule", *flags, "--battery-mah", 19000)
    assert told["mean_ma"] == pytest.approx(lived_ma) and told["days"] == pytest.approx(19000 / lived_ma / 24, abs=0.1)


@pytest.mark.parametrize(
    ("flags", "cause"), [(["--listen", 2], "go together"), (["--awake", "9-10"], "like 09:00-09:30")]
)
def test_half_a_schedule_is_refused(flags, cause):
    result = buoyhawk("schedule", "--listen-ma", 4, *flags)
    assert result.returncode == 2 and cause in result.stderr

"""The turns that `simulate` draws, against the real link layer on the packet modems."""

import dataclasses
from contextlib import closing

import pytest

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.radio import codec
from hil.simulation.turns import DrawnRadio
from hil.world.packet_channel import PacketChannel
from hil.world.payload import fill_outboxes, listing
from hil.world.reception import Whereabouts
from hil.world.world import TrueBuoy, World, usual_modem
from mission_core.formats.observation import Grant
from mission_core.mission.mission import Buoy
from mission_core.models.link import Modem
from onboard.collector.poller import Now, Poller
from onboard.store.store import Store
from tests.support import small_job

JOB = small_job()
ALOFT = (0.0, 0.0), 100.0


def world_of(*buoys, air_bps=64000, baud=57600, loss=0.02):
    modem = dataclasses.replace(usual_modem(air_bps, 1000, baud), loss=loss)
    return World(wind=JOB.wind, buoys=buoys, modem=modem)


def real_seconds(world, folder, seed=0, share=1.0):
    spec = world.modem
    fill_outboxes(folder, world, None, 0)
    held, channel, deframer = listing(folder / "1"), PacketChannel(world, None, seed=seed), codec.Deframer()
    channel.agents[1] = Agent(1, Outbox(folder / "1"))
    with closing(Store(folder / "store", print)) as store:
        modem = Modem(air_rate_bps=spec.air_bps, range_m=1000, baud=spec.baud)
        listen_s = {buoy.id: buoy.listen_s for buoy in world.buoys if buoy.wake_every_s}
        poller = Poller(store, [1], print, baud=spec.baud, key=None, modem=modem, listen_s=listen_s)

        def answer():
            data, now = bytes(channel.heard), Now(channel.now_s, channel.now_s)
            channel.heard.clear()
            poller.hear(deframer.feed(data), len(data), now)
            while poller.tend(now):
                pass
            if poll := poller.next_poll(now):
                channel.send(codec.wrap(poll[1]))

        channel.on_pause = answer
        for step in range(10_000):
            if step % 20 == 0:
                poller.grant([Grant(1, share, spec.air_bps)], Now(channel.now_s, channel.now_s))
            answer()
            channel.advance(step / 20, *ALOFT)
            if poller.progress(1).complete:
                break
    assert listing(folder / "store" / "1") == held and channel.grant_violations == []
    return channel.now_s


def serve(world, seconds, seed=0, share=1.0, job=JOB):
    """Each buoy's last progress and contact, and when all were complete."""
    turns, progress, contacts = DrawnRadio(job, world, seed, lambda: Whereabouts(*ALOFT, 0.0)), {}, {}
    for second in range(seconds):
        turns.grant([Grant(buoy.id, share / len(world.buoys), 1.0) for buoy in world.buoys], second)
        turns.advance(second + 1)
        for whole, news in zip((progress, contacts), turns.take_news(), strict=True):
            whole.update(news)
        if len(progress) == len(world.buoys) and all(each.complete for each in progress.values()):
            break
    return progress, contacts, second + 1


@pytest.mark.parametrize(
    ("air_bps", "baud", "mbit", "loss"),
    [(2400, 9600, 0.12, 0.02), (64000, 57600, 1.2, 0.02), (64000, 57600, 1.2, 0.2), (250000, 460800, 4.0, 0.02)],
)
def test_a_buoy_takes_as_long_as_over_the_real_link(tmp_path, air_bps, baud, mbit, loss):
    world = world_of(TrueBuoy(1, 400, 0, mbit), air_bps=air_bps, baud=baud, loss=loss)
    drawn_s = sum(serve(world, 500, seed)[2] for seed in range(5)) / 5
    assert drawn_s == pytest.approx(real_seconds(world, tmp_path), rel=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_a_sleeping_radio_on_a_small_share_is_met_at_the_same_waking_as_over_the_real_link(tmp_path, seed):
    job = small_job(buoys=(Buoy(1, 400, 0, 0.1, wake_every_s=60, listen_s=2),))
    world = world_of(TrueBuoy.of(job.buoys[0]))
    drawn_s = serve(world, 300, seed, 0.03, job)[2]
    assert drawn_s < 70 and drawn_s == pytest.approx(real_seconds(world, tmp_path, seed, 0.03), abs=4)


def test_a_silent_buoy_is_only_greeted_and_leaves_its_time_to_the_others():
    near, far, overhead = TrueBuoy(1, 400, 0, 8.0, gps=True), TrueBuoy(2, 3000, 0, 8.0), TrueBuoy(3, 10, 0, 8.0)
    progress, contacts, _ = serve(world_of(near, far, overhead), 60)
    assert progress[1].received_bytes > 0.8 * serve(world_of(near), 60)[0][1].received_bytes
    assert all(contacts[each].polls > 10 and contacts[each].answers == 0 for each in (2, 3))
    assert progress[2].remaining_bytes is None and contacts[2].fix is None
    assert JOB.origin.to_local(contacts[1].fix.lat, contacts[1].fix.lon) == pytest.approx((400, 0), abs=0.1)

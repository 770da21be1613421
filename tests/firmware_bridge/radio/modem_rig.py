"""Both ends of the protocol on the bench's packet modems, in simulated time, from one event to the next."""

import dataclasses
import math
import random

from msgspec.structs import replace

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import Outbox
from firmware_bridge.radio import codec
from hil.world.packet_air import Air, ModemSpec
from mission_core.formats.observation import Grant
from mission_core.models.link import Modem
from onboard.collector.clock import AutopilotClock, Now
from onboard.collector.poller import Poller
from onboard.store.store import Store
from tests.firmware_bridge.radio.rig import KEY, contents, fill, noise


def spec(air_bps, baud, packet_bytes, buffer_bytes, packet_gap_s, turnaround_s):
    return ModemSpec(
        air_bps=air_bps,
        baud=baud,
        packet_bytes=packet_bytes,
        buffer_bytes=buffer_bytes,
        packet_gap_s=packet_gap_s,
        turnaround_s=turnaround_s,
    )


RADIOS = {
    "SiK 64k / 57,600": spec(64_000, 57_600, 252, 1850, 0.003, 0.02),
    "SiK 64k / 115,200": spec(64_000, 115_200, 252, 1850, 0.003, 0.02),
    "E22 2.4k / 9,600": spec(2400, 9600, 240, 1000, 0.06, 0.05),
    "E22 9.6k / 9,600": spec(9600, 9600, 240, 1000, 0.015, 0.03),
    "E22 62.5k / 115,200": spec(62_500, 115_200, 240, 1000, 0.005, 0.02),
    "E220 2.4k / 9,600": spec(2400, 9600, 200, 400, 0.06, 0.05),
    "E32 2.4k / 9,600": spec(2400, 9600, 58, 512, 0.06, 0.05),
    "250k / 460,800": spec(250_000, 460_800, 252, 1850, 0.001, 0.02),
}
SIK, LORA = RADIOS["SiK 64k / 57,600"], RADIOS["E22 2.4k / 9,600"]


class Host:
    """A computer that attends to its port for spells of `stall_s` on average, and is away for as long between them."""

    def __init__(self, stall_s, seed):
        self._stall_s, self._random, self._away = stall_s, random.Random(seed), True
        self.changes_s = 0.0

    def away(self, t_s):
        while t_s >= self.changes_s:
            self._away = not self._away
            self.changes_s += self._random.expovariate(1 / self._stall_s) if self._stall_s else math.inf
        return self._away


class ModemRig:
    """`believed_bps` is the scenario's air rate. With `step_s`, the aircraft's clock moves as on a sped-up bench.
    With `stall_s`, its computer is busy."""

    def __init__(
        self, folder, payloads, modem, *, believed_bps=None, duty_cycle=1.0, key=KEY, agent=None, seed=0, step_s=None,
        stall_s=0.0, **polling,
    ):  # fmt: skip
        self.folder, self.step_s, self.key, self.host = folder, step_s, key, Host(stall_s, seed)
        agent = agent or present_agent
        self.reach = dict.fromkeys(payloads, 1.0)
        self.air = Air(modem, seed=seed, reach=lambda a, b, _: self.reach.get(a.name, 1) * self.reach.get(b.name, 1))
        self.aircraft, self.modems = self.air.add_modem("aircraft"), {k: self.air.add_modem(k) for k in payloads}
        self.agents = {k: agent(k, fill(folder / "outbox" / str(k), files), key) for k, files in payloads.items()}
        self.shares = dict.fromkeys(payloads, 1 / len(payloads))
        self.events, self.polls, self.heard, self.slots = [], [], bytearray(), 0
        self.store, self.deframer = Store(folder / "store", self.events.append), codec.Deframer()
        believed = Modem(air_rate_bps=believed_bps or modem.air_bps, range_m=1000, duty_cycle=duty_cycle)
        polling |= {"baud": modem.baud, "key": key, "modem": believed, "clock": AutopilotClock() if step_s else None}
        self.poller = Poller(self.store, payloads, self.events.append, **polling)

    @property
    def t_s(self):
        return self.air.now_s

    def progress(self, buoy_id=1):
        return self.poller.progress(buoy_id)

    def stored(self, buoy_id=1):
        return contents(self.folder / "store" / str(buoy_id))

    def step(self):
        t_s = self.t_s
        for k, agent in self.agents.items():
            if (data := self.modems[k].read()) or t_s == 0:
                while agent.outbox.tend(t_s):
                    pass
                agent.hear(data, t_s)
            while data := agent.next_frame(t_s):
                self.modems[k].write(data)
        if self.host.away(t_s):
            wake_s = self.host.changes_s
        else:
            self._attend(t_s)
            wake_s = min(t_s + max(min(self.poller.wait_s, 0.1), 0.005), self.slots)
        due_s = [getattr(agent, "due_s", math.inf) for agent in self.agents.values()]
        self.air.advance(max(min(self.air.next_event_s, wake_s, *due_s), t_s + 1e-6))

    def _attend(self, t_s):
        now = Now(math.floor(t_s / self.step_s + 1e-6) * self.step_s, t_s / 50) if self.step_s else Now(t_s, t_s)
        if t_s >= self.slots:
            self.slots += 1
            self.poller.grant([Grant(k, share, 1e5) for k, share in self.shares.items()], now)
        data = self.aircraft.read()
        self.heard += data
        self.poller.hear(self.deframer.feed(data), len(data), now)
        while self.poller.tend(now):
            pass
        if poll := self.poller.next_poll(now):
            self.polls.append((t_s, *poll))
            self.aircraft.write(codec.wrap(poll[1]))

    def run(self, seconds):
        self.run_until(lambda end_s=self.t_s + seconds: self.t_s >= end_s, math.inf)

    def run_until(self, condition, limit_s=600):
        end_s = self.t_s + limit_s
        while not condition():
            assert self.t_s < end_s, [self.progress(k) for k in self.agents]
            self.step()

    def finish(self, limit_s=600):
        self.run_until(lambda: all(self.progress(k).complete for k in self.shares), limit_s)


def present_agent(buoy_id, outbox, key):
    return Agent(buoy_id, Outbox(outbox), key)


class PlainAgent(Agent):
    """Behaves as a buoy that paces itself and gives no limits."""

    def __init__(self, buoy_id, outbox, key):
        super().__init__(buoy_id, Outbox(outbox, limits=codec.Limits(block_bytes=0)), key)

    def _challenge(self, now_s):
        return replace(super()._challenge(now_s), limits=None)


class UnpacedAgent(Agent):
    """Behaves as the first release does: it says nothing new of itself, and reads nothing new in a poll."""

    def __init__(self, buoy_id, outbox, key):
        super().__init__(buoy_id, Outbox(outbox, limits=codec.Limits(block_bytes=0)), key)

    def _obey(self, poll, number, now_s):
        super()._obey(replace(poll, packet_bytes=0, slices=False), number, now_s)
        if self._answer and poll.session != self._session:
            self._answer.greet(codec.Challenge(self._session, self._counter))


def efficiency(folder, modem, seconds, *, loss=0.0, **options):
    """File bytes over what a perfectly paced one-way stream delivers, from the greeting until the buoy is complete."""
    stream_bytes_per_s = modem.stream_bytes_per_s * (1 - loss)
    files = {f"day{day}.bin": noise(int(stream_bytes_per_s * seconds / 4), day) for day in range(4)}
    rig = ModemRig(folder, {1: files}, dataclasses.replace(modem, loss=loss), **options)
    rig.finish(50 * seconds)
    rig.store.close()
    assert rig.stored() == files
    return rig.progress().received_bytes / rig.t_s / stream_bytes_per_s, rig

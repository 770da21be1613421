"""Both ends of the protocol and the channel between them, in simulated time, with no port and no thread."""

import random

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import DELIVERED, Outbox
from firmware_bridge.radio import codec
from hil.world.channel import ShannonChannel
from mission_core.formats.observation import Grant
from mission_core.mission.mission import Buoy
from mission_core.models.link import Radio
from onboard.collector.clock import Now
from onboard.collector.poller import Poller
from onboard.store.store import Store
from onboard.store.sums import SUMS
from tests.support import small_job

KEY = bytes(range(32))


def noise(size, seed=0):
    return random.Random(seed).randbytes(size)


def logger_csv(size, seed=0):
    """As a wave buoy logs its displacements: two clocks, and three noisy numbers that no encoder can shorten much."""
    dice, lines = random.Random(seed), []
    for row in range(size // 30 + 1):
        x, y, z = (dice.gauss(0, 300) for _ in range(3))
        lines.append(f"{400 * row},{1_700_000_000 + 0.4 * row:.2f},{x:.2f},{y:.2f},{z:.2f},\n")
    return "".join(lines).encode()[:size]


def fill(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, data in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(data)
    return folder


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != SUMS)
    return {str(p.relative_to(folder)): p.read_bytes() for p in files if DELIVERED not in p.relative_to(folder).parts}


def clean_job(buoy_ids, rate_bps):
    """Buoys under the aircraft, on a link that its cap alone limits."""
    radio = Radio(bandwidth_hz=1e7, snr_at_1m_db=120.0, max_rate_bps=rate_bps)
    return small_job(radio=radio, buoys=tuple(Buoy(buoy_id, 0.0, 0.0, 1.0) for buoy_id in buoy_ids))


class BufferedAgent(Agent):
    """Behind a radio with no flow control, which swallows a whole turn at once: for the agent, no time passes."""

    def hear(self, data, now_s):
        self.heard_s = now_s
        super().hear(data, now_s)

    def next_frame(self, now_s):
        return super().next_frame(getattr(self, "heard_s", now_s))


class Rig:
    step_s = 0.01

    def __init__(
        self, folder, payloads, *, rate_bps=100e3, forecast_bps=None, key=KEY, job=None, agent=Agent, **channel
    ):
        self.folder, self.key, self.agent = folder, key, agent
        self.job = job or clean_job(payloads, rate_bps)
        self.forecast_bps = forecast_bps or rate_bps
        self.channel = ShannonChannel(self.job, key, **channel)
        self.shares = dict.fromkeys(payloads, 1 / len(payloads))
        self.position_m = (0.0, 0.0)
        self.events, self.polls, self.answers, self.steps = [], [], bytearray(), 0
        for buoy_id, files in payloads.items():
            fill(self.outbox(buoy_id), files)
            self.boot(buoy_id)
        self.store, self.deframer = None, codec.Deframer()
        self.start_aircraft()

    def outbox(self, buoy_id=1):
        return self.folder / "outbox" / str(buoy_id)

    def stored(self, buoy_id=1):
        return contents(self.folder / "store" / str(buoy_id))

    def delivered(self, buoy_id=1):
        return contents(self.outbox(buoy_id) / DELIVERED)

    def progress(self, buoy_id=1):
        return self.poller.progress(buoy_id)

    def boot(self, buoy_id=1):
        self.channel.agents[buoy_id] = self.agent(buoy_id, Outbox(self.outbox(buoy_id)), self.key)
        self.channel.tend(self.channel.agents[buoy_id])

    def start_aircraft(self):
        """Any earlier one is dropped as SIGKILL would: it records nothing on its way out."""
        if self.store:
            self.store._open.clear()
            self.store.close()
        self.store = Store(self.folder / "store", self.events.append)
        self.poller = Poller(self.store, [b.id for b in self.job.buoys], self.events.append, baud=57600, key=self.key)

    @property
    def t_s(self):
        return self.steps * self.step_s

    def step(self):
        now = Now(self.steps // round(0.1 / self.step_s) / 10, self.t_s)
        self.channel.advance(self.t_s, self.position_m, 100.0)
        if self.steps % round(1 / self.step_s) == 0:
            self.poller.grant([Grant(k, share, self.forecast_bps) for k, share in self.shares.items()], now)
        self.answers += self.channel.heard
        self.poller.hear(self.deframer.feed(bytes(self.channel.heard)), len(self.channel.heard), now)
        self.channel.heard.clear()
        while self.poller.tend(now):
            pass
        if poll := self.poller.next_poll(now):
            frame = codec.wrap(poll[1])
            self.polls.append(frame)
            self.channel.send(frame)
        self.steps += 1

    def run(self, seconds):
        for _ in range(round(seconds / self.step_s)):
            self.step()
        assert not self.channel.grant_violations

    def run_until(self, condition, limit_s=300):
        end_s = self.t_s + limit_s
        while not condition():
            assert self.t_s < end_s, [self.progress(k) for k in self.shares]
            self.step()
        assert not self.channel.grant_violations

    def finish(self, limit_s=300):
        self.run_until(lambda: all(self.progress(k).complete for k in self.shares), limit_s)

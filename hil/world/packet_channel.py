"""The buoys' real agents behind packet modems, over the sea. It has no clock and no I/O."""

import math
from collections.abc import Callable

from firmware_bridge.buoy.agent import Agent
from firmware_bridge.buoy.outbox import SURVEY_S
from firmware_bridge.radio import codec
from hil.world.packet_air import Air, PacketModem
from hil.world.reception import Reception, Whereabouts
from hil.world.world import World
from mission_core.models.quantities import Point

_QUEUED_BYTES = 32  # an agent's host waits for its port to drain this far


class PacketChannel:
    """`agents` holds the buoys that are powered; `heard` is what has reached the aircraft's port.

    `on_pause` is called whenever a buoy has had its say, so that the aircraft can answer at that moment.
    """

    def __init__(self, world: World, key: bytes | None, *, seed: int = 0) -> None:
        assert world.modem
        self.agents: dict[int, Agent] = {}
        self.heard = bytearray()
        self.grant_violations: list[str] = []
        self.on_pause: Callable[[], None] = lambda: None
        self.file_bytes = 0  # handed to the buoys' modems
        self.air = Air(world.modem, seed=seed, reach=self._reach)
        self._aircraft = self.air.add_modem()
        self._modems = {buoy.id: self.air.add_modem(buoy.id) for buoy in world.buoys}
        self._receptions = {self._modems[buoy.id]: Reception(world, buoy, seed) for buoy in world.buoys}
        self._key = key
        self._deframer = codec.Deframer()
        self._allowed_bytes: dict[int, int] = {}
        self._wake_s: dict[int, float] = {}
        self._where = Whereabouts((0.0, 0.0), 0.0, 0.0)
        self._tended_s = -math.inf

    @property
    def now_s(self) -> float:
        return self.air.now_s

    @property
    def noise(self) -> float:
        return self.air.extra_loss

    @noise.setter
    def noise(self, fraction: float) -> None:
        self.air.extra_loss = fraction

    @property
    def capacity_bytes(self) -> float:
        """What one stream could have carried in the time that any modem was sending."""
        return sum(modem.sending_s for modem in self.air.modems) * self.air.spec.air_bps / 8

    def power_off(self, buoy_id: int) -> None:
        self.agents.pop(buoy_id, None)
        self._wake_s.pop(buoy_id, None)
        self._modems[buoy_id].power_off()

    def tend(self, agent: Agent) -> None:
        while agent.outbox.tend(self.now_s):
            pass

    def send(self, data: bytes) -> None:
        """Bytes from the aircraft's port."""
        self._aircraft.write(data)
        for frame in self._deframer.feed(data):
            if isinstance(poll := frame.open(self._key), codec.Poll):
                self._allowed_bytes[frame.buoy_id] = poll.budget_bytes + self._unspent_bytes(frame.buoy_id)

    def _unspent_bytes(self, buoy_id: int) -> int:
        """A buoy that is still in its last turn has not yet heard of the next."""
        return self._allowed_bytes.get(buoy_id, 0) * (buoy_id in self._wake_s or bool(self.air.active))

    def advance(self, t_s: float, position_m: Point, altitude_m: float, flown_s: float = 0.0) -> None:
        self._where = Whereabouts(position_m, altitude_m, flown_s)
        while (event_s := min(self.air.next_event_s, *self._wake_s.values(), math.inf)) <= t_s:
            self.air.advance(event_s)
            self._run_agents()
            self.heard += self._aircraft.read()
            if self.heard and not self._wake_s and self.air.next_event_s == math.inf:
                self.on_pause()
        self.air.advance(t_s)
        self.heard += self._aircraft.read()
        if t_s - self._tended_s >= SURVEY_S:
            self._tended_s = t_s
            for agent in self.agents.values():
                self.tend(agent)

    def _run_agents(self) -> None:
        for buoy_id, modem in self._modems.items():
            data, agent = modem.read(), self.agents.get(buoy_id)
            if agent and data:
                self._receptions[modem].heard(self.now_s)
                agent.hear(data, self.now_s)
            if agent and (data or self._wake_s.get(buoy_id, math.inf) <= self.now_s):
                self._speak(agent, modem)

    def _speak(self, agent: Agent, modem: PacketModem) -> None:
        buoy_id, before = agent.buoy_id, agent.file_bytes_sent
        while modem.queued_bytes <= _QUEUED_BYTES and (frame := agent.next_frame(self.now_s)):
            modem.write(frame)
            self._allowed_bytes[buoy_id] = self._allowed_bytes.get(buoy_id, 0) - len(frame)
            if self._allowed_bytes[buoy_id] < 0:
                self.grant_violations.append(f"buoy {buoy_id} sent at {self.now_s:.2f} s, beyond its grant")
        self.file_bytes += agent.file_bytes_sent - before
        wake_s = agent.due_s
        if modem.queued_bytes > _QUEUED_BYTES:
            wake_s = modem.port_free_s - (_QUEUED_BYTES - 1) / self.air.spec.port_bytes_per_s
        if wake_s < math.inf:
            self._wake_s[buoy_id] = max(wake_s, self.now_s + 1e-4)
        else:
            self._wake_s.pop(buoy_id, None)
            self.tend(agent)

    def _reach(self, sender: PacketModem, receiver: PacketModem, time_s: float) -> float:
        """Buoys are too low to hear each other."""
        if receiver is self._aircraft:
            return self._receptions[sender].chance(self._where, time_s)
        if sender is self._aircraft and self._receptions[receiver].listens(time_s, self._where.flown_s):
            return self._receptions[receiver].chance(self._where, time_s)
        return 0.0

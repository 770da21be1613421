"""Transparent packet modems on one channel. There is no clock and no I/O, and idle time costs nothing.

air = Air(ModemSpec(air_bps=64000, baud=57600, ...))
one, other = air.add_modem(), air.add_modem()
one.write(b"hello")
air.advance(0.5)
other.read()
"""

import math
import random
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

_BITS_ON_THE_PORT = 10  # a start and a stop bit to each byte
_PAUSE_BYTES = 3  # a pause this long on the port ends a short packet
_ROUNDING = 1e-6


@dataclass(frozen=True, kw_only=True)
class ModemSpec:
    air_bps: float
    baud: float
    packet_bytes: int
    buffer_bytes: int
    packet_gap_s: float  # dead time for each packet
    turnaround_s: float  # and for each change of sender
    range_m: float = math.inf  # where half the packets are lost
    loss: float = 0.0  # the part lost at any range
    antenna: str = "whip"
    collisions: bool = True  # it sends without listening first; if not, it waits for the channel
    wave_shadow: float = 0.0  # the part of each wave for which a buoy is hidden, however near

    @property
    def port_bytes_per_s(self) -> float:
        return self.baud / _BITS_ON_THE_PORT

    def packet_s(self, size_bytes: float) -> float:
        return self.packet_gap_s + 8 * size_bytes / self.air_bps

    @property
    def stream_bytes_per_s(self) -> float:
        """What a perfectly paced one-way stream carries, with no loss."""
        return min(self.port_bytes_per_s, self.packet_bytes / self.packet_s(self.packet_bytes))


class _Wire:
    """One direction of a serial port: bytes leave it at the port's pace."""

    def __init__(self, bytes_per_s: float) -> None:
        self.waiting = bytearray()
        self._bytes_per_s = bytes_per_s
        self._from_s = -math.inf  # when the first waiting byte began, or the last one ended

    def put(self, data: bytes, now_s: float) -> None:
        if not self.waiting:
            self._from_s = now_s
        self.waiting += data

    def through_s(self, count: int) -> float:
        return self._from_s + count / self._bytes_per_s

    def take(self, now_s: float) -> bytearray:
        if not self.waiting:
            return bytearray()
        data = self.waiting[: int((now_s - self._from_s) * self._bytes_per_s + _ROUNDING)]
        del self.waiting[: len(data)]
        self._from_s = self.through_s(len(data))
        return data


@dataclass(eq=False)
class _Packet:
    sender: "PacketModem"
    data: bytes
    start_s: float
    end_s: float
    rivals: list["PacketModem"] = field(default_factory=list)  # who else was sending meanwhile


class PacketModem:
    """It sends whenever it has a packet, or without `collisions` when the channel is free. It is deaf meanwhile."""

    def __init__(self, air: "Air", name: object) -> None:
        self.name = name
        self.overflowed_bytes = 0
        self.sending_s = 0.0  # in all
        self._air = air
        self._spec = air.spec
        self._in = _Wire(air.spec.port_bytes_per_s)
        self._out = _Wire(air.spec.port_bytes_per_s)
        self._buffer = bytearray()
        self._heard = bytearray()
        self._packet_ends_s: deque[float] = deque()  # when each packet heard is through the port

    def write(self, data: bytes) -> None:
        """From the host, at the air's present time. What reaches a full buffer is dropped."""
        if data:
            self._fill(self._air.now_s)
            self._in.put(data, self._air.now_s)
            self._air.active[self] = None

    def read(self) -> bytes:
        """What has come through the port since the last call."""
        data, self._heard = bytes(self._heard + self._out.take(self._air.now_s)), bytearray()
        return data

    @property
    def queued_bytes(self) -> int:
        """Written, and not yet through the port: all that a host can see of its backlog."""
        self._fill(self._air.now_s)
        return len(self._in.waiting)

    @property
    def port_free_s(self) -> float:
        """When the last byte written will be through the port."""
        return self._in.through_s(len(self._in.waiting))

    @property
    def next_read_s(self) -> float:
        """When the next whole packet will be through the port to the host; infinite if none is on its way."""
        self._forget_ends()
        return self._packet_ends_s[0] if self._packet_ends_s else math.inf

    def power_off(self) -> None:
        """Forget everything but the packet on the air."""
        for held in (self._in.waiting, self._out.waiting, self._buffer, self._heard, self._packet_ends_s):
            held.clear()

    def _fill(self, now_s: float) -> None:
        data, room = self._in.take(now_s), self._spec.buffer_bytes - len(self._buffer)
        self._buffer += data[:room]
        self.overflowed_bytes += max(len(data) - room, 0)

    def _ready_s(self) -> float:
        missing, waiting = self._spec.packet_bytes - len(self._buffer), len(self._in.waiting)
        if missing <= 0:
            return -math.inf
        if not waiting and not self._buffer:
            return math.inf
        return self._in.through_s(missing if missing <= waiting else waiting + _PAUSE_BYTES)

    def _next_packet(self, now_s: float) -> bytes:
        self._fill(now_s)
        data = bytes(self._buffer[: self._spec.packet_bytes])
        del self._buffer[: len(data)]
        return data

    def _hear(self, data: bytes, now_s: float) -> None:
        self._heard += self._out.take(now_s)
        self._out.put(data, now_s)
        self._forget_ends()
        self._packet_ends_s.append(self._out.through_s(len(self._out.waiting)))

    def _forget_ends(self) -> None:
        while self._packet_ends_s and self._packet_ends_s[0] <= self._air.now_s:
            self._packet_ends_s.popleft()


# The chance that a packet from one modem reaches another at a time, before the spec's own loss.
Reach = Callable[[PacketModem, PacketModem, float], float]


class Air:
    """Without `reach`, every modem hears every other. Packets that overlap are lost wherever both are heard."""

    def __init__(self, spec: ModemSpec, *, seed: int = 0, reach: Reach | None = None, now_s: float = 0.0) -> None:
        self.spec = spec
        self.now_s = now_s
        self.modems: list[PacketModem] = []
        self.active: dict[PacketModem, None] = {}  # those that may have something to send, in a repeatable order
        self.extra_loss = 0.0
        self.collisions = 0
        self._reach = reach or (lambda sender, receiver, time_s: 1.0)
        self._random = random.Random(seed)
        self._on_air: dict[PacketModem, _Packet] = {}
        self._last_sender: PacketModem | None = None

    def add_modem(self, name: object = None) -> PacketModem:
        self.modems.append(PacketModem(self, name))
        return self.modems[-1]

    @property
    def next_event_s(self) -> float:
        """When a packet next begins, ends, or is through to a host; infinite if nothing will happen unprompted."""
        return min(self._next_on_air()[0], *(modem.next_read_s for modem in self.modems))

    def advance(self, time_s: float) -> None:
        while True:
            event_s, modem = self._next_on_air()
            if modem is None or event_s > time_s:
                break
            self.now_s = event_s
            if modem in self._on_air:
                self._land(self._on_air.pop(modem))
            else:
                self._send(modem)
        self.now_s = max(self.now_s, time_s)

    def _next_on_air(self) -> tuple[float, PacketModem | None]:
        first_s, first = math.inf, None
        for modem in list(self.active):
            packet = self._on_air.get(modem)
            event_s = packet.end_s if packet else max(modem._ready_s(), self.now_s)
            if event_s == math.inf:
                del self.active[modem]
            elif not (self.spec.collisions or packet) and self._on_air:
                continue
            elif event_s < first_s or (event_s == first_s and not self.spec.collisions and modem is self._last_sender):
                first_s, first = event_s, modem
        return first_s, first

    def _send(self, modem: PacketModem) -> None:
        data = modem._next_packet(self.now_s)
        start_s = self.now_s + self.spec.turnaround_s * (modem is not self._last_sender)
        packet = _Packet(modem, data, start_s, start_s + self.spec.packet_s(len(data)))
        for other in self._on_air.values():
            if other.end_s > start_s and packet.end_s > other.start_s:
                other.rivals.append(modem)
                packet.rivals.append(other.sender)
        self._on_air[modem], self._last_sender = packet, modem
        modem.sending_s += packet.end_s - start_s

    def _land(self, packet: _Packet) -> None:
        kept, collided = (1 - self.spec.loss) * (1 - self.extra_loss), False
        for modem in self.modems:
            if modem is packet.sender or not self._carries(packet.sender, modem, kept):
                continue
            if any(rival is modem or self._carries(rival, modem) for rival in packet.rivals):
                collided = True
            else:
                modem._hear(packet.data, self.now_s)
        self.collisions += collided

    def _carries(self, sender: PacketModem, receiver: PacketModem, kept: float = 1.0) -> bool:
        chance = self._reach(sender, receiver, self.now_s)
        return chance > 0 and self._random.random() < kept * chance

"""One reader and one writer for one autopilot, which outlive the port beneath them."""

import contextlib
import math
import time
import unicodedata
from collections.abc import Callable, Collection
from typing import Self

from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import Message, mav
from firmware_bridge.mavlink.framing import Splitter, Verifier, WireMessage
from firmware_bridge.mavlink.ports import Port, is_serial, lasting_name, open_port
from firmware_bridge.mavlink.vehicles import Census
from mission_core.errors import BadInput

# Each command has its own component id under the vehicle's system id. As system 255 it would pass for the ground
# station, and keep the ground-link failsafe from ever firing.
DAEMON, UPLOADER, CHECKER, WATCHER, TELLER = 191, 192, 193, 194, 26

_SYSTEM_UNTIL_KNOWN = 254
_REOPEN_EVERY_S = 0.2
_SILENCE_BEFORE_REOPENING_S = 20.0
_MOST_READS = 64
_TEXT_BYTES = 50
_MOST_CHUNKS = 256
_LATELY_S = 2.5


class Link:
    """Opens the port and finds the plane; raises BadInput when there is none, or more than one.

    `on_poll` is called before each read, so that a caller can feed a watchdog or break off by raising.
    """

    def __init__(
        self,
        address: Address,
        component: int,
        on_poll: Callable[[], None] = lambda: None,
        flying_system: int | None = None,
    ) -> None:
        self.address = address
        self.mav = mav.MAVLink(self, _SYSTEM_UNTIL_KNOWN, component)
        self.target = (0, 0)
        self.heartbeat: Message = None  # the autopilot's latest
        self.vehicle_signs = False
        self.tap: Callable[[bytes], None] | None = None  # is given every frame, sent or received
        self.round_trip_s = 0.15
        self.peers_heard_at: dict[int, float] = {}  # the vehicle's other components, by their last heartbeat
        self.on_poll = on_poll
        self._census = Census(address.url, address.system, flying_system)
        self._beat_at = self._vehicle_heard_at = -math.inf
        self._decoder = mav.MAVLink(None)
        self._splitter = Splitter()
        self._verifier = Verifier(address.signing_key) if address.signing_key else None
        self._refused: WireMessage | None = None
        self._bytes_heard = self._text_id = 0
        self._pings: list[Message] = []
        self._url = lasting_name(address.url)
        self._port: Port | None = None
        self._heard_at = self._opened_at = time.monotonic()
        try:
            self._open_first()
            self._find_vehicle()
        except BaseException:
            self.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._port is not None:
            with contextlib.suppress(OSError):
                self._port.close()
        self._port = None

    @property
    def is_open(self) -> bool:
        return self._port is not None

    @property
    def heard_lately(self) -> bool:
        """Whether `heartbeat` is recent."""
        return time.monotonic() - self._vehicle_heard_at < _LATELY_S

    def _open_first(self) -> None:
        try:
            self._port = open_port(self._url, self.address.baud)
        except OSError as error:
            raise BadInput(f"{self.address.url}: cannot reach the autopilot: {error.strerror or error}") from None

    def _find_vehicle(self) -> None:
        deadline = time.monotonic() + self.address.timeout_s
        while (chosen := self._census.choice(now := time.monotonic(), last_call=now > deadline)) is None:
            if now > deadline:
                raise BadInput(f"{self.address.url}: {self._why_unheard()}")
            self.receive(0.1, ())
        self.target = chosen.frame[:2]
        self.mav.srcSystem = chosen.frame.system
        self._take_heartbeat(chosen.heartbeat, chosen.frame)
        self.send_heartbeat()

    def _take_heartbeat(self, heartbeat: Message, frame: WireMessage) -> None:
        if frame[:2] == self.target:
            self.heartbeat = heartbeat
            self.vehicle_signs = frame.signed
            self._vehicle_heard_at = time.monotonic()
        elif self.heartbeat is None:
            self._census.take(heartbeat, frame, time.monotonic())
        elif frame.system == self.target[0]:
            self.peers_heard_at[frame.component] = time.monotonic()

    def _why_unheard(self) -> str:
        if self._refused is not None and self._refused.signed:
            return "the autopilot signs with another key than --signing-key"
        if self._refused is not None:
            return "the autopilot does not sign its messages; set up signing on it, or leave out --signing-key"
        silence = f"no heartbeat from an autopilot in {self.address.timeout_s:g} s"
        if not is_serial(self.address.url):
            return f"{silence}; check that it is powered, and that it sends MAVLink to this address"
        if self._bytes_heard:
            return f"{silence}, though bytes arrive; check --baud ({self.address.baud}) and SERIALn_PROTOCOL (2)"
        return f"{silence}; check its power, the wiring, and SERIALn_PROTOCOL (2)"

    def write(self, data: bytes) -> None:
        """Where pymavlink's `*_send` methods put their frames."""
        if self._port is None:
            return
        try:
            self._port.write(data)
        except OSError:
            self.close()
        if self.tap:
            self.tap(data)

    def send_heartbeat(self) -> None:
        self._beat_at = time.monotonic()
        self.mav.heartbeat_send(mav.MAV_TYPE_ONBOARD_CONTROLLER, mav.MAV_AUTOPILOT_INVALID, 0, 0, mav.MAV_STATE_ACTIVE)

    def send_command(self, command: int, *params: float) -> None:
        self.mav.command_long_send(*self.target, command, 0, *params, *(0.0,) * (7 - len(params)))

    def send_text(self, text: str, severity: int = mav.MAV_SEVERITY_INFO) -> None:
        """A line for the ground station. A long one goes in numbered chunks, of which the last is short."""
        letters = (letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter))
        data = "".join(letters).replace("\0", " ").encode("ascii", "replace")[: _MOST_CHUNKS * _TEXT_BYTES - 1]
        if len(data) <= _TEXT_BYTES:
            self.mav.statustext_send(severity, data)
            return
        self._text_id = self._text_id % 0xFFFF + 1
        for chunk, at in enumerate(range(0, len(data) + 1, _TEXT_BYTES)):
            self.mav.statustext_send(severity, data[at : at + _TEXT_BYTES], self._text_id, chunk)

    def _read(self, timeout_s: float) -> bytes:
        """Everything that is waiting, so that the caller sees the end of a backlog together with its beginning."""
        now = time.monotonic()
        if now - max(self._heard_at, self._opened_at) > _SILENCE_BEFORE_REOPENING_S:
            self.close()  # a TCP peer that lost power never says so
        if self._port is None and abs(now - self._opened_at) >= _REOPEN_EVERY_S:
            self._opened_at = now
            self._splitter = Splitter()
            with contextlib.suppress(OSError):
                self._port = open_port(self._url, self.address.baud)
        if self._port is None:
            time.sleep(timeout_s)
            return b""
        chunks: list[bytes] = []
        try:
            while len(chunks) < _MOST_READS and (chunk := self._port.read(0 if chunks else timeout_s)):
                chunks.append(chunk)
                self._heard_at = now
        except OSError:
            self.close()
        return b"".join(chunks)

    def receive(self, timeout_s: float, kinds: Collection[int], from_anyone: Collection[int] = ()) -> list[Message]:
        """What has arrived of these message ids: `kinds` from the autopilot alone, and meant for us."""
        self.on_poll()
        if (
            abs(time.monotonic() - self._beat_at) >= 1
        ):  # routers and UDP servers send only to those whom they have heard
            self.send_heartbeat()
        # Answered on the next call, so that an answer means: everything before the PING has been acted on.
        while self._pings:
            ping = self._pings.pop(0)
            self.mav.ping_send(ping.time_usec, ping.seq, ping.get_srcSystem(), ping.get_srcComponent())
        data = self._read(max(timeout_s, 0.0))
        self._bytes_heard += len(data)
        messages = []
        for frame in self._splitter.feed(data):
            if not self._is_authentic(frame):
                continue
            if self.tap:
                self.tap(frame.data)
            message = self._decode(frame, kinds, from_anyone)
            if message is not None:
                messages.append(message)
        return messages

    def pause(self, seconds: float) -> None:
        """Wait, and discard what arrives meanwhile."""
        deadline = time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            self.receive(min(left_s, 0.1), ())

    def _is_authentic(self, frame: WireMessage) -> bool:
        if self._verifier is None:
            return True
        if not self._verifier.accepts(frame):
            if frame.message_id == mav.MAVLINK_MSG_ID_HEARTBEAT:
                self._refused = frame
            return False
        if self.heartbeat is None or frame[:2] == self.target:
            # The Pi's clock may be years behind, and the autopilot drops a new stream that is a minute behind. It
            # keeps one timestamp for each of its ports, so our stream is named after the port too.
            signing = self.mav.signing
            signing.secret_key = self.address.signing_key
            signing.sign_outgoing = True
            signing.link_id = frame.data[-13]
            signing.timestamp = max(signing.timestamp, self._verifier.timestamp + 1)
        return True

    def _decode(self, frame: WireMessage, kinds: Collection[int], from_anyone: Collection[int]) -> Message:
        from_vehicle = frame[:2] == self.target
        is_heartbeat = frame.message_id == mav.MAVLINK_MSG_ID_HEARTBEAT
        wanted = frame.message_id in from_anyone or (from_vehicle and frame.message_id in kinds)
        is_ping = frame.message_id == mav.MAVLINK_MSG_ID_PING and self.mav.srcComponent == DAEMON
        if not (wanted or is_heartbeat or is_ping):
            return None
        try:
            message: Message = self._decoder.decode(bytearray(frame.data))
        except mav.MAVError:
            return None
        if is_heartbeat:
            self._take_heartbeat(message, frame)
        if is_ping and message.target_system == 0:
            self._pings.append(message)
        for_us = getattr(message, "target_system", 0) in (0, self.mav.srcSystem) and (
            getattr(message, "target_component", 0) in (0, self.mav.srcComponent)
        )
        return message if wanted and for_us else None

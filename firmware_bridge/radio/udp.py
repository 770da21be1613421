"""`udp://HOST:PORT`: an IP radio. A buoy listens there; the aircraft sends there until a buoy has answered."""

import contextlib
import select
import socket
from collections.abc import Hashable
from typing import Any, cast
from urllib.parse import urlsplit

from firmware_bridge.radio.line import Arrival, Carriage, packets
from mission_core.errors import BadInput

_PACKET_BYTES = 1200  # never fragmented, on IPv6 or through a tunnel
_READ_DATAGRAMS = 256


def _resolve(url: str) -> tuple[socket.AddressFamily, Any]:
    try:
        parts = urlsplit(url)
        if not parts.hostname or not parts.port or parts.path.strip("/"):
            raise ValueError
        found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)[0]
    except ValueError:
        raise BadInput(
            f"{url}: cannot open the radio: write it as udp://HOST:PORT, with a port of 1 to 65535"
        ) from None
    return found[0], found[4]


class UdpLine:
    carriage = Carriage(_PACKET_BYTES, buffer_bytes=8 * _PACKET_BYTES, serial=False)

    def __init__(self, url: str, *, listen: bool) -> None:
        self.problem: str | None = None
        try:
            with contextlib.ExitStack() as stack:
                family, self._everyone = _resolve(url)
                self._socket = stack.enter_context(socket.socket(family, socket.SOCK_DGRAM))
                self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
                self._socket.setblocking(False)
                if listen:
                    self._socket.bind(self._everyone)
                stack.pop_all()
        except OSError as error:
            raise BadInput(f"{url}: cannot open the radio: {error.strerror}") from None

    def read(self, timeout_s: float, wake: int | None = None) -> list[Arrival]:
        select.select([self._socket.fileno(), *([] if wake is None else [wake])], [], [], timeout_s)
        arrivals: list[Arrival] = []
        with contextlib.suppress(OSError):
            while len(arrivals) < _READ_DATAGRAMS:
                arrivals.append(Arrival(*self._socket.recvfrom(65536)))
        return arrivals

    def write(self, data: bytes, address: Hashable = None) -> None:
        """A mesh has no route to a node that is out of range, so a refusal is a lost packet and not a lost radio."""
        for packet in packets(data, _PACKET_BYTES):
            with contextlib.suppress(OSError):
                self._socket.sendto(packet, cast(Any, address or self._everyone))

    def queued_bytes(self) -> int:
        return 0

    def discard_queued(self) -> None:
        """A datagram cannot be called back."""

    def set_awake(self, awake: bool) -> None:
        """A socket has no wire for it."""

    def close(self) -> None:
        self._socket.close()

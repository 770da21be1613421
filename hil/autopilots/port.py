"""One of the autopilot's MAVLink ports, offered to clients on a TCP socket or a serial device."""

import os
import socket
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from firmware_bridge.mavlink.framing import Splitter, WireMessage

_MOST_UNSENT_BYTES = 8 << 20  # a client that stops reading loses telemetry, as on a real link


@dataclass(eq=False)
class _Client:
    stream: Any  # has fileno() and close()
    splitter: Splitter = field(default_factory=Splitter)
    unsent: bytearray = field(default_factory=bytearray)


class ServedPort:
    """Every client hears the autopilot and the other clients. Nothing here blocks."""

    def __init__(self, address: tuple[str, int] = ("127.0.0.1", 0), device: Any = None) -> None:
        self._listener = socket.create_server(address)
        self.url = "tcp:{}:{}".format(*self._listener.getsockname()[:2])
        self._clients = [_Client(device)] if device else []
        self.accepted = 0  # connections, so far
        self._backlog: bytearray | None = None
        self.on_the_way: Callable[[WireMessage], bytes] = lambda frame: frame.data  # what reaches the clients

    @property
    def connected(self) -> bool:
        return bool(self._clients)

    @property
    def is_cut(self) -> bool:
        return self._backlog is not None

    @property
    def unsent_bytes(self) -> int:
        return sum(len(client.unsent) for client in self._clients)

    def streams(self) -> list[Any]:
        return [self._listener, *(client.stream for client in self._clients)]

    def cut(self) -> None:
        """Lose what the clients say, and hold back what is for them until `mend`."""
        self._backlog = self._backlog or bytearray()

    def mend(self) -> None:
        backlog, self._backlog = self._backlog or b"", None
        self._write(bytes(backlog))

    def deliver(self, frames: list[WireMessage]) -> None:
        self.say(b"".join(map(self.on_the_way, frames)))

    def say(self, data: bytes) -> None:
        if self._backlog is None:
            self._write(data)
        else:
            self._backlog += data

    def collect(self, readable: list[Any]) -> list[WireMessage]:
        """The frames that clients have sent, given the streams that `select` found readable."""
        heard = []
        for client in [client for client in self._clients if client.stream in readable]:
            try:
                data = os.read(client.stream.fileno(), 65536)
            except BlockingIOError:
                continue
            except OSError:
                data = b""
            if not data:
                self._drop(client)
            frames = client.splitter.feed(data)
            if frames and not self.is_cut:
                self._write(b"".join(frame.data for frame in frames), but=client)
                heard += frames
        if self._listener in readable:
            connection, _ = self._listener.accept()
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._clients.append(_Client(connection))
            self.accepted += 1
        return heard

    def _write(self, data: bytes, but: _Client | None = None) -> None:
        for client in self._clients:
            if client is not but and len(client.unsent) < _MOST_UNSENT_BYTES:
                client.unsent += data
            try:
                if client.unsent:
                    del client.unsent[: os.write(client.stream.fileno(), client.unsent)]
            except BlockingIOError:
                pass
            except OSError:  # its last words may still be unread, so `collect` is the one to drop it
                client.unsent.clear()

    def _drop(self, client: _Client) -> None:
        self._clients.remove(client)
        client.stream.close()

    def close(self) -> None:
        for stream in self.streams():
            stream.close()

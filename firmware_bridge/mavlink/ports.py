"""Byte pipes to an autopilot: serial, TCP and UDP. No write ever blocks, and every failure is an OSError."""

import contextlib
import errno
import os
import select
import socket
import time
from pathlib import Path
from typing import Protocol

import serial

from mission_core.errors import BadInput

_FORMS = "a serial port such as /dev/serial0, or udpin:HOST:PORT, udpout:HOST:PORT, tcp:HOST:PORT or tcpin:HOST:PORT"
_READ_BYTES = 1 << 16
_CONNECT_TIMEOUT_S = 3.0


class Port(Protocol):
    def read(self, timeout_s: float) -> bytes:
        """Some of what has arrived, after waiting up to `timeout_s` for the first byte."""

    def write(self, data: bytes) -> None:
        """Send, or drop what does not fit: a command held back would be stale when it left."""

    def close(self) -> None: ...


def _readable(channel: socket.socket | int, timeout_s: float) -> bool:
    return bool(select.select([channel], [], [], timeout_s)[0])


class _Serial:
    def __init__(self, device: str, baud: int) -> None:
        try:
            self._port = serial.Serial(device, baud, timeout=0, write_timeout=0.05, exclusive=True)
        except (serial.SerialException, ValueError, OverflowError) as error:
            code = getattr(error, "errno", None)
            if code == errno.EAGAIN:
                raise OSError(code, "another program has it open, perhaps the buoyhawk service") from None
            raise OSError(code, os.strerror(code) if code else f"not a serial port at {baud} baud") from None

    def read(self, timeout_s: float) -> bytes:
        if os.name == "posix":
            _readable(self._port.fileno(), timeout_s)
        elif not self._port.in_waiting:
            time.sleep(min(timeout_s, 0.005))
        return bytes(self._port.read(_READ_BYTES))

    def write(self, data: bytes) -> None:
        if os.name == "posix":
            with contextlib.suppress(BlockingIOError):
                os.write(self._port.fileno(), data)
        else:
            with contextlib.suppress(serial.SerialTimeoutException):
                self._port.write(data)

    def close(self) -> None:
        self._port.close()


class _Tcp:
    def __init__(self, channel: socket.socket) -> None:
        channel.setblocking(False)
        channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._channel = channel

    def read(self, timeout_s: float) -> bytes:
        if not _readable(self._channel, timeout_s):
            return b""
        data = self._channel.recv(_READ_BYTES)
        if not data:
            raise OSError(errno.ECONNRESET, "closed by the other end")
        if hasattr(socket, "TCP_QUICKACK"):  # a sender that waits for our ACK would otherwise stall 40 ms
            self._channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        return data

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            self._channel.send(data)

    def close(self) -> None:
        self._channel.close()


class _TcpListener:
    def __init__(self, address: tuple[str, int]) -> None:
        self._server = socket.create_server(address, family=socket.AF_INET6 if ":" in address[0] else socket.AF_INET)
        self._peer: _Tcp | None = None

    def read(self, timeout_s: float) -> bytes:
        if self._peer is not None:
            return self._peer.read(timeout_s)
        if _readable(self._server, timeout_s):
            self._peer = _Tcp(self._server.accept()[0])
        return b""

    def write(self, data: bytes) -> None:
        if self._peer is not None:
            self._peer.write(data)

    def close(self) -> None:
        if self._peer is not None:
            self._peer.close()
        self._server.close()


class _Udp:
    """When listening, it answers whoever has sent lately: a ground station may share the port with the autopilot."""

    def __init__(self, address: tuple[str, int], *, listen: bool) -> None:
        family, kind, _, _, resolved = socket.getaddrinfo(*address, type=socket.SOCK_DGRAM)[0]
        self._channel = socket.socket(family, kind)
        self._channel.setblocking(False)
        self._listening = listen
        self._peers = [] if listen else [resolved]
        try:
            self._channel.bind(resolved if listen else ("", 0))
        except OSError:
            self._channel.close()
            raise

    def read(self, timeout_s: float) -> bytes:
        data = bytearray()
        if _readable(self._channel, timeout_s):
            with contextlib.suppress(BlockingIOError, ConnectionError):
                while len(data) < _READ_BYTES:
                    datagram, sender = self._channel.recvfrom(_READ_BYTES)
                    data += datagram
                    if self._listening and sender not in self._peers:
                        self._peers = [*self._peers[-3:], sender]
        return bytes(data)

    def write(self, data: bytes) -> None:
        for peer in self._peers:
            with contextlib.suppress(BlockingIOError, ConnectionError):
                self._channel.sendto(data, peer)

    def close(self) -> None:
        self._channel.close()


def is_serial(url: str) -> bool:
    return url.startswith(("/", ".", "\\")) or ":" not in url


def lasting_name(url: str, by_id: Path = Path("/dev/serial/by-id")) -> str:
    """The name under which a USB port will come back after it has been unplugged, or its autopilot rebooted."""
    if is_serial(url):
        with contextlib.suppress(OSError):
            for link in sorted(by_id.iterdir()):
                if link.resolve() == Path(url).resolve():
                    return str(link)
    return url


def open_port(url: str, baud: int) -> Port:
    """Raises BadInput for a malformed URL, and OSError for one that cannot be opened just now."""
    if is_serial(url):
        return _Serial(url, baud)
    scheme, _, rest = url.partition(":")
    host, _, number = rest.removeprefix("//").rpartition(":")
    if scheme not in ("tcp", "tcpin", "udp", "udpin", "udpout") or not host or not number.isdecimal():
        raise BadInput(f"{url}: not an autopilot address; give {_FORMS}")
    if not 0 < int(number) < 65536:
        raise BadInput(f"{url}: the port must be 1 to 65535")
    address = host.strip("[]"), int(number)
    try:
        if scheme == "tcp":
            return _Tcp(socket.create_connection(address, _CONNECT_TIMEOUT_S))
        return _TcpListener(address) if scheme == "tcpin" else _Udp(address, listen=scheme != "udpout")
    except UnicodeError:
        raise BadInput(f"{url}: {host} is not a host name") from None

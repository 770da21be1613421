"""A radio's serial port, or any pyserial URL, that never blocks for long and reopens itself."""

import contextlib
import fcntl
import io
import os
import select
import socket
import sys
import termios
import time
from typing import Any

import serial

from mission_core.errors import BadInput

_READ_BYTES = 1 << 18
_WRITE_TIMEOUT_S = 2.0
_REOPEN_S = 0.1
_NAP_S = 0.002
_FAILURES = (OSError, ValueError, NotImplementedError, termios.error)


class RadioPort:
    """Raises BadInput if the port cannot be opened at first. Later failures only set `problem`, until it is back."""

    def __init__(self, url: str, baud: int, *, flow_control: bool = False) -> None:
        self.url = url
        self.problem: str | None = None
        self._settings: dict[str, Any] = {"baudrate": baud, "rtscts": flow_control, "timeout": 0, "exclusive": True}
        if not url.startswith("rfc2217:"):  # which has no such setting, but a socket timeout of its own
            self._settings["write_timeout"] = _WRITE_TIMEOUT_S
        self._serial: serial.SerialBase | None = None
        self._descriptor: int | None = None
        self._retry_s = 0.0
        try:
            self._open()
        except _FAILURES as error:
            raise BadInput(f"{url}: cannot open the radio: {_reason(error)}") from None

    def _open(self) -> None:
        port = serial.serial_for_url(self.url, **self._settings)
        self._serial = port
        self._descriptor = None
        self.problem = None
        with contextlib.suppress(io.UnsupportedOperation, AttributeError):
            self._descriptor = port.fileno()
        if connection := getattr(port, "_socket", None):  # or a short poll would wait for the last one's ACK
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def _fail(self, error: BaseException) -> None:
        self.close()
        self.problem = _reason(error)
        self._retry_s = time.monotonic() + _REOPEN_S

    def read(self, timeout_s: float, wake: int | None = None) -> bytes:
        """Whatever has arrived, waiting up to `timeout_s` for it, or until the descriptor `wake` is readable."""
        wakers = [] if wake is None else [wake]
        try:
            if self._serial is None and time.monotonic() >= self._retry_s:
                self._open()
            if self._serial is None:
                select.select(wakers, [], [], min(timeout_s, _REOPEN_S))
            elif self._descriptor is None:
                if waiting := self._serial.in_waiting:
                    return bytes(self._serial.read(waiting))
                time.sleep(min(timeout_s, _NAP_S))
            elif self._descriptor in select.select([self._descriptor, *wakers], [], [], timeout_s)[0]:
                return self._drain(self._descriptor)
        except _FAILURES as error:
            self._fail(error)
        return b""

    def _drain(self, descriptor: int) -> bytes:
        """A terminal hands over 4 kB at a time, which is too little to be worth a pass through the protocol."""
        blocks: list[bytes] = []
        with contextlib.suppress(BlockingIOError):
            while len(blocks) < 64 and (block := os.read(descriptor, _READ_BYTES)):
                blocks.append(block)
                if len(block) < 2048:
                    break
            if not blocks:
                raise OSError("the device has gone")
        return b"".join(blocks)

    def write(self, data: bytes) -> None:
        try:
            if self._serial is not None:
                self._serial.write(data)
        except _FAILURES as error:
            self._fail(error)

    def queued_bytes(self) -> int:
        """What the kernel has not yet handed to the radio, where it can tell."""
        if self._descriptor is None:
            return 0
        try:
            return int.from_bytes(fcntl.ioctl(self._descriptor, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
        except OSError:
            return 0

    def discard_queued(self) -> None:
        with contextlib.suppress(*_FAILURES):
            if self._serial is not None:
                self._serial.reset_output_buffer()

    def set_dtr(self, asserted: bool) -> None:
        """Not every port has the wire."""
        with contextlib.suppress(*_FAILURES):
            if self._serial is not None and self._serial.dtr != asserted:
                self._serial.dtr = asserted

    def close(self) -> None:
        if self.queued_bytes():  # closing a terminal would wait for them
            self.discard_queued()
        port = self._serial
        self._serial = None
        self._descriptor = None
        with contextlib.suppress(*_FAILURES):
            if port is not None:
                port.close()


def _reason(error: BaseException) -> str:
    text = str(error)
    if "exclusively lock" in text:
        return "another program is using it"
    if "Could not configure port" in text:
        return "it is not a serial port"
    number = getattr(error, "errno", None)
    return os.strerror(number) if isinstance(number, int) and number > 0 else text

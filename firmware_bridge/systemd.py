"""Living under systemd: readiness, the watchdog, and being asked to stop. All of it is harmless without systemd."""

import contextlib
import os
import signal
import socket
import threading
import time
from collections.abc import Iterator


class Notifier:
    """Speaks sd_notify(3). Never blocks and never raises."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        period_us = os.environ.get("WATCHDOG_USEC", "")
        ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
        self._feed_every_s = int(period_us) / 4e6 if period_us.isdecimal() and ours else None
        self._fed_at: float | None = None

    def _send(self, text: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(text.encode(errors="replace"), self._address)

    def ready(self) -> None:
        self._send("READY=1")

    def status(self, text: str) -> None:
        self._send("STATUS=" + " ".join(text.splitlines()))

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def alive(self) -> None:
        """Feed the watchdog. Call it from the loop that must not hang, as often as is handy."""
        if self._feed_every_s is None:
            return
        now = time.monotonic()
        if self._fed_at is None or abs(now - self._fed_at) >= self._feed_every_s:
            self._fed_at = now
            self._send("WATCHDOG=1")


@contextlib.contextmanager
def stop_requests() -> Iterator[threading.Event]:
    """An event that SIGTERM and SIGINT set, so that the main loop ends between two steps and not inside one."""
    stop = threading.Event()
    previous = {number: signal.signal(number, lambda *_: stop.set()) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)

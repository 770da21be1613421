"""How the daemon tells people things: the terminal or journal, the ground station, and systemd."""

import contextlib
import os
import queue
import threading

from firmware_bridge.autopilot import Autopilot, Urgency
from firmware_bridge.systemd import Notifier

_PREFIX = "buoyhawk: "
_MOST_LINES = 1000


class Announcer:
    """Standard error may be a full disk or a pipe that nobody reads, so it is written from a thread and may be lost."""

    def __init__(self, notifier: Notifier) -> None:
        self.autopilot: Autopilot | None = None
        self._notifier = notifier
        self._lines: queue.Queue[str | None] = queue.Queue(_MOST_LINES)
        self._thread = threading.Thread(target=self._run, name="announcer", daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):
                os.write(2, line.encode(errors="replace") + b"\n")

    def print(self, line: str | None) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(line)

    def send(self, text: str, urgency: Urgency = Urgency.NOTICE) -> None:
        if self.autopilot is not None:
            self.autopilot.say(text if text.startswith(_PREFIX) else _PREFIX + text, urgency)

    def status(self, text: str, urgency: Urgency = Urgency.INFO) -> None:
        self.send(text, urgency)
        self._notifier.status(text)

    def close(self) -> None:
        self.print(None)
        self._thread.join(1.0)

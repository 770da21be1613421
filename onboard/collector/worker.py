"""Collects from the buoys on a thread of its own, so that neither radio nor disk can delay a setpoint."""

import contextlib
import logging
import os
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from firmware_bridge.radio.codec import NextVisit
from firmware_bridge.radio.transport import Transport, open_line
from mission_core.formats.observation import BuoyProgress, Contact, Grant
from mission_core.models.link import Modem
from onboard.collector.clock import AirClock, Now
from onboard.collector.poller import Poller
from onboard.store.store import Store

_SHORTEST_WAIT_S, _IDLE_S = 0.005, 0.1
_CLOSE_S = 5.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class CollectorStatus:
    buoys: dict[int, BuoyProgress]
    contacts: dict[int, Contact]
    radio_ok: bool = True
    disk_ok: bool = True


class Collector:
    """`clock` gives the autopilot's time in seconds. Raises BadInput if the port or the store cannot be opened."""

    def __init__(
        self,
        port: str,
        store: Path,
        buoy_ids: Iterable[int],
        *,
        clock: Callable[[], float],
        baud: int = 57600,
        key: bytes | None = None,
        modem: Modem | None = None,
        air_clock: AirClock | None = None,
        listen_s: Mapping[int, float] | None = None,
        next_visit: NextVisit | None = None,
    ) -> None:
        self._clock = clock
        self._events: deque[str] = deque(maxlen=100)
        self._grants: deque[tuple[Grant, ...]] = deque(maxlen=1)
        self._stopping = False
        with contextlib.ExitStack() as stack:
            self._transport = stack.enter_context(contextlib.closing(Transport(open_line(port, baud))))
            self._store = stack.enter_context(contextlib.closing(Store(Path(store), self._events.append)))
            self._held = stack.pop_all()
        self._poller = Poller(
            self._store,
            buoy_ids,
            self._events.append,
            baud=baud,
            key=key,
            modem=modem,
            carriage=self._transport.line.carriage,
            clock=air_clock,
            listen_s=listen_s,
            next_visit=next_visit,
        )
        self._status = CollectorStatus(dict.fromkeys(self._poller.buoy_ids, BuoyProgress()), {})
        self._ticked_s = 0.0
        self._woken, self._waker = os.pipe()
        os.set_blocking(self._woken, False)
        os.set_blocking(self._waker, False)
        self._thread = threading.Thread(target=self._run, name="collector", daemon=True)
        self._thread.start()

    def grant(self, grants: Sequence[Grant]) -> None:
        """This slot's grants, in place of any not yet served."""
        if not self._stopping:
            self._grants.append(tuple(grants))
            self._wake()

    def tick(self) -> None:
        """Call this whenever the autopilot's clock may have moved: timeouts may run on that alone."""
        if not self._stopping and (clock_s := self._clock()) != self._ticked_s:
            self._ticked_s = clock_s
            self._wake()

    def status(self) -> CollectorStatus:
        return self._status

    def take_events(self) -> list[str]:
        return [self._events.popleft() for _ in range(len(self._events))]

    def close(self) -> None:
        """Record how far each file has come, and let go of the port and the store."""
        if self._stopping:
            return
        self._stopping = True
        self._wake()
        self._thread.join(_CLOSE_S)
        if not self._thread.is_alive():
            os.close(self._woken)
            os.close(self._waker)

    def _wake(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._waker, b"!")

    def _run(self) -> None:
        with self._held:
            wait_s, failed = 0.0, False
            while not self._stopping:
                try:
                    wait_s = self._pass(wait_s)
                except Exception as error:  # a flight is worth more than any one frame
                    if not failed:
                        log.exception("the collector met an error, and goes on")
                        self._events.append(f"collector error: {type(error).__name__}")
                    failed = True
                    time.sleep(_IDLE_S)

    def _pass(self, wait_s: float) -> float:
        """Read, poll, then see to the disk while the buoy answers. Returns how long the next read may wait."""
        if gather_s := min(self._poller.gather_s, wait_s):
            time.sleep(gather_s)
        frames, heard_bytes = self._transport.receive(wait_s - gather_s, self._woken)
        with contextlib.suppress(BlockingIOError):
            os.read(self._woken, 4096)
        now = self._now()
        # What came while the clock was read must be heard before any turn is given up by that clock.
        more_frames, more_bytes = self._transport.receive(0.0)
        self._poller.hear(frames + more_frames, heard_bytes + more_bytes, now)
        if self._grants:
            self._poller.grant(self._grants.pop(), now)
        self._poll(now)
        busy = self._poller.tend(now)
        if not self._poller.waiting:  # a file may just have become ready to acknowledge
            self._poll(self._now())
        self._publish()
        return 0.0 if busy else min(max(self._poller.wait_s, _SHORTEST_WAIT_S), _IDLE_S)

    def _now(self) -> Now:
        return Now(self._clock(), time.monotonic())

    def _poll(self, now: Now) -> None:
        if self._transport.line.problem is None and (poll := self._poller.next_poll(now)):
            self._transport.send(*poll)

    def _publish(self) -> None:
        old = self._status
        poller = self._poller
        problem = self._transport.line.problem
        if (problem is None) != old.radio_ok:
            self._events.append(f"radio lost: {problem}" if problem else "radio is back")
        if poller.changed or (problem is None) != old.radio_ok or self._store.ok != old.disk_ok:
            buoys = old.buoys | {buoy_id: poller.progress(buoy_id) for buoy_id in poller.changed}
            contacts = old.contacts | {buoy_id: poller.contact(buoy_id) for buoy_id in poller.changed}
            self._status = CollectorStatus(buoys, contacts, problem is None, self._store.ok)
            poller.changed.clear()

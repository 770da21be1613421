"""The collector as the control loop sees it. No call that the loop makes here waits for a port or a disk."""

import threading
from collections.abc import Callable, Sequence

from mission_core.errors import BadInput
from mission_core.formats.observation import BuoyProgress, Contact, Grant, Observation, VehicleState
from onboard.collector.worker import Collector

_RETRY_EVERY_S = 2.0
_FIRST_TRY_S = 0.05  # a healthy port opens in less, so a restarted daemon's first slot has its radio


class CollectorHandle:
    """On the ground a port that will not open is an error. In the air it is a radio that may yet come back."""

    def __init__(self, open_collector: Callable[[], Collector], *, in_the_air: bool) -> None:
        self.buoys: dict[int, BuoyProgress] = {}
        self._contacts: dict[int, Contact] = {}
        self._open = open_collector
        self._collector: Collector | None = None
        self._opener: threading.Thread | None = None
        self._tried_s = 0.0
        self._problem = self._told = ""
        self._closed = False
        self._lock = threading.Lock()
        if in_the_air:
            self._start_opening().join(_FIRST_TRY_S)
        else:
            self._collector = open_collector()

    def observe(self, vehicle: VehicleState) -> Observation:
        collector = self._collector
        if collector is None:
            opening = self._opener is not None and self._opener.is_alive()
            if not opening and abs(vehicle.time_s - self._tried_s) >= _RETRY_EVERY_S:
                self._tried_s = vehicle.time_s
                self._start_opening()
            return Observation(vehicle=vehicle, buoys={}, radio_ok=False)
        status = collector.status()
        buoys = {buoy: now for buoy, now in status.buoys.items() if now != self.buoys.get(buoy)}
        contacts = {buoy: now for buoy, now in status.contacts.items() if now != self._contacts.get(buoy, Contact())}
        self.buoys.update(buoys)
        self._contacts.update(contacts)
        return Observation(
            vehicle=vehicle, buoys=buoys, contacts=contacts, radio_ok=status.radio_ok, disk_ok=status.disk_ok
        )

    def tick(self) -> None:
        if self._collector is not None:
            self._collector.tick()

    def grant(self, grants: Sequence[Grant]) -> None:
        if self._collector is not None:
            self._collector.grant(grants)

    def take_events(self) -> list[str]:
        if self._collector is not None:
            return self._collector.take_events()
        told, self._told = self._told, self._problem
        return [f"no radio: {self._told}"] if self._told != told else []

    def close(self) -> None:
        with self._lock:
            self._closed, collector, self._collector = True, self._collector, None
        if collector is not None:
            collector.close()
            self.buoys.update(collector.status().buoys)

    def _start_opening(self) -> threading.Thread:
        self._opener = threading.Thread(target=self._try_to_open, name="radio opener", daemon=True)
        self._opener.start()
        return self._opener

    def _try_to_open(self) -> None:
        with self._lock:
            if self._closed or self._collector is not None:
                return
        try:
            collector = self._open()
        except (BadInput, OSError) as error:
            self._problem = str(error).rpartition("the radio: ")[2]
            return
        with self._lock:
            if not self._closed:
                self._collector = collector
                return
        collector.close()

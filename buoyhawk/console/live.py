"""A flight that is under way, heard on a MAVLink link."""

import queue
import threading
import time
from concurrent.futures import Future

from buoyhawk.console.news import KINDS, Listener
from buoyhawk.console.picture import Picture
from buoyhawk.console.sending import Outcome, Sending
from buoyhawk.console.view import View, view
from firmware_bridge.mavlink.link import Link
from mission_core.formats.live_status import LiveStatus
from mission_core.formats.telecommand import Verb
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job

_POLL_S = 0.1


class LiveFlight:
    """One thread calls `poll`, and has the link to itself. Any other may call the rest."""

    def __init__(self, link: Link, job: Job, mission_tag: bytes) -> None:
        self._link = link
        self._job = job
        self._airspace = Airspace(job.fence)
        self._listener = Listener(link.target[0], job.origin)
        self._picture = Picture(mission_tag)
        self._lock = threading.Lock()
        self._asked: queue.SimpleQueue[tuple[Verb, int | None, Future[Outcome]]] = queue.SimpleQueue()
        self._sending: dict[Sending, Future[Outcome]] = {}

    def poll(self) -> None:
        messages = self._link.receive(_POLL_S, (), KINDS)
        at = time.monotonic()
        while not self._asked.empty():
            verb, buoy_id, outcome = self._asked.get()
            self._sending[Sending(self._link, verb, buoy_id, at)] = outcome
        for news in filter(None, map(self._listener.news, messages)):
            with self._lock:
                self._picture.take(news, at)
            if isinstance(news, LiveStatus):
                self._send(at)
        self._send(at)

    def _send(self, at: float) -> None:
        for sending in list(self._sending):
            if outcome := sending.step(self._picture.status, self._picture.status_age.seconds(at), at):
                self._sending.pop(sending).set_result(outcome)

    def view(self, at_s: float) -> View:
        """Always of the present."""
        with self._lock:
            return view(self._picture, self._job, self._airspace, time.monotonic(), live=True)

    def tell(self, verb: Verb, buoy_id: int | None) -> Outcome:
        outcome: Future[Outcome] = Future()
        self._asked.put((verb, buoy_id, outcome))
        return outcome.result()

"""A flight that is over, played from a telemetry log: the daemon's own, or a ground station's."""

import math
import mmap
import threading
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from buoyhawk.console.news import HEARTBEAT, KINDS, POSITION, Listener, Mode, News
from buoyhawk.console.picture import Picture
from buoyhawk.console.view import View, view
from firmware_bridge.mavlink.link import DAEMON
from firmware_bridge.mavlink.tunnel import TUNNEL
from mission_core.errors import BadInput
from mission_core.formats.tlog import Entry, is_tlog, read_entries
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Job

_THINNED_S = 0.5  # positions and heartbeats come up to ten times a second, and are slow to decode
_LONGEST_GAP_S = 600.0  # the clock of a ground station may be set while it records


def _thinned(entries: Iterable[Entry]) -> Iterator[Entry]:
    kept_s: dict[tuple[int, int, int], float] = {}
    for entry in entries:
        stream = entry.system, entry.component, entry.message_id
        is_due = abs(entry.unix_s - kept_s.get(stream, -math.inf)) >= _THINNED_S
        if is_due or entry.message_id not in (POSITION, HEARTBEAT):
            kept_s[stream] = entry.unix_s
            yield entry


def _times(entries: list[Entry]) -> list[float]:
    """No checksum covers a time stamp, so each is the median of those about it."""
    stamps_s = median_filter(np.array([entry.unix_s for entry in entries]), 5, mode="mirror")
    return list(np.diff(stamps_s, prepend=stamps_s[:1]).clip(0, _LONGEST_GAP_S).cumsum().tolist())


def _read(path: Path, job: Job, system: int | None) -> list[tuple[float, News]]:
    """Timed from the log's beginning. With several aircraft in it, it is of the first that has a daemon."""
    with path.open("rb") as file:
        if not is_tlog(file.read(32)):
            raise BadInput(f"{path}: not a telemetry log; name a .tlog file, a bench output, a store or a flight")
        with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            entries = list(_thinned(read_entries(data, KINDS)))
    daemons = (entry.system for entry in entries if (entry.component, entry.message_id) == (DAEMON, TUNNEL))
    located = (entry.system for entry in entries if entry.message_id == POSITION)
    system = system or next(chain(daemons, located), 0)
    listener = Listener(system, job.origin)
    timed = []
    for at, entry in zip(_times(entries), entries, strict=True):
        if (message := entry.message()) and (news := listener.news(message)):
            timed.append((at, news))
    if not timed:
        raise BadInput(f"{path}: it holds no report of an aircraft" + f" that is system {system}" * bool(system))
    return timed


class Recording:
    """It begins when the aircraft is armed."""

    def __init__(self, path: Path, job: Job, mission_tag: bytes, system: int | None = None) -> None:
        self._job = job
        self._tag = mission_tag
        self._airspace = Airspace(job.fence)
        self._news = _read(path, job, system)
        self._start_at = next((at for at, news in self._news if isinstance(news, Mode) and news.armed), 0.0)
        self.duration_s = self._news[-1][0] - self._start_at
        self._picture = Picture(mission_tag)
        self._taken = 0
        self._lock = threading.Lock()

    def view(self, at_s: float) -> View:
        at = self._start_at + min(at_s, self.duration_s)
        count = bisect_right(self._news, at, key=lambda each: each[0])
        with self._lock:
            if count < self._taken:
                self._picture = Picture(self._tag)
                self._taken = 0
            for heard_at, news in self._news[self._taken : count]:
                self._picture.take(news, heard_at)
            self._taken = count
            return view(self._picture, self._job, self._airspace, at, live=False)

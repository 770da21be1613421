"""Carries the store's outgoing files to one buoy, a part in each poll."""

import contextlib
import zlib
from collections import deque
from collections.abc import Callable
from pathlib import Path

from firmware_bridge.radio.codec import Limits, Parcel, ParcelState, Receipt
from onboard.store import outgoing
from onboard.store.outgoing import Outgoing

_SETBACKS = 8  # receipts in one session that show no more held than before


class Courier:
    """A file that cannot be delivered is named once, and waits in the store for another day."""

    def __init__(self, buoy_id: int, root: Path, tell: Callable[[str], None]) -> None:
        self.sent_bytes = 0
        self._buoy_id = buoy_id
        self._root = root
        self._tell = tell
        self._queue: deque[tuple[Outgoing, bytes]] = deque()
        self._done: set[bytes] = set()  # delivered or given up
        self._held_bytes = self._setbacks = 0

    @property
    def busy(self) -> bool:
        return bool(self._queue)

    @property
    def left_bytes(self) -> int:
        return sum(len(data) for _, data in self._queue) - self._held_bytes

    def load(self, limits: Limits | None, *, keyed: bool, spare_bytes: float) -> None:
        """For a new session. `spare_bytes` is what the duty cycle can give to it."""
        self._queue.clear()
        self._held_bytes = self._setbacks = 0
        try:
            files = [(file, file.path.read_bytes()) for file in outgoing.waiting(self._root, self._buoy_id)]
        except OSError as error:
            self._tell(f"buoy {self._buoy_id}: cannot read its outgoing files: {error.strerror}")
            return
        for file, data in files:
            if file.id in self._done:
                continue
            if not keyed:
                self._give_up(file, "there is no fleet key")
            elif not (limits and limits.inbox_bytes):
                self._give_up(file, "it has no inbox")
            elif len(data) > limits.inbox_bytes:
                self._give_up(file, f"it takes at most {limits.inbox_bytes} bytes")
            elif len(data) + self.left_bytes > spare_bytes:
                self._give_up(file, "the duty cycle is too short")
            else:
                self._queue.append((file, data))

    def part(self, room_bytes: int) -> Parcel:
        """The next, with at most `room_bytes` of data and name."""
        (file, data), start = self._queue[0], self._held_bytes
        if len(data) - start + len(file.name) <= room_bytes or start == len(data):
            return Parcel(file.id, start, data[start:], file.name.encode(), zlib.crc32(data))
        return Parcel(file.id, start, data[start : start + room_bytes])

    def receipted(self, part: Parcel, receipt: Receipt | None) -> None:
        if not self._queue or part.id != self._queue[0][0].id:
            return
        file, data = self._queue[0]
        if receipt and receipt.state is ParcelState.UNFINISHED and self._setbacks < _SETBACKS:
            held_bytes = min(receipt.held_bytes, len(data))
            self._setbacks += held_bytes <= self._held_bytes
            self.sent_bytes += max(held_bytes - self._held_bytes, 0)
            self._held_bytes = held_bytes
            return
        if receipt and receipt.state is ParcelState.DELIVERED:
            self.sent_bytes += len(data) - self._held_bytes
            self._done.add(file.id)
            self._tell(f"buoy {self._buoy_id} has received {file.name}")
            with contextlib.suppress(OSError):  # if it stays, the buoy will know it again
                file.path.unlink()
        else:
            self._give_up(file, "it was refused")
        self._queue.popleft()
        self._held_bytes = self._setbacks = 0

    def _give_up(self, file: Outgoing, reason: str) -> None:
        self._done.add(file.id)
        self._tell(f"buoy {self._buoy_id} did not get {file.name}: {reason}")

"""The C agent against the vectors that also hold the Python one."""

import ctypes
import functools

import pytest

from firmware_bridge.radio import codec
from tests.firmware_bridge.buoy.vectors import LIMITS, cases, hold, key_of
from tests.firmware_bridge.buoy_c.binding import CALL, Buoy, Card
from tests.firmware_bridge.radio.rig import contents


class FolderCard(Card):
    def __init__(self, outbox, inbox):
        super().__init__(max_files=LIMITS.open_files)
        self._outbox, self._inbox = outbox, inbox

    def look(self):
        before, self.files = self.files, contents(self._outbox)
        return self.files != before

    def release(self, name, size):
        (self._outbox / name.decode()).unlink()
        return super().release(name, size)

    def name_parcel(self, name):
        if self.scratch is not None:
            (self._inbox / name.decode()).write_bytes(self.scratch)
        return super().name_parcel(name)


class CBuoy:
    def __init__(self, library, epoch_ms, case, outbox, inbox):
        self.library, self.epoch_ms, self.case, self.card = library, epoch_ms, case, FolderCard(outbox, inbox)

    def _start(self, card, entropy, t_ms):
        case, schedule = self.case, self.case["schedule"] or {"wake_every_s": 0, "listen_s": 0, "awake": []}
        return Buoy(
            self.library,
            card,
            now_ms=t_ms,
            epoch_ms=self.epoch_ms,
            entropy=entropy,
            id=case["id"],
            key=key_of(case),
            inbox_bytes=LIMITS.inbox_bytes * case["has_inbox"],
            wake_every_ms=round(1000 * schedule["wake_every_s"]),
            listen_ms=round(1000 * schedule["listen_s"]),
            windows=[(start // 60, end // 60) for start, end in schedule["awake"]],
        )

    def _entropy_for(self, session):
        """The ledger's count of starts is added to each half. A start on a copy of the ledger shows how much."""
        copy, key = Card(max_files=self.card.max_files), key_of(self.case)
        copy.ledger[:] = self.card.ledger
        trial = self._start(copy, bytes(8), 0)
        trial.hear(codec.encode(codec.Knock(bytes(8), 0), self.case["id"], 0, key), 0)
        added = codec.Deframer().feed(trial.step(0)[1])[0].unverified().session
        halves = (
            int.from_bytes(session[at : at + 4], "little") - int.from_bytes(added[at : at + 4], "little")
            for at in (0, 4)
        )
        return b"".join((half % 2**32).to_bytes(4, "little") for half in halves)

    def start(self, session, t_ms):
        case = self.case
        self.buoy = buoy = self._start(self.card, self._entropy_for(session), t_ms)
        buoy.call("set_battery", case["battery_mv"] or 0)
        if case["position"]:
            buoy.call("set_position", *map(ctypes.c_int32, case["position"]), t_ms, buoy.clock(t_ms))
        if case["utc_s"] is not None:
            buoy.call("set_utc", ctypes.c_uint32(case["utc_s"] + t_ms // 1000), buoy.clock(t_ms))

    def settle(self, t_ms):
        if self.card.look():
            self.buoy.call("files_changed")
        assert not self.buoy.settle(t_ms)[1]

    def answer(self, heard, t_ms):
        """An answer ends with a frame that hands the air back, or else when the longest window has."""
        writes, deframer, end_ms = [], codec.Deframer(), t_ms + codec.MAX_WINDOW_MS
        called = self.buoy.hear(heard, t_ms) == CALL
        while t_ms <= end_ms:
            action, said = self.buoy.settle(t_ms)
            writes += [(t_ms, data) for data in said]
            kinds = {frame.kind for frame in deframer.feed(b"".join(said))}
            if not called or kinds & {codec.Challenge, codec.Report, codec.Echo} or t_ms + action.wait_ms > end_ms:
                return writes
            t_ms += action.wait_ms

    def listens(self, t_ms):
        return self.buoy.settle(t_ms)[0].radio_sleep_ms == 0


@pytest.mark.parametrize("epoch_ms", [0, 2**32 - 2500], ids=["", "as its clock wraps round"])
@pytest.mark.parametrize("case", cases(), ids=lambda case: case["name"])
def test_the_c_agent_conforms(library, case, epoch_ms, tmp_path):
    hold(case, functools.partial(CBuoy, library, epoch_ms), tmp_path)

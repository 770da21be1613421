"""An aircraft that is as simple as the wire format allows, on a perfect link, so that a test can stop it anywhere."""

import hashlib
import os
import zlib

from firmware_bridge.radio import blocks, codec
from tests.firmware_bridge.buoy_c.binding import Buoy
from tests.firmware_bridge.radio.rig import KEY


class Silence(Exception):
    pass


class Aircraft:
    """`stored` has each (name, bytes) that it has verified, and `fetched_bytes` counts the file bytes that took."""

    def __init__(self, library, card, **settings):
        self.library, self.card, self.settings = library, card, {"key": KEY, "inbox_bytes": 4096} | settings
        self.stored, self.sessions, self.fetched_bytes, self.now_ms, self.counter = [], [], 0, 0, 0

    def boot(self):
        self.buoy = Buoy(self.library, self.card, now_ms=self.now_ms, **self.settings)
        if self.buoy.status:
            raise Silence
        self.wait(0)
        return self

    def wait(self, seconds):
        """The buoy does its work whenever it has asked to."""
        end_ms = self.now_ms + 1000 * seconds
        while (wait_ms := self.buoy.settle(self.now_ms)[0].wait_ms) <= end_ms - self.now_ms:
            self.now_ms += wait_ms
        self.now_ms = end_ms

    def write(self, files):
        """As the logger, between visits."""
        self.wait(200)
        self.card.files.update(files)
        self.buoy.call("files_changed")
        self.wait(1)

    def poll(self, **fields):
        """The answer's messages. The buoy has no time for anything else."""
        self.counter += 1
        usual = {"session": self.sessions[-1] if self.sessions else b"", "slices": True}
        poll = codec.Poll(os.urandom(8), counter=self.counter, window_ms=30_000, budget_bytes=1 << 24,
                          bytes_per_s=1 << 30, piece_bytes=16384, **usual | fields)  # fmt: skip
        self.buoy.hear(codec.encode(poll, 1, self.counter, KEY), self.now_ms)
        messages = []
        while not (messages and isinstance(messages[-1], codec.Report | codec.Challenge)):
            if not (data := self.buoy.step(self.now_ms)[1]) or not self.card.powered:
                raise Silence
            messages += [frame.open(KEY, poll.nonce) for frame in codec.Deframer().feed(data)]
        return messages

    def greet(self):
        (challenge,) = self.poll(session=b"")
        self.sessions.append(challenge.session)
        return challenge

    def offers(self):
        return [offer for listing in self.poll(list_count=1024)[:-1] for offer in listing.offers]

    def _read(self, offer, start):
        first = start - start % 2048
        data, part = b"", b""
        for piece in self.poll(packed_wants=((offer.handle, first, offer.size_bytes),))[:-1]:
            part += piece.data
            if len(part) >= piece.packed_bytes:
                size = min(2048, offer.size_bytes - first - len(data))
                data += (blocks.unpack(part, size) or b"") if piece.packed_bytes else part
                part = b""
        self.fetched_bytes += offer.size_bytes - start
        return data[start - first :]

    def fetch(self, offer):
        """Whether it is now stored. A tail is taken by its own hash, as it is once the base has gone ashore."""
        name, base = offer.name.decode(), b""
        for earlier in (data for each, data in self.stored if each == name and offer.base):
            if hashlib.sha256(earlier).digest()[:8] == offer.base.sha256_start:
                base = earlier
        assert len(base) == (offer.base.size_bytes if offer.base else 0)
        rest = self._read(offer, len(base))
        if hashlib.sha256(rest).digest() != (offer.base.tail_sha256 if base else offer.sha256):
            return False
        assert hashlib.sha256(base + rest).digest() == offer.sha256
        self.stored.append((name, base + rest))
        return True

    def visit(self):
        """Returns the last Report."""
        self.greet()
        for offer in self.offers():
            self.poll(**{"stored" if self.fetch(offer) else "mismatched": (offer.handle,)})
        report = self.poll()[-1]
        self.wait(5)
        return report

    def send(self, parcel_id, name, data):
        """Returns the state that the buoy ends on."""
        held = 0
        while True:
            part = data[held : held + 200]
            last = {"name": name, "crc32": zlib.crc32(data)} if held + len(part) == len(data) else {}
            receipt = self.poll(parcel=codec.Parcel(parcel_id, held, part, **last))[-1].receipt
            if receipt.state is not codec.ParcelState.UNFINISHED:
                return receipt.state
            held = receipt.held_bytes

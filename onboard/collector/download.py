"""One offered file on its way from the air to the store: what to ask for, packed or plain, and unpacking what comes."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from firmware_bridge.radio import blocks
from firmware_bridge.radio.codec import Offer, Piece, Slice
from onboard.store.incoming import Custody, Incoming
from onboard.store.ranges import Ranges
from onboard.store.store import Store

_PART_BLOCKS = 256  # held in memory for one file
_TRUSTED_BYTES = 4096  # the weight of the buoy's estimate, against the blocks that have come


class Want(NamedTuple):
    handle: int
    offset: int
    length: int
    block_bytes: int = 0  # if it is wanted packed
    ratio: float = 1.0  # of its bytes on the air to its length; below 1 only for whole blocks

    @property
    def air_bytes(self) -> int:
        return math.ceil(self.length * self.ratio)

    def cut(self, air_bytes: int) -> "Want":
        """To about so much. Blocks are rounded up, and the buoy stops at its budget."""
        if self.ratio == 1:
            return self._replace(length=max(min(self.length, air_bytes), 1))
        count = math.ceil(1.1 * max(air_bytes, 1) / self.ratio / self.block_bytes)
        return self._replace(length=min(self.length, count * self.block_bytes))


@dataclass
class _PartBlock:
    data: bytearray
    held: Ranges = field(default_factory=Ranges)


class Download:
    """Offsets are the whole file's, though the store may be taking only its tail."""

    def __init__(self, offer: Offer, file: Incoming, store: Store, block_bytes: int) -> None:
        self.offer = offer
        self.file = file
        self.part_bytes = 0  # in blocks that are not yet whole
        self._store = store
        self._start = offer.size_bytes - file.offer.size_bytes
        self._block_bytes = block_bytes if offer.packed_percent < 100 else 0
        self._parts: dict[int, _PartBlock] = {}
        self._plain: set[int] = set()  # unfinished blocks that are coming as they are
        self._packed_bytes = _TRUSTED_BYTES * offer.packed_percent / 100
        self._unpacked_bytes = _TRUSTED_BYTES

    @property
    def stage(self) -> Custody:
        return self.file.stage

    @property
    def ratio(self) -> float:
        return min(self._packed_bytes / self._unpacked_bytes, 0.99) if self._block_bytes else 1.0

    @property
    def missing_bytes(self) -> int:
        return self.file.offer.size_bytes - self.file.held_bytes

    @property
    def air_bytes(self) -> int:
        """What is still expected to cross the air. The store may yet be copying in the base."""
        missing = self.missing_bytes
        if self.stage is Custody.PREPARING and self.file.earlier and self.offer.base:
            missing = min(missing, self.offer.size_bytes - self.offer.base.size_bytes)
        return max(math.ceil(missing * self.ratio) - self.part_bytes, min(missing, 1))

    def wants(self) -> Iterator[Want]:
        """Earliest first."""
        handle, size, asked = self.offer.handle, self._block_bytes, -1
        for low, high in self.file.missing():
            low, high = low + self._start, high + self._start
            if not size:
                yield Want(handle, low, high - low)
                continue
            known = sorted(first for first in (*self._parts, *self._plain) if low - size < first < high)
            while low < high:
                first = low - low % size
                end = min(first + size, high)
                if part := self._parts.get(first):
                    holes = part.held.gaps(0, len(part.data)) if first > asked else ()
                    yield from (Want(handle, first + a, b - a, size) for a, b in holes)
                    asked = first
                elif first in self._plain or end - low < self.ratio * self._length(first):
                    yield Want(handle, low, end - low)
                elif first > asked:
                    whole_end = high if high == self.offer.size_bytes else high - high % size
                    end = max(min([whole_end, *(k for k in known if k > first)]), first + self._length(first))
                    yield Want(handle, first, end - first, size, self.ratio)
                    asked = end - 1
                low = end

    def take(self, piece: Piece | Slice) -> tuple[int, int]:
        """Returns how many bytes were new to the file, and how many of those that crossed the air were of use."""
        if not (isinstance(piece, Slice) and piece.packed_bytes):
            new_bytes = self._write(piece.offset, piece.data)
            if self._block_bytes and new_bytes:
                self._packed_bytes += new_bytes
                self._unpacked_bytes += new_bytes
                self._came_plain(piece.offset - piece.offset % self._block_bytes)
            return new_bytes, new_bytes
        if not self._block_bytes or self.stage is not Custody.RECEIVING:
            return 0, 0
        at = piece.offset % self._block_bytes
        first, end = piece.offset - at, at + len(piece.data)
        length = self._length(first)
        if not end <= piece.packed_bytes < length or not self._lacks(first, length):
            return 0, 0
        if first not in self._parts and len(self._parts) >= _PART_BLOCKS:
            return 0, 0
        part = self._parts.setdefault(first, _PartBlock(bytearray(piece.packed_bytes)))
        if len(part.data) != piece.packed_bytes:
            return self._stop_packing()
        before = part.held.total
        part.data[at:end] = piece.data
        part.held.add(at, end)
        useful_bytes = part.held.total - before
        self.part_bytes += useful_bytes
        if part.held.total < len(part.data):
            return 0, useful_bytes
        self.part_bytes -= len(self._parts.pop(first).data)
        if (block := blocks.unpack(part.data, length)) is None:
            return self._stop_packing()
        self._packed_bytes += len(part.data)
        self._unpacked_bytes += length
        return self._write(first, block), useful_bytes

    def _came_plain(self, first: int) -> None:
        if self._lacks(first, self._length(first)):
            self._plain.add(first)
        else:
            self._plain.discard(first)
            self.part_bytes -= self._parts.pop(first).held.total if first in self._parts else 0

    def _length(self, first: int) -> int:
        return min(self._block_bytes, self.offer.size_bytes - first)

    def _lacks(self, first: int, length: int) -> bool:
        return bool(self.file.held.gaps(max(first - self._start, 0), first + length - self._start))

    def _write(self, offset: int, data: bytes) -> int:
        skipped = max(self._start - offset, 0)
        return self._store.write(self.file, offset + skipped - self._start, data[skipped:])

    def _stop_packing(self) -> tuple[int, int]:
        """The file has changed, or the buoy's encoder is at fault. Plain bytes will show which."""
        self._block_bytes = self.part_bytes = 0
        self._parts.clear()
        return 0, 0

"""What lost frames tell: how large a frame should be, how long a silence may be, and the size of the modem's packet."""

import math
from collections import Counter, deque

_FIRST_LOST, _FIRST_BYTES = 0.7, 1700.0  # a buoy is first heard at the edge of its range
_KEPT = 0.6  # of each running sum, from one full turn to the next
_FULL_TURN_BYTES = 2400
_LEAST_PACKET_LOSS, _MOST_PACKET_LOSS = 0.004, 0.6
_USUAL_PACKET_BYTES = 240
_WITNESSES, _LEAST_BURST_BYTES = 4, 32
_PACKET_SIZES = (58, 64, *range(100, 257))  # any smaller would divide too many numbers by chance


class Losses:
    """Of one buoy's link."""

    def __init__(self) -> None:
        self._lost_frames = _FIRST_LOST
        self._sent_bytes = _FIRST_BYTES

    def count(self, lost_frames: float, sent_bytes: float) -> None:
        kept = _KEPT ** min(sent_bytes / _FULL_TURN_BYTES, 1.0)
        self._lost_frames = kept * self._lost_frames + lost_frames
        self._sent_bytes = kept * self._sent_bytes + sent_bytes

    def fell_silent(self) -> None:
        if self._lost_frames / self._sent_bytes < _FIRST_LOST / _FIRST_BYTES:
            self._lost_frames = _FIRST_LOST
            self._sent_bytes = _FIRST_BYTES

    def of_packets(self, packet_bytes: float) -> float:
        return min(max(packet_bytes * self._lost_frames / self._sent_bytes, _LEAST_PACKET_LOSS), _MOST_PACKET_LOSS)

    def frame_bytes(self, overhead_bytes: int) -> float:
        """The size at which framing and sending again cost the same."""
        return math.sqrt(overhead_bytes * self._sent_bytes / max(self._lost_frames, 1e-9))

    def frame_packets(self, packet_bytes: int, overhead_bytes: int, most: int) -> int:
        """How many packets a frame should span, if it ends where one does."""
        kept = 1 - self.of_packets(packet_bytes)
        return max(range(1, most + 1), key=lambda count: (1 - overhead_bytes / (count * packet_bytes)) * kept**count)

    def longest_run(self, packet_bytes: float, chance: float) -> int:
        """So many packets in a row are lost no more often than `chance`."""
        return math.ceil(math.log(chance) / math.log(self.of_packets(packet_bytes)))


class PacketSize:
    """A modem loses whole packets, so what is missing from a turn is a multiple of their size. One that is slower than
    its port also hands them over in bursts, with silence between, which shows the size sooner.
    """

    def __init__(self, known_bytes: int | None) -> None:
        self.bytes = known_bytes or _USUAL_PACKET_BYTES
        self.confirmed = self._known = known_bytes is not None
        self.is_seen = False  # in bursts
        self._missing: deque[int] = deque(maxlen=8)
        self._bursts: deque[int] = deque(maxlen=24)

    def burst(self, size_bytes: int) -> None:
        """So much came with silence before and after."""
        if self._known:
            return
        self._bursts.append(size_bytes)
        size, count = max(Counter(self._bursts).items(), key=lambda pair: pair[0] * pair[1])
        if (
            count >= _WITNESSES
            and 2 * size * count > sum(self._bursts)
            and _LEAST_BURST_BYTES <= size <= _PACKET_SIZES[-1]
        ):
            self.bytes = size
            self.confirmed = self.is_seen = True

    def missed(self, missing_bytes: int) -> None:
        if self._known or self.is_seen or missing_bytes <= 0:
            return
        self._missing.append(missing_bytes)

        def fits(size: int) -> int:
            return sum(missing % size == 0 for missing in self._missing)

        # A size divides a number by chance once in so many times, so a small one needs more witnesses.
        best = max(_PACKET_SIZES, key=lambda size: fits(size) * math.log(size))
        likely = 2 * fits(best) > len(self._missing) and (best >= 200 or fits(best) >= max(3, len(self._missing) - 2))
        self.bytes = best if likely else _USUAL_PACKET_BYTES
        self.confirmed = likely and fits(best) > 2

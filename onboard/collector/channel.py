"""The radio channel to one buoy, as the aircraft has come to know it: what to ask in a turn, and how long to wait."""

import itertools
import math
import secrets
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import MAX_LIST, Parcel, Piece, Poll, Report, Slice
from onboard.collector.clock import AirClock
from onboard.collector.download import Want
from onboard.collector.losses import Losses, PacketSize
from onboard.collector.peer import Peer
from onboard.collector.round_trip import RoundTrip
from onboard.collector.throughput import Outcome, Pace, Throughput
from onboard.collector.turn import REPORT_BYTES, Turn
from onboard.store.incoming import Custody

GREETING_BYTES, POLL_BYTES = 40, 64  # typical
SHORTEST_TURN_BYTES = 320  # one useful frame

_TURN_OVERHEADS = 14  # a turn this many times its poll, report and turnarounds loses 7% to them
_SHORTEST_TURN_S, _LONGEST_TURN_S = 1.0, 9.0
_ALONE, _LONGEST_ALONE_S = 2, 26.0  # times as long when no other buoy waits, within the longest window
_RESERVE_BYTES = 128  # of a budget: what a buoy keeps free for its report and a frame's worst case
_GREETING_BUDGET_BYTES = 96
_LONGEST_LISTING_BYTES = 1400
_OFFER_BYTES = 60  # typical
_LONGEST_POLL_BYTES = 340  # within the smallest modem's buffer
_LOSSY_POLL_BYTES = 116
_LONGEST_UNPACKETED_POLL_BYTES = 1024
_BARE_POLL_BYTES = 128  # with one want, and no verdicts
_WANT_BYTES, _FEWEST_WANTS = 7, 4  # typical; and what a poll holds, however long that makes it
_MOST_BLOCKS = 256  # in one turn
_PACKED_RESERVE_BYTES = 76  # what the buoy keeps free when it is the budget that ends its turn
_LONGEST_FRAME_BYTES = 4096  # on a modem: a small buoy has to hold one
_LONGEST_PACKET_BYTES = 256  # patience rests on no guess at their size
_MOST_MISSES = 5
_STUFFING_BYTES = 4  # in a poll
_SYNC_S = 1.0
_SILENCE_S = 0.09  # on the port, between two packets
_LOSSY = 0.05
_ROOMY_BYTES_PER_S = 5000  # modems faster than this hold four packets or more
_USUAL_DELAY_S = 0.3  # a longer round trip may mean that the modem is slower than it was said to be
_FADE_S, _FADE_PACKETS = 1.0, 7  # a longer silence in the middle of a turn means that the buoy is out of reach


@dataclass
class Channel:
    """`rate` is shared by all buoys on a fixed-rate modem, which alone has a `packet`."""

    rate: Throughput
    packet: PacketSize | None
    round_trip: RoundTrip
    losses: Losses
    clock: AirClock
    key: bytes | None
    _unanswered: int = 0  # polls for files in a row

    def _crossing_s(self, size_bytes: float) -> float:
        """A short packet goes in at one port, over the air and out at the other, each in turn."""
        return size_bytes * (1 / self.rate.bytes_per_s + 2 / self.rate.port_bytes_per_s)

    @property
    def greeting_s(self) -> float:
        """What an unanswered greeting costs."""
        return self._crossing_s(GREETING_BYTES + REPORT_BYTES) + self.round_trip.patience_s

    @property
    def least_greeting_s(self) -> float:
        """In which an ordinary radio has answered."""
        return self._crossing_s(GREETING_BYTES + REPORT_BYTES) + 1.5 * self.round_trip.usual_s + self.clock.resolution_s

    @property
    def listening_s(self) -> float:
        """From a greeting, by when a whole packet of somebody's stream has come through after it."""
        packet_bytes = self.packet.bytes if self.packet else 0
        return self._crossing_s(GREETING_BYTES + packet_bytes) + packet_bytes / self.rate.bytes_per_s

    @property
    def overhead_s(self) -> float:
        """Of each turn: its poll, its report and the turnarounds."""
        overhead_s = self._crossing_s(POLL_BYTES + REPORT_BYTES)
        if self.packet:
            overhead_s += self.packet.bytes / self.rate.port_bytes_per_s
        if self.packet or self.clock.is_continuous:  # or the clock's steps would pass for the radio's delay
            overhead_s += self.round_trip.usual_s
        return overhead_s

    def turn_s(self, *, alone: bool = False) -> float:
        """Long enough to be worth its overhead, but not so long that others wait, unless the buoy is `alone`."""
        turn_s = max(_TURN_OVERHEADS * self.overhead_s, _SHORTEST_TURN_S)
        return min(_ALONE * turn_s, _LONGEST_ALONE_S) if alone else min(turn_s, _LONGEST_TURN_S)

    @property
    def misses_allowed(self) -> int:
        """Unanswered polls in a row that losses alone would explain."""
        return min(max(self.losses.longest_run(self.packet.bytes if self.packet else 256, 0.02), 3), _MOST_MISSES)

    def greeting(self, peer: Peer, *, acknowledge: bool) -> Turn:
        """The shortest poll that gets an answer."""
        rate = self.rate.bytes_per_s
        window_ms = math.ceil(1000 * (0.25 + _GREETING_BUDGET_BYTES / rate))
        poll = Poll(secrets.token_bytes(codec.NONCE_BYTES), b"", 0, window_ms, _GREETING_BUDGET_BYTES, int(rate))
        return self._turn(peer, self._addressed(poll, peer) if acknowledge else poll, Pace(rate, 0), 0)

    def delivery(self, peer: Peer) -> Turn:
        """A poll with the next part of a parcel. The buoy may have to sync a file before it answers."""
        poll = self.greeting(peer, acknowledge=True).poll
        poll = replace(poll, stored=(), mismatched=(), window_ms=poll.window_ms + math.ceil(1000 * _SYNC_S))
        longest = replace(poll, parcel=Parcel(bytes(codec.NONCE_BYTES), 1 << 16, bytes(256), b"", 1 << 16))
        room_bytes = self._poll_bytes(peer) - (codec.size_bytes(longest, self.key) - 256) - _STUFFING_BYTES
        poll = replace(poll, parcel=peer.courier.part(max(room_bytes, 1)))
        return self._turn(peer, poll, Pace(self.rate.bytes_per_s, 0), 0)

    def request(self, peer: Peer, turn_s: float, most_bytes: float, in_doubt: Iterable[Want], *, starved: bool) -> Turn:
        """A poll for about `turn_s` of files. `starved` makes room for the longest name."""
        pace = self.rate.pace(turn_s, can_pace=peer.can_pace, resolution_s=self.clock.resolution_s)
        least = _LONGEST_LISTING_BYTES if starved else SHORTEST_TURN_BYTES
        budget = int(min(max(pace.budget_bytes, least), most_bytes, codec.MAX_BUDGET_BYTES - _RESERVE_BYTES))
        first = next(peer.wants(in_doubt), Want(0, 0, 0))
        empty: Piece | Slice = Piece(first.handle, max(first.offset, 256), b"")
        if peer.limits:
            empty = Slice(first.handle, max(first.offset, 256), b"", first.block_bytes // 2)
        overhead = codec.size_bytes(empty, self.key)
        packet_bytes, frame_bytes = self._frame_bytes(peer, budget, overhead)
        if packet_bytes and budget > 2 * frame_bytes:  # so that the report shares the last packet's key-up
            budget -= (budget + REPORT_BYTES + 12) % packet_bytes
        pace = pace._replace(budget_bytes=budget, lead_bytes=max(pace.lead_bytes, self._backlog_bytes()))
        window_s = 1.07 * (budget + _RESERVE_BYTES) / min(pace.bytes_per_s, self.rate.bytes_per_s)
        poll = Poll(
            nonce=secrets.token_bytes(codec.NONCE_BYTES),
            session=b"",
            counter=0,
            window_ms=_window_ms(window_s + (_FADE_S if self.packet else 0.05), peer),
            budget_bytes=budget + _RESERVE_BYTES,
            bytes_per_s=int(pace.bytes_per_s),
            piece_bytes=max(codec.room_bytes(frame_bytes, empty, self.key), 16),
            list_from=peer.list_from,
            list_count=min(peer.list_count, self._list_count(frame_bytes)),
            slices=peer.limits is not None,
        )
        if packet_bytes and peer.can_pace:
            packets, lead = frame_bytes // packet_bytes, int(pace.lead_bytes)
            poll = replace(poll, packet_bytes=packet_bytes, frame_packets=packets, lead_bytes=lead)
        poll = self._addressed(poll, peer)
        wants = self._fitted(peer.wants(in_doubt), poll, peer, overhead) or peer.first_wants(budget)
        while len(wants) > 1 and codec.size_bytes(_asking(poll, wants), self.key) > self._room_bytes(peer, len(wants)):
            wants = (*wants[:-2], wants[-1])
        wants = tuple(sorted(wants, key=lambda want: want.block_bytes > 0))
        turn = self._turn(peer, _asking(poll, wants), pace, overhead, wants)
        turn.open_ended = peer.unlisted
        return turn

    def deadline_s(self, turn: Turn) -> float:
        """When silence means that the turn is over, or never began. A lost packet sounds the same as either."""
        rate, expected = self._slowest_rate(), turn.expected_bytes
        unit = max(self.packet.bytes, _LONGEST_PACKET_BYTES) if self.packet else turn.frame_bytes
        if self.packet and self.packet.is_seen:
            unit = min(unit, 2 * self.packet.bytes)
        slack_s = self.round_trip.patience_s + self.clock.resolution_s
        if turn.heard_bytes and (turn.heard_frames or turn.clean_start):
            since_s = turn.marks[-1].time_s if turn.marks else turn.heard_s
            ends_s = max(since_s + 1.03 * expected / rate, turn.heard_s + min(expected, unit) / rate)
            return min(ends_s, turn.heard_s + max(_FADE_PACKETS * unit / rate, _FADE_S)) + slack_s
        first = min(expected, unit)
        rest = min(expected - first, self.losses.longest_run(unit, 0.5) * unit)
        coming_s = self._crossing_s(turn.poll_bytes) + first / self.rate.port_bytes_per_s + (first + rest) / rate
        # A buoy that answers greetings and nothing else may only be slower to begin than we think.
        stretch = min(1 + self._unanswered // _MOST_MISSES, 4) if turn.pace.budget_bytes else 1
        syncing_s = _SYNC_S if turn.poll.parcel and turn.poll.parcel.name else 0.0
        return max(turn.sent_s, turn.heard_s) + stretch * (coming_s + slack_s) + syncing_s

    def heard(self, turn: Turn, size_bytes: int) -> None:
        if self.clock.time_s - turn.heard_s > _SILENCE_S + self.clock.resolution_s:
            if self.packet and turn.burst_bytes and turn.wants:
                self.packet.burst(turn.burst_bytes)
            turn.burst_bytes = 0
        turn.burst_bytes += size_bytes
        turn.heard_bytes += size_bytes
        turn.heard_s = self.clock.time_s

    def first_frame(self, turn: Turn, wire_bytes: int, now_s: float) -> None:
        """`turn` has been answered by a frame that was the first to be sent."""
        if (
            turn.clean_start
            and not turn.poll.parcel
            and wire_bytes <= (self.packet.bytes if self.packet else SHORTEST_TURN_BYTES)
        ):
            size_bytes, took_s = turn.poll_bytes + wire_bytes, now_s - turn.sent_s
            on_air_s = took_s + self.clock.resolution_s - 2 * size_bytes / self.rate.port_bytes_per_s
            if on_air_s > 3 * self.clock.resolution_s:
                self.rate.at_least(size_bytes / on_air_s)
            self.round_trip.measured(took_s - self._crossing_s(size_bytes))

    def came_late(self, turn: Turn, size_bytes: int, now_s: float) -> None:
        """A turn that was given up in silence was answered after all, with `size_bytes`. The next poll spoils such an
        answer, and would do so for ever if the wait did not grow.
        """
        if size_bytes <= 2 * SHORTEST_TURN_BYTES:
            self.round_trip.measured(now_s - turn.sent_s - self._crossing_s(turn.poll_bytes + size_bytes))

    def learn(self, turn: Turn, report: Report | None, report_bytes: int = 0) -> None:
        if turn.pace.budget_bytes:
            self._unanswered = 0 if turn.heard_frames else self._unanswered + 1
        intact, overflow = False, turn.overflow() if self.packet else None
        if report and overflow is None:
            self.losses.count(max(report.sent_frames - turn.heard_frames + 1, 0), report.sent_bytes)
            missing = report.sent_bytes + report_bytes - turn.heard_bytes
            if self.packet and turn.clean_start and not turn.ended:
                self.packet.missed(missing)
                intact = missing % self.packet.bytes == 0
        elif turn.heard_bytes and turn.wants and turn.clean_start and overflow is None:
            sent_bytes = turn.marks[-1].sent_bytes + turn.frame_bytes if turn.marks else turn.heard_bytes
            whole_bytes = turn.marks[-1].whole_bytes if turn.marks else 0
            self.losses.count((sent_bytes - whole_bytes) / turn.frame_bytes, sent_bytes)
        if not turn.heard_bytes or not turn.wants or not turn.clean_start:
            return
        timing, full = turn.timing(self.clock.resolution_s), turn.wanted_bytes >= 0.9 * turn.pace.budget_bytes
        self.rate.learn(turn.pace, Outcome(timing, full, intact, turn.damaged, overflow))
        if full and not timing and not turn.open_ended and (report is None or report.sent_frames < 3):
            self.rate.starved()

    def _backlog_bytes(self) -> int:
        """A modem shows the size of its packets only if it always has enough for a full one."""
        if not self.packet or self.packet.confirmed or self.losses.of_packets(self.packet.bytes) < _LOSSY:
            return 0
        return self.packet.bytes if self.rate.bytes_per_s > _ROOMY_BYTES_PER_S else 0

    def _slowest_rate(self) -> float:
        rate = self.rate.bytes_per_s
        if self.rate.measured or self.round_trip.usual_s <= _USUAL_DELAY_S:
            return rate
        return 1 / (1 / rate + self.round_trip.usual_s / (GREETING_BYTES + REPORT_BYTES))

    def _frame_bytes(self, peer: Peer, budget_bytes: int, overhead_bytes: int) -> tuple[int, int]:
        """The packet, if there is one, and the frame: at most a quarter of the turn, which is timed by whole frames."""
        longest = peer.limits.frame_bytes if peer.limits else codec.MAX_PIECE_BYTES
        timed = min(budget_bytes / 4, peer.packed_block_bytes / 2)
        if self.packet:
            size = min(self.packet.bytes, longest)
            most = min(min(max(int(min(timed, _LONGEST_FRAME_BYTES)), 256), longest) // size, MAX_LIST)
            return size, size * self.losses.frame_packets(size, overhead_bytes, max(most, 1))
        least = max(256, 0.004 * self.rate.bytes_per_s)  # shorter frames cost more processor time than they save air
        best = max(self.losses.frame_bytes(overhead_bytes), least)
        return 0, int(min(best, max(timed, 128), longest, codec.MAX_PIECE_BYTES))

    def _room_bytes(self, peer: Peer, wants: int) -> int:
        return self._poll_bytes(peer) if wants > _FEWEST_WANTS else _readable_bytes(peer)

    def _poll_bytes(self, peer: Peer) -> int:
        """The longest poll that is worth sending: it is lost if any of its packets is."""
        most = _LONGEST_POLL_BYTES if self.packet else _LONGEST_UNPACKETED_POLL_BYTES
        if self.packet and self.losses.of_packets(self.packet.bytes) >= _LOSSY:
            most = min(math.ceil(_LOSSY_POLL_BYTES / self.packet.bytes) * self.packet.bytes, most)
        return min(most, _readable_bytes(peer))

    def _list_count(self, frame_bytes: int) -> int:
        """A listing is of use only up to its first lost frame."""
        frames = math.ceil(1 / self.losses.of_packets(frame_bytes))
        return max(frames * frame_bytes // _OFFER_BYTES, 8)

    def _addressed(self, poll: Poll, peer: Peer) -> Poll:
        peer.counter = min(peer.counter + 1, 1 << 62)
        most = min(MAX_LIST // 2 if self.packet else MAX_LIST, (_readable_bytes(peer) - _BARE_POLL_BYTES) // 7)
        stored, mismatched = peer.handles(Custody.STORED, most), peer.handles(Custody.MISMATCHED, most // 4)
        poll = replace(poll, session=peer.session, counter=peer.counter, stored=stored, mismatched=mismatched)
        return replace(poll, visit=peer.visit)

    def _fitted(self, wants: Iterable[Want], poll: Poll, peer: Peer, overhead_bytes: int) -> tuple[Want, ...]:
        """As many as the turn can carry, and as the poll can."""
        most = max((self._poll_bytes(peer) - codec.size_bytes(poll, self.key)) // _WANT_BYTES, _FEWEST_WANTS)
        fitted: list[Want] = []
        left, blocks = float(poll.budget_bytes - _RESERVE_BYTES), _MOST_BLOCKS
        for want in _longest_last(iter(wants), min(most, MAX_LIST)):
            room = int(left * poll.piece_bytes / (poll.piece_bytes + overhead_bytes))
            if fitted and (room < min(want.air_bytes, poll.piece_bytes // 2) or blocks <= 0):
                break
            if want.ratio < 1:
                want = want._replace(length=min(want.length, blocks * want.block_bytes))
                blocks -= math.ceil(want.length / want.block_bytes)
            fitted.append(want.cut(room))
            left -= want.air_bytes + math.ceil(want.air_bytes / poll.piece_bytes) * overhead_bytes
        return tuple(fitted)

    def _turn(self, peer: Peer, poll: Poll, pace: Pace, overhead_bytes: int, wants: tuple[Want, ...] = ()) -> Turn:
        poll_bytes = codec.size_bytes(poll, self.key)
        return Turn(peer.buoy_id, poll, pace, poll_bytes, overhead_bytes, self.clock.time_s, wants)


def _readable_bytes(peer: Peer) -> int:
    """The longest poll that the buoy can hold, less what stuffing may add."""
    most = peer.limits.poll_bytes if peer.limits else codec.MAX_FRAME_BYTES
    return most - most // 254


def _asking(poll: Poll, wants: tuple[Want, ...]) -> Poll:
    plain = tuple(want[:3] for want in wants if not want.block_bytes)
    packed = tuple(want[:3] for want in wants if want.block_bytes)
    if any(want.ratio < 1 for want in wants):
        poll = replace(poll, budget_bytes=poll.budget_bytes - _RESERVE_BYTES + _PACKED_RESERVE_BYTES)
    return replace(poll, wants=plain, packed_wants=packed)


def _longest_last(wants: Iterator[Want], count: int) -> Iterator[Want]:
    """The last place in a poll goes to the longest range, so that many small holes do not make a short turn."""
    yield from itertools.islice(wants, count - 1)
    if longest := max(wants, key=lambda want: want.air_bytes, default=None):
        yield longest


def _window_ms(seconds: float, peer: Peer) -> int:
    return min(math.ceil(1000 * seconds), codec.MAX_WINDOW_MS if peer.can_pace else codec.FIRST_MAX_WINDOW_MS)

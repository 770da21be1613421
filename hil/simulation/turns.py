"""The collector and the buoys' agents as numbers: turns on the air, with each packet's fate drawn from the world."""

import math
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from firmware_bridge.buoy.agent import FIX_LIFE_S
from hil.world.claims import Claims, sound_receiver
from hil.world.reception import Reception, Whereabouts
from hil.world.world import REBOOT_S, TrueBuoy, World, usual_modem
from mission_core.formats.observation import BuoyProgress, Contact, Fix, Grant
from mission_core.mission.mission import Job
from onboard.collector.claims import UNBACKED, AnnouncedBacklog, count_fits

# The link layer's sizes and habits. tests/hil/world/test_turns.py holds the result to the real one's.
_GREETING_BYTES, _POLL_BYTES, _REPORT_BYTES, _LISTING_BYTES = 32, 66, 40, 170
_PIECE_OVERHEAD_BYTES = 12  # for each packet
_AIR_USED = 0.9  # by a buoy that paces its writes
_TURN_OVERHEADS = 14  # a turn lasts this many times what it costs to begin and end
_SHORTEST_TURN_S, _LONGEST_TURN_S = 1.0, 9.0
_ALONE, _LONGEST_ALONE_S = 2, 26.0  # times as long, when no other buoy waits
_LAST_TURN = 0.5  # of a full one: a buoy with less than this to send goes first
_PATIENCE_S = 0.1  # beyond the round trip
_UNANSWERED_POLLS = 4  # then it is greeted again
_GREETING_EVERY_S = 0.25
_CALLS, _SEEK_S = 3, 10.0  # to a sleeping radio: in each waking while the air is free, and else this often
_GRANT_LIFE_S = 6.0
_CREDIT_S = 2.0
_STRETCH_S = 0.5  # the link is taken as steady for this long

Turn = Iterator[float]  # each stretch of air time, in seconds


@dataclass
class _Peer:
    buoy: TrueBuoy
    reception: Reception
    left_bytes: int  # not yet in the store
    released: bool = False  # the buoy has been told that all is stored
    off_until_s: float = -math.inf
    greeted: bool = False
    listed: bool = False
    passed_over: bool = False  # greeted in vain since another's turn
    unanswered: int = 0
    unbooked: int = 0  # pieces of this turn, since the last that arrived
    polled_s: float = -math.inf
    owed_s: float = 0.0
    backlog: AnnouncedBacklog = field(default_factory=AnnouncedBacklog)
    progress: BuoyProgress = BuoyProgress()  # noqa: RUF009
    contact: Contact = Contact()  # noqa: RUF009

    @property
    def open_files(self) -> int:
        return int(self.listed and not self.released)


class DrawnRadio:
    def __init__(self, job: Job, world: World, seed: int, where: Callable[[], Whereabouts]) -> None:
        self._job = job
        self._where = where
        self._is_modem = world.modem is not None
        self._spec = world.modem or usual_modem(1e6, math.inf)
        self._peers = {b.id: _Peer(b, Reception(world, b, seed), b.data_bytes) for b in world.buoys}
        self._sleepers = [peer for peer in self._peers.values() if peer.buoy.wake_every_s or peer.buoy.awake]
        self._listen_s = {buoy.id: buoy.listen_s for buoy in job.buoys if buoy.wake_every_s}  # as the daemon believes
        self._claims = {buoy.id: Claims(sound_receiver if buoy.gps else None) for buoy in world.buoys}
        self._random = random.Random(seed)
        self._noise = 0.0
        self.plugged = True
        self.disk_ok = True
        self._now_s = 0.0
        self._granted_s = -math.inf
        self._granted: list[_Peer] = []
        self._turn: Turn = iter(())
        self._changed: set[int] = set()

    @property
    def left_bytes(self) -> dict[int, int]:
        return {buoy_id: peer.left_bytes for buoy_id, peer in self._peers.items()}

    def holds_data(self, buoy_id: int) -> bool:
        return self._peers[buoy_id].left_bytes > 0

    def claims(self, buoy_id: int) -> Claims:
        return self._claims[buoy_id]

    def unplug(self) -> None:
        self.plugged = False

    def replug(self) -> None:
        self.plugged = True

    def set_noise(self, fraction: float) -> None:
        self._noise = fraction

    def kill_buoy(self, buoy_id: int) -> None:
        self._peers[buoy_id].off_until_s = math.inf

    def reboot_buoy(self, buoy_id: int) -> None:
        peer = self._peers[buoy_id]
        peer.off_until_s = self._now_s + REBOOT_S
        peer.greeted = False
        peer.listed = False

    def forget(self) -> None:
        """The daemon has died. The store keeps what it holds."""
        self._turn = iter(())
        self._granted = []
        self._changed = set()
        for buoy_id, was in self._peers.items():
            self._peers[buoy_id] = _Peer(was.buoy, was.reception, was.left_bytes, was.released, was.off_until_s)
        self._sleepers = [self._peers[peer.buoy.id] for peer in self._sleepers]

    def take_news(self) -> tuple[dict[int, BuoyProgress], dict[int, Contact]]:
        changed, self._changed = [self._peers[buoy_id] for buoy_id in sorted(self._changed)], set()
        return {peer.buoy.id: peer.progress for peer in changed}, {peer.buoy.id: peer.contact for peer in changed}

    def grant(self, grants: Sequence[Grant], time_s: float) -> None:
        seconds = {grant.buoy_id: grant.seconds for grant in grants if grant.seconds > 0}
        self._now_s = max(self._now_s, time_s)
        self._granted = [self._peers[buoy_id] for buoy_id in seconds]
        self._granted_s = time_s
        for peer in self._granted:
            peer.owed_s = min(max(peer.owed_s, -_LONGEST_TURN_S) + seconds[peer.buoy.id], _CREDIT_S)

    def advance(self, time_s: float) -> None:
        while self._now_s <= time_s:
            if (seconds := next(self._turn, None)) is not None:
                self._now_s += seconds
            elif peer := self._next_peer():
                self._turn = self._accounted(peer)
            else:
                self._now_s = time_s + 1e-6

    def _next_peer(self) -> _Peer | None:
        if not self.plugged or self._now_s - self._granted_s > _GRANT_LIFE_S:
            return None
        wanted = [peer for peer in self._granted if not (peer.progress.complete or peer.contact.stalled)]
        answering = max((peer for peer in wanted if peer.greeted), key=lambda peer: peer.owed_s, default=None)
        if last := next((peer for peer in wanted if peer.greeted and self._is_all_but_done(peer)), None):
            return last
        for peer in wanted:
            due = peer.owed_s > 0 and self._now_s - peer.polled_s >= _GREETING_EVERY_S
            if not peer.greeted and (
                (due and not (answering and peer.passed_over)) or self._is_called(peer, answering)
            ):
                peer.passed_over = True
                return peer
        for peer in wanted if answering else ():
            peer.passed_over = False
        return answering

    def _is_all_but_done(self, peer: _Peer) -> bool:
        is_short = peer.left_bytes < _LAST_TURN * min(self._turn_s, _LONGEST_TURN_S) * self._file_bytes_per_s(peer)
        return is_short and self._is_modem and not peer.released and self.disk_ok

    @property
    def _overhead_s(self) -> float:
        return self._crossing_s(_POLL_BYTES) + self._crossing_s(_REPORT_BYTES)

    @property
    def _packet_s(self) -> float:
        """On the port."""
        return self._spec.packet_bytes / self._spec.port_bytes_per_s * self._is_modem

    @property
    def _turn_s(self) -> float:
        return max(_TURN_OVERHEADS * (self._overhead_s + self._packet_s / 2), _SHORTEST_TURN_S)

    def _is_called(self, peer: _Peer, answering: _Peer | None) -> bool:
        """Whatever its share."""
        if not (listen_s := self._listen_s.get(peer.buoy.id)):
            return False
        return self._now_s - peer.polled_s >= (_SEEK_S if answering else max(listen_s / _CALLS, _GREETING_EVERY_S))

    def _accounted(self, peer: _Peer) -> Turn:
        peer.polled_s, serving = self._now_s, peer.greeted and peer.left_bytes > 0
        spent_s = 0.0
        for seconds in self._serve(peer) if peer.greeted else self._greet(peer):
            spent_s += seconds
            peer.owed_s -= seconds
            yield seconds
        answered, was = not peer.unanswered, peer.contact
        peer.greeted &= peer.unanswered < _UNANSWERED_POLLS
        serving_s = was.serving_s + spent_s * (answered and serving)
        peer.contact = replace(was, polls=was.polls + 1, answers=was.answers + answered, serving_s=serving_s)
        peer.progress = replace(peer.progress, airtime_s=peer.progress.airtime_s + spent_s)
        self._changed.add(peer.buoy.id)

    def _is_polled(self, peer: _Peer) -> bool:
        """A poll also wakes the others that hear it."""
        for other in self._sleepers:
            if other is not peer:
                self._hears(other)
        return self._hears(peer)

    def _hears(self, peer: _Peer) -> bool:
        if not (peer.reception.listens(self._now_s, self._where().flown_s) and self._arrivals(peer)):
            return False
        peer.reception.heard(self._now_s)
        return True

    def _arrivals(self, peer: _Peer, packets: int = 1) -> int:
        if self._now_s < peer.off_until_s or not self.plugged:
            return 0
        kept = (1 - self._noise) * (1 - self._spec.loss * self._is_modem)
        chance = kept * peer.reception.chance(self._where(), self._now_s)
        return sum(self._random.random() < chance for _ in range(packets)) if chance else 0

    def _file_bytes_per_s(self, peer: _Peer) -> float:
        if self._is_modem:
            paced_bytes_per_s = min(self._spec.stream_bytes_per_s, _AIR_USED * self._spec.air_bps / 8)
            return paced_bytes_per_s * (1 - _PIECE_OVERHEAD_BYTES / self._spec.packet_bytes)
        level_m, height_m = peer.reception.distances_m(self._where())
        return max(float(self._job.radio.file_rate_bps(level_m**2 + max(height_m, 1) ** 2)) / 8, 1e-3)

    def _crossing_s(self, size_bytes: float) -> float:
        """From one host to the other, when the sender changes. A Shannon link's efficiency stands for all of this."""
        spec = self._spec
        on_ports_s = 2 * size_bytes / spec.port_bytes_per_s
        return spec.turnaround_s + spec.packet_s(size_bytes) + on_ports_s if self._is_modem else 0.002

    def _greet(self, peer: _Peer) -> Turn:
        heard = self._is_polled(peer)
        yield 2 * self._crossing_s(_GREETING_BYTES)
        peer.greeted = bool(heard and self._arrivals(peer))
        peer.unanswered = 0 if peer.greeted else peer.unanswered + 1
        if peer.greeted:
            peer.backlog.greeted(self._claims[peer.buoy.id].backlog(peer.buoy.data_bytes * (not peer.released), 1)[0])
            peer.progress = replace(peer.progress, remaining_bytes=self._remaining_bytes(peer))
            self._locate(peer)
        else:
            yield _PATIENCE_S

    def _serve(self, peer: _Peer) -> Turn:
        overhead_s = self._overhead_s
        rate, piece_bytes = self._file_bytes_per_s(peer), self._spec.packet_bytes - _PIECE_OVERHEAD_BYTES
        window_s = min(self._turn_s, _LONGEST_TURN_S)
        if self._is_modem and self._granted == [peer]:
            window_s = min(_ALONE * self._turn_s, _LONGEST_ALONE_S)
        closes_s = self._now_s + overhead_s + window_s + _PATIENCE_S
        acknowledged = peer.listed and not peer.left_bytes
        polled = self._is_polled(peer)
        yield self._crossing_s(_POLL_BYTES)
        peer.unanswered += 1
        if not polled:
            yield self._crossing_s(self._spec.packet_bytes) + _PATIENCE_S
            return
        peer.released |= acknowledged or not peer.buoy.data_bytes
        sent = heard = peer.unbooked = 0
        was_listed = peer.listed
        if not peer.listed and not peer.released:
            yield _LISTING_BYTES / rate * self._is_modem
            sent, heard = 1, self._arrivals(peer)
            peer.listed = bool(heard)
            if heard:
                peer.backlog.offered()
        asked_bytes = min(peer.left_bytes * (peer.listed and self.disk_ok), math.ceil(rate * window_s))
        yield self._packet_s * bool(asked_bytes)
        while asked_bytes > 0:
            size = min(asked_bytes, max(int(rate * _STRETCH_S / piece_bytes), 1) * piece_bytes)
            packets, asked_bytes = math.ceil(size / piece_bytes), asked_bytes - size
            yield size / rate
            arrived = self._arrivals(peer, min(packets, 64)) * packets // min(packets, 64)
            sent, heard = sent + packets, heard + arrived
            self._book(peer, packets, arrived)
            self._store(peer, min(size * arrived // packets, peer.left_bytes))
        yield self._crossing_s(_REPORT_BYTES)
        reported = self._arrivals(peer)
        peer.unanswered *= not (heard or reported)
        if reported:
            self._reported(peer, sent, heard, listed_none=peer.listed == was_listed)
        else:
            yield max(closes_s - self._now_s, 0.0) if heard else overhead_s + _PATIENCE_S

    def _locate(self, peer: _Peer) -> None:
        if receiver := self._claims[peer.buoy.id].receiver:
            flown_s = self._where().flown_s
            place_m, age_s = receiver(peer.buoy.place_m(flown_s), flown_s)
            if age_s <= FIX_LIFE_S:
                fix = Fix(*self._job.origin.to_geodetic(*place_m), self._now_s - age_s)
                peer.contact = replace(peer.contact, fix=fix)

    @staticmethod
    def _book(peer: _Peer, sent: int, heard: int) -> None:
        """Lost pieces show when a later one arrives."""
        peer.unbooked += sent
        if heard:
            was, sent, peer.unbooked = peer.contact, peer.unbooked, 0
            peer.contact = replace(was, sent_frames=was.sent_frames + sent, heard_frames=was.heard_frames + heard)

    def _store(self, peer: _Peer, size_bytes: int) -> None:
        peer.left_bytes -= size_bytes
        was = peer.progress
        remaining = None if was.remaining_bytes is None else self._remaining_bytes(peer)
        peer.progress = replace(was, received_bytes=was.received_bytes + size_bytes, remaining_bytes=remaining)
        self._changed.add(peer.buoy.id)

    @staticmethod
    def _remaining_bytes(peer: _Peer) -> int:
        """A buoy's data is taken as one file."""
        if peer.backlog.complete:
            return 0
        size_bytes = peer.buoy.data_bytes * (not peer.released)
        held_bytes = max(size_bytes - peer.left_bytes, 0)
        return max(peer.backlog.size_bytes(size_bytes * peer.open_files, peer.open_files) - held_bytes, 1)

    def _reported(self, peer: _Peer, sent: int, heard: int, *, listed_none: bool) -> None:
        claims, was = self._claims[peer.buoy.id], peer.contact
        said = claims.sent(sent)
        counted = count_fits(said, heard, sent + 1)
        if counted:
            peer.contact = replace(was, sent_frames=was.sent_frames + max(peer.unbooked + said - sent, 0))
        size_bytes, files = claims.backlog(*((0, 0) if peer.released else (peer.buoy.data_bytes, 1)))
        lost_frames = counted and said > heard
        peer.backlog.reported(
            size_bytes, files, peer.open_files, self._now_s, listed_none=listed_none, lost_frames=lost_frames
        )
        if not (peer.backlog.complete or peer.open_files or peer.backlog.unlisted(0)):
            peer.contact = replace(peer.contact, stalled=UNBACKED)
        self._locate(peer)
        peer.progress = replace(
            peer.progress, remaining_bytes=self._remaining_bytes(peer), complete=peer.backlog.complete
        )

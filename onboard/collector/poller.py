"""The aircraft's end of the protocol: grants, frames and the time in, polls out. The caller owns radio and clocks."""

import math
import secrets
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from msgspec.structs import replace

from firmware_bridge.radio import codec
from firmware_bridge.radio.codec import Challenge, Frame, Listing, NextVisit, Piece, Position, Report, Slice
from firmware_bridge.radio.line import Carriage
from mission_core.formats.observation import BuoyProgress, Contact, Fix, Grant
from mission_core.models.link import Modem
from onboard.collector.allowance import AircraftAllowance, BuoyAllowance
from onboard.collector.channel import Channel
from onboard.collector.clock import AirClock, HostClock, Now
from onboard.collector.download import Want
from onboard.collector.losses import Losses, PacketSize
from onboard.collector.peer import Peer
from onboard.collector.round_trip import RoundTrip
from onboard.collector.shares import Shares
from onboard.collector.throughput import AdaptiveRate, ModemRate
from onboard.collector.turn import Frames, Turn
from onboard.store.store import Store

_GRANT_LIFE_S = 6.0  # longer than any slot
_GREETING_EVERY_S = 0.25
_REST_S, _RECHECK_S = 1.0, 5.0  # for a buoy that had nothing to give, and for one that is finished
_CHECKPOINT_S, _CHECKPOINT_REAL_S = 5.0, 0.2
_REMEMBERED_TURNS = 16
_ANSWERS = (Challenge, Listing, Piece, Report)
_GATHER_S, _GATHERED_BYTES = 0.04, 1024  # about the error of a turn's timing, and a quarter of what a terminal holds
_CALLS = 3  # in each spell for which a sleeping radio listens, when the air is free
_KEEP_AWAKE_S = 4.0  # a woken radio sleeps again after 20 s with no poll, so several may be lost
_WAKEFUL_TURN_S = 7.0  # and two, while a buoy is served
_SEEK_S = 10.0  # the longest that a buoy which other polls may have woken goes ungreeted
_LAST_TURN = 0.5  # of a full one
_LONGEST_TURN_S = 60.0  # however much noise keeps the line from falling quiet


@dataclass
class _Station:
    """One buoy: its files, its channel, and how it has been answering."""

    peer: Peer
    channel: Channel
    allowance: BuoyAllowance
    listen_s: float = math.inf  # each time that its radio wakes
    contact: Contact = field(default_factory=Contact)
    airtime_s: float = 0.0
    misses: int = 0  # unanswered polls in a row
    polled_s: float = -math.inf
    resting: bool = False
    in_doubt: tuple[Want, ...] = ()
    delivered_last: bool = False  # its latest turn carried a parcel

    @property
    def silent(self) -> bool:
        return self.misses >= self.channel.misses_allowed or not self.peer.session


class Poller:
    """One buoy has the air at a time, until it reports or has surely stopped. `modem` is None where the rate adapts.

    `listen_s` has the buoys whose radios sleep, and how long each listens when it wakes.
    """

    def __init__(
        self,
        store: Store,
        buoy_ids: Iterable[int],
        tell: Callable[[str], None],
        *,
        baud: int,
        key: bytes | None,
        modem: Modem | None = None,
        carriage: Carriage = Carriage(),  # noqa: B008
        clock: AirClock | None = None,
        listen_s: Mapping[int, float] | None = None,
        next_visit: NextVisit | None = None,
    ) -> None:
        self._clock = clock or HostClock()
        self._round_trip = RoundTrip()
        self._modem = ModemRate(modem, baud, carriage) if modem else None
        packet, duty_cycle = PacketSize(carriage.packet_bytes) if modem else None, modem.duty_cycle if modem else 1.0
        self._stations = {
            buoy_id: _Station(
                Peer(buoy_id, store, tell, next_visit),
                Channel(self._modem or AdaptiveRate(baud), packet, self._round_trip, Losses(), self._clock, key),
                BuoyAllowance(duty_cycle, self._modem, self._clock),
                (listen_s or {}).get(buoy_id, math.inf),
            )
            for buoy_id in buoy_ids
        }
        self.changed: set[int] = set()  # buoys whose progress or contact the caller has not yet read
        self._sleepers = [station for station in self._stations.values() if station.listen_s < math.inf]
        self._store = store
        self._key = key
        self._shares = Shares()
        self._allowance = AircraftAllowance(duty_cycle, self._modem, self._clock)
        self._turn: Turn | None = None
        self._turns: dict[int, Turn] = {}  # recent ones by number, since late data is still good
        self._number = secrets.randbits(16)  # so that frames left in the port by an earlier run answer no poll of ours
        self._greeted: set[int] = set()  # since the last turn of a buoy that answers
        self._filling: set[int] = set()  # buoys that may have pieces waiting for the disk
        self._granted_s = self._greeted_s = self._polled_s = -math.inf
        self._streaming_s = -math.inf  # until then, a buoy may be going on with a turn that was given up
        self._checkpointed = (-math.inf, -math.inf)

    @property
    def buoy_ids(self) -> list[int]:
        return list(self._stations)

    @property
    def waiting(self) -> bool:
        return self._turn is not None

    @property
    def wait_s(self) -> float:
        """How long, on the air, the caller may leave it alone if nothing arrives."""
        if self._turn is None:
            return _GREETING_EVERY_S / 2
        return max(self._deadline_s(self._turn) - self._clock.time_s, 0.0)

    @property
    def gather_s(self) -> float:
        """How long bytes may pile up unread: a port hands over a few at a time, and each pass costs processor time."""
        turn = self._turn
        if not (self._modem and turn and turn.heard_bytes and self._clock.is_continuous):
            return 0.0
        gathered_bytes = min(_GATHER_S * self._modem.port_bytes_per_s, _GATHERED_BYTES)
        unheard_bytes = turn.expected_bytes - (turn.heard_bytes - turn.marks[-1].heard_bytes if turn.marks else 0)
        return gathered_bytes / self._modem.port_bytes_per_s * (unheard_bytes > gathered_bytes)

    def progress(self, buoy_id: int) -> BuoyProgress:
        station = self._stations[buoy_id]
        peer = station.peer
        remaining = peer.remaining()
        return BuoyProgress(
            received_bytes=peer.received_bytes,
            remaining_bytes=remaining[0] if remaining else None,
            airtime_s=station.airtime_s,
            complete=peer.complete,
            saved_bytes=peer.saved_bytes,
            to_save_bytes=remaining[0] - remaining[1] if remaining else 0,
        )

    def contact(self, buoy_id: int) -> Contact:
        station = self._stations[buoy_id]
        return replace(station.contact, stalled=self._stalled(station))

    def grant(self, grants: Sequence[Grant], now: Now) -> None:
        seconds: dict[int, float] = {}
        for grant in grants:
            if grant.buoy_id in self._stations and 0 < grant.seconds < math.inf:
                seconds[grant.buoy_id] = min(seconds.get(grant.buoy_id, 0.0) + grant.seconds, _GRANT_LIFE_S)
                if 0 < grant.link_rate_bps < math.inf:
                    self._stations[grant.buoy_id].channel.rate.forecast(grant.link_rate_bps)
        self._shares.open_slot(seconds, self._greeting_s(seconds))
        self._granted_s = self._clock.read(now)
        self.changed.update(seconds)

    def hear(self, frames: Iterable[Frame], heard_bytes: int, now: Now) -> None:
        """`heard_bytes` counts all that came, whether or not it made a frame."""
        self._clock.read(now)
        if self._turn and heard_bytes:
            self._stations[self._turn.buoy_id].channel.heard(self._turn, heard_bytes)
        for frame in frames:
            number = self._number - (self._number - frame.turn) % 256 & 0xFFFF if frame.kind is Slice else frame.turn
            turn = self._turns.get(number)
            if turn is None or not (frame.kind is Slice or (frame.kind in _ANSWERS and frame.buoy_id == turn.buoy_id)):
                continue
            if message := frame.open(self._key, turn.poll.nonce):
                self._take(message, frame.wire_bytes, turn, now)

    def next_poll(self, now: Now) -> tuple[int, bytes] | None:
        """The buoy to poll now and the packet for it, if the air is free and anyone is due."""
        now_s = self._clock.read(now)
        if self._turn and now_s >= self._deadline_s(self._turn):
            self._give_up(self._turn)
        if self._turn or now_s - self._granted_s > _GRANT_LIFE_S:
            return None
        self._catch_up()
        turn = self._turn = self._choose()
        if turn is None:
            return None
        station = self._stations[turn.buoy_id]
        station.polled_s = self._polled_s = now_s
        self._number = (self._number + 1) & 0xFFFF
        self._turns[self._number] = turn
        self._turns.pop((self._number - _REMEMBERED_TURNS) & 0xFFFF, None)
        self._allowance.spend(turn.poll_bytes)
        station.allowance.polled(turn)
        return turn.buoy_id, codec.pack(turn.poll, turn.buoy_id, self._number, self._key)

    def tend(self, now: Now) -> bool:
        """Do a little disk work. True while there is more to do."""
        now_s, (last_s, last_real_s) = self._clock.read(now), self._checkpointed
        if now.real_s - last_real_s >= _CHECKPOINT_REAL_S and now_s - last_s >= _CHECKPOINT_S:
            self._checkpointed = (now_s, now.real_s)
            self._store.checkpoint()
        busy = self._store.work()
        return self._catch_up() or busy

    def _catch_up(self) -> bool:
        filled = {buoy_id for buoy_id in self._filling if self._stations[buoy_id].peer.catch_up()}
        self.changed |= filled
        return bool(filled)

    def _deadline_s(self, turn: Turn) -> float:
        noise_s = _LONGEST_TURN_S if turn.heard_frames else 2 * turn.poll.window_ms / 1000 + 3.0
        channel = self._stations[turn.buoy_id].channel
        if not (turn.heard_bytes or turn.rivals):  # a wait for a radio that may be slow must not outlast a waking
            noise_s = min(noise_s, max(0.8 * self._shortest_listen_s(), channel.least_greeting_s))
        # A radio is deaf while it sends, so quick greetings would spoil every packet of a turn that began unheard.
        listening_s = channel.listening_s * (turn.sent_s < self._streaming_s and not turn.heard_frames)
        return min(max(channel.deadline_s(turn), turn.sent_s + listening_s), turn.sent_s + noise_s)

    def _sought(self) -> list[_Station]:
        """Sleeping buoys that have a grant, and have not been woken."""
        granted = (station for station in self._sleepers if station.peer.buoy_id in self._shares.granted_s)
        return [s for s in granted if s.silent and not (s.peer.complete or s.peer.stalled) and s.allowance.may_answer]

    def _woken(self) -> list[_Station]:
        """Those that answer, and whose files are still wanted, grant or no grant."""
        return [s for s in self._sleepers if not (s.silent or s.peer.complete or self._stalled(s))]

    def _shortest_listen_s(self) -> float:
        return min((station.listen_s for station in self._sought()), default=math.inf)

    def _call(self, *, is_idle: bool) -> Turn | None:
        """A greeting that a sleeping radio needs, whatever its share. Any poll wakes one, and keeps it awake."""
        now_s, due = self._clock.time_s, []
        if is_idle and now_s - self._polled_s >= _KEEP_AWAKE_S:
            due = self._woken()
        for station in self._sought():
            quiet_s = max(station.listen_s / _CALLS, _GREETING_EVERY_S)
            if now_s - station.polled_s >= _SEEK_S or (is_idle and now_s - self._polled_s >= quiet_s):
                due.append(station)
        if not due or not self._allowance.may_greet(now_s - self._greeted_s):
            return None
        return self._greet(min(due, key=lambda station: station.polled_s))

    def _wakeful_s(self, channel: Channel) -> float:
        """The longest turn that lets a poll, or better two, fall within a waking. Not if it would waste a quarter."""
        listen_s, overhead_s = self._shortest_listen_s(), channel.overhead_s
        fitting = [turn_s for part in (0.45, 0.9) if (turn_s := part * listen_s - overhead_s) >= 3 * overhead_s]
        return min([*fitting[:1], _WAKEFUL_TURN_S if listen_s < math.inf or self._woken() else math.inf])

    def _greeting_s(self, buoy_ids: Iterable[int]) -> float:
        return min((self._stations[buoy_id].channel.greeting_s for buoy_id in buoy_ids), default=0.0)

    def _stalled(self, station: _Station) -> str:
        peer, allowance = station.peer, station.allowance
        if peer.complete:
            return ""
        if self._allowance.is_spent:
            return "the aircraft's duty cycle is spent"
        awaited = (self._turn and self._turn.buoy_id == peer.buoy_id) or peer.at_the_disk or peer.has_verdicts
        if not allowance.may_answer or not (allowance.may_fetch or awaited or allowance.may_be_overbooked):
            return "its duty cycle is spent"
        return peer.stalled

    def _choose(self) -> Turn | None:
        """A greeting that has been paid for, then a turn, and only in idle air a look at a buoy that is finished."""
        now_s, granted = self._clock.time_s, [self._stations[buoy_id] for buoy_id in self._shares.granted_s]
        if self._allowance.is_spent:
            return None
        granted = [station for station in granted if station.allowance.may_answer]
        unfinished = [station for station in granted if not station.peer.complete and not station.peer.stalled]
        answering = tuple(s.peer.buoy_id for s in unfinished if not s.silent and self._has_business(s))
        if call := self._call(is_idle=not answering):
            return call
        if not unfinished:
            due = (station for station in granted if now_s - station.polled_s >= _RECHECK_S)
            station = min(due, key=lambda station: station.polled_s, default=None)
            if station is None or self._allowance.is_limited:
                return None
            return self._greet(station) if station.silent else self._request(station, station.channel.turn_s(), ())
        if last := next((self._stations[each] for each in answering if self._is_all_but_done(each)), None):
            return self._request(last, last.channel.turn_s(), answering)
        silent = [s.peer.buoy_id for s in unfinished if s.silent and now_s - s.polled_s >= _GREETING_EVERY_S]
        silent = [buoy_id for buoy_id in silent if not (answering and buoy_id in self._greeted)]
        if silent and self._allowance.may_greet(now_s - self._greeted_s):
            buoy_id = self._shares.next_greeting(silent, self._greeting_s(silent))
            if buoy_id is not None:
                return self._greet(self._stations[buoy_id])
        if not answering:
            return None
        buoy_id, part = self._shares.next_turn(answering, self._stations[answering[0]].channel.turn_s())
        station = self._stations[buoy_id]
        alone = len(unfinished) == 1 and station.peer.can_pace and self._modem is not None
        return self._request(station, part * station.channel.turn_s(alone=alone), answering)

    def _is_all_but_done(self, buoy_id: int) -> bool:
        """Its short last turns go before any other, as the aircraft is leaving and would have to turn back for them."""
        station = self._stations[buoy_id]
        channel, remaining = station.channel, station.peer.remaining()
        is_short = remaining is not None and remaining[1] < _LAST_TURN * channel.turn_s() * channel.rate.bytes_per_s
        return is_short and not station.resting and self._modem is not None

    def _has_business(self, station: _Station) -> bool:
        peer, rested = station.peer, self._clock.time_s - station.polled_s >= _REST_S
        if peer.courier.busy:
            return True
        if peer.at_the_disk and not rested:
            return False
        if peer.has_verdicts:
            return True
        if not station.allowance.may_fetch:
            return station.allowance.may_be_overbooked
        return rested or (not station.resting and (peer.has_wants or peer.unlisted))

    def _greet(self, station: _Station) -> Turn:
        """If only acknowledgements are left they go in its place, but not always: the buoy may expect a new counter."""
        peer = station.peer
        self._greeted.add(peer.buoy_id)
        self._greeted_s = self._clock.time_s
        acknowledge = peer.has_verdicts and not peer.has_wants and station.misses % 4 > 0
        return station.channel.greeting(peer, acknowledge=acknowledge)

    def _request(self, station: _Station, turn_s: float, rivals: tuple[int, ...]) -> Turn:
        peer, channel = station.peer, station.channel
        self._greeted.clear()
        fetches = station.allowance.may_fetch and (peer.has_wants or peer.unlisted)
        station.delivered_last = peer.courier.busy and not (fetches and station.delivered_last)
        if station.delivered_last:
            turn = channel.delivery(peer)
        elif station.allowance.may_fetch:
            most_bytes, turn_s = station.allowance.turn_bytes, min(turn_s, self._wakeful_s(channel))
            turn = channel.request(peer, turn_s, most_bytes, station.in_doubt, starved=station.resting)
        else:
            turn = channel.greeting(peer, acknowledge=True)
        turn.rivals = rivals or (peer.buoy_id,)
        return turn

    def _take(self, message: codec.Message, wire_bytes: int, turn: Turn, now: Now) -> None:
        station, now_s = self._stations[turn.buoy_id], self._clock.time_s
        peer, channel = station.peer, station.channel
        if self._turn and self._turn is not turn and not self._turn.heard_frames:
            self._turn.clean_start = False
        if not turn.heard_frames:
            station.contact = replace(station.contact, answers=station.contact.answers + turn.ended)
            if isinstance(message, Challenge) or (isinstance(message, Report) and not message.sent_frames):
                channel.first_frame(turn, wire_bytes, now_s)
        turn.heard_frames += 1
        turn.framed_bytes += wire_bytes
        station.misses = 0
        self.changed.add(turn.buoy_id)
        if isinstance(message, Challenge):
            self._locate(station, message.position, now)
            if message.battery_mv is not None:
                station.contact = replace(station.contact, battery_v=message.battery_mv / 1000)
            if turn is self._turn or not peer.session:  # a slow radio's first answer comes after we have given up
                if message.session != peer.session:
                    station.allowance.new_session()
                    peer.courier.load(message.limits, keyed=bool(self._key), spare_bytes=self._allowance.parcel_bytes)
                station.in_doubt = ()
                station.resting = False
                peer.challenged(message)
            station.allowance.settle(turn, 0, message.session_bytes, wire_bytes, is_current=turn is self._turn)
            self._end(turn)
        elif turn.poll.session != peer.session or not peer.session:
            return
        elif isinstance(message, Piece | Slice):
            self._book(turn, turn.mark(message, wire_bytes, now_s))
            turn.fruitful = True
            peer.received(message)
            self._filling.add(turn.buoy_id)
            self._count(turn)
        elif isinstance(message, Listing):
            before = peer.list_from
            turn.listed(message.offers)
            peer.listed(message)
            turn.fruitful |= peer.list_from > before
        elif isinstance(message, Report):
            self._locate(station, message.position, now)
            self._reported(message, wire_bytes, turn)

    def _locate(self, station: _Station, position: Position | None, now: Now) -> None:
        if position:
            fix = Fix(position.lat_e7 / 1e7, position.lon_e7 / 1e7, now.clock_s - position.age_s)
            station.contact = replace(station.contact, fix=fix)

    def _reported(self, report: Report, wire_bytes: int, turn: Turn) -> None:
        station, poll = self._stations[turn.buoy_id], turn.poll
        if turn.reported:
            return
        turn.reported = True
        self._streaming_s = -math.inf
        counted = turn.explains(report, wire_bytes)
        lost_frames = counted and report.sent_frames >= turn.heard_frames
        if counted:
            heard = max(turn.heard_frames - 1 - turn.booked_frames.heard, 0)
            self._book(turn, Frames(max(report.sent_frames - turn.booked_frames.sent, heard), heard))
        if turn.ended and not turn.heard_bytes and counted and report.sent_frames:
            station.channel.came_late(turn, report.sent_bytes + wire_bytes, self._clock.time_s)
        station.channel.learn(turn, report if counted else None, wire_bytes)
        station.peer.reported(report, poll, self._clock.time_s, lost_frames=lost_frames)
        station.allowance.settle(
            turn, report.sent_bytes, report.session_bytes, wire_bytes, is_current=turn is self._turn
        )
        useful = turn.fruitful or poll.stored or poll.mismatched or report.gone
        station.resting = not lost_frames and not useful and poll.list_count > 0
        station.in_doubt = ()
        # A poll sent over this turn was most likely lost. If it was not, the next one cuts its paced answer short.
        if self._turn and not self._turn.heard_frames and self._stations[self._turn.buoy_id].peer.can_pace:
            self._end(self._turn)
        self._end(turn)

    def _book(self, turn: Turn, more: Frames) -> None:
        """Losses tell of the range where they happen, and a slow modem's report comes hundreds of metres later."""
        station = self._stations[turn.buoy_id]
        was = station.contact
        turn.booked_frames = Frames(turn.booked_frames.sent + more.sent, turn.booked_frames.heard + more.heard)
        station.contact = replace(
            was, sent_frames=was.sent_frames + more.sent, heard_frames=was.heard_frames + more.heard
        )

    def _give_up(self, turn: Turn) -> None:
        station = self._stations[turn.buoy_id]
        station.channel.learn(turn, None)
        station.in_doubt = () if turn.heard_frames else turn.wants
        if turn.wants:
            self._streaming_s = max(self._streaming_s, turn.sent_s + turn.wanted_bytes / turn.pace.bytes_per_s)
        if not turn.heard_frames:
            self._round_trip.unanswered()
            station.misses += turn.clean_start
            if station.silent:
                station.channel.losses.fell_silent()
        self._end(turn)

    def _count(self, turn: Turn) -> None:
        """Bring the buoy's air time up to now, so that it keeps step with the bytes that it has bought."""
        if turn.ended:
            return
        station, used_s = self._stations[turn.buoy_id], self._clock.time_s - turn.sent_s
        more_s, turn.counted_s = used_s - turn.counted_s, used_s
        station.airtime_s += more_s
        if turn.heard_frames and turn.wants:
            station.contact = replace(station.contact, serving_s=station.contact.serving_s + more_s)

    def _end(self, turn: Turn) -> None:
        if turn.ended:
            return
        self._count(turn)
        station, answered = self._stations[turn.buoy_id], turn.heard_frames > 0
        contact = station.contact
        station.contact = replace(contact, polls=contact.polls + 1, answers=contact.answers + answered)
        if turn.rivals:
            self._shares.served(turn.buoy_id, turn.counted_s, turn.rivals)
        elif not answered:
            self._shares.greeted(turn.buoy_id, turn.counted_s)
        self.changed.add(turn.buoy_id)
        turn.ended = True
        self._turn = None

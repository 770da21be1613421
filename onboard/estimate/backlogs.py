"""What each buoy really holds and how fast it really sends, learnt from what arrives."""

import math
from typing import NamedTuple

import numpy as np

from mission_core.formats.flight_log import Resume
from mission_core.formats.observation import BuoyProgress, Contact, Grant, Observation
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array

_LATE_S = 1.5  # of air time; bytes arrive in lumps
_STILL_THERE_S = 10.0
_RECENT_S = 6.0
_WELL_IN_RANGE = 0.88  # of a modem's full rate; further out, a slow link says more of the range than of the rate
_NOTHING_YET = BuoyProgress()


class Carried(NamedTuple):
    """From one buoy, in one slot."""

    bits: float
    airtime_s: float
    emptied: bool  # so the air time was not all used


class Backlogs:
    def __init__(self, job: Job, resume: Resume | None) -> None:
        self.ids = [buoy.id for buoy in job.buoys]
        self._index = {buoy_id: k for k, buoy_id in enumerate(self.ids)}
        self._radio = job.radio
        self._backlog_bytes = dict(resume.remaining_bytes) if resume else {}
        self._expected_bytes = [self._backlog_bytes.get(b.id, math.ceil(b.data_mbit * 1e6 / 8)) for b in job.buoys]
        self._seen: dict[int, BuoyProgress] = {}
        self._untimed: dict[int, tuple[float, bool]] = {}
        self._answers: dict[int, int] = {}
        self.complete: set[int] = set(resume.complete if resume else ())
        self.given_up: set[int] = set(resume.given_up if resume else ())
        self.skipped: set[int] = set(resume.skipped if resume else ())  # by the operator
        self.wanted = np.array([self._is_wanted(buoy_id) for buoy_id in self.ids])
        self.wanted_count = int(self.wanted.sum())
        self.remaining_bits: Array = 8.0 * np.array(self._expected_bytes) * self.wanted
        self.recent_bytes_per_s = 0.0
        self._slot_s = job.slot_s
        self.heard = np.zeros(len(self.ids), bool)
        self.answered: set[int] = set()  # in the last slot, by index
        self.carried: dict[int, Carried] = {}  # the same
        self.doubtful = self.wanted.copy()  # not yet heard, silent of late, or closing
        self.closing = np.zeros(len(self.ids), bool)  # all is in, and the buoy has yet to be told so
        self.silent_s = np.zeros(len(self.ids))  # air time since it last answered
        self._link = job.link
        self._prior_s = job.link.rate_prior_s  # the fleet's figure counts for this much air time in each buoy's
        self._got_s, self._spent_s = np.zeros(len(self.ids)), np.full(len(self.ids), self._prior_s)
        self._fleet_got_s = self._fleet_spent_s = self._prior_s
        self.rate_factor: Array = np.ones(len(self.ids))  # the real rate over the model's

    def update(self, seen: Observation, model_rate_bps: Array) -> list[str]:
        """Take in the totals that changed during a slot flown at these model rates."""
        events, self.answered = [], set()
        self.carried = {}
        self.recent_bytes_per_s *= 1 - self._slot_s / _RECENT_S
        for buoy_id, contact in seen.contacts.items():
            if (k := self._index.get(buoy_id)) is not None:
                self._take_contact(k, contact)
        for buoy_id, now in seen.buoys.items():
            if (k := self._index.get(buoy_id)) is not None and math.isfinite(now.airtime_s):
                events += self._take_progress(k, now.on_the_air(), float(model_rate_bps[k]))
        for buoy_id, contact in seen.contacts.items():  # last, as the bytes that came before a stall do not end it
            if contact.stalled and (k := self._index.get(buoy_id)) is not None and self.wanted[k]:
                events += self.give_up(k, contact.stalled)
        if seen.buoys:
            self._refresh_rates()
        return events

    def _refresh_rates(self) -> None:
        fleet = self._fleet_got_s / self._fleet_spent_s
        self.rate_factor = np.minimum(np.maximum((self._got_s + self._prior_s * fleet) / self._spent_s, 0.05), 50.0)

    def forget_rate(self, k: int) -> None:
        """Its bytes were timed against the model's rate for a place where it is not."""
        self._untimed.pop(k, None)
        self._got_s[k] = 0.0
        self._spent_s[k] = self._prior_s
        self._fleet_got_s = self._prior_s + float(self._got_s.sum())
        self._fleet_spent_s = self._prior_s + float((self._spent_s - self._prior_s).sum())
        self._refresh_rates()

    def _take_contact(self, k: int, contact: Contact) -> None:
        if contact.answers + contact.heard_frames > self._answers.get(k, 0):
            self._answers[k] = contact.answers + contact.heard_frames
            self.silent_s[k] = 0.0
            self.heard[k] = True
            self.answered.add(k)

    def _take_progress(self, k: int, now: BuoyProgress, model_bps: float) -> list[str]:
        buoy_id, events = self.ids[k], []
        before, self._seen[buoy_id] = self._seen.get(buoy_id, _NOTHING_YET), now
        new_bytes, airtime_s = max(now.received_bytes - before.received_bytes, 0), now.airtime_s - before.airtime_s
        self.recent_bytes_per_s += new_bytes / _RECENT_S
        if new_bytes > 0 or (before.remaining_bytes is None and now.remaining_bytes is not None):
            self.answered.add(k)
        if now.remaining_bytes is not None:
            self._expected_bytes[k] = now.received_bytes + now.remaining_bytes
        left = self._expected_bytes[k] - now.received_bytes
        if airtime_s > 0 or new_bytes > 0:
            self.carried[k] = Carried(8.0 * new_bytes, airtime_s, left <= 1)
        if left > 1 and not now.complete:
            self._time_bytes(k, new_bytes, airtime_s, model_bps, begun=before.received_bytes > 0)
        if k in self.answered:
            self._backlog_bytes[buoy_id] = max(left, 0)
            self.silent_s[k] = 0.0
            self.heard[k] = True
        elif airtime_s > 0:
            self.silent_s[k] += airtime_s
        if now.complete and buoy_id not in self.complete:
            self.complete.add(buoy_id)
            events.append(f"buoy {buoy_id} collected")
        elif not now.complete and new_bytes > 0 and left > 0:
            self.complete.discard(buoy_id)
        if now.complete or new_bytes > 0:
            self.given_up.discard(buoy_id)
        self._mark(
            k, left, doubtful=now.remaining_bytes is None or self.silent_s[k] > _LATE_S + self._radio.contact_s / 2
        )
        return events

    def _is_wanted(self, buoy_id: int) -> bool:
        return buoy_id not in self.complete and buoy_id not in self.given_up and buoy_id not in self.skipped

    def _mark(self, k: int, left_bytes: int, *, doubtful: bool) -> None:
        wanted = self._is_wanted(self.ids[k])
        self.wanted_count += wanted - bool(self.wanted[k])
        self.wanted[k] = wanted
        self.closing[k] = closing = wanted and not doubtful and left_bytes <= 1
        self.doubtful[k] = wanted and (doubtful or closing)
        self.remaining_bits[k] = 8.0 * max(left_bytes, 0) if wanted else 0.0

    def _time_bytes(self, k: int, new_bytes: int, airtime_s: float, model_bps: float, *, begun: bool) -> None:
        """Bytes may be counted some slots before the air time that brought them."""
        got_s, telling = self._untimed.pop(k, (0.0, True))
        got_s += 8 * new_bytes / max(model_bps, 1e-9)
        greeted = begun or not self._radio.contact_s
        telling &= greeted and model_bps > _WELL_IN_RANGE * self._link.sending_bps(model_bps)
        if airtime_s <= 0:
            self._untimed[k] = got_s, telling
        elif telling:
            self._learn(k, got_s, airtime_s)

    def _learn(self, k: int, got_s: float, spent_s: float) -> None:
        kept = math.exp(-spent_s / self._link.rate_memory_s)
        self._got_s[k] = kept * self._got_s[k] + got_s
        self._spent_s[k] = kept * (self._spent_s[k] - self._prior_s) + spent_s + self._prior_s
        if got_s > 0 or self.silent_s[k] < self._radio.contact_s:  # one dead buoy says nothing about the others
            self._fleet_got_s = kept * self._fleet_got_s + got_s
            self._fleet_spent_s = kept * self._fleet_spent_s + spent_s

    def give_up(self, k: int, reason: str) -> list[str]:
        self.given_up.add(self.ids[k])
        self._mark(k, 0, doubtful=False)
        return [f"gave up on buoy {self.ids[k]}: {reason}"]

    def skip(self, k: int, skipped: bool) -> None:
        if skipped != (self.ids[k] in self.skipped):
            self.skipped ^= {self.ids[k]}
            self._mark(k, self.left_bytes(k), doubtful=True)

    def left_bytes(self, k: int) -> int:
        return max(self._expected_bytes[k] - self._seen.get(self.ids[k], _NOTHING_YET).received_bytes, 0)

    def serving(self, grants: tuple[Grant, ...]) -> int | None:
        """The buoy that has most of this air time, of those from which bytes are coming."""
        answering = [grant for grant in grants if not self.doubtful[self._index[grant.buoy_id]]]
        if not answering or self.recent_bytes_per_s < 1:
            return None
        return max(answering, key=lambda grant: (grant.seconds, -self._index[grant.buoy_id])).buoy_id

    @property
    def receiving(self) -> bool:
        """Whether a buoy that is still wanted has answered of late."""
        return bool((self.wanted & self.heard & (self.silent_s < _STILL_THERE_S)).any())

    @property
    def unfinished(self) -> tuple[int, ...]:
        return tuple(buoy_id for buoy_id in self.ids if buoy_id not in self.complete)

    @property
    def uncollected_bytes(self) -> int:
        """Whether or not it is still being tried for."""
        return sum(self.left_bytes(self._index[buoy_id]) for buoy_id in self.unfinished)

    @property
    def backlog_bytes(self) -> dict[int, int]:
        return {buoy_id: left for buoy_id, left in self._backlog_bytes.items() if buoy_id not in self.complete}

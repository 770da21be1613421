"""When a sleeping radio will listen. Its moment is equally likely anywhere in a period that has not been tried."""

import numpy as np

from mission_core.formats.observation import Contact
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array, Mask

_AWAKE_AFTER_S = 10.0  # an answer; radios stay awake for twice that
_LEAST_WAIT_S = 8.0  # a route that counted on less would end before the next could be made


class Waking:
    """Arrays have an entry for each buoy."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._index = {buoy.id: k for k, buoy in enumerate(job.buoys)}
        self._sleeps = np.array([buoy.wait_s > 0 for buoy in job.buoys])
        self.period_s = np.array([buoy.wake_every_s for buoy in job.buoys]) * self._sleeps
        self._listen_s = np.array([buoy.listen_s for buoy in job.buoys])
        self._with_windows = [k for k, buoy in enumerate(job.buoys) if buoy.awake]
        self._contacts: dict[int, Contact] = {}
        self._since_poll_s, self._since_answer_s = np.full((2, len(job.buoys)), np.inf)
        self._tried_s = np.zeros(len(job.buoys))  # for which a waking would have been noticed
        self.off = np.zeros(len(job.buoys), bool)  # outside its daily windows
        self.listening = np.ones(len(job.buoys))  # the chance that a poll finds it awake
        self.wait_s: Array = np.array([buoy.wait_s for buoy in job.buoys])

    def update(self, contacts: dict[int, Contact], heard: Array, elapsed_s: float, after_s: float) -> None:
        """`heard` is the chance of an exchange with each from here, were it awake. `after_s` is from `launch_s`."""
        job = self._job
        if not (self._with_windows or self._sleeps.any()):
            return
        self._since_poll_s += elapsed_s
        self._since_answer_s += elapsed_s
        for buoy_id, now in contacts.items():
            if (k := self._index.get(buoy_id)) is not None:
                before, self._contacts[k] = self._contacts.get(k, Contact()), now
                self._since_poll_s[k] = 0.0 if now.polls > before.polls else self._since_poll_s[k]
                self._since_answer_s[k] = 0.0 if now.answers > before.answers else self._since_answer_s[k]
        awake = self._since_answer_s < _AWAKE_AFTER_S
        for k in self._with_windows:
            self.off[k] = (
                job.launch_s is not None and not awake[k] and not job.buoys[k].is_awake(job.launch_s + after_s)
            )
        polled = self._since_poll_s <= self._listen_s + job.slot_s
        self._tried_s = (self._tried_s + elapsed_s * heard * polled * ~self.off) * ~awake
        asleep, period_s = self._sleeps & ~awake, np.maximum(self.period_s, 1e-9)
        self.listening = np.where(asleep, self._listen_s / period_s, 1.0) * ~self.off
        least_s = np.minimum(_LEAST_WAIT_S, period_s / 2)
        self.wait_s = np.maximum((period_s - self._tried_s % period_s) / 2, least_s) * asleep

    @property
    def overdue(self) -> Mask:
        """A whole period has been tried, from where it should have been heard."""
        return self._sleeps & (self._tried_s > self.period_s + self._listen_s)

"""What a track collects, as the paper's methods see it.

SCA needs a rate with a slope, and a modem's has none. Its stand-in climbs from nothing at each edge of the ring to the
full rate a little inside, so it never promises a byte that the modem would not carry.
"""

from typing import NamedTuple

import numpy as np

from mission_core.mission.mission import Job
from mission_core.mission.track import Track
from mission_core.models.quantities import Array
from planner_offline.checks import hearing

GAUSS = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)  # where in a slot its integrals are sampled
_RAMP_M = 60.0  # two slots of flight or so


class Ramps(NamedTuple):
    """For each buoy, the modem's part of its rate is the least of 1 and two lines in the squared level distance."""

    null_m: Array
    reach_m: Array
    rise_per_m2: Array
    fall_per_m2: Array

    def lines(self, offsets_m: Array) -> tuple[Array, Array]:
        """The rising and the falling line, at offsets shaped (buoys, points, 2)."""
        squared = (offsets_m**2).sum(2)
        rising = np.where(self.null_m > 0, (squared - self.null_m**2) * self.rise_per_m2, 2.0)
        return rising, (self.reach_m**2 - squared) * self.fall_per_m2


def _lap_drift_s(job: Job) -> float:
    """Laps do not follow a buoy. They lie about where it is this long after they begin, and last twice that at most."""
    return 0.0 if job.route else 0.75 * sum(hearing.needed_s(job, buoy) for buoy in job.buoys)


def ramps(job: Job) -> Ramps:
    """Each ring is narrowed by how far its buoy may be from where it is expected; its null too, if there is room."""
    null_m, reach_m = job.link.ring
    doubt = np.array([[buoy.watch_radius_m + np.hypot(*buoy.drift_mps) * _lap_drift_s(job)] for buoy in job.buoys])
    reach = np.maximum(reach_m - doubt, null_m + 1)
    null = np.where(null_m + doubt < reach - 3 * _RAMP_M, null_m + doubt, null_m) * (null_m > 0)
    ramp = np.minimum(_RAMP_M, (reach - null) / 3)
    return Ramps(null, reach, (null > 0) / (ramp * (2 * null + ramp)), 1 / (ramp * (2 * reach - ramp)))


def offsets_m(job: Job, path_m: Array, times_s: Array) -> Array:
    """From each buoy to each point of a path, shaped (buoys, points, 2)."""
    if job.radio.modem is None:
        return path_m - job.buoys_m[:, None]
    elapsed_s = times_s if job.route else np.full_like(times_s, _lap_drift_s(job))
    drift = np.array([buoy.drift_mps for buoy in job.buoys])
    return path_m - job.buoys_m[:, None] - drift[:, None] * elapsed_s[:, None]


def rate_bps(job: Job, distance_m: float) -> float:
    """About what a loop of this radius collects."""
    radio = job.radio
    return radio.modem_rate_bps if radio.modem else float(radio.file_rate_bps(job.height_m**2 + distance_m**2))


def least_mbit(job: Job) -> float:
    """A hundredth of a second's data. Planning for less would give shares that neither solver nor file can hold."""
    return max(rate_bps(job, 0.0) / 1e8, 1e-12)


def volumes_mbit(job: Job) -> Array:
    """With what a modem could have sent while it made contact."""
    contact_mbit = np.array([job.radio.contact_s + buoy.wait_s for buoy in job.buoys]) * job.radio.modem_rate_bps / 1e6
    return np.maximum([buoy.data_mbit for buoy in job.buoys] + contact_mbit, least_mbit(job))


def capacity_mbit(job: Job, track: Track) -> Array:
    """What each interval would carry from each buoy at a full share, shaped (intervals, buoys)."""
    if job.radio.modem is None:
        return track.capacity_bits(job.radio, job.height_m, job.buoys_m) / 1e6
    span_s, edges = np.diff(track.t_s), ramps(job)
    times = (track.t_s[:-1] + u * span_s for u in GAUSS)
    parts = [np.minimum(np.minimum(*edges.lines(offsets_m(job, track.at(t)[0], t))), 1) for t in times]
    return (np.maximum(np.mean(parts, axis=0), 0) * span_s).T * job.radio.modem_rate_bps / 1e6

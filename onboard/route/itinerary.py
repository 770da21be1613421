"""The route being flown, as one replaceable value, laid out for quick look-up in flight."""

from bisect import bisect_right
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mission_core.mission.mission import Job, Mission, Segment
from mission_core.mission.thinning import Thinned
from mission_core.mission.track import Track
from mission_core.models.quantities import Array, Point
from mission_core.models.wind import wind_velocity
from onboard.control.course import Course
from onboard.estimate.reach import Reach
from onboard.estimate.whereabouts import Whereabouts

_WORTH_A_LAP = 0.7  # of the best rate that the path offers a buoy after that lap
_LEAST_WORTH = 0.2  # of the cruise power, for a second of a buoy's best rate
_SAMPLES = (np.arange(4) + 0.5) / 4


class Stage:
    """A leg or one lap. Arrays have a column for every buoy of the job."""

    def __init__(self, job: Job, track: Track, wind_mps: Point, closed: bool, reach: Reach, after_s: float = 0) -> None:
        self.track = track
        self.closed = closed
        self.duration_s = track.duration_s
        self.course = Course(track, wind_mps, closed)
        self._knots_s: list[float] = track.t_s.tolist()
        column = {buoy.id: k for k, buoy in enumerate(job.buoys)}
        self.share = np.zeros((len(track.share), len(job.buoys)))
        self.share[:, [column[buoy_id] for buoy_id in track.buoy_ids]] = track.share
        spans_s = np.diff(track.t_s)
        times_s = (track.t_s[:-1] + part * spans_s for part in _SAMPLES)
        rate_bps = np.mean([reach.rate_bps(reach.slant_squared_m2(track.at(t)[0], t + after_s)) for t in times_s], 0)
        self.best_rate_bps: Array = np.maximum(rate_bps.max(0), 1e-6)
        planned = rate_bps * spans_s[:, None] * self.share
        self._after_bits = np.vstack([planned[::-1].cumsum(0)[::-1], np.zeros(len(job.buoys))])
        self.bits: Array = self._after_bits[0]
        airtime_s = spans_s @ self.share
        self.serving = airtime_s > 1e-3 * self.duration_s
        served_bps = np.where(
            self.serving, self.bits / np.maximum(airtime_s, 1e-9), spans_s @ rate_bps / self.duration_s
        )
        self.serving_rate_bps: Array = np.maximum(served_bps, 1e-6)

    def from_here(self, time_s: float, slot_s: float) -> tuple[Array, Array]:
        """The planned shares in the middle of the next slot, and the bits planned from here to the end."""
        knots, last = self._knots_s, len(self._knots_s) - 2
        i = min(max(bisect_right(knots, time_s) - 1, 0), last)
        gone = min(max((time_s - knots[i]) / (knots[i + 1] - knots[i]), 0.0), 1.0)
        middle = min(max(bisect_right(knots, time_s + slot_s / 2) - 1, 0), last)
        return self.share[middle], (1 - gone) * self._after_bits[i] + gone * self._after_bits[i + 1]


class Place(NamedTuple):
    segment: int
    stage: Stage  # the segment's own, or the lap for another wind that is flown in its stead
    time_s: float
    laps_flown: int
    on_path: bool


class Itinerary:
    """`planned` says that it is the mission's own path, which the autopilot holds as uploaded."""

    def __init__(
        self, job: Job, segments: tuple[Segment, ...], wind_mps: Point, prices: Array, reach: Reach, *, planned: bool
    ) -> None:
        self.job = job
        self.segments = segments
        self.wind_mps = wind_mps
        self.reach = reach
        self.planned = planned
        lengths_s = [segment.laps * segment.track.duration_s for segment in segments]
        begins_s = np.cumsum([0.0, *lengths_s])
        self.stages = [
            Stage(job, segment.track, wind_mps, segment.closed, reach, after_s)
            for segment, after_s in zip(segments, begins_s, strict=False)
        ]
        self._later_s: list[float] = (begins_s[-1] - begins_s[1:]).tolist()
        self._later_once_s = [sum(stage.duration_s for stage in self.stages[i + 1 :]) for i in range(len(segments))]
        self.end_m: Point = tuple(segments[-1].track.position_m[-1].tolist())
        self.opening: Thinned | None = None  # the waypoints of its first spare block, if they are ready
        self.ends_in_laps = segments[-1].closed
        self.best_rate_bps: Array = np.max([stage.best_rate_bps for stage in self.stages], axis=0)

        count = len(job.buoys)
        self.later_bits: list[Array] = []  # for each segment, what those after it plan to collect
        self.own_lap = np.full(count, -1)  # the lap that is flown again for a buoy
        bits, later_rate = np.zeros(count), np.zeros(count)
        for index, stage in reversed(list(enumerate(self.stages))):
            self.later_bits.insert(0, bits)
            if stage.closed:
                own = (self.own_lap < 0) & stage.serving & (stage.serving_rate_bps >= _WORTH_A_LAP * later_rate)
                self.own_lap[own | (len(self.stages) == 1)] = index
            bits, later_rate = bits + segments[index].laps * stage.bits, np.maximum(later_rate, stage.best_rate_bps)

        self.visited = bits > 0

        # A buoy with air time to spare has a price of zero, which would never win it a slot when it falls behind.
        self.cruise_w = float(job.airframe.power_w(job.airframe.endurance_mps))
        full_bps = job.link.sending_bps(self.best_rate_bps)
        self.joules_per_bit: Array = np.maximum(prices, _LEAST_WORTH * self.cruise_w / full_bps)

    def following(self, segment: int) -> Course | None:
        return self.stages[segment + 1].course if segment + 1 < len(self.stages) else None

    def left_s(self, place: Place, more_laps: float | None = None) -> float:
        """The time to the end. With no count of further laps, each is taken as flown no more than once."""
        this_s = place.stage.duration_s - place.time_s
        if more_laps is None:
            return this_s + self._later_once_s[place.segment]
        return this_s + max(more_laps, 0) * place.stage.duration_s + self._later_s[place.segment]


@lru_cache(maxsize=2)
def planned_itinerary(mission: Mission) -> Itinerary:
    job, prices = mission.job, np.array(mission.pricing.joules_per_mbit, float) / 1e6
    forecast, reach = wind_velocity(job.wind.speed_mps, job.wind.from_deg), Whereabouts(job).reach(0.0, job.height_m)
    return Itinerary(job, mission.segments, forecast, prices, reach, planned=True)

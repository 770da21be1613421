"""A plan at any moment, without writing its laps out: a mission may hold a year of them."""

from collections.abc import Callable, Iterator

import numpy as np

from mission_core.mission.mission import Mission, Segment
from mission_core.mission.overheads import battery_use
from mission_core.mission.track import Track
from mission_core.models.quantities import GRAVITY_MPS2, Array
from planner_offline.checks.hearing import heard_part


class Planned:
    def __init__(self, mission: Mission) -> None:
        self.mission = mission
        self.starts_s = np.cumsum([0.0, *(segment.laps * segment.track.duration_s for segment in mission.segments)])
        self.duration_s = float(self.starts_s[-1])
        self.battery_use = battery_use(mission)
        self._column = {buoy.id: k for k, buoy in enumerate(mission.job.buoys)}
        self._buoys_m = mission.job.buoys_m
        self._bits = {
            segment.track: self._interval_bits(segment.track, start_s)
            for segment, start_s in zip(mission.segments, self.starts_s, strict=False)
        }

    def _interval_bits(self, track: Track, start_s: float) -> Array:
        job = self.mission.job
        if job.radio.modem and track.buoy_ids:
            buoys = (job.buoys[self._column[buoy_id]] for buoy_id in track.buoy_ids)
            heard = np.column_stack([heard_part(job, buoy, track, start_s) for buoy in buoys])
            return job.radio.modem_rate_bps * heard * track.share * np.diff(track.t_s)[:, None]
        buoys_m = self._buoys_m[[self._column[buoy_id] for buoy_id in track.buoy_ids]]
        return track.capacity_bits(job.radio, job.height_m, buoys_m) * track.share

    def _split(self, times_s: Array) -> Iterator[tuple[Segment, slice, Array, Array]]:
        """For rising times: each segment, the times that fall in it, their whole laps, and their times in the lap."""
        times_s = np.clip(times_s, 0, self.duration_s)
        edges = [0, *np.searchsorted(times_s, self.starts_s[1:-1]), len(times_s)]
        for i, segment in enumerate(self.mission.segments):
            within, period_s = slice(edges[i], edges[i + 1]), segment.track.duration_s
            since_s = times_s[within] - self.starts_s[i]
            laps = np.clip(since_s // period_s, 0, segment.laps - 1)
            yield segment, within, laps, since_s - laps * period_s

    def _running_totals(self, times_s: Array, of_intervals: Callable[[Track], dict[int, Array]], width: int) -> Array:
        """Sums from the start of the flight, shaped (times, width). A track gives the columns that it adds to."""
        totals, before = np.zeros((len(times_s), width)), np.zeros(width)
        for segment, within, laps, in_lap_s in self._split(times_s):
            totals[within] = before
            for column, intervals in of_intervals(segment.track).items():
                lap = np.append(0.0, np.cumsum(intervals))
                totals[within, column] += laps * lap[-1] + np.interp(in_lap_s, segment.track.t_s, lap)
                before[column] += segment.laps * lap[-1]
        return totals

    def _by_buoy(self, times_s: Array, of_intervals: Callable[[Track], Array]) -> Array:
        def columns(track: Track) -> dict[int, Array]:
            return dict(zip(map(self._column.__getitem__, track.buoy_ids), of_intervals(track).T, strict=True))

        return self._running_totals(times_s, columns, len(self._column))

    def motion(self, times_s: Array) -> tuple[Array, Array, Array]:
        """Position, air velocity, and bank in degrees to the right."""
        position, air, accel = np.zeros((3, len(times_s), 2))
        for segment, within, _, in_lap_s in self._split(times_s):
            track = segment.track
            position[within], air[within] = track.at(in_lap_s)
            middles_s = (track.t_s[1:] + track.t_s[:-1]) / 2
            accel[within] = np.column_stack([np.interp(in_lap_s, middles_s, axis) for axis in track.accel_mps2.T])
        rightward = air[:, 1] * accel[:, 0] - air[:, 0] * accel[:, 1]
        return position, air, np.degrees(np.arctan2(rightward, GRAVITY_MPS2 * np.linalg.norm(air, axis=1)))

    def energy_j(self, times_s: Array) -> Array:
        airframe = self.mission.job.airframe
        return self._running_totals(times_s, lambda track: {0: track.interval_energy_j(airframe)}, 1)[:, 0]

    def bits(self, times_s: Array) -> Array:
        """What the schedule could have carried from each buoy, which may be more than it holds."""
        return self._by_buoy(times_s, self._bits.__getitem__)

    def airtime_s(self, times_s: Array) -> Array:
        return self._by_buoy(times_s, lambda track: track.share * np.diff(track.t_s)[:, None])

    @property
    def length_m(self) -> float:
        return self.mission.distance_m

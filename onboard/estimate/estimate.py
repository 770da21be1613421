"""All that the daemon has learnt in flight. Home and the buoys' places are read from here, never from the job."""

import math

import numpy as np

from mission_core.formats.flight_log import Belief, Resume
from mission_core.formats.observation import Observation, Sensor, VehicleState
from mission_core.mission.mission import Job
from mission_core.models.quantities import Array, Point
from mission_core.models.wind import Uniform, WindField, wind_at
from onboard.estimate.backlogs import Backlogs
from onboard.estimate.motion import Motion
from onboard.estimate.whereabouts import Whereabouts
from onboard.estimate.wind import CLIMBING, KNOWN_MPS, Settling, WindTracker, tells_of_the_wind_aloft
from onboard.estimate.wind_field import WindMap

_SHIP_STD_MPS = 2.0
_HOME_JUMP_M, _HOME_CONFIRMED_SLOTS = 150.0, 3


class Estimate:
    def __init__(self, job: Job, resume: Resume | None, boot_unix_s: float | None = None) -> None:
        self._job = job
        self._boot_unix_s = boot_unix_s
        self.wind = WindTracker(job.wind, wind_at(job.wind_field, job.home_m, 0.0))
        self._launch_wind_mps = math.hypot(*self.wind.mean_mps)
        self._wind_map: WindMap | None = None
        self.late_s = 0.0  # the launch, after its planned time
        self.winds: tuple[WindField, ...] = (Uniform(complex(*self.wind.mean_mps)),)
        self._settling = Settling()
        self.home = Motion(job.home_m, job.home_mps, _SHIP_STD_MPS)
        self._home_doubted = 0  # slots
        self.backlogs = Backlogs(job, resume)
        self.places = Whereabouts(job)
        self.launch_s = resume.launch_s if resume else None
        self.reach = self.places.reach(0.0, job.height_m)
        # To each buoy, from the middle of the coming slot.
        self.slant_squared_m2: Array = np.full(len(job.buoys), job.height_m**2)
        self.rate_bps: Array = self.reach.rate_bps(self.slant_squared_m2)

    def fly(self, seen: Observation, elapsed_s: float, failed: tuple[Sensor, ...] = ()) -> list[str]:
        """Take in a slot in the air, and learn nothing by a sensor that has `failed`.

        The buoys' totals go to `backlogs` in every slot, in the air or not.
        """
        vehicle, job = seen.vehicle, self._job
        self.launch_s = vehicle.time_s if self.launch_s is None else self.launch_s
        located = Sensor.POSITION not in failed
        reading_mps = vehicle.wind_mps if located and Sensor.AIRSPEED not in failed else None
        events = self._learn_the_wind(vehicle, reading_mps, self.launch_s, elapsed_s)
        if vehicle.home_m is not None and math.hypot(*vehicle.home_m) < 1e7:
            self._follow_home(vehicle.home_m, vehicle.time_s)
        flown_s = vehicle.time_s - self.launch_s
        (east, north) = vehicle.position_m
        (east_mps, north_mps) = vehicle.ground_mps
        half_s = job.slot_s / 2
        behind_m = east - half_s * east_mps, north - half_s * north_mps
        if located:
            events += self.places.update(seen.contacts, behind_m, vehicle.time_s, flown_s, self.backlogs)
        else:
            self.places.skip(seen.contacts)
        heard = self.rate_bps / job.link.sending_bps(self.rate_bps)
        self.places.waking.update(seen.contacts, heard, min(elapsed_s, 2 * job.slot_s), self.late_s + flown_s)
        self.reach = self.places.reach(flown_s, job.height_m)
        ahead_m = np.array([(east + half_s * east_mps, north + half_s * north_mps)])
        level_m2 = self.reach.slant_squared_m2(ahead_m, np.zeros(1))[0] - job.height_m**2
        self.slant_squared_m2 = level_m2 + max((vehicle.altitude_m + job.elevation_m - job.water_m) ** 2, 1.0)
        self.rate_bps = np.maximum(self.reach.rate_bps(self.slant_squared_m2), 1e-6)
        return events

    def _date_the_launch(self, launch_s: float) -> list[str]:
        """Past the forecast's times, either the clock is wrong or the forecast says nothing of this flight."""
        job = self._job
        if job.launch_s is None or self._boot_unix_s is None:
            return []
        late_s = self._boot_unix_s + launch_s - job.launch_s
        if job.forecast is None or job.forecast.times_s[0] <= late_s <= job.forecast.times_s[-1]:
            self.late_s = late_s
            return []
        return ["launched outside the forecast's times; taking the launch to be as planned"]

    def _learn_the_wind(
        self, vehicle: VehicleState, reading_mps: Point | None, launch_s: float, elapsed_s: float
    ) -> list[str]:
        events = []
        if self._wind_map is None:
            events = self._date_the_launch(launch_s)
            self._wind_map = WindMap(self._job, self.late_s)
        place, after_s = complex(*vehicle.position_m), vehicle.time_s - launch_s
        if reading_mps is not None and vehicle.altitude_m > CLIMBING * self._job.altitude_m:
            self._wind_map.time_by(place, after_s, complex(*reading_mps), min(elapsed_s, self._job.slot_s))
        aloft = tells_of_the_wind_aloft(self._job, vehicle, self._launch_wind_mps)
        reading_mps = self._settling.usable(reading_mps, vehicle.time_s, aloft=aloft)
        self.wind.update(reading_mps, elapsed_s)
        measured = place, after_s, complex(*self.wind.mean_mps)
        if reading_mps is not None and self.wind.std_mps < KNOWN_MPS:
            self._wind_map.update(*measured)
        self.winds = self._wind_map.fields(*measured)
        return events

    def _follow_home(self, home_m: Point, time_s: float) -> None:
        """A ship's beacon has its glitches too, so a home that leaps has to stay there."""
        leapt = self.home.time_s is not None and math.dist(home_m, self.home.at(time_s)) > _HOME_JUMP_M
        self._home_doubted = self._home_doubted + 1 if leapt else 0
        if not 0 < self._home_doubted < _HOME_CONFIRMED_SLOTS:
            self.home.update(home_m, time_s)

    def beliefs(self) -> dict[int, Belief]:
        tells_range, reach = self.places.evidence.tells_range, self.reach
        return {
            self._job.buoys[k].id: Belief(
                position_m=tuple(reach.centres_m[k].tolist()),
                spread_m=float(self.places.spreads_m[k]),
                by_gps=self.places.by_gps(k),
                drift_mps=tuple(reach.drifts_mps[k].tolist()),
                range_m=float(self.places.ranges_m[k]) if tells_range else None,
                rate_bps=float(self.backlogs.rate_factor[k] * self._job.radio.modem_rate_bps) if tells_range else None,
            )
            for k in np.flatnonzero(self.backlogs.heard).tolist()
        }

"""Which sensors are believed, and what stands in for those that are not."""

import cmath
import math
from collections import deque
from statistics import median

from msgspec.structs import replace

from mission_core.formats.observation import Sensor, VehicleLimits, VehicleState
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point
from onboard.estimate.calibration import AirspeedCalibration
from onboard.estimate.wind import is_aloft
from onboard.safety import thresholds as limit


def _fits_the_throttle(vehicle: VehicleState, limits: VehicleLimits, setpoint_mps: float | None) -> bool:
    (least, most), cruise_mps = limit.AT_CRUISE_THROTTLE, (limits.cruise_mps or 0.0) * vehicle.true_per_equivalent
    is_steerable = bool(cruise_mps and limits.cruise_throttle_percent)
    return is_steerable and least * cruise_mps < vehicle.airspeed_mps < most * max(cruise_mps, setpoint_mps or 0.0)


class Health:
    """Each sensor has a count of seconds, which its faults fill and its good readings slowly drain.

    A sensor is `lost` from when the count is full until it is empty again. It has `failed` then, and in any slot with a
    fault: nothing is learnt by it, but a glitch ends no sortie.

    ArduPlane's wind trails a front by most of a minute, and it blames the difference on a sound pitot. So its wind is
    checked against the airspeed, and a pitot that it sets aside as they part is checked against the throttle.
    """

    def __init__(self, job: Job) -> None:
        self.failed: tuple[Sensor, ...] = ()
        self.lost: tuple[Sensor, ...] = ()
        self._job = job
        self._lasting_s = max(limit.LASTING_S, limit.LASTING_SLOTS * job.slot_s)
        self._faulty_s = dict.fromkeys(Sensor, 0.0)
        self._item = self._jumps_ignored = 0
        self._calibration = AirspeedCalibration()
        self._residuals_mps: deque[float] = deque([0.0] * limit.MEDIAN_SLOTS, limit.MEDIAN_SLOTS)
        self._is_trailing = False  # the autopilot's wind
        self._parted_s = -math.inf
        self._is_spike = False
        self._is_excused = False  # the pitot, for being set aside

    @property
    def airspeed_scale(self) -> float:
        """The true airspeed over the one that is read."""
        return 1.0 if Sensor.AIRSPEED in self.lost else self._calibration.scale

    def update(
        self,
        vehicle: VehicleState,
        limits: VehicleLimits,
        elapsed_s: float,
        *,
        cruising: bool,
        jumped_to: int | None = None,
        wind_mps: Point = (0.0, 0.0),
        setpoint_mps: float | None = None,
    ) -> None:
        """Taking off and landing are not `cruising`: a quadplane then flies at any airspeed.

        `jumped_to` is the mission item that the last slot asked for, and `wind_mps` the estimate's.
        """
        faults = set(vehicle.faults)
        if vehicle.item != self._item:
            self._item = vehicle.item
            self._jumps_ignored = 0
        elif jumped_to is not None and jumped_to != vehicle.item:
            self._jumps_ignored += 1
        if self._jumps_ignored >= limit.JUMPS_IGNORED:
            faults.add(Sensor.STATUS)
        if cruising and is_aloft(self._job, vehicle) and not faults & {Sensor.POSITION, Sensor.AIRSPEED}:
            self._calibration.update(vehicle.time_s, vehicle.ground_mps, vehicle.airspeed_mps)
        too_slow = vehicle.airspeed_mps < limit.LEAST_AIRSPEED * limits.airspeed_min_mps
        if too_slow or abs(1 / self._calibration.scale - 1) > limit.WORST_CALIBRATION:
            faults.add(Sensor.AIRSPEED)
        self._check_the_wind(vehicle, wind_mps, cruising=cruising)
        if vehicle.on_throttle and not (self._is_excused and _fits_the_throttle(vehicle, limits, setpoint_mps)):
            faults.add(Sensor.AIRSPEED)
        if not cruising:
            faults.discard(Sensor.AIRSPEED)
        watched_s = min(elapsed_s, self._job.slot_s)  # nothing is known of an outage of our own
        for sensor, count_s in self._faulty_s.items():
            count_s += watched_s if sensor in faults else -limit.FORGIVEN * watched_s
            self._faulty_s[sensor] = min(max(count_s, 0.0), self._lasting_s)
        self.lost = tuple(
            sensor
            for sensor, count_s in self._faulty_s.items()
            if count_s == self._lasting_s or (count_s > 0 and sensor in self.lost)
        )
        self.failed = tuple(sensor for sensor in Sensor if sensor in faults or sensor in self.lost)

    def _check_the_wind(self, vehicle: VehicleState, wind_mps: Point, *, cruising: bool) -> None:
        residual_mps = math.dist(vehicle.ground_mps, vehicle.wind_mps or wind_mps) - vehicle.airspeed_mps
        self._residuals_mps.append(residual_mps if cruising else 0.0)
        usual_mps = median(self._residuals_mps)
        self._is_spike = abs(residual_mps - usual_mps) > limit.SPIKE_MPS
        has_parted = abs(usual_mps) > limit.TRAILING_MPS or (self._is_trailing and vehicle.wind_mps is None)
        if not vehicle.on_throttle:
            self._parted_s = vehicle.time_s if has_parted else self._parted_s
            self._is_excused = vehicle.time_s - self._parted_s < limit.SET_ASIDE_WITHIN_S
        self._is_trailing = cruising and (has_parted or vehicle.on_throttle)

    def believed(self, vehicle: VehicleState, wind_mps: Point) -> VehicleState:
        """The state, with the airspeed and the wind that follows from it put right. `wind_mps` is the estimate's."""
        if Sensor.AIRSPEED in self.failed:
            return replace(vehicle, airspeed_mps=math.dist(vehicle.ground_mps, wind_mps), wind_mps=None)
        if (scale := self.airspeed_scale) == 1 and not self._is_trailing:
            return vehicle
        ground = complex(*vehicle.ground_mps)
        # The airspeed says nothing of the wind across the nose. The estimate does, as far as the compass can be off.
        nose = cmath.rect(1.0, math.radians(90 - vehicle.heading_deg))
        off_rad = cmath.phase((ground - complex(*wind_mps)) / nose)
        off_rad = min(max(off_rad, -limit.WORST_COMPASS_RAD), limit.WORST_COMPASS_RAD)
        wind = ground - nose * cmath.rect(scale * vehicle.airspeed_mps, off_rad)
        return replace(
            vehicle,
            airspeed_mps=scale * vehicle.airspeed_mps,
            true_per_equivalent=scale * vehicle.true_per_equivalent,
            wind_mps=None if self._is_spike else (wind.real, wind.imag),
        )

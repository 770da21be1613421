"""Which sensors are believed, and what stands in for those that are not."""

import cmath
import math

from msgspec.structs import replace

from mission_core.formats.observation import Sensor, VehicleLimits, VehicleState
from mission_core.mission.mission import Job
from mission_core.models.quantities import Point
from onboard.estimate.calibration import AirspeedCalibration
from onboard.estimate.wind import is_aloft
from onboard.safety import thresholds as limit


class Health:
    """Each sensor has a count of seconds, which its faults fill and its good readings slowly drain.

    A sensor is `lost` from when the count is full until it is empty again. It has `failed` then, and in any slot with a
    fault: nothing is learnt by it, but a glitch ends no sortie.
    """

    def __init__(self, job: Job) -> None:
        self.failed: tuple[Sensor, ...] = ()
        self.lost: tuple[Sensor, ...] = ()
        self._job = job
        self._lasting_s = max(limit.LASTING_S, limit.LASTING_SLOTS * job.slot_s)
        self._faulty_s = dict.fromkeys(Sensor, 0.0)
        self._item = self._jumps_ignored = 0
        self._calibration = AirspeedCalibration()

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
    ) -> None:
        """Taking off and landing are not `cruising`: a quadplane then flies at any airspeed.

        `jumped_to` is the mission item that the last slot asked for.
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

    def believed(self, vehicle: VehicleState, wind_mps: Point) -> VehicleState:
        """The state, with the airspeed and the wind that follows from it put right. `wind_mps` is the estimate's."""
        if Sensor.AIRSPEED in self.failed:
            return replace(vehicle, airspeed_mps=math.dist(vehicle.ground_mps, wind_mps), wind_mps=None)
        if (scale := self.airspeed_scale) == 1:
            return vehicle
        ground = complex(*vehicle.ground_mps)
        heading_rad = cmath.phase(ground - complex(*wind_mps))
        wind = ground - cmath.rect(scale * vehicle.airspeed_mps, heading_rad)
        return replace(
            vehicle,
            airspeed_mps=scale * vehicle.airspeed_mps,
            true_per_equivalent=scale * vehicle.true_per_equivalent,
            wind_mps=(wind.real, wind.imag),
        )

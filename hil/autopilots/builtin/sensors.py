"""What the built-in autopilot believes of its flight, from sensors that fail by ArduPlane's own SIM_ parameters."""

import math
import random

from hil.autopilots.builtin.plane import Plane

HONEST = {
    "SIM_GPS_DISABLE": 0.0,
    "SIM_GPS_GLITCH_X": 0.0,  # degrees north
    "SIM_ARSPD_FAIL": 0.0,  # the reading at which it sticks
    "SIM_ARSPD_RATIO": 1.99,  # the reading falls with the root of this
    "SIM_BARO_GLITCH": 0.0,  # metres too high
    "SIM_BARO_FREEZE": 0.0,
}

_METRES_PER_DEGREE = 111_320.0
_PITOT_NOISE_MPS, _ROLL_NOISE_DEG = 0.02, 0.01
_RAW_FIX_AFTER_S, _EKF_TIMEOUT_S = 4.0, 10.0  # ArduPlane follows a fix that its EKF rejects, and then the EKF does
_PITOT_GATE_MPS, _PITOT_DISABLED_AFTER_S, _PITOT_RETRY_S = 7.0, 4.4, 44.0
_WIND_LAG = 4.5  # the wind estimate's longest time constant, times EK3_WIND_P_NSE: 45 s as ArduPlane is shipped
_WIND_UNSURE_S = 60.0  # after take-off, while no change of wind is large against the estimator's own doubt


class Sensors:
    """`believed` is the aircraft as the autopilot has it. With honest sensors that is the truth."""

    def __init__(self, plane: Plane, parameters: dict[str, float], seed: int) -> None:
        self.believed = Plane(plane.position_m, plane.heading)
        self.wind_mps = 0j
        self.pitot_mps = 0.0  # true airspeed, if the sensor is right
        self._plane = plane
        self._parameters = parameters
        self._random = random.Random(f"sensors/{seed}")
        self._offset_m = 0j  # of the fix that the EKF has accepted
        self._airborne_s = self._unfixed_s = self._rejected_s = self._pitot_doubted_s = 0.0
        self._retry_s: float | None = None  # of a sound pitot that is switched off, in time airborne

    @property
    def has_fix(self) -> bool:
        return not self._parameters["SIM_GPS_DISABLE"]

    @property
    def is_located(self) -> bool:
        """The EKF's word, which lags the receiver's."""
        return self._unfixed_s < _EKF_TIMEOUT_S

    @property
    def rejects_fix(self) -> bool:
        return self._rejected_s > 0

    def noisy_pitot_mps(self) -> float:
        stuck = self._parameters["SIM_ARSPD_FAIL"] > 0
        return self.pitot_mps if stuck else abs(self.pitot_mps + self._random.uniform(-1, 1) * _PITOT_NOISE_MPS)

    def noisy_bank_deg(self) -> float:
        return self._plane.bank_deg + self._random.uniform(-1, 1) * _ROLL_NOISE_DEG

    def step(self, span_s: float, true_per_equivalent: float, *, flying: bool) -> None:
        plane = self._plane
        believed = self.believed
        parameters = self._parameters
        scale = math.sqrt(HONEST["SIM_ARSPD_RATIO"] / parameters["SIM_ARSPD_RATIO"])
        self.pitot_mps = parameters["SIM_ARSPD_FAIL"] * true_per_equivalent or scale * plane.airspeed_mps
        believed.heading = plane.heading
        believed.climb_mps = plane.climb_mps
        if not parameters["SIM_BARO_FREEZE"]:
            believed.altitude_m = plane.altitude_m + parameters["SIM_BARO_GLITCH"]
        if self.has_fix:
            self._follow_fix(span_s)
        else:
            self._reckon(span_s)
        if flying and self.has_fix:
            self._estimate_wind(span_s)
        believed.wind_mps = self.wind_mps

    def _follow_fix(self, span_s: float) -> None:
        offset_m = 1j * _METRES_PER_DEGREE * self._parameters["SIM_GPS_GLITCH_X"]
        self._unfixed_s = 0.0
        self._rejected_s = self._rejected_s + span_s if offset_m != self._offset_m else 0.0
        if self._rejected_s > _EKF_TIMEOUT_S:
            self._offset_m = offset_m
        followed_m = offset_m if self._rejected_s > _RAW_FIX_AFTER_S else self._offset_m
        self.believed.position_m = self._plane.position_m + followed_m
        self.believed.ground_mps = self._plane.ground_mps

    def _reckon(self, span_s: float) -> None:
        """On the airspeed and the last wind. For a few seconds the inertial sensors carry the true velocity."""
        believed = self.believed
        self._unfixed_s += span_s
        airspeed_mps = self.pitot_mps if self._parameters["ARSPD_USE"] else self._parameters["AIRSPEED_CRUISE"]
        believed.ground_mps = (
            self._plane.ground_mps if self.is_located else airspeed_mps * believed.heading + self.wind_mps
        )
        believed.position_m += believed.ground_mps * span_s

    def _estimate_wind(self, span_s: float) -> None:
        """An error of the pitot's passes for wind, unless it is so large and sudden that the sensor is switched off.

        A change of wind that outruns the estimate switches a sound one off too, and it is tried again now and then.
        Meanwhile only the wind across the heading can be told.
        """
        plane, parameters = self._plane, self._parameters
        self._airborne_s += span_s
        if self._retry_s is not None and self._airborne_s > self._retry_s:
            self._retry_s = None
            parameters["ARSPD_USE"] = 1.0
        error_mps = (self.pitot_mps - plane.airspeed_mps) * bool(parameters["ARSPD_USE"])
        innovation_mps = self.pitot_mps - abs(plane.ground_mps - self.wind_mps)
        is_gated = error_mps != 0 or (parameters["ARSPD_USE"] and self._airborne_s > _WIND_UNSURE_S)
        doubted = is_gated and abs(innovation_mps) > _PITOT_GATE_MPS
        self._pitot_doubted_s = self._pitot_doubted_s + span_s if doubted else 0.0
        if self._pitot_doubted_s > _PITOT_DISABLED_AFTER_S:
            parameters["ARSPD_USE"] = 0.0
            self._retry_s = None if error_mps else self._airborne_s + _PITOT_RETRY_S
        if doubted:
            return
        longest_s = _WIND_LAG / min(max(parameters["EK3_WIND_P_NSE"], 0.01), 2)
        settling_s = min(2 + 0.2 * self._airborne_s, longest_s)  # the estimator trusts its past more as it goes
        miss_mps = plane.wind_mps - error_mps * plane.heading - self.wind_mps
        if self._retry_s is not None:
            miss_mps = 1j * plane.heading * (miss_mps / plane.heading).imag
        self.wind_mps += miss_mps * span_s / settling_s

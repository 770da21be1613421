"""What a flown track asks of the battery, counted as the plan counts it: the wing, the climb, and a VTOL's hovers."""

from mission_core.mission.overheads import Hover, climb_j
from mission_core.models.airframe import Airframe

_STALLED = 0.7  # of the least airspeed; slower than this an aircraft is on its rotors, or its wheels
_STATIONARY_MPS = 1.5  # over the ground: a hover in a strong wind has flying speed
_LANDED_M = 5.0
_LEAST_LANDING_S = 5.0


def wing_power_w(airframe: Airframe, airspeed_mps: float, accel_mps2: float) -> float:
    """Below flying speed, as on the take-off run, the model's induced term has no meaning."""
    slowest_mps = _STALLED * airframe.airspeed_min_mps
    return float(airframe.power_w(max(airspeed_mps, slowest_mps), accel_mps2 * (airspeed_mps >= slowest_mps)))


class Meter:
    """A track does not show the rotors at work in a transition, so they run for at least the planned take-off."""

    def __init__(self, airframe: Airframe, hover: Hover | None) -> None:
        self._airframe = airframe
        self._hover = hover
        self._flight_s = 0.0
        self._height_m = 0.0
        self._highest_m = 0.0
        self._landing_s = 0.0  # on the rotors, since it last flew on its wing

    def step(self, span_s: float, airspeed_mps: float, accel_mps2: float, ground_mps: float, height_m: float) -> float:
        """The joules of one step in the air."""
        hover, frame = self._hover, self._airframe
        rise_m = max(height_m - self._highest_m, 0.0)
        takeoff_s = min(max(hover.takeoff_s - self._flight_s, 0.0), span_s) if hover else 0.0
        self._flight_s += span_s
        self._height_m = height_m
        self._highest_m += rise_m
        if hover and (airspeed_mps < _STALLED * frame.airspeed_min_mps or ground_mps < _STATIONARY_MPS):
            self._landing_s += span_s - takeoff_s
            return hover.power_w * span_s
        self._landing_s = 0.0
        wing_j = wing_power_w(frame, airspeed_mps, accel_mps2) * span_s + climb_j(frame, rise_m)
        return wing_j + (hover.power_w * takeoff_s if hover else 0.0)

    @property
    def landing_hover_j(self) -> float:
        """What the landing's hover has yet to take. A track that lands with no hover, or not at all, owes it all."""
        if self._hover is None or (self._height_m < _LANDED_M and self._landing_s > _LEAST_LANDING_S):
            return 0.0
        return self._hover.power_w * max(self._hover.landing_s - self._landing_s, 0.0)

"""Holding an airspeed through the cruise throttle, while the autopilot is not using its airspeed sensor."""

from mission_core.formats.observation import VehicleLimits, VehicleState

_GAIN = 0.6  # percent a second for each m/s; the loop then takes about twice as long as the aircraft to respond
_REPEATED_SLOTS = 3  # of the autopilot's own throttle, when it is given back


class ThrottleHold:
    """Never below the autopilot's own cruise throttle, so that a sensor which lies cannot stall the aircraft."""

    def __init__(self) -> None:
        self._integral = 0.0
        self._owed_slots = 0

    def percent(
        self, vehicle: VehicleState, limits: VehicleLimits, wanted_mps: float | None, span_s: float, *, measured: bool
    ) -> int | None:
        """None to send nothing. Unless the airspeed is `measured`, the throttle only goes in proportion to it."""
        trim, cruise_mps = limits.cruise_throttle_percent, (limits.cruise_mps or 0.0) * vehicle.true_per_equivalent
        if not (trim and cruise_mps):
            return None
        # Until its wind fits the airspeed again, ArduPlane takes the sensor back only to reject it.
        on_throttle = vehicle.on_throttle or (self._owed_slots == _REPEATED_SLOTS and vehicle.wind_mps is None)
        if not (on_throttle and wanted_mps and wanted_mps > 1.01 * cruise_mps):
            owed, self._owed_slots = self._owed_slots > 0, max(self._owed_slots - 1, 0)
            self._integral = 0.0
            return round(trim) if owed else None
        self._owed_slots = _REPEATED_SLOTS
        forward = trim * wanted_mps / cruise_mps
        integral = self._integral + _GAIN * (wanted_mps - vehicle.airspeed_mps) * span_s if measured else 0.0
        self._integral = min(max(integral, trim - forward), 100 - forward)
        return round(forward + self._integral)

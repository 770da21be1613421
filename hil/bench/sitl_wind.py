"""ArduPlane SITL has one wind everywhere, so the bench keeps setting it to the world's where the aircraft is."""

from hil.autopilots.relay import Relay
from hil.scoring.record import FlightRecord
from hil.world.weather import speed_and_source

_STEP_MPS = 0.1


class SitlWind:
    def __init__(self, board: Relay) -> None:
        self._board = board
        self._set_mps: complex | None = None

    def follow(self, record: FlightRecord) -> None:
        assert record.now
        wind_mps = record.world.wind_mps(complex(*record.now.position_m), record.flight_s)
        if self._set_mps is None or abs(wind_mps - self._set_mps) > _STEP_MPS:
            self._set_mps = wind_mps
            speed_mps, from_deg = speed_and_source(wind_mps)
            self._board.set_parameter("SIM_WIND_SPD", speed_mps)
            self._board.set_parameter("SIM_WIND_DIR", from_deg)

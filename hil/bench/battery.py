"""Joins the bench's battery to an autopilot that has none of the mission's kind."""

from firmware_bridge.mavlink.dialect import mav
from hil.autopilots.arduplane import amps_per_volt
from hil.autopilots.relay import Relay
from hil.autopilots.setup import Setup
from hil.scoring.true_flight import TrueFlight
from hil.world.pack import Pack

_EVERY_S = 3.0
_NEAR_FAILSAFE = 0.0003
_VOLTS_STEP = 0.02


class SitlBattery:
    """SITL's current follows its throttle, and its voltage never falls; so the bench sets its gauge and its voltage.

    The voltage that is set is the one at rest. SITL takes its own sag off that: 0.7 V at full throttle.
    """

    def __init__(self, board: Relay, setup: Setup, pack: Pack) -> None:
        parameters = setup.parameters()
        self._board = board
        self._setup = setup
        self._pack = pack
        self._capacity_mah = max(parameters["BATT_CAPACITY"], 1)
        self._failsafe = parameters["BATT_LOW_MAH"] / self._capacity_mah
        self._drained_j = 0.0
        self._charge = pack.charge
        self._gain = pack.gauge_gain
        self._set_s = 0.0
        self._set_to = 1.0
        self._volts = pack.resting_volts

    def follow(self, witness: TrueFlight) -> None:
        pack, now = self._pack, witness.track[-1]
        dropped = pack.charge != self._charge
        pack.drain(witness.drawn_j - self._drained_j)
        if not self._setup.hover:  # a quadplane's count has it already
            pack.climb(self._setup.airframe, now.altitude_m)
        self._drained_j = witness.drawn_j
        self._charge = pack.charge
        if pack.gauge_gain != self._gain:
            self._gain = pack.gauge_gain
            self._board.set_parameter("BATT_AMP_PERVLT", self._gain * amps_per_volt(self._setup))
        if abs(pack.resting_volts - self._volts) > _VOLTS_STEP:
            self._volts = pack.resting_volts
            self._board.set_parameter("SIM_BATT_VOLTAGE", self._volts)
        if dropped or now.time_s - self._set_s >= _EVERY_S:
            self._set_gauge(1 - pack.counted_mah / self._capacity_mah, now.time_s)

    def _set_gauge(self, fraction: float, time_s: float) -> None:
        """A reset to below its failsafe's limit would keep that from firing, so its own drain has to cross it."""
        edge = self._failsafe + _NEAR_FAILSAFE
        if self._set_to > edge:
            fraction = max(fraction, edge)
        elif fraction > self._failsafe - 0.01 or self._set_s > time_s - _EVERY_S:
            return
        self._set_s = time_s
        self._set_to = fraction
        self._board.command(mav.MAV_CMD_BATTERY_RESET, 1, 100 * max(fraction, 0))


class AttachedBattery:
    """Someone else's simulator keeps its own battery, and its gauge has to pass for the truth."""

    def __init__(self, board: Relay, pack: Pack) -> None:
        self._board = board
        self._pack = pack
        self._charge = pack.charge

    def follow(self, witness: TrueFlight) -> None:
        if self._pack.charge != self._charge:
            self._board.command(mav.MAV_CMD_BATTERY_RESET, 1, 100 * self._pack.charge)
        elif witness.gauge_fraction is not None:
            self._pack.charge = witness.gauge_fraction
        self._charge = self._pack.charge

"""The vehicle's limits, from its parameters and rally points, and kept up to date in flight."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from firmware_bridge.ardupilot.parameters import Parameter, ask_for, parameter_of, read_parameters
from firmware_bridge.mavlink.dialect import Message, mav
from firmware_bridge.mavlink.item_transfer import RALLY, ask_for_count, ask_for_item, item_of, read_items
from firmware_bridge.mavlink.link import Link
from mission_core.errors import FellShort
from mission_core.formats.observation import VehicleLimits
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Item
from mission_core.models.quantities import Point

REQUIRED = {"AIRSPEED_MIN": "airspeed_min_mps", "AIRSPEED_MAX": "airspeed_max_mps", "ROLL_LIMIT_DEG": "bank_max_deg"}
OPTIONAL = ("AIRSPEED_CRUISE", "RALLY_LIMIT_KM", "RALLY_INCL_HOME", "Q_ENABLE", "BATT_LOW_VOLT")
BEFORE_FLIGHT = ("TRIM_THROTTLE",)  # which the daemon itself may change in the air

_ASK_EVERY_S = 0.5


def _field(parameter: Parameter) -> dict[str, Any]:
    value = round(parameter.value, 3)
    match parameter.name:
        case name if name in REQUIRED:
            return {REQUIRED[name]: value}
        case "AIRSPEED_CRUISE":
            return {"cruise_mps": value if value > 0 else None}
        case "TRIM_THROTTLE":
            return {"cruise_throttle_percent": value if 0 < value <= 100 else None}
        case "RALLY_LIMIT_KM":
            return {"rally_limit_m": 1000 * value if value > 0 else None}
        case "RALLY_INCL_HOME":
            return {"rally_or_home": value != 0}
        case "Q_ENABLE":  # whether by a return, by an item or by its pilot, a quadplane comes down in a hover
            return {"lands_vertically": value > 0}
        case "BATT_LOW_VOLT":
            return {"low_volts": value if value > 0 else None}
    return {}


def _are_usable(limits: VehicleLimits) -> bool:
    return 0 < limits.airspeed_min_mps <= limits.airspeed_max_mps < 1000 and 0 < limits.bank_max_deg <= 90


def rally_points(items: Iterable[Item], origin: Origin) -> tuple[Point, ...]:
    points = (origin.to_local(item.lat, item.lon) for item in items if (item.lat or item.lon) and abs(item.lat) <= 90)
    return tuple((round(east_m, 1), round(north_m, 1)) for east_m, north_m in points)


def limits_of(
    parameters: dict[str, Parameter], rally: Sequence[Item], origin: Origin, full_volts: float | None
) -> VehicleLimits | None:
    """None when they cannot be flown."""
    fields: dict[str, Any] = dict.fromkeys(REQUIRED.values(), math.nan)
    for parameter in parameters.values():
        fields |= _field(parameter)
    limits = VehicleLimits(**fields, rally_m=rally_points(rally, origin), full_volts=full_volts)
    return limits if _are_usable(limits) else None


def read_limits(link: Link, origin: Origin) -> VehicleLimits:
    found = read_parameters(link, REQUIRED, required=True) | read_parameters(link, (*OPTIONAL, *BEFORE_FLIGHT))
    limits = limits_of(found, read_items(link, RALLY), origin, None)
    if limits is None:
        listed = ", ".join(f"{name} {found[name].value:g}" for name in REQUIRED if name in found)
        raise FellShort(f"{link.address.url}: the autopilot's limits cannot be flown: {listed}")
    return limits


class LimitWatch:
    """A parameter that is set is announced to every link. That may be lost, and rally points are not: it asks."""

    def __init__(self, link: Link, limits: VehicleLimits, origin: Origin) -> None:
        self.limits = limits
        self._link = link
        self._origin = origin
        self._turns = itertools.cycle(("MIS_RESTART", *REQUIRED, *OPTIONAL, None))  # the first is for the steering
        self._asked_s = -math.inf
        self._rally: list[Item | None] = []

    def step(self, time_s: float) -> None:
        if time_s - self._asked_s >= _ASK_EVERY_S:
            self._asked_s = time_s
            if name := next(self._turns):
                ask_for(self._link, name)
            else:
                ask_for_count(self._link, RALLY)

    def take(self, message: Message) -> None:
        kind = message.get_msgId()
        if kind == mav.MAVLINK_MSG_ID_PARAM_VALUE and math.isfinite(message.param_value):
            parameter = parameter_of(message)
            changed = self.limits if parameter.name in BEFORE_FLIGHT else replace(self.limits, **_field(parameter))
            self.limits = changed if _are_usable(changed) else self.limits
        elif kind == mav.MAVLINK_MSG_ID_MISSION_COUNT and message.mission_type == RALLY:
            self._rally = [None] * min(message.count, 255)
            self._go_on_with_rally()
        elif (
            kind == mav.MAVLINK_MSG_ID_MISSION_ITEM_INT
            and message.mission_type == RALLY
            and message.seq < len(self._rally)
        ):
            self._rally[message.seq] = item_of(message)
            self._go_on_with_rally()

    def _go_on_with_rally(self) -> None:
        if None in self._rally:
            ask_for_item(self._link, RALLY, self._rally.index(None))
        else:
            self.limits = replace(self.limits, rally_m=rally_points(filter(None, self._rally), self._origin))

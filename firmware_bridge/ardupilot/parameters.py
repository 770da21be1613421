"""The autopilot's parameters, by their ArduPlane 4.6 names and units, whichever release it runs."""

import math
from collections.abc import Collection
from typing import NamedTuple

from firmware_bridge.mavlink.dialect import Message, mav
from firmware_bridge.mavlink.exchange import gather
from firmware_bridge.mavlink.link import Link

# Another release's spelling: the name used here, and the factor to its unit.
_OTHER_SPELLINGS = {
    "ARSPD_FBW_MIN": ("AIRSPEED_MIN", 1.0),
    "ARSPD_FBW_MAX": ("AIRSPEED_MAX", 1.0),
    "TRIM_ARSPD_CM": ("AIRSPEED_CRUISE", 0.01),
    "LIM_ROLL_CD": ("ROLL_LIMIT_DEG", 0.01),
    "MIN_GNDSPD_CM": ("MIN_GROUNDSPEED", 0.01),
    "ALT_HOLD_RTL": ("RTL_ALTITUDE", 0.01),
    "MAV_GCS_SYSID": ("SYSID_MYGCS", 1.0),
}

BATTERIES = ("BATT", *(f"BATT{digit}" for digit in "23456789ABCDEFG"))  # how each monitor's names begin, by its id
BY_THE_RETURN_PATH = 4  # an RTL_AUTOLAND


class Parameter(NamedTuple):
    name: str
    value: float
    spelling: str  # as this autopilot has it
    raw: float


def parameter_of(message: Message) -> Parameter:
    name, factor = _OTHER_SPELLINGS.get(message.param_id, (message.param_id, 1.0))
    return Parameter(name, message.param_value * factor, message.param_id, message.param_value)


def ask_for(link: Link, name: str) -> None:
    for spelling in (name, *(other for other, (known, _) in _OTHER_SPELLINGS.items() if known == name)):
        link.mav.param_request_read_send(*link.target, spelling.encode(), -1)


def set_parameter(link: Link, name: str, value: float) -> None:
    """It is done when the autopilot reports the new value."""
    gather(
        link,
        [(name, value)],
        lambda _: link.mav.param_set_send(*link.target, name.encode(), value, mav.MAV_PARAM_TYPE_REAL32),
        [mav.MAVLINK_MSG_ID_PARAM_VALUE],
        lambda message: (message.param_id, message.param_value),
        doing=f"setting {name} to {value:g}",
    )


def read_parameters(link: Link, names: Collection[str], *, required: bool = False) -> dict[str, Parameter]:
    """ArduPlane answers an unknown name with silence, so those are left out unless `required`."""
    answers = gather(
        link,
        names,
        lambda name: ask_for(link, name),
        [mav.MAVLINK_MSG_ID_PARAM_VALUE],
        lambda message: parameter_of(message).name,
        doing=f"reading {', '.join(names)}" if required else None,
        window=12,
    )
    return {name: parameter_of(message) for name, message in answers.items() if math.isfinite(message.param_value)}

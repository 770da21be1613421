"""Everything that the checks need from the autopilot. Reading it changes nothing there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from firmware_bridge.ardupilot import limits
from firmware_bridge.ardupilot.boot import wait_until_booted
from firmware_bridge.ardupilot.firmware import Release, read_release
from firmware_bridge.ardupilot.parameters import BATTERIES, Parameter, read_parameters
from firmware_bridge.ardupilot.preflight.settings import TO_RETURN_POINT, Settings
from firmware_bridge.ardupilot.upload import read_uploaded_file
from firmware_bridge.mavlink.dialect import Message, is_armed, mav
from firmware_bridge.mavlink.exchange import request_messages
from firmware_bridge.mavlink.item_transfer import FENCE, RALLY, WAYPOINTS, read_items
from firmware_bridge.mavlink.link import Link
from mission_core.errors import FellShort
from mission_core.mission.mission import Item

_FAILSAFES = (
    *("BATT_MONITOR", "BATT_FS_LOW_ACT", "BATT_FS_CRT_ACT", "BATT_LOW_MAH", "BATT_LOW_VOLT", "Q_ENABLE"),
    *("FENCE_ENABLE", "FENCE_AUTOENABLE", "FENCE_ACTION", "FENCE_TYPE", "MIN_GROUNDSPEED", "RTL_ALTITUDE"),
    *("THR_FAILSAFE", "FS_SHORT_ACTN", "FS_LONG_ACTN", "FS_GCS_ENABL", "SYSID_MYGCS"),
    *("ARSPD_OPTIONS", "ARSPD_WIND_GATE"),
)
_EVERY_PLANE = (
    *limits.OPTIONAL,
    *limits.BEFORE_FLIGHT,
    *("ARSPD_USE", "ARSPD_WIND_MAX", "AHRS_EKF_TYPE", "COMPASS_USE", "NAVL1_PERIOD", "WP_RADIUS", "MIS_RESTART"),
    *("RTL_AUTOLAND", "BATT_CAPACITY", "FENCE_RADIUS", "FENCE_ALT_MAX", "FENCE_ALT_MIN", "STAT_BOOTCNT"),
)
_QUADPLANE = ("Q_GUIDED_MODE", "Q_RTL_MODE", "Q_OPTIONS", "Q_ASSIST_SPEED")
_USUAL_BATTERIES = 9  # few builds have more, and asking for a name that is absent takes seconds
STATUS, GPS, HOME = mav.MAVLINK_MSG_ID_SYS_STATUS, mav.MAVLINK_MSG_ID_GPS_RAW_INT, mav.MAVLINK_MSG_ID_HOME_POSITION
EKF, CLOCK = mav.MAVLINK_MSG_ID_EKF_STATUS_REPORT, mav.MAVLINK_MSG_ID_SYSTEM_TIME

Known = Mapping[str, Parameter] | None


@dataclass(frozen=True, kw_only=True)
class Survey(Settings):
    armed: bool
    release: Release | None
    status: Message  # each of these four is None when the autopilot does not send it
    gps: Message
    ekf: Message
    home: Message
    waypoints: list[Item]
    fence: list[Item]
    rally: list[Item]
    mission_file: bytes | None
    file_trouble: str | None = None  # why it could not be read
    unix_s: float | None = None  # by its GPS


def _is_on(known: Known, name: str) -> bool:
    return known is None or (name in known and known[name].value > 0)


def _is_4_7(known: Known) -> bool:
    return known is None or ("SYSID_MYGCS" in known and known["SYSID_MYGCS"].spelling == "MAV_GCS_SYSID")


def failsafe_names(known: Known = None) -> list[str]:
    """The part of `parameter_names` that says what the autopilot does by itself when something fails."""
    others = BATTERIES[1 : None if _is_on(known, "BATT9_MONITOR") else _USUAL_BATTERIES]
    fitted = [each for each in others if _is_on(known, f"{each}_MONITOR")]
    return [
        *_FAILSAFES,
        *(f"{each}_MONITOR" for each in others),
        *(f"{each}_FS_{level}_ACT" for each in fitted for level in ("LOW", "CRT")),
        *(["BATT_LOW_TIMER"] if _is_on(known, "BATT_LOW_VOLT") else ()),
        *(["MAV_GCS_SYSID_HI", "GUIDED_TIMEOUT"] if _is_4_7(known) else ()),
    ]


def parameter_names(known: Known = None) -> list[str]:
    """Those that the checks read, given the `known` ones that turn others on. With no argument, all that they may."""
    has_return_point = known is None or ("FENCE_ACTION" in known and known["FENCE_ACTION"].value == TO_RETURN_POINT)
    names = [
        *limits.REQUIRED,
        *_EVERY_PLANE,
        *failsafe_names(known),
        *(f"{each}_CAPACITY" for each in BATTERIES[1:] if _is_on(known, f"{each}_MONITOR")),
        *(_QUADPLANE if _is_on(known, "Q_ENABLE") else ()),
        *(["FENCE_RET_ALT", "FENCE_RET_RALLY"] if has_return_point else ()),
        *(["FENCE_ALT_MAX_TP", "FENCE_ALT_MIN_TP"] if _is_4_7(known) else ()),
    ]
    return list(dict.fromkeys(names))


def _read_parameters(link: Link) -> dict[str, Parameter]:
    found, asked = read_parameters(link, limits.REQUIRED, required=True), set(limits.REQUIRED)
    while names := [name for name in parameter_names(found) if name not in asked]:
        found |= read_parameters(link, names)
        asked.update(names)
    return found


def take_survey(link: Link, progress: Callable[[str], None]) -> Survey:
    wait_until_booted(link)
    progress("reading waypoints and fence")
    waypoints, fence, rally = (read_items(link, kind) for kind in (WAYPOINTS, FENCE, RALLY))
    progress("reading the mission file")
    try:
        mission_file, trouble = read_uploaded_file(link), None
    except FellShort as error:
        mission_file, trouble = None, str(error).removeprefix(f"{link.address.url}: ")
    progress("reading parameters")
    parameters, release = _read_parameters(link), read_release(link)
    messages = request_messages(link, (STATUS, GPS, EKF, HOME, CLOCK))
    clock = messages.get(CLOCK)
    return Survey(
        system=link.target[0],
        armed=is_armed(link.heartbeat),
        release=release,
        parameters=parameters,
        status=messages.get(STATUS),
        gps=messages.get(GPS),
        ekf=messages.get(EKF),
        home=messages.get(HOME),
        waypoints=waypoints,
        fence=fence,
        rally=rally,
        mission_file=mission_file,
        file_trouble=trouble,
        unix_s=clock.time_unix_usec / 1e6 if clock and clock.time_unix_usec else None,
    )

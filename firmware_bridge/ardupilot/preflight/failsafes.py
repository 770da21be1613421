"""What the autopilot will do by itself when something fails. It rests on parameters alone, and is judged aloft too."""

from collections.abc import Iterator

from firmware_bridge.ardupilot.parameters import BATTERIES
from firmware_bridge.ardupilot.preflight.settings import LOWEST_RETURN_M, TO_RETURN_POINT, Settings
from firmware_bridge.autopilot import Finding

VOLTAGE_ONLY = 3
# Every BATT_MONITOR that measures a pack. The rest gauge fuel, a generator or a solar panel.
PACK_MONITORS = (VOLTAGE_ONLY, 4, 5, 6, 7, 8, 9, 10, 13, 14, 15, 16, 19, 21, 22, 25, 26, 28, 29, 30)
FENCE_HOLDS = "the autopilot's own fence is what holds when the daemon does not"
BY_THE_LANDING_SEQUENCE = (2, 4, 6)  # battery actions

_DISABLE_ON_FAILURE, _ASK_THE_EKF = 1 << 0, 1 << 3  # of ARSPD_OPTIONS
_WIDEST_GATE = 10
_GUIDED_TIMEOUT_S = 1, 3  # longer than the daemon's pauses; no longer than its fence guard allows for


def other_batteries(settings: Settings) -> list[str]:
    """How the names of each monitor after the first begin."""
    return [each for each in BATTERIES[1:] if settings.value(f"{each}_MONITOR") > 0]


def battery_actions(settings: Settings) -> list[str]:
    return [f"{each}_FS_{level}_ACT" for each in ("BATT", *other_batteries(settings)) for level in ("LOW", "CRT")]


def _batteries(settings: Settings) -> Iterator[Finding]:
    value, why = settings.value, "only the battery failsafe turns the aircraft back when the daemon is dead"
    holds = value("BATT_MONITOR") in PACK_MONITORS
    yield from settings.require("BATT_MONITOR", holds, "a battery monitor, such as 4", why)
    # With Q_ENABLE 0 the two vertical landings act as 2. A quadplane comes down where it is, and a build that has no
    # Q_ENABLE does nothing.
    returns = {1: "RTL", 2: "by the landing sequence"} | ({4: "as 2", 6: "as 2"} if value("Q_ENABLE") == 0 else {})
    at_sea = "any other leaves the aircraft at sea"
    yield from settings.allow("BATT_FS_LOW_ACT", returns, f"{why}, and {at_sea}")
    for name in battery_actions(settings)[1:]:
        yield from settings.allow(name, {0: "none", **returns}, at_sea)
    if value("BATT_MONITOR") != VOLTAGE_ONLY:
        has_threshold = value("BATT_LOW_VOLT") > 0 or value("BATT_LOW_MAH") > 0
        yield from settings.require("BATT_LOW_MAH", has_threshold, "it or BATT_LOW_VOLT above 0", why)
    if value("BATT_LOW_VOLT") > 0:
        holds = not value("BATT_LOW_TIMER") <= 0
        yield from settings.require("BATT_LOW_TIMER", holds, "above 0", "at 0 the voltage failsafe never acts")


def _airspeed(settings: Settings) -> Iterator[Finding]:
    why = "the autopilot would go on flying by an airspeed sensor that has failed"
    is_offered = "ARSPD_WIND_GATE" in settings.parameters
    holds, expected = 0 < settings.value("ARSPD_WIND_GATE") <= _WIDEST_GATE, f"about 5, at most {_WIDEST_GATE}"
    yield from settings.require("ARSPD_WIND_GATE", holds, expected, why, blocks=is_offered)
    options = settings.bits("ARSPD_OPTIONS")
    wanted = options | _DISABLE_ON_FAILURE | _ASK_THE_EKF
    yield from settings.require("ARSPD_OPTIONS", options == wanted or not is_offered, f"{wanted} (bits 0 and 3)", why)


def _return(settings: Settings) -> Iterator[Finding]:
    why = "a dead daemon leaves its last airspeed in force, which may make no way against the wind"
    yield from settings.require("MIN_GROUNDSPEED", settings.value("MIN_GROUNDSPEED") > 0, "above 0", why)
    height_m, why = settings.value("RTL_ALTITUDE"), "a return would skim the sea"
    holds = height_m < 0 or height_m >= LOWEST_RETURN_M
    yield from settings.require("RTL_ALTITUDE", holds, f"at least {LOWEST_RETURN_M}, or -1 to keep its height", why)


def _fence(settings: Settings) -> Iterator[Finding]:
    if settings.value("FENCE_AUTOENABLE") not in (1, 2, 3):
        yield from settings.allow("FENCE_ENABLE", {1: ""}, FENCE_HOLDS)
    yield from settings.allow("FENCE_ACTION", {1: "RTL", TO_RETURN_POINT: "to the return point"}, FENCE_HOLDS)


def _lost_links(settings: Settings, steer: str) -> Iterator[Finding]:
    value, short = settings.value, {0: "carry on", 1: "circle", 3: "off", 4: "FBWB"}
    yield from settings.allow("FS_SHORT_ACTN", short, "losing the RC link at sea must not cut the motor")
    if value("FS_SHORT_ACTN") in (1, 4) and value("FS_LONG_ACTN") == 0:
        why = "it leaves AUTO, so the sortie will end in RTL at the edge of RC range, though FS_LONG_ACTN is 0"
        yield from settings.allow("FS_SHORT_ACTN", {0: "carry on", 3: "off"}, why, blocks=False)
    why = "losing the RC link must not cut the motor, nor turn a return back into the mission"
    yield from settings.allow("FS_LONG_ACTN", {0: "carry on", 1: "RTL"}, why)
    why = "without it a lost RC link leaves a pilot's mode flying on"
    yield from settings.allow("THR_FAILSAFE", {1: ""}, why, blocks=False)
    ground = {0: "off", 1: "heartbeat", 2: "heartbeat and signal"} | ({3: "in AUTO"} if steer == "auto" else {})
    yield from settings.allow("FS_GCS_ENABL", ground, "3 acts only in AUTO, and --steer guided flies in GUIDED")
    why = "the daemon's heartbeat would hide the loss of the ground station"
    holds = value("SYSID_MYGCS") != settings.system
    yield from settings.require("SYSID_MYGCS", holds, "another id than the vehicle's own", why)
    holds = not value("SYSID_MYGCS") < settings.system <= value("MAV_GCS_SYSID_HI")
    yield from settings.require("MAV_GCS_SYSID_HI", holds, f"below {settings.system}, the vehicle's own id", why)
    if steer == "guided" and "GUIDED_TIMEOUT" in settings.parameters:
        least_s, most_s = _GUIDED_TIMEOUT_S
        why = "a bank command must last until the next, and not long outlive a dead daemon"
        holds = least_s <= value("GUIDED_TIMEOUT") <= most_s
        yield from settings.require("GUIDED_TIMEOUT", holds, f"{least_s} to {most_s}", why)


def check_failsafes(settings: Settings, steer: str) -> Iterator[Finding]:
    yield from _return(settings)
    yield from _fence(settings)
    yield from _lost_links(settings, steer)
    yield from _batteries(settings)
    yield from _airspeed(settings)

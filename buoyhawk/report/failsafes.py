"""What each failsafe does, in words: by the mission, and by the autopilot's parameters where they are given."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mission_core.errors import BadInput
from mission_core.mission.mission import Mission
from planner_offline.readers.parameters import MAX_PARAMETER_BYTES, settings_in
from planner_offline.readers.text import quoted, read_text

Parameters = Mapping[str, float]

_RETURNS = "returns"
_BY_LANDING = "flies the landing sequence"
# Of each parameter, the values that `check` accepts.
_ACTIONS = {
    "FS_SHORT_ACTN": {0: "carries on", 1: "circles", 3: "carries on", 4: "holds its height in FBWB"},
    "FS_LONG_ACTN": {0: "carries on", 1: _RETURNS},
    "BATT_FS_LOW_ACT": {1: _RETURNS, 2: _BY_LANDING, 4: _BY_LANDING, 6: _BY_LANDING},
    "BATT_FS_CRT_ACT": {0: "does no more", 1: _RETURNS, 2: _BY_LANDING, 4: _BY_LANDING, 6: _BY_LANDING},
    "FENCE_ACTION": {1: _RETURNS, 6: "flies to the fence's return point"},
}
_HOVERING_ACTIONS = (4, 6)  # of the battery; a quadplane would come down at sea
_NAMES = (
    *_ACTIONS, "THR_FAILSAFE", "FS_LONG_TIMEOUT", "FS_GCS_ENABL", "BATT_LOW_VOLT", "BATT_LOW_MAH", "FENCE_ENABLE",
    "FENCE_AUTOENABLE", "RTL_ALTITUDE", "Q_ENABLE",
)  # fmt: skip


class Failsafe(NamedTuple):
    failure: str
    action: str
    settings: str = ""
    is_unsafe: bool = False


def read_failsafe_settings(path: Path) -> dict[str, float]:
    """Those that the file has. A name that is set twice has its last value."""
    settings, found = settings_in(read_text(path, MAX_PARAMETER_BYTES)), {}
    if not any(name.startswith(("AIRSPEED_", "ARSPD_")) or name in _NAMES for name in settings):
        raise BadInput(f"{path}: not an ArduPlane parameter file; save one from your ground station")
    for name in (name for name in _NAMES if name in settings):
        line, text = settings[name][-1]
        try:
            found[name] = float(text.replace(",", "."))
        except ValueError:
            found[name] = math.nan
        if not math.isfinite(found[name]):
            raise BadInput(f"{path}, line {line}: {name} is {quoted(text)}, not a number")
    return found


def _action(given: Parameters, name: str) -> str | None:
    """None for a value that `check` refuses."""
    actions = _ACTIONS[name]
    if name not in given:
        return f"acts by {name}: it {' or '.join(list(dict.fromkeys(actions.values())))}"
    if name.startswith("BATT") and given[name] in _HOVERING_ACTIONS and given.get("Q_ENABLE"):
        return None
    return next((action for value, action in actions.items() if value == given[name]), None)


def _row(given: Parameters, failure: str, action: str, *names: str) -> Failsafe:
    settings = ", ".join(f"{name} {given[name]:g}" for name in names if name in given)
    if refused := [name for name in names if name in _ACTIONS and _action(given, name) is None]:
        return Failsafe(failure, f"Not safe as set: buoyhawk check refuses this {refused[0]}.", settings, True)
    return Failsafe(failure, action, settings)


def _remote_control(given: Parameters) -> Failsafe:
    failure, names = "The pilot's RC link is lost", ("THR_FAILSAFE", "FS_SHORT_ACTN", "FS_LONG_ACTN", "FS_LONG_TIMEOUT")
    if given.get("THR_FAILSAFE", 1) != 1:
        return _row(given, failure, "The autopilot takes no action, and stays in its mode.", *names)
    short, long = _action(given, "FS_SHORT_ACTN"), _action(given, "FS_LONG_ACTN")
    if given.get("FS_SHORT_ACTN") in (1, 4) and given.get("FS_LONG_ACTN") == 0:  # having left AUTO
        long = _RETURNS
    after = f"After {given['FS_LONG_TIMEOUT']:g} s" if "FS_LONG_TIMEOUT" in given else "If the loss lasts,"
    ends = " The sortie therefore ends at the edge of RC range." * (long == _RETURNS)
    return _row(given, failure, f"At first the autopilot {short}. {after} it {long}.{ends}", *names)


def returns_without_telemetry(given: Parameters) -> bool:
    return bool(given.get("FS_GCS_ENABL")) and given.get("FS_LONG_ACTN") == 1


def _telemetry(given: Parameters) -> Failsafe:
    failure, onboard = "Telemetry is lost", "Collecting, rerouting and turning home are all decided on board."
    if given.get("FS_GCS_ENABL") == 0 or given.get("FS_LONG_ACTN") == 0:
        action = f"The aircraft carries on. {onboard}"
    elif returns_without_telemetry(given):
        action = "The autopilot returns."
    else:
        action = f"With FS_GCS_ENABL on and FS_LONG_ACTN 1, the autopilot returns. Otherwise it carries on. {onboard}"
    return _row(given, failure, action, "FS_GCS_ENABL", "FS_LONG_ACTN")


def _battery(given: Parameters) -> Failsafe:
    names = "BATT_LOW_VOLT", "BATT_LOW_MAH", "BATT_FS_LOW_ACT", "BATT_FS_CRT_ACT"
    failure = "The battery falls to the autopilot's own limit"
    if given.get("BATT_LOW_VOLT") == 0 == given.get("BATT_LOW_MAH"):
        return _row(given, failure, "Not safe as set: it has no such limit.", *names)._replace(is_unsafe=True)
    low, critical = _action(given, "BATT_FS_LOW_ACT"), _action(given, "BATT_FS_CRT_ACT")
    return _row(given, failure, f"The autopilot {low}. At its critical level it {critical}.", *names)


def _fence(given: Parameters, missions: Sequence[Mission]) -> Failsafe:
    failure, names = "The fence is breached", ("FENCE_ENABLE", "FENCE_AUTOENABLE", "FENCE_ACTION")
    if given.get("FENCE_ENABLE") == 0 and not given.get("FENCE_AUTOENABLE"):
        return _row(given, failure, "Not safe as set: the fence is off.", *names)._replace(is_unsafe=True)
    own = "" if all(mission.job.fence for mission in missions) else " The fence is whichever the autopilot holds."
    return _row(given, failure, f"The autopilot {_action(given, 'FENCE_ACTION')}, and the sortie ends.{own}", *names)


def _return(given: Parameters, missions: Sequence[Mission]) -> Failsafe:
    height = "at RTL_ALTITUDE"
    if (height_m := given.get("RTL_ALTITUDE")) is not None:
        height = "at the height that it has" if height_m < 0 else f"at {height_m:g} m above home"
    action = f"It flies straight to home or the nearest rally point, {height}"
    action += ", heedless of keep-outs." if any(mission.job.fence.keep_out for mission in missions) else "."
    if any(mission.return_paths for mission in missions):
        action = "It joins the nearest return path on the map, which leads home round the land (RTL_AUTOLAND 4)."
    job = missions[0].job
    if job.landing_items:
        action += " A sortie ends in the operator's own landing; RTL_AUTOLAND says whether a return does."
    elif job.airframe.vtol:
        action += " There it lands or circles, as Q_RTL_MODE says."
    else:
        action += " There it circles until the pilot lands it."
    return _row(given, "How the autopilot returns", action, "RTL_ALTITUDE")


def failsafes(missions: Sequence[Mission], given: Parameters) -> list[Failsafe]:
    reserve = min(mission.job.airframe.reserve_fraction for mission in missions)
    return [
        _remote_control(given),
        _telemetry(given),
        Failsafe(
            "The charge runs short, or the wind rises",
            f"The onboard computer turns home while the charge still covers the way there and a {reserve:.0%} reserve. "
            "It also does so if the wind reaches the top airspeed.",
        ),
        _battery(given),
        _fence(given, missions),
        Failsafe(
            "The position fix is lost",
            "After a few seconds the aircraft turns home by dead reckoning, and circles where it believes home to be. "
            "The wind may carry it kilometres off. The pilot looks for it and takes over.",
        ),
        Failsafe(
            "The airspeed, height or attitude fails",
            "After a few seconds the aircraft turns home. With no height it does not begin a landing, and circles.",
        ),
        Failsafe(
            "The onboard computer stops",
            "The autopilot flies on along its waypoints, which end at home. If it was steered in GUIDED, it flies to "
            "home or a safe point on the way, and circles.",
        ),
        Failsafe("The pilot changes the mode", "The onboard computer stops steering at once."),
        _return(given, missions),
    ]

"""ArduPlane's modes: their names and numbers."""

from firmware_bridge.mavlink.dialect import Message, mav

AUTO, GUIDED, RTL, TAKEOFF, CIRCLE, INITIALISING = "AUTO", "GUIDED", "RTL", "TAKEOFF", "CIRCLE", "INITIALIZING"
# Two that stand in for the mode, once it no longer means what it says.
GUIDED_BY_OTHERS = "GUIDED_BY_OTHERS"  # a ground station or a fence action has moved the target
MISSION_CHANGED = "MISSION_CHANGED"  # our item numbers mean something else

_MODES = {
    number: entry.name.removeprefix("PLANE_MODE_").replace("FLY_BY_WIRE_", "FBW")
    for number, entry in mav.enums["PLANE_MODE"].items()
    if not entry.name.endswith("ENUM_END")
}
_NUMBERS = {name: number for number, name in _MODES.items()}


def mode_name(heartbeat: Message) -> str:
    return _MODES.get(heartbeat.custom_mode, f"MODE_{heartbeat.custom_mode}")


def mode_number(name: str) -> int:
    """The inverse of `mode_name`."""
    return _NUMBERS[name] if name in _NUMBERS else int(name.removeprefix("MODE_"))

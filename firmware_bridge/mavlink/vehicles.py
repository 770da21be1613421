"""Choosing the vehicle. Autopilots forward each other's heartbeats, so the first one heard may be anybody's."""

from typing import NamedTuple

from firmware_bridge.mavlink.dialect import Message, enum_name, is_armed, mav
from firmware_bridge.mavlink.framing import WireMessage
from mission_core.errors import BadInput

_PLANE_TYPES = (mav.MAV_TYPE_FIXED_WING, *range(19, 26))  # and the VTOL layouts that ArduPlane flies
_BYSTANDER_TYPES = (mav.MAV_TYPE_GCS, mav.MAV_TYPE_GIMBAL, mav.MAV_TYPE_ADSB, mav.MAV_TYPE_ANTENNA_TRACKER)
_LISTEN_S = 2.2  # two of every other vehicle's heartbeats
_ENOUGH_BEATS = 12  # as long at five a second, for a simulation that runs fast


class WrongVehicle(BadInput):
    """An autopilot answers, but not one that can be used."""

    def __init__(self, url: str, expected: str, found: str, why: str) -> None:
        super().__init__(f"{url}: expected {expected}, found {found}; {why}")
        self.expected = expected
        self.found = found
        self.why = why

    @property
    def is_a_wrong_choice(self) -> bool:
        """The fault is the command's, and not the aircraft's."""
        return "--system" in self.why


class Heard(NamedTuple):
    heartbeat: Message
    frame: WireMessage
    first_at: float
    beats: int

    @property
    def is_plane(self) -> bool:
        return self.heartbeat.autopilot == mav.MAV_AUTOPILOT_ARDUPILOTMEGA and self.heartbeat.type in _PLANE_TYPES

    def __str__(self) -> str:
        if self.heartbeat.autopilot != mav.MAV_AUTOPILOT_ARDUPILOTMEGA:
            kind = f"a {enum_name('MAV_AUTOPILOT', self.heartbeat.autopilot)} autopilot"
        else:
            kind = "ArduPlane" if self.is_plane else f"ArduPilot on a {enum_name('MAV_TYPE', self.heartbeat.type)}"
        return f"{kind} as system {self.frame.system}"


class Census:
    """`system` is the operator's choice. `flying` is the system that was being flown before a restart."""

    def __init__(self, url: str, system: int | None, flying: int | None = None) -> None:
        self._url = url
        self._system = system
        self._flying = flying
        self._heard: dict[int, Heard] = {}

    def take(self, heartbeat: Message, frame: WireMessage, now: float) -> None:
        """Ground stations, gimbals and companion computers send heartbeats too."""
        if heartbeat.autopilot == mav.MAV_AUTOPILOT_INVALID or heartbeat.type in _BYSTANDER_TYPES:
            return
        before = self._heard.get(frame.system)
        heard = Heard(heartbeat, frame, before.first_at if before else now, before.beats + 1 if before else 1)
        if heard.is_plane or before is None or not before.is_plane:
            self._heard[frame.system] = heard

    def choice(self, now: float, *, last_call: bool) -> Heard | None:
        """None while it is too early to say, or when nobody has been heard."""
        planes = {system: heard for system, heard in self._heard.items() if heard.is_plane}
        if self._system is not None:
            plane = planes.get(self._system)
        elif self._flying in planes and is_armed(planes[self._flying].heartbeat):
            plane = planes[self._flying]
        elif not (last_call or any(_is_settled(heard, now) for heard in planes.values())):
            return None
        elif len(planes) > 1:
            found = "systems " + " and ".join(map(str, sorted(planes)))
            raise WrongVehicle(self._url, "one plane", found, "choose yours with --system")
        else:
            plane = next(iter(planes.values()), None)
        if plane is None and last_call and self._heard:
            expected = "ArduPlane" if self._system is None else f"ArduPlane as system {self._system}"
            why = "correct --system" if planes else "buoyhawk steers nothing else"
            raise WrongVehicle(self._url, expected, " and ".join(map(str, self._heard.values())), why)
        # A port that may speak MAVLink 2 changes to it once it has heard us.
        if plane is not None and plane.frame.data[0] != mav.PROTOCOL_MARKER_V2:
            if last_call:
                why = "set SERIALn_PROTOCOL to 2 for this port, and reboot the autopilot"
                raise WrongVehicle(self._url, "MAVLink 2", "MAVLink 1", why)
            return None
        return plane


def _is_settled(heard: Heard, now: float) -> bool:
    return now - heard.first_at >= _LISTEN_S or heard.beats >= _ENOUGH_BEATS

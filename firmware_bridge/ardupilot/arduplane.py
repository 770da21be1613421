"""ArduPlane as the daemon's `Autopilot`. It gives a `Preflight` on the ground, and a `Helm` in the air."""

from collections.abc import Callable

from firmware_bridge.ardupilot.failsafe_watch import FailsafeWatch
from firmware_bridge.ardupilot.helm import Helm
from firmware_bridge.ardupilot.last_resort import send_home
from firmware_bridge.ardupilot.limits import read_limits
from firmware_bridge.ardupilot.parameters import read_parameters
from firmware_bridge.ardupilot.preflight.watch import Preflight
from firmware_bridge.ardupilot.session import Session
from firmware_bridge.ardupilot.telemetry import HOME, POSITION
from firmware_bridge.ardupilot.upload import read_uploaded_file
from firmware_bridge.autopilot import Address, FlightIdentity, Installation, Urgency
from firmware_bridge.mavlink.dialect import is_armed
from firmware_bridge.mavlink.exchange import no_answer, request_messages
from firmware_bridge.mavlink.link import DAEMON, Link
from mission_core.formats.observation import VehicleLimits
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Mission
from mission_core.models.quantities import Point


class ArduPlane:
    """Raises BadInput when there is none. `on_poll` is called before each read, and may break off by raising."""

    def __init__(self, address: Address, on_poll: Callable[[], None], flying_system: int | None = None) -> None:
        self._link = Link(address, DAEMON, on_poll, flying_system)
        self._session = Session(self._link)
        self._preflight: Preflight | None = None

    def close(self) -> None:
        self._link.close()

    @property
    def system(self) -> int:
        return self._link.target[0]

    @property
    def armed(self) -> bool:
        return is_armed(self._link.heartbeat)

    @property
    def time_s(self) -> float:
        return self._session.telemetry.time_s

    def clock(self) -> float:
        return self._session.clock()

    def say(self, text: str, urgency: Urgency = Urgency.INFO) -> None:
        self._link.send_text(text, urgency.value)

    def wait(self) -> None:
        self._session.poll()

    def flush(self) -> None:
        """Closing a socket with unread data discards what it has yet to send."""
        self._link.pause(0.05)

    def identity(self) -> FlightIdentity:
        boots = read_parameters(self._link, ["STAT_BOOTCNT"]).get("STAT_BOOTCNT")
        found = request_messages(self._link, [POSITION, HOME])
        if POSITION not in found:
            raise no_answer(self._link, "reporting its position")
        home = (found[HOME].latitude, found[HOME].longitude, found[HOME].altitude) if HOME in found else None
        return FlightIdentity(None if boots is None else int(boots.value), found[POSITION].time_boot_ms / 1000, home)

    def mission_file(self) -> bytes | None:
        return read_uploaded_file(self._link)

    def limits(self, origin: Origin) -> VehicleLimits:
        return read_limits(self._link, origin)

    def preflight(self, installation: Installation) -> Preflight:
        self._preflight = Preflight(self._session, installation)
        return self._preflight

    def helm(
        self, mission: Mission, limits: VehicleLimits, park_m: Point | None = None, boot_unix_s: float | None = None
    ) -> Helm:
        if self._preflight is None:  # restarted in the air
            failsafes = FailsafeWatch(self._link, "guided" if park_m else "auto", {})
        else:
            failsafes = FailsafeWatch(self._link, self._preflight.installation.steer, self._preflight.parameters)
        return Helm(self._session, mission, limits, failsafes, park_m, boot_unix_s)

    def send_home(self, *, steering: bool = False, by_item: int | None = None) -> bool:
        return send_home(self._link, steering=steering, by_item=by_item)

"""Which release of ArduPlane it is."""

from typing import NamedTuple

from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.mavlink.exchange import request_messages
from firmware_bridge.mavlink.link import Link


class Release(NamedTuple):
    major: int
    minor: int
    patch: int = 0

    def __str__(self) -> str:
        return f"{self.major}.{self.minor}.{self.patch}"


OLDEST, RENAMES_FILES, TESTED = Release(4, 1), Release(4, 4), Release(4, 6, 2)
LATCHES_FENCE_TYPE = Release(4, 6)
FLIES_RETURN_PATHS = Release(4, 6, 2)


def read_release(link: Link) -> Release | None:
    found = request_messages(link, [mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION]).get(mav.MAVLINK_MSG_ID_AUTOPILOT_VERSION)
    return None if found is None else Release(*found.flight_sw_version.to_bytes(4, "big")[:3])

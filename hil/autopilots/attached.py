"""An autopilot that someone else runs. The bench has one link to it, which ground station and daemon then share."""

import time

from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import is_armed, mav
from firmware_bridge.mavlink.framing import Splitter
from firmware_bridge.mavlink.link import Link
from firmware_bridge.mavlink.tunnel import TUNNEL
from hil.autopilots.relay import COMPANION
from mission_core.errors import BadInput

SIMULATION_IDS = (mav.MAVLINK_MSG_ID_SIMSTATE, mav.MAVLINK_MSG_ID_SIM_STATE)

_PROOF_S = 3.0


class Attached:
    """Raises BadInput, having changed nothing on it, unless it is a simulated ArduPlane that is not armed."""

    keeps_own_time = True

    def __init__(self, address: Address) -> None:
        self._link = Link(address, mav.MAV_COMP_ID_USER1)
        self.system = self._link.target[0]
        self._ground = bytearray()
        self._companion = bytearray()
        try:
            self._require_idle_simulation()
        except BaseException:
            self.close()
            raise

    def _require_idle_simulation(self) -> None:
        link, deadline = self._link, time.monotonic() + _PROOF_S
        while not link.receive(0.1, SIMULATION_IDS):
            if time.monotonic() > deadline:
                raise BadInput(
                    f"{link.address.url}: this autopilot does not report itself as a simulation (it sends no "
                    "SIMSTATE), and the bench arms nothing else"
                )
            link.send_command(mav.MAV_CMD_REQUEST_MESSAGE, mav.MAVLINK_MSG_ID_SIMSTATE)
        if is_armed(link.heartbeat):
            raise BadInput(f"{link.address.url}: the simulated aircraft is armed already; restart the simulator")

    def send(self, port: int, data: bytes) -> None:
        self._link.write(data)
        if port == COMPANION:  # the autopilot forwards nothing back down the link that it came by
            self._ground += data
        else:
            self._companion += b"".join(frame.data for frame in Splitter().feed(data) if frame.message_id == TUNNEL)

    def advance(self) -> None:
        heard: list[bytes] = []
        self._link.tap = heard.append
        self._link.receive(0.002, ())
        self._link.tap = None
        self._ground += b"".join(heard)
        self._companion += b"".join(heard)

    def take_output(self) -> tuple[bytes, bytes]:
        output = bytes(self._ground), bytes(self._companion)
        self._ground = bytearray()
        self._companion = bytearray()
        return output

    def close(self) -> None:
        self._link.close()

"""A transparent serial modem: what is written at one end is read at every other."""

from collections.abc import Hashable

from firmware_bridge.radio.line import Arrival, Carriage
from firmware_bridge.radio.port import RadioPort


class SerialLine:
    """Modems that want their own framing on the port override `_decode` and `_encode`."""

    carriage = Carriage()

    def __init__(self, port: RadioPort) -> None:
        self._port = port

    @property
    def problem(self) -> str | None:
        return self._port.problem

    def read(self, timeout_s: float, wake: int | None = None) -> list[Arrival]:
        data = self._port.read(timeout_s, wake)
        return self._decode(data) if data else []

    def write(self, data: bytes, address: Hashable = None) -> None:
        self._port.write(self._encode(data, address))

    def queued_bytes(self) -> int:
        return self._port.queued_bytes()

    def discard_queued(self) -> None:
        self._port.discard_queued()

    def set_awake(self, awake: bool) -> None:
        self._port.set_dtr(awake)

    def close(self) -> None:
        self._port.close()

    def _decode(self, data: bytes) -> list[Arrival]:
        return [Arrival(data)]

    def _encode(self, data: bytes, address: Hashable) -> bytes:
        return data

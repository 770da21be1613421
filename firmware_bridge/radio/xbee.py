"""`xbee:PORT`: an XBee in API mode 1. A packet for one node is sent once, where a broadcast is sent four times.

Digi's library makes and reads the frames. Its device class is not used: it owns the port, blocks, and never reopens it.
"""

from collections.abc import Hashable

from digi.xbee.exception import InvalidPacketException
from digi.xbee.models.address import XBee16BitAddress, XBee64BitAddress
from digi.xbee.models.mode import OperatingMode
from digi.xbee.packets.common import ReceivePacket, TransmitPacket

from firmware_bridge.radio.line import Arrival, Carriage, packets
from firmware_bridge.radio.port import RadioPort
from firmware_bridge.radio.serial_line import SerialLine

_PACKET_BYTES = 240  # within the 256 of the 900HP and SX, with room for their encryption
_START, _RECEIVED = 0x7E, 0x90
_FRAMING_BYTES, _LONGEST_BYTES = 4, 512
_NO_STATUS = 0  # as a frame's id: the protocol has its own acknowledgements
_NO_MESH = 0x40  # point to multipoint. In DigiMesh, as shipped, every buoy relays each poll and seeks routes


def encode(data: bytes, address: Hashable) -> bytes:
    node = XBee64BitAddress(bytearray(address)) if isinstance(address, bytes) else XBee64BitAddress.BROADCAST_ADDRESS
    return b"".join(
        TransmitPacket(_NO_STATUS, node, XBee16BitAddress.UNKNOWN_ADDRESS, 0, _NO_MESH, bytearray(packet)).output()
        for packet in packets(data, _PACKET_BYTES)
    )


class Decoder:
    """Finds received packets in a stream. The start byte may also be data, so a false start costs only that byte."""

    def __init__(self) -> None:
        self._held = bytearray()

    def feed(self, data: bytes) -> list[Arrival]:
        arrivals: list[Arrival] = []
        held = self._held
        held += data
        while True:
            del held[: held.index(_START) if _START in held else len(held)]
            if len(held) < _FRAMING_BYTES:
                return arrivals
            size = int.from_bytes(held[1:3], "big") + _FRAMING_BYTES
            if held[3] != _RECEIVED or size > _LONGEST_BYTES:
                del held[:1]
                continue
            if len(held) < size:
                return arrivals
            try:
                packet = ReceivePacket.create_packet(held[:size], OperatingMode.API_MODE)
            except InvalidPacketException:
                del held[:1]
                continue
            arrivals.append(Arrival(bytes(packet.rf_data or b""), bytes(packet.x64bit_source_addr.address)))
            del held[:size]


class XBeeLine(SerialLine):
    carriage = Carriage(_PACKET_BYTES)

    def __init__(self, port: RadioPort) -> None:
        super().__init__(port)
        self._decoder = Decoder()

    def _decode(self, data: bytes) -> list[Arrival]:
        return self._decoder.feed(data)

    def _encode(self, data: bytes, address: Hashable) -> bytes:
        return encode(data, address)

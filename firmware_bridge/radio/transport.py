"""Every kind of radio behind one interface: `--radio` names a line, and a transport carries packets over it."""

import re
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

from firmware_bridge.radio import codec
from firmware_bridge.radio.line import Line
from mission_core.errors import BadInput

_PYSERIAL_SCHEMES = ("socket", "rfc2217", "loop", "spy", "hwgrep", "alt", "cp2110")
_FRAMED_SCHEMES = ("kiss", "xbee")
_KINDS = "a serial port, udp://HOST:PORT, kiss:PORT, xbee:PORT, or a pyserial URL such as socket://HOST:PORT"
_UNICAST_TRIES = 3  # then everyone is asked, since a buoy's address may have changed


def _scheme(url: str) -> str:
    return found[1].lower() if (found := re.match(r"([A-Za-z][A-Za-z0-9+]+):", url)) else ""


def device(url: str) -> str:
    """The serial port inside a `kiss:` or `xbee:` name; any other name as it is."""
    return re.sub(r"^//(?=/)", "", url.partition(":")[2]) if _scheme(url) in _FRAMED_SCHEMES else url


def is_serial(url: str) -> bool:
    """Whether a baud rate limits it."""
    return _scheme(url) != "udp"


def open_line(url: str, baud: int, *, flow_control: bool = False, buoy: bool = False) -> Line:
    """Raises BadInput, naming the cause. Each kind's library is loaded only if that kind is used."""
    scheme, port_name = _scheme(url), device(url)
    if scheme == "udp":
        from firmware_bridge.radio.udp import UdpLine

        return UdpLine(url, listen=buoy)
    if not port_name:
        raise BadInput(f"{url}: cannot open the radio: no port is named; give {_KINDS}")
    if (inner := _scheme(port_name)) and inner not in _PYSERIAL_SCHEMES:
        raise BadInput(f"{url}: cannot open the radio: `{inner}` is not a kind of radio; give {_KINDS}")
    from firmware_bridge.radio.port import RadioPort
    from firmware_bridge.radio.serial_line import SerialLine

    kind: type[SerialLine] = SerialLine
    if scheme == "kiss":
        from firmware_bridge.radio.kiss import KissLine as kind
    elif scheme == "xbee":
        from firmware_bridge.radio.xbee import XBeeLine as kind
    return kind(RadioPort(port_name, baud, flow_control=flow_control))


class Reception(NamedTuple):
    frames: list[codec.Frame]
    heard_bytes: int  # with those of frames that are damaged, or not yet whole


class Transport:
    """The aircraft's side of a line. Where the radio has addresses, it learns each buoy's from its answers."""

    def __init__(self, line: Line) -> None:
        self.line = line
        self._deframer = codec.Deframer()
        self._addresses: dict[int, Hashable] = {}
        self._unanswered: Counter[int] = Counter()

    def send(self, buoy_id: int, packet: bytes, *, to_all: bool = False) -> None:
        self._unanswered[buoy_id] += 1
        known = self._unanswered[buoy_id] % (_UNICAST_TRIES + 1)
        self.line.write(codec.wrap(packet), self._addresses.get(buoy_id) if known and not to_all else None)

    def receive(self, timeout_s: float, wake: int | None = None) -> Reception:
        frames, heard_bytes = [], 0
        for data, source in self.line.read(timeout_s, wake):
            heard_bytes += len(data)
            for frame in self._deframer.feed(data):
                if frame.kind is not codec.Poll and frame.buoy_id in self._unanswered:
                    self._addresses[frame.buoy_id], self._unanswered[frame.buoy_id] = source, 0
                frames.append(frame)
        return Reception(frames, heard_bytes)

    def close(self) -> None:
        self.line.close()

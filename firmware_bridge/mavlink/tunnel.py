"""The TUNNEL message, which carries the daemon's live status down and the operator's commands up.

ArduPilot and ground stations pass it on unread, signature and all.
"""

from firmware_bridge.mavlink.dialect import Message, mav

TUNNEL = mav.MAVLINK_MSG_ID_TUNNEL
EVERYONE = 0, 0

_OURS = 0xB04B  # payload types from 32768 up need no registration
_PAYLOAD_BYTES = 128


def tunnelled(target: tuple[int, int], data: bytes) -> Message:
    """MAVLink 2 does not send the padding."""
    return mav.MAVLink_tunnel_message(*target, _OURS, len(data), data.ljust(_PAYLOAD_BYTES, b"\0"))


def untunnelled(message: Message) -> bytes:
    """Empty for any other message."""
    if message.get_msgId() != TUNNEL or message.payload_type != _OURS:
        return b""
    return bytes(message.payload[: message.payload_length])

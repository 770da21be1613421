"""What every kind of radio is to the layers above: something that carries the stream of frames, whole or in packets."""

from collections.abc import Hashable
from typing import NamedTuple, Protocol


class Carriage(NamedTuple):
    """What is known of a radio from its kind alone."""

    packet_bytes: int | None = None  # None where the modem cuts the stream up by itself
    buffer_bytes: int = 0  # that it is sure to hold
    serial: bool = True  # whether the baud rate limits it


class Arrival(NamedTuple):
    data: bytes
    source: Hashable = None  # the sender's address, on a radio that has them


class Line(Protocol):
    """Opening raises BadInput. Later failures only set `problem`, until the radio is back."""

    @property
    def carriage(self) -> Carriage: ...

    @property
    def problem(self) -> str | None: ...

    def read(self, timeout_s: float, wake: int | None = None) -> list[Arrival]:
        """Whatever has arrived, waiting up to `timeout_s` for it, or until the descriptor `wake` is readable."""

    def write(self, data: bytes, address: Hashable = None) -> None:
        """To everyone in range, unless `address` is the source of an earlier arrival."""

    def queued_bytes(self) -> int:
        """What the kernel has not yet handed to the radio, where it can tell."""

    def discard_queued(self) -> None: ...

    def set_awake(self, awake: bool) -> None:
        """Assert a serial port's DTR, or drop it to let the radio sleep."""

    def close(self) -> None: ...


def packets(data: bytes, size_bytes: int) -> list[bytes]:
    return [data[start : start + size_bytes] for start in range(0, len(data), size_bytes)]

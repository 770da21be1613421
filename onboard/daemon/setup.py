"""What the daemon is told."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from firmware_bridge.autopilot import Address
from firmware_bridge.radio.codec import NextVisit
from onboard.collector.clock import AirClock, HostClock


@dataclass(frozen=True, kw_only=True)
class Settings:
    address: Address
    radio: str
    store: Path
    mission: Path | None = None
    steer: str = "auto"
    radio_baud: int = 57600
    key: bytes | None = field(default=None, repr=False)
    log_limit_mb: int = 1024
    air_clock: Callable[[], AirClock] = HostClock
    next_visit: NextVisit | None = None

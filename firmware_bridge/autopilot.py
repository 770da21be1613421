"""An autopilot in the daemon's terms. `firmware_bridge.ardupilot` is the one that there is.

Its capabilities are a `VehicleLimits`, and its sensors' health is in each `VehicleState`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple, Protocol

from mission_core.formats.observation import Decision, Observation, VehicleLimits, VehicleState
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Mission
from mission_core.models.quantities import Point


@dataclass(frozen=True)
class Address:
    url: str
    baud: int = 115200
    signing_key: bytes | None = field(default=None, repr=False)
    timeout_s: float = 10.0  # how long the autopilot may say nothing before it counts as absent
    system: int | None = None  # which vehicle; None for the only plane


@dataclass(frozen=True, kw_only=True)
class Installation:
    """How the daemon will be run."""

    address: Address
    mission: Path | None = None
    steer: str = "auto"
    radio: str | None = None
    radio_baud: int = 57600
    store: Path | None = None
    has_fleet_key: bool = False


@dataclass(frozen=True)
class Finding:
    """One thing that is wrong."""

    subject: str
    expected: str
    actual: str
    why: str
    blocks: bool = True  # False for a warning

    def __str__(self) -> str:
        return f"{self.subject}: expected {self.expected}, found {self.actual}; {self.why}"


@dataclass(frozen=True)
class Verdict:
    findings: tuple[Finding, ...]
    unreachable: str | None = None  # why the autopilot could not be read at all

    @property
    def problems(self) -> list[Finding]:
        return [finding for finding in self.findings if finding.blocks]

    @property
    def warnings(self) -> list[Finding]:
        return [finding for finding in self.findings if not finding.blocks]


class Urgency(IntEnum):
    """Numbered as syslog's severities, which are MAVLink's."""

    WARNING = 4
    NOTICE = 5
    INFO = 6


class FlightIdentity(NamedTuple):
    """What tells one flight from another."""

    boot_count: int | None
    boot_time_s: float
    home: tuple[int, int, int] | None


class Preflight(Protocol):
    """The checks, kept true until launch. `mission` and `data` are None unless the autopilot holds that mission."""

    verdict: Verdict | None
    reason: str  # why there is no verdict just now
    mission: Mission | None
    data: bytes | None
    limits: VehicleLimits | None
    boot_count: int | None

    def poll(self) -> None: ...

    def state(self) -> VehicleState | None: ...


class Controls(Protocol):
    """All that the control loop needs in flight."""

    @property
    def time_s(self) -> float: ...

    @property
    def mission_changed(self) -> bool: ...

    def poll(self) -> bool:
        """Wait briefly. True when there is a new report that is worth deciding on."""

    def state(self) -> VehicleState | None: ...

    def add_news(self, observation: Observation) -> Observation:
        """Each answer to a write, each change of the limits and each operator's command goes into one observation."""

    def carry_out(self, decision: Decision, state: VehicleState) -> None: ...

    def bank(self, bank_deg: float, state: VehicleState) -> None: ...

    def take_events(self) -> list[str]: ...


class Helm(Controls, Protocol):
    """And what the log, the resume note and the live page need."""

    boot_unix_s: float

    @property
    def park_m(self) -> Point | None: ...

    @property
    def fixed_home(self) -> tuple[int, int, int] | None: ...

    @property
    def is_steering(self) -> bool: ...

    def log_to(self, sink: Callable[[bytes], None] | None) -> None: ...

    def broadcast(self, status: bytes) -> None:
        """A live status, for whoever watches on the ground."""


class Autopilot(Protocol):
    @property
    def system(self) -> int: ...

    @property
    def armed(self) -> bool: ...

    @property
    def time_s(self) -> float:
        """Its own clock, as last reported."""

    def clock(self) -> float:
        """Ours, which runs on when it is silent."""

    def say(self, text: str, urgency: Urgency = Urgency.INFO) -> None:
        """A line for the ground station."""

    def wait(self) -> None: ...

    def flush(self) -> None: ...

    def close(self) -> None: ...

    def identity(self) -> FlightIdentity: ...

    def mission_file(self) -> bytes | None: ...

    def limits(self, origin: Origin) -> VehicleLimits: ...

    def preflight(self, installation: Installation) -> Preflight: ...

    def helm(
        self, mission: Mission, limits: VehicleLimits, park_m: Point | None = None, boot_unix_s: float | None = None
    ) -> Helm: ...

    def send_home(self, *, steering: bool = False, by_item: int | None = None) -> bool:
        """It waits until the aircraft has room to turn, and until the order is taken."""


# Given the address, a function to call before each read, and the system id of a flight that is under way.
Connect = Callable[[Address, Callable[[], None], int | None], Autopilot]

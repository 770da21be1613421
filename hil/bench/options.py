"""What a bench flight is asked to do."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from hil.procedure.testbed import Cue
    from hil.world.world import World


class Fault(NamedTuple):
    name: str
    at_s: float  # simulated seconds from take-off


@dataclass(frozen=True, kw_only=True)
class BenchOptions:
    """The flags of `buoyhawk hil`."""

    mission: Path
    out: Path
    autopilot: str = "builtin"
    connect: str | None = None
    baud: int = 115200
    payload: Path | None = None
    resume: bool = False
    steer: str = "auto"
    speedup: float = 100.0
    wind: tuple[float, float] | None = None
    world: "Path | World | None" = None
    faults: "tuple[Fault | Cue, ...]" = ()
    watch: bool = False
    launch_mode: str = "AUTO"
    seed: int = 0
    key: Path | None = None
    signing_key: Path | None = None
    radio: str | None = None  # a real serial port for the modems; the daemon is then someone else's to run
    radio_baud: int = 57600
    serve: str | None = None
    time_limit_s: float | None = None
    parameters: Mapping[str, float] = field(default_factory=dict)

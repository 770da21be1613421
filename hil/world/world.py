"""What is really out there. The planner and the daemon never see it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from hil.world.packet_air import ModemSpec
from mission_core.mission.mission import Job
from mission_core.mission.overheads import hover_power_w
from mission_core.models.quantities import Point
from mission_core.models.wind import Wind

REBOOT_S = 5.0  # a buoy's

_BAUDS = (9600, 19200, 38400, 57600, 115200, 230400, 460800, 921600)
_LORA_BPS = 20_000  # slower modems are taken for LoRa modules, and faster ones for SiK radios
_PREAMBLE_BITS = 160


@dataclass(frozen=True)
class TrueBuoy:
    id: int
    east_m: float  # at take-off
    north_m: float
    data_mbit: float
    drift_mps: Point = (0.0, 0.0)
    gps: bool = False

    @property
    def data_bytes(self) -> int:
        return round(self.data_mbit * 1e6 / 8)

    def place_m(self, flown_s: float) -> Point:
        return self.east_m + self.drift_mps[0] * flown_s, self.north_m + self.drift_mps[1] * flown_s


def usual_modem(air_bps: float, range_m: float, baud: float | None = None, antenna: str = "whip") -> ModemSpec:
    """A modem as such modems are sold. Without `baud`, its port is the slowest that keeps up with the air."""
    lora = air_bps < _LORA_BPS
    return ModemSpec(
        air_bps=air_bps,
        baud=baud or next((usual for usual in _BAUDS if 0.8 * usual >= air_bps), round(air_bps / 0.8)),
        packet_bytes=240 if lora else 252,
        buffer_bytes=1000 if lora else 1850,
        packet_gap_s=_PREAMBLE_BITS / air_bps,
        turnaround_s=0.02 + 72 / air_bps,
        range_m=range_m,
        loss=0.02,
        antenna=antenna,
    )


@dataclass(frozen=True, kw_only=True)
class World:
    wind: Wind
    buoys: tuple[TrueBuoy, ...]
    modem: ModemSpec | None  # None for radios that adapt their rate, which follow the scenario's Shannon curve
    model: str = "plane"
    home_mps: Point = (0.0, 0.0)
    rally_m: tuple[Point, ...] = ()  # held by the autopilot
    parameters: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(cls, job: Job) -> "World":
        """The world in which the scenario is right."""
        modem = job.radio.modem
        return cls(
            wind=job.wind,
            buoys=tuple(TrueBuoy(b.id, b.east_m, b.north_m, b.data_mbit, b.drift_mps) for b in job.buoys),
            modem=usual_modem(modem.air_rate_bps, modem.range_m, modem.baud, modem.antenna) if modem else None,
            model="quadplane" if hover_power_w(job) else "plane",
        )

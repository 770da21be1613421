"""The flight log: one JSON record a line, under `STORE/logs/flight-NNNN/`. docs/flight-log.md gives the format."""

from collections.abc import Iterator
from pathlib import Path

import msgspec
from msgspec import Struct

from mission_core.errors import BadInput
from mission_core.formats.observation import BuoyProgress, Decision, Observation, VehicleLimits
from mission_core.formats.telecommand import Acknowledgement
from mission_core.models.quantities import Point

VERSION = 2  # version 1 is the same without the fields that have since been given defaults
LOGS_FOLDER = "logs"
RECORDS_NAME = "flight.jsonl"
TELEMETRY_NAME = "telemetry.tlog"
MISSION_NAME = "mission.bhm"


class GaugeCount(Struct, frozen=True, kw_only=True):
    """What the battery's gauge has shown, in parts of a full charge."""

    reading: float  # the last that was believed
    at_j: float  # what the power model had counted when it first read so
    used: float = 0.0  # in flight
    dropped: float = 0.0  # in jumps
    recent: float = 0.0  # `used`, with the distant past forgotten
    recent_j: float = 0.0  # the power model's count over the same stretch


class VoltageReading(Struct, frozen=True, array_like=True):
    """The pack's voltage, averaged over a few seconds."""

    used_j: float  # since the first slot in the air
    load: float  # the power drawn, over the power at the endurance speed
    volts: float


class PackHistory(Struct, frozen=True, kw_only=True):
    """The evidence from which a restarted daemon estimates the pack again."""

    departure_j: float  # what the first slot in the air counted
    gauge: GaugeCount | None = None
    readings: tuple[VoltageReading, ...] = ()
    told: bool = False  # the ground station has heard that the pack is short


class Resume(Struct, frozen=True, kw_only=True):
    """What a restarted daemon needs to carry on with the same flight."""

    time_s: float
    segment: int
    progress_s: float  # along the segment, in the plan's time
    laps_flown: int
    phase: str
    steering: bool  # the daemon itself had put the autopilot in GUIDED
    yielded: bool  # a pilot or a failsafe has taken the aircraft
    complete: tuple[int, ...]
    given_up: tuple[int, ...]
    spent_j: float
    remaining_bytes: dict[int, int] = {}  # the last known backlog of each buoy that has given data
    rerouted: bool = False  # the planned path has been left, so `segment` and `progress_s` say nothing
    homebound: bool = False
    capacity_j: float | None = None  # of the pack, once its draining has shown it
    launch_s: float | None = None
    launch_charge: float = 1.0  # of a full one
    pack: PackHistory | None = None
    skipped: tuple[int, ...] = ()  # these four are of the operator's commands
    first: int | None = None
    called_home: bool = False
    answered: tuple[Acknowledgement, ...] = ()


class Start(Struct, frozen=True, kw_only=True, tag="start", tag_field="kind"):
    """Opens each run of the daemon; a flight that saw a restart has several."""

    format: int
    steer: str
    limits: VehicleLimits
    resume: Resume | None = None
    release: str = ""  # of the buoyhawk that decided; empty in version 1
    boot_unix_s: float | None = None  # when the autopilot's clock read zero


class Slot(Struct, frozen=True, kw_only=True, tag="slot", tag_field="kind"):
    observation: Observation
    decision: Decision


class Event(Struct, frozen=True, kw_only=True, tag="event", tag_field="kind"):
    """Something that happened outside the decisions: a link lost, a command refused."""

    time_s: float
    text: str


class Belief(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What the daemon has learnt of a buoy that it has heard."""

    position_m: Point
    spread_m: float  # how far off that may well be
    by_gps: bool = False
    drift_mps: Point = (0.0, 0.0)
    range_m: float | None = None  # slant, at which half the packets are lost; None on a Shannon link
    rate_bps: float | None = None  # of file bytes, well within range


class End(Struct, frozen=True, kw_only=True, tag="end", tag_field="kind"):
    time_s: float
    buoys: dict[int, BuoyProgress]
    missed_slots: int
    fallbacks: int
    beliefs: dict[int, Belief] = {}


Record = Start | Slot | Event | End

_decoder = msgspec.json.Decoder(Record)


def encode_record(record: Record) -> bytes:
    return msgspec.json.encode(record) + b"\n"


def read_records(path: Path) -> Iterator[Record]:
    """Every record of a log. A line that was cut short, or holds a reading that was not a number, is passed over."""
    started = False
    with path.open("rb") as file:
        for number, line in enumerate(file, start=1):
            try:
                record: Record = _decoder.decode(line)
            except msgspec.ValidationError as error:
                if started:
                    continue
                raise BadInput(f"{path}, line {number}: not a flight record: {error}") from None
            except (msgspec.DecodeError, UnicodeDecodeError):
                continue
            if isinstance(record, Start):
                if record.format > VERSION:
                    raise BadInput(f"{path}: format version {record.format} is newer than this buoyhawk; upgrade it")
                started = True
            if not started:
                break
            yield record
    if not started:
        raise BadInput(f"{path}: not a buoyhawk flight log: it does not begin with a start record")


def flight_folders(store: Path) -> list[Path]:
    """A store's flights, oldest first."""
    numbered = [path for path in (store / LOGS_FOLDER).glob("flight-*") if path.name[7:].isdecimal()]
    return sorted(numbered, key=lambda path: int(path.name[7:]))


def find_flight(folder: Path) -> Path:
    """The latest flight in a bench output or a store, or the flight's own folder."""
    for candidate in (folder, *reversed(flight_folders(folder)), *reversed(flight_folders(folder / "store"))):
        if (candidate / RECORDS_NAME).is_file():
            return candidate
    raise BadInput(f"{folder}: no flight log here; name a bench output, a store, or a folder with {RECORDS_NAME}")

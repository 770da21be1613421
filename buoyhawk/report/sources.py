"""Finding a flight's files from a bench output, a store, or the flight's own folder."""

from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from buoyhawk.report.daemon_log import is_flying
from mission_core.errors import BadInput
from mission_core.formats.flight_log import LOGS_FOLDER, MISSION_NAME, RECORDS_NAME, Slot, flight_folders, read_records

SUMMARY_NAME = "summary.json"
GROUND_LOG_NAME = "ground_station.tlog"


class _Fault(Struct, frozen=True):
    name: str
    at_s: Annotated[float, Meta(ge=0, le=1e9)]
    injected: bool = True


class BenchSummary(Struct, frozen=True):
    """The part of `hil --json` that only the bench can know."""

    complete: bool
    bytes_verified: int | None = None
    cross_track_rms_m: float | None = None
    missed_slots: int | None = None
    final_mode: str | None = None
    final_distance_home_m: float | None = None
    autopilot: str | None = None
    energy_kj: float | None = None
    unfinished: tuple[int, ...] | None = None
    problems: tuple[str, ...] = ()
    faults: tuple[_Fault, ...] = ()


@dataclass(frozen=True)
class Sources:
    mission: Path
    records: Path | None
    store: Path | None
    summary: Path | None
    ground_log: Path | None
    other_flights: int
    earlier_flights: list[Path]


class StoredFile(NamedTuple):
    name: str  # within its buoy's folder
    size_bytes: int


def stored_files(store: Path, buoy_id: int) -> list[StoredFile]:
    """A store names a file only once it is whole."""
    folder = store / str(buoy_id)
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    return [StoredFile(path.relative_to(folder).as_posix(), path.stat().st_size) for path in paths]


def find_store(folder: Path) -> Path:
    """From a store, its logs, or a bench output."""
    if folder.name == LOGS_FOLDER and flight_folders(folder.parent):
        return folder.parent
    return folder if flight_folders(folder) else folder / "store"


def _flew(folder: Path) -> bool:
    try:
        records = read_records(folder / RECORDS_NAME)
        return any(isinstance(record, Slot) and is_flying(record.observation.vehicle) for record in records)
    except BadInput:
        return False


def _latest(flights: list[Path]) -> Path | None:
    """A daemon that starts again after landing opens a log in which nothing flies; that one is not wanted."""
    return next((flight for flight in reversed(flights) if _flew(flight)), flights[-1] if flights else None)


def _existing(folder: Path | None, name: str) -> Path | None:
    return folder / name if folder and (folder / name).is_file() else None


def find_sources(folder: Path) -> Sources:
    named = folder if (folder / RECORDS_NAME).is_file() else None
    if named:
        logs = named.resolve().parent
        store = logs.parent if logs.name == LOGS_FOLDER else None
    else:
        store = find_store(folder)
    flights = [flight for flight in flight_folders(store) if (flight / RECORDS_NAME).is_file()] if store else []
    latest = _latest(flights)
    flight = named or latest
    # The bench's files describe its last flight only.
    is_last = not named or (latest is not None and named.samefile(latest))
    bench = store.resolve().parent if store and store.resolve().name == "store" and is_last else None
    summary, ground_log = _existing(bench, SUMMARY_NAME), _existing(bench, GROUND_LOG_NAME)
    if not (flight or ground_log):
        raise BadInput(f"{folder}: no flight log here; name a bench output, a store, or a folder with {RECORDS_NAME}")
    mission = _existing(flight, MISSION_NAME) or _existing(bench, MISSION_NAME)
    if mission is None:
        raise BadInput(f"{flight or folder}: no {MISSION_NAME} here; copy in the mission file that was flown")
    others = len(flights) - 1 if flights and not named else 0
    earlier = list(takewhile(lambda other: not other.samefile(flight), flights)) if flight else []
    return Sources(mission, _existing(flight, RECORDS_NAME), store, summary, ground_log, others, earlier)


def read_summary(path: Path) -> BenchSummary:
    try:
        return msgspec.json.decode(path.read_bytes(), type=BenchSummary)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise BadInput(f"{path}: not a bench summary: {error}") from None

"""What the daemon tells the live page, and the bytes of that and of a telecommand. docs/watch.md gives the layout.

Each status stands alone: the flight's figures, a few buoys, and a piece of the route. So a lost one is never missed,
and a page can begin with any.
"""

import hashlib
import math
import struct
from collections.abc import Iterable, Sequence
from enum import IntEnum, StrEnum
from typing import TypeVar

from msgspec import Struct

from mission_core.formats.observation import Sensor
from mission_core.formats.telecommand import Acknowledgement, Result, Telecommand, Verb
from mission_core.models.quantities import Point

MOST_BYTES = 128
MOST_ACKNOWLEDGEMENTS = 2
PIECE_POINTS = 14
NOTE_BYTES = 58

_STATUS, _TELECOMMAND = 1, 2  # the first byte; a layout that changes takes a new number
_HEAD = struct.Struct("<B4sIH B4h 3B 11e 3H BH 3B")
_ACKNOWLEDGEMENT = struct.Struct("<IB")
_BUOY = struct.Struct("<HB2h2e")
_PIECE = struct.Struct("<2B")
_POINT = struct.Struct("<2h")
_COMMAND = struct.Struct("<BIIBH")
_NONE = 0xFFFF
_MOST_HALF = 65504.0
_MOST_SHORT = 32767
_NOTE = 0x80  # in the byte that counts a piece's points: it counts a note's bytes
_PHASES = ("waiting", "joining", "collecting", "rerouted", "returning", "standing-by", "done")
_SENSORS = (Sensor.POSITION, Sensor.AIRSPEED, Sensor.HEIGHT, Sensor.ATTITUDE, Sensor.STATUS)

T = TypeVar("T")


class BuoyState(StrEnum):
    """The link numbers these in order, so a new one goes at the end."""

    UNHEARD = "unheard"
    HEARD = "heard"
    SOUGHT = "sought"
    COLLECTED = "collected"
    GIVEN_UP = "given-up"
    SKIPPED = "skipped"


class RouteKind(IntEnum):
    NONE = 0  # the daemon is not in command, or is waiting for a new route
    PLANNED = 1
    REROUTED = 2  # its pieces follow
    HOME = 3


class BuoyStatus(Struct, frozen=True):
    id: int
    state: BuoyState
    position_m: Point
    spread_m: float
    left_bytes: float


class RoutePiece(Struct, frozen=True):
    """It begins with the last point of the piece before."""

    number: int
    of: int
    points_m: tuple[Point, ...]


class LiveStatus(Struct, frozen=True, kw_only=True):
    mission: bytes  # its `mission_tag`
    time_s: float
    flown_s: float | None
    phase: str
    position_m: Point
    home_m: Point  # where the way home ends
    course_deg: float
    altitude_m: float
    airspeed_mps: float
    wind_mps: Point
    wind_measured: bool
    failed: tuple[Sensor, ...]
    radio_ok: bool
    disk_ok: bool
    charge: float | None  # of a full one
    capacity_wh: float | None
    home_wh: float  # margins included; infinite if the wind may bar the way
    home_s: float
    turn_back_s: float | None  # until the budget turns it home, if it flies the route and stays at its last visit
    visits_s: float | None  # until that visit ends
    bytes_per_s: float
    collected: int  # buoys
    serving: int | None
    first: int | None
    route: RouteKind
    route_serial: int
    acknowledgements: tuple[Acknowledgement, ...] = ()
    buoys: tuple[BuoyStatus, ...] = ()
    piece: RoutePiece | None = None
    note: str = ""  # why it turned home; never with a piece


def mission_tag(mission_file: bytes) -> bytes:
    return hashlib.sha256(mission_file).digest()[:4]


def room_for_buoys(acknowledgements: int, piece: RoutePiece | None, note: str) -> int:
    tail = _PIECE.size + _POINT.size * len(piece.points_m) if piece else len(_note_bytes(note))
    return (MOST_BYTES - _HEAD.size - acknowledgements * _ACKNOWLEDGEMENT.size - tail) // _BUOY.size


def _note_bytes(note: str) -> bytes:
    data = note.encode("ascii", "replace")
    return data if len(data) <= NOTE_BYTES else data[: NOTE_BYTES - 3] + b"..."


def _half(value: float | None) -> float:
    if value is None:
        return math.nan
    return min(max(value, -_MOST_HALF), _MOST_HALF) if math.isfinite(value) else value


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _word(value: int | None) -> int:
    return _NONE if value is None else value


def _unless_none(word: int) -> int | None:
    return None if word == _NONE else word


def _tenths(time_s: float) -> int:
    return min(max(round(10 * time_s), 0), 0xFFFFFFFF)


def _member(members: Iterable[T], number: int) -> T:
    return tuple(members)[number]


def _unit_m(points_m: Sequence[Point]) -> int:
    farthest_m = max(abs(axis) for point_m in points_m for axis in point_m)
    return min(int(farthest_m / _MOST_SHORT) + 1, 255)


def encode_status(status: LiveStatus) -> bytes:
    path_m = status.piece.points_m if status.piece else ()
    unit_m = _unit_m([status.position_m, status.home_m, *(buoy.position_m for buoy in status.buoys), *path_m])

    def units(point_m: Point) -> list[int]:
        return [min(max(round(axis / unit_m), -_MOST_SHORT), _MOST_SHORT) for axis in point_m]

    note = b"" if status.piece else _note_bytes(status.note)
    flags = (*(sensor in status.failed for sensor in _SENSORS), status.radio_ok, status.disk_ok, status.wind_measured)
    figures = (
        status.altitude_m, status.airspeed_mps, *status.wind_mps, status.charge, status.capacity_wh, status.home_wh,
        status.home_s, status.turn_back_s, status.visits_s, status.bytes_per_s / 1e3,
    )  # fmt: skip
    data = _HEAD.pack(
        _STATUS, status.mission, _tenths(status.time_s),
        _NONE if status.flown_s is None else min(max(round(status.flown_s), 0), _NONE - 1),
        unit_m, *units(status.position_m), *units(status.home_m),
        round(status.course_deg / 360 * 256) % 256, _PHASES.index(status.phase),
        sum(flag << bit for bit, flag in enumerate(flags)),
        *map(_half, figures),
        status.collected, _word(status.serving), _word(status.first),
        status.route, status.route_serial,
        len(status.acknowledgements), len(status.buoys), _NOTE + len(note) if note else len(path_m),
    )  # fmt: skip
    for each in status.acknowledgements:
        data += _ACKNOWLEDGEMENT.pack(each.serial, tuple(Result).index(each.result))
    for buoy in status.buoys:
        state = tuple(BuoyState).index(buoy.state)
        data += _BUOY.pack(buoy.id, state, *units(buoy.position_m), _half(buoy.spread_m), _half(buoy.left_bytes / 1e6))
    if status.piece:
        data += _PIECE.pack(status.piece.number, status.piece.of)
    return data + b"".join(_POINT.pack(*units(point_m)) for point_m in path_m) + note


class _Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._at = 0

    def take(self, layout: struct.Struct) -> tuple:
        values = layout.unpack_from(self._data, self._at)
        self._at += layout.size
        return values


def _finite(*values: float) -> None:
    if not all(map(math.isfinite, values)):
        raise ValueError


def _status(reader: _Reader) -> LiveStatus:
    (
        _, mission, tenths, flown_s, unit_m, east, north, home_east, home_north, course, phase, flags,
        altitude_m, airspeed_mps, wind_east, wind_north, charge, capacity_wh, home_wh,
        home_s, turn_back_s, visits_s, kilobytes_per_s,
        collected, serving, first, route, route_serial, answers, buoys, tail,
    ) = reader.take(_HEAD)  # fmt: skip
    _finite(altitude_m, airspeed_mps, wind_east, wind_north, kilobytes_per_s)
    _finite(*(_known(value) or 0.0 for value in (charge, capacity_wh, turn_back_s, visits_s)))
    *faults, radio_ok, disk_ok, wind_measured = (bool(flags >> bit & 1) for bit in range(8))

    def metres(east: int, north: int) -> Point:
        return float(east * unit_m), float(north * unit_m)

    def acknowledgement(serial: int, result: int) -> Acknowledgement:
        return Acknowledgement(serial, _member(Result, result))

    def buoy(buoy_id: int, state: int, east: int, north: int, spread_m: float, left_mb: float) -> BuoyStatus:
        _finite(spread_m, left_mb)
        return BuoyStatus(buoy_id, _member(BuoyState, state), metres(east, north), spread_m, 1e6 * left_mb)

    acknowledgements = tuple(acknowledgement(*reader.take(_ACKNOWLEDGEMENT)) for _ in range(answers))
    rows = tuple(buoy(*reader.take(_BUOY)) for _ in range(buoys))
    piece, note = None, ""
    if tail >= _NOTE:
        note = reader.take(struct.Struct(f"{tail - _NOTE}s"))[0].decode("ascii")
    elif tail:
        number, of = reader.take(_PIECE)
        piece = RoutePiece(number, of, tuple(metres(*reader.take(_POINT)) for _ in range(tail)))
    return LiveStatus(
        mission=mission,
        time_s=tenths / 10,
        flown_s=_unless_none(flown_s),
        phase=_PHASES[phase],
        position_m=metres(east, north),
        home_m=metres(home_east, home_north),
        course_deg=course * 360 / 256,
        altitude_m=altitude_m,
        airspeed_mps=airspeed_mps,
        wind_mps=(wind_east, wind_north),
        wind_measured=wind_measured,
        failed=tuple(sensor for sensor, has_failed in zip(_SENSORS, faults, strict=True) if has_failed),
        radio_ok=radio_ok,
        disk_ok=disk_ok,
        charge=_known(charge),
        capacity_wh=_known(capacity_wh),
        home_wh=home_wh if math.isfinite(home_wh) else math.inf,
        home_s=home_s if math.isfinite(home_s) else math.inf,
        turn_back_s=_known(turn_back_s),
        visits_s=_known(visits_s),
        bytes_per_s=1e3 * kilobytes_per_s,
        collected=collected,
        serving=_unless_none(serving),
        first=_unless_none(first),
        route=RouteKind(route),
        route_serial=route_serial,
        acknowledgements=acknowledgements,
        buoys=rows,
        piece=piece,
        note=note,
    )


def decode_status(data: bytes) -> LiveStatus | None:
    """None for anything else. Bytes beyond the end are a later release's, and are passed over."""
    try:
        return _status(_Reader(data)) if data[0] == _STATUS else None
    except (struct.error, ValueError, IndexError):
        return None


def encode_telecommand(command: Telecommand) -> bytes:
    verb = tuple(Verb).index(command.verb)
    return _COMMAND.pack(_TELECOMMAND, command.serial, _tenths(command.sent_s), verb, _word(command.buoy_id))


def decode_telecommand(data: bytes) -> Telecommand | None:
    """None for anything else."""
    try:
        kind, serial, tenths, verb, buoy_id = _COMMAND.unpack_from(data)
        command = Telecommand(serial, tenths / 10, _member(Verb, verb), _unless_none(buoy_id))
    except (struct.error, IndexError):
        return None
    return command if kind == _TELECOMMAND else None

"""The mission file, `.bhm`. docs/mission-file.md gives the format."""

import hashlib
import math
import struct
import zlib
from pathlib import Path
from typing import Annotated

import msgspec
import numpy as np
from msgspec import Meta, Struct

from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically
from mission_core.geo.airspace import Corner
from mission_core.geo.area import Area
from mission_core.mission.mission import Alternate, BuoyId, Job, Mission, Pricing, ReturnPath, Segment
from mission_core.mission.track import Track
from mission_core.models.quantities import Array

MAGIC = b"\x89BHM\r\n"
VERSION = 4  # the earlier ones are the same without the fields that have since been given defaults
MAX_FILE_BYTES = 4 << 20
MAX_BODY_BYTES = 16 << 20
MAX_LAPS = 30000  # DO_JUMP counts in 16 bits
MAX_PASS_S = 86400.0  # all segments, each flown once

_HEADER = struct.Struct("<6sHI")
_DIGEST_BYTES = 32
_KNOT_STEPS = np.array([1e-4, 1e-2, 1e-2, 1e-3, 1e-3])  # t, east, north, air east, air north
_WIND_STEPS = _KNOT_STEPS[3:]
_FULL_SHARE = 65535

_Laps = Annotated[int, Meta(ge=1, le=MAX_LAPS)]


class _Track(Struct, array_like=True):
    knots: bytes
    buoy_ids: Annotated[tuple[BuoyId, ...], Meta(max_length=2000)]
    shares: bytes
    winds: bytes = b""


class _Alternate(Struct, array_like=True):
    wind_mps: Corner
    track: _Track
    laps: _Laps


class _Segment(Struct, array_like=True):
    track: _Track
    closed: bool
    laps: _Laps
    alternates: Annotated[tuple[_Alternate, ...], Meta(max_length=16)]


class _Body(Struct):
    job: Job
    pricing: Pricing
    segments: Annotated[tuple[_Segment, ...], Meta(min_length=1, max_length=10000)]
    return_paths: Annotated[tuple[ReturnPath, ...], Meta(max_length=200)] = ()
    area: Area | None = None


def _pack_knots(knots: Array, units: Array = _KNOT_STEPS) -> bytes:
    """Second differences of a smooth path are small; zigzag and byte planes turn that into runs of zeros."""
    steps = np.rint(knots / units).astype(np.int64).T
    second = np.diff(steps, n=2, prepend=np.zeros((len(units), 2), np.int64))
    zigzag = ((second << 1) ^ (second >> 63)).astype("<u4").ravel()
    return zigzag.view(np.uint8).reshape(-1, 4).T.tobytes()


def _unpack_knots(packed: bytes, units: Array = _KNOT_STEPS) -> Array:
    zigzag = np.frombuffer(packed, np.uint8).reshape(4, -1).T.copy().view("<u4").astype(np.int64)
    return ((zigzag >> 1) ^ -(zigzag & 1)).reshape(len(units), -1).cumsum(1).cumsum(1).T * units


def _pack(track: Track) -> _Track:
    knots = np.column_stack([track.t_s - track.t_s[0], track.position_m, track.air_mps])
    shares = np.rint(np.clip(track.share, 0, 1) * _FULL_SHARE).astype("<u2")
    winds = b"" if track.wind_mps is None else _pack_knots(track.wind_mps, _WIND_STEPS)
    return _Track(_pack_knots(knots), tuple(map(int, track.buoy_ids)), shares.T.tobytes(), winds)


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise ValueError(otherwise)


def _unpack(stored: _Track, job: Job, closed: bool) -> Track:
    count, odd = divmod(len(stored.knots), 20)
    ids = stored.buoy_ids
    _require(count >= 2 and not odd, "a track has fewer than two knots, or part of one")
    _require(len(stored.shares) == 2 * (count - 1) * len(ids), "a schedule does not match its track")
    _require(len(set(ids) & {buoy.id for buoy in job.buoys}) == len(ids), "a schedule names an unknown buoy")
    knots = _unpack_knots(stored.knots)
    share = np.frombuffer(stored.shares, "<u2").reshape(len(ids), count - 1).T / _FULL_SHARE
    _require(knots[0, 0] == 0 and (np.diff(knots[:, 0]) > 0).all(), "time does not increase along a track")
    _require(np.abs(knots[:, 1:3]).max() <= 2e6, "a track leaves the local frame")
    airspeed = np.linalg.norm(knots[:, 3:], axis=1)
    _require(airspeed.min() >= 0.05 and airspeed.max() <= 400, "a track has an impossible airspeed")
    _require(share.sum(1).max() <= 1.01, "shares exceed a slot")
    _require(not closed or np.linalg.norm(knots[-1, 1:3] - knots[0, 1:3]) <= 1, "a lap does not close")
    _require(knots[-1, 0] <= MAX_PASS_S, "a track is longer than a day")
    _require(len(stored.winds) in (0, 8 * count), "a track's winds do not match its knots")
    wind_mps = _unpack_knots(stored.winds, _WIND_STEPS) if stored.winds else None
    _require(wind_mps is None or np.abs(wind_mps).max() <= 300, "a track has an impossible wind")
    return Track(knots[:, 0], knots[:, 1:3], knots[:, 3:], ids, share, wind_mps)


def _mission(body: _Body) -> Mission:
    job = body.job
    _require(len({buoy.id for buoy in job.buoys}) == len(job.buoys), "two buoys share an id")
    _require(len(body.pricing.joules_per_mbit) == len(job.buoys), "the prices do not match the buoys")
    _require(job.airframe.airspeed_min_mps <= job.airframe.airspeed_max_mps, "the airspeed limits are crossed")
    _require(job.height_m >= 1, "the flight is not above the water")
    for item in job.takeoff_items + job.landing_items:  # NaN is MAVLink's "leave as it is"
        _require(not any(map(math.isinf, item.params)), "a mission item has an infinite parameter")
    segments = []
    for stored in body.segments:
        _require(stored.closed or (stored.laps == 1 and not stored.alternates), "an open leg is repeated")
        alternates = tuple(Alternate(a.wind_mps, _unpack(a.track, job, True), a.laps) for a in stored.alternates)
        segments.append(Segment(_unpack(stored.track, job, stored.closed), stored.closed, stored.laps, alternates))
    _require(sum(segment.track.duration_s for segment in segments) <= MAX_PASS_S, "the path is longer than a day")
    return Mission(job, tuple(segments), body.pricing, body.return_paths, body.area)


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise NotImplementedError(f"a mission cannot hold a {type(value).__name__}")


def encode_mission(mission: Mission) -> bytes:
    segments = tuple(
        _Segment(
            _pack(segment.track),
            segment.closed,
            segment.laps,
            tuple(_Alternate(other.wind_mps, _pack(other.track), other.laps) for other in segment.alternates),
        )
        for segment in mission.segments
    )
    fields = _Body(mission.job, mission.pricing, segments, mission.return_paths, mission.area)
    body = zlib.compress(msgspec.msgpack.encode(fields, enc_hook=_plain), 9)
    content = _HEADER.pack(MAGIC, VERSION, len(body)) + body
    return content + hashlib.sha256(content).digest()


def decode_mission(data: bytes, source: str = "mission file") -> Mission:
    """Raises BadInput, naming `source`, for anything but a whole and valid mission file."""
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        raise BadInput(f"{source}: not a buoyhawk mission file; make one with `buoyhawk plan`")
    if len(data) > MAX_FILE_BYTES:
        raise BadInput(f"{source}: larger than a mission file can be ({MAX_FILE_BYTES >> 20} MiB)")
    if len(data) < _HEADER.size:
        raise BadInput(f"{source}: truncated inside its header")
    _, version, length = _HEADER.unpack_from(data)
    expected = _HEADER.size + length + _DIGEST_BYTES
    if len(data) != expected:
        raise BadInput(f"{source}: truncated or damaged: its header says {expected} bytes, and it has {len(data)}")
    if hashlib.sha256(data[:-_DIGEST_BYTES]).digest() != data[-_DIGEST_BYTES:]:
        raise BadInput(f"{source}: damaged: the checksum does not match; copy or plan it again")
    if not 1 <= version <= VERSION:
        raise BadInput(f"{source}: format version {version}, and this buoyhawk reads {VERSION}; upgrade buoyhawk")
    try:
        inflater = zlib.decompressobj()
        body = inflater.decompress(data[_HEADER.size : -_DIGEST_BYTES], MAX_BODY_BYTES)
        _require(inflater.eof and not inflater.unused_data, "the body is too large or incomplete")
        return _mission(msgspec.msgpack.decode(body, type=_Body))
    except (zlib.error, msgspec.DecodeError, ValueError, RecursionError) as error:
        raise BadInput(f"{source}: invalid content: {error}") from None


def read_mission_bytes(path: Path | str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None


def read_mission(path: Path | str) -> Mission:
    return decode_mission(read_mission_bytes(path), str(path))


def write_mission(mission: Mission, path: Path | str) -> None:
    data = encode_mission(mission)
    decode_mission(data, str(path))  # never write what cannot be read back
    write_atomically(Path(path), data)

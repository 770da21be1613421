import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from mission_core.formats import live_status as wire
from mission_core.formats.live_status import BuoyState, BuoyStatus, LiveStatus, RouteKind, RoutePiece
from mission_core.formats.observation import Sensor
from mission_core.formats.telecommand import Acknowledgement, Result, Telecommand, Verb

STATUS = LiveStatus(
    mission=b"abcd", time_s=321.5, flown_s=200, phase="rerouted", position_m=(-1200.0, 3400.0), home_m=(5.0, -7.0),
    course_deg=270.0, altitude_m=100.0, airspeed_mps=21.5, wind_mps=(3.0, -4.5), wind_measured=True,
    failed=(Sensor.HEIGHT,), radio_ok=True, disk_ok=False, charge=0.75, capacity_wh=60.0, home_wh=7.5, home_s=120.0,
    turn_back_s=None, visits_s=300.0, bytes_per_s=4500.0, collected=1, serving=0, first=None,
    route=RouteKind.REROUTED, route_serial=300, acknowledgements=(Acknowledgement(2**32 - 1, Result.BATTERY),),
    buoys=(BuoyStatus(65534, BuoyState.SKIPPED, (900.0, 50.0), 12.0, 250_000.0),),
    piece=RoutePiece(1, 2, ((0.0, 1.0), (2.0, 3.0))),
)  # fmt: skip
RELEASED = (
    "01616263648f0c0000c8000150fb480d0500f9ffc003a44056604d004280c4003a805380478057007eb05c8044"
    "01000000ffff022c01010102ffffffff0afeff0584033200004a003401020000010002000300"
)
points = st.tuples(st.floats(-2e6, 2e6), st.floats(-2e6, 2e6))


def test_the_released_bytes_keep_their_meaning():
    assert wire.encode_status(STATUS).hex() == RELEASED
    assert wire.decode_status(bytes.fromhex(RELEASED) + b"a later release's") == STATUS
    assert wire.decode_telecommand(bytes.fromhex("02070000000f000000010300")) == Telecommand(7, 1.5, Verb.FIRST, 3)


@given(st.integers(0, wire.MOST_ACKNOWLEDGEMENTS), st.lists(points, max_size=wire.PIECE_POINTS), st.text(), points)
def test_a_full_status_fits_and_keeps_its_places(answers, path_m, note, buoy_m):
    piece = RoutePiece(0, 1, tuple(path_m)) if path_m else None
    buoys = (replace(STATUS.buoys[0], position_m=buoy_m),) * wire.room_for_buoys(answers, piece, note)
    sent = replace(STATUS, acknowledgements=STATUS.acknowledgements * answers, piece=piece, note=note, buoys=buoys)
    data = wire.encode_status(sent)
    got = wire.decode_status(data)
    assert len(data) <= wire.MOST_BYTES and len(got.buoys) == len(buoys)
    within_m = 1 + max(abs(axis) for point_m in (buoy_m, *path_m) for axis in point_m) / 30_000
    assert all(math.dist(each.position_m, buoy_m) <= within_m for each in got.buoys)
    assert not piece or all(math.dist(*pair) <= within_m for pair in zip(got.piece.points_m, path_m, strict=True))


def test_figures_beyond_the_format_are_held_at_its_ends():
    got = wire.decode_status(wire.encode_status(replace(STATUS, home_wh=math.inf, turn_back_s=1e9, flown_s=1e6)))
    assert (got.home_wh, got.turn_back_s, got.flown_s) == (math.inf, 65504, 65534)


@given(st.integers(0, len(RELEASED) // 2), st.binary(max_size=4), st.booleans())
def test_damage_gives_a_status_or_nothing(at, junk, cut):
    whole = bytes.fromhex(RELEASED)
    data = whole[:at] + junk + whole[at + len(junk) :] * (not cut)
    assert isinstance(wire.decode_status(data), LiveStatus | None)
    assert isinstance(wire.decode_telecommand(b"\2" + data), Telecommand | None)


@pytest.mark.parametrize("command", [Telecommand(1, 0.0, Verb.HOME), Telecommand(2**32 - 1, 9e4, Verb.SKIP, 0)])
def test_a_command_is_not_a_status(command):
    data = wire.encode_telecommand(command)
    assert (wire.decode_telecommand(data), wire.decode_status(data)) == (command, None)
    assert wire.decode_telecommand(wire.encode_status(STATUS)) is None

import hashlib
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from mission_core.errors import BadInput
from mission_core.formats.mission_file import decode_mission, encode_mission, read_mission, write_mission
from mission_core.geo.airspace import Circle, Fence, Polygon
from mission_core.geo.area import Area
from mission_core.geo.terrain import Ground, Terrain
from mission_core.mission.mission import Alternate, Buoy, Item, Mission
from mission_core.models.link import Modem
from mission_core.models.wind import WindGrid
from tests.support import FIXTURES, buoyhawk, small_mission

ENCODED = encode_mission(small_mission())


def full_mission():
    """What the version 1 fixture holds: something in every part of the format."""
    box = Polygon(((-500, -500), (900, -500), (900, 900), (-500, 900)))
    mission = small_mission(
        buoys=(Buoy(1, 400, 150, 8, "Bouée 北"), Buoy(7, 300, 100, 0.5)),
        fence=Fence(keep_in=(box,), keep_out=(Circle(130, 150, 60),)),
        takeoff_items=(Item(22, (12, 0, 0, 0), altitude_m=40),),
        landing_items=(Item(21, lat=24.4, lon=118.2),),
    )
    out, lap, *rest = mission.segments
    return replace(mission, segments=(out, replace(lap, alternates=(Alternate((0.0, 5.0), lap.track, 3),)), *rest))


def modem_mission():
    """What the version 2 fixture holds: that, and every field that version 2 added."""
    mission = full_mission()
    job, (first, second) = mission.job, mission.job.buoys
    modem = Modem(air_rate_bps=2400, range_m=900, baud=9600, range_margin=0.1, antenna="isotropic", duty_cycle=0.1)
    job = structs.replace(
        job,
        radio=structs.replace(job.radio, modem=modem),
        airframe=structs.replace(job.airframe, mission_items=308, hover_power_w=400.0),
        buoys=(structs.replace(first, watch_radius_m=50, drift_mps=(0.5, -0.25), search_m=1200, priority=3), second),
    )
    return replace(mission, job=job, pricing=structs.replace(mission.pricing, left_out=(7,)))


def coastal_mission():
    """What the version 3 fixture holds: that, the land, the weather and a sleeping radio."""
    mission = modem_mission()
    job, (first, second) = mission.job, mission.job.buoys
    heights_m = np.array([[5, 5, 31], [5, 140, np.inf]])
    terrain = Terrain.of((-500.0, -500.0), 700.0, heights_m, np.array([5, 40, 150]))
    job = structs.replace(
        job,
        elevation_m=35.0,
        water_m=5.0,
        fence_items=50,
        ground=Ground(terrain=terrain, clearance_m=40.0, keeps_over_water=True, closes_airspace=True),
        buoys=(structs.replace(first, sight_m=600.0, wake_every_s=120, listen_s=2, awake=((0, 1800),)), second),
        forecast=WindGrid.of([0, 900], [0], [-60, 3600], np.arange(8).reshape(2, 1, 2, 2)),
        launch_s=1.8e9,
        turnaround_s=900,
    )
    out, *rest = mission.segments
    out = replace(out, track=replace(out.track, wind_mps=np.outer(out.track.t_s, [0.01, 0.02])))
    pricing = structs.replace(mission.pricing, launch_window_s=(-60, 300))
    return Mission(job, (out, *rest), pricing, (((500.0, 500.0), (300.0, 0.0), (0.0, 0.0)),))


def bounded_mission():
    """What the version 4 fixture holds: that, an area, and a ship under way."""
    mission = coastal_mission()
    job = structs.replace(mission.job, area_margin_m=200.0, route=structs.replace(mission.job.route, home_mps=(1, -2)))
    return replace(mission, job=job, area=Area(((-900, -900), (2000, -900), (0, 2500)), 300))


def assert_same(read, mission):
    assert read.area == mission.area
    assert (read.job, read.pricing, read.return_paths) == (mission.job, mission.pricing, mission.return_paths)
    one, other = read.unrolled(), mission.unrolled()
    assert np.allclose(one.t_s, other.t_s, atol=1e-3)
    assert np.allclose(one.position_m, other.position_m, atol=0.006)
    assert np.allclose(one.air_mps, other.air_mps, atol=6e-4)
    assert np.allclose(one.wind_at(one.t_s, 0), other.wind_at(other.t_s, 0), atol=2e-3)
    assert np.allclose(one.share, other.share, atol=1e-5)
    assert [(lap.wind_mps, lap.laps) for lap in read.segments[1].alternates] == [((0, 5), 3)]


def test_a_mission_round_trips():
    assert_same(decode_mission(encode_mission(bounded_mission())), bounded_mission())


@pytest.mark.parametrize(
    ("version", "held"), [(1, full_mission), (2, modem_mission), (3, coastal_mission), (4, bounded_mission)]
)
def test_a_file_of_each_version_opens_whole(version, held):
    assert_same(read_mission(FIXTURES / "formats" / f"mission-v{version}.bhm"), held())


def test_stored_terrain_is_rounded_up_and_unknown_in_a_void_and_off_the_grid():
    terrain = read_mission(FIXTURES / "formats" / "mission-v3.bhm").job.ground.terrain
    points_m = [(0, 0), (1000, 0), (300, 300), (1000, 300), (-501, 0), (0, 901)]
    assert terrain.height_m(points_m).tolist() == [5, 40, 150, np.inf, np.inf, np.inf]


def test_size_does_not_grow_with_laps():
    assert len(encode_mission(small_mission(laps=20000))) <= len(ENCODED) + 8


def test_every_truncation_and_every_altered_byte_is_refused():
    for at in range(len(ENCODED)):
        for damaged in (ENCODED[:at], ENCODED[:at] + bytes([ENCODED[at] ^ 0x10]) + ENCODED[at + 1 :]):
            with pytest.raises(BadInput, match=r"^m\.bhm: "):
                decode_mission(damaged, "m.bhm")


@given(st.binary(max_size=300))
def test_a_valid_checksum_does_not_excuse_its_content(body):
    content = ENCODED[:8] + len(body).to_bytes(4, "little") + body
    with pytest.raises(BadInput, match="invalid content"):
        decode_mission(content + hashlib.sha256(content).digest())


def test_a_newer_version_asks_for_an_upgrade():
    content = ENCODED[:6] + b"\x63\x00" + ENCODED[8:-32]
    with pytest.raises(BadInput, match=r"version 99.*upgrade"):
        decode_mission(content + hashlib.sha256(content).digest())


def test_an_unreadable_mission_is_never_written(tmp_path):
    (path := tmp_path / "m.bhm").write_bytes(ENCODED)
    with pytest.raises(BadInput):
        write_mission(small_mission(altitude_m=float("nan")), path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [ENCODED]


@pytest.mark.parametrize("command", ["show", "simulate"])
def test_commands_exit_2_on_a_damaged_file(tmp_path, command):
    (path := tmp_path / "m.bhm").write_bytes(ENCODED[:-1])
    result = buoyhawk(command, path)
    assert result.returncode == 2
    assert "m.bhm: truncated" in result.stderr

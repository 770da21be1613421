import dataclasses
import tomllib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from benchmarks.random_sorties import random_job, random_world, world_text
from hil.world.world import World
from hil.world.world_file import read_world
from mission_core.errors import BadInput
from mission_core.models.wind import WindGrid
from planner_offline.scenario.read import read_scenario
from tests.support import ROOT, SHARED, needs_shared, small_job

WORLDS = ROOT / "examples" / "worlds"
COVE = read_scenario(WORLDS / "cove.toml")


def read(folder, text, job=COVE):
    (folder / "w.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_world(folder / "w.toml", job)


def test_what_is_left_out_is_as_in_the_scenario(tmp_path):
    believed = World.of(COVE)
    assert read(tmp_path, 'scenario = "absent.toml"') == believed
    assert (believed.modem.air_bps, believed.modem.baud, believed.modem.range_m) == (64000, 57600, 800)
    world = read(
        tmp_path, "[wind]\nspeed_mps = 0\n[modem]\nloss = 0\n[[buoys]]\nid = 2\neast_m = 0\ndrift_mps = [1, 0]"
    )
    assert (world.wind.speed_mps, world.wind.from_deg) == (0, 240)
    assert world.modem == dataclasses.replace(believed.modem, loss=0)
    assert world.buoys[1].place_m(10) == (10, 2300) and world.buoys[::2] == believed.buoys[::2]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_as_other_systems_save_it(tmp_path, encoding):
    assert read(tmp_path, "# 20° off\r\n[wind]\rfrom_deg =\xa0260\r\n".encode(encoding)).wind.from_deg == 260


def test_a_shannon_scenario_has_no_modem_until_the_world_gives_one(tmp_path):
    assert read(tmp_path, "# nothing differs", small_job()).modem is None
    assert read(tmp_path, "modem = {air_bps = 2400, range_m = 900}", small_job()).modem.baud == 9600
    with pytest.raises(BadInput, match="needs air_bps and range_m"):
        read(tmp_path, "modem = {loss = 0.1}", small_job())


@pytest.mark.parametrize("path", sorted(WORLDS.glob("*.world.toml")), ids=lambda path: path.name)
def test_the_examples_read(path):
    table = tomllib.loads(path.read_text())
    assert read_world(path, read_scenario(WORLDS / table["scenario"])).modem.range_m == table["modem"]["range_m"]


@needs_shared
def test_every_shared_trial_reads():
    paths = sorted((SHARED / "trials").glob("*.world.toml"))
    assert len(paths) > 15
    for path in paths:
        table = tomllib.loads(path.read_text())
        world = read_world(path, read_scenario(path.with_name(table["scenario"])))
        for key in ("fronts", "hills", "events"):
            assert len(getattr(world, key)) == len(table.get(key, ())), path


def test_windows_are_utc_and_may_run_past_midnight(tmp_path):
    text = "launch_time = 1970-01-01T02:00:00+01:00\n[[buoys]]\nid = 1\nawake = ['23:30-00:15', '0:00–24:00']"
    world = read(tmp_path, text)
    assert world.launch_s == 3600 and world.buoys[0].awake == ((84_600, 900), (0, 86_400))


def test_the_wind_left_out_is_the_missions_forecast_unless_that_was_made_from_this_world(tmp_path):
    rising = WindGrid.of(np.zeros(1), np.zeros(1), np.array([0, 1000]), np.reshape([2, 0, 12, 0], (2, 1, 1, 2)))
    job = replace(COVE, forecast=rising, launch_s=1800.0)
    assert read(tmp_path, "# as forecast", job).wind_mps(0j, 100) == pytest.approx(3)
    assert read(tmp_path, "launch_time = 1970-01-01T00:35:00", job).wind_mps(0j, 100) == pytest.approx(6)
    assert read(tmp_path, "wind = {speed_mps = 1, from_deg = 90}", job).wind_mps(0j, 100) == pytest.approx(-1)
    (tmp_path / "s.toml").write_text("[wind]\nspeed_mps = 4\nfrom_deg = 180\nstd_mps = 1")
    assert read(tmp_path, "scenario = 's.toml'\n[forecast]", job).wind_mps(0j, 100) == pytest.approx(4j)
    with pytest.raises(BadInput, match=r"with \[forecast\], give \[wind\]"):
        read(tmp_path, "[forecast]\nlate_s = 60", job)


def test_home_on_a_hill_is_as_high_as_its_ground(tmp_path):
    hill = "[[hills]]\neast_m = 100\nnorth_m = 0\nradius_m = 400\nheight_m = 200"
    assert read(tmp_path, hill).elevation_m == 150
    assert read(tmp_path, "elevation_m = 40").elevation_m == 40


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[modem]\nair_rate_bps = 1", "did you mean air_bps"),
        ("[origin]\nlat = 1", "no key 'origin'"),
        ("[modem]\nloss = 2", "modem.loss"),
        ("[modem]\nrange_m = nan", "modem.range_m"),
        ("[modem]\nbuffer_bytes = 100", "less than a packet"),
        ("[[buoys]]\nid = 9", "no buoy 9; its buoys are 1, 2, 3"),
        ("[[buoys]]\nid = 1\n[[buoys]]\nid = 1", "given twice"),
        ("[[buoys]]\nid = 1\n[[buoys]]\neast_m = 1", r"\[\[buoys\]\] number 2: needs id"),
        ("home_mps = [1]", "home_mps"),
        ("model = 'copter'", "model"),
        ("parameters = {'NOT A NAME' = 1}", "not the name"),
        ("[[fronts]]\nthrough_m = [0, 0]", r"\[\[fronts\]\] number 1: needs toward_deg"),
        ("[[hills]]\neast_m = 0\nnorth_m = 0\nradius = 1", "did you mean radius_m"),
        ("[[hills]]\neast_m = 0\nnorth_m = 0\nradius_m = 0\nheight_m = 1", r"\[\[hills\]\] number 1.radius_m"),
        ("[[events]]\nat_s = 5\nparameters = {sim_wind_spd = 9}", r"change it with \[\[fronts"),
        ("[forecast]\nlate = 60", "did you mean late_s"),
        ("[[buoys]]\nid = 1\nwake_every_s = 60", "needs a listen_s"),
        ("[[buoys]]\nid = 1\nlisten_s = 2", "needs a wake_every_s"),
        ("[[buoys]]\nid = 1\nawake = ['9 to 5']", "not a span of the day"),
        ("[[buoys]]\nid = 1\nawake = ['09:00-09:00']", "not a span of the day"),
        ("", "is empty"),
        ("[wind", "not a world file"),
        (b"\xff\x00\x01", "not a world file"),
    ],
)
def test_a_bad_world_is_refused_by_cause(tmp_path, text, words):
    with pytest.raises(BadInput, match=words):
        read(tmp_path, text)


@given(st.integers(0, 10_000))
def test_a_random_world_reads_back_the_same(tmp_path_factory, seed):
    job = random_job(seed, buoys=(1, 3))
    world = random_world(job, seed)
    assert read(tmp_path_factory.mktemp("world"), world_text(world), job) == world

"""The bench from one flight to the next."""

import dataclasses
import random

import pytest

from hil.bench.options import BenchOptions
from hil.bench.output import claimed_output
from hil.world.payload import Content, compare, listing
from hil.world.world import World
from mission_core.errors import BadInput
from mission_core.mission.mission import Buoy
from tests.hil.sortie import Sortie, tree
from tests.support import FIXTURES, buoyhawk_json, small_job

MONDAY_S, DAY_S = 1_780_304_400, 86400  # 2026-06-01T09:00Z
JOB = small_job(buoys=(Buoy(1, 400, 150, 0.056),), data_days=7.0)


def sizes_at(out, days, job=JOB, **changes):
    """What the buoys hold at a launch on that day. They are then emptied."""
    buoys = tuple(dataclasses.replace(buoy, **changes) for buoy in World.of(job).buoys)
    world = dataclasses.replace(World.of(job), buoys=buoys, launch_s=MONDAY_S + days * DAY_S)
    with claimed_output(BenchOptions(mission=out, out=out, resume=out.exists()), job, world, b"m", print) as output:
        output.summary.touch()
    held = listing(out / "outboxes")
    for name in held:
        (out / "outboxes" / name).unlink()
    return {name: content.size_bytes for name, content in held.items()}


def test_buoys_gather_a_file_a_day_between_dated_flights(tmp_path):
    out = tmp_path / "out"
    assert sum(sizes_at(out, 0).values()) == 7000
    with pytest.raises(BadInput, match="a later day"):
        sizes_at(out, 0.2)
    assert sizes_at(out, 2) == {"1/2026-06-01.bin": 1000, "1/2026-06-02.bin": 1000}
    assert sizes_at(out, 3, mbit_per_day=0.024) == {"1/2026-06-03.bin": 3000}
    other_sortie = small_job(buoys=(Buoy(2, 0, 900, 0.004),))
    assert sum(sizes_at(out, 3.1, other_sortie).values()) == 500
    assert (out / "season.json").read_bytes() == (FIXTURES / "formats" / "bench-season-1.json").read_bytes()
    (out / "season.json").write_text("{")
    with pytest.raises(BadInput, match=r"season\.json: damaged"):
        sizes_at(out, 9)


def test_a_name_used_again_is_still_held_to_its_bytes():
    old, new, wrong = Content(5, b"old"), Content(5, b"new"), Content(5, b"wrong")
    held = {1: {".delivered/log.csv": old, "log.csv": new}}
    assert compare(held, {1: {"log.csv": old}}).unfinished == [1]
    assert compare(held, {1: {"log.csv": old, "log~0123abcd.csv": wrong}}).wrong_files == ["1/log~0123abcd.csv"]
    assert compare(held, {1: {"log.csv": old, "log~0123abcd.csv": new}}).bytes_verified == 10


def test_a_freed_store_a_reused_name_and_a_growing_log_raise_no_alarm(tmp_path):
    sortie = Sortie(tmp_path, {"1/daily.bin": 9000, "1/log.bin": 9000, "2/daily.bin": 9000})
    sortie.fly().collected_everything()
    buoyhawk_json("ashore", sortie.out / "store", tmp_path / "ashore", "--free")
    (sortie.out / "store/2/daily.bin").write_bytes((sortie.payload / "2/daily.bin").read_bytes())  # as if not freed
    rng = random.Random(0)
    for name in ("1/daily.bin", "2/daily.bin"):
        (sortie.payload / name).write_bytes(rng.randbytes(9000))
    with (sortie.payload / "1/log.bin").open("ab") as log:
        log.write(rng.randbytes(4000))
    flight = sortie.fly(flags=["--resume"])
    assert (flight.problems, flight.complete) == ([], True)
    assert "1/log~from9000.bin" in flight.collected and len(flight.collected) == 4
    haul = buoyhawk_json("ashore", sortie.out / "store", tmp_path / "ashore")
    assert (haul["data_bytes"], haul["new_data_bytes"], haul["flights"]) == (31_000, 22_000, 2)
    assert set(tree(sortie.payload).values()) < set(tree(tmp_path / "ashore").values())

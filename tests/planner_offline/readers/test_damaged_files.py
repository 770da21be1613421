"""Whatever is done to a file, a reader answers or raises BadInput."""

import contextlib
import json
import os
import random
import shutil

import pytest

from mission_core.errors import BadInput
from planner_offline.fitting.power import fit_power
from planner_offline.readers.buoy_list import read_buoy_list
from planner_offline.readers.fences import read_fence
from planner_offline.readers.kinds import file_kinds
from planner_offline.readers.logs import read_log
from planner_offline.readers.missions import read_own_items
from planner_offline.readers.parameters import read_limits
from planner_offline.readers.wind import read_wind
from planner_offline.scenario.read import read_scenario
from tests.planner_offline.readers import made_logs
from tests.planner_offline.readers.test_buoy_lists import GEOJSON, KML
from tests.planner_offline.readers.test_wind_files import CSV_TOP, FORECAST, NDBC
from tests.support import FIXTURES, ROOT

ROUNDS = int(os.environ.get("DAMAGE_ROUNDS", "60"))
FIELD, FORMATS = ROOT / "examples/field", FIXTURES / "formats"
PIECES = [
    *(bytes([c]) for c in b',;"\n\t []{}-.09#=\xb0\xff\0'),
    b"nan",
    b"inf",
    b"1e999",
    b"null",
    b"9" * 30,
    b"true",
    b"",
]
SAMPLES = {
    "csv": (read_buoy_list, (FIELD / "buoys.csv").read_bytes()),
    "kml": (read_buoy_list, KML.encode()),
    "geojson": (read_buoy_list, GEOJSON.encode()),
    "ndbc": (read_wind, NDBC.encode()),
    "forecast json": (lambda path: read_wind(path, height_m=100), json.dumps(FORECAST).encode()),
    "forecast csv": (read_wind, f"{CSV_TOP}time,wind_speed_10m (kn),wind_direction_10m\n2026-06-12T12:00,5,9".encode()),
    "tlog": (read_wind, made_logs.tlog(made_logs.flight(2))),
    "bin": (lambda path: fit_power([read_log(path)]), made_logs.dataflash(made_logs.flight(70))),
    "parameters": (read_limits, (FIELD / "plane.param").read_bytes()),
    "fence": (read_fence, json.dumps(json.loads((FIELD / "fence.geojson").read_bytes())).encode()),
    "points": (read_fence, b"0.5 0.5\n0 0\n0 1\n1 1\n1 0\n"),
    "mission": (read_own_items, (FORMATS / "scenario_v1.waypoints").read_bytes()),
    "scenario": (read_scenario, (FORMATS / "scenario_v1.toml").read_bytes()),
    **{
        name: (reader, (FIXTURES / "odd_files" / name).read_bytes())
        for reader, names in (
            (read_buoy_list, "scaled_minutes.csv track_rows.csv table_rows.json station_snapshot.txt"),
            (read_fence, "boundary_as_path.kml comment_first.geojson"),
            (read_wind, "forecast_cell.json forecast_point.json wind_cf_names.csv ndbc_hhmm.txt"),
            (read_own_items, "two_landings.waypoints landing_with_extras.waypoints"),
            (read_buoy_list, "track_time_jump.csv float_index.txt wave_buoy_api.json track_month_name_date.csv"),
            (read_fence, "ed269_zone.json ed318_zone.json openaip_zone.geojson openair_zones.txt"),
            (read_log, "flight_text.log"),
        )
        for name in names.split()
    },
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", SAMPLES)
def test_no_damage_gets_past_a_reader(save, tmp_path, kind):
    shutil.copy(FORMATS / "scenario_v1.waypoints", tmp_path)
    (reader, sample), rng, refused = SAMPLES[kind], random.Random(kind), 0
    reader(save("whole", sample))
    for _ in range(ROUNDS):
        data = bytearray(sample[: rng.choice([len(sample)] * 4 + [rng.randrange(len(sample)), 0])])
        for _ in range(rng.randint(1, 3)):
            start = rng.randint(0, len(data))
            data[start : start + rng.choice([0, 1, 1, 2, 5, 20])] = rng.choice(PIECES)
        path = save("damaged", bytes(data))
        try:
            reader(path)
        except BadInput as error:
            refused += 1
            assert "damaged" in str(error)
        with contextlib.suppress(BadInput):
            file_kinds(path)
    assert refused

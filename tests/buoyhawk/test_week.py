"""The operator's week, on the bench: a flight that runs short of battery feeds the plan that finishes the job."""

import hashlib

from mission_core.formats.mission_file import read_mission
from tests.support import ROOT, buoyhawk_json

# The daemon goes on collecting on its way home, so each buoy holds more than that minute can carry.
HELD = 600_000
BUOYS = f"id,lat,lon,data\n1,41.8065,-70.4980,{HELD} B\n2,41.8065,-70.4820,{HELD} B\n"
FLAGS = (
    "--launch 41.8015,-70.49 --battery-wh 40 --cruise-power 130 --radio-rate 64000 --radio-range 450 --radio-baud 57600"
)


def hashes(*folders):
    files = (path for folder in folders for path in folder.rglob("*") if path.is_file())
    return sorted(hashlib.sha256(path.read_bytes()).hexdigest() for path in files)


def test_a_short_flight_is_finished_from_its_store_with_no_edit(tmp_path):
    def run(line, code=0):
        return buoyhawk_json(*line.split(), code=code, cwd=tmp_path)

    (tmp_path / "buoys.csv").write_text(BUOYS)
    (tmp_path / "plane.param").write_bytes((ROOT / "examples/field/plane.param").read_bytes())
    run(f"init buoys.csv plane.param --store store {FLAGS}")
    run("plan scenario.toml -o first.bhm")
    run("hil first.bhm --out flight --fault low-battery@250", code=1)  # during the second buoy's transfer
    run("ashore flight/store store")
    emptied, cut_short = sorted(run("report store -o flight.html")["buoys"], key=lambda buoy: buoy["backlog_bytes"])
    assert emptied["complete"] and 0 < cut_short["backlog_bytes"] == HELD - cut_short["received_bytes"] < HELD

    run("plan scenario.toml -o second.bhm")
    planned = {buoy.id: buoy.data_mbit * 125e3 for buoy in read_mission(tmp_path / "second.bhm").job.buoys}
    assert planned[emptied["id"]] == 0 and 0 <= planned[cut_short["id"]] - cut_short["backlog_bytes"] < 4000
    assert run("hil second.bhm --out flight --resume")["bytes_verified"] == 2 * HELD
    run("ashore flight/store store")
    ashore, flown = ([tmp_path / store / buoy for buoy in "12"] for store in ("store", "flight/store"))
    assert hashes(*ashore) == hashes(*flown) != []

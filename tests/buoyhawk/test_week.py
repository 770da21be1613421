"""The walkthrough's four weeks, typed as they stand in the manual."""

import pytest

from buoyhawk.report.season import read_season
from hil.world.payload import ever_held, listing
from mission_core.formats.mission_file import read_mission
from tests.manual.pages import shell_lines
from tests.manual.reader import Reader
from tests.support import ROOT

WEEKLY_BYTES = {1: 180_000, 4: 200_000}


@pytest.mark.timeout(1800)
def test_the_walkthrough_rehearses_four_weeks(tmp_path):
    with Reader(tmp_path, tmp_path) as reader:
        for line in shell_lines(ROOT / "docs" / "walkthrough.md"):
            reader.type(line)
    folder = reader.folder
    for week, weeks_held in enumerate([1, 1, 2, 1], start=1):
        planned = {buoy.id: buoy.data_mbit * 125e3 for buoy in read_mission(folder / f"week{week}.bhm").job.buoys}
        assert planned == pytest.approx({k: weeks_held * size for k, size in WEEKLY_BYTES.items()}, rel=0.01)
    season = read_season(folder / "store")
    assert [(f"{flight.time:%m-%d}", flight.is_good) for flight in season.flights] == [
        ("06-12", True), ("06-19", False), ("06-26", True), ("07-03", True),
    ]  # fmt: skip
    for buoy in season.buoys:
        name, weekly_bytes = str(buoy.buoy.id), WEEKLY_BYTES[buoy.buoy.id]
        logged = ever_held(folder / "flight/outboxes" / name)
        assert sorted(listing(folder / "store" / name).values()) == sorted(logged.values())
        assert (buoy.stored_bytes, buoy.growth_bytes_per_day) == pytest.approx(
            (4 * weekly_bytes, weekly_bytes / 7), 0.01
        )
        assert ([gap.kind for gap in buoy.gaps], buoy.concerns) == (["contact"], [])
    assert all((folder / name).stat().st_size for name in ("brief.html", "area.kml", "flight.html", "season.html"))

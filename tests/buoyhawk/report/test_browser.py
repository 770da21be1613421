"""The report in headless Chromium."""

import shutil
from contextlib import contextmanager
from datetime import UTC

import pytest
from msgspec.structs import replace

from buoyhawk.report.brief import Brief
from buoyhawk.report.page import write_report
from buoyhawk.report.season import read_season
from buoyhawk.report.season_page import write_season
from mission_core.formats.flight_log import Belief, Event
from mission_core.formats.mission_file import write_mission
from mission_core.formats.observation import Decision, RouteAnswer
from mission_core.geo.airspace import Circle, Fence
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy
from mission_core.models.link import Modem, Radio
from planner_offline.area import with_area
from tests.buoyhawk.report.flights import dated_flight, whole_flight, write_flight
from tests.support import small_mission

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-component-update "
    "--disable-sync"
)
HOSTILE = [
    "<script>window.hacked = 1</script>",
    '"><img src=missing.png onerror="window.hacked = 1">',
    "</title></style></script><!--",
    "{{ 7 * 7 }} &lt;b&gt; Bøje 浮标",
    "W" * 900,
]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not path:
        pytest.skip("no Chromium on PATH")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=path, args=FLAGS.split())
        yield launched
        launched.close()


@contextmanager
def opened(browser, source, folder, width=1400, write=write_report, **options):
    """The page of `source`, which must fetch nothing and print nothing while it is open."""
    write(source, folder / "report.html")
    context = browser.new_context(viewport={"width": width, "height": 900}, offline=True, **options)
    context.set_default_timeout(120_000)
    page, complaints, requests = context.new_page(), [], []
    page.on("console", lambda message: complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto((folder / "report.html").as_uri())
    yield page
    context.close()
    assert complaints == []
    assert requests == [(folder / "report.html").as_uri()]


def fits(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("width", [360, 1400])
def test_names_stay_text(browser, tmp_path, width):
    buoys = tuple(Buoy(i, 300.0 + 40 * i, 150.0, 0.5, name) for i, name in enumerate(HOSTILE))
    mission = small_mission(name="".join(HOSTILE[:4]), buoys=buoys)
    records = whole_flight(mission, silent=(2,))
    records.insert(5, Event(time_s=104, text="Refused the file " + HOSTILE[1]))
    with opened(browser, write_flight(tmp_path, mission, records), tmp_path, width) as page:
        assert page.text_content("h1") == mission.job.name
        assert sorted(page.locator("#buoys bdi").all_text_contents()) == sorted(HOSTILE)
        assert HOSTILE[1] in page.text_content("#events")
        assert page.evaluate("[window.hacked, document.images.length, document.scripts.length]") == [None, 0, 2]
        assert fits(page)


@pytest.mark.parametrize("kind", ["brief", "season"])
def test_the_brief_and_the_season_keep_names_as_text_wide_narrow_and_printed(browser, tmp_path, kind):
    buoys = tuple(Buoy(i, 300.0 + 40 * i, 150.0, 0.5, name) for i, name in enumerate(HOSTILE))
    mission = with_area(small_mission(name="".join(HOSTILE[:4]), buoys=buoys, launch_s=1.8e9, area_margin_m=0.0))
    if kind == "brief":
        source, write, names = Brief.of([mission, mission], 400.0, {}, UTC), Brief.write, ".sortie:last-child th bdi"
    else:
        dated_flight(tmp_path, mission, 0, dict.fromkeys(range(5), 1000), silent=(1,), volts=12.0)
        (tmp_path / "0").mkdir()
        (tmp_path / "0" / HOSTILE[1]).touch()
        source, write, names = read_season(tmp_path), write_season, "#buoys th bdi"
    with opened(browser, source, tmp_path, write=write) as page:
        assert page.text_content("h1") == mission.job.name
        assert page.locator(names).all_text_contents() == HOSTILE
        assert kind == "brief" or page.text_content(".files bdi") == HOSTILE[1]
        assert page.evaluate("[window.hacked, document.images.length, document.scripts.length]") == [None, 0, 1]
        for media, width in (("screen", 1400), ("screen", 360), ("print", 703)):  # the last is A4, less its margins
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 900})
            assert fits(page) and page.locator(".frame").last.bounding_box()["width"] > 200


@pytest.mark.parametrize(("count", "width"), [(1, 1400), (50, 360)])
def test_a_plan_is_drawn_with_the_verdict_first(browser, tmp_path, count, width):
    buoys = tuple(Buoy(i, 250.0 + 30 * (i % 10), 60.0 * (i // 10), 0.1) for i in range(count))
    write_mission(small_mission(buoys=buoys, fence=Fence(keep_out=(Circle(100, 150, 50),))), tmp_path / "m.bhm")
    with opened(browser, tmp_path / "m.bhm", tmp_path, width) as page:
        assert page.locator("h2").first.text_content() == "The plan collects everything"
        assert page.locator("#verdict").bounding_box()["y"] < 150
        assert page.locator(".mark.buoy").count() == page.locator(".lanes path").count() == count
        sea = page.locator(".sea").bounding_box()
        for selector in (".frame .line", ".frame .keep-out"):
            box = page.locator(selector).bounding_box()
            assert sea["x"] <= box["x"] < box["x"] + box["width"] <= sea["x"] + sea["width"]
        assert fits(page)


def test_the_cursor_reads_values_and_zoom_narrows_the_view(browser, tmp_path):
    mission = small_mission()
    with opened(browser, write_flight(tmp_path, mission, whole_flight(mission)), tmp_path) as page:
        airspeed = page.locator("#flying .chart").first
        airspeed.locator(".plot").hover(position={"x": 20, "y": 40})  # on the first straight
        assert airspeed.locator("output").all_text_contents() == ["20.1", "20.0"]
        assert page.evaluate("!document.querySelector('.aircraft').hidden")
        page.locator("#flying .plot").last.hover()
        page.wait_for_selector(".pointing .berth.away")  # the map has come into view
        assert 0 < page.locator(".sea").bounding_box()["y"] < 50
        page.click("#flying [data-by='2']")
        assert page.evaluate("document.querySelector('.lanes svg').viewBox.baseVal.width") == 100_000
        plot = airspeed.locator(".plot")
        half = plot.bounding_box()["width"] / 2
        plot.drag_to(plot, source_position={"x": 10, "y": 40}, target_position={"x": 10 + half, "y": 40})
        shown = page.evaluate("document.querySelector('.lanes svg').viewBox.baseVal.width")
        assert shown == pytest.approx(50_000, rel=0.02)
        before = page.locator(".frame").bounding_box()["width"]
        page.click("#map [data-by='2']")
        assert page.locator(".frame").bounding_box()["width"] == pytest.approx(2 * before, abs=1)


def test_the_page_is_whole_without_javascript(browser, tmp_path):
    mission = small_mission()
    flight = write_flight(tmp_path, mission, whole_flight(mission))
    with opened(browser, flight, tmp_path, java_script_enabled=False) as page:
        assert page.text_content("#verdict h2") == "Everything was collected"
        assert page.locator(".chart").count() == 8
        assert not page.locator(".zoom").first.is_visible()


@pytest.mark.parametrize("width", [360, 1400])
def test_a_rerouted_coastal_flight_shows_the_land_the_ranges_and_each_reason(browser, tmp_path, width):
    radio = Radio(bandwidth_hz=64000, snr_at_1m_db=40, modem=Modem(air_rate_bps=64000, range_m=400))
    mission = small_mission(origin=Origin(41.777, -70.492), radio=radio)
    *records, closing = whole_flight(mission)
    route = RouteAnswer(serial=1, knots=((0, 200, 0, 20, 0), (9, 380, 90, 20, 0), (20, 0, 300, -20, 0)), left=(1,))
    records[8] = replace(records[8], observation=replace(records[8].observation, route=route))
    records[10] = replace(records[10], decision=Decision(phase="rerouted", rerouted="the wind has veered"))
    moved = replace(closing, beliefs={1: Belief(position_m=(500, 400), spread_m=60, range_m=350)})
    with opened(browser, write_flight(tmp_path, mission, [*records, moved]), tmp_path, width) as page:
        for drawn in (".land", ".reach.plan", ".reach.good", ".heard", ".move", ".detour"):
            assert page.locator(f".frame path{drawn}").bounding_box()["width"] > 0
        assert "269 m from where expected" in page.text_content("#heard")
        assert page.locator("#reroutes td").all_text_contents() == [
            "1",
            "0:09",
            "the wind has veeredleaves buoy 1 unfinished",
        ]
        page.hover("#reroutes tbody tr")
        assert page.locator(".detour.picked").count() == 1
        assert fits(page)

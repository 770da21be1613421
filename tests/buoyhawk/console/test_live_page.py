"""`watch` and `tell` as an operator runs them, with the page in headless Chromium."""

import http.client
import json
import math
import re
import shutil
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, closing, contextmanager
from types import SimpleNamespace

import pytest
from click.testing import CliRunner
from msgspec.structs import replace

from buoyhawk.cli import cli
from buoyhawk.console.recording import Recording
from buoyhawk.console.sending import Outcome
from buoyhawk.console.server import Console, live_page
from firmware_bridge.mavlink.dialect import mav
from mission_core.errors import BadInput
from mission_core.formats.live_status import mission_tag
from mission_core.formats.mission_file import encode_mission, write_mission
from mission_core.formats.telecommand import Result
from mission_core.formats.tlog import encode_entry, read_entries
from mission_core.mission.mission import Buoy
from onboard.replay import replay
from tests.buoyhawk.report.test_browser import HOSTILE, browser  # noqa: F401
from tests.onboard.rig import modem_mission
from tests.support import ARDUPLANE, needs_arduplane, small_mission

# The plan goes round them in this order, or the other way.
FAN = (Buoy(1, 2000.0, 0.0, 0.1), Buoy(2, 1900.0, 1900.0, 0.1), Buoy(3, 0.0, 2400.0, 0.1), Buoy(4, -1900.0, 900.0, 0.1))


@contextmanager
def running(*words):
    command = [sys.executable, "-m", "buoyhawk", *map(str, words), "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def blank_page(browser, width=1300):  # noqa: F811
    """The page must ask no other host for anything, and raise no error."""
    with closing(browser.new_context(viewport={"width": width, "height": 800})) as context:
        context.set_default_timeout(180_000)
        page, errors, requests = context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        yield page
    assert errors == [] and all(request.startswith(requests[0]) for request in requests)


@contextmanager
def served(mission, flight):
    with Console(live_page(mission, flight.duration_s), flight, 0) as console:
        threading.Thread(target=console.serve_forever, args=(0.02,), daemon=True).start()
        yield console
        console.shutdown()


def command(page, button, words):
    page.click(button)
    page.click("dialog [value=send]")
    page.wait_for_selector(f"#answer:has-text('{words}: accepted')")


def flown_track(folder, origin):
    """The simulator's own truth."""
    entries = read_entries((folder / "ground_station.tlog").read_bytes(), {mav.MAVLINK_MSG_ID_SIMSTATE})
    return [
        origin.to_local(truth.lat / 1e7, truth.lng / 1e7) for truth in (each.message() for each in list(entries)[::10])
    ]


def fly_and_command(browser, folder, *flags, link=lambda url: (url, url)):  # noqa: F811
    """Of buoys planned as A, B, C and D, it skips A, takes C first, and is called home once C is collected."""
    mission = modem_mission(FAN)
    write_mission(mission, folder / "m.bhm")
    a, b, c, d = (FAN[k] for k in (mission.unrolled().share > 0).argmax(0).argsort())
    with ExitStack() as stack:
        page = stack.enter_context(blank_page(browser))
        bench = stack.enter_context(running("hil", folder / "m.bhm", "--out", folder / "out", "--watch", *flags))
        invitations = (re.search(r"watch .* --connect (\S+)", line) for line in bench.stderr)
        watch_link, tell_link = (("--connect", url, "--system", 1) for url in link(next(filter(None, invitations))[1]))
        watch = stack.enter_context(running("watch", folder / "m.bhm", *watch_link, "--timeout", 60, "--port", 0))
        page.goto(json.loads(watch.stdout.readline())["url"])
        command(page, f"tr[data-buoy='{a.id}'] [data-verb=skip]", f"skip {a.id}")
        command(page, f"tr[data-buoy='{c.id}'] [data-verb=first]", f"first {c.id}")
        again = stack.enter_context(running("tell", "skip", a.id, *tell_link, "--timeout", 60))
        page.wait_for_selector(f"tr[data-buoy='{c.id}'] .state:text('Collected')")
        assert json.loads(again.communicate()[0])["result"] == "already" and again.returncode == 0
        command(page, "#home", "home")
        page.wait_for_selector("h1:text('Coming home: called home')")
        assert page.inner_text(f"tr[data-buoy='{a.id}'] .state") == "Skipped"
        watch.terminate()
        page.wait_for_selector("#stale:has-text('has stopped')")
        assert watch.wait() == 0
        summary = json.loads(bench.communicate()[0])
    track_m = flown_track(folder / "out", mission.job.origin)
    nearest_m = {buoy.id: min(math.dist(at, (buoy.east_m, buoy.north_m)) for at in track_m) for buoy in FAN}
    assert nearest_m[c.id] < 700 < min(nearest_m[buoy.id] for buoy in (a, b, d)), nearest_m
    assert summary["safe"] and math.hypot(*track_m[-1]) < 300
    assert summary["unfinished"] == sorted([a.id, b.id, d.id])
    assert replay(next((folder / "out/store/logs").glob("flight-*"))).mismatches == 0
    return mission


def test_a_bench_flight_is_watched_commanded_and_played_again(browser, tmp_path):  # noqa: F811
    mission = fly_and_command(browser, tmp_path)
    named = replace(
        mission.job, name=HOSTILE[2], buoys=tuple(map(lambda b, name: replace(b, name=name), FAN, HOSTILE[1:]))
    )
    recording = Recording(tmp_path / "out/ground_station.tlog", named, mission_tag((tmp_path / "m.bhm").read_bytes()))
    with served(type(mission)(named, mission.segments, mission.pricing), recording) as console:
        with blank_page(browser, width=340) as page:
            page.goto(console.url)
            page.fill("#seek", str(math.floor(recording.duration_s)))
            page.wait_for_selector("h1:text('Flight over')")
            assert page.locator("tbody bdi").all_text_contents() == HOSTILE[1:]
            assert page.evaluate("[window.hacked, document.documentElement.scrollWidth]") == [None, 340]
            assert page.locator("[data-verb]").count() == 0
        assert recording.view(30)["figures"]["headline"]["value"] != "Flight over"


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@needs_arduplane
@pytest.mark.arduplane
@pytest.mark.skipif(not shutil.which("mavproxy.py"), reason="no mavproxy.py on PATH")
def test_and_on_arduplane_through_mavproxy(browser, tmp_path):  # noqa: F811
    def through_mavproxy(url):
        outputs = [f"127.0.0.1:{free_port()}" for _ in range(2)]
        words = ["mavproxy.py", "--master", url, "--non-interactive", "--streamrate=-1", "--default-modules=link"]
        proxy = subprocess.Popen([*words, *(f"--out={each}" for each in outputs)], cwd=tmp_path)
        stack.enter_context(proxy)
        stack.callback(proxy.kill)
        return [f"udpin:{each}" for each in outputs]

    with ExitStack() as stack:
        fly_and_command(browser, tmp_path, "--autopilot", ARDUPLANE, "--speedup", 3, link=through_mavproxy)


def test_a_damaged_time_stamp_does_not_stretch_a_recording(tmp_path):
    report = mav.MAVLink_global_position_int_message(0, 1, 1, 0, 0, 0, 0, 0, 0).pack(mav.MAVLink(None, 1, 1))
    stamps_s = [*range(20), 9000, *range(21, 40)]
    (tmp_path / "a.tlog").write_bytes(b"".join(encode_entry(stamp * 10**6, report) for stamp in stamps_s)[:-5])
    assert Recording(tmp_path / "a.tlog", small_mission().job, b"").duration_s == pytest.approx(38, abs=2)


@pytest.fixture(scope="module")
def console():
    told = []
    flight = SimpleNamespace(duration_s=None, view=lambda at_s: {}, told=told)
    flight.tell = lambda *words: told.append(words) or Outcome(Result.ACCEPTED, "")
    with served(small_mission(), flight) as console:
        yield console


def asked(console, method, path, body=None, **headers):
    with closing(http.client.HTTPConnection(*console.server_address)) as connection:
        connection.request(method, path, body, {"Content-Type": "application/json", **headers})
        return connection.getresponse().status


def test_it_listens_on_loopback_and_answers_only_its_own_page(console):
    host, port = console.server_address
    home = '{"verb": "home"}'
    assert host == "127.0.0.1"
    for foreign in ({"Origin": "https://a.example"}, {"Origin": "null"}, {"Origin": f"http://127.0.0.1:{port + 1}"}):
        assert asked(console, "POST", "/tell", home, **foreign) == asked(console, "GET", "/view", **foreign) == 403
    rebound = {"Host": f"a.example:{port}", "Origin": f"http://a.example:{port}"}
    assert asked(console, "POST", "/tell", home, **rebound) == asked(console, "GET", "/", Host=rebound["Host"]) == 403
    assert asked(console, "POST", "/tell", home, **{"Content-Type": "text/plain"}) == 400
    for body in ("", "[", '{"verb": "land"}', '{"verb": "skip"}', '{"verb": "skip", "buoy": -1}', b"\xff", " " * 300):
        assert asked(console, "POST", "/tell", body) == 400
    assert (asked(console, "GET", "/tell"), asked(console, "GET", "/view?at_s=nan")) == (404, 400)
    assert console.flight.told == []
    assert asked(console, "POST", "/tell", home, Origin=console.url.rstrip("/")) == 200
    assert console.flight.told == [("home", None)]


def test_a_port_in_use_is_named(console):
    with pytest.raises(BadInput, match=r"--port .*choose another"):
        Console(b"", console.flight, console.server_address[1])


@pytest.mark.parametrize(
    ("words", "why"),
    [
        ("tell skip --connect none", "needs a buoy"),
        ("tell home 2 --connect none", "takes no buoy"),
        ("watch m.bhm", "give --connect"),
        ("watch .", "no flight log"),
        ("watch m.bhm --connect m.bhm", "not a telemetry log"),
        ("watch m.bhm --connect empty.tlog", "not a telemetry log"),
        ("watch m.bhm --connect quiet.tlog", "no report of an aircraft"),
    ],
)
def test_bad_input_is_named(words, why, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    (tmp_path / "m.bhm").write_bytes(encode_mission(small_mission()))
    (tmp_path / "empty.tlog").touch()
    (tmp_path / "quiet.tlog").write_bytes(encode_entry(1, mav.MAVLink_ping_message(1, 1, 1, 1).pack(mav.MAVLink(None))))
    error = CliRunner().invoke(cli, words.split()).exception
    assert isinstance(error, BadInput) and why in str(error)

"""A scenario file, read into a `Job`. docs/scenario.md gives every key."""

import logging
import re
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from mission_core.errors import BadInput
from mission_core.geo.frame import Origin
from mission_core.mission.mission import Item, Job, Route
from mission_core.models.wind import Wind
from planner_offline.readers.globe import distance_m
from planner_offline.readers.missions import read_own_items
from planner_offline.readers.text import listed, read_text
from planner_offline.scenario.aircraft import read_airframe
from planner_offline.scenario.airspace import Envelope
from planner_offline.scenario.drift import at_launch
from planner_offline.scenario.fence import with_airspace
from planner_offline.scenario.ground import with_ground
from planner_offline.scenario.places import read_buoys, read_route
from planner_offline.scenario.radio import read_radio
from planner_offline.scenario.sections import Section, read_sections
from planner_offline.scenario.weather import Launch, with_wind

MAX_SCENARIO_BYTES = 2 << 20
MAX_OWN_ITEM_RANGE_M = 20e3
EDIT_MARK = "# EDIT"  # what `init` puts beside a placeholder

_AS_STATED = Launch(None)
_log = logging.getLogger(__name__)


def _own_items(flight: Section, origin: Origin, route: Route | None) -> tuple[tuple[Item, ...], tuple[Item, ...]]:
    if not flight.given("mission_file", "takeoff_items", "landing_items"):
        return (), ()
    ranges = {"takeoff": flight.get("takeoff_items"), "landing": flight.get("landing_items")}
    start_m, end_m = (route.start_m, route.end_m) if route else ((0.0, 0.0), (0.0, 0.0))
    own = flight.read_file(read_own_items, "mission_file", end=origin.to_geodetic(*end_m), **ranges)
    if not own.takeoff and not own.landing:
        raise flight.error("mission_file", f"{flight['mission_file']} has no take-off or landing to keep")
    for part, items, point_m in (("take-off", own.takeoff, start_m), ("landing", own.landing, end_m)):
        # Only navigation commands, which are numbered below 96, are sure to hold a position.
        places = [(item.lat, item.lon) for item in items if item.command < 96 and (item.lat or item.lon)]
        range_m = max((distance_m(place, origin.to_geodetic(*point_m)) for place in places), default=0.0)
        if range_m > MAX_OWN_ITEM_RANGE_M:
            raise flight.error(
                "mission_file", f"its {part} is {range_m / 1e3:,.0f} km from the route's; is it for another site?"
            )
        if places and part == "landing" and route and any(route.home_mps):
            raise flight.error(
                "mission_file",
                "its landing is at a fixed place, and home_mps says that home moves; leave the landing out",
            )
    return own.takeoff, own.landing


def _launch_time(flight: Section, wind: Section) -> datetime:
    """A wind window that has yet to begin can only be the flight's."""
    now = datetime.now(UTC)
    launch_time: datetime = flight.get("launch_time", max(wind.get("start", now), now))
    return launch_time


def parse_scenario(text: str, path: Path, launch: Launch = _AS_STATED) -> Job:
    """`path` is where the text is, or will be: messages name it, and other files are found from it."""
    sections = read_sections(text, path)
    top = sections[""][0]
    if missing := [f"[{name}]" for name in ("origin", "flight", "airframe", "radio", "wind") if name not in sections]:
        raise BadInput(f"{path}: has no {', '.join(missing)}; `buoyhawk init` writes a scenario to start from")
    table = {name: found[0] for name, found in sections.items() if found}
    origin, flight = Origin(table["origin"]["lat"], table["origin"]["lon"]), table["flight"]
    route = read_route(table["route"], origin) if "route" in table else None
    takeoff_items, landing_items = _own_items(flight, origin, route)
    sightings = read_buoys(sections.get("buoys", []), top, origin)
    launch_time, radio = launch.time or _launch_time(flight, table["wind"]), read_radio(table["radio"])
    if "store" in table:
        from planner_offline.scenario.store import learn_from_store

        sightings, radio, launch_time = learn_from_store(
            table["store"], sightings, radio, origin, launch_time, top.get("data_days")
        )
    try:
        buoys = tuple(at_launch(sighting, launch_time) for sighting in sightings)
    except ValueError as error:
        raise top.error("buoys", str(error)) from None
    if radio.modem is None and any(buoy.wake_every_s or buoy.awake for buoy in buoys):
        raise top.error("buoys", "a radio that sleeps must be a modem; give air_rate_bps and range_m under [radio]")
    if launch.time or "launch_time" in flight or any(buoy.awake for buoy in buoys) or (route and any(route.home_mps)):
        launch = launch._replace(time=launch_time)
    job = Job(
        launch_s=launch.time.timestamp() if launch.time else None,
        name=top.get("name", path.stem.encode(errors="replace").decode()),
        origin=origin,
        altitude_m=flight["altitude_m"],
        airframe=read_airframe(table["airframe"]),
        radio=radio,
        wind=Wind(speed_mps=0.0, from_deg=0.0),  # until the ground has told the height to read it at
        buoys=buoys,
        route=route,
        takeoff_items=takeoff_items,
        landing_items=landing_items,
        **flight.given("slot_s", "turnaround_s", "area_margin_m"),
        **table["airframe"].given("fence_items"),
        **top.given("data_days"),
    )

    def fenced(job: Job) -> Job:
        envelope = Envelope(job, "terrain" in top or "elevation_m" in table["origin"], launch)
        return with_airspace(table.get("fence"), sections.get("keep_out", []), top, envelope)

    job = with_ground(job, top, table["origin"], flight, fenced)
    job = with_wind(job, table["wind"], launch)
    try:
        msgspec.convert(
            msgspec.to_builtins(job), Job
        )  # figures that are each in range can combine into one that is not
    except (msgspec.ValidationError, UnicodeError) as error:
        raise BadInput(f"{path}: its figures give an impossible value: {error}") from None
    return job


def placeholders(text: str) -> list[str]:
    """The keys that `init` had to make up and that still carry its mark."""
    return list(dict.fromkeys(re.findall(rf"^(\w+) *=[-+\w. ]*{EDIT_MARK}", text, re.MULTILINE)))


def read_scenario(path: Path | str) -> Job:
    """Raises BadInput naming the file, the place and the cause. What is passed over is logged as a warning."""
    return read_scenario_at(Path(path), _AS_STATED)


def read_scenario_at(path: Path, launch: Launch) -> Job:
    """A `launch.time` takes the place of the scenario's own."""
    text = read_text(path, MAX_SCENARIO_BYTES)
    job = parse_scenario(text, path, launch)
    if keys := placeholders(text):
        _log.warning("%s: still marked EDIT, so not yet fit for a real flight: %s", path, listed(keys, ", "))
    return job

"""The commented scenario that `init` writes."""

import functools
import json
import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from mission_core.errors import BadInput
from mission_core.mission.overheads import TYPICAL_HOVER_W_PER_KG, any_hover
from planner_offline.readers.buoy_list import ListedBuoy, choose, read_buoy_list
from planner_offline.readers.fences import GeoFence, read_fence
from planner_offline.readers.globe import LatLon, distance_m
from planner_offline.readers.missions import read_own_items
from planner_offline.readers.own_items import OwnItems
from planner_offline.readers.parameters import Limits, parameter_names, read_limits
from planner_offline.readers.times import show_exact_time, show_time
from planner_offline.readers.wind import read_wind
from planner_offline.scenario.aircraft import typical_mass_kg
from planner_offline.scenario.keys import FORMAT
from planner_offline.scenario.places import MAX_BUOYS
from planner_offline.scenario.read import EDIT_MARK

_FAR_M = 20e3
_FOUR_CELLS_V = 14.8
_CRUISE_W = 100
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Given:
    """What the operator has said. Anything that is None gets a marked placeholder, or is left out."""

    buoys: Path | None = None
    wind: Path | None = None
    params: Path | None = None
    fence: Path | None = None
    keep_outs: Sequence[Path] = ()
    mission: Path | None = None
    store: Path | None = None
    terrain: Path | None = None
    elevation_m: float | None = None
    wind_unit: str | None = None
    only: Sequence[str] = ()
    nearest: int | None = None
    data_unit: str | None = None
    sheet: str | None = None
    encoding: str | None = None
    crs: str | None = None
    launch: tuple[float, float] | None = None
    start: datetime | None = None
    altitude_m: float = 100.0
    data_mbit: float | None = None
    battery_wh: float | None = None
    cruise_power_w: float | None = None
    cruise_speed_mps: float | None = None
    hover_power_w: float | None = None
    mass_kg: float | None = None
    air_rate_bps: float | None = None
    range_m: float | None = None
    baud: int | None = None


def _string(text: str) -> str:
    return json.dumps(text.encode(errors="replace").decode(), ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: float | None, placeholder: float, comment: str) -> str:
    if value is None:
        return f"{key} = {placeholder:.10g}  {EDIT_MARK}: {comment}"
    return f"{key} = {value:.10g}  # {comment}"


def _file(key: str, path: Path, output: Path) -> str:
    """Relative, so that a folder holding both can be moved; absolute if they share nothing but the root."""
    target, folder = path.parent.resolve() / path.name, output.parent.resolve()
    near = target.parts[:2] == folder.parts[:2]
    return f"{key} = {_string(Path(os.path.relpath(target, folder) if near else target).as_posix())}"


def _most_central(buoys: Sequence[ListedBuoy]) -> tuple[float, float]:
    """The buoy with the nearest dozen neighbours, of up to 200 spread through the list."""
    places = [(buoy.lat, buoy.lon) for buoy in buoys[:: len(buoys) // 200 + 1]]
    return min(places, key=lambda place: sum(sorted(distance_m(place, other) for other in places)[:12]))


def _buoys_and_launch(
    given: Given, hint: tuple[float, float] | None
) -> tuple[Sequence[ListedBuoy], tuple[float, float]]:
    if given.buoys is None:
        if given.only or given.nearest:
            raise BadInput("--only and --nearest choose from a buoy list; give one")
        return (), given.launch or hint or (0.0, 0.0)
    buoys = read_buoy_list(
        given.buoys, data_unit=given.data_unit, sheet=given.sheet, encoding=given.encoding, crs=given.crs
    ).buoys
    names = {buoy.name for buoy in buoys}
    wanted = [part.strip() for text in given.only for part in ([text] if text in names else text.split(","))]
    try:
        buoys = choose(buoys, filter(None, wanted)) if wanted else buoys
    except ValueError as error:
        raise BadInput(f"{given.buoys}: {error}") from None
    launch = given.launch or hint or _most_central(buoys)
    ranges_m = {buoy: distance_m(launch, (buoy.lat, buoy.lon)) for buoy in buoys}
    kept = set(sorted(buoys, key=ranges_m.__getitem__)[: given.nearest])
    if len(kept) > MAX_BUOYS:
        raise BadInput(f"{given.buoys}: has {len(kept):,} buoys; choose some with --only or --nearest")
    if far := sum(ranges_m[buoy] > _FAR_M for buoy in kept):
        advice = "check --launch, or choose buoys with --only or --nearest"
        _log.warning("%d of %d buoys are over %g km from the launch point; %s", far, len(kept), _FAR_M / 1e3, advice)
    return [buoy for buoy in buoys if buoy in kept], launch


def _elevation(given: Given) -> str:
    comment = "the launch point's height above the sea"
    if given.elevation_m is None:
        return f"# elevation_m = 0  # {comment}; left out, it is the terrain's, or else 0"
    return _line("elevation_m", given.elevation_m, 0, comment)


def _flight(given: Given, start: datetime | None, own: OwnItems | None, output: Path) -> list[str]:
    lines = ["[flight]", f"altitude_m = {given.altitude_m:g}  # above the launch point"]
    lines += [
        "height_max_m = 120  # the legal height above the surface",
        'over_land = "avoid"  # keep over water, by the terrain or else a coastline; "warn" flies over land',
        "ground_clearance_m = 50  # the least height over the terrain, if there is any",
        "area_margin_m = 200  # reroutes stay within this of the path and of where each buoy may be searched for",
    ]
    if start:
        lines.append(f"launch_time = {show_exact_time(start)}  # the forecast and any drift are taken from this time")
    if given.mission and own:
        kept = f"keeps {len(own.takeoff)} take-off and {len(own.landing)} landing items"
        return [*lines, f"{_file('mission_file', given.mission, output)}  # {kept}"]
    return [*lines, '# mission_file = "own.waypoints"  # to keep your own take-off and landing']


def _hover(given: Given, limits: Limits, own: OwnItems | None, mass_kg: float) -> list[str]:
    """No parameter tells the mass or the draw, so without a figure the draw is a marked estimate."""
    if not (limits.quadplane or given.hover_power_w or (own and any_hover(own.takeoff + own.landing))):
        return []
    comment, guess_w = "volts times amps in the hover", round(TYPICAL_HOVER_W_PER_KG * mass_kg) or 1
    if given.hover_power_w is None:
        basis = f"{TYPICAL_HOVER_W_PER_KG:g} W/kg of {'' if given.mass_kg else 'an estimated '}{mass_kg:.1f} kg"
        comment += f"; this is {basis}"
        _log.warning(
            "This aircraft hovers to take off and land, at a guessed %d W (%s); measure it, and set hover_power_w or "
            "give --hover-power", guess_w, basis,
        )  # fmt: skip
    stated = (f"# {key} is {value:g} in that file" for key, value in limits.hover.items())
    return [_line("hover_power_w", given.hover_power_w, guess_w, comment), *stated]


def _airframe(given: Given, own: OwnItems | None, output: Path) -> list[str]:
    limits = read_limits(given.params) if given.params else Limits()
    lines = ["[airframe]", *([_file("file", given.params, output)] if given.params else [])]
    cruise = given.cruise_speed_mps or limits.cruise_speed_mps
    least = limits.airspeed_min_mps or round(0.75 * min(cruise or 19, limits.airspeed_max_mps or 19))
    most = limits.airspeed_max_mps or round(1.35 * max(cruise or 1.3 * least, least))
    for key, placeholder, comment in (
        ("airspeed_min_mps", least, "a safe speed above the stall"),
        ("airspeed_max_mps", most, "the fastest level flight"),
        ("bank_max_deg", 45, "the autopilot's bank limit"),
    ):
        if (known := getattr(limits, key)) is None:
            lines.append(_line(key, None, placeholder, f"{comment} ({parameter_names(key)})"))
        else:
            lines.append(f"# {key} is {known:g} in that file")
    usual_mps = cruise or round(0.6 * least + 0.4 * most)
    if limits.cruise_speed_mps and not given.cruise_speed_mps:
        lines.append(f"# cruise_speed_mps is {limits.cruise_speed_mps:g} in that file")
    else:
        lines.append(_line("cruise_speed_mps", cruise, usual_mps, "your usual airspeed"))
    battery = "a full charge: volts times amp-hours"
    if limits.battery_mah and given.battery_wh is None:
        battery += f"; this is the file's {limits.battery_mah:g} mAh, if there are four cells"
    mass_kg = given.mass_kg or typical_mass_kg(given.cruise_power_w or _CRUISE_W, usual_mps)
    return [
        *lines,
        _line("cruise_power_w", given.cruise_power_w, _CRUISE_W, "volts times amps in level flight at that speed"),
        *[_line("mass_kg", mass_kg, mass_kg, "at take-off")] * bool(given.mass_kg),
        *_hover(given, limits, own, mass_kg),
        _line("battery_wh", given.battery_wh, round((limits.battery_mah or 6800) * _FOUR_CELLS_V / 1e3) or 1, battery),
        "reserve_fraction = 0.2  # of the battery, left on return",
        "along_track_accel_max_mps2 = 0.6  # an aircraft slows down only by drag",
    ]


def _radio(given: Given) -> list[str]:
    return [
        "[radio]",
        _line("air_rate_bps", given.air_rate_bps, 64000, "the modem's air data rate"),
        _line("range_m", given.range_m, 2000, "the furthest that it works, from a buoy to the aircraft"),
        "# Or, in place of range_m, from the data sheet:",
        "# frequency_mhz = 915",
        "# tx_power_dbm = 20",
        "# sensitivity_dbm = -105",
        _line("baud", given.baud, 57600, "of its serial port; delete this line for an IP radio")
        if given.baud or (given.air_rate_bps or 0) <= 1e6
        else "# baud = 57600  # if a serial port limits it",
        "range_margin = 0.2  # the plan counts on less than the full rate in this last part of the range",
        "# duty_cycle = 0.1  # if the band limits the part of each hour that a transmitter may use",
    ]


def _wind(given: Given, launch: LatLon, output: Path) -> tuple[list[str], datetime | None]:
    """And the launch time: with a forecast that covers it and no other given, the present hour."""
    if given.wind is None:
        return [
            "[wind]",
            _line("speed_mps", None, 5, "at flight height"),
            _line("from_deg", None, 270, "where it comes from, clockwise from true north"),
            "std_mps = 0.5  # gusts",
            '# Or, in place of those: file = "forecast.json"',
        ], given.start
    start, now = given.start, datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    read = functools.partial(read_wind, given.wind, height_m=given.altitude_m, unit=given.wind_unit, near=launch)
    found = read(start=start)
    if start is None and found.kind == "forecast" and found.covers[0] <= now <= found.covers[1]:
        start = now
        found = read(start=start)
    wind = found.wind
    when = f'start = "{show_time(start or found.start)}"  # the time of the flight'
    if found.kind == "forecast":
        when = "# It is read from launch_time on, by place and time. With no launch_time, its first hours are averaged."
    elif not start:
        when = f"# {when}"
    return [
        "[wind]",
        _file("file", given.wind, output),
        *([f"unit = {_string(given.wind_unit)}"] if given.wind_unit else []),
        f"# From {show_time(found.start)} to {show_time(found.end)} it gives {wind.speed_mps:.1f} m/s from "
        f"{wind.from_deg:.0f} degrees at flight height,",
        f"# with gusts of {wind.std_mps:.1f} m/s and a mean that may be off by {wind.mean_std_mps:.1f} m/s.",
        when,
        *["# sensor_height_m = 4  # the anemometer's, from the station's page"] * (not found.sensor_height_stated),
    ], start


def _fence(given: Given, fence: GeoFence, output: Path) -> list[str]:
    lines = ["# [fence]", '# file = "fence.plan"']
    if given.fence:
        inside = sum(zone.keep_in for zone in fence.zones)
        lines = [
            "[fence]",
            f"{_file('file', given.fence, output)}  # {inside} keep-in, {len(fence.zones) - inside} keep-out",
            "margin_m = 30  # the path keeps this far from every edge",
            *['# permitted = ["NAME"]  # published zones that you may fly in'] * any(z.published for z in fence.zones),
        ]
    for path in given.keep_outs:
        lines += ["", "[[keep_out]]", _file("file", path, output)]
    return [*lines, "", "# [[keep_out]]", "# east_m = 300", "# north_m = -200", "# radius_m = 100"]


def _buoy(buoy: ListedBuoy) -> list[str]:
    name = [f"name = {_string(buoy.name)}"] if buoy.name else []
    volume = [] if buoy.data_mbit is None else [f"data_mbit = {buoy.data_mbit:.10g}"]
    traits = [
        f"{key} = {show_exact_time(value) if isinstance(value, datetime) else json.dumps(value)}"
        for key, value in buoy.traits().items()
    ]
    return ["[[buoys]]", f"id = {buoy.id}", *name, f"lat = {buoy.lat:.7f}", f"lon = {buoy.lon:.7f}", *volume, *traits]


def scenario_text(given: Given, output: Path) -> str:
    """Buoys are written out, so that sorting the list later cannot change a radio address. Other files are named."""
    own = read_own_items(given.mission, end=given.launch) if given.mission else None
    fence = read_fence(given.fence) if given.fence else GeoFence(())
    if given.fence and not fence.zones:
        raise BadInput(f"{given.fence}: has no fence polygon or circle")
    home = own.home if own else None
    corner = fence.zones[0].points[0] if fence.zones and not given.buoys else None
    buoys, launch = _buoys_and_launch(given, home or fence.return_point or corner)
    lat, lon = given.launch or home or (None, None)
    top = [
        "# A buoyhawk scenario; docs/scenario.md describes every key.",
        "# Values marked EDIT are placeholders: put in your own, and delete the mark.",
        f"format = {FORMAT}",
        f"name = {_string(output.stem)}",
    ]
    if given.data_mbit is not None or not buoys or any(buoy.data_mbit is None for buoy in buoys):
        top.append(_line("default_data_mbit", given.data_mbit, 1, "for each buoy with no data_mbit; 1 MB is 8 Mbit"))
    top.append("data_days = 7  # a buoy gathers its data_mbit in this many days, until the store has measured that")
    store = "the copy that `buoyhawk ashore` makes: its flights correct the buoys and the radio"
    top.append(f"{_file('store', given.store, output)}  # {store}" if given.store else f'# store = "store"  # {store}')
    terrain = "a file or folder of SRTM tiles or GeoTIFF"
    top.append(
        f"{_file('terrain', given.terrain, output)}  # {terrain}"
        if given.terrain
        else f'# terrain = "srtm"  # {terrain}'
    )
    sample = ["[[buoys]]", "id = 1", _line("east_m", None, 600, "or lat"), _line("north_m", None, 300, "and lon")]
    first, *others = [_buoy(buoy) for buoy in buoys] or [sample]
    wind, start = _wind(given, launch, output)
    tables = [
        top,
        [
            "[origin]",
            _line("lat", lat, launch[0], "the launch point"),
            _line("lon", lon, launch[1], "west is negative"),
            _elevation(given),
        ],
        ["[route]  # out from the origin and back to it", "start_m = [0, 0]", "end_m = [0, 0]"],
        _flight(given, start, own, output),
        _airframe(given, own, output),
        _radio(given),
        wind,
        _fence(given, fence, output),
        [
            "# A buoy's id is its radio address, as in `buoyhawk buoy --id`. Delete a table to leave that buoy out.",
            "# It may also have watch_radius_m, drift_mps = [east, north] with fix_time, search_m and priority,",
            "# and for a radio that sleeps, wake_every_s with listen_s, and awake.",
            *first,
        ],
        *others,
    ]
    return "\n\n".join("\n".join(lines) for lines in tables) + "\n"

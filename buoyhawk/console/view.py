"""The picture in words and places, as the page shows it. A `look` is `good`, `warn`, `bad` or empty."""

import math
from typing import Any

from buoyhawk.console.picture import STALE_S, Picture
from buoyhawk.report.quantities import clock, distance, size
from mission_core.formats.live_status import BuoyState, BuoyStatus, LiveStatus, RouteKind
from mission_core.formats.observation import Sensor
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Buoy, Job
from mission_core.models.quantities import Point
from mission_core.models.wind import wind_speed_and_bearing
from onboard.reporting import FAILURES
from onboard.states import Phase

View = dict[str, Any]

_SOON_S = 120.0
_MOVED_M = 60.0
_COMPASS = ("N", "NE", "E", "SE", "S", "SW", "W", "NW")
_SENSORS = {
    Sensor.POSITION: "Position",
    Sensor.AIRSPEED: "Airspeed",
    Sensor.HEIGHT: "Height",
    Sensor.ATTITUDE: "Attitude",
    Sensor.STATUS: "Autopilot",
}
_STATES = {
    BuoyState.UNHEARD: ("Not yet heard", ""),
    BuoyState.HEARD: ("Heard", ""),
    BuoyState.SOUGHT: ("Searching", "warn"),
    BuoyState.COLLECTED: ("Collected", "good"),
    BuoyState.GIVEN_UP: ("Given up", "bad"),
    BuoyState.SKIPPED: ("Skipped", "off"),
}
_OUTBOUND = (Phase.WAITING, Phase.JOINING, Phase.COLLECTING, Phase.REROUTED)


def _figure(value: str = "–", detail: str = "", look: str = "") -> View:
    return {"value": value, "detail": detail, "look": look}


def _span(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 90 else clock(seconds)


def _bearing(from_m: Point, to_m: Point) -> str:
    east, north = to_m[0] - from_m[0], to_m[1] - from_m[1]
    return f"{distance(math.hypot(east, north))} {_COMPASS[round(math.atan2(east, north) / math.tau * 8) % 8]}"


def _staleness(picture: Picture, at: float) -> str:
    status_s, position_s = picture.status_age.seconds(at), picture.position_age.seconds(at)
    silent_s = position_s if picture.position else at - picture.mode_at
    if STALE_S < silent_s < math.inf:
        return f"Stale: no news of the aircraft for {_span(silent_s)}. This is how it was then."
    if picture.status and not picture.done and status_s > STALE_S:
        return f"Stale: no news from the daemon for {_span(status_s)}. Only the position and mode are current."
    return ""


def _alarms(picture: Picture) -> list[str]:
    if (status := picture.status) is None or picture.done:
        return []
    alarms = [FAILURES[sensor][0].upper() + FAILURES[sensor][1:] + "." for sensor in status.failed]
    if Sensor.POSITION in status.failed:
        alarms[0] += " The aircraft is shown where it believes itself to be: look for it."
    if picture.is_of_another_mission:
        alarms.append("The aircraft flies another mission file than this one, so its route and buoys are not shown.")
    return alarms


def _headline(picture: Picture, job: Job) -> View:
    status, mode = picture.status, picture.mode
    if picture.done:
        return _figure("Flight over", "Land it." if mode and mode.armed else "", "good")
    if status is None and mode and mode.armed:
        return _figure("No word from the daemon", "It has stopped, has no mission of its own, or is too old.", "warn")
    if status is None:
        look = "good" if picture.readiness.startswith("ready") else "warn" * bool(picture.readiness)
        return _figure("On the ground", picture.readiness or "The daemon has said nothing yet.", look)
    count = f"{status.collected} of {len(job.buoys)} buoys collected" * (not picture.is_of_another_mission)
    if status.phase == Phase.STANDING_BY:
        return _figure("A pilot or a failsafe has it", count, "warn")
    if status.phase == Phase.RETURNING:
        return _figure("Coming home" + f": {picture.why_home}" * bool(picture.why_home), count)
    if status.phase == Phase.WAITING:
        return _figure("Armed" if status.flown_s is None else "Taking off", count)
    if status.serving is not None:
        return _figure(f"Collecting from buoy {status.serving}", f"{size(status.bytes_per_s)}/s · {count}")
    return _figure("On the way" if status.first is None else f"On the way to buoy {status.first}", count)


def _turn_back(status: LiveStatus) -> View:
    after_s, visits_s = status.turn_back_s, status.visits_s
    if not math.isfinite(status.home_wh):
        return _figure("Now", "The wind may bar the way home.", "bad")
    if status.flown_s is None:
        return _figure()
    if status.phase == Phase.RETURNING:
        return _figure("It has", f"Home in about {clock(status.home_s)}.")
    if after_s is None:
        is_known = status.charge is not None and status.capacity_wh is not None
        return (
            _figure("Now", "It had turned home.", "bad")
            if is_known
            else _figure("Unknown", "So is the charge.", "warn")
        )
    if visits_s is None:
        detail, look = "If it stays where it is.", ""
    elif after_s >= visits_s:
        detail = f"The visits end in {clock(visits_s)}, with {clock(after_s - visits_s)} to spare."
        look = "warn" * (after_s - visits_s < _SOON_S / 2)
    else:
        detail, look = f"The visits would take {clock(visits_s)}.", "warn"
    look = "bad" if after_s < _SOON_S else look
    return _figure(f"in {clock(after_s)}" if after_s >= 1 else "Now", detail, look)


def _charge(status: LiveStatus, reserve: float) -> View:
    """With the parts of a full charge that its bar shows."""
    home = min(status.home_wh / status.capacity_wh, 1.0) if status.capacity_wh else None
    if not math.isfinite(status.home_wh):
        detail = "The wind may bar the way home."
    elif not status.home_wh:
        detail = f"The reserve is {reserve:.0%}."
    else:
        cost = f"{status.home_wh:.0f} Wh" if home is None else f"{math.ceil(100 * home)}%"
        detail = f"Home takes {cost} and {clock(status.home_s)}; the reserve is {reserve:.0%}."
    if status.charge is None:
        return _figure("Unknown", detail, "warn")
    look = "bad" if status.charge < reserve else "warn" * (status.charge <= reserve + (home or 0.0))
    bar = {"charge": min(max(status.charge, 0.0), 1.0), "reserve": reserve, "home": home or 0.0}
    return _figure(f"{status.charge:.0%}", detail, look) | {"bar": bar}


def _figures(picture: Picture, job: Job) -> dict[str, View]:
    status, position = picture.status, picture.position
    home_m = status.home_m if status and not picture.is_of_another_mission else job.home_m
    figures = {name: _figure() for name in ("turn-back", "charge", "wind", "airspeed", "place")}
    figures["headline"] = _headline(picture, job)
    if position:
        figures["place"] = _figure(
            _bearing(home_m, position.position_m), f"of home, {round(position.altitude_m)}\N{NO-BREAK SPACE}m up"
        )
    if status and picture.done:
        figures["charge"] = _charge(status, job.airframe.reserve_fraction) | {"detail": "When the daemon finished."}
    elif status:
        speed_mps, from_deg = wind_speed_and_bearing(status.wind_mps)
        source = "" if status.wind_measured else ", a guess"
        figures["turn-back"] = _turn_back(status)
        figures["charge"] = _charge(status, job.airframe.reserve_fraction)
        figures["wind"] = _figure(f"{speed_mps:.1f} m/s", f"from {from_deg:.0f}°{source}") | {"from_deg": from_deg}
        figures["airspeed"] = _figure(f"{status.airspeed_mps:.1f} m/s", "true")
    return figures


def _health(status: LiveStatus | None) -> list[View]:
    names = (*_SENSORS.values(), "Radio", "Disk")
    if status is None:
        return [_figure(name, "unknown") for name in names]
    sound = (*(sensor not in status.failed for sensor in _SENSORS), status.radio_ok, status.disk_ok)
    return [
        _figure(name, *(("ok", "good") if ok else ("failed", "bad"))) for name, ok in zip(names, sound, strict=True)
    ]


def _buoy(buoy: Buoy, told: BuoyStatus | None, status: LiveStatus | None, job: Job, *, may_command: bool) -> View:
    flown_s = (status.flown_s or 0.0) if status else 0.0
    planned_m = buoy.east_m + flown_s * buoy.drift_mps[0], buoy.north_m + flown_s * buoy.drift_mps[1]
    position_m = told.position_m if told else planned_m
    state = told.state if told else None
    words, look = _STATES[state] if state else ("No word yet", "")
    is_open = state not in (BuoyState.COLLECTED, BuoyState.GIVEN_UP)
    is_first = bool(status and is_open and status.first == buoy.id)
    if status and is_open and status.serving == buoy.id:
        words, look = "Collecting", "active"
    elif is_first and not look:
        words, look = "First", "active"
    left = size(told.left_bytes if told else buoy.data_mbit * 125e3)
    moved = told is not None and math.dist(planned_m, position_m) > _MOVED_M
    lat, lon = job.origin.to_geodetic(*position_m)
    where = f"{_bearing(planned_m, position_m)} of plan" if moved else "as planned"
    if told and told.spread_m > _MOVED_M:
        where += f", ± {distance(told.spread_m)}".replace(" m", "\N{NO-BREAK SPACE}m")
    return {
        "id": buoy.id,
        "position_m": position_m,
        "planned_m": planned_m if moved else None,
        "state": words,
        "look": look,
        "backlog": "nothing left"
        if state is BuoyState.COLLECTED
        else f"{'about ' * (state != BuoyState.HEARD)}{left} left",
        "place": f"{lat:.4f}, {lon:.4f}",
        "where": where,
        "first": may_command and is_open and not is_first,
        "skip": may_command and is_open and state is not BuoyState.SKIPPED,
    }


def _route(picture: Picture, airspace: Airspace) -> View:
    status, position = picture.status, picture.position
    if status is None or picture.done or picture.is_of_another_mission:
        on_the_ground = status is None and not (picture.done or (picture.mode and picture.mode.armed))
        return {"words": "the plan" if on_the_ground else "none known", "planned": on_the_ground, "lines_m": []}
    if status.route is RouteKind.HOME and position and status.flown_s is not None:
        way_m = airspace.way(position.position_m, status.home_m)
        line_m = [position.position_m, status.home_m] if way_m is None else way_m.tolist()
        return {"words": "the way home", "planned": False, "lines_m": [line_m]}
    if status.route is RouteKind.REROUTED:
        whole = 0 < picture.pieces_in_all == len(picture.pieces_m)
        words = "a new route" + ", still arriving" * (not whole)
        return {"words": words, "planned": False, "lines_m": list(picture.pieces_m.values())}
    planned = status.route is RouteKind.PLANNED
    return {"words": "the plan" if planned else "none", "planned": planned, "lines_m": []}


def view(picture: Picture, job: Job, airspace: Airspace, at: float, *, live: bool) -> View:
    """Commands are offered while the data is stale, for the link may still carry them the other way."""
    status, position, mode, flown_s = picture.status, picture.position, picture.mode, picture.flown_s
    ours = None if picture.is_of_another_mission else status
    may_command = bool(
        live and status and status.flown_s is not None and status.phase in _OUTBOUND and not picture.done
    )
    return {
        "stale": _staleness(picture, at),
        "alarms": _alarms(picture),
        "mode": mode.name if mode else "",
        "clock": "" if flown_s is None else clock(flown_s),
        "figures": _figures(picture, job),
        "health": _health(None if picture.done else status),
        "aircraft": position
        and {
            "position_m": position.position_m,
            "course_deg": position.course_deg,
            "stale": picture.position_age.seconds(at) > STALE_S,
        },
        "home_m": ours.home_m if ours and not job.landing_items else job.home_m,
        "trails_m": picture.trails_m,
        "route": _route(picture, airspace),
        "buoys": [
            _buoy(buoy, picture.buoys.get(buoy.id), ours, job, may_command=may_command and ours is not None)
            for buoy in job.buoys
        ],
        "home": may_command,
        "texts": [
            _figure("" if flown_s is None else clock(flown_s), text.text, "warn" * text.is_warning)
            for flown_s, text in reversed(picture.texts)
        ],
    }

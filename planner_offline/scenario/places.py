"""A scenario's places, in the local frame: its route and its buoys."""

from typing import Any

from mission_core.geo.frame import Origin
from mission_core.mission.mission import Buoy, Route
from mission_core.models.quantities import Point
from planner_offline.readers.buoy_list import ListedBuoy, choose, read_buoy_list
from planner_offline.readers.globe import distance_m
from planner_offline.readers.text import listed, quoted
from planner_offline.scenario.drift import Sighting
from planner_offline.scenario.keys import Geodetic
from planner_offline.scenario.sections import Section

MAX_BUOYS = 2000
MAX_RANGE_M = 1e6  # further out the plane is far from the sea, and the other side of the globe folds back onto it

LOCAL, GEODETIC = ("east_m", "north_m"), ("lat", "lon")


def local_point(point: Point | Geodetic, origin: Origin, section: Section, key: str, what: str = "") -> Point:
    if not isinstance(point, Geodetic):
        return point
    if (range_m := distance_m((origin.lat, origin.lon), (point.lat, point.lon))) > MAX_RANGE_M:
        raise section.error(
            key,
            f"{what}{point.lat:g}, {point.lon:g} is {range_m / 1e3:,.0f} km from the origin at {origin.lat:g}, "
            f"{origin.lon:g}, and the limit is {MAX_RANGE_M / 1e3:,.0f}; check the origin, the signs and the order",
        )
    return origin.to_local(point.lat, point.lon)


def place_of(section: Section, origin: Origin) -> Point:
    way = section.one_way(LOCAL, GEODETIC)
    if way is None:
        raise section.error("", "has no position; give lat and lon, or east_m and north_m")
    if way == 0:
        return section["east_m"], section["north_m"]
    return local_point(Geodetic(section["lat"], section["lon"]), origin, section, "lat")


def read_route(section: Section, origin: Origin) -> Route:
    def point(name: str, default: Point) -> Point:
        key = name if section.one_way((f"{name}_m",), (name,)) else f"{name}_m"
        return local_point(section.get(key, default), origin, section, key)

    start_m = point("start", (0.0, 0.0))
    home_mps = section.get("home_mps", (0.0, 0.0))
    if any(home_mps) and section.given("end_m", "end"):
        raise section.error("home_mps", "a flight from a ship under way ends where the ship then is; leave out the end")
    return Route(start_m, point("end", start_m), section.get("duration_s"), home_mps)


def _sleep(section: Section) -> dict[str, Any]:
    given = section.given("wake_every_s", "listen_s")
    if given and section["listen_s"] > section["wake_every_s"]:
        raise section.error("listen_s", f"is longer than wake_every_s, {section['wake_every_s']:g}")
    return given | {"awake": tuple(section.get("awake", ()))}


def _listed_buoys(section: Section, origin: Origin, default_mbit: float | None) -> list[Sighting]:
    options = section.given("data_unit", "sheet", "encoding", "crs")
    buoys = section.read_file(read_buoy_list, own_numbers=section.get("own_numbers", False), **options).buoys
    try:
        buoys = choose(buoys, section["only"]) if "only" in section else buoys
    except ValueError as error:
        raise section.error("only", f"{section['file']}: {error}") from None
    if len(buoys) > MAX_BUOYS:
        raise section.error(
            "file", f"has {len(buoys):,} buoys, and the limit is {MAX_BUOYS:,}; choose some with `only`"
        )
    if default_mbit is None and (without := [quoted(b.name or b.id) for b in buoys if b.data_mbit is None]):
        raise section.error("file", f"gives no volume for {listed(without, ', ', 5)}; set default_data_mbit at the top")
    return [_listed_buoy(buoy, section, origin, default_mbit or 0.0) for buoy in buoys]


def _listed_buoy(buoy: ListedBuoy, section: Section, origin: Origin, default_mbit: float) -> Sighting:
    place = local_point(
        Geodetic(buoy.lat, buoy.lon), origin, section, "file", f"buoy {quoted(buoy.name or buoy.id)} at "
    )
    traits = section.given("watch_radius_m", "search_m") | _sleep(section) | buoy.traits()
    fix_time, data_mbit = traits.pop("fix_time", None), default_mbit if buoy.data_mbit is None else buoy.data_mbit
    return Sighting(Buoy(buoy.id, *place, data_mbit, buoy.name, **traits), fix_time)


def _own_buoy(section: Section, origin: Origin, data_mbit: float) -> Sighting:
    given = section.given("name", "watch_radius_m", "drift_mps", "search_m", "priority") | _sleep(section)
    return Sighting(Buoy(section["id"], *place_of(section, origin), data_mbit, **given), section.get("fix_time"))


def read_buoys(sections: list[Section], top: Section, origin: Origin) -> list[Sighting]:
    default_mbit = top.get("default_data_mbit")
    if len(sections) > MAX_BUOYS:
        raise top.error("buoys", f"there are {len(sections):,}, and the limit is {MAX_BUOYS:,}")
    if sections and sections[0].index is None:
        buoys = _listed_buoys(sections[0], origin, default_mbit)
    else:
        buoys, first_with = [], dict[int, Section]()
        for section in sections:
            if (first := first_with.setdefault(section["id"], section)) is not section:
                raise section.error(
                    "id", f"{section['id']} is a duplicate of {first.label('id')}; each buoy needs its own"
                )
            if (data_mbit := section.get("data_mbit", default_mbit)) is None:
                raise section.error("data_mbit", "is missing; give it, or default_data_mbit at the top")
            buoys.append(_own_buoy(section, origin, data_mbit))
    if not buoys:
        raise top.error("buoys", "there are none; add [[buoys]] tables, or name a file")
    return buoys

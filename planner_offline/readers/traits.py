"""A listed buoy's watch circle, drift, search distance and priority. Functions raise ValueError with the cause."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from planner_offline.readers.headings import THINGS, parse_heading, word_set
from planner_offline.readers.tables import cell
from planner_offline.readers.text import quoted
from planner_offline.readers.units import compass_deg, metres_per, mps_per, parse_quantity
from planner_offline.readers.volumes import is_gap

MAX_DRIFT_MPS = 20.0
MAX_RADIUS_M = 1e6

_DRIFT = word_set("drift")
# Each trait's heading has a word from each of these sets, and no others but those of the last set.
_HEADINGS = {
    "watch_radius_m": (word_set("watch swing"), word_set("circle radius")),
    "search_m": (word_set("search"), word_set("radius distance range")),
    "priority": (word_set("priority prio"), word_set("weight")),
    "east": (_DRIFT, word_set("east eastward e u x"), word_set("speed velocity")),
    "north": (_DRIFT, word_set("north northward n v y"), word_set("speed velocity")),
    "toward": (_DRIFT, word_set("direction dir course heading bearing toward to set"), word_set("true")),
    "speed": (_DRIFT, word_set("speed rate velocity")),
}


def find_trait_columns(header: Sequence[str]) -> dict[str, tuple[int, str]]:
    found: dict[str, tuple[int, str]] = {}
    for column, (words, unit) in enumerate(map(parse_heading, header)):
        for trait, sets in _HEADINGS.items():
            if all(needed.intersection(words) for needed in sets[:-1]) and THINGS.union(*sets).issuperset(words):
                found.setdefault(trait, (column, unit))
                break
    return found


def _drift_mps(given: Mapping[str, tuple[str, str]]) -> tuple[float, float] | None:
    speeds = {trait: given[trait] for trait in ("east", "north") if trait in given}
    if (
        "speed" in given
        and len(pair := re.split(r", +|[;\s]+(?=[-+.\d])|,(?=-)", given["speed"][0].strip("[]() "))) == 2
    ):
        speeds = {"east": (pair[0], given["speed"][1]), "north": (pair[1], given["speed"][1])}
    if len(speeds) == 2:
        east, north = (parse_quantity(text, mps_per, unit) for text, unit in speeds.values())
        return east, north
    if "speed" not in given and not speeds:
        return None
    if "speed" in given and not (speed := parse_quantity(given["speed"][0], mps_per, given["speed"][1])):
        return 0.0, 0.0
    if "speed" not in given or "toward" not in given:
        raise ValueError("a drift needs its speed and direction, or its east and north parts")
    toward = given["toward"][0].rstrip("°T ")
    bearing = compass_deg(toward)
    radians = math.radians(parse_quantity(toward, lambda _: None) if bearing is None else bearing)
    return round(speed * math.sin(radians), 4), round(speed * math.cos(radians), 4)


def row_traits(cells: list[str], columns: Mapping[str, tuple[int, str]]) -> tuple[dict[str, Any], list[int]]:
    """By their keys in a scenario; and the columns passed over because they hold words, such as "high"."""
    filled = {trait: found for trait, found in columns.items() if not is_gap(cell(cells, found[0]))}
    wordy = [c for trait, (c, _) in filled.items() if trait != "toward" and not re.match(r"\W*\d", cell(cells, c))]
    given = {trait: (cell(cells, column), unit) for trait, (column, unit) in filled.items() if column not in wordy}
    traits: dict[str, Any] = {}
    for key in ("watch_radius_m", "search_m"):
        if key in given:
            traits[key] = parse_quantity(given[key][0], metres_per, given[key][1])
            if not 0 <= traits[key] <= MAX_RADIUS_M:
                raise ValueError(f"{key} {quoted(given[key][0])} is not from 0 to 1,000 km")
    if "priority" in given:
        traits["priority"] = parse_quantity(given["priority"][0], lambda _: None)
        if not 1e-9 <= traits["priority"] <= 1e12:
            raise ValueError(f"priority {quoted(given['priority'][0])} is not a weight above 0")
    if drift := _drift_mps(given):
        if math.hypot(*drift) > MAX_DRIFT_MPS:
            raise ValueError(f"a drift of {math.hypot(*drift):g} m/s is too fast; put its unit in the heading")
        traits["drift_mps"] = drift
    return traits, wordy

"""Mission items from `.waypoints` and QGroundControl `.plan` files."""

import math
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mission_core.errors import BadInput
from planner_offline.readers.globe import LatLon
from planner_offline.readers.own_items import (
    CHANGE_SPEED,
    LAND_START,
    LANDINGS,
    LOITER_TO_ALT,
    WAYPOINT,
    Entry,
    OwnItems,
    own_items,
)
from planner_offline.readers.text import check_rows, is_json, parse_json, quoted, read_text

MAX_STATION_BYTES = 8 << 20
MAX_ITEMS = 20_000

_HEADER = re.compile(r"^\W{0,9}QGC\W{1,3}WPL\W{1,3}\d+", re.IGNORECASE | re.MULTILINE)


def is_waypoint_file(text: str) -> bool:
    return bool(_HEADER.search(text[:2000]))


def split_numbers(line: str) -> list[float]:
    """A line of numbers, whichever of space, tab, semicolon or comma parts them. Raises ValueError."""
    line = line.replace('"', "").replace("−", "-").strip(",; \t")
    has_decimal_commas = "." not in line and re.search(r"\d[\s;]+-?\d", line)
    return [float(part.replace(",", ".")) for part in re.split(r"[\s;]+" if has_decimal_commas else r"[\s;,]+", line)]


def _entry(number: Any, command: Any, frame: Any, values: Sequence[Any]) -> Entry:
    numbers = [0.0 if math.isnan(given := float(value or 0)) else given for value in values]  # NaN means "unset"
    if len(numbers) != 7 or not all(map(math.isfinite, numbers)):
        raise ValueError
    return Entry(int(number), int(command), int(frame), tuple(numbers))


def waypoint_entries(text: str, path: Path) -> list[Entry]:
    check_rows(text.count("\n"), MAX_ITEMS, path)
    entries, started = [], False
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.partition("#")[0].strip(",; \t")
        if started and line:
            try:
                cells = split_numbers(line)
                if len(cells) != 12:
                    raise ValueError
                entries.append(_entry(cells[0], cells[3], cells[2], cells[4:11]))
            except (ValueError, OverflowError):
                raise BadInput(f"{path}, line {number}: {quoted(line)} is not a mission item of 12 numbers") from None
        started = started or bool(_HEADER.match(line))
    return entries


def _landing_pattern(item: dict[str, Any], number: int) -> Iterator[Entry]:
    """The items that QGroundControl sends for its landing pattern."""
    frame = 3 if item.get("altitudesAreRelative", item.get("landAltitudeRelative", True)) else 0
    approach = item.get("landingApproachCoordinate") or item["loiterCoordinate"]
    steps: list[tuple[int, int, list[Any]]] = [(LAND_START, 2, [0] * 7)]
    if item.get("useDoChangeSpeed"):
        steps.append((CHANGE_SPEED, 2, [0, item["finalApproachSpeed"], -1, 0, 0, 0, 0]))
    if item.get("useLoiterToAlt", True):
        radius = item["loiterRadius"] * (1 if item.get("loiterClockwise", True) else -1)
        steps.append((LOITER_TO_ALT, frame, [1, radius, 0, 1, *approach]))
    else:
        steps.append((WAYPOINT, frame, [0, 0, 0, 0, *approach]))
    steps.append(
        (LANDINGS[item["complexItemType"] != "fwLandingPattern"], frame, [0, 0, 0, 0, *item["landCoordinate"]])
    )
    return (_entry(number + i, *step) for i, step in enumerate(steps))


def _plan_entries(document: Any, path: Path) -> list[Entry]:
    entries: list[Entry] = []
    place = "the mission"
    try:
        mission = document.get("mission", document)
        home = mission.get("plannedHomePosition") or [0, 0, 0]
        entries.append(_entry(0, WAYPOINT, 0, [0, 0, 0, 0, *(home["coordinate"] if isinstance(home, dict) else home)]))
        check_rows(len(mission["items"]), MAX_ITEMS, path)
        for index, item in enumerate(mission["items"], start=1):
            place = f"mission item {index}"
            if item.get("complexItemType") in ("fwLandingPattern", "vtolLandingPattern"):
                entries += _landing_pattern(item, entries[-1].number + 1)
                continue
            # A survey stores the items that it expands to; other patterns hold no take-off or landing.
            for simple in [item] if "command" in item else item.get("TransectStyleComplexItem", {}).get("Items", ()):
                params = simple.get("params") or [simple[f"param{i}"] for i in range(1, 5)]
                values = params if len(params) == 7 else [*params, *simple["coordinate"]]
                number = simple.get("doJumpId", entries[-1].number + 1)
                entries.append(_entry(number, simple["command"], simple["frame"], values))
    except (TypeError, KeyError, ValueError, AttributeError, OverflowError):
        raise BadInput(f"{path}: {place} is not as QGroundControl writes it") from None
    return entries


def read_own_items(
    path: Path | str,
    takeoff: Sequence[int] | None = None,
    landing: Sequence[int] | None = None,
    end: LatLon | None = None,
) -> OwnItems:
    """`takeoff` and `landing` give the first and last item numbers to keep, or are empty to keep none.

    Of several landings, that nearest `end` is kept, or else that nearest the file's home.
    """
    path = Path(path)
    text = read_text(path, MAX_STATION_BYTES)
    if not is_json(text) and not is_waypoint_file(text):
        raise BadInput(f"{path}: not a mission; give a QGroundControl .plan, or a .waypoints file beginning QGC WPL")
    entries = _plan_entries(parse_json(text, path), path) if is_json(text) else waypoint_entries(text, path)
    return own_items(entries, path, takeoff, landing, end)

"""Which columns give a position, from the headings. Each that bears on it is either used or listed as unread."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

from planner_offline.readers.grids import stated_crs
from planner_offline.readers.headings import NAMES, THINGS, best_columns, heading_words, parse_heading, word_set

_AXES = {
    "latitude": word_set(
        "lat latitude lattitude latitud latitudine breite breitengrad breedtegraad breddegrad широта 纬度 緯度 위도 "
        "latdd ddlat latdec declat ylat latdeg latmin latsec"
    ),
    "longitude": word_set(
        "lon long lng longitude longtitude longitud longitudine lange laenge langengrad lengtegraad lengdegrad "
        "долгота 经度 經度 経度 경도 londd longdd ddlon ddlong londec declon xlon xlong londeg lonmin lonsec"
    ),
}
_MAP_AXES = {"latitude": "y", "longitude": "x"}
_DEGREES = word_set("d deg degs degree degrees latdeg londeg")
_MINUTES, _SECONDS = (
    word_set("m min mins minute minutes latmin lonmin"),
    word_set("s sec secs second seconds latsec lonsec"),
)
_LETTERS, _HEMISPHERE = word_set("h hem hemi hemisphere dir ref ns ew"), word_set("hem hemi hemisphere quadrant")
_DECIMAL = word_set("dec decimal")
_NOTATION = (
    _DEGREES | _DECIMAL | word_set("dd ddm dm dms wgs wgs84 84 n s e w north south east west in gps point coord")
)
_POSITIONS = word_set(
    "position pos coordinates coordinate coords location latlon latlong latlng lonlat wkt geometry gps"
)
_DATUM = word_set("datum crs epsg srid")
_GRID_AXES = (  # the plainest names first
    (word_set("easting eastings rechtswert"), word_set("northing northings hochwert")),
    (word_set("east e ost"), word_set("north n nord")),
    (word_set("x"), word_set("y")),
)
_GRID_NAMES = re.compile(r"(utm|os|osgb|bng|itm|rd|lv|nztm|mga|sweref|etrs|wgs|epsg|grid|coord|point|tm|zone|\d)\w*")
_POWER_OF_TEN = re.compile(
    r"[*x×/]? ?(?:1[eE]|10\^|10\*\*|(?<=[a-z])E|(?<=[_ (])[eE])[-+]?0?([2-9])\b|[*x×/] ?1(0{2,9})\b"
)
_ANGLE_UNITS = {
    re.compile(r"(?i)(?<![a-z])rad(ian)?s?\b|(?-i:(?<=[a-z])Rad(ian)?s?\b)"): 180 / math.pi,
    re.compile(r"(?i)(micro ?|[µμu])deg(ree)?s?\b"): 1e-6,
    re.compile(r"(?i)semi-?circles?\b"): 180 / 2**31,
}
_UNHEADED = re.compile(r"(Unnamed: ?\d+|Column ?\d+|\.\.\.\d+)?")


@dataclass(frozen=True)
class AngleColumns:
    """Where one angle is: a column, or one each for degrees, minutes, seconds and the hemisphere letter."""

    parts: tuple[int, ...]
    letters: tuple[int, ...] = ()  # whichever of these holds one
    hemisphere: str = ""  # from a heading such as "Longitude (W)"
    loose_parts: tuple[int, ...] = ()  # minutes and seconds that the headings leave in doubt: they follow whole degrees
    maybe_letters: tuple[int, ...] = ()  # and so for a letter: these count if they hold one of this axis


@dataclass(frozen=True)
class PositionColumns:
    latitudes: tuple[AngleColumns, ...]  # several where the list gives a position more than once
    longitudes: tuple[AngleColumns, ...]
    both: int | None
    order: str  # the axis that comes first in that column, where the heading says
    scales: Mapping[int, float]  # what to multiply a column by, for degrees or minutes
    unread: tuple[int, ...]
    datum: int | None
    grid: tuple[int, ...] = ()  # the easting and the northing
    crs: str = ""  # where their headings name it

    def __bool__(self) -> bool:
        return bool(self.latitudes and self.longitudes) or self.both is not None or bool(self.grid)


def _unscaled(heading: str) -> tuple[str, float]:
    """`latitudeE7`, `lat (min*1e5)` and `lat (rad)` without their scales, and those scales."""
    heading = heading[:100]
    for pattern, scale in _ANGLE_UNITS.items():
        if pattern.search(heading):
            return pattern.sub(" ", heading), scale
    if power := _POWER_OF_TEN.search(heading):
        return _POWER_OF_TEN.sub(" ", heading), 10.0 ** -(int(power[1]) if power[1] else len(power[2]))
    return "" if _UNHEADED.fullmatch(heading) else heading, 1.0


def _hemisphere(words: frozenset[str], axis: str) -> str:
    positive, negative = ({"n", "north"}, {"s", "south"}) if axis == "latitude" else ({"e", "east"}, {"w", "west"})
    return min(negative).upper() if words & negative and not words & (positive | _MINUTES | {"negative"}) else ""


def _angle_columns(headings: list[frozenset[str]], axis: str) -> tuple[AngleColumns, ...]:
    names, other = _AXES[axis], _AXES["longitude" if axis == "latitude" else "latitude"]
    extra = {i: words - names for i, words in enumerate(headings) if words & names and not words & other}
    extra = {i: words for i, words in extra.items() if len(words - _NOTATION) <= 2 and not words & NAMES}
    if not extra:
        return tuple(AngleColumns((i,)) for i, words in enumerate(headings) if words - _NOTATION == {_MAP_AXES[axis]})

    def part(kind: frozenset[str]) -> list[int]:
        return [i for i, words in extra.items() if headings[i] & kind and words <= kind | _DECIMAL][:1]

    pair, spelled = map(word_set, ("n s", "north south") if axis == "latitude" else ("e w", "east west"))
    letters = [i for i, words in enumerate(headings) if words - {"or"} in (pair, spelled, {"".join(sorted(pair))})]
    letters = letters or part(_LETTERS)
    if not letters and any(not words for words in extra.values()):
        letters = [i for i, words in extra.items() if words == pair]
    letter = tuple(letters[:1])
    if part(_DEGREES) and part(_MINUTES):
        parts = (*part(_DEGREES), *part(_MINUTES), *part(_SECONDS))
        beside = (AngleColumns((i,), letter) for i, words in extra.items() if not words and i not in parts)
        return (AngleColumns(parts, letter, _hemisphere(headings[parts[0]], axis)), *beside)
    is_box = any("max" in words for words in extra.values())  # so that lat_min is the least latitude
    loose = (*part(_MINUTES), *part(_SECONDS)) if part(_MINUTES) and not is_box else ()
    whole = best_columns({i: len(words - _NOTATION) for i, words in extra.items() if i not in (*letter, *loose)})
    return tuple(AngleColumns((i,), letter, _hemisphere(headings[i], axis), loose) for i in whole)


def _spill(headings: list[frozenset[str]], angle: AngleColumns) -> list[int]:
    """The columns after an angle that have no heading of their own, as under a merged cell."""
    found = []
    for i in range(angle.parts[-1] + 1, min(angle.parts[-1] + 4, len(headings))):
        if not headings[i] <= _MINUTES | _SECONDS | _LETTERS | _DECIMAL:
            break
        found.append(i)
    return found


def _with_spill(
    headings: list[frozenset[str]], angle: AngleColumns, twin: AngleColumns, spare: list[int]
) -> AngleColumns:
    """The other axis shows how far this one spills: a header ends at its last word, and a lone `dir` is no letter."""
    after, own = angle.parts[-1] + 1, _spill(headings, angle)
    is_last, twin_is_last = (a.parts[-1] + len(_spill(headings, a)) + 1 == len(headings) for a in (angle, twin))
    width = len(_spill(headings, twin))
    spill = list(range(after, after + width)) if is_last else own if twin_is_last else own[:width]
    unheaded = [i for i in (angle.parts[0] - 1, after) if i >= len(headings) or (i > 0 and not headings[i])]
    return replace(angle, loose_parts=angle.loose_parts or tuple(spill), maybe_letters=(*spill, *unheaded, *spare))


def _one_column(lists: list[list[str]]) -> tuple[int | None, str]:
    for i, words in enumerate(lists):
        axes = [axis for word in words for axis, names in _AXES.items() if word in names]
        if len(set(axes)) == 2 and len(words) <= 5:
            return i, axes[0]
    for i, words in enumerate(lists):
        if (names := set(words) - THINGS - (_NOTATION - _POSITIONS)) and names <= _POSITIONS:
            return i, "latitude" if words[0].startswith("lat") else "longitude" if words[0] == "lonlat" else ""
    return None, ""


def _grid_columns(header: list[str]) -> tuple[int, ...]:
    names = [
        {word for word in parse_heading(each).words if not _GRID_NAMES.fullmatch(word)} - THINGS for each in header
    ]
    for axes in _GRID_AXES if not any(heading[:1].isdigit() for heading in header) else _GRID_AXES[:1]:
        found = [next((i for i, words in enumerate(names) if words and words <= axis), -1) for axis in axes]
        if -1 not in found:
            return tuple(found)
    return ()


def find_position_columns(header: list[str]) -> PositionColumns:
    unscaled = [_unscaled(heading) for heading in header]
    lists = [[word.lower() for word in heading_words(heading)] for heading, _ in unscaled]
    headings = [frozenset(words) for words in lists]
    latitudes, longitudes = _angle_columns(headings, "latitude"), _angle_columns(headings, "longitude")
    both, order = (None, "") if latitudes and longitudes else _one_column(lists)
    used = {both, *(i for a in (*latitudes, *longitudes) for i in (*a.parts, *a.letters, *a.loose_parts))}
    bearing = _AXES["latitude"] | _AXES["longitude"] | _HEMISPHERE
    unread = [i for i, words in enumerate(headings) if words & bearing and not words & NAMES and i not in used]
    if latitudes and longitudes:
        lat, lon = latitudes[0], longitudes[0]
        latitudes = (_with_spill(headings, lat, lon, unread), *latitudes[1:])
        longitudes = (_with_spill(headings, lon, lat, unread), *longitudes[1:])
    scales = {i: scale for i, (_, scale) in enumerate(unscaled) if scale != 1}
    datum = next((i for i, words in enumerate(headings) if words & _DATUM and not words & {"vertical", "chart"}), None)
    grid = _grid_columns(header)
    crs = stated_crs(" ".join(header[column] for column in grid))
    return PositionColumns(latitudes, longitudes, both, order, scales, tuple(unread), datum, grid, crs)

"""Which column of a buoy list is which, from the headings."""

import re
import unicodedata
from dataclasses import dataclass

from planner_offline.readers.volumes import is_unit


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_AXES = {
    "latitude": _set(
        "lat latitude lattitude latitud latitudine breite breitengrad breedtegraad breddegrad широта 纬度 緯度 위도 "
        "latdd ddlat latdec declat ylat latdeg latmin latsec"
    ),
    "longitude": _set(
        "lon long lng longitude longtitude longitud longitudine lange laenge langengrad lengtegraad lengdegrad "
        "долгота 经度 經度 経度 경도 londd longdd ddlon ddlong londec declon xlon xlong londeg lonmin lonsec"
    ),
}
_MAP_AXES = {"latitude": "y", "longitude": "x"}
_DEGREES, _MINUTES = _set("d deg degs degree degrees latdeg londeg"), _set("m min mins minute minutes latmin lonmin")
_SECONDS, _LETTERS = _set("s sec secs second seconds latsec lonsec"), _set("h hem hemi hemisphere dir ref ns ew")
_NOTATION = _DEGREES | _set("dd ddm dm dms dec decimal wgs wgs84 84 n s e w north south east west in gps point coord")
_POSITIONS = _set("position pos coordinates coordinate coords location latlon latlong latlng lonlat wkt geometry gps")
_THINGS = _set("buoy station stn site mark platform mooring node sensor device waypoint wpt aid float boje bouee boya")
_IDS = _set("id ident identifier code designator number no nr num address wmo")
_ID_WORDS = _set("stationid buoyid siteid stnid 编号")
_NAMES = _set("name nom nombre nome naam navn namn nazwa label title bezeichnung название имя 名称 名前 stationname")
_VOLUMES = _set("data volume vol size backlog payload bytes amount daten datenmenge datenvolumen donnees datos 数据量")
_VOLUME_FILLERS = _THINGS | _set("to collect of in total stored pending file expected queued on board")


@dataclass(frozen=True)
class AngleColumns:
    """Where one angle is: a column, or one each for degrees, minutes, seconds and the hemisphere letter."""

    parts: tuple[int, ...]
    letter: int | None = None
    hemisphere: str = ""  # from a heading such as "Longitude (W)"


@dataclass(frozen=True)
class Columns:
    latitudes: tuple[AngleColumns, ...]  # several where the list gives a position more than once
    longitudes: tuple[AngleColumns, ...]
    position: int | None
    position_order: str
    id: int | None
    name: int | None
    volumes: tuple[tuple[int, str], ...]  # each column, and the unit in its heading
    unit: int | None

    @property
    def has_position(self) -> bool:
        return bool(self.latitudes and self.longitudes) or self.position is not None


def _words(heading: str) -> list[str]:
    plain = "".join(c for c in unicodedata.normalize("NFD", heading[:100]) if not "\u0300" <= c <= "\u036f")
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", unicodedata.normalize("NFKC", plain))
    return re.findall(r"[^\W_]+", spaced)


def _best(scores: dict[int, int]) -> list[int]:
    least = min(scores.values(), default=0)
    return [column for column, score in scores.items() if score == least]


def _hemisphere(words: frozenset[str], axis: str) -> str:
    positive, negative = ({"n", "north"}, {"s", "south"}) if axis == "latitude" else ({"e", "east"}, {"w", "west"})
    return min(negative).upper() if words & negative and not words & (positive | _MINUTES | {"negative"}) else ""


def _angle_columns(headings: list[frozenset[str]], axis: str) -> tuple[AngleColumns, ...]:
    names, other = _AXES[axis], _AXES["longitude" if axis == "latitude" else "latitude"]
    extra = {i: words - names for i, words in enumerate(headings) if words & names and not words & other}
    extra = {i: words for i, words in extra.items() if len(words - _NOTATION) <= 2 and not words & _NAMES}
    if not extra:
        return tuple(AngleColumns((i,)) for i, words in enumerate(headings) if words - _NOTATION == {_MAP_AXES[axis]})

    def part(kind: frozenset[str]) -> list[int]:
        return [i for i, words in extra.items() if headings[i] & kind and words <= kind | {"decimal", "dec"}][:1]

    pair = _set("n s" if axis == "latitude" else "e w")
    letters = [i for i, words in enumerate(headings) if words in (pair, {"".join(sorted(pair))})] or part(_LETTERS)
    if not letters and any(not words for words in extra.values()):
        letters = [i for i, words in extra.items() if words == pair]
    letter = letters[0] if letters else None
    if part(_DEGREES) and part(_MINUTES):
        parts = (*part(_DEGREES), *part(_MINUTES), *part(_SECONDS))
        beside = (AngleColumns((i,), letter) for i, words in extra.items() if not words and i not in parts)
        return (AngleColumns(parts, letter, _hemisphere(headings[parts[0]], axis)), *beside)
    whole = _best({i: len(words - _NOTATION) for i, words in extra.items() if i != letter})
    return tuple(AngleColumns((i,), letter, _hemisphere(headings[i], axis)) for i in whole)


def _position_column(lists: list[list[str]]) -> tuple[int | None, str]:
    for i, words in enumerate(lists):
        axes = [axis for word in words for axis, names in _AXES.items() if word in names]
        if len(set(axes)) == 2 and len(words) <= 5:
            return i, axes[0]
    for i, words in enumerate(lists):
        if (names := set(words) - _THINGS - (_NOTATION - _POSITIONS)) and names <= _POSITIONS:
            return i, "latitude" if words[0].startswith("lat") else "longitude" if words[0] == "lonlat" else ""
    return None, ""


def _label_column(headings: list[frozenset[str]], names: frozenset[str], fillers: frozenset[str]) -> int | None:
    scores = {i: len(words - names) for i, words in enumerate(headings) if words & names and words <= names | fillers}
    return next(iter(_best(scores)), None)


def _volume_columns(cased: list[list[str]]) -> tuple[tuple[int, str], ...]:
    found, scores = {}, {}
    for i, words in enumerate(cased):
        unit = next((word for word in reversed(words) if is_unit(word)), "")
        rest = {word.lower() for word in words if word != unit}
        is_rate = bool(rest & {"rate", "s", "sec", "per", "day", "hour", "capacity", "max"})
        if (unit and rest & _VOLUMES and not is_rate) or (rest & _VOLUMES and rest <= _VOLUMES | _VOLUME_FILLERS):
            found[i], scores[i] = unit, int(not unit)
        elif len(unit) > 1 and rest <= _VOLUME_FILLERS:
            found[i], scores[i] = unit, 0
    return tuple((i, found[i]) for i in _best(scores))


def find_columns(header: list[str]) -> Columns:
    cased = [_words(heading) for heading in header]
    lists = [[word.lower() for word in words] for words in cased]
    headings = [frozenset(words) for words in lists]
    latitudes, longitudes = _angle_columns(headings, "latitude"), _angle_columns(headings, "longitude")
    position, order = (None, "") if latitudes and longitudes else _position_column(lists)
    id_fillers = _THINGS | {"radio", "reference", "ref"}
    id_ = _label_column(headings, _set("id address"), id_fillers)
    id_ = _label_column(headings, _IDS | _ID_WORDS, id_fillers) if id_ is None else id_
    name = _label_column(headings, _NAMES, _THINGS | {"location", "long", "short", "full", "common"})
    if (thing := _label_column(headings, _THINGS, frozenset())) is not None:
        id_, name = (thing, name) if id_ is None else (id_, thing if name is None else name)
    if name is None:
        name = next((i for i, words in enumerate(headings) if words & _NAMES and id_ is None), None)
    unit = _label_column(headings, _set("unit units einheit unite"), _VOLUMES)
    return Columns(latitudes, longitudes, position, order, id_, name, _volume_columns(cased), unit)

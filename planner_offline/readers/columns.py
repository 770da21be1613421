"""Which column of a buoy list is which, from the headings."""

from collections.abc import Mapping
from dataclasses import dataclass

from planner_offline.readers.headings import NAMES, THINGS, best_columns, heading_words, named_column, word_set
from planner_offline.readers.position_columns import PositionColumns, find_position_columns
from planner_offline.readers.time_columns import TimeColumns, find_time_columns
from planner_offline.readers.traits import find_trait_columns
from planner_offline.readers.volumes import is_unit

_IDS = word_set("id ident identifier code designator number no nr num address wmo imei serial esn mmsi")
_ID_WORDS = word_set("stationid buoyid siteid stnid deviceid 编号")
_ADDRESSES = word_set("id address")
# Beside a site's name, these may only say what kind of thing is moored there.
_EQUIPMENT = word_set("instrument logger beacon modem transmitter asset tag glider messenger ptt sn")
_VOLUMES = word_set(
    "data volume vol size backlog payload bytes amount daten datenmenge datenvolumen donnees datos 数据量"
)
_VOLUME_FILLERS = THINGS | word_set("to collect of in total stored pending file expected queued on board")


@dataclass(frozen=True)
class Columns:
    position: PositionColumns
    id: int | None
    plain_id: int | None  # that which is headed as the buoy's, and not as its radio's or its logger's
    name: int | None
    volumes: tuple[tuple[int, str], ...]  # each column, and the unit in its heading
    unit: int | None
    time: TimeColumns
    traits: Mapping[str, tuple[int, str]]  # the column of each, and the unit in its heading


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
    return tuple((i, found[i]) for i in best_columns(scores))


def _first(*columns: int | None) -> int | None:
    return next((column for column in columns if column is not None), None)


def _label_columns(headings: list[frozenset[str]], is_timed: bool) -> tuple[int | None, int | None, int | None]:
    """The id's, the plain id's and the name's. A radio address comes first, and another id may then be the name."""
    fillers = THINGS | {"radio", "reference", "ref"}
    name = named_column(headings, NAMES, THINGS | _EQUIPMENT | {"location", "long", "short", "full", "common"})
    radio = named_column([words if "radio" in words else frozenset() for words in headings], _ADDRESSES, fillers)
    thing = named_column(headings, THINGS, frozenset())
    plain = _first(
        named_column(headings, _ADDRESSES, fillers), named_column(headings, _IDS | _ID_WORDS, fillers), thing
    )
    numbered = named_column(headings, _IDS, fillers | _EQUIPMENT) if is_timed or name is None else None
    id_ = _first(radio, plain, numbered, named_column(headings, _EQUIPMENT, frozenset()) if name is None else None)
    if id_ is None:
        return None, None, _first(name, *(i for i, words in enumerate(headings) if words & NAMES))
    other_id = None if radio is None else named_column(headings, _IDS, THINGS)
    return id_, plain, _first(*(column for column in (name, thing, other_id) if column != id_))


def find_columns(header: list[str]) -> Columns:
    cased = [heading_words(heading) for heading in header]
    headings = [frozenset(word.lower() for word in words) for words in cased]
    time = find_time_columns(header)
    return Columns(
        find_position_columns(header),
        *_label_columns(headings, bool(time)),
        _volume_columns(cased),
        named_column(headings, word_set("unit units einheit unite"), _VOLUMES),
        time,
        find_trait_columns(header),
    )

"""Which column of a buoy list is which, from the headings."""

from collections.abc import Mapping
from dataclasses import dataclass

from planner_offline.readers.headings import NAMES, THINGS, best_columns, heading_words, named_column, word_set
from planner_offline.readers.position_columns import PositionColumns, find_position_columns
from planner_offline.readers.time_columns import TimeColumns, find_time_columns
from planner_offline.readers.traits import find_trait_columns
from planner_offline.readers.volumes import is_unit

_IDS = word_set("id ident identifier code designator number no nr num address wmo imei serial sn esn mmsi ptt")
_ID_WORDS = word_set("stationid buoyid siteid stnid deviceid 编号")
_VOLUMES = word_set(
    "data volume vol size backlog payload bytes amount daten datenmenge datenvolumen donnees datos 数据量"
)
_VOLUME_FILLERS = THINGS | word_set("to collect of in total stored pending file expected queued on board")


@dataclass(frozen=True)
class Columns:
    position: PositionColumns
    id: int | None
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


def _label_columns(headings: list[frozenset[str]]) -> tuple[int | None, int | None]:
    """The id's and the name's. A radio address comes before any other id, which may then serve as the name."""
    fillers = THINGS | {"radio", "reference", "ref", "unit"}
    radio = [words if "radio" in words or words & THINGS else frozenset() for words in headings]
    addresses = [words if words & {"radio", "address", "addr"} else frozenset() for words in radio]
    ranked = (
        named_column(addresses, word_set("id address addr"), fillers),
        named_column(headings, word_set("id address"), fillers),
        named_column(headings, _IDS | _ID_WORDS, fillers),
        named_column(headings, THINGS, frozenset()),
    )
    ids = [column for column in ranked if column is not None]
    name = named_column(headings, NAMES, THINGS | {"location", "long", "short", "full", "common", "messenger"})
    if not ids:
        return None, next((i for i, words in enumerate(headings) if words & NAMES), None) if name is None else name
    has_address = ranked[0] is not None
    others = (column for column in reversed(ids) if column != ids[0] and (has_address or headings[column] <= THINGS))
    return ids[0], next(others, None) if name is None else name


def find_columns(header: list[str]) -> Columns:
    cased = [heading_words(heading) for heading in header]
    headings = [frozenset(word.lower() for word in words) for words in cased]
    return Columns(
        find_position_columns(header),
        *_label_columns(headings),
        _volume_columns(cased),
        named_column(headings, word_set("unit units einheit unite"), _VOLUMES),
        find_time_columns(header),
        find_trait_columns(header),
    )

"""The places in a service's JSON, however deep it keeps them."""

import functools
from collections.abc import Iterator
from typing import Any

from planner_offline.readers.columns import Columns, find_columns
from planner_offline.readers.features import is_geojson
from planner_offline.readers.tables import json_rows

_MOST_DEPTH = 12


@functools.lru_cache(maxsize=256)
def _columns(keys: tuple[str, ...]) -> Columns:
    return find_columns(list(keys))


def _own(node: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in node.items() if not isinstance(value, dict | list)}


def _is_place(node: Any) -> bool:
    if not isinstance(node, dict):
        return False
    is_shape = "geometry" in node or ("type" in node and isinstance(node.get("coordinates"), list))
    return is_shape or bool(_columns(tuple(_own(node))).position)


def _labels(values: dict[str, Any]) -> dict[str, Any]:
    keys = tuple(values)
    return {
        keys[column]: values[keys[column]] for column in (_columns(keys).id, _columns(keys).name) if column is not None
    }


def _places(node: Any, outer: dict[str, Any], depth: int = 0) -> Iterator[dict[str, Any]]:
    """`outer` has what the objects round it say. Of that, a list of fixes takes only the id and the name."""
    if isinstance(node, list) and any(map(_is_place, node)):
        for entry in node:
            is_fix = isinstance(entry, dict) and _columns(tuple(_own(entry))).time and not _labels(_own(entry))
            yield _labels(outer) | entry if is_fix else entry
    elif isinstance(node, list) and depth < _MOST_DEPTH:
        for entry in node:
            yield from _places(entry, outer, depth + 1)
    elif isinstance(node, dict) and depth < _MOST_DEPTH:
        own = outer | _own(node)
        series = {
            key: value for key, value in node.items() if isinstance(value, list) and not any(map(_is_place, value))
        }
        if _columns(tuple(series)).position.latitudes and len(set(map(len, series.values()))) == 1:
            node = {"": json_rows(series)}
        are_keyed = len(node) > 1 and all(isinstance(value, dict | list) for value in node.values())
        inner = {key: list(_places(value, own, depth + 1)) for key, value in node.items()}
        are_keyed = are_keyed and all(inner.values())
        for key, entries in inner.items():
            yield from (
                {"name": key} | e if are_keyed and isinstance(e, dict) and not _labels(e) else e for e in entries
            )
        if _is_place(node) and not any(inner.values()):
            yield outer | node


def listed_places(document: Any) -> Any:
    """A list of them, each with its buoy's id. GeoJSON, and a document with no place in it, are left as they are."""
    return document if is_geojson(document) else list(_places(document, {})) or document

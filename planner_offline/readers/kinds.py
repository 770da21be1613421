"""Tells from a file's content what it is for."""

from collections.abc import Sequence
from pathlib import Path

from mission_core.errors import BadInput
from planner_offline.readers import fences, missions, parameters
from planner_offline.readers.buoy_rows import is_list_header
from planner_offline.readers.features import Feature, is_map, read_features
from planner_offline.readers.openair import is_openair
from planner_offline.readers.senses import is_keep_out_circle, stated_sense
from planner_offline.readers.tables import json_table, text_tables, workbook_tables
from planner_offline.readers.text import ZIP_MAGIC, decode, is_json, parse_json, read_bytes
from planner_offline.readers.wind_files import grid_format, has_log_format
from planner_offline.readers.wind_json import is_wind_json
from planner_offline.readers.wind_series import MAX_ROWS
from planner_offline.readers.wind_tables import is_wind_header

_HEAD = 100_000


def _table_kinds(header: list[str]) -> list[str]:
    return ["wind"] * is_wind_header(header) + ["buoys"] * is_list_header(header)


def _map_kinds(features: Sequence[Feature], path: Path) -> list[str]:
    """A bare loop among marks is their route, not a fence; and a mark may be named for the zone that it stands by."""
    shapes = [feature for feature in features if feature.polygons or feature.lines or is_keep_out_circle(feature)]
    has_pins = any(
        feature.fixes or (feature.points and not feature.polygons and stated_sense(feature) is None)
        for feature in features
    )
    has_zones = any(
        feature.polygons or stated_sense(feature) is not None or (not has_pins and fences.outlines(feature, path))
        for feature in (shapes if has_pins else features)
    )
    return ["fence"] * has_zones + ["buoys"] * (has_pins or not has_zones)


def file_kinds(path: Path) -> list[str]:
    """Of buoys, wind, params, fence and mission, the likeliest first: a file may be two of them."""
    if grid_format(path) or has_log_format(path):
        return ["wind"]
    data = read_bytes(path)
    if data.startswith(ZIP_MAGIC):
        tables = workbook_tables(data, path, is_wind_header, MAX_ROWS)
        return _table_kinds(tables[0].header) if tables else ["buoys"]
    text = decode(data, path)
    head = text[:_HEAD]
    if fences.is_plan(text) or missions.is_waypoint_file(text):
        own = missions.read_own_items(path)
        kinds = ["fence"] * bool(fences.read_fence(path).zones) + ["mission"] * bool(own.takeoff or own.landing)
        if not kinds:
            raise BadInput(f"{path}: has no fence, take-off or landing to take from it")
        return kinds
    if is_json(text) and '"columnNames"' in head and (table := json_table(parse_json(text, path), path)):
        return _table_kinds(table.header) or ["buoys"]
    if is_json(text) and is_wind_json(text):
        return ["wind"]
    if is_openair(text) or (is_json(text) and fences.published_entries(parse_json(text, path), path)):
        return ["fence"]
    if is_map(text):
        return _map_kinds(list(read_features(text, path)), path)
    if table := next(text_tables(head, path, is_wind_header, _HEAD), None):
        return _table_kinds(table.header)
    if path.suffix.lower() in (".parm", ".param", ".params") or parameters.names_a_limit(head):
        return ["params"]
    if any(text_tables(head, path, is_list_header, _HEAD)):
        return ["buoys"]
    if fences.is_point_list(text):
        return ["fence"]
    raise BadInput(f"{path}: cannot tell what this is; name it with --buoys, --wind, --params, --fence or --mission")

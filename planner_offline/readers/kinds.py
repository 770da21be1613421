"""Tells from a file's content what it is for."""

import re
from pathlib import Path

from mission_core.errors import BadInput
from planner_offline.readers import fences, missions, ndbc, open_meteo, parameters
from planner_offline.readers.buoy_list import is_list_header
from planner_offline.readers.features import is_map, read_features
from planner_offline.readers.tables import text_tables
from planner_offline.readers.text import ZIP_MAGIC, decode, is_json, read_bytes
from planner_offline.readers.wind import has_log_format

_HEAD = 100_000


def file_kinds(path: Path) -> list[str]:
    """Of buoys, wind, params, fence and mission. A ground station's file may be both of the last two."""
    if has_log_format(path):
        return ["wind"]
    data = read_bytes(path)
    if data.startswith(ZIP_MAGIC):
        return ["buoys"]
    text = decode(data, path)
    head = text[:_HEAD]
    if fences.is_plan(text) or missions.is_waypoint_file(text):
        own = missions.read_own_items(path)
        kinds = ["fence"] * bool(fences.read_fence(path).zones) + ["mission"] * bool(own.takeoff or own.landing)
        if not kinds:
            raise BadInput(f"{path}: has no fence, take-off or landing to take from it")
        return kinds
    if is_json(text) and re.search('"(utc_offset_seconds|hourly|hourly_units)"', head):
        return ["wind"]
    if is_map(text):
        return ["fence" if any(feature.polygons for feature in read_features(text, path)) else "buoys"]
    if ndbc.is_ndbc(head) or any(text_tables(head, path, open_meteo.is_forecast_header, _HEAD)):
        return ["wind"]
    if path.suffix.lower() in (".parm", ".param", ".params") or parameters.names_a_limit(head):
        return ["params"]
    if any(text_tables(head, path, is_list_header, _HEAD)):
        return ["buoys"]
    if fences.is_point_list(text):
        return ["fence"]
    raise BadInput(f"{path}: cannot tell what this is; name it with --buoys, --wind, --params, --fence or --mission")

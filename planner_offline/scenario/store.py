"""A scenario's buoys and radio, corrected by the flights in its store. Each correction is logged."""

import logging
import math
import statistics
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from mission_core.errors import BadInput
from mission_core.formats.flight_log import RECORDS_NAME, flight_folders
from mission_core.geo.frame import Origin
from mission_core.models.link import Radio
from planner_offline.fitting.history import Call, gain, growth_bytes_per_s, read_calls
from planner_offline.readers.text import listed
from planner_offline.scenario.drift import Sighting
from planner_offline.scenario.keys import LESSONS
from planner_offline.scenario.sections import Section

_DAY_S = 86400.0
_BYTES_PER_MBIT = 125e3
_WORTH_A_CALL = 0.1  # of its last haul: what a buoy emptied today must have gained
_MOST_GUESSED_DAYS = 7.0
_LEAST_BYTES = 1000.0  # a buoy with nothing planned is not called on, so a logger that had stopped would be forgotten
_FRESH_S = 6 * 3600.0  # half a tide: after that, a drift seen in flight may have been a swing on its mooring
_STILL_MPS = 0.1
_SAME_PLACE_M = 50.0
_MOST_WATCH = 0.25  # of the radio's range; beyond that, searching costs less than covering the circle
_MOST_GAIN = 2.0  # over the stated range: one calm day must not be counted on
_log = logging.getLogger(__name__)


def _flights(folder: Path) -> list[Path]:
    if folder.exists() and not folder.is_dir():
        raise BadInput(f"{folder}: is a file; name the store's folder")
    return flight_folders(folder) or flight_folders(folder / "store")  # the second is a bench output


def _age_s(call: Call, launch_time: datetime) -> float:
    return max((launch_time - call.heard.time).total_seconds(), 0.0) if call.heard.time else math.inf


def _new_bytes(stated_bytes: float, data_days: float | None, calls: Sequence[Call], age_s: float) -> tuple[float, str]:
    """What has come since the last call, and how that is known."""
    if math.isinf(age_s):
        return stated_bytes, "(assumed, as that flight has no date)"
    days, stated_per_day = age_s / _DAY_S, stated_bytes / (data_days or 1)
    since = f"in {days:,.1f} days"
    if growth_bytes_per_s(calls) is not None:
        # A logger may close one file a day, so calls that are hours apart speak only for those hours.
        gained_bytes, span_s = gain(calls)
        per_day = (gained_bytes + stated_per_day * max(1 - span_s / _DAY_S, 0)) / max(span_s / _DAY_S, 1)
        return per_day * days, f"{since} (at {per_day / 1e3:,.0f} kB a day)"
    if data_days:
        return stated_per_day * days, f"{since} (assumed: the stated volume every {data_days:g} days)"
    guess = f"the stated volume each day{', for a week' * (days > _MOST_GUESSED_DAYS)}; set data_days if that is not so"
    return stated_per_day * min(days, _MOST_GUESSED_DAYS), f"{since} (assumed: {guess})"


def _backlog_mbit(
    stated_mbit: float, data_days: float | None, calls: Sequence[Call], launch_time: datetime
) -> tuple[float, str]:
    """What was left, and what has come since."""
    last = next((call for call in reversed(calls) if call.heard.left_bytes is not None), None)
    if last is None:
        return stated_mbit, ""
    left_bytes = last.heard.left_bytes or 0
    age_s = _age_s(last, launch_time)
    stated_bytes = stated_mbit * _BYTES_PER_MBIT
    new_bytes, basis = _new_bytes(stated_bytes, data_days, calls, age_s)
    usual_bytes = stated_bytes if growth_bytes_per_s(calls) is None else last.heard.received_bytes
    if not left_bytes and age_s < _DAY_S and new_bytes <= _WORTH_A_CALL * usual_bytes:
        return 0.0, f"emptied by {last.flight.name}"
    said = f"{left_bytes / 1e3:,.0f} kB left by {last.flight.name}, and {new_bytes / 1e3:,.0f} kB new {basis}"
    return max(left_bytes + new_bytes, min(stated_bytes, _LEAST_BYTES)) / _BYTES_PER_MBIT, said


def _moved(stated: Sighting, call: Call, origin: Origin, radio: Radio, launch_time: datetime) -> tuple[Sighting, str]:
    """A later fix in the scenario stands, and so does a place that the flight cannot tell from its own."""
    buoy, heard = stated.buoy, call.heard
    if stated.fix_time and (heard.time is None or stated.fix_time >= heard.time):
        return stated, ""
    east_m, north_m = origin.to_local(*call.place)
    off_m = math.dist((east_m, north_m), (buoy.east_m, buoy.north_m))
    is_drifter, speed_mps = any(buoy.drift_mps), math.hypot(*heard.drift_mps or (0, 0))
    is_adrift = speed_mps > _STILL_MPS and (is_drifter or _age_s(call, launch_time) <= _FRESH_S)
    if is_drifter and stated.fix_time is None:  # its place is stated for this very launch
        return stated, ""
    if not (is_drifter or is_adrift) and off_m <= max(buoy.watch_radius_m, heard.spread_m, _SAME_PLACE_M):
        return stated, ""
    spread_m = min(heard.spread_m, _MOST_WATCH * radio.at(call.job.height_m).edge_m)
    found = replace(
        buoy,
        east_m=east_m,
        north_m=north_m,
        watch_radius_m=max(buoy.watch_radius_m, round(spread_m)),
        drift_mps=heard.drift_mps if heard.drift_mps and is_adrift else buoy.drift_mps,
    )
    said = f"heard {off_m:,.0f} m from its stated place, at {call.place[0]:.5f}, {call.place[1]:.5f}"
    if speed_mps > _STILL_MPS:
        said += f", drifting at {speed_mps:.1f} m/s" + " (too long ago to lead it; get a new fix)" * (not is_adrift)
    return Sighting(found, heard.time and min(heard.time, launch_time)), said


def _buoy(
    stated: Sighting,
    calls: Sequence[Call],
    lessons: Sequence[str],
    origin: Origin,
    radio: Radio,
    launch_time: datetime,
    data_days: float | None,
) -> tuple[Sighting, list[str]]:
    said = ["", ""]
    if "position" in lessons and (located := [call for call in calls if call.heard.located_by]):
        stated, said[1] = _moved(stated, located[-1], origin, radio, launch_time)
    if "backlog" in lessons:
        data_mbit, said[0] = _backlog_mbit(stated.buoy.data_mbit, data_days, calls, launch_time)
        stated = stated._replace(buoy=replace(stated.buoy, data_mbit=round(data_mbit, 6)))
    if {"position", "radio"} & set(lessons):
        said += [f"left out of {call.flight.name}: {call.heard.left_out[0]}" for call in calls if call.heard.left_out]
    return stated, list(filter(None, said))


def _is_same(radio: Radio, flown: Radio) -> bool:
    """A modem is known by its rates. Those are also all that a mission of version 1 says of one."""
    same_rates = (radio.bandwidth_hz, radio.max_rate_bps) == (flown.bandwidth_hz, flown.max_rate_bps)
    return same_rates and (radio.modem is not None or radio.snr_at_1m_db == flown.snr_at_1m_db)


def _radio(radio: Radio, calls: Mapping[int, Sequence[Call]]) -> tuple[Radio, list[str]]:
    """There is one radio for all buoys, so it gets the middle of their latest figures."""
    usable = [[call for call in own if _is_same(radio, call.job.radio)] for own in calls.values()]

    def middle(name: str) -> float | None:
        figures = ([figure for call in own if (figure := getattr(call.heard, name))] for own in usable)
        latest = [own[-1] for own in figures if own]
        return statistics.median_low(latest) if latest else None

    said = []
    if radio.modem is None:
        latest = max((own[-1] for own in usable if own), key=lambda call: int(call.flight.name[7:]), default=None)
        return _shannon_radio(radio, latest) if latest else (radio, [])
    if range_m := middle("range_m"):
        range_m = float(round(min(range_m, _MOST_GAIN * radio.modem.range_m)))
        said.append(f"range {range_m:,.0f} m (stated {radio.modem.range_m:,.0f})")
        radio = replace(radio, modem=replace(radio.modem, range_m=max(range_m, 1.0)))
    if rate_bps := middle("rate_bps"):
        efficiency = round(min(max(radio.efficiency * rate_bps / radio.modem_rate_bps, 0.01), 1.0), 3)
        said.append(f"efficiency {efficiency:.2f} (stated {radio.efficiency:.2f})")
        radio = replace(radio, efficiency=efficiency)
    return radio, said


def _shannon_radio(radio: Radio, latest: Call) -> tuple[Radio, list[str]]:
    from planner_offline.fitting.link import fit_link

    if (ratio := fit_link([latest.flight / RECORDS_NAME]).measured_over_planned) is None:
        return radio, []
    efficiency = round(min(max(latest.job.radio.efficiency * ratio.value, 0.01), 1.0), 3)
    return replace(radio, efficiency=efficiency), [f"efficiency {efficiency:.2f} (stated {radio.efficiency:.2f})"]


def _next_launch(launch_time: datetime, calls: Mapping[int, Sequence[Call]]) -> datetime:
    """A time that a flight has since overtaken was that flight's, and would make every buoy look just emptied."""
    now = datetime.now(UTC)
    if any(call.heard.time and launch_time < call.heard.time < now for own in calls.values() for call in own):
        _log.warning("launch_time is before the store's last flight, so the launch is taken to be now")
        return now
    return launch_time


def learn_from_store(
    section: Section,
    sightings: Sequence[Sighting],
    radio: Radio,
    origin: Origin,
    launch_time: datetime,
    data_days: float | None,
) -> tuple[list[Sighting], Radio, datetime]:
    """The buoys, the radio and the launch time. A buoy that was never heard keeps the scenario's figures."""
    lessons, ids = section.get("use", LESSONS), {sighting.buoy.id for sighting in sightings}
    calls = read_calls(section.read_file(_flights), (origin.lat, origin.lon))
    if not (calls := {buoy_id: own for buoy_id, own in calls.items() if buoy_id in ids}):
        _log.warning("%s: no flight in it has heard these buoys yet, so the scenario's figures stand", section["file"])
        return list(sightings), radio, launch_time
    launch_time = _next_launch(launch_time, calls)
    radio, said = _radio(radio, calls) if "radio" in lessons else (radio, [])
    lines, learnt = [f"  radio: {'; '.join(said)}"] * bool(said), []
    for sighting in sightings:
        own, said = calls.get(sighting.buoy.id), ["never heard, so as stated"]
        if own:
            sighting, said = _buoy(sighting, own, lessons, origin, radio, launch_time, data_days)
        learnt.append(sighting)
        lines += [f"  buoy {sighting.buoy.id}: {'; '.join(said)}"] * bool(said)
    _log.warning("From the flights in %s:\n%s", section["file"], listed(lines, most=40))
    return learnt, radio, launch_time

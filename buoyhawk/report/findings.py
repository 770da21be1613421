"""What the report says in words and figures, and first of all whether everything was collected."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import shapely

from buoyhawk.report.account import FlightAccount
from buoyhawk.report.planned import Planned
from buoyhawk.report.quantities import buoy_label, clock, counted, distance, figure, size
from mission_core.formats.observation import Sensor
from mission_core.geo.airspace import Airspace
from mission_core.mission.budget import needed_j
from mission_core.mission.mission import Buoy, Mission
from planner_offline.checks.land import over_land
from planner_offline.exports.geometry import path_m
from planner_offline.land import is_clear_of_launch

_HOME_RADIUS_M = 300.0
_JOINED_M = 10.0
_ENOUGH = 0.998  # of a buoy's volume: a plan's shares are rounded in its file
_MOST_NAMED = 8
_LOW_PASS = 0.8  # of the ground clearance


class Tile(NamedTuple):
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class BuoyRow:
    buoy: Buoy
    complete: bool
    status: str
    fraction: float
    got_bytes: float
    airtime_s: float
    left_bytes: int | None = None
    stored_files: int | None = None


@dataclass(frozen=True)
class Findings:
    complete: bool
    headline: str
    detail: str
    alarms: list[str]
    tiles: list[Tile]
    rows: list[BuoyRow]
    ended_without_fix: bool = False
    is_over_land: bool = False

    @property
    def is_good(self) -> bool:
        return self.complete and not self.ended_without_fix and not self.is_over_land


def _unfinished(rows: list[BuoyRow]) -> str:
    names = [buoy_label(row.buoy) for row in rows if not row.complete]
    more = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _against(value: float, reference: float, what: str) -> str:
    change = round(100 * (value / reference - 1))
    return f"{abs(change)}% {'over' if change > 0 else 'under'} {what}" if change else f"level with {what}"


def plan_findings(plan: Planned) -> Findings:
    mission = plan.mission
    job = plan.mission.job
    rows = []
    alarms = []
    end_s = np.array([plan.duration_s])
    energy_j = mission.energy_j
    airframe = job.airframe
    for buoy, bits, airtime_s in zip(
        job.buoys, *plan.bits(end_s).tolist(), *plan.airtime_s(end_s).tolist(), strict=True
    ):
        fraction = min(bits / (buoy.data_mbit * 1e6), 1.0) if buoy.data_mbit else 1.0
        enough = fraction >= _ENOUGH
        status = ("Covered" if buoy.data_mbit else "Nothing to collect") if enough else f"Only {fraction:.1%} covered"
        rows.append(BuoyRow(buoy, enough, status, fraction, bits / 8, airtime_s))
    loiter_j, laps = mission.pricing.loiter_energy_j, sum(part.laps for part in mission.segments if part.closed)
    saving = _against(energy_j, loiter_j, "circling each buoy") if loiter_j else f"{figure(energy_j / 3600)} Wh"
    wind = job.wind
    above_water = f", {job.height_m:.0f} m above the water" * (job.height_m != job.altitude_m)
    gusts = f", gusts {wind.std_mps:.1f} m/s" if wind.std_mps else ""
    tiles = [
        Tile("Energy", f"{figure(energy_j / 1e3)} kJ", saving),
        Tile("Duration", clock(plan.duration_s), counted(laps, "lap") if laps else "no repeated lap"),
        Tile("Distance", distance(plan.length_m), f"at {job.altitude_m:g} m above home{above_water}"),
        Tile("Wind", f"{wind.speed_mps:.1f} m/s", f"from {wind.from_deg % 360:.0f}°{gusts}"),
    ]
    if airframe.battery_wh:
        used = sum(plan.battery_use) / 3600 / airframe.battery_wh
        of = f"of {figure(airframe.battery_wh)} Wh, with take-off and landing; reserve {airframe.reserve_fraction:.0%}"
        tiles.append(Tile("Battery used", f"{used:.0%}", of))
        if needed_j(mission) / 3600 / airframe.battery_wh > 1.001 - airframe.reserve_fraction:
            alarms.append("The plan uses more of the battery than its reserve allows.")
    if job.fence:
        airspace = Airspace(job.fence)
        clearance_m = min(airspace.clearance_m(part.track.dense()[0][:, ::4]).min() for part in mission.segments)
        tiles.append(_clearance_tile(clearance_m, job.fence.margin_m, alarms))
    land = over_land(mission)
    alarms += (f"{text[0].upper()}{text[1:]}." for text in land.dangers + land.notes)
    if job.ground.terrain and land.clearance_m is not None:
        tiles.append(Tile("Ground clearance", distance(land.clearance_m), f"{distance(land.length_m or 0)} over land"))
    complete = all(row.complete for row in rows)
    volumes_mbit = [buoy.data_mbit for buoy in job.buoys if buoy.data_mbit]
    volume_mbit = sum(volumes_mbit)
    detail = f"{size(volume_mbit * 125e3)} ({figure(volume_mbit)} Mbit) from {counted(len(volumes_mbit), 'buoy')}"
    if complete and land.dangers:
        detail += ", but the aircraft may meet the ground. This is a plan: nothing has flown."
        return Findings(True, "The plan is not clear of the land", detail, alarms, tiles, rows, is_over_land=True)
    if complete:
        detail += ", if the wind and the radio are as forecast. This is a plan: nothing has flown."
        return Findings(True, "The plan collects everything", detail, alarms, tiles, rows)
    return Findings(False, "The plan leaves data behind", f"Short: {_unfinished(rows)}.", alarms, tiles, rows)


def _clearance_tile(clearance_m: float, margin_m: float, alarms: list[str]) -> Tile:
    if clearance_m < 0:
        by = f" by {distance(-clearance_m)}" if math.isfinite(clearance_m) else ""
        alarms.append(f"The path breaches the fence or a keep-out{by}.")
    value = distance(clearance_m) if clearance_m >= 0 else "breached"
    return Tile("Fence clearance", value, f"margin {distance(margin_m)}")


def _ground_tiles(flight: FlightAccount, alarms: list[str]) -> list[Tile]:
    job, terrain = flight.job, flight.job.ground.terrain
    if terrain is None:
        return []
    ground_m = terrain.height_m(flight.position_m)
    over = is_clear_of_launch(job, flight.position_m) & np.isfinite(ground_m) & (ground_m > job.water_m)
    if not over.any():
        return []
    least_m = float((job.elevation_m + flight.column("altitude_m") - ground_m)[over].min())
    if least_m < _LOW_PASS * job.ground.clearance_m:
        alarms.append(f"The aircraft passed {least_m:.0f} m over the terrain, by its own height and position.")
    return [Tile("Ground clearance", f"{least_m:.0f} m", f"at least {job.ground.clearance_m:g} m planned")]


def _came_in_range(buoy: Buoy, flight: FlightAccount) -> bool:
    """Spare air time is spent on buoys that are still far off, whose silence means nothing."""
    places_m = np.add((buoy.east_m, buoy.north_m), np.outer(flight.t_s, buoy.drift_mps))
    return bool((np.hypot(*(flight.position_m - places_m).T) < flight.job.link.edge_m).any())


def _flight_row(buoy: Buoy, flight: FlightAccount) -> BuoyRow:
    haul = flight.log.hauls[buoy.id]
    got, left = haul.received_bytes, haul.remaining_bytes
    bench = flight.bench
    doubted = bench.unfinished if bench and bench.unfinished is not None else None
    if haul.complete_at_s is not None and doubted and buoy.id in doubted:
        status = "Failed the bench's check"
        fraction = 0.0
        left = None
    elif haul.complete_at_s is not None:
        status = f"Collected at {clock(haul.complete_at_s - flight.takeoff_s)}"
        fraction = 1.0
        left = 0
    elif not buoy.data_mbit and not left and not (doubted and buoy.id in doubted):
        status, fraction = "Nothing expected", 1.0
    elif bench and (bench.complete or (doubted and buoy.id not in doubted)):  # the log ended too early to say
        status = "Collected"
        fraction = 1.0
        left = 0
    elif left is None and not got:
        status, fraction = "Never answered" if haul.airtime_s and _came_in_range(buoy, flight) else "Not reached", 0.0
    else:
        whole = buoy.data_mbit * 125e3 if left is None else got + left
        status = "Not confirmed" if left == 0 else "Incomplete"
        fraction = min(max(got / max(whole, 1), 0), 1)
    complete = status.startswith(("Collected", "Nothing"))
    files = len(flight.stored_files[buoy.id]) if flight.stored_files else None
    return BuoyRow(buoy, complete, status, fraction, got, haul.airtime_s, left, files)


def _path_error_m(mission: Mission, flight: FlightAccount) -> float | None:
    if flight.bench and flight.bench.cross_track_rms_m is not None:
        return flight.bench.cross_track_rms_m
    collecting = np.array([moment.phase == "collecting" for moment in flight.moments])
    points = flight.position_m[collecting & ~flight.failed(Sensor.POSITION)]
    if not len(points):
        return None
    laps = [other.track for segment in mission.segments for other in segment.alternates]
    paths = [path_m(track) for track in (*(segment.track for segment in mission.segments), *laps)]
    edges = shapely.linestrings(np.vstack([np.stack([path[:-1], path[1:]], axis=1) for path in paths]))
    _, errors = shapely.STRtree(edges).query_nearest(shapely.points(points), return_distance=True, all_matches=False)
    joined = int((errors < _JOINED_M).argmax())  # the turn after take-off is no error in following the path
    return float(np.sqrt(np.mean(errors[joined:] ** 2)))


def _ending_tile(flight: FlightAccount, alarms: list[str]) -> Tile:
    last, bench = flight.moments[-1].state, flight.bench
    away_m, mode = math.dist(last.position_m, last.home_m or flight.job.home_m), last.mode
    if bench and bench.final_distance_home_m is not None:
        away_m, mode = bench.final_distance_home_m, bench.final_mode or mode
    elif flight.ended_without_fix:
        return Tile("Last seen", "unknown", f"{distance(away_m)} from home by dead reckoning")
    # The log's last slot can fall a moment before the arrival.
    if away_m > _HOME_RADIUS_M + 50 and not flight.ended_without_fix:
        lat, lon = flight.job.origin.to_geodetic(*last.position_m)
        alarms.append(
            f"The record ends {distance(away_m)} from home. The last position is {lat:.5f}, {lon:.5f}, "
            f"at {distance(last.altitude_m)} height, {clock(flight.t_s[-1])} after take-off."
        )
    return Tile("Last seen", distance(away_m), f"from home, in {mode}" if mode else "from home")


def _battery_tiles(plan: Planned, flight: FlightAccount, alarms: list[str]) -> list[Tile]:
    """The model's count from the ground to the ground, as the plan's is; and the gauge."""
    airframe = flight.job.airframe
    use = flight.battery_use
    tiles = []
    capacity_j = 3600 * (airframe.battery_wh or math.inf)
    if airframe.battery_wh:
        against = f"by the model, with take-off and landing; plan {sum(plan.battery_use) / capacity_j:.0%}"
        tiles.append(Tile("Battery used", f"{(use.flown_j + use.landing_j) / capacity_j:.0%}", against))
    battery = flight.column("battery_fraction")
    if len(known := battery[np.isfinite(battery)]):
        as_of = "" if np.isfinite(battery[-1]) else f"at {clock(flight.t_s[np.isfinite(battery)][-1])}; "
        landed = max(known[-1] - use.landing_hover_j / capacity_j, 0.0)
        as_of += f"about {landed:.0%} after the hover to land; " * bool(landed < known[-1])
        tiles.append(Tile("Battery left", f"{known[-1]:.0%}", f"{as_of}reserve {airframe.reserve_fraction:.0%}"))
        if known[-1] < airframe.reserve_fraction - 0.005:
            alarms.append("The battery ended below its reserve.")
        elif landed < airframe.reserve_fraction - 0.005:
            alarms.append("The hover to land, which is not in the record, takes the battery below its reserve.")
    return tiles


def _failure_alarms(flight: FlightAccount) -> list[str]:
    """Glitches are left to the list of events."""
    lasting = [failure for failure in flight.failures if not failure.is_glitch]
    alarms = [
        f"{failure.text}." + " The track there is dead-reckoned." * (failure.sensor is Sensor.POSITION)
        for failure in lasting[:_MOST_NAMED]
    ]
    return alarms + [f"The events list {counted(len(lasting) - _MOST_NAMED, 'more failure')}."] * (
        len(lasting) > _MOST_NAMED
    )


def _without_fix(findings: Findings, flight: FlightAccount) -> Findings:
    def place(index: int) -> str:
        lat, lon = flight.job.origin.to_geodetic(*flight.position_m[index])
        return f"{lat:.5f}, {lon:.5f} at {clock(flight.t_s[index])}"

    fixed = np.flatnonzero(~flight.failed(Sensor.POSITION))
    last_fix = f"The last fix was {place(fixed[-1])}. " if len(fixed) else ""
    reckoned = f"Dead reckoning ends at {place(-1)}, and may be kilometres out."
    detail = f"{last_fix}{reckoned} {findings.headline}: {findings.detail}"
    return replace(findings, headline="The flight ended without a position fix", detail=detail, ended_without_fix=True)


def _flight_tiles(plan: Planned, flight: FlightAccount, alarms: list[str]) -> list[Tile]:
    job = flight.job
    log = flight.log
    energy_j = flight.energy_j[-1]
    planned_j = plan.mission.energy_j
    against = f"plan {figure(planned_j / 1e3)} kJ"
    # The bench's figure leaves out the circling over home afterwards, but has a quadplane's take-off in it.
    if flight.bench and flight.bench.energy_kj is not None and flight.hover is None:
        against = f"to arrival; {against}" if energy_j > 1.03e3 * flight.bench.energy_kj else against
        energy_j = flight.bench.energy_kj * 1e3
    tiles = [
        Tile("Model energy", f"{figure(energy_j / 1e3)} kJ", against),
        Tile("Duration", clock(flight.t_s[-1]), f"plan {clock(plan.duration_s)}"),
        _ending_tile(flight, alarms),
    ]
    if (error_m := _path_error_m(plan.mission, flight)) is not None:
        tiles.append(Tile("Off the path", f"{error_m:.1f} m", "rms, until rerouted" if log.reroutes else "rms"))
    tiles += _battery_tiles(plan, flight, alarms)
    if job.fence:
        clearance_m = Airspace(job.fence).clearance_m(flight.position_m).min()
        tiles.append(_clearance_tile(clearance_m, job.fence.margin_m, alarms))
    tiles += _ground_tiles(flight, alarms)
    if log.reroutes:
        tiles.append(
            Tile(
                "Reroutes", f"{len(log.reroutes):,}", f"the first at {clock(log.reroutes[0].time_s - flight.takeoff_s)}"
            )
        )
    if log.moments:
        restarts = f", {counted(log.runs - 1, 'restart')}" if log.runs > 1 else ""
        missed = f"{log.missed_slots:,}" if log.ended else "unknown"
        tiles.append(Tile("Missed slots", missed, f"{counted(log.fallbacks, 'solver fallback')}{restarts}"))
    return tiles


def _shortfall(rows: list[BuoyRow], flight: FlightAccount) -> str:
    """Bytes of an unfinished buoy may be of a file that is not whole, so they are never counted as collected."""
    due = [row for row in rows if row.status != "Nothing expected"]
    done = [row for row in due if row.complete]
    text = f"{len(done)} of {counted(len(due), 'buoy')} finished"
    text += f", with {size(sum(row.got_bytes for row in done))}" * bool(done) + f". Unfinished: {_unfinished(rows)}."
    if part_bytes := sum(row.got_bytes for row in due if not row.complete):
        text += f" Of their data, {size(part_bytes)} has crossed, counting files that are not yet whole."
    if files := [file for each in flight.stored_files.values() for file in each]:
        whole = f"{counted(len(files), 'whole file')} ({size(sum(file.size_bytes for file in files))})"
        text += f" From all its flights, the store now holds {whole}."
    return text


def _collection_findings(plan: Planned, flight: FlightAccount) -> Findings:
    rows, bench = [_flight_row(buoy, flight) for buoy in flight.job.buoys], flight.bench
    alarms = _failure_alarms(flight)
    tiles = _flight_tiles(plan, flight, alarms) if flight.moments else []
    if not flight.moments:
        alarms.append("The record shows no take-off.")
    if flight.log.runs and not flight.log.ended:
        alarms.append("The daemon's log has no closing record: it was killed, lost power or disk, or is still running.")
    if bench:
        alarms += [f"The bench found: {problem}." for problem in bench.problems if "with data left" not in problem]
    if not all(row.complete for row in rows):
        return Findings(False, "Not everything was collected", _shortfall(rows, flight), alarms, tiles, rows)
    if bench and not bench.complete:
        detail = "The daemon logged every buoy as finished, but the bench's own check of the files did not agree."
        return Findings(False, "Not everything was collected", detail, alarms, tiles, rows)
    got_bytes, proof = (
        sum(row.got_bytes for row in rows),
        "Every file that they announced arrived and matched its hash.",
    )
    if bench and bench.bytes_verified is not None:
        got_bytes = bench.bytes_verified if flight.is_first else got_bytes  # the bench counts earlier flights' too
        proof = "The bench compared every file with its original."
    called_on = sum(row.status != "Nothing expected" for row in rows)
    detail = f"{size(got_bytes)} from {counted(called_on, 'buoy')}. {proof}"
    return Findings(True, "Everything was collected", detail, alarms, tiles, rows)


def flight_findings(plan: Planned, flight: FlightAccount) -> Findings:
    findings = _collection_findings(plan, flight)
    return _without_fix(findings, flight) if flight.ended_without_fix else findings

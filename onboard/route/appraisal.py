"""What a route would bring and cost, as things are now believed to be. Old and new routes meet the same judge."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mission_core.mission.budget import TurningPoint
from mission_core.mission.mission import Mission, Pricing, Segment
from mission_core.mission.retiming import retimed
from mission_core.mission.track import Track
from mission_core.models.quantities import Array, Mask, Point
from mission_core.tour.schedule import scheduled
from onboard.route.request import RouteRequest

_STEP_S = 3.0
_MOST_LAPS = 40  # written out; more than that are simply flown until the data is in
_WORTH_ASKING = 0.15  # of the rate at which a buoy sends
_AT_THE_END_S = 4.0  # this much air time is found while circling home or landing
_IN_CONTACT, _OUT_OF_CONTACT = 0.5, 0.05  # of the best rate on a route
_SHOULDER_STD = 0.3  # of a goodput, times the part of it that distance takes: what a range 2% off changes it by
_PART_FILES = 0.7  # what the bytes of an unfinished buoy are worth


@dataclass(frozen=True, eq=False)
class Appraisal:
    track: Track  # in short intervals, with the shares that would serve best
    energy_j: float
    risk_j: float  # the expected cost of turning back for a buoy that was cut too fine
    value: float  # the worth that it brings home
    short: Mask  # whether each buoy would be left with data
    spare_bits: Array  # what more it could bring of each; negative when short
    std_bits: Array  # of what it brings of each
    turning_points: list[TurningPoint]  # where each visit ends, and last its own end
    joules_per_bit: Array | None = None

    @property
    def cost_j(self) -> float:
        return self.energy_j + self.risk_j

    def priced(self, joules_per_bit: Array) -> "Appraisal":
        return replace(self, joules_per_bit=joules_per_bit)


def _subdivided(track: Track, from_s: float, ids: tuple[int, ...]) -> Track:
    knots = np.concatenate([[from_s], track.t_s[track.t_s > from_s + 1e-3]])
    parts = np.ceil(np.diff(knots) / _STEP_S).astype(int)
    times_s = np.interp(np.arange(parts.sum() + 1), np.concatenate([[0], parts.cumsum()]), knots)
    source = np.clip(np.searchsorted(track.t_s, (times_s[1:] + times_s[:-1]) / 2) - 1, 0, len(track.share) - 1)
    share = np.zeros((len(source), len(ids)))
    share[:, [ids.index(buoy_id) for buoy_id in track.buoy_ids]] = track.share[source]
    return track.with_knots(times_s, ids, share)


def _after_the_first_contact(rate_bps: Array) -> Mask:
    """A buoy that is to be first may not be left half done, for the way back to finish."""
    met = np.logical_or.accumulate(rate_bps > _IN_CONTACT * rate_bps.max())
    return np.logical_or.accumulate(met & (rate_bps < _OUT_OF_CONTACT * rate_bps.max()))


def appraise(
    request: RouteRequest, whole: Track, planned_wind_mps: Point, from_s: float = 0.0, elastic: Mask | None = None
) -> Appraisal:
    """The ground path at its planned airspeeds, in the wind now expected. `elastic` buoys have a lap to repeat."""
    job = request.job
    reach = request.reach
    need = request.need_bits
    track = _subdivided(whole, min(max(from_s, 0.0), whole.duration_s - 0.01), tuple(buoy.id for buoy in job.buoys))
    spans_s, joules, middle_m, airspeed = retimed(track, planned_wind_mps, job.airframe, request.wind)
    end_m = np.add(request.end_m, np.multiply(request.end_mps, spans_s.sum()))
    spent_j = request.leg_j(request.start_m, track.position_m[0]) + joules.cumsum()
    energy_j = float(spent_j[-1]) + request.leg_j(track.position_m[-1], end_m, float(spans_s.sum()))

    after_s = spans_s.cumsum()
    rate_bps = reach.rate_bps(reach.slant_squared_m2(middle_m, after_s)) * request.rate_factor
    if request.first is not None:
        rate_bps[_after_the_first_contact(rate_bps[:, request.first]), request.first] *= 1e-6
    model_bps = rate_bps / request.rate_factor
    asked_bps = rate_bps * (model_bps > _WORTH_ASKING * job.link.sending_bps(model_bps))
    share, got_bits, unused_bits, reserve_bits = scheduled(need, track.share, asked_bps, spans_s)
    grace_bits = _AT_THE_END_S * rate_bps[-1] / max(np.count_nonzero(got_bits < 0.999 * need), 1)
    full_bps = job.link.sending_bps(model_bps.max(0)) * request.rate_factor + 1e-9
    elastic = None if elastic is None else elastic & (rate_bps.max(0) > 0.5 * full_bps)
    tail_bits = job.link.tail_std_s * full_bps
    faint_bits = (share * asked_bps * (1 - model_bps / (job.link.sending_bps(model_bps) + 1e-9))).T @ spans_s
    std_bits = np.hypot(tail_bits, _SHOULDER_STD * faint_bits)
    stds = (got_bits + reserve_bits + grace_bits - need) / std_bits
    missed = (need > 0) * (1 - np.tanh(0.85 * stds)) / 2  # a normal's tail, nearly
    risk_j = float(missed.sum()) * job.link.turning_back_s * job.airframe.power_w(job.airframe.endurance_mps)
    grace_bits = grace_bits + np.maximum(np.minimum(tail_bits, got_bits), job.link.gain_by_slowing * got_bits)
    short = (got_bits + grace_bits < need) & (True if elastic is None else ~elastic)
    value = float(request.worth @ np.where(short, _PART_FILES * got_bits / np.maximum(need, 1e-9), need > 0))
    serving = share[:, share.any(0)] > 0
    last_intervals = set((len(serving) - 1 - serving[::-1].argmax(0)).tolist())
    for look in request.looks:
        off_m = np.hypot(*(middle_m - look.centre_m).T)
        if off_m.min() < 1.5 * look.reach_m + _STEP_S * airspeed.max() / 2:
            value += look.worth
            last_intervals.add(int(off_m.argmin()))
    points = [
        TurningPoint(float(spent_j[i]), float(after_s[i]), tuple(track.position_m[i + 1].tolist()))
        for i in sorted(last_intervals)
    ]
    points.append(TurningPoint(energy_j, float(after_s[-1]), tuple(end_m.tolist())))
    spare_bits = got_bits + unused_bits - need
    return Appraisal(replace(track, share=share), energy_j, risk_j, value, short, spare_bits, std_bits, points)


def _until_served(track: Track, from_s: float, buoys: Mask) -> Track:
    last = np.flatnonzero(track.share[:, buoys].any(1)).max(initial=0)
    count = max(int(last) + 1, int(np.searchsorted(track.t_s, from_s + _STEP_S)))
    return track.of_knots(np.arange(min(count + 1, len(track.t_s))))


def appraise_flying(request: RouteRequest, *, elastic_laps: bool) -> Appraisal | None:
    """The rest of the route in force, with its laps written out."""
    route, place = request.flying, request.place
    if route is None:
        return None
    now = Segment(place.stage.track, place.stage.closed, 1 + max(math.floor(request.more_laps), 0))
    segments = (now, *route.segments[place.segment + 1 :])
    written = tuple(replace(segment, laps=min(segment.laps, _MOST_LAPS)) for segment in segments)
    track = Mission(request.job, written, Pricing(method="", joules_per_mbit=())).unrolled()
    cut_j = sum(
        (s.laps - w.laps) * s.track.energy_j(request.job.airframe)
        for s, w in zip(segments, written, strict=True)
        if s.laps > w.laps
    )
    if request.beyond:
        track = _until_served(track, place.time_s, request.need_bits > 0)
    elastic = (route.own_lap >= place.segment) if elastic_laps or cut_j else None
    found = appraise(request, track, place.stage.course.wind_mps, place.time_s, elastic)
    points = [point.later(cut_j, 0.0) for point in found.turning_points]
    return replace(found, energy_j=found.energy_j + cut_j, turning_points=points)

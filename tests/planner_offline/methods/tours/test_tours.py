import math
from itertools import permutations

import numpy as np
import pytest
from msgspec.structs import replace

from mission_core.errors import FellShort
from mission_core.geo.airspace import Circle, Fence
from mission_core.mission.mission import Route
from planner_offline.checks.bound import lower_bound_j
from planner_offline.checks.verify import faults, stored
from planner_offline.methods.tours.discs import Discs
from planner_offline.methods.tours.planner import plan_tours
from tests.planner_offline.methods.jobs import assert_sound, cove, flown, heard_part, wind

THREE = (1500, 900, 1.2), (500, 2300, 3.2), (-900, 1500, 1.2)


def sound(job, quick=True):
    mission = plan_tours(job, quick=quick)
    mission = stored(type(mission)(job, mission.segments, replace(mission.pricing, lower_bound_j=lower_bound_j(job))))
    assert faults(mission) == []
    assert_sound(mission)
    return mission


def with_first(job, **changes):
    return replace(job, buoys=(replace(job.buoys[0], **changes), *job.buoys[1:]))


def test_a_plan_is_near_its_bound_and_the_same_each_time():
    mission = sound(cove(*THREE), quick=False)
    assert mission.energy_j < 1.2 * mission.pricing.lower_bound_j
    assert plan_tours(mission.job).energy_j == pytest.approx(mission.energy_j, rel=1e-4)


@pytest.mark.parametrize(("from_deg", "east"), [(90, 1), (270, -1)])
def test_a_round_trip_begins_on_the_side_that_the_launch_points_to(from_deg, east):
    job = cove((1200, 1500, 0.05), (0, 2500, 0.05), (-1200, 1500, 0.05), wind=wind(6, from_deg))
    track = sound(job).segments[0].track
    assert east * track.position_m[np.searchsorted(track.t_s, 30), 0] > 0


def test_a_price_is_what_one_more_megabit_costs():
    job = cove((2500, 0, 10.0))
    more_j = sound(with_first(job, data_mbit=40.0)).energy_j - sound(job).energy_j
    assert sound(job).pricing.joules_per_mbit[0] == pytest.approx(more_j / 30, rel=0.08)


def test_a_long_dwell_is_one_lap_repeated():
    mission = sound(cove((2500, 0, 200.0)))
    assert max(segment.laps for segment in mission.segments) > 20
    assert sum(len(segment.track.t_s) for segment in mission.segments) < 200


def test_an_empty_buoy_is_not_visited():
    assert sound(cove(*THREE, (9000, 0, 0.0))).energy_j == pytest.approx(sound(cove(*THREE)).energy_j, rel=1e-3)


@pytest.mark.parametrize("rows", [THREE, ((300, 0, 30.0),), ((0, 0, 5.0), (200, 100, 9.0))])
def test_with_no_route_the_path_closes(rows):
    mission = sound(cove(*rows, route=None))
    assert mission.energy_j < 1.35 * mission.pricing.lower_bound_j


@pytest.mark.parametrize(("longer", "sign"), [(0.97, -1), (1.1, 1), (3.0, 1)])
def test_a_fixed_duration_is_kept_and_priced(longer, sign):
    job = cove(*THREE, route=Route((0, 0), (-2500, 0)))
    job = replace(job, airframe=replace(job.airframe, airspeed_max_mps=34.0))
    duration_s = round(longer * plan_tours(job, quick=True).duration_s)
    mission = sound(replace(job, route=replace(job.route, duration_s=duration_s)))
    assert mission.duration_s == pytest.approx(duration_s, abs=0.05)
    assert sign * mission.pricing.joules_per_s > 0


def test_too_short_a_duration_is_told_one_that_is_enough():
    with pytest.raises(FellShort, match="too short") as refusal:
        plan_tours(cove(*THREE, route=Route((0, 0), (0, 0), 170.0)), quick=True)
    sound(cove(*THREE, route=Route((0, 0), (0, 0), float(str(refusal.value).split("duration_s to ")[1].split(",")[0]))))


def test_a_drifting_buoy_is_met_where_it_will_be():
    sound(with_first(cove((9000, 0, 8.0), (2000, 3000, 1.0)), drift_mps=(0.0, 2.5)))


@pytest.mark.parametrize("watch_m", [100, 350, 934, 2000])
def test_a_buoy_is_served_wherever_it_lies_in_its_watch_circle(watch_m):
    mission = sound(with_first(cove((4000, 0, 1.0)), watch_radius_m=watch_m))
    radio, (dt, position, _, _, share) = mission.job.radio, flown(mission, 20)
    rng = np.random.default_rng(0)
    for place in 4000 + watch_m * np.minimum(1.1 * np.sqrt(rng.random(200)), 1) * np.exp(
        1j * rng.uniform(0, math.tau, 200)
    ):
        distance = abs(position @ [1, 1j] - place)
        heard_s = heard_part(mission.job, distance) @ (share[:, 0] * dt)
        assert heard_s >= 0.98 * (radio.contact_s + 1e6 / radio.modem_rate_bps)


def test_a_watch_circle_too_wide_to_cover_is_refused():
    with pytest.raises(FellShort, match="buoy 1 may be anywhere within 30,000 m"):
        plan_tours(with_first(cove((4000, 0, 1.0)), watch_radius_m=30000))


def test_the_order_goes_round_an_island_once():
    rows = [(3000 + 1800 * math.cos(a), 1800 * math.sin(a), 0.1) for a in np.arange(6) * math.tau / 6]
    island = sound(cove(*rows, fence=Fence(keep_out=(Circle(3000, 0, 1400),))))
    assert island.energy_j < 1.3 * sound(cove(*rows)).energy_j


@pytest.mark.parametrize("seed", range(8))
def test_no_plan_of_a_random_job_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    rows = [(*rng.uniform(-3000, 3000, 2), 10 ** rng.uniform(-2, 1.3)) for _ in range(rng.integers(1, 7))]
    route = Route((0, 0), (0, 0) if seed % 2 else tuple(rng.uniform(-4000, 4000, 2)))
    mission = sound(cove(*rows, route=route, wind=wind(rng.uniform(0, 14), rng.uniform(0, 360))))
    assert lower_bound_j(mission.job, quick=True) <= mission.pricing.lower_bound_j <= mission.energy_j
    assert mission.energy_j < 1.5 * mission.pricing.lower_bound_j


def test_discs_round_a_circle_are_touched_by_the_inner_polygon():
    count = 24
    centres = np.random.default_rng(0).permutation(10 * np.exp(1j * np.arange(1, count) * math.tau / count))
    path = Discs(centres, np.full(count - 1, 3.0), 7 + 0j, 7 + 0j).annealed(100, 0)
    assert path.length == pytest.approx(2 * 7 * count * math.sin(math.pi / count), rel=2e-3)


def test_points_are_toured_as_well_as_by_trying_every_order():
    centres = np.random.default_rng(3).uniform(-10, 10, (7, 2)) @ [1, 1j]
    discs = Discs(centres, np.full(7, 1e-3), 0j, 5 + 0j)

    def length(order):
        return abs(np.diff([0, *centres[list(order)], 5])).sum()

    assert length(discs.order(discs.annealed(100, 0))) == pytest.approx(min(map(length, permutations(range(7)))))


def nearest_m(mission, buoy):
    return np.hypot(*(flown(mission, 20)[1] - (buoy.east_m, buoy.north_m)).T).min()


def test_a_short_visit_turns_on_the_shoulder_and_a_long_one_enters_the_ring():
    short, long = (sound(cove((4000, 0, mbit))) for mbit in (0.02, 3.0))
    job = short.job
    assert nearest_m(long, job.buoys[0]) < job.link.ring.reach_m < nearest_m(short, job.buoys[0]) < job.link.horizon_m


def test_what_is_heard_beyond_the_ring_shortens_the_plan():
    job = cove(*THREE)
    edged = replace(job.radio.modem, range_m=0.8 * job.radio.modem.range_m, range_margin=0.0)
    assert sound(job).energy_j < 0.98 * sound(replace(job, radio=replace(job.radio, modem=edged))).energy_j

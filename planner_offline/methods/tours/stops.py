"""A job's buoys as the stops of an instance. A buoy's watch circle may take several."""

from mission_core.errors import FellShort
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Buoy, Job
from mission_core.models.wind import Uniform
from mission_core.tour.instance import Stop, TourInstance
from planner_offline.checks.feasibility import named
from planner_offline.checks.hearing import needed_s
from planner_offline.methods.tours.watch import MOST_CIRCLES, Call, covering


def bare_instance(job: Job) -> TourInstance:
    """The job's aircraft, wind, fence and ends, with no stops. A path that closes on itself has only one wind."""
    return TourInstance(
        airframe=job.airframe,
        wind=job.wind_field if job.route else Uniform(complex(*job.wind.velocity_mps)),
        airspace=Airspace(job.fence),
        stops=(),
        start_m=job.home_m,
        end_m=job.route.end_m if job.route else job.home_m,
    )


def calls(job: Job, instance: TourInstance) -> list[tuple[Buoy, Call]]:
    """For each buoy that holds data. A stop's `buoy_id` is its own number, so that each has a column of shares."""
    (null_m, reach_m), found = job.link.ring, list[tuple[Buoy, Call]]()
    for buoy in (buoy for buoy in job.buoys if buoy.data_mbit > 0):
        within_m = min(reach_m, buoy.sight_m or reach_m)
        stop = Stop(0, (buoy.east_m, buoy.north_m), within_m, needed_s(job, buoy), null_m, buoy.drift_mps)
        if (made := covering(instance.near(complex(*stop.centre_m), 0.0), stop, buoy.watch_radius_m)) is None:
            raise FellShort(
                f"{named(buoy)} may be anywhere within {buoy.watch_radius_m:,.0f} m, and a radio counted on to "
                f"{reach_m:,.0f} m cannot cover that in {MOST_CIRCLES} circles{' within the fence' * bool(job.fence)}; "
                "get a newer position and lower its watch_radius_m, or use a radio of longer range"
            )
        for call in made:
            found.append((buoy, call._replace(stop=call.stop._replace(buoy_id=len(found)))))
    return found

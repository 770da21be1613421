"""When to ask for a new route, and what to do with the answer.

A route is solved periodically and on events. The solver keeps the one in force unless another is clearly better.
"""

import math
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from mission_core.formats.flight_log import Resume
from mission_core.formats.observation import RouteAnswer
from mission_core.formats.telecommand import Result
from mission_core.geo.airspace import Airspace
from mission_core.mission.budget import MEASURED_WIND_STD_MPS, TurningPoint
from mission_core.mission.mission import Mission
from mission_core.models.link import FULL_RATE
from mission_core.models.passage import passage
from mission_core.models.quantities import Array, Mask
from mission_core.models.wind import WindField, wind_at
from onboard.control.navigator import Navigator
from onboard.estimate.estimate import Estimate
from onboard.estimate.reach import Reach
from onboard.estimate.wind import KNOWN_MPS
from onboard.route.horizon import VISITS
from onboard.route.itinerary import Itinerary, planned_itinerary
from onboard.route.laps import Outlook
from onboard.route.proposal import Cause, Outcome, Proposal, RouteLife
from onboard.route.request import RouteRequest, answered_itinerary
from onboard.route.search import BuoySearch
from onboard.safety.budget import ReturnBudget
from onboard.safety.destination import Destination
from onboard.safety.thresholds import AT_HOME_M, SAME_PLACE_M
from onboard.situation import Situation

_DEADLINE_S = 12.0
_ENDING_S = 12.0
_LAST_SPARES = 2.0
_OVERRUN_S = 600.0  # a new route may last twice as long as the one in force, and this besides
_PERIOD = 0.25  # of the time until the next visit could be over
_PERIOD_PER_VISIT_S = 0.8  # at the least, so that the solver's share of the processor does not grow with the job
_SHORTEST_PERIOD_S, _LONGEST_PERIOD_S = 4.0, 60.0
_WIND_MPS = 1.5  # a change of the mean that is an event
_WORTH_SOLVING = 0.05  # a smaller change of a range, a place or a visit's length waits for the longest period
_PRESSING = 0.2  # a larger one shortens the period in proportion
_SHORT_VISIT_S = 60.0  # added to a visit's length for that, as its bytes come in lumps
_FINISHING_S = 20.0  # of air time: it takes this long to gain a few seconds by slowing down or bending the path
_TIGHT = 1.3  # times the cruise power for the rest of the route
_SHORTEST_VISIT_S = 15.0
_LEFT_EARLY_S = 0.5  # of asking the buoy that is to be first, since it last answered
_CONTACT_HEARD, _CONTACT_UNHEARD = 0.6, 1.0


_IN_THE_SAME_ORDER = (Cause.REVIEW, Cause.RANGE, Cause.BACKLOG, Cause.FINISH)


class _Basis(NamedTuple):
    """The estimate when a route was last asked for."""

    time_s: float
    wanted: Mask
    sought: Mask
    search_changes: int
    wind: WindField  # on the autopilot's clock; it changes only with the wind's own event
    reach: Reach
    end: Destination
    route: Itinerary
    spare_bits: Array  # what that route was to bring of each buoy, beyond its backlog


class Routing:
    def __init__(
        self,
        mission: Mission,
        airspace: Airspace,
        estimate: Estimate,
        budget: ReturnBudget,
        search: BuoySearch,
        resume: Resume | None,
    ) -> None:
        self._job = job = mission.job
        self._mission = mission
        self._airspace = airspace
        self._estimate = estimate
        self._budget = budget
        self._search = search
        self._planned = planned_itinerary(mission)
        self._as_drawn = mission.pricing.method == "loiter"  # the baseline is changed only where it would fail
        away = job.route is not None and math.dist(self._planned.end_m, job.recovery_m) > SAME_PLACE_M
        self._via_m = self._planned.end_m if away else None  # a route's own end, before home
        self._left_out = set(mission.pricing.left_out)  # for want of battery
        self._priorities = np.array([buoy.priority for buoy in job.buoys])
        self.request: RouteRequest | None = None
        self._finished: str | None = None  # why there is nothing more to fly but the way home
        self._basis: _Basis | None = None
        self._serial = 0
        self._told: set[str] = set()
        ids = estimate.backlogs.ids
        self._first = ids.index(resume.first) if resume and resume.first in ids else None
        self.life = RouteLife(commanded=self._first is not None or bool(estimate.backlogs.skipped))

    @property
    def first(self) -> int | None:
        """The buoy that the operator wants served before any other, for as long as it is wanted."""
        return self._first if self._first is not None and self._estimate.backlogs.wanted[self._first] else None

    def commanded(self, first: int | None) -> None:
        """The operator has changed what is wanted, so the route in force is given up as soon as there is another."""
        self._first = first
        self.life.command()

    def what_bars(self, k: int, now: Situation) -> Result | None:
        """What forbids even the shortest visit to a buoy from here, on the terms that a route is asked for."""
        job, reach = self._job, self._estimate.reach
        airframe, centre_m = now.limits.binding(job.airframe), reach.centres_m[k].tolist()
        ring_m = job.link.dwell(0.0, reach.ranges_m[k], now.turn_radius_m, 1 / airframe.endurance_mps).reach_m
        start_m, nearest_m = (self._airspace.room_for(each, 0.0) for each in (now.vehicle.position_m, centre_m))
        short_m = min(ring_m, job.buoys[k].sight_m or math.inf) - math.dist(nearest_m or centre_m, centre_m)
        if not (start_m and nearest_m) or short_m < 0 or (way := self._airspace.way(start_m, nearest_m)) is None:
            return Result.AIRSPACE
        corners = way @ (1, 1j)
        last_leg = corners[-1] - corners[-2]
        corners[-1] -= last_leg * min(short_m / max(abs(last_leg), 1.0), 1.0)
        seconds, joules = passage(airframe, corners, now.winds[0], 0.0).seconds_and_joules(airframe)
        spent_j = float(joules.sum()) + _SHORTEST_VISIT_S * self._planned.cruise_w
        there = TurningPoint(spent_j, float(seconds.sum()), (corners[-1].real, corners[-1].imag))
        need = self._budget.need(now._replace(wind_std_mps=MEASURED_WIND_STD_MPS), there)
        usable_j = self._budget.likely_j
        return None if need.least_j < (math.inf if usable_j is None else usable_j) else Result.BATTERY

    def take(self, answer: RouteAnswer | None, time_s: float) -> list[str]:
        life = self.life
        if (asked := life.asked) is None:
            return []
        if answer is None or answer.serial != asked.request.serial:
            if time_s - asked.asked_s <= _DEADLINE_S:
                return []
            answer = RouteAnswer(serial=asked.request.serial, problem="it was not ready in time")
        if life.outdated:
            life.happen(Outcome.DROPPED)
            return []
        if (first := asked.request.first) is not None and (answer.first_barred or (life.commanded and answer.problem)):
            life.happen(Outcome.DROPPED)
            self.commanded(None)
            why = answer.problem or "the battery or the fence does not allow it"
            return [f"cannot take buoy {self._job.buoys[first].id} first: {why}"]
        if answer.knots:
            life.solve(asked, answered_itinerary(asked.request, answer))
            return self._once([f"the new route cannot finish buoy {buoy_id}" for buoy_id in answer.left])
        life.happen(Outcome.FAILED if answer.problem else Outcome.KEPT, time_s)
        if answer.left:  # there is no route that brings anything
            is_short = asked.tight or set(answer.left) <= self._left_out
            self._finished = "battery" if is_short or not asked.request.fence else "no way to the other buoys"
        elif asked.last_chance:
            self._finished = "the end of the route"
        return self._once([f"keeping the route, as no new one came: {answer.problem}"] * bool(answer.problem))

    def reason_to_return(self, navigator: Navigator) -> str | None:
        backlogs = self._estimate.backlogs
        if not backlogs.wanted_count and (self._via_m is None or navigator.path_ended):
            return "nothing more to collect" if backlogs.unfinished else "all collected"
        return self._finished

    def _once(self, texts: list[str]) -> list[str]:
        fresh = [text for text in texts if text not in self._told]
        self._told.update(fresh)
        return fresh

    def watch(self, now: Situation, navigator: Navigator, view: Outlook, *, homebound: bool) -> None:
        """Leaves a request in `request` when one is due."""
        time_s = now.vehicle.time_s
        if not self.life.may_ask(time_s) or time_s < navigator.ready_s:
            return
        if homebound and not navigator.needs_way_home:
            return
        end = now.destination if homebound or self._via_m is None else Destination(self._via_m)
        if self._basis is None:  # the plan's own
            home = Destination(self._job.home_at(time_s - (self._estimate.launch_s or time_s)), self._job.home_mps)
            planned_end = home if self._job.route and self._via_m is None else end
            forecast = self._job.wind_field.later(-(self._estimate.launch_s or 0.0))
            self._basis = self._basis_now(now, navigator, view, planned_end)._replace(wind=forecast)
        elif navigator.route is not self._basis.route:
            self._basis = self._basis._replace(route=navigator.route, spare_bits=self._spare_bits(view))
        if homebound:
            due = not navigator.homeward or navigator.lost or self._end_moved(self._basis, end, time_s)
            cause = Cause.WAY_HOME if due or self.life.unsettled is Cause.WAY_HOME else None
        else:
            cause = self._cause(self._basis, now, navigator, view, end)
        if cause:
            basis = self._basis_now(now, navigator, view, end)
            self._basis = basis if cause is Cause.WIND else basis._replace(wind=self._basis.wind)
            self._ask(now, navigator, view, end, cause)

    def _spare_bits(self, view: Outlook) -> Array:
        return view.coming_bits - self._estimate.backlogs.remaining_bits - self._waiting_bits()

    def _waiting_bits(self) -> Array:
        """The wait for a sleeping radio takes the place of so many."""
        estimate = self._estimate
        return estimate.places.waking.wait_s * self._job.radio.modem_rate_bps * estimate.backlogs.rate_factor

    def _basis_now(self, now: Situation, navigator: Navigator, view: Outlook, end: Destination) -> _Basis:
        return _Basis(
            time_s=now.vehicle.time_s,
            wanted=self._estimate.backlogs.wanted.copy(),
            sought=self._search.sought.copy(),
            search_changes=self._search.changes,
            wind=now.winds[0].later(-now.vehicle.time_s),
            reach=self._estimate.reach,
            end=end,
            route=navigator.route,
            spare_bits=self._spare_bits(view),
        )

    def _ending(self, navigator: Navigator) -> bool:
        """Whether it is the last chance to turn back. A plan that can slow down may collect until its last second."""
        route = navigator.route
        early = self._via_m is None and not (route.planned and self._job.link.gain_by_slowing)
        soon = early and navigator.place.on_path and route.left_s(navigator.place) < _ENDING_S + navigator.lead_s
        return not route.ends_in_laps and (navigator.path_ended or soon)

    @staticmethod
    def _end_moved(was: _Basis, end: Destination, time_s: float) -> bool:
        ahead_s = 60.0
        return math.dist(was.end.after(time_s - was.time_s + ahead_s), end.after(ahead_s)) > SAME_PLACE_M

    def _is_tight(self, navigator: Navigator, view: Outlook) -> bool:
        route, usable_j = navigator.route, self._budget.usable_j
        rest_j = _TIGHT * route.cruise_w * route.left_s(navigator.place, view.more_laps)
        return usable_j is not None and usable_j < rest_j + self._budget.way_home.least_j

    def _cause(
        self, was: _Basis, now: Situation, navigator: Navigator, view: Outlook, end: Destination
    ) -> Cause | None:
        time_s, sought = now.vehicle.time_s, self._search.sought
        if navigator.lost:
            return Cause.OFF_ROUTE
        if self.life.commanded:
            return Cause.COMMAND
        if self._ending(navigator):
            return Cause.ENDED
        if navigator.route.ends_in_laps and self._job.link.gain_by_slowing:  # they are repeated and turned as flown
            return Cause.BATTERY if self._periodic(was, now, navigator, view) is Cause.BATTERY else None
        if self._search.changes != was.search_changes:
            return Cause.SEARCH
        if (sought != was.sought).any():
            return Cause.FOUND
        if (self._estimate.backlogs.wanted != was.wanted).any():
            return Cause.DONE
        expected_mps = wind_at(was.wind, now.vehicle.position_m, time_s)
        if now.wind_std_mps < KNOWN_MPS and math.dist(now.wind_mps, expected_mps) > _WIND_MPS:
            return Cause.WIND
        if self._end_moved(was, end, time_s):
            return Cause.LANDING if self._job.landing_items and end.as_uploaded else Cause.HOME_MOVED
        return self.life.unsettled or self._periodic(was, now, navigator, view)

    def _periodic(self, was: _Basis, now: Situation, navigator: Navigator, view: Outlook) -> Cause | None:
        """The period is shortest near the end of a visit, where a few seconds decide whether it must turn back."""
        estimate = self._estimate
        backlogs = self._estimate.backlogs
        reach = self._estimate.reach
        served = backlogs.wanted & ~self._search.sought
        sending_bps = self._job.link.sending_bps(navigator.route.best_rate_bps) * backlogs.rate_factor
        talk_s = backlogs.remaining_bits / sending_bps
        way_in_s = np.maximum(np.sqrt(estimate.slant_squared_m2) - reach.ranges_m, 0.0) / now.limits.airspeed_max_mps
        scheduled = backlogs.heard & (view.planned_share > 0)
        soonest_s = (way_in_s + talk_s * ~backlogs.doubtful)[served & (scheduled | backlogs.doubtful)].min(
            initial=math.inf
        )
        since_s = now.vehicle.time_s - was.time_s
        if since_s >= _LONGEST_PERIOD_S / 2 and self._is_tight(navigator, view):
            return Cause.BATTERY
        if since_s >= _LONGEST_PERIOD_S:
            return Cause.REVIEW
        moved_m = reach.centres_m - was.reach.centres_m - since_s * was.reach.drifts_mps
        changes = {
            Cause.BUOY_MOVED: np.hypot(*moved_m.T) / reach.ranges_m,
            Cause.RANGE: abs(reach.ranges_m / was.reach.ranges_m - 1),
            Cause.BACKLOG: abs(self._spare_bits(view) - was.spare_bits) / sending_bps / (talk_s + _SHORT_VISIT_S),
            Cause.FINISH: _WORTH_SOLVING * (scheduled & (view.coming_bits < _FINISHING_S * sending_bps)),
        }
        change, cause = max((float(each[served].max(initial=0.0)), cause) for cause, each in changes.items())
        period_s = max(_PERIOD * soonest_s, _PERIOD_PER_VISIT_S * min(served.sum(), VISITS), _SHORTEST_PERIOD_S)
        return cause if change >= _WORTH_SOLVING and since_s >= period_s * min(_PRESSING / change, 1.0) else None

    def _ask(self, now: Situation, navigator: Navigator, view: Outlook, end: Destination, cause: Cause) -> None:
        job = self._job
        estimate = self._estimate
        backlogs = self._estimate.backlogs
        lead_s = navigator.lead_s
        homeward = cause is Cause.WAY_HOME
        start_m, start_air_mps = (navigator.homeward_state_after if homeward else navigator.state_after)(lead_s, now)
        sought = self._search.sought & (not homeward)
        served = backlogs.wanted & ~self._search.sought & (not homeward)
        coming_bits = lead_s * estimate.rate_bps * backlogs.rate_factor * view.planned_share * ~backlogs.doubtful
        contact_bits = (
            job.radio.contact_s * job.radio.modem_rate_bps * np.where(backlogs.heard, _CONTACT_HEARD, _CONTACT_UNHEARD)
        )
        worth = self._priorities * (backlogs.remaining_bits + contact_bits + 1.0)
        looks = [look for k in np.flatnonzero(sought).tolist() for look in self._search.looks(k, float(worth[k]))]
        astray = navigator.lost and math.dist(start_m, now.destination.point_m) < 2 * AT_HOME_M
        last_chance = not homeward and (astray or self._ending(navigator))
        # An appraisal trusts the last few bytes to come while circling home, which a silent buoy's will not.
        unheard = last_chance and job.radio.contact_s and (served & backlogs.doubtful & ~backlogs.closing).any()
        # There is no turning back after it, so a buoy that is faint from home must be finished with time to spare.
        is_faint = np.hypot(*(estimate.reach.centres_m - end.point_m).T) > FULL_RATE * estimate.reach.ranges_m
        last_s = _LAST_SPARES * job.link.spare_s * (last_chance & is_faint & ~backlogs.closing)
        beyond_bits = contact_bits + self._waiting_bits() + last_s * job.radio.modem_rate_bps
        # Where the slot trades speed for bytes, a route that will do is the best there is, until the wind changes.
        optimising = not self._as_drawn and (not job.link.gain_by_slowing or cause is Cause.WIND or not served.any())
        optimising |= cause is Cause.DONE and self._first is not None and self.first is None  # the order is free again
        # By the time that the way home begins, the wind will have been measured.
        later = now._replace(winds=tuple(each.later(lead_s) for each in now.winds))
        conditions = self._budget.conditions(later)._replace(wind_std_mps=MEASURED_WIND_STD_MPS)
        usable_j = self._budget.likely_j if served.any() or looks else None
        longest_s = 2 * navigator.route.left_s(navigator.place, view.more_laps) + _OVERRUN_S
        ends_m = start_m, end.point_m, end.after(longest_s)
        self._serial += 1
        first = self.first if self.first is not None and served[self.first] else None
        left_early = first is not None and backlogs.heard[first] and backlogs.silent_s[first] > _LEFT_EARLY_S
        may_stay = not (homeward or navigator.lost or unheard or left_early or self.life.commanded)
        self.request = RouteRequest(
            serial=self._serial,
            job=replace(job, airframe=conditions.airframe),
            fence=job.fence if homeward else self._mission.route_fence(ends_m),
            wind=conditions.wind,
            start_m=start_m,
            start_air_mps=start_air_mps,
            end_m=end.after(lead_s),
            end_mps=end.velocity_mps,
            pack_doubt_j=self._budget.charge.caution_j,
            usable_j=usable_j and usable_j - lead_s * navigator.route.cruise_w,
            conditions=conditions,
            reach=estimate.places.reach(estimate.reach.time_s + lead_s, job.height_m),
            rate_factor=backlogs.rate_factor.copy(),
            need_bits=(np.maximum(backlogs.remaining_bits - coming_bits, 1.0) + beyond_bits) * served,
            worth=worth,
            looks=tuple(looks),
            planned=self._planned,
            flying=navigator.route if may_stay else None,
            place=navigator.place._replace(time_s=navigator.place.time_s + lead_s * navigator.place.on_path),
            more_laps=view.more_laps,
            reordering=cause not in _IN_THE_SAME_ORDER,
            least_gain_j=navigator.least_gain_j if optimising else math.inf,
            block_items=navigator.block_items,
            first=first,
        )
        time_s = now.vehicle.time_s
        tight = self._is_tight(navigator, view)
        self.life.ask(Proposal(self.request, cause, time_s, time_s + lead_s, last_chance, tight))

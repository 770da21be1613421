"""Every reason to give up collecting and go home, most urgent first."""

from mission_core.formats.observation import ModeKind, Observation, VehicleState, kind_of
from mission_core.mission.waypoints import FlightPlan
from onboard.control.navigator import Navigator
from onboard.safety.budget import ReturnBudget
from onboard.safety.thresholds import DISK_FULL_S, FLOWN_ON_S, RADIO_DOWN_S
from onboard.situation import Situation


class Recall:
    def __init__(self, budget: ReturnBudget, waypoints: FlightPlan) -> None:
        self._budget = budget
        self._return_items = waypoints.return_items
        self._return_path_items = waypoints.return_path_items
        self._item: int | None = None
        self._radio_down_s = self._disk_full_s = 0.0

    def reason(self, seen: Observation, now: Situation, navigator: Navigator) -> str | None:
        watched_s = min(now.elapsed_s, 2 * navigator.route.job.slot_s)  # nothing is known of an outage of our own
        self._radio_down_s = 0.0 if seen.radio_ok else self._radio_down_s + watched_s
        self._disk_full_s = 0.0 if seen.disk_ok else self._disk_full_s + watched_s
        short = self._budget.reason_to_return(now)
        if seen.vehicle.battery_failsafe:
            return "the autopilot's battery failsafe"
        if short:
            return short
        if self._sent_home(now, navigator):
            return "sent home"
        if navigator.ran_out and kind_of(now.vehicle.mode) is ModeKind.RETURN:
            return "the end of the route"
        if self._is_returning(now.vehicle):
            return "sent home"
        if self._radio_down_s > RADIO_DOWN_S:
            return "the radio is down"
        if self._disk_full_s > DISK_FULL_S:
            return "the store is full"
        return None

    def _is_returning(self, vehicle: VehicleState) -> bool:
        """With return paths, a person's or a failsafe's return is back in the mission at once, and must stay one."""
        kind, items = kind_of(vehicle.mode), self._return_path_items
        return bool(items) and (kind is ModeKind.RETURN or (kind is ModeKind.MISSION and vehicle.item in items))

    def _sent_home(self, now: Situation, navigator: Navigator) -> bool:
        """While collecting, the daemon never jumps to the return. It is reached by the path's end, or by a person."""
        before = self._item
        self._item = now.vehicle.item
        route = navigator.route
        if self._item not in self._return_items or before in self._return_items:
            return False
        place = navigator.place
        laps_to_go = route.segments[place.segment].laps - place.laps_flown - 1
        return route.left_s(place, laps_to_go) > now.elapsed_s + FLOWN_ON_S

"""How an aircraft gets home when the decisions cannot be asked."""

import math

import numpy as np

from mission_core.formats.observation import ModeKind, VehicleState, kind_of
from mission_core.geo.airspace import Airspace
from mission_core.mission.mission import Mission
from mission_core.mission.waypoints import flight_plan


def item_that_leads_home(mission: Mission, state: VehicleState) -> int | None:
    """None when a straight return will do. That would cross a keep-out, or break off a landing."""
    plan, job = flight_plan(mission), mission.job
    if kind_of(state.mode) is ModeKind.MISSION and state.item in (*plan.return_items, *plan.return_path_items):
        return state.item
    if not job.fence or kind_of(state.mode) not in (ModeKind.MISSION, ModeKind.STEERED):
        return None
    places_m = np.array([state.home_m or job.home_m, *(each.position_m for each in plan.exits)])
    sees_home, *sees = Airspace(job.fence).sees(state.position_m, places_m)
    in_sight = [] if sees_home else [each for each, is_seen in zip(plan.exits, sees, strict=True) if is_seen]
    best = min(in_sight, key=lambda each: math.dist(state.position_m, each.position_m) + each.onward_m, default=None)
    return None if best is None else best.item

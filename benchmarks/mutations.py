"""Takes out one safety rule at a time, in a copy of the code, and sees that a test fails.

Run from the checkout: python -m benchmarks.mutations [WORD]...    (only the rules whose names hold a word)
"""

# ruff: noqa: E501
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from benchmarks.tables import table

ROOT = Path(__file__).parent.parent
BUDGET, HOME = "tests/onboard/safety/test_budget.py", "tests/onboard/safety/test_getting_home.py"
CHARGE = "tests/onboard/safety/test_charge.py"
FLIGHTS, ROUTES = "tests/onboard/director/test_flights.py", "tests/onboard/route/test_rerouting.py"
ERRORS, UNPLANNED = "tests/onboard/daemon/test_errors.py", "tests/onboard/daemon/test_unplanned.py"
DECEIVED, HEALTH = "tests/onboard/safety/test_deceived.py", "tests/onboard/estimate/test_health.py"
HAZARDS, TELEMETRY = "tests/hil/test_hazards.py", "tests/firmware_bridge/ardupilot/test_telemetry.py"
CORE_BUDGET = "../mission_core/mission/budget.py"
BRIDGE, SETTINGS = "../firmware_bridge/ardupilot", "tests/firmware_bridge/ardupilot/test_settings.py"


class Mutation(NamedTuple):
    rule: str
    file: str  # from onboard/
    text: str
    without: str
    tests: str  # a file, and words that choose the tests in it


# fmt: off
MUTATIONS = [Mutation(*each) for each in (
    ("the way home's energy", CORE_BUDGET, "self.route_j + self.home_j +", "self.route_j +", BUDGET),
    ("the margin on the way home", CORE_BUDGET, "SIGMAS * WAY_STD * home_j", "0", BUDGET),
    ("the turn for home", CORE_BUDGET, " + self.turn_j + ", " + ", BUDGET),
    ("the landing's energy", CORE_BUDGET, " + self.landing_j", "", BUDGET),
    ("the landing's airspeed", CORE_BUDGET, "north * times), speed_mps)", "north * times))", BUDGET),
    ("doubt about the landing's wind", CORE_BUDGET, "in (1, stronger)", "in (1, 1)", BUDGET),
    ("the hover", "safety/budget.py", "if limits.lands_vertically", "if False", BUDGET),
    ("the climb", "safety/budget.py", "spent_j += departure_j", "departure_j", BUDGET),
    ("the reserve", "safety/budget.py", "(fraction - self._job.airframe.reserve_fraction)", "fraction", BUDGET),
    ("speeds that are accepted", "safety/budget.py", "now.limits.binding(self._job.airframe)", "self._job.airframe", BUDGET),
    ("doubt about the wind", CORE_BUDGET, "- (headwind_mps + unex", "- (0 + unex", BUDGET),
    ("the way round keep-outs", CORE_BUDGET, "self._airspace.way(point.position_m, goal_m)", "None", BUDGET),
    ("a wind too strong", "safety/budget.py", ">= now.limits.airspeed_max_mps", "> 1e9", BUDGET),
    ("no measure of the charge", "safety/budget.py", "> self._blind_j", "> 1e99", BUDGET),
    ("the reserve of a pack of unknown size", "safety/budget.py", "reserve_fraction + limit.LEARNT_FROM", "reserve_fraction - 1", BUDGET),
    ("a ship's motion", CORE_BUDGET, " - complex(*conditions.goal_mps)", "", BUDGET),
    ("the way on from the fence", CORE_BUDGET, "conditions.onward_m or ", "", BUDGET),
    ("a gauge that has stopped", "safety/charge.py", " + (self.spent_j - gauge.at_j) / (self._counted_capacity_j or math.inf)", "", f"{CHARGE} sticks"),
    ("the gauge", "safety/charge.py", "counts.append(self.at_launch - GAUGE_ERROR - used)", "pass", f"{CHARGE} drains_faster"),
    ("a gauge that drops", "safety/charge.py", "gauge.used + gauge.dropped", "gauge.used", f"{CHARGE} drop_of"),
    ("a gauge that is reset", "safety/charge.py", "max(gauge.dropped + fall, 0.0)", "gauge.dropped + fall", f"{CHARGE} reset"),
    ("a glitch of the gauge", "safety/charge.py", "sorted(self._gauge_window)[limit.MEDIAN_SLOTS // 2][0]", "reported", f"{CHARGE} glitch"),
    ("the gauge in a climb", "safety/charge.py", "    if not level:\n", "    if False:\n", f"{CHARGE} climb"),
    ("the power model", "safety/charge.py", "        if self._label_j:\n", "        if False:\n", f"{CHARGE} flatters"),
    ("the charge at launch", "safety/charge.py", "min(self.at_launch, reading + limit.GAUGE_STEP + flown)", "1.0", f"{CHARGE} starts_part"),
    ("more drain than the model's", "safety/charge.py", "(self._label_j, self.learnt_capacity_j)", "(self._label_j,)", f"{CHARGE} drains_faster"),
    ("the voltage", "safety/charge.py", "if estimate is None:\n", "if True:\n", f"{CHARGE} half_its"),
    ("no more than the label", "safety/charge.py", "min(estimate.capacity_j / draw, counted_j or math.inf)", "estimate.capacity_j / draw", f"{CHARGE} seems_larger"),
    ("a frozen voltage", "safety/charge.py", "each.volts == before", "False", f"{CHARGE} frozen"),
    ("the pack is remembered", "safety/charge.py", "history.readings if history else ()", "()", f"{CHARGE} restart"),
    ("a step of the voltage", "safety/pack_filter.py", ">= limit.STEP_READINGS", ">= 1e9", f"{CHARGE} burst"),
    ("a pack that may be tired", "safety/pack_filter.py", "min(likely, rare + limit.RARE_SHORTFALL)", "likely", f"{CHARGE} slightly"),
    ("rally points", "safety/destination.py", "if limits.rally_m:", "if False:", BUDGET),
    ("the live home", "estimate/estimate.py", "self._follow_home(vehicle.home_m, vehicle.time_s)", "pass", BUDGET),
    ("a return point outside the fence", "safety/destination.py", "if job.fence and", "if False and", f"{HOME} outside"),
    ("a quick turn for home", "route/routing.py", "homeward_state_after if", "state_after if", f"{HOME} strong_wind"),
    ("the battery failsafe", "safety/recall.py", "if seen.vehicle.battery_failsafe:", "if False:", f"{HOME} is_final"),
    ("an operator's return", "safety/recall.py", "if self._sent_home(now, navigator):", "if False:", f"{HOME} skip"),
    ("a dead radio", "safety/recall.py", "> RADIO_DOWN_S", "> 1e9", f"{FLIGHTS} nothing_can"),
    ("a full store", "safety/recall.py", "> DISK_FULL_S", "> 1e9", f"{FLIGHTS} nothing_can"),
    ("a breach", "safety/authority.py", "if vehicle.breach and", "if False and", f"{HOME} breach"),
    ("a breach between slots", "director.py", " and not vehicle.breach", "", f"{HOME} breach"),
    ("a person's mode", "safety/authority.py", "if passing else Event.SAW_OTHER", "if passing else Event.SAW_MISSION", f"{FLIGHTS} pilot_keeps"),
    ("a person's GUIDED", "safety/authority.py", "Authority.PAUSED and vehicle.rc_lost", "None", f"{HOME} persons_guided"),
    ("joining in mid-flight", "safety/authority.py", " and vehicle.item <= self._last_opening_item", "", f"{FLIGHTS} no_record"),
    ("an implausible state", "director.py", "if stale or not is_plausible(vehicle):", "if stale:", "tests/onboard/director/test_bad_input.py"),
    ("an error goes home", "director.py", "self.state.after([Event.ERROR])", "self.state", f"{HOME} an_error"),
    ("an error keeps clear of keep-outs", "safety/arrival.py", "if not now.destination.as_uploaded and", "if True or", f"{HOME} an_error"),
    ("home is remembered", "director.py", "resume.homebound or ", "", f"{HOME} remembered"),
    ("cruise before a landing", "safety/arrival.py", "<= _SPEED_REPEATS", "< 0", f"{HOME} restored"),
    ("the fence guard", "control/controller.py", "if turning and self._guard.needed(", "if False and self._guard.needed(", f"{HOME} fence_guard"),
    ("a clear turn to an exit", "safety/fence_guard.py", "        if self._inner is None:\n            return True", "        return True", f"{FLIGHTS} early_return"),
    ("the parked target", "safety/fence_guard.py", "        if self._inner is None:\n            return home_m", "        return home_m", f"{FLIGHTS} dies_in_guided"),
    ("parking again", "control/guided_navigator.py", "self._parked_m = None  #", "pass  #", f"{HOME} parked_again"),
    ("the mission points home", "control/guided_navigator.py", "self._escape(now) if steered else None", "None", f"{HOME} choosing_the_mission"),
    ("the block not being flown", "control/auto_navigator.py", "room = second if first.start", "room = first if first.start", f"{ROUTES} only_the_block"),
    ("a write is confirmed", "control/auto_navigator.py", "        if taken:\n", "        if True:\n", f"{ROUTES} refused_write"),
    ("a late route", "control/navigator.py", "> offer.proposal.start_s + _LATEST_S", "> 1e9", f"{ROUTES} comes_late"),
    ("a route keeps the fence", "route/request.py", "return Airspace(fence)", "return Airspace(Fence())", f"{ROUTES} inside_the_fence"),
    ("a route that has run out", "safety/recall.py", "if navigator.ran_out and", "if False and", f"{HOME} runs_into"),
    ("no route to a moved home", "control/auto_navigator.py", "> WAY_HOME_PATIENCE_S + self.lead_s", "> 1e9", f"{HOME} no_route"),
    ("walled in by the fence", "control/guided_navigator.py", "> WAY_HOME_PATIENCE_S", "> 1e9", f"{HOME} walled_in"),
    ("no exit in sight", "safety/arrival.py", "> limit.LOOK_FOR_AN_EXIT_S", "> 1e9", f"{HOME} no_exit"),
    ("refused steering", "safety/authority.py", "> self._patience_s", "> 1e9", f"{HOME} refused"),
    ("a stale state", "director.py", "if stale or not", "if not", "tests/onboard/director/test_bad_input.py"),
    ("an error in the loop", "daemon/life.py", "self._send_home(briefing.mission, helm)", "pass", ERRORS),
    ("an error before the loop", "daemon/life.py", "self._autopilot.send_home(steering=self._steering)\n", "pass\n", f"{ERRORS} first_slot"),
    ("a failed loop keeps clear of keep-outs", "daemon/way_back.py", "if not job.fence or", "if True or", f"{ERRORS} keep_out"),
    ("a failed flight is not resumed", "daemon/recorder.py", "time_s, done=True", "time_s", ERRORS),
    ("the gauge, with no mission", "daemon/unplanned.py", "self._gauge_is_low(state, limits, away_m) or ", "", UNPLANNED),
    ("the way home, with no mission", "daemon/unplanned.py", "drain_per_s * home_s", "0", UNPLANNED),
    ("the voltage, with no mission", "daemon/unplanned.py", " or self._volts_are_low(state, limits)", "", UNPLANNED),
    ("a landing, with no mission", "daemon/unplanned.py", "<= limit.UNPLANNED_NEAR_HOME_M", "< 0", UNPLANNED),
    ("a lost sensor goes home", "director.py", "for sensor in self._health.lost) or reason", "for sensor in ()) or reason", f"{DECEIVED} never_said"),
    ("a sensor's glitch", "estimate/health.py", "count_s == self._lasting_s or", "count_s > 0 or", f"{HEALTH} glitch"),
    ("a sensor that comes and goes", "estimate/health.py", "-limit.FORGIVEN * watched_s", "-1e9", f"{HEALTH} adds_up"),
    ("never done without a fix", "director.py", "if not self.located:", "if False:", f"{DECEIVED} never_said"),
    ("nothing learnt without a fix", "estimate/estimate.py", "located = Sensor.POSITION not in failed", "located = True", f"{DECEIVED} learnt"),
    ("the steering without a sensor", "director.py", "(self.state.steering or needs_a_route)", "needs_a_route", f"{DECEIVED} never_said"),
    ("a ship is found with no daemon", "director.py", "if any(now.destination.velocity_mps):", "if False:", f"{DECEIVED} dies"),
    ("no stranding behind a keep-out", "director.py", "if self._navigator.would_strand and", "if False and", f"{DECEIVED} circling"),
    ("one way home without a position", "director.py", "self.located or not navigator.homeward", "True", f"{DECEIVED} made_again"),
    ("a take-off with no height", "director.py", "return climbing and", "return False and", f"{DECEIVED} never_reach"),
    ("no route without a position", "director.py", " or needs_a_route", "", f"{DECEIVED} ship"),
    ("a pattern with no height", "safety/arrival.py", "has_height or self._waypoints.is_on_final(vehicle.item)", "True", f"{DECEIVED} pattern"),
    ("no landing blind", "director.py", "if blind and", "if False and", f"{DECEIVED} blind"),
    ("a return with no item", "director.py", "if Sensor.STATUS in lost:", "if False:", f"{DECEIVED} its_item"),
    ("jumps that are ignored", "estimate/health.py", ">= limit.JUMPS_IGNORED", ">= 1e9", f"{DECEIVED} its_item"),
    ("an airspeed that no wing flies on", "estimate/health.py", "if too_slow or", "if", f"{HEALTH} no_wing"),
    ("a pitot that is far off", "estimate/health.py", "> limit.WORST_CALIBRATION", "> 1e9", f"{HEALTH} far_off"),
    ("a pitot's error", "director.py", " / self._health.airspeed_scale", "", f"{DECEIVED} flown_off"),
    ("the setpoint goes on from the last", "control/controller.py", "self.airspeed_mps or airspeed", "airspeed", f"{DECEIVED} not_found"),
    ("the progress made", "safety/budget.py", "=self._progress.unexplained_mps", "=0.0", f"{DECEIVED} progress"),
    ("a home that leaps", "estimate/estimate.py", "> _HOME_JUMP_M", "> 1e99", f"{HAZARDS} home-jumping"),
    ("a mission that leads away unseen", "safety/arrival.py", "< limit.STRAYING_S", "< 1e99", f"{HAZARDS} sends_it_out"),
    ("a position that leaps", f"{BRIDGE}/sensors.py", "<= _GATE_M", "<= 1e99", f"{TELEMETRY} leaps"),
    ("a position that stands still", f"{BRIDGE}/sensors.py", "> 100 * _MOVING_MPS", "> 1e99", f"{DECEIVED} stays_failed"),
    ("a sensor that has stuck", f"{BRIDGE}/sensors.py", ">= _STILL_S", ">= 1e99", f"{TELEMETRY} is_named"),
    ("the resting voltage", "safety/charge.py", "if limits.rest_volts:", "if False:", f"{CHARGE} at_rest"),
    ("no landing sequence at sea", "../mission_core/mission/waypoints.py", "(_DO_LAND_START, *_LANDINGS)", "()", "tests/hil/test_landing_sequence.py"),
    ("a second battery's warning", f"{BRIDGE}/alarms.py", " and self._batteries.is_sole", "", f"{SETTINGS} second_battery"),
    ("a fence turned off in flight", f"{BRIDGE}/helm.py", "needs_fence=needs_fence", "needs_fence=False", f"{SETTINGS} turned_off"),
)]
# fmt: on


def first_failure(mutation: Mutation, copy: Path) -> str:
    path = copy / "onboard" / mutation.file
    whole = path.read_text()
    path.write_text(whole.replace(mutation.text, mutation.without))
    file, _, words = mutation.tests.partition(" ")
    command = [sys.executable, "-B", "-m", "pytest", "-x", "-q", "--tb=no", "-p", "no:cacheprovider", file, "-k", words]
    output = subprocess.run(command, cwd=copy, capture_output=True, text=True, check=False).stdout
    path.write_text(whole)
    return next((line.split("::")[1].split()[0] for line in output.splitlines() if line.startswith("FAILED")), "")


def main() -> None:
    chosen = [each for each in MUTATIONS if not sys.argv[1:] or any(word in each.rule for word in sys.argv[1:])]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(shutil.copytree(ROOT, Path(folder) / "copy", ignore=shutil.ignore_patterns(".*", "build", "dist")))
        shutil.rmtree(copy / "onboard")  # or a change of the same length, in the same second, would find old bytecode
        shutil.copytree(ROOT / "onboard", copy / "onboard", ignore=shutil.ignore_patterns("__pycache__"))
        failures = [first_failure(mutation, copy) for mutation in chosen]
    table(
        "rule taken out | first test to fail",
        zip((m.rule for m in chosen), (f or "NONE" for f in failures), strict=True),
    )
    sys.exit(not all(failures))


if __name__ == "__main__":
    main()

"""A bench flight from end to end: upload, daemon, launch, faults, home, verdict."""

import dataclasses
import itertools
import json
import math
import time
from collections.abc import Callable
from contextlib import ExitStack, closing

from firmware_bridge.mavlink.dialect import mav
from hil.autopilots.setup import ON_THE_GROUND_S, TAKEOFF_RUN_S
from hil.bench.assembly import assemble, check_options, link_arguments, true_world
from hil.bench.child import Child
from hil.bench.daemon import buoyhawk_command
from hil.bench.ground_station import GroundStation
from hil.bench.options import BenchOptions
from hil.bench.output import Output, claimed_output
from hil.bench.rig import Rig
from hil.bench.watching import invite
from hil.procedure.hazards import as_cues
from hil.procedure.testbed import Script
from hil.scoring.record import HOME_M
from hil.scoring.summary import Flown, Summary, summarise
from hil.world.payload import ever_held, sound_in_store
from mission_core.errors import BadInput, FellShort
from mission_core.formats.atomic import write_atomically
from mission_core.formats.flight_log import flight_folders
from mission_core.formats.mission_file import decode_mission, read_mission_bytes
from mission_core.mission.mission import Mission
from mission_core.mission.waypoints import flight_plan

Progress = Callable[[str], None]

_GROUND_SPEEDUP = 8.0  # the autopilot gives up on a transfer by its own clock, which must leave a busy host some time
_PREPARE_S = 900.0  # real seconds for each step before launch
_ARMING_S = 180.0
_OBJECTING_S = 30.0  # simulated; an objection may pass, as when the estimator settles
_EXIT_S = 20.0
_HEARING_THE_DATE_S = 6.0  # a daemon that has just started must first ask for the autopilot's clock
_CATAPULT_SERVO = 7
_CATAPULT_CYCLE = ((1000, 0.5), (2000, 2.0))  # its servo's microseconds, and for how long


def _upload(rig: Rig, options: BenchOptions, output: Output) -> None:
    command = buoyhawk_command("upload", output.mission, *link_arguments(options, rig.board))
    upload = Child(command, output.workings / "upload.log")
    try:
        rig.run_until(lambda: upload.poll() is not None, _PREPARE_S, "the upload")
    finally:
        upload.kill()
    if upload.poll() != 0:
        raise FellShort(f"the upload failed: {upload.last_words}")


def _ready_daemon(rig: Rig, progress: Progress) -> None:
    daemon = rig.daemon
    if daemon is None:
        rig.witness.daemon_ready = False  # it must be ready with this upload
        progress("waiting for your daemon to say that it is ready: start `buoyhawk fly` now")
        rig.run_until(lambda: rig.witness.daemon_ready, _PREPARE_S, "your daemon")
        return
    daemon.start()
    rig.run_until(
        lambda: not daemon.running or ((daemon.ready or daemon.objections) and rig.lockstep.in_step),
        _PREPARE_S,
        "the daemon's start",
    )
    until_s = rig.board.time_s + _OBJECTING_S
    rig.run_until(lambda: not daemon.running or daemon.ready or rig.board.time_s > until_s, _PREPARE_S, "the checks")
    for objection in () if daemon.ready else daemon.objections:
        rig.record.note(f"launching, though the daemon says: {objection}")
    if daemon.child and not daemon.running:
        raise FellShort(f"the daemon did not start: {daemon.child.last_words}")


def prepare(
    rig: Rig, station: GroundStation, mission: Mission, options: BenchOptions, output: Output, progress: Progress
) -> None:
    rig.speedup = min(options.speedup, _GROUND_SPEEDUP)
    rig.run_until(lambda: rig.witness.now and rig.witness.mode, _PREPARE_S, "the autopilot's start")
    if rig.witness.distance_home_m > HOME_M:
        lat, lon = rig.job.origin.to_geodetic(*rig.job.home_m)
        raise BadInput(
            f"{options.connect}: the simulated aircraft is {rig.witness.distance_home_m:.0f} m from the mission's "
            f"home; start the simulator at {lat:.6f},{lon:.6f}"
        )
    progress("uploading")
    _upload(rig, options, output)
    rig.run_until(station.connected.done, _PREPARE_S, "the ground station's start")
    station.connected.result()
    download = station.download_mission()
    rig.run_until(download.done, _PREPARE_S, "the ground station's download")
    if download.result() != [item.command for item in flight_plan(mission).items[1:]]:
        raise FellShort("the ground station downloaded other items than were uploaded")
    _ready_daemon(rig, progress)  # only now: on a shared link, DroneKit would take the daemon's items for its own
    if rig.world.launch_s is not None and not (options.connect or options.radio):
        rig.speedup = options.speedup
        launch_s = max(ON_THE_GROUND_S - TAKEOFF_RUN_S, rig.board.time_s + _HEARING_THE_DATE_S)
        rig.run_until(lambda: rig.board.time_s > launch_s, _PREPARE_S, "the wait for the launch time")


def _catapult(rig: Rig) -> Script:
    """Fires until the aircraft flies: with no wind on the ground, one shot does not lift SITL's heavy plane."""
    while not rig.witness.armed:
        yield
    for pulse_us, for_s in itertools.cycle(_CATAPULT_CYCLE):
        rig.board.command(mav.MAV_CMD_DO_SET_SERVO, _CATAPULT_SERVO, pulse_us)
        until_s = rig.board.time_s + for_s
        while rig.board.time_s < until_s:
            yield


def launch(rig: Rig, station: GroundStation, speedup: float, mode: str) -> None:
    witness = rig.witness
    began_s = rig.board.time_s
    began_at = time.monotonic()
    asked_at, asked_in = -math.inf, ""
    catapult = _catapult(rig) if rig.world.model.endswith("catapult") else iter(())
    while not witness.track:
        next(catapult, None)
        if not witness.armed and (witness.mode != asked_in or time.monotonic() - asked_at > 0.2):
            asked_at, asked_in = time.monotonic(), witness.mode
            station.launch(mode)
        rig.speedup = speedup if witness.armed or asked_at - began_at > 0.5 else rig.speedup
        if rig.board.time_s - began_s > _ARMING_S and (witness.armed or time.monotonic() - began_at > 20):
            said = "; ".join(dict.fromkeys(witness.autopilot_texts[-4:]))
            raise FellShort(
                f"the aircraft did not {'take off' if witness.armed else 'arm'}; the autopilot said: {said}"
            )
        rig.step()


def _stop_daemon(rig: Rig) -> None:
    """Stop it as systemd would."""
    daemon = rig.daemon
    if daemon is None or daemon.child is None or daemon.killed:
        return
    daemon.child.terminate()
    deadline = time.monotonic() + _EXIT_S
    while daemon.running and time.monotonic() < deadline:
        rig.board.serve(0.02)
    if daemon.running:
        daemon.kill()
        rig.record.problems.append(f"the daemon did not stop within {_EXIT_S:.0f} s of SIGTERM")
    elif "complete" not in daemon.result:
        rig.record.problems.append(f"the daemon failed: {daemon.child.last_words}")


def _let_station_catch_up(rig: Rig, station: GroundStation) -> None:
    """Its log is to hold the whole flight, and the mode that it ended in."""
    heard_s, deadline = station.time_s, time.monotonic() + _EXIT_S
    while station.time_s < rig.board.time_s and time.monotonic() < deadline:
        rig.board.serve(0.01)
        if station.time_s > heard_s:
            heard_s, deadline = station.time_s, time.monotonic() + _EXIT_S


def fly_on_bench(options: BenchOptions, progress: Progress = lambda text: None) -> Summary:
    """Raises BadInput before anything flies, and FellShort if the aircraft cannot be launched."""
    data = read_mission_bytes(options.mission)
    mission = decode_mission(data, str(options.mission))
    flight_plan(mission)
    check_options(options)
    world = true_world(options, mission.job)
    with claimed_output(options, mission.job, world, data, progress) as output, ExitStack() as stack:
        held = {buoy_id: ever_held(outbox) for buoy_id, outbox in output.all_outboxes().items()}
        stored = {buoy_id: sound_in_store(output.store, buoy_id) for buoy_id in held}
        earlier = flight_folders(output.store)
        rig = assemble(stack, mission, world, options, output, progress)
        boot_unix_s = None if world.launch_s is None or options.connect else world.launch_s - ON_THE_GROUND_S
        station = stack.enter_context(closing(GroundStation(rig.board.ground.url, output.ground_log, boot_unix_s)))
        prepare(rig, station, mission, options, output, progress)
        if options.watch:
            invite(rig, options, progress)
        progress("launching")
        launch(rig, station, options.speedup, options.launch_mode)
        launched_at = time.monotonic()
        injected = rig.fly(as_cues(options.faults), options.time_limit_s)
        real_s = time.monotonic() - launched_at
        _stop_daemon(rig)
        _let_station_catch_up(rig, station)
        logs = [folder for folder in flight_folders(output.store) if folder not in earlier]
        summary = summarise(rig, mission, options, output, held, Flown(real_s, injected, logs, stored))
        write_atomically(output.summary, json.dumps(dataclasses.asdict(summary), indent=1).encode() + b"\n")
    return summary

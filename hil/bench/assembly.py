"""Builds the rig that a flight's options ask for."""

import os
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import serial

from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.mavlink.ports import is_serial
from firmware_bridge.radio.keys import read_key
from hil.autopilots.arduplane import STOCK_AIRSPEEDS_MPS, ArduPlane, find_binary
from hil.autopilots.attached import Attached
from hil.autopilots.autopilot import BUILTIN, BuiltIn, boot, started
from hil.autopilots.port import ServedPort
from hil.autopilots.relay import Relay, SimulatedAutopilot
from hil.autopilots.setup import Setup
from hil.bench.battery import AttachedBattery, SitlBattery
from hil.bench.daemon import Daemon, Lockstep
from hil.bench.options import BenchOptions
from hil.bench.output import Output
from hil.bench.rig import Rig
from hil.bench.sitl_wind import SitlWind
from hil.bench.wall_clock import WallClock, find_libfaketime
from hil.procedure.hazards import FAULTS, as_cues
from hil.scoring.true_flight import TrueFlight
from hil.world.modems import Modems
from hil.world.pack import Pack
from hil.world.world import World
from hil.world.world_file import read_world
from mission_core.errors import BadInput
from mission_core.mission.mission import Job, Mission

_SIGNING_EPOCH_S = 1420070400
_OWN_PATIENCE = ("--timeout", 60)  # the bench's own autopilot is sure to answer, however busy the host
_IN_THE_DAEMONS_PROCESS = ("daemon-restart", "daemon-kill", "clock-step", "disk-full", "controller-error")
_IN_THE_BENCHS_BATTERY = ("gauge-stuck", "gauge-slow", "pack-tired", "pack-part-used", "drag")


def _check_faults(options: BenchOptions) -> None:
    for name, _, _ in as_cues(options.faults):
        if options.radio and name in _IN_THE_DAEMONS_PROCESS:
            raise BadInput(f"--fault {name}: with --radio the daemon is not the bench's own, so it is left alone")
        corruptions = FAULTS[name].link if name in FAULTS else ()
        if options.signing_key and not all(corruption.loses for corruption in corruptions):
            raise BadInput(f"--fault {name}: it alters messages, which --signing-key would refuse; leave one out")
        if options.radio and not options.serve and (corruptions or name == "link-drop"):
            raise BadInput(f"--fault {name}: the daemon's link must pass through the bench; add --serve")
        if options.connect and name in _IN_THE_BENCHS_BATTERY:
            raise BadInput(f"--fault {name}: with --connect the bench does not know the true charge")


def true_world(options: BenchOptions, job: Job) -> World:
    """`--wind` comes before the world file's."""
    world = read_world(options.world, job) if isinstance(options.world, Path) else options.world or World.of(job)
    if options.connect and (world.parameters or world.fronts or world.wind != job.wind):
        raise BadInput(f"{options.world}: with --connect, the wind and the parameters are your simulator's to set")
    return world.in_steady_wind(*options.wind) if options.wind else world


def check_options(options: BenchOptions) -> None:
    """Everything that can be refused before a file is written."""
    if options.connect:
        given = {"--autopilot": options.autopilot != BUILTIN, "--wind": options.wind, "--param": options.parameters}
        for flag in (flag for flag, value in (given | {"--signing-key": options.signing_key}).items() if value):
            raise BadInput(f"{flag} sets up the bench's own autopilot, and --connect attaches to yours; leave one out")
    elif options.autopilot != BUILTIN:
        find_binary(options.autopilot)
    if options.serve and not options.radio:
        raise BadInput("--serve is for a daemon that you run yourself, which needs the modems too; add --radio")
    if options.radio and not (options.serve or options.connect):
        raise BadInput("with --radio you run the daemon yourself, and it needs an autopilot; add --serve or --connect")
    for path in (options.key, options.signing_key):
        if path:
            read_key(path)
    _check_faults(options)


def link_arguments(options: BenchOptions, board: Relay) -> list[object]:
    """How the bench's own `upload` and `fly` reach the autopilot."""
    signing = ("--signing-key", options.signing_key.absolute()) if options.signing_key else ()
    return ["--connect", board.companion.url, "--system", board.autopilot.system, *_OWN_PATIENCE, *signing]


def _served_port(url: str, baud: int) -> ServedPort:
    try:
        if is_serial(url):
            device = serial.Serial(url, baud, exclusive=True)
            os.set_blocking(device.fileno(), False)
            return ServedPort(device=device)
        scheme, host, number = url.split(":")
        if scheme == "tcpin" and host and 0 < int(number) < 65536:
            return ServedPort((host, int(number)))
    except OSError as error:
        raise BadInput(f"--serve {url}: {error.strerror or error}") from None
    except ValueError:
        pass
    raise BadInput(f"--serve {url}: give a serial port, or tcpin:HOST:PORT")


def _warn_about_arduplane(autopilot: ArduPlane, mission: Mission, progress: Callable[[str], None]) -> None:
    if not autopilot.isolated:
        progress(
            "warning: this system gives no network namespace, so ArduPlane SITL can be reached from your network, and "
            "sends its state there; use a firewall, or go offline"
        )
    speeds = np.concatenate([np.linalg.norm(segment.track.air_mps, axis=1) for segment in mission.segments])
    low, high = STOCK_AIRSPEEDS_MPS
    if speeds.min() < low or speeds.max() > high:
        progress(
            f"warning: the plan flies {speeds.min():.0f} to {speeds.max():.0f} m/s, and SITL's plane only {low} to "
            f"{high} m/s; it will not keep to the plan"
        )


def assemble(
    stack: ExitStack,
    mission: Mission,
    world: World,
    options: BenchOptions,
    output: Output,
    progress: Callable[[str], None],
) -> Rig:
    job = mission.job
    setup = Setup.in_world(mission, world, options.seed, options.parameters)
    key, signing_key = (read_key(path) if path else None for path in (options.key, options.signing_key))
    companion = stack.enter_context(closing(_served_port(options.serve, options.baud))) if options.serve else None
    outboxes = output.outboxes(job)
    radio = Modems(
        job,
        outboxes,
        output.workings,
        world=world,
        key=key,
        seed=options.seed,
        serial_port=options.radio,
        baud=options.radio_baud,
    )
    modems = stack.enter_context(radio)

    autopilot: SimulatedAutopilot
    if options.connect:
        autopilot = stack.enter_context(closing(Attached(Address(options.connect, options.baud))))
    else:
        autopilot = stack.enter_context(started(options.autopilot, setup, output.workings / "arduplane"))
    if isinstance(autopilot, ArduPlane):
        _warn_about_arduplane(autopilot, mission, progress)
    elif world.model == "quadplane" and not options.connect:
        progress("note: the built-in autopilot cannot hover, so it flies as a plane and pays for the hovers")
    board = stack.enter_context(closing(Relay(autopilot, companion)))
    if not options.connect:
        boot(board)
    if world.rally_m:
        board.store_rally_points([job.origin.to_geodetic(*point_m) for point_m in world.rally_m], job.altitude_m)
    if signing_key:
        timestamp = round((time.time() - _SIGNING_EPOCH_S) * 1e5)
        board.tell_autopilot(mav.MAVLink_setup_signing_message(1, 1, signing_key, timestamp))

    steps_clock = any(fault[0] == "clock-step" for fault in options.faults)
    clock = WallClock(output.workings / "clock", find_libfaketime()) if steps_clock else None
    daemon = None
    if not options.radio:
        arguments = [*link_arguments(options, board), "--radio", modems.port, "--store", output.store]
        arguments += ["--radio-clock", "autopilot"]
        arguments += ["--steer", options.steer, *(("--key", options.key.absolute()) if options.key else ())]
        breakable = any(fault[0] == "controller-error" for fault in options.faults)
        daemon = Daemon(
            arguments, output.workings / "daemon.log", clock.environment if clock else {}, breakable=breakable
        )
        stack.callback(daemon.kill)
    pack = autopilot.vehicle.pack if isinstance(autopilot, BuiltIn) else Pack(setup.battery_wh)
    battery = None
    if not isinstance(autopilot, BuiltIn):
        battery = AttachedBattery(board, pack) if options.connect else SitlBattery(board, setup, pack)
    return Rig(
        mission=mission,
        board=board,
        witness=TrueFlight(board, job, world, progress, wind_known=not options.connect),
        modems=modems,
        outboxes=outboxes,
        pack=pack,
        battery=battery,
        wind=SitlWind(board) if isinstance(autopilot, ArduPlane) and world.wind_varies else None,
        lockstep=Lockstep(board, signing_key),
        daemon=daemon,
        wall_clock=clock,
        speedup=options.speedup,
    )

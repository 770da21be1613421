"""`buoyhawk simulate`."""

import sys
from pathlib import Path
from typing import Any

import click

from buoyhawk.bench_options import fault_option, world_option
from buoyhawk.link_options import steer_option
from buoyhawk.options import PATH, Finite, Whole, emit, json_option, progress, refuse_to_clobber, wind_option


def _text(result: dict[str, Any]) -> str:
    energy, step = result["energy_kj"], result["step_us"]
    lines = [f"{event['t_s']:6.0f} s  {event['text']}" for event in result.get("events", ()) if result["runs"] == 1]
    lines += [
        f"{result['controller']}: {result['completed']} of {result['runs']} flights collected everything",
        f"slots over a limit: {result['limit_violations']}; slots with no answer: {result['infeasible_slots']}",
        f"energy: mean {energy['mean']:.2f} kJ ({energy['mean'] / result['planned_energy_kj'] - 1:+.1%} on the plan), "
        f"95th percentile {energy['p95']:.2f} kJ",
        f"control step: median {step['median']:.0f} µs, 99th percentile {step['p99']:.0f} µs",
    ]
    if "safe" in result:
        lines.append(
            f"safe: {result['safe']} of {result['runs']}; least battery {result['battery_fraction']:.0%}; "
            f"{result['reroutes']:.1f} reroutes a flight; 99% of the time within {result['bank_p99_deg']:.0f}° of bank"
        )
    if result.get("ground_clearance_m") is not None:
        lines.append(f"least height over land: {result['ground_clearance_m']:.0f} m")
    return "\n".join([*lines, *(f"problem: {problem}" for problem in result.get("problems", ()))])


@click.command()
@click.argument("mission_path", metavar="M.bhm", type=PATH)
@click.option("--runs", type=Whole(1, 1_000_000), default=100, show_default=True, help="Flights to fly.")
@click.option("--seed", type=Whole(0), default=0, show_default=True, help="For gusts and radio losses.")
@click.option(
    "--controller",
    type=click.Choice(["adaptive", "paper", "open-loop"]),
    default="adaptive",
    show_default=True,
    help="The daemon's own, the paper's slot problem, or the paper's baseline.",
)
@world_option
@steer_option
@fault_option
@wind_option
@click.option("--gust", type=Finite(0, 100), metavar="STD", help="Gusts on each axis, in m/s.")
@click.option("--trace", type=PATH, metavar="FILE", help="Write the first flight as a track CSV.")
@json_option
def command(
    mission_path: Path,
    runs: int,
    seed: int,
    controller: str,
    world: Path | None,
    steer: str,
    faults: tuple[tuple[str, float], ...],
    wind: tuple[float, float] | None,
    gust: float | None,
    trace: Path | None,
    as_json: bool,
) -> None:
    """Fly a mission many times in random gusts, in seconds, with no daemon or radio.

    With --world, --steer or --fault, or a scenario with a modem or a wind field, the daemon's decisions fly the
    built-in autopilot, and the buoys are numbers. Otherwise it flies the paper's kinematics, which have no lag.
    Exits 1 if a flight left data behind, broke a limit or was unsafe.

    \b
    Examples:
      buoyhawk simulate mission.bhm --runs 500 --gust 1
      buoyhawk simulate mission.bhm --world swell.toml --runs 1 --trace flown.csv
      buoyhawk simulate mission.bhm --wind 12@240 --fault gauge-stuck@0
    """
    import dataclasses

    from msgspec.structs import replace

    from hil.monte_carlo.in_world import WorldTrial
    from hil.monte_carlo.runs import Flyable, Trial, simulate
    from hil.procedure.hazards import as_cues
    from hil.world.world import World
    from hil.world.world_file import read_world
    from mission_core.formats.atomic import write_atomically
    from mission_core.formats.mission_file import read_mission
    from mission_core.formats.track_csv import track_csv

    steered = click.get_current_context().get_parameter_source("steer") is click.core.ParameterSource.COMMANDLINE
    asks_for_world = bool(world or faults or steered)
    if asks_for_world and controller != "adaptive":
        raise click.UsageError(f"--controller {controller} has no autopilot: leave out --world, --steer or --fault")
    as_cues(faults)
    mission = read_mission(mission_path)
    truth = read_world(world, mission.job) if world else World.of(mission.job)
    if wind is not None:
        truth = truth.in_steady_wind(*wind)
    if gust is not None:
        truth = dataclasses.replace(truth, wind=replace(truth.wind, std_mps=gust))
    if trace:
        refuse_to_clobber(trace, mission_path, world or mission_path)
    trial: Flyable = Trial(mission, controller, truth.wind, seed)
    if asks_for_world or ((truth.modem or mission.job.forecast) and controller == "adaptive"):
        trial = WorldTrial(mission, truth, steer, seed, faults)

    def tell(flown: int) -> None:
        if runs >= 50 and flown % (runs // 10) == 0:
            progress(f"flown {flown} of {runs}")

    result = {"controller": controller, **simulate(trial, runs, tell), "planned_energy_kj": mission.energy_j / 1e3}
    if trace:
        first = trial.fly(0)
        write_atomically(trace, track_csv(first.track, first.wind_mps))
    emit(as_json, result, _text(result))
    if result["completed"] < runs or result["limit_violations"] or result.get("problems"):
        sys.exit(1)

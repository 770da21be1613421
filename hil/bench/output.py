"""A bench flight's output folder. Nothing in one is ever overwritten."""

import contextlib
import fcntl
import os
import shutil
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from hil.bench.options import BenchOptions
from hil.world.gathering import Season, day_of
from hil.world.payload import check_payload, ever_held, fill_outboxes, holds_files, new_files, volume_bytes
from hil.world.world import World
from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically
from mission_core.mission.mission import Job

_KEPT = ("mission.bhm", "store", "outboxes", "season.json", "earlier")  # from one flight to the next
_PER_FLIGHT = ("summary.json", "ground_station.tlog", "bench")


@dataclass(frozen=True)
class Output:
    root: Path

    @property
    def mission(self) -> Path:
        return self.root / "mission.bhm"

    @property
    def store(self) -> Path:
        return self.root / "store"

    @property
    def summary(self) -> Path:
        return self.root / "summary.json"

    @property
    def season(self) -> Path:
        return self.root / "season.json"

    @property
    def ground_log(self) -> Path:
        return self.root / "ground_station.tlog"

    @property
    def workings(self) -> Path:
        """The children's output, and the simulator's files."""
        return self.root / "bench"

    def outboxes(self, job: Job) -> dict[int, Path]:
        return {buoy.id: self.root / "outboxes" / str(buoy.id) for buoy in job.buoys}

    def all_outboxes(self) -> dict[int, Path]:
        """Also those of buoys that only an earlier flight was to visit."""
        folders = (path for path in self.root.glob("outboxes/*") if path.name.isdecimal() and path.is_dir())
        return dict(sorted((int(path.name), path) for path in folders))


def _why_not_continue(
    output: Output, job: Job, world: World, mission_bytes: bytes, options: BenchOptions
) -> str | None:
    outboxes, payload = output.all_outboxes().values(), options.payload
    if not (output.mission.is_file() and outboxes):
        return "is not empty"
    if output.mission.read_bytes() != mission_bytes and not options.resume:
        return "holds a flight of another mission (--resume flies this one to the same buoys)"
    if payload:
        has_new = any(new_files(payload / outbox.name, outbox) for outbox in output.outboxes(job).values())
    else:
        is_a_stranger = (outbox not in outboxes for outbox in output.outboxes(job).values())
        has_new = any(is_a_stranger) or Season.read(output.season).due_bytes(world) > 0
    if output.summary.exists() and not any(map(holds_files, outboxes)) and not (options.resume and has_new):
        return "holds a finished flight (its buoys gather more with --resume and a launch_time on a later day)"
    if payload and has_new and not options.resume:
        return "holds a flight with another payload (--resume gives the buoys this one's new files)"
    return None


def _set_aside_last_flight(output: Output, mission_bytes: bytes) -> None:
    number = 1
    while (aside := output.root / "earlier" / str(number)).exists():
        number += 1
    for name in _PER_FLIGHT:
        if (output.root / name).exists():
            aside.mkdir(parents=True, exist_ok=True)
            (output.root / name).rename(aside / name)
    if output.mission.read_bytes() != mission_bytes:
        aside.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(output.mission, aside / output.mission.name)
        write_atomically(output.mission, mission_bytes)


def _fill(output: Output, job: Job, world: World, options: BenchOptions, progress: Callable[[str], None]) -> None:
    """With a payload, that is all that the buoys gain."""
    season, outboxes = Season.read(output.season), output.outboxes(job)
    filled = [buoy for buoy in world.buoys if options.payload or not outboxes[buoy.id].exists()]
    gathered_bytes = 0 if options.payload else season.due_bytes(world)
    needed, free = 2 * (volume_bytes(filled, options.payload) + gathered_bytes), shutil.disk_usage(output.root).free
    if needed > 0.95 * free:
        raise BadInput(f"{options.out}: outboxes and store need {needed / 1e6:.0f} MB, and {free / 1e6:.0f} MB is free")
    if gathered_bytes:
        days = len(season.days_before(world))
        progress(f"the buoys have gathered {gathered_bytes:,} bytes in {days} day{'s' * (days > 1)}")
        season.gather(output.root / "outboxes", world, options.seed)
    fill_outboxes(output.root / "outboxes", world, options.payload, options.seed)
    for buoy_id, outbox in outboxes.items():
        if buoy_id not in season.bytes_per_day:
            held_bytes = sum(content.size_bytes for content in ever_held(outbox).values())
            season.bytes_per_day[buoy_id] = held_bytes / (job.data_days or 1)
    season.day = max(season.day or 0, day_of(time.time() if world.launch_s is None else world.launch_s))
    season.write(output.season)


def _remove_what_the_bench_made(output: Output) -> None:
    for path in (output.root / name for name in (*_KEPT, *_PER_FLIGHT)):
        if path.is_dir():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


@contextlib.contextmanager
def claimed_output(
    options: BenchOptions, job: Job, world: World, mission_bytes: bytes, progress: Callable[[str], None]
) -> Iterator[Output]:
    """A new folder, or one whose buoys have files for another flight to fetch."""
    output, payload = Output(options.out.absolute()), options.payload
    for warning in check_payload(payload, job) if payload else ():
        progress(warning)
    if payload and output.root.resolve().is_relative_to(payload.resolve()):
        raise BadInput(f"{options.out} lies inside the payload {payload}; name another --out")
    if output.root.exists() and not output.root.is_dir():
        raise BadInput(f"{options.out} is a file; --out needs a new or empty folder")
    if options.resume and not output.mission.is_file():
        raise BadInput(f"{options.out} holds no flight to resume; leave --resume out")
    existed = output.root.exists()
    output.root.mkdir(parents=True, exist_ok=True)
    lock = os.open(output.root, os.O_RDONLY)
    fresh = False
    filled = False
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise BadInput(f"{options.out}: another bench flight is writing here; name another --out") from None
        if fresh := not any(output.root.iterdir()):
            _fill(output, job, world, options, progress)
            write_atomically(output.mission, mission_bytes)
        elif reason := _why_not_continue(output, job, world, mission_bytes, options):
            raise BadInput(f"{options.out} {reason}, and the bench overwrites nothing; name another --out")
        else:
            progress(f"{options.out} holds an earlier flight: flying again, with the same store and outboxes")
            _fill(output, job, world, options, progress)
            _set_aside_last_flight(output, mission_bytes)
        filled = True
        output.workings.mkdir()
        yield output
    except BaseException as error:
        if fresh and not output.store.exists() and (isinstance(error, BadInput) or not filled):
            _remove_what_the_bench_made(output)
            with contextlib.suppress(OSError):
                if not existed:
                    output.root.rmdir()
        raise
    finally:
        os.close(lock)

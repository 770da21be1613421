"""What the buoys log between one bench flight and the next."""

import random
from datetime import UTC, datetime
from pathlib import Path

import msgspec
from msgspec import Struct

from firmware_bridge.radio import names
from hil.world.world import World
from mission_core.errors import BadInput
from mission_core.formats.atomic import write_atomically

_DAY_S = 86400
_BYTES_PER_MBIT = 125e3
_FORMAT = 1


class Season(Struct, kw_only=True):
    """What a bench output remembers of its buoys."""

    format: int = _FORMAT
    day: int | None = None  # of the latest launch, in UTC, since 1970
    bytes_per_day: dict[int, float] = {}

    @classmethod
    def read(cls, path: Path) -> "Season":
        try:
            season = msgspec.json.decode(path.read_bytes(), type=cls)
        except FileNotFoundError:  # as earlier releases left the folder
            return cls()
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            raise BadInput(f"{path}: damaged: {error}; delete it, and the buoys gather from this flight on") from None
        if season.format > _FORMAT:
            raise BadInput(f"{path}: format version {season.format} is newer than this buoyhawk; upgrade it")
        return season

    def write(self, path: Path) -> None:
        write_atomically(path, msgspec.json.encode(self) + b"\n")

    def days_before(self, world: World) -> range:
        """Those that have ended since the last launch. A flight with no launch time follows it at once."""
        return range(0) if self.day is None or world.launch_s is None else range(self.day, day_of(world.launch_s))

    def rates(self, world: World) -> dict[int, int]:
        """Bytes a day, for each buoy that has an outbox."""
        stated = {buoy.id: buoy.mbit_per_day * _BYTES_PER_MBIT for buoy in world.buoys if buoy.mbit_per_day is not None}
        return {buoy_id: round(stated.get(buoy_id, rate)) for buoy_id, rate in self.bytes_per_day.items()}

    def due_bytes(self, world: World) -> int:
        return len(self.days_before(world)) * sum(self.rates(world).values())

    def gather(self, outboxes: Path, world: World, seed: int) -> None:
        """Each logger closes a file at midnight UTC."""
        for buoy_id, size_bytes in self.rates(world).items():
            for day in self.days_before(world) if size_bytes else ():
                name = f"{datetime.fromtimestamp(day * _DAY_S, UTC):%Y-%m-%d}.bin"
                data = random.Random(f"{seed}/{buoy_id}/{day}").randbytes(size_bytes)
                (outboxes / str(buoy_id)).mkdir(exist_ok=True)
                write_atomically(names.vacant(outboxes / str(buoy_id) / name), data)


def day_of(unix_s: float) -> int:
    return int(unix_s // _DAY_S)

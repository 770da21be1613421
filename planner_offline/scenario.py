"""A scenario file, read into a `Job`. docs/scenario.md gives every key."""

import tomllib
from pathlib import Path

import msgspec

from mission_core.errors import BadInput
from mission_core.mission import Job


def read_scenario(path: Path | str) -> Job:
    """Raises BadInput naming the file, the place and the cause."""
    path = Path(path)
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        fields = {"name": path.stem, **table, **table["flight"]}
        fields["buoys"] = [[b["id"], b["east_m"], b["north_m"], b["data_mbit"], b.get("name", "")] for b in table["buoys"]]
        fields["fence"] = {"keep_out": [{"type": "circle", **zone} for zone in table.get("keep_out", [])]}
        return msgspec.convert(fields, Job)
    except KeyError as error:
        raise BadInput(f"{path}: {error} is missing") from None
    except (OSError, ValueError, msgspec.ValidationError) as error:
        raise BadInput(f"{path}: {error}") from None

"""Options and output that several commands share."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click

from mission_core.errors import BadInput

PATH = click.Path(path_type=Path)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object on standard output.")


class Finite(click.ParamType):
    """A number within bounds, which only an error shows. NaN is never within them."""

    name = "number"

    def __init__(self, least: float, most: float = math.inf) -> None:
        self._least = least
        self._most = most

    def _parse(self, value: Any) -> float:
        return float(value)

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        try:
            number = self._parse(value)
        except ValueError:
            self.fail(f"{value!r} is not a {self.name}", param, ctx)
        if not -math.inf < number < math.inf:
            self.fail(f"{value!r} is not a number", param, ctx)
        if number < self._least:
            self.fail(f"{value} is too small; the least is {self._least:,.12g}", param, ctx)
        if number > self._most:
            self.fail(f"{value} is too large; the most is {self._most:,.12g}", param, ctx)
        return number


class Whole(Finite):
    name = "whole number"

    def _parse(self, value: Any) -> int:
        return int(value)

    def get_metavar(self, param: click.Parameter, ctx: click.Context | None = None) -> str:
        return "N"


class _SpeedAtBearing(click.ParamType):
    name = "SPEED@FROM"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[float, float]:
        try:
            speed, bearing = (float(part) for part in str(value).split("@"))
        except ValueError:
            self.fail(f"{value!r} is not SPEED@FROM; 7@180 is 7 m/s from the south")
        if not (0 <= speed <= 100 and math.isfinite(bearing)):
            self.fail(f"{value!r} needs a speed of 0 to 100 m/s and a finite bearing")
        return speed, bearing % 360


wind_option = click.option("--wind", type=_SpeedAtBearing(), help="The true mean wind, in m/s and degrees from.")


def refuse_to_clobber(output: Path, *inputs: Path) -> None:
    for each in inputs:
        if output.exists() and each.exists() and output.samefile(each):
            raise BadInput(f"{output} is also an input; name another file to write")


def progress(text: str) -> None:
    click.echo(text, err=True)


def emit(as_json: bool, fields: Mapping[str, Any], text: str) -> None:
    """Print a command's result, once, in the form that was asked for."""
    click.echo(json.dumps(fields, allow_nan=False) if as_json else text)

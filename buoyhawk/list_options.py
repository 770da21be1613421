"""Options of the commands that read an operator's files."""

import math
from collections.abc import Callable
from typing import Any

import click


class Finite(click.FloatRange):
    """A range that NaN cannot slip through."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not math.isfinite(number):
            self.fail(f"{value!r} is not a number", param, ctx)
        return number


def list_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--encoding", metavar="NAME", help="The buoy list's code page, if it is misread: cp1250, gbk ..."),
        click.option("--sheet", metavar="NAME", help="The workbook's sheet, if several hold buoys."),
        click.option(
            "--data-unit", metavar="UNIT", help="The unit of bare volumes (MB, Mbit ...), or none to skip them."
        ),
    ):
        function = option(function)
    return function

"""Options of the commands that read an operator's files."""

from collections.abc import Callable

import click

WIND_UNITS = ("m/s", "km/h", "mph", "kn")


def list_options(function: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--crs", metavar="EPSG:N", help="The buoy list's grid or datum, if not WGS84: EPSG:27700."),
        click.option("--encoding", metavar="NAME", help="The buoy list's code page, if it is misread: cp1250, gbk ..."),
        click.option("--sheet", metavar="NAME", help="The workbook's sheet, if several hold buoys."),
        click.option(
            "--data-unit", metavar="UNIT", help="The unit of bare volumes (MB, Mbit ...), or none to skip them."
        ),
    ):
        function = option(function)
    return function

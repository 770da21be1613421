"""The `--config` file: flat TOML whose keys are a command's long flag names."""

import codecs
import difflib
import tomllib
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

import click

from mission_core.errors import BadInput

ONLY_FLY_READS = ("log-limit-mb", "next-visit", "visit-minutes", "radio-clock")  # of the aircraft's one file

_MAX_BYTES = 1 << 20


def _read(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise BadInput(f"{path}: too large for a config file")
    encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8-sig"
    try:
        return tomllib.loads(data.decode(encoding))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise BadInput(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise BadInput(f"{path}: not valid TOML: {error}") from None


def _key(parameter: click.Parameter) -> str:
    return max(parameter.opts, key=len).removeprefix("--").replace("_", "-")


def _value(ctx: click.Context, parameter: click.Parameter, value: Any, path: Path) -> Any:
    where = f"{path}, key {_key(parameter)}"
    is_flag = isinstance(parameter, click.Option) and parameter.is_flag
    if not isinstance(value, str | int | float) or isinstance(value, bool) != is_flag or value == "":
        raise BadInput(f"{where}: expected {'true or false' if is_flag else 'a number or text'}, found {value!r}")
    if "\0" in str(value):
        raise BadInput(f"{where}: holds a NUL character")
    # A service has no useful working folder, so paths count from the file's own.
    text = str(path.parent / Path(str(value)).expanduser() if isinstance(parameter.type, click.Path) else value)
    try:
        parameter.type.convert(text, parameter, ctx)
    except click.BadParameter as error:
        raise BadInput(f"{where}: {error.message}") from None
    return text


def config_option(ignoring: Collection[str] = ()) -> Callable[[Any], Any]:
    """Adds `--config FILE`; flags override the file. `ignoring` names keys that only a sister command reads."""

    def load(ctx: click.Context, own: click.Parameter, path: Path | None) -> None:
        if path is None:
            return
        parameters = {_key(parameter): parameter for parameter in ctx.command.params if parameter is not own}
        defaults = {}
        for written, value in _read(path).items():
            key = written.replace("_", "-")
            if key in ignoring:
                continue
            if key not in parameters:
                near = difflib.get_close_matches(key.lower(), parameters, n=1)
                hint = f"did you mean {near[0]}?" if near else f"the keys are {', '.join(parameters)}"
                raise BadInput(f"{path}: unknown key {written}; {hint}")
            name = str(parameters[key].name)
            if name in defaults:
                raise BadInput(f"{path}: key {key} is given twice")
            defaults[name] = _value(ctx, parameters[key], value, path)
        ctx.default_map = defaults

    return click.option(
        "--config",
        type=click.Path(path_type=Path),
        metavar="FILE",
        is_eager=True,
        expose_value=False,
        callback=load,
        help="A TOML file whose keys are these long flag names; flags override it.",
    )

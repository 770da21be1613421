"""Reads a world file: the ways in which the truth differs from the scenario."""

import dataclasses
import difflib
import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from hil.world.hills import Hill
from hil.world.packet_air import ModemSpec
from hil.world.weather import ForecastError, Front
from hil.world.world import Event, TrueBuoy, World, usual_modem
from mission_core.errors import BadInput
from mission_core.formats.daily_window import parse_window
from mission_core.mission.mission import Job

_LARGEST_BYTES = 4 << 20

_Metres = Annotated[float, Meta(ge=-2e6, le=2e6)]
_Drift = Annotated[float, Meta(ge=-20, le=20)]
_DeadTime = Annotated[float, Meta(ge=0, le=60)]
_Rate = Annotated[float, Meta(ge=50, le=1e9)]
_Size = Annotated[int, Meta(ge=8, le=1 << 24)]
_Length = Annotated[float, Meta(ge=1, le=2e6)]
_Speed = Annotated[float, Meta(ge=0, le=100)]
_Bearing = Annotated[float, Meta(ge=-360, le=360)]
_Seconds = Annotated[float, Meta(ge=0, le=1e6)]
_Parameters = dict[str, Annotated[float, Meta(gt=-1e9, lt=1e9)]]


class _Wind(Struct, forbid_unknown_fields=True):
    speed_mps: _Speed | None = None
    from_deg: _Bearing | None = None
    std_mps: _Speed | None = None


class _Front(Struct, forbid_unknown_fields=True):
    through_m: tuple[_Metres, _Metres]
    toward_deg: _Bearing
    width_m: _Length
    speed_mps: _Speed
    from_deg: _Bearing
    travel_mps: Annotated[float, Meta(ge=-1e4, le=1e4)] = 0.0


class _Forecast(Struct, forbid_unknown_fields=True):
    late_s: Annotated[float, Meta(ge=-1e5, le=1e5)] = 0.0
    scale: Annotated[float, Meta(ge=0, le=10)] = 1.0


class _Hill(Struct, forbid_unknown_fields=True):
    east_m: _Metres
    north_m: _Metres
    radius_m: _Length
    height_m: Annotated[float, Meta(gt=0, le=9000)]


class _Event(Struct, forbid_unknown_fields=True):
    at_s: _Seconds
    parameters: _Parameters


class _Modem(Struct, forbid_unknown_fields=True):
    air_bps: _Rate | None = None
    baud: Annotated[int, Meta(ge=300, le=20_000_000)] | None = None
    packet_bytes: _Size | None = None
    buffer_bytes: _Size | None = None
    packet_gap_s: _DeadTime | None = None
    turnaround_s: _DeadTime | None = None
    range_m: _Length | None = None
    loss: Annotated[float, Meta(ge=0, le=1)] | None = None
    antenna: Literal["whip", "isotropic"] | None = None
    collisions: bool | None = None
    wave_shadow: Annotated[float, Meta(ge=0, le=1)] | None = None


class _Buoy(Struct, forbid_unknown_fields=True):
    id: int
    east_m: _Metres | None = None
    north_m: _Metres | None = None
    data_mbit: Annotated[float, Meta(ge=0, le=1e7)] | None = None
    drift_mps: tuple[_Drift, _Drift] | None = None
    gps: bool | None = None
    range_m: _Length | None = None
    wake_every_s: _Seconds | None = None
    listen_s: _Seconds | None = None
    awake: list[str] | None = None
    mbit_per_day: Annotated[float, Meta(ge=0, le=2000)] | None = None
    battery_v: Annotated[float, Meta(gt=0, le=60)] | None = None


class _File(Struct, forbid_unknown_fields=True):
    scenario: str | None = None  # the mission holds all of it that is needed, but see _without_forecast
    plan_flags: list[str] = []  # for the reader
    model: Literal["plane", "quadplane", "plane-heavy-catapult"] | None = None
    launch_time: datetime | None = None
    elevation_m: Annotated[float, Meta(ge=-500, le=9000)] | None = None
    in_sight_m: _Length | None = None
    home_mps: tuple[_Drift, _Drift] | None = None
    rally_m: Annotated[tuple[tuple[_Metres, _Metres], ...], Meta(max_length=10)] = ()
    parameters: _Parameters = {}
    events: Annotated[list[_Event], Meta(max_length=1000)] = []
    wind: _Wind = msgspec.field(default_factory=_Wind)
    fronts: Annotated[list[_Front], Meta(max_length=100)] = []
    forecast: _Forecast | None = None
    hills: Annotated[list[_Hill], Meta(max_length=100)] = []
    modem: _Modem | None = None
    buoys: list[_Buoy] = []


class _StatedWind(Struct):
    speed_mps: _Speed
    from_deg: _Bearing


class _Scenario(Struct):
    wind: _StatedWind


_Table = TypeVar("_Table", bound=Struct)
_TABLES: dict[str, type[Struct]] = {"": _File, "wind": _Wind, "forecast": _Forecast, "modem": _Modem}
_TABLES |= {"events": _Event, "fronts": _Front, "hills": _Hill, "buoys": _Buoy}


def _given(table: Struct) -> dict[str, Any]:
    return {key: value for key, value in msgspec.structs.asdict(table).items() if value is not None}


def _explained(error: msgspec.ValidationError) -> str:
    what, _, where = str(error).partition(" - at `$.")
    where = where.rstrip("`")
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", what, re.DOTALL):
        keys = _TABLES[where.partition("[")[0]].__struct_fields__
        close = difflib.get_close_matches(unknown[1], keys, 1)
        advice = f"did you mean {close[0]}?" if close else f"the keys are {', '.join(keys)}"
        what = f"a world has no key {unknown[1]!r} here; {advice}"
    what = what.replace(" | null", "").replace("Object missing required field", "needs").replace("`", "")
    where = re.sub(r"^(buoys|events|fronts|hills)\[(\d+)\]", lambda at: f"[[{at[1]}]] number {int(at[2]) + 1}", where)
    return f"{where}: " * bool(where) + what[0].lower() + what[1:]


def _decoded(data: bytes) -> str:
    """Only comments can hold more than ASCII, so a code page need not be known."""
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    return re.sub(r"\r\n?", "\n", text).replace("\xa0", " ")


def _parsed(path: Path, kind: type[_Table]) -> _Table:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_BYTES + 1)
        if len(data) > _LARGEST_BYTES:
            raise BadInput(f"{path}: over {_LARGEST_BYTES >> 20} MB, which no world file is")
        text = _decoded(data)
        if not text.strip():
            raise BadInput(f"{path}: the file is empty")
        return msgspec.convert(tomllib.loads(text), kind)
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror}") from None
    except msgspec.ValidationError as error:
        raise BadInput(f"{path}: {_explained(error)}") from None
    except (ValueError, RecursionError) as error:
        raise BadInput(f"{path}: not a world file in TOML: {error}") from None


def _modem(path: Path, table: _Modem | None, believed: ModemSpec | None) -> ModemSpec | None:
    if table is None:
        return believed
    air_bps = table.air_bps or (believed and believed.air_bps)
    range_m = table.range_m or (believed and believed.range_m)
    if not (air_bps and range_m):
        raise BadInput(f"{path}: [modem] needs air_bps and range_m, since the scenario's radio has no fixed air rate")
    baud, antenna = (believed.baud, believed.antenna) if believed else (None, "whip")
    spec = dataclasses.replace(usual_modem(air_bps, range_m, baud, antenna), **_given(table))
    if spec.buffer_bytes < spec.packet_bytes:
        raise BadInput(f"{path}: modem.buffer_bytes is {spec.buffer_bytes}, less than a packet of {spec.packet_bytes}")
    return spec


def _buoy(path: Path, table: _Buoy, believed: TrueBuoy) -> TrueBuoy:
    changes = _given(table)
    if table.awake is not None:
        try:
            changes["awake"] = tuple(map(parse_window, table.awake))
        except ValueError as error:
            raise BadInput(f"{path}: buoy {table.id}: awake: {error}") from None
    buoy = dataclasses.replace(believed, **changes)
    if buoy.wake_every_s and not 0 < buoy.listen_s <= buoy.wake_every_s:
        raise BadInput(f"{path}: buoy {buoy.id} wakes every {buoy.wake_every_s:g} s, so it needs a listen_s up to that")
    if table.listen_s and not buoy.wake_every_s:
        raise BadInput(f"{path}: buoy {buoy.id} has a listen_s, and needs a wake_every_s with it")
    return buoy


def _buoys(path: Path, tables: list[_Buoy], believed: tuple[TrueBuoy, ...]) -> tuple[TrueBuoy, ...]:
    buoys, seen = {buoy.id: buoy for buoy in believed}, set()
    for table in tables:
        if table.id not in buoys:
            ids = ", ".join(map(str, list(buoys)[:12])) + " ..." * (len(buoys) > 12)
            raise BadInput(f"{path}: the mission has no buoy {table.id}; its buoys are {ids}")
        if table.id in seen:
            raise BadInput(f"{path}: buoy {table.id} is given twice")
        seen.add(table.id)
        buoys[table.id] = _buoy(path, table, buoys[table.id])
    return tuple(buoys.values())


def _parameters(path: Path, table: dict[str, float]) -> dict[str, float]:
    for name in table:
        if not re.fullmatch(r"[A-Za-z0-9_]{1,16}", name):
            raise BadInput(f"{path}: parameters: {name!r} is not the name of an autopilot's parameter")
    return {name.upper(): value for name, value in table.items()}


def _event(path: Path, table: _Event) -> Event:
    parameters = _parameters(path, table.parameters)
    if parameters.keys() & {"SIM_WIND_SPD", "SIM_WIND_DIR"}:
        raise BadInput(f"{path}: the event at {table.at_s:g} s sets the simulator's wind; change it with [[fronts]]")
    return Event(table.at_s, parameters)


def _without_forecast(path: Path, file: _File, believed: World) -> World:
    """A world with [forecast] is what the mission's forecast was made from, so that cannot be its wind."""
    if file.wind.speed_mps is not None and file.wind.from_deg is not None:
        return believed
    try:
        wind = _parsed(path.parent / (file.scenario or ""), _Scenario).wind
    except BadInput:
        raise BadInput(
            f"{path}: with [forecast], give [wind] speed_mps and from_deg, or a `scenario` that has them"
        ) from None
    return believed.in_steady_wind(wind.speed_mps, wind.from_deg)


def _launched_at(path: Path, time: datetime, believed: World) -> World:
    launch_s = (time if time.tzinfo else time.replace(tzinfo=UTC)).timestamp()
    if not 0 <= launch_s < 2**31:
        raise BadInput(f"{path}: launch_time must be from 1970 to 2037")
    return dataclasses.replace(believed, launch_s=launch_s, late_s=launch_s - (believed.launch_s or launch_s))


def read_world(path: Path, job: Job) -> World:
    """What the file leaves out is as in the job. Raises BadInput."""
    file, believed = _parsed(path, _File), World.of(job)
    if file.forecast and believed.grid:
        believed = _without_forecast(path, file, believed)
    if file.launch_time:
        believed = _launched_at(path, file.launch_time, believed)
    parameters = _parameters(path, file.parameters)
    gusts = {"std_mps": abs(parameters["SIM_WIND_TURB"])} if "SIM_WIND_TURB" in parameters else {}
    hills = tuple(Hill(**_given(hill)) for hill in file.hills)
    elevation_m = believed.elevation_m if file.elevation_m is None else file.elevation_m
    return dataclasses.replace(
        believed,
        grid=believed.grid if file.wind.speed_mps is None and file.wind.from_deg is None else None,
        wind=msgspec.structs.replace(believed.wind, **gusts | _given(file.wind)),
        buoys=_buoys(path, file.buoys, believed.buoys),
        modem=_modem(path, file.modem, believed.modem),
        model=file.model or believed.model,
        home_mps=file.home_mps or believed.home_mps,
        rally_m=file.rally_m,
        parameters=parameters,
        events=tuple(_event(path, event) for event in file.events),
        fronts=tuple(Front(**_given(front)) for front in file.fronts),
        forecast=ForecastError(**_given(file.forecast)) if file.forecast else None,
        hills=hills,
        terrain=None if hills else believed.terrain,
        elevation_m=max([elevation_m, *(ground_m for hill in hills if (ground_m := hill.ground_m(job.home_m)) > 0)]),
        in_sight_m=file.in_sight_m,
    )

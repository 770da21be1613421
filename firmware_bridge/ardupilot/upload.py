"""Putting a mission on the aircraft, and proving that it is there."""

import contextlib
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from firmware_bridge.ardupilot.boot import BOOT_PATIENCE_S, wait_until_booted
from firmware_bridge.ardupilot.fence_types import apply_fence_type
from firmware_bridge.ardupilot.firmware import FLIES_RETURN_PATHS, OLDEST, RENAMES_FILES, read_release
from firmware_bridge.ardupilot.modes import mode_name
from firmware_bridge.ardupilot.parameters import BY_THE_RETURN_PATH, read_parameters, set_parameter
from firmware_bridge.ardupilot.stored_items import fence_difference, list_difference
from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import is_armed, mav
from firmware_bridge.mavlink.exchange import run_command
from firmware_bridge.mavlink.ftp import Files
from firmware_bridge.mavlink.item_transfer import (
    FENCE,
    WAYPOINTS,
    NoRoom,
    Progress,
    ask_for_room,
    read_items,
    send_items,
    unreported,
)
from firmware_bridge.mavlink.link import UPLOADER, Link
from mission_core.errors import FellShort
from mission_core.formats.mission_file import MAX_FILE_BYTES, decode_mission
from mission_core.formats.observation import ModeKind, kind_of
from mission_core.mission.fence_items import fence_items
from mission_core.mission.mission import Item, Job
from mission_core.mission.waypoints import flight_plan

MISSION_NAME = "mission.bhm"
UPLOADED_TEXT = "buoyhawk: mission uploaded"  # a daemon that is waiting for launch reloads when it hears this

_STAGED_NAME = "mission.new"
_UNTOUCHED = "The old mission is untouched"
_PLAIN_RETURNS = (0, 3)  # of RTL_AUTOLAND; in a mission with no return path, a return by 4 is the same

Stage = Callable[[str], Progress]


@dataclass(frozen=True)
class Uploaded:
    waypoints: int
    fence_items: int
    file_bytes: int
    rtl_autoland_was: int | None = None  # if it has been set for the mission's return paths


class _Launched(Exception):
    """The aircraft has been armed while it holds a part of a mission."""


def read_uploaded_file(link: Link, progress: Progress = unreported) -> bytes | None:
    return Files(link).read(MISSION_NAME, MAX_FILE_BYTES + 1, progress)


def rewind_mission(link: Link) -> None:
    """Start again at item 1. The autopilot keeps its DO_JUMP counts from one flight to the next until it reboots.

    Asking for item 0 clears them on every release, where 4.4 ignores the command's own flag for that.
    """
    if is_armed(link.heartbeat):
        return
    result = run_command(link, mav.MAV_CMD_DO_SET_MISSION_CURRENT, 0, 1, doing="rewinding the mission")
    for _ in range(3 * (result != mav.MAV_RESULT_ACCEPTED)):  # the oldest releases have only the message
        link.mav.mission_set_current_send(*link.target, 0)


def _may_be_flying(link: Link) -> bool:
    heartbeat = link.heartbeat
    idle = heartbeat.system_status == mav.MAV_STATE_STANDBY and kind_of(mode_name(heartbeat)) is ModeKind.OTHER
    return is_armed(heartbeat) and not idle


def _refuse_in_flight(link: Link) -> None:
    if _may_be_flying(link):
        raise FellShort(
            f"{link.address.url}: the aircraft is armed in {mode_name(link.heartbeat)}, and a mission being flown is "
            "not overwritten; land and disarm first"
        )


@contextlib.contextmanager
def _unless_launched(link: Link, take_off: Sequence[Item]) -> Iterator[None]:
    """An aircraft that leaves now is given a mission that is whole, and keeps it at home."""

    def watch() -> None:
        if _may_be_flying(link):
            raise _Launched

    before, link.on_poll = link.on_poll, watch
    try:
        try:
            yield
        finally:
            link.on_poll = before
    except _Launched:
        send_items(link, WAYPOINTS, [*take_off, Item(mav.MAV_CMD_NAV_RETURN_TO_LAUNCH)])
        link.send_text("buoyhawk: armed during the upload; it will only take off and return", mav.MAV_SEVERITY_WARNING)
        link.pause(0.05)
        raise FellShort(
            f"{link.address.url}: the aircraft was armed during the upload, and now holds only a take-off and a "
            "return; land and disarm"
        ) from None


def _make_room(link: Link, waypoints: Sequence[Item]) -> None:
    deadline = time.monotonic() + BOOT_PATIENCE_S
    while True:
        try:
            return ask_for_room(link, WAYPOINTS, waypoints)
        except NoRoom as error:
            capacity = error.capacity
        # Until its storage is ready it has room for none, and the text that says so may be lost.
        if capacity or time.monotonic() > (deadline if capacity == 0 else deadline - 0.9 * BOOT_PATIENCE_S):
            break
        link.pause(1.0)
    if capacity == 0:
        raise FellShort(f"{link.address.url}: the autopilot has no storage for a mission; check its SD card")
    raise FellShort(
        f"{link.address.url}: the mission has {len(waypoints)} items, and the autopilot holds {capacity or 'fewer'}; "
        f"set mission_items{f' = {capacity}' if capacity else ''} under [airframe] and plan again, or add room with "
        f"BRD_SD_MISSION. {_UNTOUCHED}"
    )


def _stage_file(link: Link, data: bytes, stage: Stage) -> None:
    """Under another name, so that a missing SD card or refused waypoints leave the old mission whole."""
    try:
        Files(link).write(_STAGED_NAME, data, stage("sending the mission file"))
    except FellShort as error:
        raise FellShort(f"{error}. {_UNTOUCHED}; with no SD card, use --no-file") from None


def _install_file(link: Link, data: bytes, stage: Stage, *, can_rename: bool) -> None:
    files = Files(link)
    if can_rename:
        files.replace(_STAGED_NAME, MISSION_NAME)
    else:
        files.write(MISSION_NAME, data, stage("sending the mission file under its own name"))
        files.remove(_STAGED_NAME)


def _send_fence(link: Link, fence: Sequence[Item], stage: Stage) -> None:
    try:
        send_items(link, FENCE, fence, stage("sending the fence"))
    except NoRoom as error:
        fewer = f" = {error.capacity}" if error.capacity else ""
        raise FellShort(f"{error}; set fence_items{fewer} under [airframe] and plan again") from None


def _turn_on_return_paths(link: Link) -> int | None:
    """Returns the RTL_AUTOLAND that it replaced. One that lands by itself is the operator's to change."""
    found = read_parameters(link, ["RTL_AUTOLAND"], required=True)["RTL_AUTOLAND"].value
    if found not in _PLAIN_RETURNS:
        return None
    set_parameter(link, "RTL_AUTOLAND", BY_THE_RETURN_PATH)
    return int(found)


def _read_back(link: Link, job: Job, waypoints: Sequence[Item], data: bytes | None, stage: Stage) -> None:
    url, held = link.address.url, read_items(link, WAYPOINTS, stage("reading the waypoints back"))
    if difference := list_difference(waypoints, held, first=1):
        raise FellShort(f"{url}: the waypoints read back wrong: {difference}")
    held = read_items(link, FENCE, stage("reading the fence back")) if job.fence else []
    if difference := fence_difference(job, held):
        raise FellShort(f"{url}: the fence read back wrong: {difference}")
    if data is not None and read_uploaded_file(link, stage("reading the mission file back")) != data:
        raise FellShort(f"{url}: the mission file read back wrong; check the autopilot's SD card")


def upload(data: bytes, source: str, address: Address, stage: Stage, *, with_file: bool = True) -> Uploaded:
    """Send a mission file's waypoints, fence and bytes, then read all three back. `stage` names each step."""
    mission = decode_mission(data, source)
    plan, fence = flight_plan(mission), fence_items(mission.job)
    with Link(address, UPLOADER) as link:
        _refuse_in_flight(link)
        wait_until_booted(link)
        release = read_release(link)
        if release is not None and release < OLDEST:
            raise FellShort(f"{address.url}: ArduPlane {release} is too old; update to {OLDEST} or later. {_UNTOUCHED}")
        if mission.return_paths and release is not None and release < FLIES_RETURN_PATHS:
            raise FellShort(
                f"{address.url}: the mission has return paths round the land, which ArduPlane {release} cannot fly; "
                f"update to {FLIES_RETURN_PATHS} or later, or plan with flight.return_path = false. {_UNTOUCHED}"
            )
        if with_file:
            _stage_file(link, data, stage)
        _refuse_in_flight(link)
        _make_room(link, plan.items)
        try:
            with _unless_launched(link, plan.items[: plan.first_item]):
                # Items are overwritten in place. With the old ones gone, a broken upload cannot mix two missions.
                send_items(link, WAYPOINTS, plan.items[:1])
                send_items(link, WAYPOINTS, plan.items, stage("sending the waypoints"))
                if fence:
                    _send_fence(link, fence, stage)
            if with_file:
                _install_file(link, data, stage, can_rename=release is not None and release >= RENAMES_FILES)
            _read_back(link, mission.job, plan.items, data if with_file else None, stage)
            apply_fence_type(link, release)
            replaced = _turn_on_return_paths(link) if mission.return_paths else None
        except FellShort as error:
            raise FellShort(f"{error}. Do not fly until an upload succeeds") from None
        rewind_mission(link)
        for _ in range(3):  # nothing acknowledges it
            link.send_text(UPLOADED_TEXT)
        link.pause(0.05)  # closing a socket with unread data discards what it has yet to send
    return Uploaded(len(plan.items), len(fence), len(data) if with_file else 0, replaced)

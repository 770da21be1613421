"""The autopilot's end of the MAVLink mission protocol, for waypoints, fence and rally points."""

from dataclasses import dataclass, field
from typing import Any

from pymavlink.dialects.v20 import ardupilotmega as mav

from hil.autopilots.builtin.items import (
    MAX_FENCE_ITEMS,
    Refused,
    fence_of,
    stored_fence_item,
)
from hil.autopilots.builtin.mavlink_port import MavlinkPort
from hil.autopilots.builtin.vehicle import Vehicle
from mission_core.mission.mission import Item

_GIVE_UP_S = 8.0
_ASK_AGAIN_S = 1.0
_WAYPOINTS, _FENCE, _RALLY = mav.MAV_MISSION_TYPE_MISSION, mav.MAV_MISSION_TYPE_FENCE, mav.MAV_MISSION_TYPE_RALLY
_CAPACITY = {_FENCE: MAX_FENCE_ITEMS, _RALLY: 10}


def _sender(message: Any) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


@dataclass
class _Upload:
    channel: MavlinkPort
    sender: tuple[int, int]
    count: int  # one beyond the last to come
    heard_s: float
    asked_s: float = 0.0
    items: list[Item] = field(default_factory=list)  # those before the next to come
    after: list[Item] = field(default_factory=list)  # those that a partial write leaves


class Transfers:
    def __init__(self, vehicle: Vehicle) -> None:
        self._vehicle = vehicle
        self._lists: dict[int, list[Item]] = {_WAYPOINTS: vehicle.mission.items, _FENCE: [], _RALLY: []}
        self._uploads: dict[int, _Upload] = {}
        self._handlers = {
            "MISSION_COUNT": self._begin,
            "MISSION_WRITE_PARTIAL_LIST": self._begin_part,
            "MISSION_ITEM": self._take,
            "MISSION_ITEM_INT": self._take,
            "MISSION_REQUEST_LIST": self._count,
            "MISSION_REQUEST": self._give,
            "MISSION_REQUEST_INT": self._give,
            "MISSION_CLEAR_ALL": self._clear,
        }

    def handle(self, channel: MavlinkPort, message: Any) -> None:
        if handler := self._handlers.get(message.get_type()):
            try:
                if message.mission_type not in self._lists:
                    raise Refused(mav.MAV_MISSION_UNSUPPORTED)
                handler(channel, message, message.mission_type)
            except Refused as refusal:
                channel.mav.mission_ack_send(*_sender(message), refusal.args[0], message.mission_type)

    def step(self) -> None:
        for kind, upload in list(self._uploads.items()):
            if self._vehicle.time_s - upload.heard_s > _GIVE_UP_S:
                del self._uploads[kind]
                upload.channel.mav.mission_ack_send(*upload.sender, mav.MAV_MISSION_OPERATION_CANCELLED, kind)
            elif self._vehicle.time_s - upload.asked_s > _ASK_AGAIN_S:
                self._ask(upload, kind)

    def _ask(self, upload: _Upload, kind: int) -> None:
        upload.asked_s = self._vehicle.time_s
        upload.channel.mav.mission_request_send(*upload.sender, len(upload.items), kind)

    def _begin(self, channel: MavlinkPort, message: Any, kind: int) -> None:
        if kind in self._uploads and self._uploads[kind].sender != _sender(message):
            raise Refused(mav.MAV_MISSION_DENIED)
        self._uploads.pop(kind, None)
        setup = self._vehicle.setup
        capacity = _CAPACITY.get(kind, setup.airframe.mission_items * (self._vehicle.time_s >= setup.storage_delay_s))
        if message.count > capacity:
            self._vehicle.texts.append(f"Only {capacity} items are supported")
            raise Refused(mav.MAV_MISSION_NO_SPACE)
        if kind == _WAYPOINTS:
            del self._lists[kind][message.count :]
        self._uploads[kind] = _Upload(channel, _sender(message), message.count, self._vehicle.time_s)
        self._proceed(kind)

    def _begin_part(self, channel: MavlinkPort, message: Any, kind: int) -> None:
        held = self._lists[kind]
        first = message.start_index
        last = message.end_index
        if kind in self._uploads:
            raise Refused(mav.MAV_MISSION_DENIED)
        if not 0 <= first <= last <= len(held):
            self._vehicle.texts.append("Flight plan update rejected")
            raise Refused(mav.MAV_MISSION_ERROR)
        now_s = self._vehicle.time_s
        self._uploads[kind] = _Upload(channel, _sender(message), last + 1, now_s, now_s, held[:first], held[last + 1 :])
        self._proceed(kind)

    def _take(self, channel: MavlinkPort, message: Any, kind: int) -> None:
        upload = self._uploads.get(kind)
        if upload is None:
            raise Refused(mav.MAV_MISSION_ERROR)
        if message.seq != len(upload.items):
            raise Refused(mav.MAV_MISSION_INVALID_SEQUENCE)
        if upload.sender != _sender(message):
            raise Refused(mav.MAV_MISSION_DENIED)
        scale = 1e7 if message.get_type() == "MISSION_ITEM_INT" else 1
        params = message.param1, message.param2, message.param3, message.param4
        item = Item(message.command, params, message.x / scale, message.y / scale, message.z, message.frame)
        try:
            if kind == _WAYPOINTS:  # overwritten in place, so a broken upload mixes two missions
                self._vehicle.mission.store(message.seq, item, upload.count)
            upload.items.append(stored_fence_item(item) if kind == _FENCE else item)
        except Refused:
            del self._uploads[kind]
            raise
        upload.heard_s = self._vehicle.time_s
        self._proceed(kind)

    def _proceed(self, kind: int) -> None:
        upload = self._uploads[kind]
        if len(upload.items) < upload.count:
            self._ask(upload, kind)
            return
        del self._uploads[kind]
        if kind == _WAYPOINTS:
            self._vehicle.texts.append("Flight plan received")
        else:
            self._replace(kind, upload.items + upload.after)
        upload.channel.mav.mission_ack_send(*upload.sender, mav.MAV_MISSION_ACCEPTED, kind)

    def _replace(self, kind: int, items: list[Item]) -> None:
        if kind == _FENCE:
            self._vehicle.set_fence(fence_of(items, self._vehicle.setup.origin))
        elif kind == _RALLY:
            self._vehicle.rally_m = [complex(*self._vehicle.setup.origin.to_local(i.lat, i.lon)) for i in items]
            self._vehicle.rally_heights_m = dict(zip(self._vehicle.rally_m, (i.altitude_m for i in items), strict=True))
        self._lists[kind][:] = items

    def _clear(self, channel: MavlinkPort, message: Any, kind: int) -> None:
        if kind == _WAYPOINTS:
            if self._vehicle.armed and self._vehicle.mode == "AUTO":
                raise Refused(mav.MAV_MISSION_ERROR)
            self._vehicle.mission.reset()
        self._replace(kind, [])
        channel.mav.mission_ack_send(*_sender(message), mav.MAV_MISSION_ACCEPTED, kind)

    def _count(self, channel: MavlinkPort, message: Any, kind: int) -> None:
        if kind in self._uploads:
            raise Refused(mav.MAV_MISSION_DENIED)
        channel.mav.mission_count_send(*_sender(message), len(self._lists[kind]), kind)

    def _give(self, channel: MavlinkPort, message: Any, kind: int) -> None:
        if kind in self._uploads:
            raise Refused(mav.MAV_MISSION_DENIED)
        origin = self._vehicle.setup.origin
        home_m = self._vehicle.home_m
        seq = message.seq
        if kind == _WAYPOINTS and seq == 0:
            item = Item(mav.MAV_CMD_NAV_WAYPOINT, (0, 0, 0, 0), *origin.to_geodetic(home_m.real, home_m.imag), frame=0)
        elif seq < len(self._lists[kind]):
            item = self._lists[kind][seq]
        elif kind == _WAYPOINTS:
            self._count(channel, message, kind)
            raise Refused(mav.MAV_MISSION_ERROR)
        else:
            raise Refused(mav.MAV_MISSION_INVALID_SEQUENCE)
        current = kind == _WAYPOINTS and 0 < seq == self._vehicle.mission.current
        head = (*_sender(message), seq, item.frame, item.command, current, kind == _WAYPOINTS, *item.params)
        if message.get_type() == "MISSION_REQUEST_INT":
            channel.mav.mission_item_int_send(
                *head, round(item.lat * 1e7), round(item.lon * 1e7), item.altitude_m, kind
            )
        else:
            channel.mav.mission_item_send(*head, item.lat, item.lon, item.altitude_m, kind)

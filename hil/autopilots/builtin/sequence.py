"""The order in which mission items are flown: jumps, and their counters."""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega as mav

from hil.autopilots.builtin.items import Refused, is_navigation, stored_mission_item
from mission_core.mission.mission import Item
from mission_core.models.quantities import Array

_TRACKED_JUMPS = 15  # as on small boards: a jump beyond them is never taken
_MOST_STEPS, _MOST_JUMPS_IN_A_ROW = 255, 64
_MOST_SEARCHED = 1000  # items, along all return paths together
_ENDS_A_RETURN_PATH = (
    mav.MAV_CMD_DO_LAND_START,
    mav.MAV_CMD_NAV_LAND,
    mav.MAV_CMD_NAV_VTOL_LAND,
    mav.MAV_CMD_DO_PARACHUTE,
)


class Sequence:
    def __init__(self) -> None:
        self.items: list[Item] = []
        self.current = 0  # the navigation item being flown; 0 before the start and after the end
        self.pending: list[Item] = []  # the commands that go with it, until they are carried out
        self._jumps_taken: dict[int, int] = {}

    def store(self, index: int, item: Item, coming: int = 0) -> None:
        """Overwrite an item, or add one at the end, of an upload of `coming`. Raises Refused."""
        item = stored_mission_item(item)
        if item.command == mav.MAV_CMD_DO_JUMP and not 0 < item.params[0] < max(len(self.items), coming):
            raise Refused(mav.MAV_MISSION_ERROR)
        self.items[index : index + 1] = [item]

    def reset(self) -> None:
        self.current = 0
        self.pending = []
        self._jumps_taken.clear()

    def _walk(self, index: int, jumps_taken: dict[int, int]) -> Iterator[int]:
        """The items from this one on, with the jumps followed and counted. One that repeats for ever is counted too."""
        in_a_row = 0
        while 0 < index < len(self.items) and in_a_row <= _MOST_JUMPS_IN_A_ROW:
            item = self.items[index]
            if item.command != mav.MAV_CMD_DO_JUMP:
                yield index
                index, in_a_row = index + 1, 0
                continue
            in_a_row += 1
            is_tracked = index in jumps_taken or len(jumps_taken) < _TRACKED_JUMPS
            is_taken = item.params[1] == -1 or (is_tracked and jumps_taken.get(index, 0) < item.params[1])
            if is_tracked:
                jumps_taken[index] = jumps_taken.get(index, 0) + is_taken
            index = int(item.params[0]) if is_taken else index + 1

    def _search(self, index: int, jumps_taken: dict[int, int]) -> tuple[int, list[Item]]:
        commands: list[Item] = []
        for number in islice(self._walk(index, jumps_taken), _MOST_STEPS):
            if is_navigation(self.items[number]):
                return number, commands
            commands.append(self.items[number])
        return 0, commands

    def _return_paths(self) -> Iterator[list[int]]:
        """Each runs on past any RTL, to a landing or the mission's end. One that has neither ends the search."""
        left = _MOST_SEARCHED
        for start in (
            index for index, item in enumerate(self.items) if item.command == mav.MAV_CMD_DO_RETURN_PATH_START
        ):
            path = []
            for index in islice(self._walk(start, dict(self._jumps_taken)), left):
                path.append(index)
                if self.items[index].command in _ENDS_A_RETURN_PATH:
                    break
            if (left := left - len(path)) <= 0:
                return
            yield path

    def nearest_return_leg(self, offset_m: Callable[[Item], Array]) -> int | None:
        """The item that ends it, given each located item's offset from the aircraft in three dimensions."""
        nearest, least_m = None, np.inf
        for path in self._return_paths():
            located = [index for index in path if self.items[index].lat or self.items[index].lon]
            if located:
                ends = np.array([offset_m(self.items[index]) for index in located])
                starts = np.vstack([ends[:1], ends[:-1]])
                legs = ends - starts
                part = np.clip(-(starts * legs).sum(1) / np.maximum((legs**2).sum(1), 1e-9), 0, 1)
                off_m = np.linalg.norm(starts + part[:, None] * legs, axis=1)
                if off_m.min() <= least_m:
                    nearest, least_m = located[int(off_m.argmin())], off_m.min()
        return nearest

    def go_to(self, index: int) -> bool:
        """Make the first navigation item from `index` on the current one; False if there is none."""
        if index == 0:
            self.reset()
        self.current, self.pending = self._search(max(index, 1), self._jumps_taken)
        return self.current > 0

    def following(self) -> Item | None:
        index, _ = self._search(self.current + 1, dict(self._jumps_taken))
        return self.items[index] if index else None

    def first(self, command: int) -> int | None:
        return next((index for index, item in enumerate(self.items) if item.command == command), None)

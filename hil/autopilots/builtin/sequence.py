"""The order in which mission items are flown: jumps, and their counters."""

from pymavlink.dialects.v20 import ardupilotmega as mav

from hil.autopilots.builtin.items import Refused, is_navigation, stored_mission_item
from mission_core.mission.mission import Item

_TRACKED_JUMPS = 15  # as on small boards: a jump beyond them is never taken
_MOST_STEPS = 255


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

    def _search(self, index: int, jumps_taken: dict[int, int]) -> tuple[int, list[Item]]:
        commands: list[Item] = []
        for _ in range(_MOST_STEPS):
            if not 0 < index < len(self.items):
                break
            item = self.items[index]
            if is_navigation(item):
                return index, commands
            if item.command != mav.MAV_CMD_DO_JUMP:
                commands.append(item)
            elif item.params[1] == -1:
                index = int(item.params[0]) - 1
            elif index not in jumps_taken and len(jumps_taken) == _TRACKED_JUMPS:
                pass
            elif jumps_taken.setdefault(index, 0) < item.params[1]:
                jumps_taken[index] += 1
                index = int(item.params[0]) - 1
            index += 1
        return 0, commands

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

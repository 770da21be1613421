"""Which types of fence the built-in autopilot enforces. As on ArduPlane 4.6, FENCE_TYPE is read when it comes on."""

_CEILING, _HOME_CIRCLE, _ZONES, _FLOOR = 1, 2, 4, 8
_ALL = _CEILING | _HOME_CIRCLE | _ZONES | _FLOOR


class FenceSwitch:
    def __init__(self, parameters: dict[str, float]) -> None:
        self.has_zones = False
        self._parameters = parameters
        self._switched_on = 0
        self._read_at = 0.0, 0.0  # FENCE_ENABLE and FENCE_AUTOENABLE, a change of either of which resets it
        self._follow_parameters()

    def _follow_parameters(self) -> None:
        now = self._parameters["FENCE_ENABLE"], self._parameters["FENCE_AUTOENABLE"]
        if now != self._read_at:
            self._read_at = now
            self._switched_on = int(self._parameters["FENCE_TYPE"]) & ~_FLOOR if now[0] else 0

    @property
    def present(self) -> int:
        return int(self._parameters["FENCE_TYPE"]) & (_ALL if self.has_zones else ~_ZONES)

    @property
    def enforced(self) -> int:
        self._follow_parameters()
        return self._switched_on & self.present

    @property
    def shows_on(self) -> bool:
        """In SYS_STATUS, which does not say whether the types that are on are those of FENCE_TYPE."""
        self._follow_parameters()
        return bool(self.present and self._switched_on and self._parameters["FENCE_ACTION"])

    def switch(self, on: bool, types: int = 0) -> bool:
        """DO_FENCE_ENABLE, which changes no parameter. 0 stands for every type."""
        self._follow_parameters()
        types = int(self._parameters["FENCE_TYPE"]) & (types or _ALL)
        if on and not types & self.present:
            return False
        self._switched_on = self._switched_on | types if on else self._switched_on & ~types
        return True

    def armed(self, is_armed: bool) -> None:
        if self._parameters["FENCE_AUTOENABLE"] == 3:
            self.switch(is_armed, _ALL & ~_FLOOR)

    def took_off(self) -> None:
        if self._parameters["FENCE_AUTOENABLE"] in (1, 2):
            self.switch(True)

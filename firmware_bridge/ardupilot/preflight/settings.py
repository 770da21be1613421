"""The autopilot's parameters as the checks see them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from firmware_bridge.ardupilot.parameters import Parameter
from firmware_bridge.autopilot import Finding

CEILING, HOME_CIRCLE, ZONES, FLOOR = 1, 2, 4, 8  # the bits of FENCE_TYPE
TO_RETURN_POINT = 6  # a FENCE_ACTION
LOWEST_RETURN_M = 15


@dataclass(frozen=True, kw_only=True)
class Settings:
    system: int
    parameters: dict[str, Parameter]

    def value(self, name: str) -> float:
        """NaN for a parameter that is absent, so that it fails every comparison."""
        return self.parameters[name].value if name in self.parameters else float("nan")

    def bits(self, name: str) -> int:
        return int(self.parameters[name].value) if name in self.parameters else 0

    def require(self, name: str, holds: bool, expected: str, why: str, *, blocks: bool = True) -> Iterator[Finding]:
        """A finding about a parameter, unless it `holds`."""
        if holds:
            return
        found = self.parameters.get(name)
        actual = "no such parameter" if found is None else f"{found.value:g}"
        if found is not None and found.spelling != name:
            actual += f" ({found.spelling} {found.raw:g})"
        yield Finding(name, expected, actual, why, blocks)

    def allow(self, name: str, meanings: Mapping[int, str], why: str, *, blocks: bool = True) -> Iterator[Finding]:
        """A finding unless the parameter has one of these values. One that a later release adds is not among them."""
        *others, last = (f"{value} ({meaning})" if meaning else str(value) for value, meaning in meanings.items())
        expected = f"{', '.join(others)} or {last}" if others else last
        yield from self.require(name, self.value(name) in meanings, expected, why, blocks=blocks)

"""What the operator can tell the daemon in flight, and what it answers."""

from enum import StrEnum

from msgspec import Struct


class Verb(StrEnum):
    """The link numbers these in order, so a new one goes at the end."""

    SKIP = "skip"
    FIRST = "first"
    HOME = "home"


class Telecommand(Struct, frozen=True, array_like=True):
    serial: int  # drawn at random by the sender, and the same in each repeat
    sent_s: float  # the time of the latest status that the sender had
    verb: Verb
    buoy_id: int | None = None

    def __str__(self) -> str:
        return self.verb if self.buoy_id is None else f"{self.verb} {self.buoy_id}"


class Result(StrEnum):
    """The link numbers these in order, so a new one goes at the end."""

    ACCEPTED = "accepted"
    ALREADY = "already"
    UNSIGNED = "unsigned"
    EXPIRED = "expired"
    NOT_FLYING = "not-flying"
    TAKEN_OVER = "taken-over"
    HOMEBOUND = "homebound"
    NO_SUCH_BUOY = "no-such-buoy"
    COLLECTED = "collected"
    GIVEN_UP = "given-up"
    BATTERY = "battery"
    AIRSPACE = "airspace"

    @property
    def is_refusal(self) -> bool:
        return self not in (Result.ACCEPTED, Result.ALREADY)

    @property
    def reason(self) -> str:
        return _REASONS[self]

    def about(self, command: Telecommand) -> str:
        return f"{command}: {'refused' if self.is_refusal else 'accepted'}" + f", as {self.reason}" * bool(self.reason)


_REASONS = {
    Result.ACCEPTED: "",
    Result.ALREADY: "it was so already",
    Result.UNSIGNED: "the autopilot signs its messages, and the daemon has no --signing-key to check a command by",
    Result.EXPIRED: "it was over a minute on its way, or is of another flight",
    Result.NOT_FLYING: "the aircraft is not flying",
    Result.TAKEN_OVER: "a pilot or a failsafe has the aircraft",
    Result.HOMEBOUND: "the aircraft has turned home for good",
    Result.NO_SUCH_BUOY: "the mission has no such buoy",
    Result.COLLECTED: "that buoy is collected",
    Result.GIVEN_UP: "that buoy has been given up",
    Result.BATTERY: "the charge would not get the aircraft there and home",
    Result.AIRSPACE: "no way within the fence leads into that buoy's range",
}


class Acknowledgement(Struct, frozen=True, array_like=True):
    serial: int
    result: Result

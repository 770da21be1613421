"""What the daemon's decisions see, and what they answer. The flight log stores both, so a flight can be replayed."""

from enum import Enum, StrEnum

from msgspec import Struct

from mission_core.formats.telecommand import Acknowledgement, Telecommand
from mission_core.mission.mission import Item
from mission_core.models.quantities import Point


class ModeKind(Enum):
    """What an autopilot's mode means to the daemon."""

    MISSION = "flies the mission's items"
    STEERED = "flies what a computer commands"
    RETURN = "flies to home or a rally point"
    LAUNCH = "takes off"
    LANDING = "lands"
    HOLD = "waits out a lost link, and then goes back to what it was doing"
    OTHER = "a person's, or a failsafe's that does not go home"

    @property
    def mode(self) -> str:
        """The one that is asked for."""
        return _MODES[self][0]


# The flight log names modes as ArduPlane does.
_MODES = {
    ModeKind.MISSION: ("AUTO",),
    ModeKind.STEERED: ("GUIDED",),
    ModeKind.RETURN: ("RTL", "QRTL"),
    ModeKind.HOLD: ("CIRCLE",),
    ModeKind.LAUNCH: ("TAKEOFF",),
    ModeKind.LANDING: ("QLAND", "AUTOLAND", "LOITER_ALT_QLAND"),
}
_KINDS = {name: kind for kind, names in _MODES.items() for name in names}


def kind_of(mode: str) -> ModeKind:
    return _KINDS.get(mode, ModeKind.OTHER)


class Sensor(StrEnum):
    """What the daemon can find to have failed."""

    POSITION = "position"  # the fix, and with it the ground velocity; the autopilot goes on by dead reckoning
    AIRSPEED = "airspeed"
    HEIGHT = "height"
    ATTITUDE = "attitude"
    STATUS = "status"  # the autopilot's reports of its mission, its failsafes and its sensors


class VehicleState(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The aircraft at one position report, in the mission's local frame."""

    time_s: float  # the autopilot's time since boot
    position_m: Point
    altitude_m: float  # above home
    ground_mps: Point
    airspeed_mps: float  # true
    heading_deg: float = 0.0
    bank_deg: float = 0.0  # positive to the right
    wind_mps: Point | None = None  # the autopilot's estimate, toward; None when it is missing or stale
    true_per_equivalent: float = 1.0  # true airspeed over equivalent airspeed
    mode: str = ""  # ArduPlane's name for it: AUTO, GUIDED, RTL ...
    armed: bool = False
    item: int = 0  # the current mission item
    battery_fraction: float | None = None  # of a full charge; None when it is not reported
    battery_volts: float | None = None
    battery_amps: float | None = None
    home_m: Point | None = None  # where the autopilot's home is now
    breach: bool = False  # the autopilot reports that it is outside its fence
    battery_failsafe: bool = False  # the autopilot has declared one on this flight
    rc_lost: bool = False  # the autopilot is in its RC or ground-link failsafe
    faults: tuple[Sensor, ...] = ()  # by the autopilot's own word, or by its silence
    on_throttle: bool = False  # it has set its airspeed sensor aside, and flies at its cruise throttle


class VehicleLimits(Struct, frozen=True, kw_only=True):
    """From the autopilot's parameters; speeds are equivalent airspeeds."""

    airspeed_min_mps: float
    airspeed_max_mps: float
    bank_max_deg: float
    cruise_mps: float | None = None  # what it flies at when no speed is set, as in a return
    cruise_throttle_percent: float | None = None  # as it was before the flight
    rally_m: tuple[Point, ...] = ()  # a return goes to the nearest of these
    rally_limit_m: float | None = None  # but to home when that one is further off than this
    rally_or_home: bool = False  # home counts as one of them
    lands_vertically: bool = False
    full_volts: float | None = None  # of a full pack, at rest
    rest_volts: float | None = None  # what it read on the ground, before arming
    low_volts: float | None = None  # at which the autopilot's battery failsafe acts


class BuoyProgress(Struct, frozen=True, array_like=True):
    """One buoy's totals since the daemon started."""

    received_bytes: int = 0  # new file bytes, verified and stored
    remaining_bytes: int | None = None  # the backlog that the buoy announces, less what is held; None until heard
    airtime_s: float = 0.0  # air time spent on it, answered or not
    complete: bool = False  # every file it announced is whole in the store, and it has been told so
    saved_bytes: int = 0  # of `received_bytes`, what compression kept off the air
    to_save_bytes: int = 0  # of `remaining_bytes`, what compression and earlier deliveries are expected to

    def on_the_air(self) -> "BuoyProgress":
        """In bytes as they cross the link, which is what takes time."""
        remaining = self.remaining_bytes and max(self.remaining_bytes - self.to_save_bytes, 1)
        return BuoyProgress(self.received_bytes - self.saved_bytes, remaining, self.airtime_s, self.complete)


class Fix(Struct, frozen=True, array_like=True):
    """Where a buoy says that it is."""

    lat: float
    lon: float
    time_s: float  # when that was true, on the autopilot's clock


class Contact(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """How well one buoy is heard, in totals since the daemon started."""

    polls: int = 0  # whose turn has ended
    answers: int = 0  # polls to which any frame came back
    sent_frames: int = 0  # by the gaps between its pieces, and by its own count at the end of each turn
    heard_frames: int = 0  # of those
    serving_s: float = 0.0  # the air time of answered turns that asked for file bytes
    fix: Fix | None = None  # the latest
    stalled: str = ""  # why what it still holds cannot be had on this flight
    battery_v: float | None = None  # the buoy's, at its latest greeting


class ItemWrite(Struct, frozen=True, array_like=True):
    """Spare mission items to overwrite, from number `first` on."""

    first: int
    items: tuple[Item, ...]


class Visit(Struct, frozen=True, array_like=True):
    """What a route counts on from one buoy."""

    buoy_id: int
    joules_per_mbit: float
    serving: tuple[tuple[int, float], ...]  # an interval of the route, and the buoy's share of it


class RouteAnswer(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """The route level's answer to one request. With no knots, the route in force stays."""

    serial: int
    knots: tuple[tuple[float, float, float, float, float], ...] = ()  # time, position and air velocity
    winds_mps: tuple[Point, ...] = ()  # at each knot, if it was drawn for a forecast
    visits: tuple[Visit, ...] = ()
    left: tuple[int, ...] = ()  # buoys that the battery or the fence does not let it finish
    problem: str = ""  # why no route could be found
    first_barred: bool = False  # the battery or the fence does not allow the buoy that the operator wants first


class Observation(Struct, frozen=True, kw_only=True, omit_defaults=True):
    vehicle: VehicleState
    buoys: dict[int, BuoyProgress]  # those that have changed since the last observation
    radio_ok: bool = True
    disk_ok: bool = True
    contacts: dict[int, Contact] = {}  # those that have changed since the last observation
    written: bool | None = None  # once for each `Decision.write`: whether the items were taken and read back the same
    route: RouteAnswer | None = None
    limits: VehicleLimits | None = None  # when they have changed since the start or the last observation
    commands: tuple[Telecommand, ...] = ()  # the operator's, since the last observation
    signing_ok: bool = True  # False if they came while the autopilot signs, and the daemon has no key to check them by


class Grant(Struct, frozen=True, array_like=True):
    buoy_id: int
    seconds: float
    link_rate_bps: float  # the model's raw rate at the present range: a forecast


class Decision(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One slot's answer. A command that is None is not sent."""

    phase: str  # waiting, joining, collecting, rerouted, returning, standing-by or done
    grants: tuple[Grant, ...] = ()
    airspeed_mps: float | None = None  # true
    throttle_percent: int | None = None  # the cruise throttle, which sets the airspeed while no sensor is used
    air_velocity_mps: Point | None = None  # the solved air velocity at the end of the slot
    turn_accel_mps2: float | None = None  # guided: the turn to fly, positive to the right
    go_to_item: int | None = None
    park_m: Point | None = None  # guided: where the aircraft flies if the daemon falls silent
    set_mode: str | None = None
    write: ItemWrite | None = None  # none is asked for until the one before is answered
    rerouted: str = ""  # why, in the slot that takes up the latest `Observation.route` that had knots
    fallback: bool = False  # the solver's answer was not used
    failed: tuple[Sensor, ...] = ()  # not believed in this slot, by the autopilot's word or by a cross-check
    events: tuple[str, ...] = ()
    answers: tuple[Acknowledgement, ...] = ()  # to `Observation.commands`

"""What is left in the battery. The gauge and the power model count what is used; the voltage tells out of how much."""

import math
from collections import deque

from msgspec.structs import replace

from mission_core.formats.flight_log import GaugeCount, PackHistory, Resume, VoltageReading
from mission_core.formats.observation import VehicleLimits, VehicleState
from mission_core.mission.budget import GAUGE_ERROR
from mission_core.mission.overheads import climb_j
from mission_core.models.airframe import Airframe
from onboard.safety import thresholds as limit
from onboard.safety.pack_filter import PackEstimate, PackFilter

_MOST_VOLTS = 100.0
_MOST_LOAD = 20.0  # a hover's is about 8
_KEPT_APART = 1.03  # each reading that is kept for a restart has used this much more than the last


def _counted(gauge: GaugeCount, reading: float, spent_j: float, climbed_j: float, *, level: bool) -> GaugeCount:
    """The drain is learnt in level flight, and never from a jump. A jump upward gives back only what jumps took."""
    fall = gauge.reading - reading
    if abs(fall) > limit.SUDDEN_DROP:
        return replace(gauge, reading=reading, at_j=spent_j, dropped=max(gauge.dropped + fall, 0.0))
    if not level:
        return replace(gauge, reading=reading, at_j=spent_j, used=gauge.used + fall)
    kept = math.exp(-fall / limit.GAUGE_MEMORY)
    return replace(
        gauge,
        reading=reading,
        at_j=spent_j,
        used=gauge.used + fall,
        recent=kept * gauge.recent + fall,
        recent_j=kept * gauge.recent_j + spent_j - gauge.at_j + climbed_j,
    )


class _Voltmeter:
    """Turns each slot's voltage into a reading every few seconds, leaving out what cannot be interpreted."""

    def __init__(self, airframe: Airframe) -> None:
        self._cruise_w = airframe.power_w(airframe.endurance_mps)
        self._window: deque[VoltageReading] = deque(maxlen=limit.MEDIAN_SLOTS)
        self._medians: list[VoltageReading] = []
        self._seconds = 0.0
        self._volts = 0.0  # of the last median before these

    def read(
        self, vehicle: VehicleState, used_j: float, model_w: float, elapsed_s: float, *, level: bool
    ) -> VoltageReading | None:
        volts = vehicle.battery_volts
        if volts is None or not 1 < volts < _MOST_VOLTS:
            return None
        measured_w = volts * (vehicle.battery_amps or 0.0)
        power_w = measured_w if model_w < measured_w < _MOST_LOAD * self._cruise_w else model_w
        if not level and power_w < limit.CLIMB_LOAD * model_w:
            return None
        self._window.append(VoltageReading(used_j, power_w / self._cruise_w, volts))
        if len(self._window) < limit.MEDIAN_SLOTS:
            return None
        self._medians.append(
            VoltageReading(
                sorted(each.used_j for each in self._window)[limit.MEDIAN_SLOTS // 2],
                sorted(each.load for each in self._window)[limit.MEDIAN_SLOTS // 2],
                sorted(each.volts for each in self._window)[limit.MEDIAN_SLOTS // 2],
            )
        )
        self._seconds += min(elapsed_s, limit.READING_S / 2)
        return self._average() if self._seconds >= limit.READING_S else None

    def _average(self) -> VoltageReading | None:
        medians = self._medians
        self._medians = []
        self._seconds = 0.0
        before, self._volts = self._volts, medians[-1].volts
        if all(each.volts == before for each in medians):  # frozen
            return None
        return VoltageReading(
            round(sum(each.used_j for each in medians) / len(medians), 0),
            round(sum(each.load for each in medians) / len(medians), 2),
            round(sum(each.volts for each in medians) / len(medians), 3),
        )


class Charge:
    """`capacity_j` and `fraction` are in the power model's joules, and never promise more than the counts do."""

    def __init__(self, airframe: Airframe, resume: Resume | None, hover_s: float = 0.0) -> None:
        """`hover_s` is how long a VTOL's take-off keeps it on its rotors, which no level flight is to be judged by."""
        self._hover_left_s = 0.0 if resume and resume.spent_j else hover_s
        self.spent_j = resume.spent_j if resume else 0.0  # by the power model
        self.at_launch = resume.launch_charge if resume else 1.0
        self._airframe = airframe
        self._label_j = airframe.battery_wh * 3600 if airframe.battery_wh else None
        self._learnt_before_j = resume.capacity_j if resume else None
        history = resume.pack if resume else None
        self._departure_j = history.departure_j if history else None
        self._gauge = history.gauge if history else None
        self._readings = history.readings if history else ()
        self._told = history.told if history else False
        self._gauge_window: deque[tuple[float, float, float]] = deque(maxlen=limit.MEDIAN_SLOTS)
        self._altitude_m: float | None = None
        self._gauge_altitude_m = 0.0  # where the gauge last moved
        self._highest_m = 0.0  # of those
        self._voltmeter = _Voltmeter(airframe)
        self._filter: PackFilter | None = None
        self._estimate: PackEstimate | None = None
        self.capacity_j: float | None = None  # of a full charge
        self.fraction: float | None = None  # of that
        self.caution_j = 0.0  # by which they fall short of what the voltage makes likeliest
        self._combine()

    def launched(self, vehicle: VehicleState) -> None:
        """One slot's gauge may be a glitch, so the charge at launch waits for the gauge's first median."""
        self.at_launch = 1.0

    def update(self, vehicle: VehicleState, limits: VehicleLimits, spent_j: float, elapsed_s: float) -> None:
        self.spent_j += spent_j
        if self._departure_j is None:
            self._departure_j = self.spent_j
        before_m, self._altitude_m = self._altitude_m, vehicle.altitude_m
        level = before_m is not None and abs(vehicle.altitude_m - before_m) <= limit.LEVEL_MPS * elapsed_s
        self._hover_left_s -= elapsed_s
        level &= self._hover_left_s < 0
        self._read_gauge(vehicle.battery_fraction, vehicle.altitude_m, level=level)
        if self._readings and self._filter is None:
            self._weigh(self._readings, limits, level=True)
        if reading := self._voltmeter.read(vehicle, self._used_j, spent_j / elapsed_s, elapsed_s, level=level):
            self._weigh((reading,), limits, level=level)
            if not self._readings or reading.used_j > _KEPT_APART * self._readings[-1].used_j:
                self._readings += (reading,)
        self._combine()

    def _read_gauge(self, reported: float | None, altitude_m: float, *, level: bool) -> None:
        if reported is None or not 0 <= reported <= 1:
            return
        self._gauge_window.append((reported, self.spent_j, altitude_m))
        if len(self._gauge_window) < limit.MEDIAN_SLOTS:
            return
        reading = sorted(self._gauge_window)[limit.MEDIAN_SLOTS // 2][0]
        since_j, altitude_m = next(each[1:] for each in self._gauge_window if each[0] == reading)
        if self._gauge is None:
            flown = (since_j - (self._departure_j or 0.0)) / (self._label_j or math.inf)
            self.at_launch = min(self.at_launch, reading + limit.GAUGE_STEP + flown)
            used = max(self.at_launch - limit.GAUGE_STEP - reading, 0.0)
            self._gauge = GaugeCount(reading=reading, at_j=since_j, used=used)
        elif reading != self._gauge.reading:
            level = level and abs(altitude_m - self._gauge_altitude_m) <= limit.LEVEL_M
            climbed_j = climb_j(self._airframe, altitude_m - self._highest_m)
            self._gauge = _counted(self._gauge, reading, max(since_j, self._gauge.at_j), climbed_j, level=level)
            self._highest_m = max(self._highest_m, altitude_m)
            self._gauge_altitude_m = altitude_m

    def _weigh(self, readings: tuple[VoltageReading, ...], limits: VehicleLimits, *, level: bool) -> None:
        if self._filter is None:
            departure = (self._departure_j or 0.0) / (self._label_j or math.inf)
            start = (self.at_launch - departure, self.at_launch)
            self._filter = PackFilter(self._airframe, limits, readings[0].volts, start)
            if limits.rest_volts:  # with no load, it tells the sag from the charge
                # A gauge's count takes in the departure.
                used_j = 0.0 if self._gauge else -departure * (self._label_j or 0.0)
                self._filter.update(VoltageReading(used_j, 0.0, limits.rest_volts))
        for reading in readings:
            self._filter.update(reading)
        if level or self._estimate:  # the first climb alone cannot tell sag from a want of charge
            self._estimate = self._filter.estimate(self._label_j or self.learnt_capacity_j)

    @property
    def learnt_capacity_j(self) -> float | None:
        """A full charge in the model's joules, by how fast the gauge has fallen."""
        if self._gauge is None or self._gauge.recent < limit.LEARNT_FROM - limit.GAUGE_STEP / 2:
            return self._learnt_before_j
        return max(self._gauge.recent_j / (self._gauge.recent - limit.GAUGE_STEP / 2), 1.0)

    @property
    def _counted_capacity_j(self) -> float | None:
        """Less than the label when the aircraft draws more than its model."""
        return min(filter(None, (self._label_j, self.learnt_capacity_j)), default=None)

    @property
    def _used_by_gauge(self) -> float | None:
        """Of a full charge. A gauge that has stopped moving is counted on from where it stopped."""
        if (gauge := self._gauge) is None:
            return None
        return gauge.used + gauge.dropped + (self.spent_j - gauge.at_j) / (self._counted_capacity_j or math.inf)

    @property
    def _used_j(self) -> float:
        """Since the first slot in the air: the power model's count, or the gauge's share of the label if more."""
        return max(self.spent_j - (self._departure_j or 0.0), (self._used_by_gauge or 0.0) * (self._label_j or 0.0))

    def _combine(self) -> None:
        counts = []
        if (used := self._used_by_gauge) is not None:
            counts.append(self.at_launch - GAUGE_ERROR - used)
        if self._label_j:
            counts.append(self.at_launch - self.spent_j / self._label_j)
        counted_j, estimate = self._counted_capacity_j, self._estimate
        self.capacity_j = counted_j
        self.fraction = min(counts, default=None)
        if estimate is None:
            return
        if estimate.capacity_j is None:
            self.fraction = min([*counts, estimate.charge])
            return
        reserve = self._airframe.reserve_fraction
        draw = self._label_j / counted_j if self._label_j and counted_j else 1.0
        most_j = (min(counts) - reserve) * counted_j if counted_j and counts else math.inf
        since_j = self._used_j - estimate.used_j
        usable_j, likely_j = (min((each - since_j) / draw, most_j) for each in (estimate.usable_j, estimate.likely_j))
        self.capacity_j = min(estimate.capacity_j / draw, counted_j or math.inf)
        self.fraction = min([*counts, reserve + usable_j / self.capacity_j])
        self.caution_j = max(likely_j - (self.fraction - reserve) * self.capacity_j, 0.0) if most_j < math.inf else 0.0

    def news(self) -> list[str]:
        """Once in a flight, when the voltage has shown that the pack is well short of what the counts say."""
        estimate = self._estimate
        if self._told or estimate is None or estimate.capacity_j is None or not self._label_j:
            return []
        if estimate.at_most_j < min(limit.TOLD_BELOW * self._label_j, limit.TOLD_WITHIN * estimate.capacity_j):
            share = math.sqrt(estimate.capacity_j * estimate.at_most_j) / self._label_j
            text = f"the pack holds about {5 * round(20 * share)}% of its label"
        elif estimate.start_at_most < limit.TOLD_BELOW * self.at_launch - (self._departure_j or 0.0) / self._label_j:
            text = "the pack was not as full as its gauge said"
        else:
            return []
        self._told = True
        return [text]

    @property
    def history(self) -> PackHistory | None:
        if self._departure_j is None:
            return None
        return PackHistory(departure_j=self._departure_j, gauge=self._gauge, readings=self._readings, told=self._told)

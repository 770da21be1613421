"""A scenario's radio: a fixed-rate modem from its range or its data sheet, or the Shannon link."""

import math

from mission_core.models.link import SERIAL_BITS_PER_BAUD, Modem, Radio
from planner_offline.scenario.sections import Section

_BUDGET = ("frequency_mhz", "tx_power_dbm", "sensitivity_dbm", "antenna_gain_dbi", "fade_margin_db")
_MODEM = ("range_margin", "antenna", "duty_cycle")
# The Shannon curve that stands in for a modem only fades, so its fade is put well inside the modem's range.
_FULL_RATE_SHARE = 0.25
# What the link layer leaves for file bytes with one packet in twenty lost. The margin on it is the energy budget's.
# On a slow modem, each packet's preamble and each change of sender cost more.
_SLOW_BPS, _SLOW_EFFICIENCY, _EFFICIENCY = 20_000, 0.75, 0.8


def _budget_db(section: Section) -> float:
    """The square of the range at which only the fade margin is left, in dB over one square metre."""
    loss_at_1m_db = 20 * math.log10(section["frequency_mhz"]) - 27.55
    gains_db = section.get("antenna_gain_dbi", 0.0) - section.get("fade_margin_db", 20.0)
    return float(section["tx_power_dbm"] - section["sensitivity_dbm"] + gains_db - loss_at_1m_db)


def _cap_bps(section: Section) -> float | None:
    caps: list[float] = [*section.given("max_rate_bps", "air_rate_bps").values()]
    caps += [SERIAL_BITS_PER_BAUD * section["baud"]] if "baud" in section else []
    return min(caps, default=None)


def _modem_radio(section: Section) -> Radio:
    air_rate_bps = section["air_rate_bps"]
    way = section.one_way(("range_m",), _BUDGET)
    if way is None:
        raise section.error("range_m", "is missing; give it, or frequency_mhz, tx_power_dbm and sensitivity_dbm")
    # With the air rate as bandwidth and an SNR of one at some range, the Shannon curve meets its cap just there.
    snr_db = 20 * math.log10(_FULL_RATE_SHARE * section["range_m"]) if way == 0 else _budget_db(section)
    range_m = section["range_m"] if way == 0 else 10 ** (snr_db / 20)
    return Radio(
        bandwidth_hz=air_rate_bps,
        snr_at_1m_db=snr_db,
        max_rate_bps=_cap_bps(section),
        efficiency=section.get("efficiency", _SLOW_EFFICIENCY if air_rate_bps < _SLOW_BPS else _EFFICIENCY),
        modem=Modem(air_rate_bps=air_rate_bps, range_m=range_m, **section.given("baud", *_MODEM)),
    )


def read_radio(section: Section) -> Radio:
    way = section.one_way(("bandwidth_hz", "snr_at_1m_db"), ("air_rate_bps", "range_m", *_BUDGET, *_MODEM))
    if way is None:
        raise section.error(
            "", "says nothing of the link; give air_rate_bps and range_m, or bandwidth_hz and snr_at_1m_db"
        )
    if way == 1:
        return _modem_radio(section)
    return Radio(
        bandwidth_hz=section["bandwidth_hz"],
        snr_at_1m_db=section["snr_at_1m_db"],
        max_rate_bps=_cap_bps(section),
        **section.given("efficiency"),
    )

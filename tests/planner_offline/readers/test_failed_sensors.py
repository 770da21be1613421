"""Nothing is learnt from a sensor that has failed, or from the wrong battery."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace
from pymavlink.dialects.v20 import ardupilotmega as mavlink

from mission_core.errors import BadInput
from mission_core.formats.flight_log import RECORDS_NAME, TELEMETRY_NAME, Belief, Slot, encode_record, read_records
from mission_core.formats.observation import Sensor
from mission_core.formats.tlog import encode_entry
from planner_offline.fitting.link import fit_link
from planner_offline.fitting.power import fit_power
from planner_offline.readers.logs import read_log
from planner_offline.readers.outages import during, find_outages, runs
from planner_offline.readers.wind import read_wind
from planner_offline.scenario.read import read_scenario
from tests.planner_offline.readers import test_fit, test_store
from tests.planner_offline.readers.made_logs import W1, W2, flight, sensed_dataflash, sensed_tlog
from tests.support import buoyhawk_json

both_formats = pytest.mark.parametrize("encode", [sensed_tlog, sensed_dataflash])
ROWS = flight(300)
FAILURES = {
    "the GPS had no fix": lambda speed: {"fix": 1, "airspeed": 0.93 * speed},
    "the EKF had no sound position": lambda speed: {"ekf": 831 - 16, "airspeed": 0.93 * speed},
    "had disabled the airspeed sensor": lambda speed: {"used": 0, "airspeed": 0.93 * speed},
    "the airspeed sensor was unhealthy": lambda speed: {"healthy": 0, "airspeed": 0.93 * speed},
    "the airspeed reading was stuck": lambda speed: {"airspeed": 19.0},
    "did not agree with the GPS": lambda speed: {"airspeed": 0.85 * speed},
}


def is_true(fit):
    return (fit.w1.value, fit.w2.value) == pytest.approx((W1, W2), rel=0.04)


@both_formats
@pytest.mark.parametrize("cause", FAILURES)
def test_power_is_fitted_without_the_failure(save, encode, cause):
    data = encode(ROWS, lambda t, speed, power: FAILURES[cause](speed) if t > 180 else {})
    fit = fit_power([read_log(save("log", data))])
    (left_out,) = fit.left_out
    assert cause in left_out and "and 301 s after boot" in left_out
    assert is_true(fit) and 120 < fit.seconds < 180


@pytest.mark.parametrize("said", [{}, {"used": 0}, {"ekf": 0}], ids=["sound", "sensor never used", "no EKF"])
def test_nothing_is_left_out_of_a_sound_log(save, said):
    fit = fit_power([read_log(save("log", sensed_dataflash(ROWS, lambda *_: said)))])
    assert is_true(fit) and fit.left_out == fit.batteries == ()


@pytest.mark.parametrize(("lag_s", "is_stuck"), [(0.3, True), (1.5, False)], ids=["as on ArduPlane", "calm air"])
def test_a_reading_that_sticks_is_told_from_one_that_settles(save, lag_s, is_stuck):
    def change(t, speed, power):
        return {"airspeed": 19 + 5 * math.exp((20 - t) / lag_s)} if t > 20 else {}

    outages = find_outages(read_log(save("log", sensed_dataflash(ROWS[:120], change))))
    assert any("stuck" in outage.cause for outage in outages) == is_stuck


def test_a_dead_reckoned_wind_is_left_out(save, caplog):
    path = save("a.tlog", sensed_tlog(ROWS[:300], lambda t, *_: {"fix": 1, "wind": 15} if t > 90 else {}))
    assert read_wind(path).wind.speed_mps == pytest.approx(7)
    assert "as the GPS had no fix" in caplog.text
    with pytest.raises(BadInput, match=r"can be trusted.*no fix"):
        read_wind(save("b.tlog", sensed_tlog(ROWS[:60], lambda *_: {"fix": 1})))


@both_formats
@pytest.mark.parametrize(
    ("packs", "counted"),
    [(lambda power: [0.4 * power, 0.6 * power], [True, True]), (lambda power: [9, power, 0], [False, True, False])],
    ids=["two packs", "motor on the second"],
)
def test_the_packs_that_feed_the_motor_are_added_up(save, encode, packs, counted):
    fit = fit_power([read_log(save("log", encode(ROWS, lambda t, speed, power: {"packs": packs(power)})))])
    assert is_true(fit) and [battery.counted for battery in fit.batteries] == counted


@pytest.mark.parametrize(
    ("packs", "chosen"),
    [
        (lambda t, power: [power, power / 2, power / 2], [1]),
        (lambda t, power: [power, 80], [1]),
        (lambda t, power: [power * (t < 150), power * (t >= 150)], [1, 2]),
    ],
    ids=["a monitor that sums", "a large payload", "one after the other"],
)
def test_in_doubt_the_operator_chooses(save, packs, chosen):
    log = read_log(save("log", sensed_dataflash(ROWS, lambda t, speed, power: {"packs": packs(t, power)})))
    with pytest.raises(BadInput, match=r"cannot tell.*--battery"):
        fit_power([log])
    with pytest.raises(BadInput, match="no current from battery 4"):
        fit_power([log], batteries=[4])
    assert is_true(fit_power([log], batteries=chosen))


def lose_fix(folder, from_s, told_by, off_m=900):
    """From then on the logged positions are north of the truth. Only one witness says that the fix is gone."""
    records = list(read_records(folder / RECORDS_NAME))
    for i, record in enumerate(records):
        if isinstance(record, Slot) and (state := record.observation.vehicle).time_s >= from_s:
            state = replace(state, position_m=(state.position_m[0], state.position_m[1] + off_m))
            state = replace(state, faults=(Sensor.POSITION,) * (told_by == "autopilot"))
            decision = replace(record.decision, failed=(Sensor.POSITION,) * (told_by == "daemon"))
            records[i] = Slot(observation=replace(record.observation, vehicle=state), decision=decision)
    (folder / RECORDS_NAME).write_bytes(b"".join(map(encode_record, records)))
    if told_by == "telemetry":
        link = mavlink.MAVLink(None, 1, 1)
        with (folder / TELEMETRY_NAME).open("ab") as file:
            for t in range(1, 560):
                file.write(encode_entry(10**15, link.gps_raw_int_encode(0, 3 * (t <= from_s), *[0] * 8).pack(link)))
                file.write(encode_entry(10**15, link.global_position_int_encode(1000 * t, *[0] * 8).pack(link)))


@pytest.mark.parametrize("told_by", ["autopilot", "daemon", "telemetry"])
def test_a_store_takes_only_the_bytes_from_a_flight_with_no_fix(tmp_path, save, caplog, told_by):
    misled = Belief(position_m=(1500, 900), spread_m=30, range_m=1400)
    lose_fix(test_store.fly(tmp_path / "store", 1, test_store.FIRST_FLIGHT, 10**6, belief=misled), 110, told_by)
    launch = test_store.FIRST_FLIGHT.replace(minute=2)
    text = test_store.SCENARIO.format(top="store = 'store'", launch=launch, more="", air_rate_bps=64000)
    job = read_scenario(save("job.toml", text))
    assert (job.buoys[0].east_m, job.buoys[0].north_m, job.radio.modem.range_m) == (1500, 0, 1000)
    assert job.buoys[0].data_mbit == pytest.approx(793 / 125, rel=0.01)
    assert "left out of flight-0001" in caplog.text


def test_a_modem_is_fitted_on_what_came_before_the_loss(tmp_path):
    folder = test_store.fly(tmp_path, 1, test_store.FIRST_FLIGHT, 10**6)
    lose_fix(folder, 180, "telemetry")
    link = buoyhawk_json("fit", folder)["link"]
    assert link["modem_range_m"] == pytest.approx(test_store.RANGE_M, rel=0.03)
    assert "buoy 1" in link["left_out"][0] and "no fix" in link["left_out"][0]


def test_so_is_a_link_that_adapts_its_rate(tmp_path):
    records = test_fit.flown(tmp_path, test_fit.TRUE_RADIO, 1000)
    lose_fix(tmp_path, 75, "daemon")
    fit = fit_link([records])
    assert fit.snr_at_1m_db.value == pytest.approx(58, abs=0.5) and "did not trust the position" in fit.left_out[0]


@settings(max_examples=50, derandomize=True)
@given(st.lists(st.booleans(), min_size=1, max_size=30))
def test_outages_cover_the_failed_readings_and_no_others(failed):
    time_s = np.arange(len(failed), dtype=float)
    outages = runs(Sensor.POSITION, "", time_s, failed)
    assert during(outages, time_s, 0).tolist() == failed
    assert any(math.isinf(outage.end_s) for outage in outages) == failed[-1]

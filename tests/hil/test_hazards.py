"""The hazard table: that it covers every input, and that each of its faults ends as it says."""

import ast
import re
from fnmatch import fnmatchcase

import pytest

from benchmarks.hazards import PAGE, page
from firmware_bridge.ardupilot.preflight.survey import parameter_names
from firmware_bridge.mavlink.dialect import mav
from firmware_bridge.radio import codec
from hil.procedure.faults import SCRIPTS
from hil.procedure.hazards import FAILURE_MODES, FAULTS, INPUTS
from hil.simulation.flight import fly_in_process
from mission_core.formats.flight_log import encode_record
from mission_core.formats.mission_file import write_mission
from mission_core.formats.observation import Observation
from mission_core.formats.telecommand import Telecommand
from tests.onboard.rig import modem_mission
from tests.support import ARDUPLANE, ROOT, buoyhawk_json, needs_arduplane

READ = [name for each in INPUTS for name in each.reads]
BRIDGE = [path for part in ("ardupilot", "mavlink") for path in (ROOT / "firmware_bridge" / part).rglob("*.py")]
NOT_A_MESSAGES = {"mode"}  # attributes of our own, which happen to be the names of fields too
FAULT_AT_S, WITHIN_S = 45, 15


def test_every_mavlink_message_and_field_that_is_read_has_a_row():
    sources = [path.read_text() for path in BRIDGE]
    messages = {name for source in sources for name in re.findall(r"MAVLINK_MSG_ID_(\w+)", source)}
    used = {node.attr for source in sources for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Attribute)}
    fields = {field for name in messages for field in getattr(mav, f"MAVLink_{name.lower()}_message").fieldnames}
    assert messages <= {name.partition(".")[0] for name in READ}
    assert used & fields <= {name.partition(".")[2] for name in READ} | NOT_A_MESSAGES


def test_every_parameter_that_is_read_has_a_row():
    assert [name for name in parameter_names() if not any(fnmatchcase(name, pattern) for pattern in READ)] == []


def test_every_claim_by_a_buoy_and_every_flag_of_the_computers_has_a_row():
    kinds = codec.Challenge, codec.Listing, codec.Offer, codec.Piece, codec.Report, codec.Position, Telecommand
    flags = [f"Observation.{name}" for name in Observation.__struct_fields__ if name.endswith("_ok")]
    assert {*flags, *(f"{kind.__name__}.{name}" for kind in kinds for name in kind.__struct_fields__)} <= set(READ)


def test_every_fault_belongs_to_a_hazard_and_does_something():
    assert {name for each in INPUTS for mode in FAILURE_MODES for name in getattr(each, mode).faults} == set(FAULTS)
    assert {name for name, fault in FAULTS.items() if not (fault.set or fault.link or fault.tell)} == set(SCRIPTS)
    assert all(fault.says for fault in FAULTS.values() if fault.outcome == "returns")


def test_the_manual_prints_the_table():
    assert PAGE.read_text(encoding="utf-8") == page(), "run: python -m benchmarks.hazards"


def ends_as_the_table_says(name, flight, events):
    fault = FAULTS[name]
    assert flight["safe"], (flight["problems"], events)
    assert flight["battery_fraction"] >= 0.2
    if fault.outcome == "collects":
        assert flight["problems"] == [], events
    if fault.says:
        said_s = [time_s for time_s, text in events if fault.says in text and time_s >= FAULT_AT_S]
        assert said_s, events
        # A report counts as lost only once it is 10 s old.
        assert said_s[0] <= FAULT_AT_S + WITHIN_S + 10 * (name == "status-lost"), events
    if fault.outcome == "returns":
        assert any("returning" in text for _, text in events)


@pytest.mark.parametrize("name", [name for name, fault in FAULTS.items() if not fault.real_daemon])
def test_a_fault_ends_as_the_table_says(name):
    """Those that can end the steering are flown in both modes, and the rest in the two by turns."""
    by_turns = ["auto", "guided"][list(FAULTS).index(name) % 2]
    for steer in ["auto", "guided"] if FAULTS[name].outcome == "returns" else [by_turns]:
        flight = fly_in_process(modem_mission(), steer=steer, faults=[(name, FAULT_AT_S)])
        ends_as_the_table_says(name, vars(flight), flight.events)
        assert all(map(encode_record, flight.slots))


def test_with_no_word_of_its_item_it_is_turned_back_again_if_a_person_sends_it_out():
    flight = fly_in_process(modem_mission(), faults=[("item-lost", 30), ("operator-auto", 42)])
    assert [text for _, text in flight.events if text.startswith("mode ")][-3:] == ["mode RTL", "mode AUTO", "mode RTL"]
    assert flight.safe
    assert not flight.complete


def on_the_bench(folder, name, *flags):
    write_mission(modem_mission(), folder / "m.bhm")
    flown = ["hil", folder / "m.bhm", "--out", folder / "out", f"--fault={name}@{FAULT_AT_S}", *flags]
    flight = buoyhawk_json(*flown, code=None)
    ends_as_the_table_says(name, flight, [(event["t_s"], event["text"]) for event in flight["events"]])


@pytest.mark.parametrize("name", ["gps-lost", "read-back-lost", "read-back-biased", "answers-lost", "fence-off"])
def test_it_ends_so_for_the_real_daemon(tmp_path, name):
    on_the_bench(tmp_path, name)


@needs_arduplane
@pytest.mark.arduplane
@pytest.mark.parametrize("name", [name for name in FAULTS if re.match("gps|pitot|baro|pack|slow", name)])
def test_it_ends_so_on_arduplane(tmp_path, name):
    on_the_bench(tmp_path, name, "--autopilot", ARDUPLANE, "--steer", ["auto", "guided"][list(FAULTS).index(name) % 2])

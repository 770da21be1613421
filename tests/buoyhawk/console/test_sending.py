"""A command's repeats, against the real daemon in virtual time."""

import random
from types import SimpleNamespace

import pytest

from buoyhawk.console.news import status_in
from buoyhawk.console.sending import Sending
from firmware_bridge.autopilot import Address
from firmware_bridge.mavlink.dialect import mav
from mission_core.formats.telecommand import Result, Verb
from tests.firmware_bridge.ardupilot.rig import Rig
from tests.mission_core.test_live_status import STATUS


def link(send=lambda message: None, *, armed=True, signs=False):
    heartbeat = SimpleNamespace(base_mode=mav.MAV_MODE_FLAG_SAFETY_ARMED * armed)
    sender = SimpleNamespace(send=send)
    return SimpleNamespace(address=Address("wire"), target=(1, 1), heartbeat=heartbeat, vehicle_signs=signs, mav=sender)


def test_commands_get_through_30_percent_loss_each_way_and_act_once(monkeypatch, tmp_path):
    rig, rng = Rig(monkeypatch, tmp_path), random.Random(0)
    ground = link(lambda message: rng.random() >= 0.3 and rig.from_ground(message))
    now = SimpleNamespace(status=None, sending=None, outcomes=[])

    def overhear(message):
        if (status := status_in(message, 1)) and rng.random() >= 0.3:
            now.status = status
        if rig.now > 20 and len(now.outcomes) < 8:
            now.sending = now.sending or Sending(ground, Verb.SKIP, 10 + len(now.outcomes), rig.now)
            if outcome := now.sending.step(now.status, 0.0, rig.now):
                now.outcomes.append(outcome.result)
                now.sending = None
        return True

    rig.upload()
    rig.uplink = overhear
    rig.at(10, rig.launch)
    rig.fly(until_s=70)
    assert now.outcomes == [Result.NO_SUCH_BUOY] * 8
    assert sum("told skip" in text for text in rig.texts()) == 8


@pytest.mark.parametrize(
    ("ground", "status", "words"),
    [
        (link(armed=False), None, "refused, as the aircraft is not flying"),
        (link(), None, "not sent, as the daemon sends no status"),
        (link(signs=True), STATUS, "give --signing-key"),
        (link(), STATUS, "may or may not have arrived"),
    ],
)
def test_with_no_answer_it_names_the_likely_cause(ground, status, words):
    outcome = Sending(ground, Verb.HOME, None, 0.0).step(status, 0.0, 21.0)
    assert words in outcome.text and not outcome.accepted

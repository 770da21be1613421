"""Every event, put to every state."""

from itertools import permutations, product

import pytest

from onboard.states import Authority, Event, State, Task

H, T, E = Authority, Task, Event
STATES = [State(*each) for each in product(Authority, Task)]
# The hands after each event, in the order of Hands; a dot leaves them as they are.
EXPECTED_HANDS = {
    #                GROUND LAUNCH ASKING GUIDED PAUSED AUTO   OTHER  LANDED
    E.DISARMED:     ".      LANDED LANDED LANDED LANDED LANDED LANDED .",
    E.BREACH:       ".      .      OTHER  OTHER  OTHER  .      .      .",
    E.ERROR:        ".      .      AUTO   .      .      .      .      .",
    E.RECALL:       ".      .      .      .      .      .      .      .",
    E.SAW_OTHER:    ".      .      OTHER  OTHER  OTHER  OTHER  .      .",
    E.SAW_FAILSAFE: ".      .      OTHER  PAUSED .      OTHER  .      .",
    E.REFUSED:      ".      .      AUTO   .      .      .      .      .",
    E.AIRBORNE:     "LAUNCH .      .      .      .      .      .      .",
    E.SAW_TAKEOFF:  ".      .      .      AUTO   AUTO   .      AUTO   .",
    E.SAW_OPENING:  ".      ASKING .      AUTO   AUTO   .      AUTO   .",
    E.SAW_MISSION:  ".      AUTO   .      AUTO   AUTO   .      AUTO   .",
    E.SAW_GUIDED:   ".      .      GUIDED .      GUIDED OTHER  .      .",
    E.NEAR:         ".      .      .      .      .      .      .      .",
    E.AWAY:         ".      .      .      .      .      .      .      .",
    E.SETTLED:      ".      .      .      .      .      .      .      .",
}  # fmt: skip
EXPECTED_TASKS = {
    #           COLLECT RETURN ARRIVE BAIL   DONE
    E.BREACH:  "RETURN  .      .      .      .",
    E.ERROR:   "BAIL    BAIL   .      .      .",
    E.RECALL:  "RETURN  .      .      .      .",
    E.NEAR:    ".       ARRIVE .      ARRIVE .",
    E.AWAY:    ".       .      RETURN .      .",
    E.SETTLED: ".       .      DONE   .      .",
}  # fmt: skip


@pytest.mark.parametrize("event", Event)
def test_every_state_meets_the_event(event):
    authority = dict(zip(Authority, EXPECTED_HANDS[event].split(), strict=True))
    tasks = dict(zip(Task, EXPECTED_TASKS.get(event, ". . . . .").split(), strict=True))
    for state in STATES:
        after_authority = (
            state.authority if authority[state.authority] == "." else Authority[authority[state.authority]]
        )
        after_task = state.task if tasks[state.task] == "." else Task[tasks[state.task]]
        assert state.after([event]) == (after_authority, T.DONE if after_authority is H.LANDED else after_task), state


def reachable(state):
    found, fresh = {state}, [state]
    while fresh:
        now = fresh.pop()
        fresh += (new := {now.after([event]) for event in Event} - found)
        found |= new
    return found


def test_going_home_is_never_undone():
    assert all(later.homebound for state in STATES if state.homebound for later in reachable(state))


def test_steering_that_was_taken_away_is_never_taken_back():
    assert not any(later.steering for authority in (H.AUTO, H.OTHER) for later in reachable(State(authority)))


def test_the_order_in_which_a_slots_events_are_found_does_not_matter():
    for state, events in product(STATES, permutations([E.BREACH, E.SAW_GUIDED, E.NEAR])):
        assert state.after(events) == state.after([E.BREACH, E.SAW_GUIDED, E.NEAR])
    assert State(H.ASKING).after([E.SAW_GUIDED, E.BREACH]) == (H.OTHER, T.RETURN)

"""The life of a new route."""

import random

import pytest

from onboard.route.proposal import Cause, Outcome, Proposal, RouteLife, Step


def asked(life, cause=Cause.WIND):
    life.ask(proposal := Proposal(None, cause, 0.0, 3.0, last_chance=False, tight=False))
    return proposal


@pytest.mark.parametrize("written", [False, True])
def test_a_cause_is_settled_only_when_its_route_is_flown(written):
    life = RouteLife()
    life.solve(asked(life), "route")
    life.withdraw()
    assert life.offer is None and life.unsettled is Cause.WIND and life.may_ask(0.0)
    life.solve(asked(life), "route")
    if written:
        life.happen(Outcome.WRITTEN)
    assert life.offer.route == "route" and not life.may_ask(0.0)
    life.happen(Outcome.FLOWN)
    assert life.offer is None and life.unsettled is None


def test_a_route_made_before_a_command_does_not_obey_it():
    life = RouteLife()
    life.solve(asked(life), "route")
    life.command()
    life.happen(Outcome.FLOWN)
    assert life.commanded
    asked(life, Cause.COMMAND)
    life.happen(Outcome.KEPT)
    assert not life.commanded


def test_the_solver_rests_after_a_failure_unless_the_operator_asks():
    life = RouteLife()
    asked(life)
    life.happen(Outcome.FAILED, 100.0)
    assert not life.may_ask(110.0) and life.may_ask(120.0)
    life.command()
    assert life.may_ask(101.0)


def test_no_order_of_outcomes_offers_a_route_that_was_not_solved_since_it_was_asked_for():
    rng, life, latest = random.Random(0), RouteLife(), None
    for _ in range(2000):
        outcome = rng.choice(list(Outcome))
        if outcome is Outcome.ASKED:
            latest = asked(life) if life.step is Step.NONE else latest
        elif outcome is Outcome.SOLVED:
            if life.asked:
                life.solve(life.asked, "route")
        else:
            life.happen(outcome, 0.0)
        assert not (life.asked and life.offer) and (life.offer is None or life.offer.proposal is latest)

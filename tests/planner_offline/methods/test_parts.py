"""The solver's parts, each against an answer found another way."""

from itertools import permutations

import casadi as ca
import numpy as np
import pytest
from scipy.optimize import linprog

from planner_offline.methods.nlp import terms
from planner_offline.methods.nlp.program import OBJECTIVE, NonlinearProgram
from planner_offline.methods.schedule import schedule
from planner_offline.methods.visit_order import cheapest_order


@pytest.mark.parametrize("seed", range(3))
def test_assembled_derivatives_are_those_of_the_whole_program(seed):
    rng, program = np.random.default_rng(seed), NonlinearProgram()
    x, rows = program.variables(np.zeros(7)), program.rows(3)
    program.add(terms.energy(2), [rng.choice(x, (5, 6))], [rng.uniform(1, 2, (5, 6))], OBJECTIVE)
    program.add(terms.slowest, [rng.choice(x, (4, 4))], [], rng.choice(rows, (4, 2)))
    program.add(terms.data(3, True), [rng.choice(x, (4, 11))], [rng.uniform(1, 2, (4, 7))], rng.choice(rows, 4))
    whole, assembled = program._oracles()
    at, weights = rng.uniform(1, 2, 7), rng.normal(size=3)
    lagrangian = 0.7 * whole["f"] + ca.dot(weights, whole["g"])
    exact = [
        ca.gradient(whole["f"], whole["x"]),
        ca.jacobian(whole["g"], whole["x"]),
        ca.hessian(lagrangian, whole["x"])[0],
    ]
    gradient, jacobian, hessian = (each.full() for each in ca.Function("exact", [whole["x"]], exact)(at))
    assert assembled["grad_f"](at, [])[1].full() == pytest.approx(gradient)
    assert assembled["jac_g"](at, [])[1].full() == pytest.approx(jacobian)
    assert assembled["hess_lag"](at, [], 0.7, weights).full() == pytest.approx(np.triu(hessian))


def test_the_airspeed_floor_holds_between_knots():
    ends = np.random.default_rng(0).normal(1, 0.6, (500, 4))
    bound = terms.slowest.functions[0].map(500)(ends.T, np.empty((0, 500))).full().min(0)
    u = np.linspace(0, 1, 41)[:, None, None]
    assert (bound <= (((1 - u) * ends[:, :2] + u * ends[:, 2:]) ** 2).sum(2).min(0) + 1e-12).all()


@pytest.mark.parametrize("seed", range(5))
def test_the_schedule_takes_the_least_air_time(seed):
    rng = np.random.default_rng(seed)
    rate, span, need = rng.uniform(1e5, 1e7, (12, 3)), rng.uniform(1, 3, 12), rng.uniform(1e7, 4e7, 3)
    found = schedule(rate, span, need, rate.max(0))
    bits = [(np.eye(3)[k] * rate * span[:, None]).ravel() / need[k] for k in range(3)]
    limits = np.vstack([np.kron(np.eye(12), np.ones(3)), -np.array(bits)])
    assert (found.share * rate).T @ span == pytest.approx(need)
    assert found.share.sum(1) @ span == pytest.approx(linprog(span.repeat(3), limits, [1] * 12 + [-1] * 3).fun)


def test_the_schedule_says_what_a_path_cannot_carry():
    found = schedule(np.full((4, 1), 1e6), np.ones(4), np.array([9e6]), np.array([1e6]))
    assert found.shortfall_bits == pytest.approx([5e6])


@pytest.mark.parametrize("count", [1, 5, 7])
def test_the_order_is_the_cheapest_when_the_two_ways_of_a_leg_differ(count):
    costs = np.random.default_rng(count).uniform(1, 9, (count + 2, count + 2))

    def cost(order):
        way = [0, *(place + 1 for place in order), count + 1]
        return costs[way[:-1], way[1:]].sum()

    assert sorted(order := cheapest_order(costs)) == list(range(count))
    assert cost(order) == pytest.approx(min(map(cost, permutations(range(count)))))

"""The model, one small formula at a time, in units of the cruise speed, the turn time and the cruise power.

An interval runs from position q0 and air velocity v0 to q1 and v1 at constant acceleration. It lasts `stretch` times
its `span`, and is flown `growth` times its `laps`: the first of each pair is a variable, the second a constant.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from planner_offline.methods.nlp.program import Term

_CAP_ROUNDING = 0.02  # the rate cap's corner is rounded by this part of the cap, always from below


def _term(variables: int, constants: int) -> Callable[[Callable[[ca.SX, ca.SX], Any]], Term]:
    return lambda formula: Term(formula, variables, constants)


def _gauss(points: int) -> list[tuple[float, float]]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return list(zip((nodes + 1) / 2, weights / 2, strict=True))


def _cross(one: ca.SX, other: ca.SX) -> ca.SX:
    return one[0] * other[1] - one[1] * other[0]


@_term(1, 1)
def linear(z: ca.SX, p: ca.SX) -> Any:
    return [p * z]


@_term(2, 1)
def product(z: ca.SX, p: ca.SX) -> Any:
    return [p * z[0] * z[1]]


@_term(2, 1)
def squared_length(z: ca.SX, p: ca.SX) -> Any:
    return [p * ca.sumsqr(z)]


@_term(2, 1)
def squared_difference(z: ca.SX, p: ca.SX) -> Any:
    return [p * (z[0] - z[1]) ** 2]


@_term(2, 3)
def squared_distance(z: ca.SX, p: ca.SX) -> Any:
    return [p[0] * ca.sumsqr(z - p[1:3])]


@_term(4, 4)
def tracking(z: ca.SX, p: ca.SX) -> Any:
    """How far a knot is from a wanted position and airspeed."""
    return [p[0] * (ca.sumsqr(z[0:2] - p[1:3]) + (ca.norm_2(z[2:4]) - p[3]) ** 2)]


@_term(9, 3)
def motion(z: ca.SX, p: ca.SX) -> Any:
    q0 = z[0:2]
    q1 = z[2:4]
    v0 = z[4:6]
    v1 = z[6:8]
    stretch = z[8]
    span = p[0]
    wind = p[1:3]
    return [q1 - q0 - ((v0 + v1) / 2 + wind) * stretch * span]


@_term(5, 1)
def acceleration(z: ca.SX, p: ca.SX) -> Any:
    """At most 0. The constant is the change of velocity that the limit allows over an unstretched span."""
    return [ca.sumsqr(z[2:4] - z[0:2]) / p**2 / z[4] - z[4]]


@_term(4, 0)
def slowest(z: ca.SX, _: ca.SX) -> Any:
    """Two values, the lesser of which is at most the squared airspeed anywhere in the interval, and is it in a steady
    turn, where the velocity cuts across a chord."""
    dip = ca.sumsqr(z[2:4] - z[0:2]) / 4
    return [ca.sumsqr(z[0:2]) - dip, ca.sumsqr(z[2:4]) - dip]


@_term(5, 1)
def along_track(z: ca.SX, p: ca.SX) -> Any:
    v0, v1 = z[0:2], z[2:4]
    return [ca.dot(v1 - v0, v0 + v1) / ca.norm_2(v0 + v1) / (z[4] * p)]


@_term(8, 4)
def roll_rate(z: ca.SX, p: ca.SX) -> Any:
    """From the middle of one interval to the middle of the next, as a part of the limit."""
    v0 = z[0:2]
    v1 = z[2:4]
    v2 = z[4:6]
    before = z[6] * p[0]
    after = z[7] * p[1]
    gravity = p[2]
    limit = p[3]

    def bank(start: ca.SX, end: ca.SX, duration: ca.SX) -> ca.SX:
        return ca.atan(2 * _cross(start, end) / ca.norm_2(start + end) / (duration * gravity))

    return [(bank(v1, v2, after) - bank(v0, v1, before)) / ((before + after) / 2 * limit)]


@_term(9, 6)
def wall(z: ca.SX, p: ca.SX) -> Any:
    """About how far the ends and the middle of an interval are from a line or a circle, on its allowed side."""
    q0 = z[0:2]
    q1 = z[2:4]
    v0 = z[4:6]
    v1 = z[6:8]
    duration = z[8] * p[0]
    point = p[1:3]
    normal = p[3:5]
    curvature = p[5]
    middle = (q0 + q1) / 2 - (v1 - v0) * duration / 8
    return [ca.dot(normal, q - point) + curvature / 2 * ca.sumsqr(q - point) for q in (q0, middle, q1)]


@cache
def energy(points: int) -> Term:
    def formula(z: ca.SX, p: ca.SX) -> Any:
        v0 = z[0:2]
        v1 = z[2:4]
        duration = z[4] * p[0]
        laps = z[5] * p[1]
        w1 = p[2]
        w2 = p[3]
        base = p[4]
        gravity = p[5]
        load, power = 1 + ca.sumsqr(v1 - v0) / (duration * gravity) ** 2, base
        for u, weight in _gauss(points):
            squared = ca.sumsqr(v0 + u * (v1 - v0))
            power += weight * (w1 * squared * squared + w2 * load) / ca.sqrt(squared)
        return [laps * duration * power]

    return Term(formula, 6, 6)


@cache
def data(points: int, capped: bool) -> Term:
    """What one buoy sends in its share of an interval. Rates are in nats, per hertz."""

    def formula(z: ca.SX, p: ca.SX) -> Any:
        q0 = z[0:2]
        q1 = z[2:4]
        v0 = z[4:6]
        v1 = z[6:8]
        duration = z[8] * p[0]
        laps = z[9] * p[1]
        share = z[10]
        buoy = p[2:4]
        height_squared = p[4]
        snr = p[5]
        cap = p[6]
        mean = ca.SX(0)
        for u, weight in _gauss(points):
            offset = q0 + u * (q1 - q0) + (v1 - v0) * (duration * u * (u - 1) / 2) - buoy
            rate = ca.log1p(snr / (height_squared + ca.sumsqr(offset)))
            if capped:
                rate = 2 * rate * cap / (rate + cap + ca.sqrt((rate - cap) ** 2 + _CAP_ROUNDING**2 * rate * cap))
            mean += weight * rate
        return [laps * duration * share * mean]

    return Term(formula, 11, 7)

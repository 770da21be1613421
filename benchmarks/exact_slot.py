"""The slot problem with its true acceleration disc, through cvxpy and Clarabel: the peer and the reference."""

import cvxpy as cp
import numpy as np

from onboard.control.slot_problem import SLACK_WEIGHT, SlotData, SlotSolution


class ExactSlotProblem:
    """Built and compiled once, with parameters, which is the quickest that cvxpy can be."""

    def __init__(self, buoy_count: int) -> None:
        self._motion = cp.Variable(2)
        self._share = cp.Variable(buoy_count)
        slack = cp.Variable()
        self._numbers = cp.Parameter(10)
        self._shares = wanted, least, most = [cp.Parameter(buoy_count) for _ in range(3)]
        numbers, turn = self._numbers, self._motion[1]
        cost = cp.sum_squares(self._motion - numbers[:2]) + cp.sum_squares(self._share - wanted)
        limits = [
            cp.norm(self._motion) <= numbers[2],
            self._motion >= numbers[3:5],
            self._motion <= numbers[5:7],
            turn + slack >= numbers[7],
            turn - slack <= numbers[8],
            self._share >= least,
            self._share <= most,
            cp.sum(self._share) == numbers[9],
        ]
        self._problem = cp.Problem(cp.Minimize((cost + SLACK_WEIGHT * cp.square(slack)) / 2), limits)

    def solve(self, slot: SlotData) -> SlotSolution:
        lows, highs = zip(slot.along_mps2, slot.turn_mps2, strict=True)
        self._numbers.value = np.array(
            [*slot.free_motion_mps2, slot.accel_max_mps2, *lows, *highs, *slot.fence_turn_mps2, slot.total_share]
        )
        for parameter, value in zip(self._shares, (slot.free_share, slot.least_share, slot.most_share), strict=True):
            parameter.value = value
        self._problem.solve(solver=cp.CLARABEL)
        along, turn = np.asarray(self._motion.value)
        return SlotSolution(float(along), float(turn), np.asarray(self._share.value), False)

"""A sparse nonlinear program assembled from many copies of a few small terms.

CasADi differentiates each kind of term once. A program then only indexes those derivatives, so setting one up takes
milliseconds whatever its size, and every seed can have a mesh and a structure of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from mission_core.models.quantities import Array

Index = NDArray[np.int64]

OBJECTIVE = -1  # stands for a row


@dataclass(frozen=True, eq=False)
class _Derivative:
    nonzeros: ca.Function
    rows: Index
    columns: Index


def _derivative(inputs: list[ca.SX], matrix: ca.SX) -> _Derivative:
    rows, columns = (np.array(index, np.int64) for index in matrix.sparsity().get_triplet())
    return _Derivative(ca.Function("nonzeros", inputs, [ca.cse(ca.vec(matrix.nz[:]))]), rows, columns)


@dataclass(frozen=True, eq=False)
class Term:
    """A function of a few variables and constants, whose outputs are added to rows or to the objective."""

    formula: Callable[[ca.SX, ca.SX], Any]
    variables: int
    constants: int

    @cached_property
    def functions(self) -> tuple[ca.Function, _Derivative, _Derivative]:
        z, p = ca.SX.sym("z", self.variables), ca.SX.sym("p", self.constants)
        value = ca.vertcat(*self.formula(z, p))
        weights = ca.SX.sym("weights", value.numel())
        hessian = ca.triu(ca.hessian(ca.dot(weights, value), z)[0])
        return (
            ca.Function("value", [z, p], [ca.cse(value)]),
            _derivative([z, p], ca.jacobian(value, z)),
            _derivative([z, p, weights], hessian),
        )


@dataclass(frozen=True, eq=False)
class Solution:
    violations: Array  # of the rows
    objective: float
    values: Array
    multipliers: Array  # of the rows: how the objective falls as a row's bound rises


def _gather(vector: ca.MX, index: Index) -> ca.MX:
    return ca.reshape(vector.nz[index.ravel().tolist()], index.shape[1], len(index))


def _scatter(parts: list[tuple[ca.MX, Index, Any]], size: int) -> ca.MX:
    """A vector to which each part's entries, times its weights, are added at its targets."""
    if not parts:
        return ca.MX(size, 1)
    targets = np.concatenate([target.ravel() for _, target, _ in parts])
    weights = np.concatenate([np.broadcast_to(weight, target.shape).ravel() for _, target, weight in parts])
    pattern = ca.Sparsity(size, len(targets), list(range(len(targets) + 1)), targets.tolist())
    return ca.densify(ca.mtimes(ca.DM(pattern, weights.tolist()), ca.vertcat(*(ca.vec(part[0]) for part in parts))))


def _matrix(parts: list[tuple[ca.MX, Index, Index, Any]], height: int, width: int) -> ca.MX:
    keys = [columns * height + rows for _, rows, columns, _ in parts]
    unique = np.unique(np.concatenate([key.ravel() for key in keys]))
    starts = np.searchsorted(unique, np.arange(width + 1) * height)
    pattern = ca.Sparsity(height, width, starts.tolist(), (unique % height).tolist())
    placed = [(part[0], np.searchsorted(unique, key), part[3]) for part, key in zip(parts, keys, strict=True)]
    return ca.MX(pattern, _scatter(placed, len(unique)))


class NonlinearProgram:
    def __init__(self) -> None:
        self._variables = np.empty((3, 0))  # start, lower, upper
        self._rows = np.empty((2, 0))
        self._uses: list[tuple[Term, Index, Array, Index]] = []

    def variables(self, start: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Index:
        """New variables, shaped as `start`. Equal bounds make a constant."""
        first, columns = self._variables.shape[1], np.array(np.broadcast_arrays(start, lower, upper), float)
        self._variables = np.hstack([self._variables, columns.reshape(3, -1)])
        return np.arange(first, self._variables.shape[1]).reshape(columns.shape[1:])

    def fix(self, variables: Index, values: Any) -> None:
        self._variables[:, variables] = values

    def rows(self, shape: int | tuple[int, ...], lower: Any = -np.inf, upper: Any = np.inf) -> Index:
        first, bounds = self._rows.shape[1], [np.broadcast_to(bound, shape).ravel() for bound in (lower, upper)]
        self._rows = np.hstack([self._rows, bounds])
        return np.arange(first, self._rows.shape[1]).reshape(shape)

    def add(self, term: Term, variables: list[Index], constants: list[Any], rows: Index | int) -> None:
        """One copy of the term for each row of `variables`. Constants are scalars, or have a row for each copy."""
        index = np.column_stack(variables)
        if count := len(index):
            columns = [np.full(count, each, float) if np.isscalar(each) else each for each in constants]
            targets = np.full(count, rows) if isinstance(rows, int) else rows
            self._uses.append(
                (term, index, np.column_stack([np.empty((count, 0)), *columns]), targets.reshape(count, -1))
            )

    def _oracles(self) -> tuple[dict[str, Any], dict[str, ca.Function]]:
        width, height = self._variables.shape[1], self._rows.shape[1]
        x, none = ca.MX.sym("x", width), ca.MX.sym("p", 0)
        objective_weight, row_weights = ca.MX.sym("lam_f"), ca.MX.sym("lam_g", height)
        weights = ca.vertcat(objective_weight, row_weights)
        costs = []
        gradients = []
        values = []
        jacobians = []
        hessians = []
        for term, index, constants, rows in self._uses:
            value, first, second = term.functions
            count, inputs = len(index), (_gather(x, index), ca.DM(constants.T))
            outputs, slopes = value.map(count)(*inputs), first.nonzeros.map(count)(*inputs)
            if rows[0, 0] == OBJECTIVE:
                costs.append((outputs, rows + 1, 1.0))
                gradients.append((slopes, index[:, first.columns], 1.0))
            else:
                values.append((outputs, rows, 1.0))
                jacobians.append((slopes, rows[:, first.rows], index[:, first.columns], 1.0))
            if len(second.rows):
                one, other = index[:, second.rows], index[:, second.columns]
                # Where a copy uses one variable twice, both triangles fall on the diagonal.
                twice = 1.0 + ((one == other) & (second.rows != second.columns))
                curvature = second.nonzeros.map(count)(*inputs, _gather(weights, rows + 1))
                hessians.append((curvature, np.minimum(one, other), np.maximum(one, other), twice))
        f, g = _scatter(costs, 1), _scatter(values, height)
        return {"x": x, "f": f, "g": g}, {
            "grad_f": ca.Function("grad_f", [x, none], [f, _scatter(gradients, width)]),
            "jac_g": ca.Function("jac_g", [x, none], [g, _matrix(jacobians, height, width)]),
            "hess_lag": ca.Function(
                "hess_lag", [x, none, objective_weight, row_weights], [_matrix(hessians, width, width)]
            ),
        }

    def solve(self, ipopt: dict[str, Any]) -> Solution:
        problem, derivatives = self._oracles()
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        options: dict[str, Any] = {
            **derivatives,
            **quiet,
            "ipopt": {"print_level": 0, "sb": "yes", "option_file_name": "", **ipopt},
        }
        solver = ca.nlpsol("plan", "ipopt", problem, options)
        (start, lower, upper), (row_lower, row_upper) = self._variables, self._rows
        found = solver(x0=start, lbx=lower, ubx=upper, lbg=row_lower, ubg=row_upper)
        stats = solver.stats()
        if stats["return_status"] == "NonIpopt_Exception_Thrown":  # how CasADi reports Ctrl-C
            raise KeyboardInterrupt
        values, rows, multipliers = (found[name].full().ravel() for name in ("x", "g", "lam_g"))
        violations = np.maximum(np.maximum(row_lower - rows, rows - row_upper), 0)
        return Solution(violations, float(found["f"]), values, multipliers)

"""A quadratic program in the changes to a path, put together from small dense rows and solved by Clarabel."""

from typing import Any, NamedTuple

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from mission_core.models.quantities import Array

Index = NDArray[np.intp]

_TOLERANCE = 1e-3  # each step is only a step, and the last one's answer is checked


class Linear(NamedTuple):
    """Row j is `value[j] + slopes[j] . x[columns[j]]`."""

    value: Array
    slopes: Array
    columns: Index

    def times(self, factor: Any) -> "Linear":
        return Linear(self.value * factor, self.slopes * np.reshape(factor, (-1, 1)), self.columns)

    def plus(self, other: "Linear | Any") -> "Linear":
        if not isinstance(other, Linear):
            return self._replace(value=self.value + other)
        slopes, columns = np.hstack([self.slopes, other.slopes]), np.hstack([self.columns, other.columns])
        return Linear(self.value + other.value, slopes, columns)

    def rows(self, chosen: Any) -> "Linear":
        return Linear(*(part[chosen] for part in self))


def variable(columns: Index, value: Any = 0.0) -> Linear:
    columns = columns.reshape(-1, 1)
    return Linear(np.zeros(len(columns)) + value, np.ones(columns.shape), columns)


class Solution(NamedTuple):
    x: Array
    cost: float  # without the squares
    duals: Array


class QuadraticProgram:
    """Equalities must be added before inequalities."""

    def __init__(self) -> None:
        self._width = self._height = self._equalities = 0
        self._costs: list[Linear] = []
        self._squares: list[Linear] = []
        self._rows: list[tuple[Linear, Index]] = []

    def variables(self, *shape: int) -> Index:
        first, self._width = self._width, self._width + int(np.prod(shape))
        return np.arange(first, self._width).reshape(shape)

    def cost(self, terms: Linear) -> None:
        self._costs.append(terms)

    def curvature(self, terms: Linear, weight: Any) -> None:
        """Half the weighted square of each row's change."""
        self._squares.append(terms.times(np.sqrt(weight)))

    def at_most_zero(self, terms: Linear) -> Index:
        rows = self._height + np.arange(len(terms.value))
        self._height += len(rows)
        self.add_to(rows, terms)
        return rows

    def zero(self, terms: Linear) -> Index:
        self._equalities += len(terms.value)
        return self.at_most_zero(terms)

    def add_to(self, rows: Index, terms: Linear) -> None:
        self._rows.append((terms, rows))

    def _matrix(self, parts: list[tuple[Linear, Index]], height: int) -> sparse.csc_matrix:
        slopes = np.concatenate([terms.slopes.ravel() for terms, _ in parts])
        columns = np.concatenate([terms.columns.ravel() for terms, _ in parts])
        rows = np.concatenate([rows.repeat(terms.columns.shape[1]) for terms, rows in parts])
        used = slopes != 0
        return sparse.csc_matrix((slopes[used], (rows[used], columns[used])), (height, self._width))

    def solve(self) -> Solution | None:
        ends = np.cumsum([len(terms.value) for terms in self._squares])
        numbered = [
            (terms, end - np.arange(len(terms.value)) - 1) for terms, end in zip(self._squares, ends, strict=True)
        ]
        roots = self._matrix(numbered, ends[-1])
        gradient = sum(np.bincount(terms.columns.ravel(), terms.slopes.ravel(), self._width) for terms in self._costs)
        bounds = -sum(np.bincount(rows, terms.value, self._height) for terms, rows in self._rows)
        settings = clarabel.DefaultSettings()
        settings.verbose = settings.equilibrate_enable = settings.iterative_refinement_enable = False
        settings.presolve_enable = False
        settings.direct_solve_method = "qdldl"
        settings.max_iter = 40
        settings.tol_gap_abs = 30 * _TOLERANCE
        settings.tol_gap_rel = _TOLERANCE
        settings.tol_feas = _TOLERANCE
        cones = [clarabel.ZeroConeT(self._equalities), clarabel.NonnegativeConeT(self._height - self._equalities)]
        hessian, limits = sparse.triu(roots.T @ roots, format="csc"), self._matrix(self._rows, self._height)
        found = clarabel.DefaultSolver(hessian, gradient, limits, bounds, cones, settings).solve()
        x = np.array(found.x)
        if found.status not in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return None
        return Solution(x, float(sum(terms.value.sum() for terms in self._costs) + gradient @ x), np.array(found.z))

"""Where on a Dubins path the points of the tour lie, though it bulges beyond some of them and drops others."""

from typing import Any

import numpy as np

from mission_core.models.quantities import Array
from mission_core.tour.dubins import Arc


class Ruler:
    """Between two turns, metres along the Dubins path are in proportion to metres along the polyline through `points`.

    `points` are (mark, place) in rising order. `led` is how far a lead-in runs, and the mark at which it ends.
    """

    def __init__(self, points: list[tuple[float, complex]], pieces: list[Arc], led: tuple[float, float] | None) -> None:
        self._marks, places = map(np.array, zip(*points, strict=True))
        self._polyline_m = np.append(0.0, (abs(np.diff(places)) + 1e-2).cumsum())
        known, gone_m = [(self._marks[0], 0.0)], 0.0
        for piece in pieces:
            if piece.curvature:
                known.append((piece.mark, gone_m + piece.length_m / 2))
            gone_m += piece.length_m
        known.append((self._marks[-1], gone_m))
        if led:
            later = [each for each in known if each[0] > led[1] + 1e-3]
            known = [known[0], (1.0, 1e-6), (led[1], min(led[0], later[0][1] - 1e-3)), *later]
        marks, self._belt_m = np.array(known).T
        self._turns_m = np.interp(marks, self._marks, self._polyline_m) + 1e-9 * np.arange(len(marks))

    def along_m(self, marks: Any) -> Array:
        return np.interp(np.interp(marks, self._marks, self._polyline_m), self._turns_m, self._belt_m)

    def mark_at(self, along_m: float) -> float:
        return float(np.interp(np.interp(along_m, self._belt_m, self._turns_m), self._polyline_m, self._marks))

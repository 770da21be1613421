"""Short paths that touch every disc: the close-enough travelling salesman problem, by ruin and recreation.

A path is held as the discs at which it turns. The rest are touched on the way, so a move re-orders all of them at once.
Points are complex numbers.
"""

import math
from random import Random
from typing import Any

import numpy as np

_FIRST_HEAT, _LAST_HEAT = 0.012, 0.0005  # the lengthening that is taken one time in e, as a part of ten turns' length
_MOST_REMOVED = 9


def _touch(before: complex, after: complex, centre: complex, radius: float, was: complex) -> complex | None:
    """Nearly the point of a disc that lengthens a line least; None if the line passes through the disc."""
    line, offset = after - before, centre - before
    squared = line.real * line.real + line.imag * line.imag
    part = (offset.real * line.real + offset.imag * line.imag) / squared if squared else 0.0
    foot = (before if part < 0 else after if part > 1 else before + part * line) - centre
    if abs(foot) <= radius:
        return None
    out = was - centre if was != centre else foot
    out /= abs(out)
    for _ in range(2):  # Newton's method on the angle: at the best point, the path reflects off the disc
        point = centre + radius * out
        one, other = (before - point) / out, (after - point) / out
        far_one, far_other = abs(one) + 1e-9, abs(other) + 1e-9
        slope = one.imag / far_one + other.imag / far_other
        bend = abs(one.real / far_one + other.real / far_other)
        bend += radius * (one.real * one.real / far_one**3 + other.real * other.real / far_other**3)
        out *= complex(1, max(-0.7, min(0.7, slope / (bend + 1e-9))))
        out /= abs(out)
    return centre + radius * out


class Path:
    """`points` are the start, one for each of `discs`, and the end."""

    def __init__(self, discs: list[int], points: list[complex]) -> None:
        self.discs = discs
        self.points = points

    @property
    def length(self) -> float:
        return sum(map(abs, map(complex.__sub__, self.points[1:], self.points)))


class Discs:
    def __init__(self, centres: Any, radii: Any, start: complex, end: complex) -> None:
        self.centres = centres
        self.radii = radii
        self.start = start
        self.end = end
        self._centres = centres.tolist()
        self._radii = radii.tolist()
        self._loose = 2e-3 * radii + 1e-6 * abs(centres - start).max()

    def _relax(self, path: Path, first: int, last: int) -> None:
        """Move each point from `first` to `last` to its best place, and drop it if the path need not turn there."""
        discs = path.discs
        points = path.points
        k = max(first, 1)
        while k <= min(last, len(discs)):
            disc = discs[k - 1]
            point = _touch(points[k - 1], points[k + 1], self._centres[disc], self._radii[disc], points[k])
            if point is None:
                del discs[k - 1], points[k]
                last -= 1
            else:
                points[k] = point
                k += 1

    def _feet(self, points: Any, discs: Any) -> tuple[Any, Any]:
        """For each disc and leg: how far along the leg its nearest point is, and that point less the disc's centre."""
        legs, offsets = points[1:] - points[:-1], self.centres[discs, None] - points[:-1]
        part = (offsets * (legs.conj() / (abs(legs) ** 2 + 1e-12))).real.clip(0, 1)
        return part, part * legs - offsets

    def _cover(self, path: Path, random: Random) -> None:
        """Insert discs that are not touched, until all are."""
        everyone = np.arange(len(self.radii))
        suspects, furthest_first = everyone, random.random() < 0.6
        for count in range(20 * len(everyone) + 20):
            points = np.array(path.points)
            feet = self._feet(points, suspects)[1]
            gaps = abs(feet).min(1) - self.radii[suspects]
            missed = (gaps > self._loose[suspects]).nonzero()[0]
            if not len(missed):
                if suspects is everyone:
                    return
                suspects = everyone
                continue
            k = missed[gaps[missed].argmax() if furthest_first else random.randrange(len(missed))]
            disc, suspects = int(suspects[k]), suspects[missed]
            touches = self.centres[disc] + feet[k] * (self.radii[disc] / abs(feet[k]))
            detours = abs(touches - points[:-1]) + abs(points[1:] - touches) - abs(points[1:] - points[:-1])
            leg = int(detours.argmin())
            if random.random() < 0.08 and len(detours) > 1 and count < 20:
                detours[leg] = math.inf
                leg = int(detours.argmin())
            path.discs.insert(leg, disc)
            path.points.insert(leg + 1, complex(touches[leg]))
            if count < 2 * len(everyone):  # after that, points stay where they are put, so that this must end
                self._relax(path, leg + 1, leg + 1)
                self._relax(path, leg, leg + 2)

    @staticmethod
    def _untangle(path: Path) -> None:
        """2-opt."""
        while len(path.discs) > 1:
            points = np.array(path.points)
            apart = abs(points[:, None] - points)
            legs = apart.diagonal(1)
            gain = legs[:, None] + legs - apart[:-1, :-1] - apart[1:, 1:]
            np.fill_diagonal(gain, 0)
            i, j = sorted(divmod(int(gain.argmax()), len(legs)))
            if gain[i, j] <= 1e-9 * legs.sum():
                return
            path.discs[i:j], path.points[i + 1 : j + 1] = path.discs[i:j][::-1], path.points[j:i:-1]

    def _mended(self, path: Path, random: Random) -> Path:
        self._cover(path, random)
        self._untangle(path)
        for _ in range(2):
            self._relax(path, 1, len(path.discs))
        self._cover(path, random)
        return path

    def _ruined(self, path: Path, random: Random) -> Path:
        """Without the turns nearest to one disc, and now and then with two stretches exchanged."""
        count = len(path.discs)
        nearest = abs(np.array(path.points[1:-1]) - random.choice(self._centres)).argsort().tolist()
        gone = set(nearest[: random.randint(1, _MOST_REMOVED)])
        kept = [k for k in range(count) if k not in gone]
        if len(kept) > 3 and random.random() < 0.25:
            cuts = [min(k, len(kept)) for k in nearest[: 3 * _MOST_REMOVED]]
            a, b, c = sorted(random.sample(cuts, 3))
            kept = kept[:a] + kept[b:c][:: random.choice((1, -1))] + kept[a:b] + kept[c:]
        return Path([path.discs[k] for k in kept], [self.start, *(path.points[k + 1] for k in kept), self.end])

    def annealed(self, rounds: int, seed: int) -> Path:
        random = Random(seed)
        best = path = self._mended(Path([], [self.start, self.end]), random)
        least = length = path.length
        for done in range(rounds if path.discs else 0):
            heat = _FIRST_HEAT * (_LAST_HEAT / _FIRST_HEAT) ** (done / rounds) * least * min(10 / len(best.discs), 1)
            other = self._mended(self._ruined(path, random), random)
            if (other_length := other.length) < length - heat * math.log(1 - random.random()):
                path, length = other, other_length
                if length < least and path.discs:
                    best, least = path, length
        return best

    def order(self, path: Path) -> tuple[int, ...]:
        """Every disc, in the order in which the path comes nearest to them."""
        part, feet = self._feet(np.array(path.points), np.arange(len(self.radii)))
        leg = abs(feet).argmin(1)
        along = leg + part[np.arange(len(leg)), leg].clip(1e-6, 1 - 1e-6)
        along[path.discs] = np.arange(1, len(path.discs) + 1)
        return tuple(along.argsort(kind="stable").tolist())

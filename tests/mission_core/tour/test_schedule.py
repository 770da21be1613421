"""Air time given out along a path."""

import numpy as np
import pytest

from mission_core.tour.schedule import scheduled


@pytest.mark.parametrize("seed", range(20))
def test_no_interval_is_overbooked_and_nobody_is_short_while_it_could_be_heard(seed):
    rng = np.random.default_rng(seed)
    intervals, buoys = rng.integers(1, 40), rng.integers(1, 6)
    rates = rng.random((intervals, buoys)) * (rng.random((intervals, buoys)) < 0.6)
    planned = rng.dirichlet(np.ones(buoys + 1), intervals)[:, 1:] * (rng.random((intervals, 1)) < 0.5)
    spans, need = rng.uniform(0.1, 3, intervals), rng.uniform(0, 10, buoys)
    share, got, unused, reserve = scheduled(need, planned, rates, spans)
    assert share.min() >= 0 and share.sum(1).max() <= 1 + 1e-9
    assert got == pytest.approx(spans @ (share * rates)) and (got <= need + 1e-9).all()
    assert reserve[got < 0.999 * need] == pytest.approx(0, abs=1e-9) and (unused <= reserve + 1e-9).all()

"""The search for an order and, when the budget is short, for the stops worth keeping."""

from collections.abc import Sequence

import numpy as np

from mission_core.tour.choice import Choice
from mission_core.tour.instance import Tour, TourInstance
from mission_core.tour.orders import Orders

ONBOARD_EFFORT = 12  # orders solved
_NEARLY = 1.1  # a tour this far over the budget may yet fit in a better order


def best_tour(
    instance: TourInstance,
    *,
    start_order: Sequence[int] | None = None,
    effort: int = ONBOARD_EFFORT,
    whole_j: float = 0.0,
) -> Tour:
    """The cheapest tour found in about `effort` runs of the program, and never costlier than `start_order`.

    With a budget, it is the tour that brings most worth. If even the way to the end is over the budget, it is that way.
    A tour of every stop may take `whole_j`, if that is over the budget. Raises FellShort if there is no way to the end.
    """
    orders, budget_j = Orders(instance), instance.budget_j
    whole = orders.first([start_order] if start_order else [])
    if budget_j is None or whole.energy_j <= max(budget_j, whole_j):
        return orders.improved(whole, effort - len(orders.solved))
    if whole.energy_j < _NEARLY * budget_j:
        whole = orders.improved(whole, effort // 3)
    if whole.energy_j <= max(budget_j, whole_j):
        return whole
    choice = Choice(orders, budget_j, np.array([stop.worth for stop in instance.stops]))
    seeds = sorted(whole.order, key=lambda k: -choice.worth[k])[: max(effort // ONBOARD_EFFORT, 1)]
    starts = [choice.shed(whole), *(choice.around(seed, whole.order) for seed in seeds)]
    return choice.polished(min(starts, key=choice.rank), whole.order, effort // 2)

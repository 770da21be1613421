"""Job in, checked mission out. Each method's solver is loaded only when it is used."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import msgspec

from mission_core.errors import BadInput, FellShort
from mission_core.formats.mission_file import MAX_LAPS
from mission_core.mission.budget import smallest_battery_wh, turning_points
from mission_core.mission.mission import Job, Mission
from planner_offline.area import with_area
from planner_offline.backstops import lacks_backstops, with_backstops
from planner_offline.checks import battery
from planner_offline.checks.battery import OverBattery
from planner_offline.checks.bound import lower_bound_j
from planner_offline.checks.feasibility import check_possible, land_in_the_fence
from planner_offline.checks.risk import tightened
from planner_offline.checks.verify import faults, stored
from planner_offline.launch import dated, trimmed
from planner_offline.methods.draft import as_mission
from planner_offline.methods.loiter import loiter, loiter_energy_j
from planner_offline.methods.options import Milestone, Options, Progress, silent
from planner_offline.methods.problem import Problem
from planner_offline.methods.workers import Run, Task, workers
from planner_offline.rendezvous import meeting_the_ship
from planner_offline.summary import is_too_large, store_problem

__all__ = ["METHODS", "PATTERNS", "OverBattery", "plan", "plan_most", "plan_sorties"]

METHODS = ("best", "sca", "csp", "benchmark", "loiter")
PATTERNS = ("circle", "eight")

_IN_DOUBT, _FAR_OVER = 0.4, 1.25  # of what the battery leaves for the path
_MANY_BUOYS, _ROUGH_EFFORT = 6, 0.03


def _check_request(job: Job, method: str, options: Options) -> None:
    if method not in METHODS:
        raise BadInput(f"no method is called {method!r}; choose from {', '.join(METHODS)}")
    if options.pattern not in (None, *PATTERNS):
        raise BadInput(f"no pattern is called {options.pattern!r}; choose from {', '.join(PATTERNS)}")
    if options.laps is not None and not 1 <= options.laps <= MAX_LAPS:
        raise BadInput(f"--laps must be from 1 to {MAX_LAPS}, not {options.laps}")
    if method == "loiter" and (options.laps is not None or options.pattern == "eight"):
        raise BadInput("--method loiter flies circles for as long as each buoy needs; leave out --laps and --pattern")
    if method == "best" and job.route and options.laps not in (None, 1):
        raise BadInput("--laps counts closed laps, and this scenario has a [route]; leave --laps out")
    check_possible(job)


def _loiter_mission(job: Job) -> Mission:
    problem = Problem(job)
    return as_mission(job, problem, loiter(problem), "loiter")


def _loiter_energy_j(job: Job) -> float | None:
    """With no fixed duration, which a tour of circles can seldom keep."""
    route = job.route and msgspec.structs.replace(job.route, duration_s=None)
    try:
        job = msgspec.structs.replace(job, route=route)
        if job.forecast:
            return max(point.spent_j for point in turning_points(_loiter_mission(job), job.wind_field, job.home_m))
        return loiter_energy_j(Problem(job))
    except FellShort:
        return None


def _toured(job: Job, options: Options, progress: Progress) -> Mission:
    from planner_offline.methods.tours.planner import plan_tours

    steady = tightened(job)
    if steady is not job:
        with suppress(FellShort):
            return replace(plan_tours(steady, progress, quick=options.quick), job=job)
        progress("no plan leaves full room for gusts; planning to the limits themselves")
    return plan_tours(job, progress, quick=options.quick)


def _by_method(job: Job, method: str, options: Options, run: Run, progress: Progress) -> Mission:
    if method == "loiter":
        mission: Mission = run([partial(_loiter_mission, job)])[0]
        return mission
    if method == "best" and job.radio.modem is None:
        from planner_offline.methods.best.planner import plan_best

        return plan_best(job, options, run, progress)
    if method == "best" and (job.route or (options.laps is None and options.pattern is None)):
        return _toured(job, options, progress)
    from planner_offline.methods.paper.methods import plan_paper

    # A tour has no say in its laps' count or shape, so closed laps that are given either are left to SCA.
    name = "csp" if method == "best" else method
    return plan_paper(job, name, pattern=options.pattern, laps=options.laps, progress=progress)


def _planned(job: Job, method: str, options: Options, run: Run, progress: Progress) -> Mission:
    """The mission as its file will hold it, checked against everything but the battery."""
    mission = meeting_the_ship(job, partial(_by_method, method=method, options=options, run=run, progress=progress))
    job = mission.job
    loiter_j, bound = mission.energy_j if method == "loiter" else None, partial(lower_bound_j, job, quick=options.quick)
    if method == "loiter" or options.quick:
        bound_j = bound()
    elif job.radio.modem:
        loiter_j, bound_j = _loiter_energy_j(job), bound()
    else:
        loiter_j, bound_j = run([partial(_loiter_energy_j, job), bound])
    pricing = msgspec.structs.replace(mission.pricing, loiter_energy_j=loiter_j, lower_bound_j=bound_j)
    return _checked(replace(mission, pricing=pricing))


def _checked(mission: Mission) -> Mission:
    mission, method = stored(trimmed(mission)), mission.pricing.method
    mission = with_backstops(mission) if battery.fits(mission) else mission
    found = faults(mission)
    if mission.job.fence and (problem := store_problem(mission)) and not is_too_large(mission):
        found.append(problem)
    if found:
        advice = "; try --method loiter" if method == "best" else "; use --method best"
        raise FellShort(f"the plan by --method {method} fails its check: {'; '.join(found[:3])}{advice}")
    return mission


def _ready(mission: Mission) -> Mission:
    return with_area(dated(mission))


def _is_flyable(mission: Mission) -> bool:
    return battery.fits(mission) and not store_problem(mission) and not lacks_backstops(mission)


def _in_turn(tasks: Sequence[Task]) -> list[Any]:
    return [task() for task in tasks]


@dataclass(frozen=True)
class _Request:
    job: Job
    method: str
    options: Options
    run: Run
    progress: Progress

    @cached_property
    def is_hopeless(self) -> bool:
        """Whether no one sortie can fit the battery, or a rough tour is far from it."""
        budget_j = battery.path_budget_j(self.job)
        if budget_j is None or any(self.job.home_mps):  # the bound needs to know where the flight ends
            return False
        bound_j = lower_bound_j(self.job, quick=False)
        return bound_j > budget_j or (bound_j > _IN_DOUBT * budget_j and self._rough_tour_j() > _FAR_OVER * budget_j)

    def _rough_tour_j(self) -> float:
        """The bound knows nothing of a fence, and little of a forecast, and those are what make a full plan slow."""
        from planner_offline.methods.tours.estimates import Estimates
        from planner_offline.methods.tours.finalists import finalists

        job = self.job
        if not (job.radio.modem and job.route and (job.fence or job.forecast)) or len(job.buoys) < _MANY_BUOYS:
            return 0.0
        return finalists(Estimates(job).orders.instance, _ROUGH_EFFORT, silent)[0].energy_j

    def whole(self) -> Mission:
        options = replace(self.options, quick=self.is_hopeless)
        return _planned(self.job, self.method, options, self.run, self.progress)

    def whole_if_flyable(self) -> Mission | None:
        return whole if not self.is_hopeless and _is_flyable(whole := self.whole()) else None

    def quick(self, part: Job) -> Mission:
        mission = _planned(part, self.method, replace(self.options, laps=None, quick=True), self.run, silent)
        if len(part.buoys) > 1 and battery.fits(mission) and lacks_backstops(mission):
            raise FellShort("the autopilot has no room for the fence and the return paths of so many buoys")
        return mission

    def split(self) -> list[Mission]:
        from planner_offline.split import split

        return split(self.job, self.quick, self.progress)

    def improved(self, part: Job) -> Mission | None:
        """A part that a quick plan has shown to fit, planned in full."""
        try:
            full = _planned(part, self.method, replace(self.options, laps=None), self.run, silent)
        except FellShort:
            return None
        return full if _is_flyable(full) else None

    def _finished(self, quick: Mission) -> Mission:
        return _ready(self.improved(msgspec.structs.replace(quick.job, fence=self.job.fence)) or quick)

    def finished(self, sorties: list[Mission]) -> dict[Mission, Mission]:
        """Each sortie of a split, planned in full. One that is flown several times is planned once."""
        quick, found = list(dict.fromkeys(sorties)), {}
        if self.job.radio.modem and (self.job.fence or self.job.forecast):  # slow, and each keeps only one core busy
            self.progress(Milestone(f"planning the {len(sorties)} sorties", 0.0))
            alone = replace(self, run=_in_turn, progress=silent)
            return dict(zip(quick, self.run([partial(alone._finished, each) for each in quick]), strict=True))
        for each in quick:
            done = sorties.index(each)
            self.progress(Milestone(f"planning sortie {done + 1} of {len(sorties)}", done / len(sorties)))
            found[each] = self._finished(each)
        return found


@contextmanager
def _request(job: Job, method: str, options: Options, progress: Progress | None) -> Iterator[_Request]:
    try:
        _check_request(job, method, options)
        with workers() as run:
            yield _Request(job, method, options, run, progress or silent)
    except FellShort as error:
        if job.ground.closes_airspace and type(error) is FellShort and "fence" in str(error):
            raise FellShort(f"{error}. {land_in_the_fence(job)}") from None
        raise


def _listed(sortie: Mission) -> str:
    ids = [str(buoy.id) for buoy in sortie.job.buoys]
    buoys = f"buoys {', '.join(ids)}" if len(ids) > 1 else f"{sortie.job.buoys[0].data_mbit:.4g} Mbit of buoy {ids[0]}"
    return f"{buoys}: {battery.needed_j(sortie) / 3600:.1f} Wh"


def plan(
    job: Job,
    method: str = "best",
    *,
    pattern: str | None = None,
    laps: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Mission:
    """Plan one flight. The same arguments give the same mission, which has been integrated again and checked.

    Raises FellShort, naming the cause and a fix, if the job cannot be done: OverBattery if only the battery is short.
    """
    with _request(job, method, Options(pattern, laps), progress) as request:
        mission = request.whole()
        if battery.fits(mission):
            return _ready(mission)
        needed, usable = battery.needed_j(mission), battery.usable_j(job) or 0.0
        message = (
            f"the job needs {needed / 3600:.1f} Wh, and the battery has {usable / 3600:.1f} Wh above its "
            f"{job.airframe.reserve_fraction:.0%} reserve: {(needed - usable) / 3600:.3g} Wh "
            f"({needed / usable - 1:.0%}) too little. "
        )
        request.progress(f"{message}Looking for a split into sorties")
        try:
            sorties = request.split()
        except FellShort as error:
            raise OverBattery(f"{message}No split into sorties helps: {error}", needed, usable, []) from None
    larger_wh = smallest_battery_wh(job, needed)
    message += (
        f"Fit a battery of {larger_wh + 0.05:.1f} Wh, plan with --one-sortie to bring home the most by priority, "
        f"or with --split to fly these {len(sorties)} sorties:"
    )
    lines = (f"  {number}. {_listed(sortie)}" for number, sortie in enumerate(sorties, start=1))
    raise OverBattery("\n".join([message, *lines]), needed, usable, sorties)


def plan_sorties(
    job: Job,
    method: str = "best",
    *,
    pattern: str | None = None,
    laps: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> list[Mission]:
    """Plan a job as one flight if that fits the battery and the autopilot, or else as several that each do."""
    with _request(job, method, Options(pattern, laps), progress) as request:
        if whole := request.whole_if_flyable():
            return [_ready(whole)]
        sorties = request.split()
        better = request.finished(sorties)
    names = (f"{job.name[:960]}, sortie {number} of {len(sorties)}" for number in range(1, len(sorties) + 1))
    named = zip((better[sortie] for sortie in sorties), names, strict=True)
    return [replace(sortie, job=msgspec.structs.replace(sortie.job, name=name)) for sortie, name in named]


def plan_most(
    job: Job,
    method: str = "best",
    *,
    pattern: str | None = None,
    laps: int | None = None,
    progress: Callable[[str], None] | None = None,
) -> Mission:
    """The one flight that brings home the most by priority. Its pricing names the buoys that it leaves out."""
    from planner_offline.most import most_by_priority

    with _request(job, method, Options(pattern, laps), progress) as request:
        if whole := request.whole_if_flyable():
            return _ready(whole)
        quick = most_by_priority(job, request.quick, request.progress)
        served = tuple(buoy for buoy in job.buoys if buoy.id not in quick.pricing.left_out)
        request.progress(f"planning the sortie to {len(served)} of the {len(job.buoys)} buoys")
        full = request.improved(msgspec.structs.replace(job, buoys=served))
    if full is None:
        return _ready(_checked(quick))
    price = dict(zip((buoy.id for buoy in served), full.pricing.joules_per_mbit, strict=True))
    prices = tuple(price.get(buoy.id, 0.0) for buoy in job.buoys)
    pricing = msgspec.structs.replace(full.pricing, joules_per_mbit=prices, left_out=quick.pricing.left_out)
    return _ready(_checked(replace(full, job=job, pricing=pricing)))

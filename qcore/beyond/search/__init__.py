"""Beyond the paper: search the switching sequence itself. docs/search.md explains how."""

from collections.abc import Iterator
from contextlib import contextmanager

from qcore._support import checks, cluster
from qcore._support.arrays import NOISE
from qcore._support.interrupts import time_limited
from qcore._support.threads import one_thread
from qcore.beyond.drafts import Draft
from qcore.beyond.endings import MACHINE_PRECISION, Watch
from qcore.beyond.limits import Limits
from qcore.beyond.limits.counting import require_consistent
from qcore.beyond.search import engine
from qcore.beyond.search.messages import Wording
from qcore.beyond.search.shortening import Shortening
from qcore.beyond.search.state import Search, Workers
from qcore.beyond.search.tradeoff import Frontier
from qcore.problem import Problem
from qcore.result import Result, schedule_of
from qcore.schedule import Schedule

__all__ = ["Frontier", "frontier", "shortest", "solve"]


def solve(
    problem: Problem,
    *,
    max_tv: int | None = None,
    max_segments: int | None = None,
    free_time: bool = False,
    min_dwell: float = 0,
    clock: float | None = None,
    limits: Limits | None = None,
    stop_at: float | None = None,
    seed: int = 0,
    initial: Schedule | Result | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Search for the binary schedule with the least objective, over its sequence and its durations:

        minimize F(u)  subject to  TV(u) ≤ max_tv  and  every segment ≥ min_dwell.

    Of schedules that reach the target to machine precision, it prefers fewer switches. It stops when enough independent
    starts have ended at the same optimum, when all schedules have been tried, or when its work is spent.

    Parameters
    ----------
    problem : Problem
        Any problem, or an ensemble.
    max_tv : int, optional
        How often the controls may turn on or off in all. By default, about as often as the target needs, or with
        `max_segments` as often as those allow.
    max_segments : int, optional
        The most segments: the "pulses" that experiments count, or twice the layers of QAOA.
    free_time : bool
        Whether the problem's duration is only an upper limit. Other functions take such a result with `problem` as it
        is. For its bare schedule, they need `problem.with_duration(result.schedule.duration)`.
    min_dwell : float
        The shortest segment, in the problem's unit of time.
    clock : float, optional
        With it, every duration is a whole number of ticks of this length. Unless time is free, it must divide the
        problem's duration.
    limits : Limits, optional
        Limits on each control's pulses, gaps, switches and time on. They hold together with the arguments above. The
        result records them in `options["limits"]`, and `add_ramps` and `calibrate` then keep them.
    stop_at : float, optional
        Return the first schedule whose objective is this low.
    seed : int
        Unless `time_limit` or Ctrl-C ends the search, a seed gives the same result for any `jobs` and on a cluster.
    initial : Schedule or Result, optional
        A binary schedule to go on from. It must obey the limits, and the result is no worse.
    time_limit : float, optional
        The most seconds, without compiling. However short it is, the answer is no worse than `initial` or a constant
        pattern. Of more than 256 patterns, or fewer on a large problem, those with the fewest controls on count.
    effort : float
        It scales the work that may be spent, and the number of starts that must agree.
    jobs : int, optional
        The most processes. By default a long search uses all cores.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns
    -------
    Result
        Its message says why the search stopped. `details` has the numbers of `starts` and of `agreeing_starts`, the
        `relaxed_objective` of a coarse relaxation if one was made, `least` if a conserved quantity bounds the
        objective, and for an ensemble from `uncertain` the `finer_objective` that a finer rule gives.

    Examples
    --------
    >>> import qcore
    >>> result = solve(qcore.instance("Energy2").problem, max_tv=10)
    >>> result.status, result.tv, result.objective < 1e-12
    ('solved', 4.0, True)
    """
    watch = Watch(problem, "solve", time_limit, progress)
    given = Limits(max_tv=max_tv, max_segments=max_segments, free_time=free_time, min_dwell=min_dwell, clock=clock)
    search = _checked(watch, given, limits, stop_at, seed, initial, effort)
    with _running(search, watch, jobs, scheduler):
        engine.run(search)
    engine.wind_up(search)
    archive = search.archive
    best = archive.best
    if search.initial is not None and not archive.is_solved:  # the front passes over gains that are slight
        best = min(best, archive.by_tv.get(search.initial.tv, best), key=lambda candidate: candidate.objective)
    return Wording(search, watch).result(best)


def frontier(
    problem: Problem,
    max_tv: int,
    *,
    free_time: bool = False,
    min_dwell: float = 0,
    clock: float | None = None,
    limits: Limits | None = None,
    seed: int = 0,
    initial: Schedule | Result | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Frontier:
    """Search for the best schedule at each TV. One search serves all, so `solve` may do better at a single one.

    Parameters
    ----------
    problem : Problem
        Any problem, or an ensemble.
    max_tv : int
        The largest TV.
    free_time, min_dwell, clock, limits, seed, initial, time_limit, effort, jobs, scheduler, progress : optional
        As for `solve`.

    Returns
    -------
    Frontier
        By rising TV, each result that is better than all with fewer switches. A TV for which no schedule within the
        limits was found has none.

    Examples
    --------
    >>> import qcore
    >>> frontier(qcore.instance("NOT2").problem, 1).best(1)
    Result(frontier: objective 0.1632, TV 1, best found)
    """
    watch = Watch(problem, "frontier", time_limit, progress)
    given = Limits(max_tv=max_tv, free_time=free_time, min_dwell=min_dwell, clock=clock)
    search = _checked(watch, given, limits, None, seed, initial, effort)
    search.every_tv = True
    with _running(search, watch, jobs, scheduler):
        engine.run(search)
    engine.wind_up(search)
    return Frontier(tuple(map(Wording(search, watch).result, search.archive.front)), search.archive.max_tv)


def shortest(
    problem: Problem,
    *,
    goal: float = 1e-10,
    max_tv: int | None = None,
    max_segments: int | None = None,
    min_dwell: float = 0,
    clock: float | None = None,
    limits: Limits | None = None,
    seed: int = 0,
    initial: Schedule | Result | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Search for the shortest schedule that meets a goal:

        minimize T  subject to  F(u) ≤ goal  and  T ≤ problem.duration.

    Parameters
    ----------
    problem : Problem
        Any problem, or an ensemble. Its duration is only the upper limit.
    goal : float
        The objective that is good enough. One that the initial state meets already is refused.
    initial : Schedule or Result, optional
        A binary schedule to go on from, of any duration within the limit.
    max_tv, max_segments, min_dwell, clock, limits, seed, time_limit, effort, jobs, scheduler, progress : optional
        As for `solve`, except that the clock need not divide the duration.

    Returns
    -------
    Result
        If the goal is missed, it has the best schedule found. Other functions take this result with `problem` as it is.
        For its bare schedule, they need `problem.with_duration(result.schedule.duration)`.

    Examples
    --------
    >>> import qcore
    >>> flip = qcore.Problem(None, [[[0, 1], [1, 0]]], 4.0, qcore.StateTransfer([1, 0], [0, 1]))
    >>> round(shortest(flip, effort=0.1, jobs=1).schedule.duration, 4)
    1.5708
    """
    watch = Watch(problem, "shortest", time_limit, progress)
    goal = checks.positive("goal", goal)
    if goal < MACHINE_PRECISION:
        raise ValueError(f"goal must be at least {MACHINE_PRECISION:g}, which is machine precision, but is {goal:g}.")
    if watch.dynamics.value_of(watch.dynamics.initial) <= goal:
        raise ValueError(f"goal={goal:g} is met before any time has passed, so there is nothing to shorten.")
    given = Limits(max_tv=max_tv, max_segments=max_segments, free_time=True, min_dwell=min_dwell, clock=clock)
    search = _checked(watch, given, limits, goal, seed, initial, effort)
    watch.options["goal"] = watch.options.pop("stop_at")
    del watch.options["free_time"]
    shortening = Shortening(search)
    with _running(search, watch, jobs, scheduler):
        shortening.run()
    shortening.wind_up()
    return Wording(shortening.search, watch).shortest(shortening)


def _checked(
    watch: Watch,
    given: Limits,
    limits: Limits | None,
    stop_at: float | None,
    seed: int,
    initial: Schedule | Result | None,
    effort: float,
) -> Search:
    """The search that the arguments of `solve` ask for. The watch takes note of them."""
    if limits is not None:
        given = Limits.checked(limits).joined(given)
        watch.options["limits"] = given.plain()
    limits = given.on(watch.problem)
    require_consistent(given, watch.problem)
    seed = checks.whole("seed", seed, 0)
    effort = checks.positive("effort", effort)
    watch.options.update(limits.options(), seed=seed, effort=effort)
    if stop_at is not None:
        stop_at = watch.options["stop_at"] = checks.not_negative("stop_at", stop_at)
    start = None if initial is None else _checked_start(watch.problem, given, initial)
    return Search(watch.problem, limits, stop_at, seed, start, watch.time_limit, effort)


def _checked_start(problem: Problem, limits: Limits, initial: Schedule | Result) -> Draft:
    """`initial` must obey all limits but the clock."""
    schedule = schedule_of(initial, "initial")
    whole = problem
    if limits.free_time:
        problem = problem.with_duration(min(schedule.duration, problem.duration))
    if "longest" in getattr(initial, "options", {}) and schedule.duration < problem.duration * (1 - NOISE):
        raise ValueError(
            f"initial must last the problem's duration {problem.duration:g}, but lasts {schedule.duration:g}. "
            "To let the result be shorter too, pass free_time=True."
        )
    if limits.free_time and schedule.duration > problem.duration * (1 + NOISE):
        raise ValueError(
            f"initial must last at most the duration {problem.duration:g}, but lasts {schedule.duration:g}."
        )
    start = problem.check_binary(schedule, "initial").merged()
    limits.require_obeyed(whole, start, "initial")
    return Draft.of(start)


@contextmanager
def _running(search: Search, watch: Watch, jobs: int | None, scheduler: str | None) -> Iterator[None]:
    """A block in which a search, and those that it spawns, have their workers, a progress bar and the time limit."""

    def show(current: Search) -> None:
        best = current.archive.best
        within = f" within {current.limits.duration:.6g}" if current.limits.free_time else ""
        watch.show(current.account.work / current.work, f"best {best.objective:.4g} at TV {best.tv}{within}")

    with watch.running(), cluster.pool(jobs, scheduler) as pool, one_thread(), time_limited(watch.seconds_left):
        search.show = show
        search.workers = Workers(None if jobs == 1 and scheduler is None else pool, are_ready=scheduler is not None)
        yield

"""Beyond the paper: search the switching sequence itself. docs/search.md explains how."""

from dataclasses import replace

from qcore._stages.recorder import Recorder
from qcore._support import checks, cluster
from qcore._support.interrupts import interruptible
from qcore._support.progress import progress_bar
from qcore._support.threads import one_thread
from qcore.beyond.search.engine import Search
from qcore.beyond.search.messages import CUT_SHORT, Wording, cross_checked
from qcore.beyond.search.native_tuner import forget_atlases
from qcore.beyond.search.request import Request
from qcore.beyond.search.shortening import Shortening
from qcore.beyond.search.space import MACHINE_PRECISION
from qcore.beyond.search.timing import Timing, rounded_ticks
from qcore.beyond.search.tradeoff import Frontier
from qcore.beyond.search.tuner import tune
from qcore.beyond.search.workers import Workers, forget_prepared
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

__all__ = ["Frontier", "Timing", "frontier", "rounded_ticks", "shortest", "solve", "tune"]


def solve(
    problem: Problem,
    *,
    max_tv: int | None = None,
    max_segments: int | None = None,
    free_time: bool = False,
    min_dwell: float = 0,
    clock: float | None = None,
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
    stop_at : float, optional
        Return the first schedule whose objective is this low.
    seed : int
        Unless `time_limit` or Ctrl-C ends the search, a seed gives the same result for any `jobs` and on a cluster.
    initial : Schedule or Result, optional
        A binary schedule to go on from. It must obey the limits, and the result is no worse.
    time_limit : float, optional
        The most seconds, without compiling.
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
    recorder = Recorder(problem, "solve")
    request = Request.checked(
        problem,
        max_tv=max_tv,
        min_dwell=min_dwell,
        clock=clock,
        stop_at=stop_at,
        seed=seed,
        initial=initial,
        time_limit=time_limit,
        effort=effort,
        free_time=free_time,
        max_segments=max_segments,
    )
    search = Search(request)
    was_interrupted = _run(search, "solve", jobs, scheduler, progress)
    state = search.state()
    best = state.archive.best
    if request.initial is not None and not state.archive.is_solved:  # the front passes over gains that are slight
        best = min(best, state.archive.by_tv.get(request.initial.tv, best), key=lambda candidate: candidate.objective)
    return Wording(state, recorder, was_interrupted).result(best)


def frontier(
    problem: Problem,
    max_tv: int,
    *,
    free_time: bool = False,
    min_dwell: float = 0,
    clock: float | None = None,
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
    free_time, min_dwell, clock, seed, initial, time_limit, effort, jobs, scheduler, progress : optional
        As for `solve`.

    Returns
    -------
    Frontier
        By rising TV, each result that is better than all with fewer switches.

    Examples
    --------
    >>> import qcore
    >>> frontier(qcore.instance("NOT2").problem, 1).best(1)
    Result(frontier: objective 0.1632, TV 1, best found)
    """
    recorder = Recorder(problem, "frontier")
    request = Request.checked(
        problem,
        max_tv=max_tv,
        min_dwell=min_dwell,
        clock=clock,
        stop_at=None,
        seed=seed,
        initial=initial,
        time_limit=time_limit,
        effort=effort,
        free_time=free_time,
    )
    search = Search(replace(request, every_tv=True))
    was_interrupted = _run(search, "frontier", jobs, scheduler, progress)
    state = search.state()
    wording = Wording(state, recorder, was_interrupted)
    return Frontier(tuple(map(wording.result, state.archive.front())), request.space.max_tv)


def shortest(
    problem: Problem,
    *,
    goal: float = 1e-10,
    max_tv: int | None = None,
    max_segments: int | None = None,
    min_dwell: float = 0,
    clock: float | None = None,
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
        The objective that is good enough.
    initial : Schedule or Result, optional
        A binary schedule to go on from, of any duration within the limit.
    max_tv, max_segments, min_dwell, clock, seed, time_limit, effort, jobs, scheduler, progress : optional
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
    recorder = Recorder(problem, "shortest")
    goal = checks.positive("goal", goal)
    if goal < MACHINE_PRECISION:
        raise ValueError(f"goal must be at least {MACHINE_PRECISION:g}, which is machine precision, but is {goal:g}.")
    if recorder.dynamics.value_of(recorder.dynamics.initial) <= goal:
        raise ValueError(f"goal={goal:g} is met before any time has passed, so there is nothing to shorten.")
    request = Request.checked(
        problem,
        max_tv=max_tv,
        min_dwell=min_dwell,
        clock=clock,
        stop_at=goal,
        seed=seed,
        initial=initial,
        time_limit=time_limit,
        effort=effort,
        may_be_shorter=True,
        max_segments=max_segments,
    )
    problem = request.space.problem  # on a clock, it lasts a whole number of ticks
    search = Shortening(request)
    was_interrupted = _run(search, "shortest", jobs, scheduler, progress)
    schedule = search.best.draft.schedule(problem)
    recorder.problem = problem.with_duration(min(schedule.duration, problem.duration))
    recorder.iterations = search.trials
    recorder.evaluations = search.evaluations
    recorder.options.update(request.options(), goal=goal, longest=problem.duration)
    del recorder.options["stop_at"]
    status, message = _how_it_ended(search, schedule.duration, was_interrupted)
    agreeing, starts = search.agreement()
    result = recorder.result(schedule, status, message, starts=starts, agreeing_starts=agreeing)
    return result if was_interrupted else cross_checked(result, problem)


def _how_it_ended(search: Shortening, duration: float, was_interrupted: bool) -> tuple[str, str]:
    space = search.request.space
    goal = f"goal {space.stop_at:g}"
    if was_interrupted or search.request.deadline.seconds_left <= 0:
        status = "interrupted" if was_interrupted else "time_limit"
        return status, f"{CUT_SHORT[status]} It {'meets' if search.is_reached else 'has not reached'} the {goal}."
    agreeing, starts = search.agreement()
    if agreeing and space.timing.clock is None:
        evidence = f" {agreeing} of {starts} independent trials led to the same result."
    else:
        evidence = f" It tried {search.trials} searches at different durations."
    if search.is_reached:
        return "reached", f"Reached the {goal} in {duration:.8g}, and found no shorter way.{evidence}"
    missed = f"The {goal} was not reached within the duration {space.timing.duration:g}; this is the best found."
    return "stalled", missed + evidence


def _run(
    search: Search | Shortening, method: str, jobs: int | None, scheduler: str | None, progress: bool | None
) -> bool:
    """Run a search under a progress bar. Returns whether Ctrl-C ended it."""
    watching = progress_bar(method, 100, progress)
    with interruptible() as interrupt, watching as bar, cluster.pool(jobs, scheduler) as pool, one_thread():
        workers = Workers(None if jobs == 1 and scheduler is None else pool, are_ready=scheduler is not None)
        for share in search.run(workers):
            bar.set_postfix_str(search.best_so_far(), refresh=False)
            bar.update(max(0, min(100, int(100 * share)) - bar.n))
        bar.update(100 - bar.n)  # a notebook leaves an unfilled bar standing, in red
    forget_prepared()
    forget_atlases()
    return interrupt.happened

"""Beyond the paper: search the switching sequence itself."""

from ..evolution import evaluate
from ..problem import Problem
from ..result import Result
from ..schedule import Schedule
from .engine import Search
from .space import Candidate, Draft
from .tradeoff import Frontier

__all__ = ["Frontier", "frontier", "solve"]


def solve(
    problem: Problem,
    *,
    max_tv: int | None = None,
    min_dwell: float = 0,
    seed: int = 0,
    initial: Schedule | Result | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Result:
    """The best binary schedule found with a TV of at most `max_tv` and no segment shorter than `min_dwell`.

    Of schedules that reach rounding error it prefers fewer switches. It continues from `initial`, and returns nothing
    worse. `effort` scales the work; unless `time_limit` (seconds) or Ctrl-C ends it, a `seed` gives the same result
    for any number of `jobs` (default: all cores). The progress bar shows by default in terminals and notebooks.

    >>> import qcore
    >>> result = solve(qcore.instance("Energy2").problem, max_tv=10)
    >>> result.status, result.tv, result.objective < 1e-12
    ('solved', 4.0, True)
    """
    search = Search(problem, "solve", max_tv, min_dwell, seed, initial, time_limit, effort)
    search.run(every_tv=False, jobs=jobs, progress=progress)
    result = search.result(search.archive.front()[-1])
    if (start := search.initial) is not None and (before := evaluate(problem, start)) < result.objective:
        return search.result(Candidate(Draft(start.values, start.durations), before, int(start.tv)))
    return result


def frontier(
    problem: Problem,
    max_tv: int,
    *,
    min_dwell: float = 0,
    seed: int = 0,
    initial: Schedule | Result | None = None,
    time_limit: float | None = None,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Frontier:
    """The best result found at each TV up to `max_tv`. The options are those of `solve`.

    One search serves all budgets, so `solve` may do better at a single one.

    >>> import qcore
    >>> frontier(qcore.instance("NOT2").problem, 1).best(1)
    Result(frontier: objective 0.1632, TV 1, stalled)
    """
    search = Search(problem, "frontier", max_tv, min_dwell, seed, initial, time_limit, effort)
    search.run(every_tv=True, jobs=jobs, progress=progress)
    return Frontier(tuple(map(search.result, search.archive.front())), search.space.max_tv)

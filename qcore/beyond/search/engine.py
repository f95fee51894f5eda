"""The order of a search: try every schedule if a clock allows that, and else take starts, walk and tune."""

from dataclasses import replace

from qcore.beyond.noise.refinement import agree, rough
from qcore.beyond.search import starts
from qcore.beyond.search.estimates import LONG
from qcore.beyond.search.periodic import drop_periodic_pulses
from qcore.beyond.search.state import Search
from qcore.beyond.search.ticks.annealing import anneal_first, anneal_last
from qcore.beyond.search.ticks.enumeration import enumerate_all
from qcore.beyond.search.ticks.halves import meet_in_the_middle
from qcore.beyond.search.walk import WALKERS, Climber, walk
from qcore.evolution import dynamics_of

_WALK_FIRST = 0.6  # of the walk, on a problem that it may well settle without a relaxation
_BOUNDING_WORK = 1e5  # at least, for finding a conserved quantity


def run(search: Search) -> None:
    """Search. An ensemble is searched on a rough rule first, and then on its own members."""
    search.admit_unseen()
    if meet_in_the_middle(search) or enumerate_all(search):
        return
    smaller = rough(search.problem)
    if smaller is not search.problem:
        search.rough = replace(search, problem=smaller)
        run(search.rough)
        if not search.may_go_on() or _confirm(search, search.rough):
            return
    _search_locally(search)


def wind_up(search: Search) -> None:
    """However early `run` was stopped, let the archive hold the best that is known, judged on the problem itself."""
    if search.rough is not None:
        if search.rough.archive.max_tv > search.archive.max_tv:
            search.archive.widen()
        wanted = search.rough.archive.front[0 if search.every_tv else -2 :]
        search.unseen += [each.draft for each in wanted]
    search.admit_unseen()


def _search_locally(search: Search) -> None:
    archive = search.archive
    walking = walk(search, [Climber(search) for _ in range(WALKERS)])
    anneal_first(search)
    if search.is_over():
        return
    starts.tune_given(search)
    drop_periodic_pulses(search)
    if search.is_over():
        return
    starts.start_long(search)
    if not archive.is_solved and search.may_go_on():  # a search that meets this bound may stop
        work = max(starts.relaxing_work(search), _BOUNDING_WORK)
        archive.bound(dynamics_of(search.problem).least(search.limits.exclusive, work))
    starts.prune(search)
    if search.is_quick:
        next((share for share in walking if share >= _WALK_FIRST), None)
    if not archive.is_solved and not search.is_over():
        starts.round_a_relaxation(search)
        starts.prune(search)
    for _ in walking:
        pass
    anneal_last(search)


def _confirm(search: Search, rough_search: Search) -> bool:
    """Tune what the rough rule found on the problem itself, and say whether the two agree about it."""
    found = rough_search.archive.front[0 if search.every_tv else -2 :]
    wind_up(search)
    search.starts += [candidate.draft for candidate in found]
    search.account.moves += rough_search.account.moves
    search.account.evaluations += rough_search.account.evaluations
    # Tuning the times of a long schedule that was found on the ticks takes long, and rounding them undoes it.
    if not (search.limits.clock and rough_search.remark and len(found[-1].draft.patterns) > LONG):
        starts.tune_given(search)
    has_missed_the_goal = rough_search.archive.budget < 0 <= search.archive.budget
    if has_missed_the_goal or not all(agree(f, search.archive.best_within(tv).objective) for _, f, tv in found):
        search.rough = None
        return False
    if rough_search.tried:
        rough_search.remark = "Every schedule on the clock was tried, though with fewer members of the ensemble."
    search.relaxed_objective = rough_search.relaxed_objective
    return True

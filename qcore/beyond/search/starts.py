"""Where the walkers start, besides random sequences: a given one, a long exact one, and a rounded relaxation."""

import numpy as np

from qcore.beyond.drafts import Draft
from qcore.beyond.noise.spectra import unreported
from qcore.beyond.search.estimates import LONG, WORK_PER_SECOND
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.state import Search
from qcore.evolution import dynamics_of
from qcore.problem import Problem
from qcore.relaxation import relax
from qcore.result import Result
from qcore.rounding import round_by_deviation, round_by_objective
from qcore.schedule import Schedule

# The shares of the search's work at which each ends.
_STARTING = 0.3
_PRUNING = 0.7
_RELAXING = 0.06

_FIRST_LENGTH = 1.5  # segments for each parameter: fewer take more iterations, and more make each one dearer
_GROWTH = 1.3  # after a start that did not become exact
_TRIES = 6  # failures to remove even one pulse, after which the walkers take over

_STEPS = (40, 400)  # the fewest and the most of a relaxation, unless the drift asks for more
_STEPS_PER_PERIOD = 8
_MAX_ITERATIONS = 600
_OBJECTIVE_PRICE = 0.4  # of all switches together
_ASYMMETRY = 0.2  # of the first amplitudes; a symmetry would hold the gradient at zero


def tune_given(search: Search) -> None:
    """Tune the sequences that are waiting for a walker."""
    tuner = search.tuner(_STARTING)
    for start in search.starts:
        if len(start.patterns) <= search.archive.most_segments and search.may_go_on():
            tuner.tune(start)


def start_long(search: Search) -> None:
    """With more segments than the target has parameters, almost any sequence can be made exact. Try a few."""
    archive = search.archive
    parameters = archive.estimates.parameters
    # Segments that are held at the dwell tune nothing, so some time must stay spare.
    longest = min(archive.segments(archive.max_tv), 3 * search.limits.fitting_segments // 4)
    tuner = search.tuner(_STARTING)
    if tuner.dynamics.constraint_count is None or longest <= min(parameters, LONG):
        return
    length = min(_FIRST_LENGTH * parameters + 4, _GROWTH**0.5 * archive.sensible_segments)
    for attempt in range(4):
        if not archive.is_solved and search.may_go_on(_STARTING):
            draft = Moves(tuner).random(min(int(length * _GROWTH**attempt), longest))
            # Steps that keep the order are cheaper, and with switches to spare they mostly suffice.
            tuner.tune(draft, aims_at_exact=True, keeps_order=attempt == 0)


def prune(search: Search) -> None:
    """Take weak pulses out of an exact schedule, many at a time as long as it can be made exact again."""
    archive = search.archive
    tuner = search.tuner(_PRUNING)
    if not archive.is_solved or tuner.dynamics.constraint_count is None:
        return
    moves = Moves(tuner)
    failures = 0
    stride = archive.best.tv
    while failures < _TRIES and search.may_go_on(_PRUNING):
        draft, _, tv = archive.best
        stride = min(stride, (tv // search.limits.switch_tv - archive.estimates.parameters) // 4)
        for _ in range(max(1, stride)):
            draft = moves.pruned(draft)
        tuner.tune(moves.staggered(draft), aims_at_exact=True)
        if archive.best.tv < tv:
            failures = 0
        else:
            failures += stride <= 1
            stride //= 2


def round_a_relaxation(search: Search) -> None:
    """The paper's method on a coarse grid, at several prices of a switch."""
    archive = search.archive
    tv = max(1, archive.budget)
    problem = search.problem
    if archive.estimates.usual_duration != problem.duration:
        problem = problem.with_duration(archive.estimates.usual_duration)
    work = relaxing_work(search)
    relaxed = coarse_relaxation(search, problem, max(archive.segments(tv), archive.sensible_segments), work)
    if relaxed is None:
        return
    search.relaxed_objective = relaxed.objective
    values = relaxed.schedule.values
    nearest = np.eye(values.shape[1])[values.argmax(axis=1)] if problem.exclusive else values.round()
    schedules = [Schedule(nearest, relaxed.schedule.durations)]
    # Obj tries every pattern in every step, and with free phases it would search the angles for each.
    is_obj_cheap = (problem.exclusive or len(problem.names) <= 4) and not dynamics_of(problem).sizes.has_free_phases
    is_obj_cheap = is_obj_cheap and len(values) * archive.estimates.gradient_work(len(values)) <= work
    for price in (2, 1, 1 / 2, 1 / 4):
        with unreported():
            schedules.append(round_by_deviation(problem, relaxed, price * problem.duration / tv**2).schedule)
            if is_obj_cheap:
                schedules.append(round_by_objective(problem, relaxed, price * _OBJECTIVE_PRICE / tv).schedule)
    drafts = [Draft.of(schedule).merged() for schedule in schedules]
    for draft in drafts:
        search.admit(draft)
    draft = drafts[0]
    most = archive.segments(archive.max_tv)
    if min(len(draft.patterns), most) > LONG:  # it follows a resonant drive
        tuner = search.tuner(_PRUNING)
        while len(draft.patterns) > most:
            draft = Moves(tuner).pruned(draft)
        tuner.tune(draft)
    search.starts[:0] = reversed(drafts)


def relaxing_work(search: Search) -> float:
    """What a relaxation may spend. Under a time limit it must leave most of the time to the rest."""
    return min(_RELAXING * search.work, WORK_PER_SECOND * search.time_limit / 4)


def coarse_relaxation(search: Search, problem: Problem, segments: int, work: float) -> Result | None:
    """A relaxation of `problem` that can stand for so many segments. None unless `work` pays for a few gradients."""
    estimates = search.archive.estimates
    periods = estimates.drift_periods * problem.duration / estimates.usual_duration
    steps = int(max(np.clip(2 * segments, *_STEPS), _STEPS_PER_PERIOD * min(periods, segments)))
    controls = search.limits.controls
    gradients = int(min(work / (estimates.gradient_work(steps) + steps * controls), _MAX_ITERATIONS))
    if gradients < 3:
        return None
    rng = np.random.default_rng(search.account.rng.getrandbits(64))
    amplitudes = rng.uniform(1 - _ASYMMETRY, 1 + _ASYMMETRY, (steps, controls))
    start = Schedule.uniform(amplitudes / (max(2, controls) if problem.exclusive else 2), problem.duration)
    with unreported():
        return relax(problem, steps, initial=start, max_iterations=gradients)

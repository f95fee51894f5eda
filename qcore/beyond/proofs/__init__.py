"""Beyond the paper: prove that no schedule is better. docs/proofs.md derives the bounds."""

import warnings
from dataclasses import replace

from qcore._support import checks, cluster
from qcore._support.interrupts import poll, time_limited
from qcore._support.threads import one_thread
from qcore.beyond.endings import Watch
from qcore.beyond.proofs.rounds import Proof
from qcore.beyond.proofs.system import System
from qcore.beyond.search import solve
from qcore.objectives import Energy, Gate, StateTransfer
from qcore.problem import Problem
from qcore.result import Result

_MAX_DIMENSION = 128
_EFFORT = 0.03  # of the search for a first schedule; the proof finds what it misses
_SHORT = 2  # seconds; such a proof is done before local workers would have started
_MESSAGES = {
    "solved": "The schedule is exact, so none is better.",
    "optimal": "The proof is complete.",
    "limit": "All boxes are closed, but the allowance for rounding is wider than the gap.",
    "time_limit": "The time ran out before the proof was complete.",
    "interrupted": "Ctrl-C came before the proof was complete.",
}


def prove(
    problem: Problem,
    max_tv: int,
    *,
    gap: float = 0.01,
    time_limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the best binary schedule within a budget of switches, and prove that none is much better:

        F(u) ≥ lower_bound ≥ (1 − gap) · objective  for all u with TV(u) ≤ max_tv.

    It covers the switching times of every sequence with boxes, and halves each until a bound rules it out. A further
    switch costs 10 to 50 times as much, so this is for small systems and few switches.

    Parameters
    ----------
    problem : Problem
        A closed system of at most 128 levels, with a `Gate`, a `StateTransfer` or an `Energy`. All else is refused, and
        so are free phases.
    max_tv : int
        How often the controls may turn on or off in all.
    gap : float
        The share of the objective by which the bound may lie below it.
    time_limit : float, optional
        The most seconds, without compiling.
    jobs : int, optional
        The most processes. By default a long proof uses all cores. A complete proof is the same for any number.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns
    -------
    Result
        The best schedule. `details` has the `lower_bound`, and the number of `boxes` that were bounded. The status is
        "optimal" if the bound is within the gap, "solved" if the schedule is exact, and "limit" if the gap is finer
        than rounding allows. After "time_limit" or "interrupted" the bound is still true, but is usually 0.

    Examples
    --------
    >>> import qcore
    >>> result = prove(qcore.instance("NOT2").problem, 3)
    >>> result.status, round(result.details["lower_bound"], 4), round(result.objective, 4)
    ('optimal', 0.161, 0.1627)
    """
    _require_provable(problem)
    max_tv = checks.whole("max_tv", max_tv, 0)
    gap = checks.share("gap", gap)
    watch = Watch(problem, "prove", time_limit, progress)
    watch.options.update(max_tv=max_tv, gap=gap)
    system = System(problem, max_tv)
    with cluster.pool(jobs, scheduler) as workers, cluster.pool(1, None) as here, one_thread():
        first = solve(problem, max_tv=max_tv, effort=_EFFORT, time_limit=time_limit, jobs=1, progress=progress)
        proof = Proof(system, watch.dynamics, gap, first)
        with watch.running(), time_limited(watch.seconds_left):
            while not (first.interrupted or proof.is_complete) and poll():
                pool = workers if scheduler or watch.seconds > _SHORT else here
                try:
                    proof.advance(pool)
                except Exception as error:
                    if pool is here:
                        raise
                    workers = here
                    warnings.warn(f"The proof goes on in this process, as its workers failed: {error!r}", stacklevel=2)
                share = proof.open[0] / (system.sequences + len(proof.open[1]))
                watch.show(share, f"best {proof.best[0]:.4g}, {proof.boxes:.2g} boxes")

    bound = proof.lower_bound
    result = watch.result(proof.best[1].schedule(problem), "", "", lower_bound=bound, boxes=proof.boxes)
    if proof.is_exact:
        status = "solved"
    elif proof.is_complete:
        status = "optimal" if bound >= (1 - gap) * result.objective else "limit"
    else:
        status = "interrupted" if first.interrupted else watch.ending or "time_limit"
    message = f"{_MESSAGES[status]} The lower bound for all schedules with a TV of at most {max_tv} is {bound:.6g}."
    return replace(result, status=status, message=message)


def _require_provable(problem: Problem) -> None:
    """Only what the derivation covers is let in. A subclass may change anything, so it is not."""
    if type(problem) is not Problem:
        raise ValueError(
            f"problem must be a plain Problem, but is of type {type(problem).__name__}. An instance has one as its "
            ".problem. For errors or spectra from uncertain, solve searches without a proof."
        )
    goal = problem.objective
    obstacles = {
        f"the goal {type(goal).__name__}": type(goal) not in (Gate, StateTransfer, Energy),
        "decay (collapse)": problem.collapse,
        "free_phases": goal.phases is not None,
        "up_to_local": goal.local,
        "running_cost": problem.running_cost is not None,
        "spectra": problem.spectra,
        f"the dimension {problem.dimension}": problem.dimension > _MAX_DIMENSION,
    }
    for name, is_there in obstacles.items():
        if is_there:
            raise ValueError(
                f"prove cannot bound a problem with {name}. It takes a closed system of at most {_MAX_DIMENSION} "
                "levels with a plain Gate, StateTransfer or Energy. For others, solve searches without a proof."
            )

"""How a schedule fares under errors that it was not fitted to."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from qcore._support import capacity, checks, cluster
from qcore._support.arrays import Array
from qcore._support.compiling import now
from qcore.beyond.noise.ensemble import Ensemble
from qcore.beyond.noise.errors import Uncertainty
from qcore.beyond.noise.risk import Weighing
from qcore.beyond.noise.signals import simulated
from qcore.evolution import evaluate
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_TASK_WORK = 5e5  # microseconds; a smaller task is not worth sending to another process
_MEMBER_WORK = 500  # microseconds to make a member
_SIGNALS = 250  # in a task; fixed, so that a seed draws the same ones on any machine
_FEW_TASKS = 4  # are not worth starting workers for


@dataclass(frozen=True, repr=False)
class Assessment:
    """How a schedule fares over draws of the errors. `assess` returns one.

    Attributes
    ----------
    mean, standard_error : float
        The mean objective, and how well the draws determine it.
    cvar : float
        The mean over the worst `tail` of the draws.
    worst : float
        The largest objective.
    tail : float
        The share of the draws that `cvar` covers.
    objectives : ndarray, shape (samples,)
        The objective at each draw.
    is_fresh : bool
        Whether the draws were new. If not, they are the members of an ensemble that was given as a list.

    Examples
    --------
    >>> import qcore
    >>> noisy = qcore.uncertain(qcore.instance("NOT2").problem, amplitude=0.05)
    >>> found = assess(noisy, Schedule([[1, 0]], [2.0]), samples=100)
    >>> found.mean <= found.cvar <= found.worst
    True
    """

    mean: float
    standard_error: float
    cvar: float
    worst: float
    tail: float
    objectives: Array
    is_fresh: bool

    def __repr__(self) -> str:
        where = "fresh draws" if self.is_fresh else "given members"
        return (
            f"Assessment(mean {self.mean:.3g} ± {self.standard_error:.2g}, CVaR {self.cvar:.3g} of the worst "
            f"{self.tail:g}, worst {self.worst:.3g}, on {len(self.objectives):,} {where})"
        )


def assess(
    ensemble: Ensemble,
    schedule: Schedule | Result,
    *,
    samples: int = 1000,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> Assessment:
    """Judge a schedule on fresh draws of the errors, which played no part in finding it.

    Free phases are fixed first, at the one set that is best for the ensemble's own members. For noise with a
    spectrum, each draw is a random normal signal, which is simulated step by step, however strong it is.

    Parameters
    ----------
    ensemble : Ensemble
        From `uncertain`. One that was built from a list has no distribution to draw from, and is judged on its
        members: pass others than the schedule was fitted to.
    schedule : Schedule or Result
        Any control for the problem.
    samples : int
        The number of draws.
    seed : int
        The seed of the draws.
    jobs : int, optional
        The number of processes. By default a long run uses all cores.
    scheduler : str, optional
        The address of a Dask scheduler to run on.

    Returns
    -------
    Assessment
        The mean objective with its standard error, and the worst cases.

    Examples
    --------
    >>> import qcore
    >>> noisy = qcore.uncertain(qcore.instance("NOT2").problem, amplitude=0.05)
    >>> assess(noisy, Schedule([[1, 0]], [2.0]), samples=100).is_fresh
    True
    """
    if not isinstance(ensemble, Ensemble):
        raise ValueError(f"ensemble must come from uncertain(problem, …), but is of type {type(ensemble).__name__}.")
    samples = checks.whole("samples", samples, 2)
    seed = checks.whole("seed", seed, 0)
    ensemble, schedule = ensemble.fitted_to(schedule)
    errors = ensemble.uncertainty
    if errors is None:
        weights = ensemble.weights
        parts = _split(len(weights), ensemble.members[0], schedule)
        calls = [partial(_objectives, [ensemble.members[k] for k in part], schedule) for part in parts]
    else:
        capacity.require_memory(f"{samples:,} draws", 64 * samples * (1 + len(errors.errors)))
        weights = np.full(samples, 1 / samples)
        # These are pseudo-random, so that no draw is one of the ensemble's own.
        points = np.random.default_rng(seed).normal(size=(samples, len(errors.errors)))
        if errors.spectra:
            parts = np.array_split(points, math.ceil(samples / _SIGNALS))
            seeds = np.random.SeedSequence(seed).spawn(len(parts))
            calls = [partial(simulated, errors, part, schedule, own) for part, own in zip(parts, seeds, strict=True)]
        else:
            parts = _split(samples, errors.nominal, schedule)
            calls = [partial(objectives_at, errors, points[part], schedule) for part in parts]
    if jobs is None and len(calls) <= _FEW_TASKS:
        jobs = 1
    with cluster.pool(jobs, scheduler) as pool:
        found = dict(pool(calls))
    objectives = np.concatenate([found[index] for index in range(len(calls))])
    mean = float(weights @ objectives)
    variance = weights**2 @ (objectives - mean) ** 2 * len(weights) / max(len(weights) - 1, 1)
    return Assessment(
        mean=mean,
        standard_error=float(np.sqrt(variance)),
        cvar=Weighing(weights, risk=1, tail=ensemble.tail).total(objectives),
        worst=float(objectives[weights > 0].max()),
        tail=ensemble.tail,
        objectives=objectives,
        is_fresh=errors is not None,
    )


def objectives_at(model: Uncertainty, points: Array, schedule: Schedule) -> list[float]:
    """The objective of `schedule` at each row of `points`, which are the errors in standard deviations."""
    return [evaluate(model.member(point), schedule) for point in points]


def _split(count: int, example: Problem, schedule: Schedule) -> list[Array]:
    """The indices up to `count`, in parts that are each worth a task."""
    started = now()
    evaluate(example, schedule)
    work = count * (_MEMBER_WORK + 1e6 * (now() - started))
    return np.array_split(np.arange(count), min(count, 1 + int(work / _TASK_WORK)))


def _objectives(members: list[Problem], schedule: Schedule) -> list[float]:
    return [evaluate(member, schedule) for member in members]

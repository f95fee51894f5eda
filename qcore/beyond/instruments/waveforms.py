"""A schedule as an instrument's samples, or as a Hamiltonian for QuTiP."""

from bisect import bisect_right
from typing import TYPE_CHECKING, NamedTuple

from qcore._support import capacity
from qcore._support.arrays import Array
from qcore.beyond import clocks
from qcore.beyond.noise.ensemble import require_single
from qcore.evolution import require_problem
from qcore.interop.foreign import QutipDims
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

if TYPE_CHECKING:
    from qutip import QobjEvo


def waveform(problem: Problem, schedule: Schedule | Result, clock: float) -> Array:
    """The samples that an instrument plays: off · (1 − u) + on · u for each tick, with the problem's levels.

    Parameters
    ----------
    problem : Problem
        It gives the levels of the N controls.
    schedule : Schedule or Result
        Each of its durations must be a whole number of ticks. `solve(problem, clock=clock)` finds such a schedule.
    clock : float
        The length of one tick, in the problem's unit of time. It is the inverse of the sample rate.

    Returns
    -------
    ndarray, shape (ticks, N)
        The physical amplitudes.

    Examples
    --------
    >>> import numpy as np, qcore
    >>> problem = qcore.Problem(None, [np.eye(2)], 1.5, qcore.Gate(np.eye(2)), levels=(-2, 2))
    >>> waveform(problem, Schedule([1, 0], [1.0, 0.5]), 0.5).ravel()
    array([ 2.,  2., -2.])
    """
    schedule = require_problem(problem).check(schedule).merged()
    clock = clocks.plausible_clock(clock, schedule.duration)
    ticks = clocks.ticks_of(schedule.durations, clock)
    capacity.require_memory(f"A waveform with clock={clock:g}", 8.0 * len(problem.names) * ticks.sum())
    return problem.amplitudes(schedule.values).repeat(ticks, axis=0)


def to_qutip(problem: Problem, schedule: Schedule | Result) -> "QobjEvo":
    """The Hamiltonian H(t) of a schedule, for QuTiP's solvers.

    Give the solver `schedule.times` as its `tlist`, and the option "method": "dop853", which stops at each of them.
    QuTiP's other methods may step over a short segment, unless their "max_step" is shorter still. With decay, give
    `mesolve` the `Qobj` that the problem was made of as `c_ops`. The problem itself keeps only arrays, which need
    `c_ops=[qutip.Qobj(jump, H.dims) for jump in problem.collapse]`, where H is what this returns. A
    `running_cost` is no part of H: give it to the solver as one of its `e_ops`, and integrate that over time.

    Parameters
    ----------
    problem : Problem
        A single problem, and no ensemble.
    schedule : Schedule or Result
        The control. The problem's levels are worked in.

    Returns
    -------
    qutip.QobjEvo
        It has the `dims` of the QuTiP objects that the problem was made of.

    Examples
    --------
    >>> import qcore
    >>> problem = qcore.instance("Energy2").problem
    >>> to_qutip(problem, Schedule([[0, 1], [1, 0]], [1.2, 0.8]))(0.5).diag()
    array([ 1., -1., -1.,  1.])
    """
    schedule = require_single(problem, "to_qutip").check(schedule).merged()
    amplitudes = problem.amplitudes(schedule.values)
    try:
        from qutip import Qobj, QobjEvo
    except ImportError as error:
        raise ImportError("to_qutip needs QuTiP: pip install qutip") from error

    space = problem.dims.space if isinstance(problem.dims, QutipDims) else list(problem.dims or [problem.dimension])
    switches = schedule.times[1:-1].tolist()
    terms = [Qobj(1 * problem.drift, [space, space])]
    for control, column in zip(problem.controls, amplitudes.T, strict=True):
        terms.append([Qobj(1 * control, [space, space]), _Steps(switches, column.tolist()).at])
    return QobjEvo(terms)


class _Steps(NamedTuple):
    """QuTiP's own step functions take times that are all below 1e-8, as in seconds, for evenly spaced."""

    switches: list[float]
    amplitudes: list[float]

    def at(self, t: float) -> float:
        return self.amplitudes[bisect_right(self.switches, t)]

"""What the sizes of a problem say about its search: the switches that it needs, and the work that a step takes.

Work is counted from sizes and never from a clock, so that a seed gives the same result however busy the machine is. A
unit takes about a microsecond, and less in the compiled chains of small problems.
"""

import math
from functools import cache

from qcore.beyond.limits import Limits
from qcore.beyond.limits.counting import require_possible
from qcore.evolution import dynamics_of
from qcore.evolution.closed import is_better_dense
from qcore.evolution.dynamics import Sizes
from qcore.problem import Problem

WORK_PER_SECOND = 1e6
SHORT = 24  # switches that the walkers handle well
LONG = 64  # segments; beyond this, Levenberg-Marquardt's cheap steps beat Newton's exact ones
MOVE_WORK = 200  # of changing a sequence and setting up its descent

_SPARE = 4 / 3  # switches for each parameter, with which almost any sequence can be made exact
_PER_PERIOD = 2.6  # a weak drive needs two switches in each period of the drift, and some to spare
_FEWEST = 8  # switches in a default budget

# At effort 1, a search may take so many Newton steps, within these bounds on the work. A dear problem gets the fewest.
_USUAL_STEPS = 1e5
_WORK = (24e6, 120e6)
_FEWEST_STEPS = 400
_PRUNING_STEPS = 1500  # of Levenberg-Marquardt, for a long start and its pruning
_WALKING_STEPS = 1500  # that all walkers together must be able to afford on the sequences with which they begin

_CALL = 10  # the work of any evaluation
_FREE_PHASES = 150  # and of finding the best angles
_PATH = 120  # and of a pass for a cost along the path
_PATH_ENTRIES = 16  # of its integrals that a unit of work computes
_ENTRIES = 1000  # that a unit of work copies
_PRODUCTS = 6000  # that it multiplies in dense matrices
_SPARSE_ENTRIES = 150
_PAULI_ENTRIES = 2500
_SPARSE_SEGMENT = 30
_TERMS = 12  # of a series, or matrix products in an exponential


class Estimates:
    """The estimates for `problem` under `limits`.

    Attributes
    ----------
    parameters : int
        How many real numbers the final block has, less its global phase.
    usual_duration : float
        The duration to plan for. A mere upper limit may be huge, and is then cut to the time in which even the weakest
        operator turns the state by 4π for each parameter.
    drift_periods : float
        How often the drift turns the state round in that time.
    least_tv, simplest
        The TV that the limits demand, and a list of drafts with that TV.
    needed_tv : int
        That, and enough switches for the parameters, for a drive to follow the drift, and for a flip by each control.
    """

    def __init__(self, problem: Problem, limits: Limits) -> None:
        dynamics = dynamics_of(problem)
        self._sizes = dynamics.sizes
        self._equations = dynamics.constraint_count
        size, columns = problem.block_shape
        self.parameters = 2 * size * columns - columns**2 - 1

        drift, *controls = rates = dynamics.rates.tolist()
        self.usual_duration = limits.duration
        if limits.free_time and any(rates):
            for_each = max(4 * math.pi / min(filter(None, rates)), limits.shortest)
            self.usual_duration = min(for_each * (self.parameters + 1), limits.duration)
        self.drift_periods = drift * self.usual_duration / math.pi

        # A state that has no time to turn between two switches gains nothing from them.
        fastest = drift + (max(controls) if limits.exclusive else sum(controls))
        if fastest > 1e150:
            raise ValueError("The operators are larger than 1e150, where the search overflows. Use other units.")
        self._angle = fastest * self.usual_duration
        resolvable = max(SHORT, 2 * self._angle / math.pi)
        for_the_target = min(_SPARE * self.parameters + 3, resolvable)
        self.needed_tv = int(max(for_the_target, _PER_PERIOD * self.drift_periods, _FEWEST)) * limits.switch_tv
        self.least_tv, self.simplest = require_possible(limits, problem)
        flips = [math.pi / 2 / rate if rate else 0.0 for rate in controls]
        self.needed_tv += max(self.least_tv, limits.chopping_tv(flips))

    def usual_work(self, segments: int) -> float:
        """What a search among sequences of up to so many segments may spend at effort 1."""
        least, most = _WORK
        work = max(least, min(_USUAL_STEPS * self.newton_work(min(segments, LONG)), most))
        if self._equations is not None and segments >= self._equations:
            work = max(work, _PRUNING_STEPS * self.marquardt_work(segments))
        return max(work, _FEWEST_STEPS * self.newton_work(min(segments, SHORT)))

    def affordable_switches(self, work: float) -> int:
        """The length of the sequences with which the walkers begin, if they may spend `work`."""
        lengths = range(2 * SHORT, 4, -1)
        return next((length for length in lengths if _WALKING_STEPS * self.newton_work(length) < work), 4)

    def value_work(self, segments: int) -> float:
        """Of a sequence's objective."""
        return self._work(segments, 1, 1)

    def newton_work(self, segments: int) -> float:
        """Of its Hessian. Each segment has a tangent to evolve, unless evolving a whole basis is cheaper."""
        tangents = segments / 2
        if is_better_dense(self._sizes, segments) and not self._sizes.has_decay:
            tangents = min(tangents, 2 * self._sizes.dimension / self._sizes.columns + segments / _TERMS)
        return self._work(segments, 3, 3 + tangents) + segments**3 / _PRODUCTS

    def marquardt_work(self, segments: int) -> float:
        """Of its Jacobian, and of a step with that."""
        smaller, larger = sorted([segments, self._equations or 0])
        algebra = MOVE_WORK + smaller * larger * (4 + smaller / SHORT) / _ENTRIES
        if not is_better_dense(self._sizes, segments):
            return algebra + self.newton_work(segments)
        return algebra + self._work(segments, 1, 2 + self._sizes.dimension / self._sizes.columns)

    def lattice_work(self, segments: int) -> float:
        """Of finding the ticks nearest to an optimum."""
        return self.newton_work(segments) + 2 * MOVE_WORK + segments * (LONG + segments**2 / SHORT) / 2

    def gradient_work(self, steps: int) -> float:
        """Of the gradient in the amplitudes of a relaxed control."""
        return self._work(steps, 4, 2 * _TERMS)

    def pattern_work(self) -> float:
        """Of evolving under one more pattern for the whole duration: by its eigenvectors, or else by a series."""
        if self._sizes.is_dense:
            return (
                MOVE_WORK + self.value_work(1) + self._sizes.members * (_CALL + 2 * self._sizes.dimension**3 / _ENTRIES)
            )
        return MOVE_WORK + self.gradient_work(1 + int(self._angle / _TERMS))

    def _work(self, segments: int, passes: int, blocks: float) -> float:
        """Of going through the segments so many times, and taking so many blocks through each."""
        sizes = self._sizes
        for_a_pass, for_a_block = _segment_work(sizes, is_better_dense(sizes, segments))
        each = _FREE_PHASES * sizes.has_free_phases + segments * (passes * for_a_pass + blocks * for_a_block)
        each += (passes - 1) * sizes.goal_work
        if sizes.integrals:
            entries = segments * sizes.integrals * sizes.dimension**2
            each += passes * (_PATH + entries * (1 / _PATH_ENTRIES + sizes.dimension / _ENTRIES))
        return passes * _CALL + sizes.members * each


@cache
def _segment_work(sizes: Sizes, is_dense: bool) -> tuple[float, float]:
    """The work of preparing one segment, and of taking a block through it."""
    size = sizes.dimension**2 if sizes.has_decay else sizes.dimension
    product = size * sizes.columns * (size + _TERMS) / _PRODUCTS
    if sizes.has_decay:
        return 4 + (4 * size**2 + size**3 / 3) / _ENTRIES, product
    if is_dense:
        return 1 / 4 + size**2 / _ENTRIES, product
    return _SPARSE_SEGMENT, sizes.columns * (sizes.entries / _SPARSE_ENTRIES + size * sizes.strings / _PAULI_ENTRIES)

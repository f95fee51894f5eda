"""Where a short pulse would lower the objective fastest: the mode-insertion gradient."""

from bisect import bisect_right
from itertools import accumulate, pairwise
from typing import NamedTuple, Protocol

import numpy as np

from qcore.beyond.search import costs
from qcore.beyond.search.drafts import Draft, values_of
from qcore.beyond.search.moves import Moves
from qcore.beyond.search.tuner import Tuner

_PROBES = 32  # random times at which the gradient is sampled, beside the switching times
_FEW_CONTROLS = 3  # up to here, a small problem tries each control's pulse in its own chain
_PROBES_IN_A_CHAIN = 10
_WORTH_HESSIANS = 10  # a gradient that costs more than these, and than a hundredth of all work, does not pay
_INSTANT = 1e-12  # of the duration


class Gain(NamedTuple):
    """How fast the objective falls for each radian of `control` that is inserted at `time`."""

    rate: float
    time: float
    control: int


class Sloping(Protocol):
    def slopes(self, draft: Draft) -> list[float]:
        """The gradient of the objective in the durations."""


class _Probes(NamedTuple):
    """A draft that is cut at each of `times`. Its last segment has no length."""

    times: list[float]
    draft: Draft


def is_worthwhile(tuner: Tuner, segments: int) -> bool:
    """Whether the gains of a sequence of so many segments are cheap beside the search."""
    controls = tuner.space.controls
    steps = 2 * (_PROBES + segments)
    values = np.full((steps, controls), 1 / controls)
    work = costs.gradient_work(tuner.dynamics, values, np.full(steps, tuner.space.timing.duration / steps))
    return work < max(_WORTH_HESSIANS * tuner.cost(segments, hessian=True), tuner.allowance / 100)


def insertion_gains(tuner: Tuner, moves: Moves, draft: Draft) -> list[Gain]:
    """The gains of all controls, at the switching times of `draft` and at random times."""
    if tuner.small is not None and tuner.space.controls <= _FEW_CONTROLS:
        return gains_by_chain(tuner, moves, draft)
    return _gains_by_amplitudes(tuner, moves, draft)


def probed_segments(segments: int, controls: int) -> int:
    """The length of the chain that `gains_by_chain` differentiates."""
    return (segments + 1 + _PROBES_IN_A_CHAIN) * (controls + 1)


def gains_by_chain(tuner: Sloping, moves: Moves, draft: Draft) -> list[Gain]:
    """Compare the slope of each segment with those of changed segments of no length before it. It can run natively."""
    times, cut = _probed(moves, draft, _PROBES_IN_A_CHAIN)
    patterns: list[int] = []
    durations: list[float] = []
    for pattern, gap in zip(cut.patterns, cut.durations, strict=True):
        for control in range(moves.controls):
            patterns.append(moves.changed(pattern, control))
            durations.append(0.0)
        patterns.append(pattern)
        durations.append(gap)
    slopes = tuner.slopes(Draft(patterns, durations))
    gains: list[Gain] = []
    for probe, time in enumerate(times):
        first = probe * (moves.controls + 1)
        for control, radian_time in enumerate(moves.radian_times):
            rate = slopes[first + moves.controls] - slopes[first + control]
            gains.append(Gain(rate * radian_time, time, control))
    return gains


def _gains_by_amplitudes(tuner: Tuner, moves: Moves, draft: Draft) -> list[Gain]:
    """Take the gradient in the amplitudes of instants that are slipped into the schedule. It serves all controls."""
    times, cut = _probed(moves, draft, _PROBES)
    rows = values_of(cut.patterns, tuner.space.controls)
    values = rows.repeat(2, axis=0)[:-1]
    durations = np.full(len(values), _INSTANT * tuner.space.timing.duration)
    durations[1::2] = cut.durations[:-1]
    tuner.pay(costs.gradient_work(tuner.dynamics, values, durations))
    _, slopes = tuner.dynamics.value_and_gradient(values, durations)
    slopes = slopes[::2] / durations[0]
    rates = slopes * (2 * rows - 1)
    if tuner.space.problem.exclusive:
        rates = (slopes * rows).sum(axis=1, keepdims=True) - slopes
    table = (rates * moves.radian_times).tolist()
    return [Gain(rate, t, control) for t, row in zip(times, table, strict=True) for control, rate in enumerate(row)]


def _probed(moves: Moves, draft: Draft, count: int) -> _Probes:
    """The draft, cut at so many random times beside its switching times."""
    ends = list(accumulate(draft.durations))
    times = sorted([0.0, *ends, *[moves.rng.random() * ends[-1] for _ in range(count)]])
    patterns = [draft.patterns[min(bisect_right(ends, time), len(ends) - 1)] for time in times]
    gaps = [after - before for before, after in pairwise([*times, times[-1]])]
    return _Probes(times, Draft(patterns, gaps))

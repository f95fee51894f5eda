"""What the notebooks beyond the paper compare with: plain rounding, other noise, and optimizers without a model."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from qcore._stages.recorder import Recorder
from qcore._support.arrays import Array
from qcore.beyond.calibration import calibrate
from qcore.beyond.calibration.record import Measure
from qcore.beyond.clocks import rounded_ticks
from qcore.evolution import dynamics_of, evaluate
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule


def to_nearest_ticks(problem: Problem, schedule: Schedule, clock: float) -> Result:
    """Each switching time moved to its nearest tick."""
    recorder = Recorder(problem, "to_nearest_ticks", clock=clock)
    rounded = problem.schedule(schedule.values, rounded_ticks(schedule.durations, clock, 0) * clock)
    return recorder.result(rounded.merged(), "done", "Every switching time is rounded.")


def under_step_noise(problem: Problem, schedule: Schedule, variance: float, steps: int, draws: int) -> Array:
    """Objectives when each control errs by an offset of this variance, and in each step by a tenth of it more."""
    rng, grid = np.random.default_rng(0), np.linspace(0, schedule.duration, steps + 1)
    cuts = np.unique(np.append(grid, schedule.times))
    rows, columns = (edges[1:-1].searchsorted((cuts[1:] + cuts[:-1]) / 2) for edges in (schedule.times, grid))
    shape = draws, steps, len(problem.controls)
    errors = variance**0.5 * (rng.normal(size=(draws, 1, shape[2])) + 0.1**0.5 * rng.normal(size=shape))
    return np.array(
        [dynamics_of(problem).value(schedule.values[rows] * (1 + e[columns]), np.diff(cuts)) for e in errors]
    )


@dataclass
class Device:
    """A simulated device. It counts failures in `shots` runs of the true problem, and keeps the bill."""

    truth: Problem
    rng: np.random.Generator
    used: int = 0

    def __call__(self, schedules: Sequence[Schedule], shots: int) -> list[float]:
        self.used += shots * len(schedules)
        return [self.rng.binomial(shots, min(1, evaluate(self.truth, each))) / shots for each in schedules]


def spsa(start: Schedule, measure: Measure, shots: int, gain: float, rounds: int = 200) -> Schedule:
    """Spall's simultaneous perturbation of the switching times, with his usual exponents."""
    rng = np.random.default_rng(0)
    moved, point = _coordinates(start)
    for k in range(1, rounds + 1):
        probe = 0.08 * k**-0.101 * rng.choice([-1, 1], len(point))
        above, below = measure([moved(point + probe), moved(point - probe)], shots // (2 * rounds))
        point = point - gain * (k + 10) ** -0.602 * (above - below) / (2 * probe)
    return moved(point)


def cobyla(start: Schedule, measure: Measure, shots: int, calls: int = 30) -> Schedule:
    """SciPy's COBYLA on the switching times, with the shots shared among so many calls."""
    moved, point = _coordinates(start)
    options = {"maxiter": calls, "rhobeg": 0.1}
    return moved(minimize(lambda x: measure([moved(x)], shots // calls)[0], point, method="COBYLA", options=options).x)


def tune(method: str, model: Problem, truth: Problem, start: Schedule, shots: int, seed: int) -> dict[str, float]:
    """The true error after "calibrate", "COBYLA" or "SPSA <gain>" on a simulated device, and what that reported."""
    device = Device(truth, np.random.default_rng(seed))
    reported = {}
    if method == "calibrate":
        result = calibrate(model, start, device, shots=shots, seed=seed, progress=False)
        tuned = result.schedule
        reported = {"measured": result.objective, "standard_error": result.details.get("standard_error", np.nan)}
    elif method == "COBYLA":
        tuned = cobyla(start, device, shots)
    else:
        tuned = spsa(start, device, shots, gain=float(method.removeprefix("SPSA")))
    return {"true_error": evaluate(truth, tuned), "used": device.used, **reported}


def _coordinates(start: Schedule) -> tuple[Callable[[Array], Schedule], Array]:
    """Orthonormal coordinates of the changes that keep the total time: the map to a schedule, and the origin."""
    axes = np.linalg.qr(np.diff(np.eye(len(start.durations)), axis=1))[0]

    def moved(point: Array) -> Schedule:
        lengths = (start.durations + axes @ point).clip(0)
        return Schedule(start.values, lengths * (start.duration / lengths.sum()))

    return moved, np.zeros(axes.shape[1])

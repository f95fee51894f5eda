"""Tune the switching times of a schedule from measurements on a device."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qcore._stages.recorder import Recorder
from qcore._support import checks
from qcore._support.arrays import Array
from qcore._support.interrupts import interruptible
from qcore._support.progress import progress_bar
from qcore.beyond.calibration.judging import (
    IS_START,
    ContradictionError,
    judged,
    require_not_reversed,
    require_plausible,
)
from qcore.beyond.calibration.model import DeviceModel
from qcore.beyond.calibration.planning import Planner
from qcore.beyond.calibration.record import Measure, MeasurementError, Record
from qcore.beyond.clocks import is_on_clock
from qcore.beyond.drafts import Draft
from qcore.beyond.limits import Limits
from qcore.beyond.noise.ensemble import require_measurable, require_single
from qcore.beyond.retuning import kept_limits, note_on_ignored
from qcore.evolution import dynamics_of
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_ROUNDS = (0.15, 0.3, 0.55)  # shares of the shots for tuning; later probes are better placed
_JUDGING = 0.12  # of all shots
_FEWEST_SHOTS = 400
_FEWEST_PROBES = 8  # in a batch
_USUAL_PROBES = 16
_PROBES_PER_SEGMENT = 3
_SHOTS_PER_PROBE = 3  # at least


def calibrate(
    problem: Problem,
    schedule: Schedule | Result,
    measure: Measure,
    *,
    shots: int,
    seed: int = 0,
    min_dwell: float = 0,
    clock: float | None = None,
    limits: Limits | None = None,
    resume: Result | None = None,
    progress: bool | None = None,
) -> Result:
    """Tune the durations of a binary schedule on a device, of which the problem is an imperfect model.

    Three batches of measurements fit the model's errors. A fourth only judges: it interleaves the tuned schedule with
    the start, so that a drift of the device favours neither.

    Parameters
    ----------
    problem : Problem
        The model. It must be a single problem.
    schedule : Schedule or Result
        The start. Its sequence is kept.
    measure : callable
        `measure(schedules, shots)` returns an estimate of the objective of each schedule, from `shots` shots each.
        That is an infidelity, and not a fidelity. `qiskit_measure` makes such a function.
    shots : int
        The most shots in all, at least 400.
    seed : int
        The seed for choosing what to measure.
    min_dwell : float
        The shortest segment, in the problem's unit of time.
    clock : float, optional
        With it, every duration is a whole number of ticks of this length.
    limits : Limits, optional
        What the result obeys, and every schedule that is measured. By default, those of a Result that was found with
        `limits`, with its dwell and its clock. Pass `Limits()` to drop them.
    resume : Result, optional
        An earlier result for the same start, whose readings are used again. `shots` counts its shots too.
    progress : bool, optional
        Whether to show a progress bar. By default it shows in terminals and notebooks.

    Returns
    -------
    Result
        Its objective is measured, with `details["standard_error"]`, and its status is "improved" or "no_gain". If
        `measure` fails, its readings contradict the model, or Ctrl-C is pressed, the status is "failed" or
        "interrupted", and the result holds all readings so far.

    Examples
    --------
    >>> import qcore
    >>> model = qcore.Problem(None, [[[0, 1], [1, 0]]], 2.0, qcore.StateTransfer([1, 0], [0, 1]))
    >>> device, rng = model.with_operators(model.drift, [1.1 * model.controls[0]]), np.random.default_rng(0)
    >>> def measure(schedules, shots):
    ...     return [rng.binomial(shots, qcore.evaluate(device, each)) / shots for each in schedules]
    >>> tuned = calibrate(model, Schedule([1, 0], [np.pi / 2, 2 - np.pi / 2]), measure, shots=10_000)
    >>> tuned.status, qcore.evaluate(device, tuned.schedule) < 1e-3
    ('improved', True)
    """
    shots = checks.whole("shots", shots, _FEWEST_SHOTS)
    seed = checks.whole("seed", seed, 0)
    recorder = Recorder(require_single(problem, "calibrate"), "calibrate", shots=shots, seed=seed)
    whole = problem
    require_measurable(problem, "calibrate")
    problem = recorder.go_on_from(schedule)
    start = problem.check_binary(schedule, "schedule").merged()
    given = Limits(min_dwell=min_dwell, clock=clock)
    kept = kept_limits(limits, schedule)
    if kept is not None:
        if limits is None:  # what is given now comes before what was recorded
            kept = replace(kept, min_dwell=min_dwell or kept.min_dwell, clock=clock or kept.clock)
        given = replace(kept.joined(given), free_time=False)
        recorder.options["limits"] = given.plain()
    given.require_obeyed(whole, start, "schedule")
    ignored = "" if kept else note_on_ignored(schedule, min_dwell=min_dwell, clock=clock)
    limits = given.on(problem)
    _require_tunable(start, limits, measure)
    recorder.options.update(min_dwell=limits.min_dwell, clock=limits.clock)
    record = Record(problem, start, resume)
    bases = getattr(measure, "bases", 1)
    _require_enough(shots, record.spent, bases)
    run = _Run(problem, limits, start, record, np.random.default_rng([seed, len(record.batches)]))
    failure = None
    with interruptible() as interrupt, progress_bar("calibrate", shots, progress) as bar:
        try:
            for purpose, probes, each in run.batches(shots, bases):
                bar.update(record.spent - bar.n)
                record.ask(measure, purpose, probes, each)
            bar.update(shots - bar.n)
        except MeasurementError as error:
            failure = error
    recorder.iterations = len(record.batches)
    recorder.evaluations = len(record.readings()[1])
    details = {"shots_spent": record.spent, "start": record.start, "record": record.batches}
    if failure is None and not interrupt.happened:
        result = judged(recorder.result(record.schedule(run.tuned), "", "", **details), record)
        return replace(result, message=result.message + ignored)
    best = run.tuned
    message = (
        f"{failure or 'Interrupted'}. This is the best schedule so far, with the model's objective, not measured. "
        "All readings are kept: save this result, and pass it as resume= to go on."
    )
    if isinstance(failure, ContradictionError):
        best = run.start
        message = f"{failure} This is the start, with the model's objective. The readings are in details['record']."
    if failure:
        warnings.warn(message, stacklevel=2)
    status = "failed" if failure else "interrupted"
    return recorder.result(record.schedule(best), status, message, measured=False, **details)


class _Run:
    """What a calibration believes about the device, and the durations that it has `tuned` by that."""

    def __init__(
        self, problem: Problem, limits: Limits, start: Schedule, record: Record, rng: np.random.Generator
    ) -> None:
        self._record = record
        self._model = DeviceModel(problem, start.values)
        self._planner = Planner(
            self._model, limits, Draft.of(start).patterns, dynamics_of(problem).rates[1:].max(), rng
        )
        self._belief = self._model.prior()
        self.start = limits.playable(start.durations)
        if limits.clock is not None and not is_on_clock(start.durations, limits.clock):
            self.start = self._planner.tuned(self._belief, self.start)
        breach = self._planner.breach(self.start)
        if breach:
            raise ValueError(f"On the clock, schedule must obey {breach}. Get one that does from solve(clock=…).")
        self.tuned = self.start

    def batches(self, shots: int, bases: int) -> Iterator[tuple[str, Array, int]]:
        """The purpose, the durations and the shots to ask for next. It learns from the record between two batches."""
        record = self._record
        for known in range(len(record.batches)):
            self._learn(known + 1)
        for_judging = max(int(_JUDGING * shots), bases * len(IS_START))
        done = sum(batch["purpose"] == "tune" and None not in batch["readings"] for batch in record.batches)
        shares = _ROUNDS[min(done, len(_ROUNDS) - 1) :]
        for k, share in enumerate(shares):
            budget = int((shots - for_judging - record.spent) * share / sum(shares[k:]))
            wanted = max(_USUAL_PROBES, _PROBES_PER_SEGMENT * len(self.tuned))
            count = min(wanted, budget // max(_SHOTS_PER_PROBE, bases))
            if count >= _FEWEST_PROBES:
                each = budget // count
                yield "tune", self._planner.probes(self._belief, self.tuned, count, each), each
                self._learn(len(record.batches))
        require_not_reversed(self._model, record, self._belief)
        yield "judge", np.where(IS_START[:, None], self.start, self.tuned), (shots - record.spent) // len(IS_START)

    def _learn(self, batches: int) -> None:
        probes, readings, shots = self._record.readings(slice(batches))
        if len(readings):
            require_plausible(self._model, self._record, batches)
            self._belief = self._model.fit(self._belief, probes, readings, shots)
            self.tuned = self._planner.tuned(self._belief, self.tuned)


def _require_tunable(start: Schedule, limits: Limits, measure: Measure) -> None:
    if not callable(measure):
        raise ValueError(f"measure must be a function of schedules and shots, but is of type {type(measure).__name__}.")
    if len(start.durations) < 2:
        raise ValueError("schedule must have a switching time to tune, but is constant.")
    if len(start.durations) > limits.most_segments:
        raise ValueError(
            f"schedule must fit on the clock with min_dwell={limits.min_dwell:g}, but has {len(start.durations)} "
            "segments. Get one that does from solve."
        )


def _require_enough(shots: int, spent: int, bases: int) -> None:
    """Each schedule needs a shot in each basis. A fresh run must afford one batch to tune, and one to judge."""
    if spent and shots - spent < bases * len(IS_START):
        raise ValueError(f"shots counts the resumed run's {spent:,} too, and leaves too few to go on. Raise it.")
    needed = bases * (len(IS_START) + _FEWEST_PROBES)
    if not spent and shots < needed:
        raise ValueError(f"shots must be at least {needed:,} for an observable of {bases:,} bases, but is {shots:,}.")

"""What readings show: whether they are the model's objective at all, and whether the tuned schedule gained."""

from dataclasses import replace

import numpy as np

from qcore._support.arrays import Array
from qcore.beyond.calibration.model import Belief, DeviceModel
from qcore.beyond.calibration.record import MeasurementError, Record
from qcore.result import Result

#: The order of the judging batch. Each block reads the same backwards, so a steady drift favours neither schedule.
IS_START = np.tile([False, True, False, False, False, False, True, False], 4)

_UNSEEN = 1.5  # failures: the standard error of a count of none, so that two of them cover what it may hide
_SIGNIFICANT = 2  # standard errors
_CERTAIN = 3.5
_OUT_OF_RANGE = 0.05  # how far a readout correction may take a mean past what the objective can be
_FAR = 0.5  # between the means of the readings and of the model
_DOUBTFUL = 0.05
_QUESTION = (
    "Does measure return the objective, which is 0 at the goal, and not a fidelity, an energy or a negative? "
    "If it does, the device is too far from the model: correct the model, and solve again."
)


class ContradictionError(MeasurementError):
    """The readings are not those of the model's objective."""


def require_plausible(model: DeviceModel, record: Record, batches: int) -> None:
    """Query the first `batches` of the record if no error of the device explains them, as with fidelities."""
    expected = []
    found = []
    for k in range(batches):
        probes, readings, _ = record.readings(slice(k, k + 1))
        if len(readings) and record.batches[k]["purpose"] == "tune":
            expected.append(model.predict(np.zeros(model.size), probes)[0])
            found.append(readings)
    if not found:
        return
    mean, error = _mean_and_error(np.concatenate(found))
    model_mean = float(np.concatenate(expected).mean())
    agreement = _agreement(expected, found)
    is_below = mean + _CERTAIN * error < -_OUT_OF_RANGE
    is_above = mean - _CERTAIN * error > max(1.0, model_mean) + _FAR
    is_far = abs(mean - model_mean) - _SIGNIFICANT * error > _FAR and agreement < 0
    if is_below or is_above or is_far or agreement < -_CERTAIN:
        trend = ", and they fall where it rises" if agreement < -_SIGNIFICANT else ""
        raise ContradictionError(
            f"The readings contradict the model: their mean is {mean:.3g} where it expects {model_mean:.3g}{trend}. "
            f"{_QUESTION}"
        )


def require_not_reversed(model: DeviceModel, record: Record, belief: Belief) -> None:
    """Query the record if one minus its readings suit the model better than they do themselves, as `belief` fits them.

    A device that is far off can make fidelities look like the infidelities of another device.
    """
    probes, readings, shots = record.readings(slice(1))
    if not len(readings) or (readings - model.predict(np.zeros(model.size), probes)[0]).mean() < _DOUBTFUL:
        return
    mirrored = model.prior()
    for batches in range(1, len(record.batches) + 1):
        probes, readings, shots = record.readings(slice(batches))
        mirrored = model.fit(mirrored, probes, 1 - readings, shots)
    as_given = model.implausibility(belief, probes, readings, shots)
    if model.implausibility(mirrored, probes, 1 - readings, shots) < as_given:
        raise ContradictionError(f"The readings contradict the model, which suits one minus each better. {_QUESTION}")


def judged(result: Result, record: Record) -> Result:
    """The result with the objective of the last batch, which played no part in choosing it."""
    _, readings, shots = record.readings(slice(-1, None))
    tuned_shots = int(shots[~IS_START].sum())
    after, error = _mean_and_error(readings[~IS_START], _UNSEEN / tuned_shots)
    before, start_error = _mean_and_error(readings[IS_START], _UNSEEN / shots[IS_START].sum())
    gain = (before - after) / np.hypot(error, start_error)
    status = "no_gain"
    verdict = "The shots show no gain."
    if gain >= _SIGNIFICANT:
        status = "improved"
        verdict = "That is a gain."
    elif gain <= -_SIGNIFICANT:
        verdict = "That is no gain but a loss: keep the start."
    message = (
        f"Measured {after:.3g} ± {error:.2g} (standard error) with {tuned_shots:,} shots that played "
        f"no part in the tuning; the start measured {before:.3g} ± {start_error:.2g}. {verdict}"
    )
    measured = {"measured": True, "standard_error": error, "start_objective": before, "start_error": start_error}
    return replace(result, objective=after, status=status, message=message, details=measured | result.details)


def _mean_and_error(readings: Array, least_error: float = 0.0) -> tuple[float, float]:
    scatter = readings.std(ddof=1) if len(readings) > 1 else np.inf
    return float(readings.mean()), float(np.hypot(scatter / len(readings) ** 0.5, least_error))


def _agreement(expected: list[Array], found: list[Array]) -> float:
    """The slope of the readings against the model, in standard errors.

    Each batch is taken about its own mean, since tuning rightly moves to where the model expects more.
    """
    x = np.concatenate([batch - batch.mean() for batch in expected])
    y = np.concatenate([batch - batch.mean() for batch in found])
    freedom = len(x) - len(found) - 1
    # If the model expects nearly one value of all probes, the sign of a slope is chance.
    if freedom < 1 or x @ x < 1e-12 + 0.01 * y @ y or y @ y < 1e-24:
        return 0.0
    correlation = np.corrcoef(x, y)[0, 1]
    return float(correlation * np.sqrt(freedom / max(1 - correlation**2, 1e-12)))

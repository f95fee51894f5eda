"""A direct simulation of noise with a spectrum: random normal signals, and no expansion in their strength."""

import numpy as np

from qcore._support import capacity
from qcore._support.arrays import Array
from qcore._support.interrupts import polled
from qcore.beyond.noise.errors import Uncertainty
from qcore.beyond.noise.spectra import Spectrum, tones
from qcore.evolution import Dynamics, dynamics_of
from qcore.evolution.dynamics import with_drift
from qcore.problem import Problem
from qcore.schedule import Schedule

_STEP = 0.25  # radians of the fastest tone and of the state together; it takes at most 1% from any tone's power
_TONES_AT_ONCE = 32


def simulated(model: Uncertainty, points: Array, schedule: Schedule, seed: np.random.SeedSequence) -> list[float]:
    """The objective of `schedule` at each row of `points`, which are the static errors, with fresh signals for each."""
    fastest = max(spectrum.omega[-1] for spectrum in model.spectra)
    rates = fastest + 2 * np.abs(with_drift(schedule.values)) @ dynamics_of(model.nominal).rates
    counts = (rates * schedule.durations / _STEP).astype(int) + 1
    needed = 8.0 * counts.sum() * (8 * _TONES_AT_ONCE + 4 * len(points) * len(model.spectra))
    capacity.require_memory(f"Simulating signals in {counts.sum():,} steps", needed)
    values = schedule.values.repeat(counts, axis=0)
    lengths = (schedule.durations / counts).repeat(counts)

    rng = np.random.default_rng(seed)
    signals = [_signals(spectrum, values, lengths, schedule.duration, len(points), rng) for spectrum in model.spectra]
    objectives = []
    dynamics = None
    for point, *own in polled(zip(points, *signals, strict=True)):
        if dynamics is None or model.errors:
            dynamics = _driven_by_noise(model.member(point))
        objectives.append(dynamics.value(np.column_stack([values, *own]), lengths))
    return objectives


def _signals(
    spectrum: Spectrum, values: Array, lengths: Array, duration: float, count: int, rng: np.random.Generator
) -> Array:
    """So many signals, each as its mean over each step."""
    omega, variances = tones(spectrum, duration)
    middles = lengths.cumsum() - lengths / 2
    signals = np.zeros((count, len(lengths)))
    for first in polled(range(0, len(omega), _TONES_AT_ONCE)):
        band = slice(first, first + _TONES_AT_ONCE)
        waves = np.exp(1j * np.outer(omega[band], middles)) * np.sinc(np.outer(omega[band], lengths) / (2 * np.pi))
        amplitudes = rng.normal(size=(count, len(waves), 2)) @ [1, 1j] * np.sqrt(variances[band])
        signals += (amplitudes @ waves).real
    return signals if spectrum.control is None else signals * values[:, spectrum.control]


def _driven_by_noise(member: Problem) -> Dynamics:
    """The dynamics in which each signal is one more control."""
    drift, *controls = member.generators
    controls += [spectrum.operator for spectrum in member.spectra]
    return dynamics_of(Problem(drift, controls, member.duration, member.objective, running_cost=member.running_cost))

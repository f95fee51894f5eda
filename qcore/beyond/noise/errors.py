"""The errors that `uncertain` puts on a problem: each is a standard normal parameter times an operator."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qcore._support import checks
from qcore._support.arrays import Array, Operator, OperatorLike
from qcore.beyond.noise.spectra import Spectrum
from qcore.interop.foreign import shared_dims
from qcore.operators import combine, eigenvalue_bounds, is_zero
from qcore.problem import Problem

_DRIFT = 0  # its place among the operators; control j has the place j + 1


class Scaling(NamedTuple):
    """A relative error in one of the problem's own operators."""

    place: int
    deviation: float


@dataclass(frozen=True)
class Uncertainty:
    """A problem, and the errors that P independent standard normal parameters make in it.

    Attributes
    ----------
    nominal : Problem
        The problem without errors.
    errors : dict
        By the name of each parameter, the operator that it scales or the term that it adds.
    spectra : tuple of Spectrum
        The noise that changes during a schedule. Every member has it.
    """

    nominal: Problem
    errors: dict[str, Scaling | Operator]
    spectra: tuple[Spectrum, ...] = ()

    def member(self, point: Array) -> Problem:
        """The problem whose P parameters have the values `point`, in standard deviations."""
        operators = [self.nominal.drift, *self.nominal.controls]
        for error, size in zip(self.errors.values(), point, strict=True):
            if isinstance(error, Scaling):
                operators[error.place] = combine([1 + error.deviation * size], [operators[error.place]])
            else:  # the terms come last, so the drift's error does not scale them
                operators[_DRIFT] = combine([1, size], [operators[_DRIFT], error])
        return self.nominal.with_operators(operators[_DRIFT], operators[1:])._with(spectra=self.spectra)

    def rates(self) -> Array:
        """For each parameter, how fast one standard deviation of it can turn a state, whatever the schedule."""
        operators = [self.nominal.drift, *self.nominal.controls]
        strengths = [1, *np.abs(self.nominal.levels).max(axis=1)]
        rates = []
        for error in self.errors.values():
            if isinstance(error, Scaling):
                rates.append(error.deviation * strengths[error.place] * _half_width(operators[error.place]))
            else:
                rates.append(_half_width(error))
        return np.array(rates)


def read_errors(
    problem: Problem, amplitude: ArrayLike, drift: float, terms: Sequence[OperatorLike], spectra: Sequence[Spectrum]
) -> Uncertainty:
    """The arguments of `uncertain`, checked."""
    errors: dict[str, Scaling | Operator] = dict(_amplitude_errors(problem, amplitude))
    drift = checks.not_negative("drift", drift)
    if drift:
        if is_zero(problem.drift):
            raise ValueError("drift has no effect, since the problem's drift is 0. Give a detuning in terms=[…].")
        errors["drift"] = Scaling(_DRIFT, drift)
    named_terms = {}
    for k, term in enumerate(checks.operator_list("terms", terms)):
        named_terms[f"terms[{k}]"] = term
        errors[f"term {k + 1}"] = _checked_term(problem, f"terms[{k}]", term)
    shared_dims({"the problem": problem.dims, **named_terms})
    spectra = (*problem.spectra, *_checked_spectra(problem, spectra))
    if not errors and not spectra:
        raise ValueError("Nothing is uncertain: give amplitude, drift, terms or spectra.")
    return Uncertainty(problem._with(spectra=()) if problem.spectra else problem, errors, spectra)


def _checked_spectra(problem: Problem, spectra: Sequence[Spectrum]) -> Sequence[Spectrum]:
    if not checks.is_sequence(spectra) or not all(isinstance(each, Spectrum) for each in spectra):
        raise ValueError(f"spectra must be a list of qcore.Spectrum, but is {spectra!r}.")
    for spectrum in spectra:
        shared_dims({"the problem": problem.dims, "spectra": spectrum.dims})
        spectrum.term(problem)  # it refuses what does not fit
    return spectra


def _amplitude_errors(problem: Problem, amplitude: ArrayLike) -> dict[str, Scaling]:
    count = len(problem.names)
    deviations = checks.numbers("amplitude", amplitude)
    if deviations.shape not in ((), (count,)):
        raise ValueError(f"amplitude must be one number, or {count} of them, but has shape {deviations.shape}.")
    errors = {}
    for j, deviation in enumerate(np.broadcast_to(deviations, count)):
        name = problem.names[j]
        if problem.names.count(name) > 1:
            name += f" ({j + 1})"
        if checks.not_negative("amplitude", deviation):
            errors[f"amplitude of {name}"] = Scaling(j + 1, float(deviation))
    return errors


def _checked_term(problem: Problem, name: str, term: OperatorLike) -> Operator:
    """A term is checked as a drift would be."""
    try:
        return Problem(term, problem.controls, problem.duration, problem.objective).drift
    except ValueError as error:
        raise ValueError(str(error).replace("drift", name)) from None


def _half_width(operator: Operator) -> float:
    lowest, highest = eigenvalue_bounds(operator)
    return (highest - lowest) / 2

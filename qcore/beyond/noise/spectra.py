"""Noise that changes during a schedule, and its effect to second order. docs/noise.md derives it."""

import warnings
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from qcore._support import capacity, checks
from qcore._support.arrays import Array, OperatorLike, frozen
from qcore.beyond.noise.frequencies import quadrature
from qcore.evolution import require_problem
from qcore.evolution.path import Term
from qcore.evolution.path.integrals import Integral
from qcore.interop.convert import as_hermitian
from qcore.interop.foreign import shared_dims
from qcore.operators import centred, dense
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_WEAK = 0.1  # the most that the spectra may add to an objective without a warning


class StrongNoiseWarning(UserWarning):
    """The second order in the noise is not enough."""


#: A context for results that the user never sees, such as the starts of a search.
unreported = partial(warnings.catch_warnings, action="ignore", category=StrongNoiseWarning)


class Spectrum:
    """Noise b(t) · operator in the Hamiltonian, where b is a random signal with the mean 0 and the correlation

        ⟨b(t) b(0)⟩ = ∫ S(ω) exp(iωt) dω / 2π,  over all ω.

    S is even, linear between its samples and 0 outside them. For a one-sided density G(f) of b, over frequencies in
    cycles, pass 2π f and G / 2. Give it to `uncertain`.

    Parameters
    ----------
    operator : operator, shape (d, d)
        What the signal multiplies. Together they are an angular frequency.
    omega : array_like, shape (K,)
        Two or more rising angular frequencies, none negative. They need to resolve only S itself.
    density : array_like, shape (K,)
        S at these frequencies.
    control : int, optional
        The index of a control, from 0. The noise then has that control's value as a factor, so it acts only while the
        control is on.

    Examples
    --------
    >>> Spectrum([[0.5, 0], [0, -0.5]], [0, np.pi], [0.04, 0.04])
    Spectrum(omega from 0 to 3.14, rms 0.2)
    """

    def __init__(
        self, operator: OperatorLike, omega: ArrayLike, density: ArrayLike, *, control: int | None = None
    ) -> None:
        self.operator = _checked_operator(operator)
        self.dims = shared_dims({"operator": operator})
        self.omega = checks.real_list("omega", omega)
        self.density = checks.real_list("density", density)
        self.control = None if control is None else checks.whole("control", control, 0)
        if len(self.omega) < 2 or self.omega[0] < 0 or np.diff(self.omega).min() <= 0:
            raise ValueError(f"omega must be two or more rising frequencies, none negative, but is {self.omega}.")
        if len(self.density) != len(self.omega):
            raise ValueError(f"density must have {len(self.omega)} entries like omega, but has {len(self.density)}.")
        if self.density.min() < 0:
            raise ValueError(f"density must not be negative, but holds {self.density.min():g}. Is it in decibels?")

    def __setattr__(self, name: str, value: object) -> None:
        if hasattr(self, name):
            raise AttributeError(f"A Spectrum's {name} cannot be changed. Make a new Spectrum.")
        super().__setattr__(name, value)

    def term(self, problem: Problem) -> Term:
        """What this noise adds to the objective of `problem`."""
        return _Infidelity(problem, self)

    def __repr__(self) -> str:
        rms = np.sqrt(np.trapezoid(self.density, self.omega) / np.pi)
        when = "" if self.control is None else f", while control {self.control} is on"
        return f"Spectrum(omega from {self.omega[0]:.3g} to {self.omega[-1]:.3g}, rms {rms:.3g}{when})"


@lru_cache(maxsize=32)
def tones(spectrum: Spectrum, duration: float) -> tuple[Array, Array]:
    """The frequencies and variances of independent tones, whose sum is like the signal for so long."""
    return quadrature(spectrum.omega, spectrum.density, duration)


def filter_function(
    problem: Problem,
    schedule: Schedule | Result,
    operator: OperatorLike,
    omega: ArrayLike,
    *,
    control: int | None = None,
) -> Array:
    """How strongly a schedule lets noise of each frequency through:

        F(ω) = ‖ ∫ exp(iωt) U(t)† B U(t) dt ‖²,  in the Frobenius norm,

    where U is the evolution without noise and B the traceless part of `operator`. A gate on all d levels gains the
    infidelity ∫ S(ω) F(ω) dω / 4πd from a `Spectrum`, over all ω.

    Parameters
    ----------
    problem : Problem
        The system, without decay. Its goal plays no part. What `uncertain` returns stands for its nominal problem.
    schedule : Schedule or Result
        The control, binary or relaxed.
    operator : operator, shape (d, d)
        What the noise multiplies.
    omega : array_like, shape (K,)
        Any angular frequencies.
    control : int, optional
        As for `Spectrum`.

    Returns
    -------
    ndarray, shape (K,)
        F, in the square of the unit of time if the operator has no unit.

    Examples
    --------
    A qubit that is left alone for the time 3 is blind to noise with that period.

    >>> import qcore
    >>> idle = qcore.Problem(None, [[[0, 1], [1, 0]]], 3.0, qcore.Gate(np.eye(2)))
    >>> filter_function(idle, Schedule([0], [3.0]), np.diag([0.5, -0.5]), [0, 2 * np.pi / 3]).round(9)
    array([4.5, 0. ])
    """
    schedule = require_problem(problem).check(schedule).merged()
    if uncertainty := getattr(problem, "uncertainty", None):
        problem = uncertainty.nominal
    shared_dims({"the problem": problem.dims, "operator": operator})
    control = None if control is None else checks.whole("control", control, 0)
    response = _Response(problem, _checked_operator(operator), checks.real_list("omega", omega), control)
    function = np.empty(len(response.omega))
    for band, integral in response.chain(schedule.values).integrals(schedule.durations):
        function[band] = (np.abs(integral) ** 2).sum(axis=(0, 1))
    return function


class _Response(Integral):
    """The integrals of a noise operator, once it is known to fit the problem."""

    degree = 2

    def __init__(self, problem: Problem, operator: Array, omega: Array, control: int | None) -> None:
        if problem.collapse:
            raise ValueError(
                "spectra and filter_function need a unitary evolution, so they do not work with collapse. Leave that "
                "out. Dephasing by the collapse operator √S B is a flat spectrum S on B."
            )
        if len(operator) != problem.dimension:
            raise ValueError(f"operator must have {problem.dimension} rows like the problem, but has {len(operator)}.")
        if control is not None and control >= len(problem.names):
            raise ValueError(f"control must be below {len(problem.names)}, since it counts from 0, but is {control}.")
        super().__init__(problem, operator, omega, control)

    def costate(self, integral: Array, band: slice) -> Array:
        return 2 * integral


class _Infidelity(_Response):
    """With Φ = ∫ b(t) U† B U dt, a state loses the variance of Φ in it, and a gate half of that in its mean input."""

    name = "spectra"

    def __init__(self, problem: Problem, spectrum: Spectrum) -> None:
        omega, variances = tones(spectrum, problem.duration)
        super().__init__(problem, spectrum.operator, omega, spectrum.control)
        reading = problem.objective.reading()
        if reading.probe is None or problem.objective.has_own_value:
            raise ValueError(
                "spectra add an infidelity, so they need a plain Gate or a StateTransfer from a pure state. They do "
                "not work with Energy, Custom, up_to_local, a mixed start or a subclass with a value of its own."
            )
        self._weights = reading.power * variances
        self._pairs = (self.populations[:, None, None] + self.populations[:, None]) / 2
        self._density = np.diag(self.populations)[..., None]

    def costate(self, integral: Array, band: slice) -> Array:
        phase = np.einsum("a,...aak->...k", self.populations, integral)[..., None, None, :]
        return self._weights[band] * (self._pairs * integral - self._density * phase)

    def check(self, cost: float) -> None:
        if cost > _WEAK:
            message = (
                f"The noise is too strong: its spectra add {cost:.2g} to the objective, and their second order holds "
                f"only up to about {_WEAK}. Judge the schedule with assess, which simulates the signals."
            )
            warnings.warn(message, StrongNoiseWarning, stacklevel=4)


def _checked_operator(value: OperatorLike) -> Array:
    """Its trace would turn only the global phase."""
    operator = as_hermitian("operator", value)
    capacity.require_path_dimension(operator.shape[0])
    return frozen(dense(centred(operator)[1]))

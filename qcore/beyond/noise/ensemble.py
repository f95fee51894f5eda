"""Several versions of one problem, which a single schedule must serve."""

import warnings
from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, NoReturn, cast

import numpy as np
from numpy.typing import ArrayLike

from qcore._support import checks
from qcore._support.arrays import NOISE, Array, OperatorLike, frozen
from qcore._support.interrupts import polled
from qcore.beyond.noise.agreement import ADVICE, DifferingControls, agreed, all_same, require_alike
from qcore.beyond.noise.dynamics import EnsembleDynamics, mean_along_the_path
from qcore.beyond.noise.errors import Scaling, Uncertainty, read_errors
from qcore.beyond.noise.memory import require_member_memory
from qcore.beyond.noise.risk import Weighing
from qcore.beyond.noise.rules import Rule, Sampling, choose_rule
from qcore.beyond.noise.shared_phases import SharedPhaseDynamics
from qcore.beyond.noise.spectra import Spectrum
from qcore.evolution import Dynamics, dynamics_of, final_state, require_problem
from qcore.evolution.path import PathDynamics
from qcore.interop.foreign import shared_dims
from qcore.objectives import Gate
from qcore.problem import Problem
from qcore.result import Result
from qcore.schedule import Schedule

_FEWEST_IN_THE_TAIL = 8  # draws
_PROBLEM_FIELDS = frozenset(field.name for field in fields(Problem))


class Ensemble(Problem):
    """Several versions of a problem, its members, for which one schedule must do.

    With the members' objectives F_m and weights w_m, the ensemble's objective is

        F = (1 − risk) · Σ_m w_m F_m + risk · CVaR,

    where the CVaR is the mean of F_m over the worst `tail` of the weight. Free phases are chosen once for all members,
    since nobody knows which member the device is.

    An ensemble is a `Problem`, and a function either treats all of it or refuses it. It has the `duration`, `names`,
    `levels`, `exclusive` and `dimension` that its members must share. It has a `drift`, `controls[j]`, `objective`,
    `collapse` or `running_cost` only if all members agree on it, and raises a ValueError otherwise.

    Parameters
    ----------
    problems : list or array of Problem
        The M members. They also share the kind of objective and the free phases.
    weights : array_like, shape (M,), optional
        Their probabilities, up to a common factor. By default all are equal.
    risk : float
        Between 0, for the mean alone, and 1, for the CVaR alone.
    tail : float
        The share of the weight that counts as the worst, above 0 and at most 1.

    Attributes
    ----------
    members : tuple of Problem
    weights : ndarray, shape (M,)
        They sum to 1.
    uncertainty : Uncertainty or None
        For an ensemble from `uncertain`, the distribution of its errors, with the problem itself as `.nominal`.

    Examples
    --------
    A π pulse whose drive is 10% too weak or too strong misses by sin²(π / 20).

    >>> import numpy as np, qcore
    >>> X, flip = np.array([[0, 1], [1, 0]]), qcore.StateTransfer([1, 0], [0, 1])
    >>> both = Ensemble([qcore.Problem(None, [gain * X], np.pi / 2, flip) for gain in (0.9, 1.1)])
    >>> round(qcore.evaluate(both, qcore.Schedule([1], [np.pi / 2])), 5)
    0.02447
    """

    members: tuple[Problem, ...]
    weights: Array
    risk: float
    tail: float
    uncertainty: Uncertainty | None = None
    sampling: Sampling | None = None

    def __init__(
        self, problems: Sequence[Problem], weights: ArrayLike | None = None, *, risk: float = 0, tail: float = 0.05
    ) -> None:
        members = _checked_members(problems)
        vars(self).update(
            members=members,
            weights=_checked_weights(weights, len(members)),
            risk=checks.share("risk", risk),
            tail=checks.share("tail", checks.positive("tail", tail)),
            duration=members[0].duration,
            names=members[0].names,
            levels=members[0].levels,
            exclusive=members[0].exclusive,
            dims=shared_dims({f"problems[{index}]": member.dims for index, member in enumerate(members)}),
        )
        if self.risk and any(member.spectra for member in members):
            raise ValueError(
                f"risk must be 0 with spectra, whose second order gives only the mean over the signals, but is {risk}. "
                "assess reports the worst cases."
            )

    @property
    def dimension(self) -> int:
        """The number of basis states of each member."""
        return self.members[0].dimension

    @property
    def block_shape(self) -> tuple[int, int]:
        """The shape of the widest block that a member evolves."""
        return max(member.block_shape for member in self.members)

    def with_duration(self, duration: float) -> "Ensemble":
        """The same ensemble over another time.

        Errors turn a state further in a longer time, so an ensemble from `uncertain` may then get more members.

        Parameters
        ----------
        duration : float
            In the problem's unit of time.

        Returns
        -------
        Ensemble
        """
        uncertainty = self.uncertainty
        if uncertainty is not None and self.sampling is not None:
            uncertainty = replace(uncertainty, nominal=uncertainty.nominal.with_duration(duration))
            if duration > self.sampling.duration:
                return sampled(uncertainty, replace(self.sampling, duration=duration), self.risk, self.tail)
        members = [member.with_duration(duration) for member in self.members]
        ensemble = Ensemble(members, self.weights, risk=self.risk, tail=self.tail)
        vars(ensemble).update(weights=self.weights, uncertainty=uncertainty, sampling=self.sampling)
        return ensemble

    def _with_phases_for(self, schedule: Schedule) -> "Ensemble":
        """The same ensemble, with its free phases fixed at the one set that is best for `schedule`."""
        dynamics = dynamics_of(self)
        if not dynamics.sizes.has_free_phases:
            return self
        angles = np.array(dynamics.details(final_state(self, schedule))["phases"])

        def fixed(problem: Problem) -> Problem:
            return problem._with(objective=cast(Gate, problem.objective).with_phases(angles))

        ensemble = Ensemble([*map(fixed, self.members)], self.weights, risk=self.risk, tail=self.tail)
        if self.uncertainty is not None:
            uncertainty = replace(self.uncertainty, nominal=fixed(self.uncertainty.nominal))
            vars(ensemble).update(uncertainty=uncertainty, sampling=self.sampling)
        return ensemble

    def fitted_to(self, schedule: Schedule | Result) -> tuple["Ensemble", Schedule]:
        """What judges `schedule`: this ensemble over its duration and with its phases fixed, and the schedule."""
        schedule = self.check(schedule).merged()
        ensemble = self
        if abs(schedule.duration / self.duration - 1) > NOISE:  # `shortest` found it
            ensemble = self.with_duration(schedule.duration)
        return ensemble._with_phases_for(schedule), schedule

    def build_dynamics(self) -> Dynamics:
        """The time evolution of all members together. `qcore.evolution.dynamics_of` asks for it."""
        require_member_memory(self.members)
        members = [dynamics_of(member) for member in polled(self.members)]
        goal = self.members[0].objective
        if goal.phases is not None and goal.has_own_value:
            raise ValueError(
                f"An ensemble shares its free_phases, which needs the value of a Gate, but {type(goal).__name__} has "
                "one of its own. Fix the phases with with_phases."
            )
        weighing = Weighing(self.weights, self.risk, self.tail)
        kind = SharedPhaseDynamics if members[0].sizes.has_free_phases else EnsembleDynamics
        if not any(isinstance(member, PathDynamics) for member in members):
            return kind(members, weighing, self.duration)
        if not self.risk:
            return mean_along_the_path(kind, members, weighing)
        if kind is SharedPhaseDynamics:
            raise ValueError(
                "risk does not work with both free_phases and a running_cost, since the shared phases are chosen from "
                "the last states alone. Fix them with with_phases, or set risk=0."
            )
        return kind(members, weighing, self.duration)

    if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

        def __getattr__(self, name: str) -> object:
            # An ensemble stores no operator, so whatever reads one comes here.
            if name not in _PROBLEM_FIELDS or "members" not in vars(self):
                raise AttributeError(f"'Ensemble' object has no attribute {name!r}")
            values = [getattr(member, name) for member in self.members]
            if name == "controls" and not all_same(values):
                return DifferingControls(self.members)
            return agreed(name, values)

    def _with(self, **changes: object) -> NoReturn:
        # Every method of Problem that makes a changed copy comes here.
        raise ValueError(f"An ensemble cannot be given one {' and '.join(changes)} for all its members. {ADVICE}")

    def __setstate__(self, state: dict) -> None:
        # An older pickle holds its first member's operators as well, and its errors as plain pairs.
        Ensemble.__init__(self, state["members"], state["weights"], risk=state["risk"], tail=state["tail"])
        uncertainty = state.get("uncertainty")
        vars(self).update(weights=state["weights"], uncertainty=uncertainty, sampling=state.get("sampling"))
        if uncertainty is not None and self.sampling is None:
            vars(self).update(sampling=Sampling(self.duration, len(self.members), seed=0))
            for name, error in uncertainty.errors.items():
                if isinstance(error, tuple):
                    uncertainty.errors[name] = Scaling(*error)

    def __repr__(self) -> str:
        risk = f", risk {self.risk:g} on the worst {self.tail:g}" if self.risk else ""
        spectra = "".join(f", {spectrum!r}" for spectrum in self.members[0].spectra)
        return f"Ensemble({len(self.members)} members{risk}{spectra}, each like {self.members[0]!r})"


def uncertain(
    problem: Problem,
    *,
    amplitude: ArrayLike = 0,
    drift: float = 0,
    terms: Sequence[OperatorLike] = (),
    spectra: Sequence[Spectrum] = (),
    samples: int | None = None,
    seed: int = 0,
    risk: float = 0,
    tail: float = 0.05,
) -> Ensemble:
    """A problem with normal errors that stay constant during a schedule, or with noise that has a spectrum.

    With independent standard normal x, y_j and z_k, the Hamiltonian is

        H(t) = (1 + drift · x) H_0 + Σ_j (1 + amplitude_j · y_j) u_j(t) H_j + Σ_k z_k terms[k].

    The members are a grid over the errors, with more points the further an error can turn the state. Where a grid would
    be too large, and with `risk`, they are quasi-random draws. docs/noise.md says how accurate the mean is. A search
    checks its answer against a finer rule, and `assess` judges any schedule on fresh draws.

    Each of the `spectra` adds the infidelity between the noisy and the quiet evolution, to second order in the noise.
    That is the mean objective only for weak noise and a nearly exact schedule, so a search checks its answer against
    simulated signals. A result has this part in `details["spectra"]`, and warns if it is above 0.1.

    Parameters
    ----------
    problem : Problem
        The nominal problem, which has no errors.
    amplitude : float or array_like, shape (N,)
        The relative standard deviation of each control's strength: one for all, or one for each.
    drift : float
        The relative standard deviation of the drift.
    terms : list of operators, each of shape (d, d)
        One standard deviation of each added term, such as a detuning, as an angular frequency.
    spectra : list of Spectrum
        Independent signals. They need a gate or a pure state, and neither decay nor `risk`.
    samples : int, optional
        Take this many quasi-random draws, however large the errors are.
    seed : int
        The seed of the draws.
    risk, tail : float
        As for `Ensemble`.

    Returns
    -------
    Ensemble

    Examples
    --------
    A qubit in |+⟩ that precesses for the time T under a detuning of deviation σ loses (1 − exp(−σ² T² / 2)) / 2.

    >>> import numpy as np, qcore
    >>> X, Z, plus = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.ones(2) / np.sqrt(2)
    >>> ramsey = uncertain(qcore.Problem(None, [X], 1.0, qcore.StateTransfer(plus, plus)), terms=[Z / 2])
    >>> round(qcore.evaluate(ramsey, qcore.Schedule([0], [1.0])), 6), round((1 - float(np.exp(-0.5))) / 2, 6)
    (0.196735, 0.196735)
    """
    uncertainty = read_errors(require_single(problem, "uncertain"), amplitude, drift, terms, spectra)
    if samples is not None:
        samples = checks.whole("samples", samples, 1)
        require_member_memory([problem], copies=samples)
    sampling = Sampling(problem.duration, samples, checks.whole("seed", seed, 0))
    ensemble = sampled(uncertainty, sampling, checks.share("risk", risk), checks.positive("tail", tail))
    if samples is None and ensemble.risk and ensemble.tail * len(ensemble.members) < _FEWEST_IN_THE_TAIL:
        message = f"tail={tail:g} holds too few of the {len(ensemble.members):,} draws, so its mean will come out low."
        warnings.warn(f"{message} Give more samples, or judge the result with assess.", stacklevel=2)
    return ensemble


def sampled(uncertainty: Uncertainty, sampling: Sampling, risk: float, tail: float) -> Ensemble:
    """The ensemble that stands for the distribution `uncertainty`."""
    reading = uncertainty.nominal.objective.reading()
    has_kinks = reading.probe is not None and reading.power == 1  # where the overlap passes 0
    rule = Rule(np.empty((1, 0)), np.ones(1))
    if uncertainty.errors:
        rule = choose_rule(uncertainty.rates(), sampling, has_kinks=has_kinks, tail=tail if risk else None)
    require_member_memory([uncertainty.nominal], copies=len(rule.weights))
    members = [uncertainty.member(point) for point in polled(rule.points)]
    ensemble = Ensemble(members, rule.weights, risk=risk, tail=tail)
    vars(ensemble).update(uncertainty=uncertainty, sampling=sampling)
    return ensemble


def require_single(problem: Problem, user: str) -> Problem:
    """`problem`, unless it is an ensemble or no problem at all. `user` names the function that needs it."""
    if isinstance(problem, Ensemble):
        raise ValueError(f"{user} needs a single Problem, but problem is of type Ensemble. {ADVICE}")
    return require_problem(problem)


def require_measurable(problem: Problem, user: str) -> None:
    """Refuse a cost along the path. `user` names the function that asks a device."""
    if isinstance(dynamics_of(problem), PathDynamics):
        raise ValueError(
            f"{user} reads only the last state of a device, so it cannot measure a running_cost or a spectrum. "
            "Pass the problem without that."
        )


def _checked_members(problems: Sequence[Problem]) -> tuple[Problem, ...]:
    if not (isinstance(problems, Sequence) or checks.is_sequence(problems)) or not len(problems):
        raise ValueError(f"problems must be a list of one or more problems, but is {problems!r}.")
    members = tuple(problems)
    for index, member in enumerate(members):
        if isinstance(member, Ensemble) or not isinstance(member, Problem):
            raise ValueError(f"problems[{index}] must be a single Problem, but is of type {type(member).__name__}.")
    require_alike(members)
    return members


def _checked_weights(weights: ArrayLike | None, count: int) -> Array:
    shares = np.ones(count) if weights is None else checks.numbers("weights", weights)
    checks.finite("weights", shares)
    if shares.shape != (count,) or shares.dtype.kind == "c" or shares.min() < 0 or not shares.any():
        raise ValueError(f"weights must be {count} numbers, none negative and not all 0, but is {weights!r}.")
    shares = shares.astype(float) / shares.max()  # so that their sum cannot overflow
    return frozen(shares / shares.sum())

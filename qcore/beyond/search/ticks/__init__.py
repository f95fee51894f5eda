"""Searches on the ticks themselves.

Here a schedule is one pattern for each tick of a clock, and a small system is one matrix for each pattern.
A state x is what the ticks before a cut make of the start, and a costate λ is what those after it make of the goal.
The objective follows from a few sums q_r = Σ λ_r ∘ x, so one matrix product joins many beginnings to many endings.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, islice

import numpy as np
from scipy.linalg import expm

from qcore._support.arrays import NOISE, Array
from qcore._support.interrupts import polled
from qcore.beyond.drafts import Draft, values_of
from qcore.beyond.search.state import Search
from qcore.evolution import dynamics_of
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.dynamics import Dynamics, with_drift
from qcore.evolution.small import small_chains
from qcore.evolution.small.kernel import OVERLAP, QUADRATIC
from qcore.evolution.small.systems import SmallSystem
from qcore.objectives.angles import AngleSpace, Expansion, descend

MOST_PATTERNS = 16  # a window of the heat bath holds no more
ROWS = 64  # of a table of objectives
_MOST_ENTRIES = 2**20  # of the matrices of all patterns and members
_NEGLIGIBLE = 1e-12

# The work of one entry in a table of objectives: for each sum in it, and for each real multiplication.
_SUM_WORK = 2.5e-3
_MULTIPLICATION_WORK = 7e-5


@dataclass(frozen=True)
class TickSystem:
    """M members in d dimensions, each with c columns that evolve and R sums that are read. Vectors are rows.

    Attributes
    ----------
    patterns : list of int
        The P patterns that a tick may hold. Ticks are stored as indices into this list.
    steps : array, shape (P, M, d, d)
        What a tick does to a column.
    initial : array, shape (M, c, d)
        The state before the first tick.
    probes : array, shape (M, R, c, d)
        The costate after the last.
    weights : array, shape (M,)
        Of the members.
    kind, power
        A member's objective is 1 − (Σ |q_r|)^power for `OVERLAP`, Σ |q_r|² for `QUADRATIC`, and otherwise Re q.
    angles : AngleSpace or None
        Free phases that cannot align each sum on its own. Such a system is only of use `with_best_angles`.
    """

    patterns: list[int]
    steps: Array
    initial: Array
    probes: Array
    weights: Array
    kind: int
    power: float
    angles: AngleSpace | None = None

    @cached_property
    def switches(self) -> Array:
        """The TV from each pattern to each."""
        return np.array([[(one ^ other).bit_count() for other in self.patterns] for one in self.patterns])

    @property
    def pair_work(self) -> float:
        """What one entry of `objectives` costs."""
        members, sums, columns, size = self.probes.shape
        if self.kind == QUADRATIC:
            return members * (_SUM_WORK + (columns * size) ** 2 * _MULTIPLICATION_WORK)
        if self.angles is not None:
            sums = 1
        return members * sums * (_SUM_WORK + 4 * columns * size * _MULTIPLICATION_WORK)

    def tv(self, ticks: Array) -> int:
        """How often a control turns on or off."""
        return int(self.switches[ticks[:-1], ticks[1:]].sum())

    def draft(self, ticks: Array, clock: float) -> Draft:
        """The segments of these ticks."""
        patterns, lengths = Draft([self.patterns[tick] for tick in ticks], [1] * len(ticks)).merged()
        return Draft(patterns, [length * clock for length in lengths])

    def ticks(self, draft: Draft, count: int, clock: float) -> Array:
        """The patterns of `draft` in the middle of so many ticks. Its last segment goes on as long as needed."""
        segments = np.searchsorted(np.cumsum(draft.durations[:-1]), (np.arange(count) + 0.5) * clock)
        return np.searchsorted(self.patterns[:-1], draft.patterns)[segments]

    def propagators(self, ticks: Array) -> Array:
        """The evolution up to each of the N + 1 cuts, of shape (N + 1, M, d, d)."""
        identity = np.broadcast_to(np.eye(self.steps.shape[-1]), self.steps.shape[1:])
        return np.array(list(accumulate(self.steps[ticks], lambda before, step: step @ before, initial=identity)))

    def beginnings(self, states: Array) -> Array:
        """A states of shape (A, M, c, d), as the left factor of `objectives`."""
        vectors = states.reshape(*states.shape[:2], -1).swapaxes(0, 1)
        if self.kind == QUADRATIC:
            return _real_entries(vectors[..., :, None] * vectors[..., None, :].conj())
        return np.concatenate([vectors.real, vectors.imag], axis=-1)

    def endings(self, costates: Array) -> Array:
        """B costates of shape (B, M, R, c, d), as the right factor of `objectives`, with B as its last axis."""
        vectors = costates.reshape(*costates.shape[:3], -1).swapaxes(0, 1)
        if self.kind == QUADRATIC:
            return np.ascontiguousarray(_real_entries(vectors.conj().mT @ vectors).mT)
        vectors = vectors.transpose(0, 2, 3, 1)
        real = np.concatenate([vectors.real, -vectors.imag], axis=2)
        if self.kind != OVERLAP:
            return np.ascontiguousarray(real[:, 0])
        return np.stack([real, np.concatenate([vectors.imag, vectors.real], axis=2)], axis=2)

    def objectives(self, beginnings: Array, endings: Array) -> Array:
        """The A × B objectives of each beginning with each ending. Slice those along the second and the last axis."""
        total = self._objectives_of_member(beginnings[0], endings[0])
        if len(self.weights) > 1:
            total *= self.weights[0]
            for member in range(1, len(self.weights)):
                total += self.weights[member] * self._objectives_of_member(beginnings[member], endings[member])
        return total

    def with_best_angles(self, ticks: Array) -> "TickSystem":
        """The system whose free phases are fixed where they are best for these ticks."""
        angles = self.angles
        if angles is None:
            return self
        sums = np.einsum("mrcd,mcd->mr", self.probes, self.initial @ self.propagators(ticks)[-1].mT)

        def loss(point: Array) -> Expansion:
            return Expansion(*(-np.tensordot(self.weights, part, 1) for part in angles.sizes(sums, point)))

        start = angles.peaks(sums, self.weights.__matmul__)[0]
        point, _ = descend(loss, start, angles.spacing)
        probes = np.einsum("r,mrcd->mcd", np.exp(1j * point @ angles.frequencies), self.probes)
        return replace(self, probes=np.ascontiguousarray(probes[:, None]), angles=None)

    def _objectives_of_member(self, beginnings: Array, endings: Array) -> Array:
        if self.kind != OVERLAP:
            return beginnings @ endings
        parts = beginnings @ endings
        parts *= parts
        squares = parts[:, 0]
        squares += parts[:, 1]
        if len(squares) == 1:
            overlaps = squares[0]
            overlaps **= self.power / 2
        else:
            overlaps = np.sqrt(squares, out=squares).sum(axis=0) ** self.power
        return np.subtract(1, overlaps, out=overlaps)


def tick_system(search: Search) -> TickSystem | None:
    """None without a clock, with many patterns, or if the system is large or its objective of another form."""
    limits = search.limits
    patterns = sorted(islice(limits.patterns(), MOST_PATTERNS + 1))
    if limits.clock is None or not 1 < len(patterns) <= MOST_PATTERNS:
        return None
    dynamics = dynamics_of(search.problem)
    small = small_chains(dynamics)
    if small is None or small.weigh is not None:
        return None
    systems = small.systems
    if len(patterns) * len(systems) * small.size**2 > _MOST_ENTRIES:
        return None
    if len({(system.kind, system.power) for system in systems}) > 1:
        return None
    members, weights, _ = dynamics.parts()
    probes = [_probes(system, member) for system, member in zip(systems, members, strict=True)]
    if any(len(each) == 0 for each in probes):
        return None
    generators = _stacked([system.generators[: 1 + limits.controls] for system in systems])
    rates = np.einsum("pj,mjab->pmab", with_drift(values_of(patterns, limits.controls)), generators)
    system = TickSystem(
        patterns=patterns,
        steps=np.array([expm(limits.clock * each) for each in polled(rates)]),
        initial=_stacked([system.initial.T for system in systems]),
        probes=_stacked(probes),
        weights=np.array(weights, float),
        kind=systems[0].kind,
        power=systems[0].power,
    )
    return system if small.angles is None else _with_free_phases(system, small.angles)


def _probes(system: SmallSystem, member: Dynamics) -> Array:
    """One member's R × c × d probes, or none if its objective has no such form."""
    probe = system.probe.T
    none = np.empty((0, *probe.shape))
    if system.kind == QUADRATIC:
        if probe.min() < -_NEGLIGIBLE or probe.size**2 > _MOST_ENTRIES / MOST_PATTERNS:
            return none
        return np.diag(np.sqrt(probe.clip(0)).ravel()).reshape(-1, *probe.shape)
    if not member.sizes.has_free_phases:
        return probe[None]
    if not isinstance(member, ClosedDynamics) or member.objective.phases is None:
        return none
    if not np.array_equal(system.initial, member.objective.initial):  # it is in a basis of its own
        return none
    # One probe for each group of levels that the phases turn alike.
    phases = member.objective.phases
    levels = phases.space.state_frequencies()
    groups = (phases.space.frequencies[:, :, None] == levels[:, None]).all(axis=0)
    return (probe @ phases.basis * groups[:, None]) @ phases.basis.conj().T


def _with_free_phases(system: TickSystem, angles: AngleSpace) -> TickSystem:
    """If the angles can turn each sum on its own, the best overlap is Σ |q_r|, and they need not be looked for."""
    are_read = np.abs(system.probes).max(axis=(0, 2, 3)) > _NEGLIGIBLE
    levels = angles.frequencies[:, are_read]
    are_independent = np.linalg.matrix_rank(levels - levels[:, :1], tol=NOISE) == are_read.sum() - 1
    if are_independent and len(system.weights) == 1:
        return replace(system, probes=np.ascontiguousarray(system.probes[:, are_read]))
    return replace(system, angles=angles)


def _stacked(arrays: Sequence[Array]) -> Array:
    """The arrays along a new first axis, with zeros where one is smaller than the others."""
    stack = np.zeros((len(arrays), *np.max([array.shape for array in arrays], axis=0)), complex)
    for place, array in zip(stack, arrays, strict=True):
        place[tuple(map(slice, array.shape))] = array
    return stack


def _real_entries(hermitian: Array) -> Array:
    """Hermitian matrices as real vectors, whose dot products are the traces of the matrices' products."""
    return (hermitian.real + hermitian.imag).reshape(*hermitian.shape[:-2], -1)

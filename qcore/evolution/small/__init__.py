"""Chains for small systems, whose time would otherwise go to Python and not to arithmetic.

One compiled call differentiates a whole sequence, with decay and over all members of an ensemble. Only the search
asks for these chains, since it tries so many sequences that preparing them pays.
"""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from threading import get_ident
from weakref import WeakKeyDictionary

import numpy as np

from qcore._support.arrays import Array, aligned, bits_of
from qcore._support.interrupts import poll
from qcore.evolution.chains import Chain, require_hessian_memory
from qcore.evolution.closed import ClosedDynamics
from qcore.evolution.dynamics import Dynamics
from qcore.evolution.small.kernel import BUFFERS, LANES, VALUE, WEIGHT, Tables, differentiate, evaluate_rows
from qcore.evolution.small.phased import PhasedChain
from qcore.evolution.small.systems import SmallSystem, small_system
from qcore.objectives.angles import AngleSpace

# The most entries of a state, or with decay of a density matrix. Each pair of patterns needs a matrix of that size.
_LARGEST = 36
_LARGEST_WITH_FEW_PATTERNS = 256
_LARGEST_WITH_DECAY = 64
_FEW_CONTROLS = 2
_MOST_TABLE_ENTRIES = 2**19  # of one such matrix, over all members
_MOST_GATE_OPERATIONS = 6e5  # in one Hessian; beyond them, BLAS's products with a whole basis are faster
_BRIEF_OPERATIONS = 4e6  # in one Hessian, up to which a whole descent need not look at the time
_LARGEST_GRID = 512  # of free phases
_WORST_CONDITION = 1e4  # of a Liouvillian's eigenvectors; near an exceptional point they lose too many digits
_TABLE_BYTES = 2**27
_ENDS = -1  # stands for the basis of the initial block before a sequence, and for that of the probe after it
_NO_GRADIENT = np.empty(0)
_NO_HESSIAN = np.empty((0, 0))
_PREPARED: "WeakKeyDictionary[Dynamics, dict[int, SmallChains | None]]" = WeakKeyDictionary()


def small_chains(dynamics: Dynamics) -> "SmallChains | None":
    """The compiled chains of `dynamics`, if it is small. They are made once for each thread."""
    by_thread = _PREPARED.setdefault(dynamics, {})
    if get_ident() not in by_thread:
        by_thread[get_ident()] = _prepare(dynamics)
    return by_thread[get_ident()]


def _prepare(dynamics: Dynamics) -> "SmallChains | None":
    members, weights, weigh = dynamics.parts()
    largest = _LARGEST
    if any(member.sizes.has_decay for member in members):
        largest = _LARGEST_WITH_DECAY
    elif len(dynamics.rates) - 1 <= _FEW_CONTROLS and dynamics.sizes.columns == 1:
        largest = _LARGEST_WITH_FEW_PATTERNS
    angles = None
    if isinstance(members[0], ClosedDynamics) and members[0].objective.phases is not None:
        angles = members[0].objective.phases.space
        if weigh is not None or not 1 < angles.grid_size <= _LARGEST_GRID:
            return None
    systems = []
    for member in members:
        poll()
        system = small_system(member, min(largest, int((_MOST_TABLE_ENTRIES / len(members)) ** 0.5)))
        if system is None:
            return None
        systems.append(system)
    return SmallChains(systems, weights, weigh, angles)


class SmallChains:
    """The chains of one system, or of an ensemble's. It diagonalizes each on/off pattern when it first occurs.

    `weigh` turns the members' objectives into their weights, if those are not the fixed `weights`. `angles` is
    the range of the free phases, if there are any.
    """

    def __init__(
        self,
        systems: Sequence[SmallSystem],
        weights: Array,
        weigh: Callable[[Array], Array] | None,
        angles: AngleSpace | None,
    ) -> None:
        self.angles = angles
        self._grid = np.empty((1, 0)) if angles is None else angles.grid()
        self.systems = systems
        self.weigh = weigh
        self.size = max(len(system.initial) for system in systems)
        self.columns = max(system.initial.shape[1] for system in systems)
        self._padded = LANES * math.ceil(self.size / LANES)
        operations = self.columns * self._padded**2  # that take one member's block through a segment
        #: The most segments for which the Hessian of these chains is the fastest.
        self.longest = math.inf
        if self.columns > 1 and not systems[0].has_decay:
            self.longest = math.sqrt(2 * _MOST_GATE_OPERATIONS / operations)
        self.longest_brief = 0 if weigh else math.sqrt(_BRIEF_OPERATIONS / operations / len(systems))
        self.readings = np.array([[s.kind, s.power, weight, 0.0] for s, weight in zip(systems, weights, strict=True)])
        self._ends = np.zeros((len(systems), 2, self.columns, self._padded), complex)
        self._generators = np.zeros((len(systems[0].generators), len(systems), self.size, self.size), complex)
        for member, system in enumerate(systems):
            size, columns = system.initial.shape
            self._ends[member, :, :columns, :size] = system.initial.T, system.probe.T
            self._generators[:, member, :size, :size] = system.generators
        self._most_segments = 0  # that the work space holds
        self._work = aligned(0)
        self._clear()

    def chain(self, patterns: Sequence[int]) -> Chain | None:
        """The chain of a sequence in which control j is on where bit j of the pattern is set.

        It is None if one of the modes cannot be diagonalized accurately.
        """
        if self.angles is None:
            return self._chain(patterns)
        extended = self._chain([*patterns, *range(_ENDS - self._grid.shape[1], _ENDS)])
        return extended and PhasedChain(extended, self._grid, float(self.angles.spacing.min()))

    def _chain(self, patterns: Sequence[int]) -> "SmallChain | None":
        if self._overlaps.entries.nbytes > _TABLE_BYTES:
            self._clear()
        route = [self._switches.get(pair) or self._add_switch(pair) for pair in pairwise([_ENDS, *patterns, _ENDS])]
        if not all(route):
            return None
        if len(patterns) > self._most_segments:
            require_hessian_memory(len(patterns), 32 * BUFFERS * self.columns * self._padded)
            self._work = aligned(BUFFERS, 2 * len(patterns) + 2, self.columns, self._padded)
            self._most_segments = 2 * len(patterns)
        tables = (self._overlaps.entries, self._exponents.entries, self._ends, self.readings, self._work)
        return SmallChain(self, tables, np.frombuffer(b"".join(route), np.int64))

    def _clear(self) -> None:
        self._overlaps = _Table()
        self._exponents = _Table()
        self._switches: dict[tuple[int, int], bytes] = {}  # bytes join into a route far faster than arrays do
        identity = np.broadcast_to(np.eye(self.size), self._generators.shape[1:])
        index = self._exponents.append(np.zeros((len(self.systems), self._padded)))
        self._modes: dict[int, tuple[int, Array, Array] | None] = {_ENDS: (index, identity, identity)}

    def _add_switch(self, pair: tuple[int, int]) -> bytes:
        """The indices of the second mode and of the change of basis from the first. Empty if there is no such basis."""
        poll()
        for pattern in pair:
            if pattern not in self._modes:
                self._modes[pattern] = self._diagonalized(pattern)
        before = self._modes[pair[0]]
        after = self._modes[pair[1]]
        if before is None or after is None:
            return b""
        change = after[2] @ before[1]
        padded = np.zeros((len(self.systems), 2, self._padded, self._padded), complex)
        padded[:, 0, : self.size, : self.size] = change.mT  # the kernel's vectors are rows
        padded[:, 1, : self.size, : self.size] = change
        panels = padded.reshape(*padded.shape[:3], -1, LANES).swapaxes(2, 3)
        self._switches[pair] = np.array([after[0], self._overlaps.append(panels)], np.int64).tobytes()
        return self._switches[pair]

    def _diagonalized(self, pattern: int) -> tuple[int, Array, Array] | None:
        """The index of the mode's eigenvalues, its eigenvectors and their inverse."""
        if pattern < _ENDS:  # these stand for the free phases
            generator = self._generators[pattern - _ENDS]
        else:
            generator = self._generators[bits_of(2 * pattern + 1)].sum(axis=0)  # the first is the drift's
        exponents = np.zeros((len(self.systems), self._padded), complex)
        if any(system.has_decay for system in self.systems):
            exponents[:, : self.size], vectors = np.linalg.eig(generator)
            if not np.linalg.cond(vectors).max() < _WORST_CONDITION:
                return None
            inverse = np.linalg.inv(vectors)
        else:
            energies, vectors = np.linalg.eigh(1j * generator)
            exponents[:, : self.size] = -1j * energies
            inverse = vectors.conj().mT
        return self._exponents.append(exponents), vectors, inverse


class SmallChain(Chain):
    """One sequence of `SmallChains`. Chains share their work space, so only one thread may use them.

    `tables` and `route` are the arguments of `differentiate` that come before the durations.
    """

    def __init__(self, family: SmallChains, tables: Tables, route: Array) -> None:
        self.tables = tables
        self.route = route
        self._family = family
        self._count = len(route) // 2 - 1
        #: Whether a descent on it can run in one compiled call, which nothing interrupts.
        self.is_brief = self._count < family.longest_brief

    def values(self, table: Array) -> Array:
        if self._family.weigh is not None or table.shape[1] != self._count:
            return super().values(table)
        objectives = np.empty(len(table))
        evaluate_rows(*self.tables, self.route, np.ascontiguousarray(table, float), objectives)
        return objectives

    def value(self, durations: Array) -> float:
        return self._run(durations, _NO_GRADIENT, _NO_HESSIAN)

    def value_and_gradient(self, durations: Array) -> tuple[float, Array]:
        gradient = np.empty(self._count)
        return self._run(durations, gradient, _NO_HESSIAN), gradient

    def derivatives(self, durations: Array) -> tuple[float, Array, Array]:
        gradient = np.empty(self._count)
        hessian = np.empty((self._count, self._count))
        return self._run(durations, gradient, hessian), gradient, hessian

    def _run(self, durations: Array, gradient: Array, hessian: Array) -> float:
        if len(durations) != self._count:  # the kernel checks no bounds
            raise ValueError(f"durations must have {self._count} entries, but has {len(durations)}.")
        durations = np.ascontiguousarray(durations, float)
        weigh = self._family.weigh
        if weigh is not None:
            readings = self._family.readings
            readings[:, WEIGHT] = 1  # the kernel skips a member without weight
            differentiate(*self.tables, self.route, durations, _NO_GRADIENT, _NO_HESSIAN)
            readings[:, WEIGHT] = weigh(readings[:, VALUE])
        return differentiate(*self.tables, self.route, durations, gradient, hessian)


class _Table:
    """Complex arrays of one shape, in an array that grows."""

    def __init__(self) -> None:
        self.entries = aligned(0)
        self._count = 0

    def append(self, entry: Array) -> int:
        """Store `entry`, and return its index."""
        if self._count == len(self.entries):
            grown = aligned(2 * self._count + 1, *entry.shape)
            grown[: self._count] = self.entries.reshape(-1, *entry.shape)
            self.entries = grown
        self.entries[self._count] = entry
        self._count += 1
        return self._count - 1

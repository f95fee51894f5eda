"""A bound is never too high: on random boxes, on planted targets, and only as long as it has all its terms."""

import inspect
import re
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

import qcore
from qcore.beyond.drafts import values_of
from qcore.beyond.proofs import boxes
from qcore.beyond.proofs.system import System, _real

KINDS = ["gate", "partial gate", "state", "mixed state", "energy", "mixed energy"]
NEVER = {"level": 2.0, "record": -1.0}  # no residual lies above the one or below the other


class Case(NamedTuple):
    problem: qcore.Problem
    system: System
    patterns: list
    box: np.ndarray

    @property
    def hamiltonians(self):
        amplitudes = self.problem.amplitudes(values_of(self.patterns, len(self.problem.controls)))
        return self.problem.drift + np.tensordot(amplitudes, self.problem.controls, 1)


def hermitian(rng, size):
    matrix = rng.normal(size=(size, size, 2)) @ [1, 1j]
    return (matrix + matrix.conj().T) / np.linalg.norm(matrix + matrix.conj().T, 2)


def unitaries(hamiltonians, times):
    """The whole evolution for each row of `times`, which has the start and the end too."""
    total = np.eye(len(hamiltonians[0]))
    for hamiltonian, durations in zip(hamiltonians, np.diff(times).T, strict=True):
        distinct, which = np.unique(durations, return_inverse=True)
        total = expm(-1j * distinct[:, None, None] * hamiltonian)[which] @ total
    return total


def goal_of(kind, rng, wanted):
    """A goal that the unitary `wanted` serves best."""
    size = len(wanted)
    inputs = unitary_group.rvs(size, random_state=rng)
    outputs = wanted @ inputs
    mixture = inputs * np.sort(rng.dirichlet(np.full(size, 0.3)))[::-1] @ inputs.conj().T
    start = mixture if "mixed" in kind else inputs[:, 0]
    if "gate" in kind:
        return qcore.Gate(outputs * (np.arange(size) < size - ("partial" in kind)), initial=inputs)
    if "state" in kind:
        return qcore.StateTransfer(start, outputs[:, 0])
    return qcore.Energy(outputs * np.sort(rng.normal(5, 3, size)) @ outputs.conj().T, start)


@cache
def case(seed):
    """In half of all cases a corner of the box reaches the goal, which leaves a bound the least room.

    In a third, the ranges of the switches overlap.
    """
    rng = np.random.default_rng(seed)
    size, switches, exclusive = rng.choice([2, 2, 3, 4]), rng.choice([1, 1, 2, 3]), bool(rng.integers(2))
    drift = hermitian(rng, size) * 10 ** rng.uniform(-1, 1.3) + rng.normal() * np.eye(size)
    controls = [hermitian(rng, size), hermitian(rng, size)]
    widths = 10 ** rng.uniform(-1.7, 0.7) * np.array([0, *rng.uniform(0.3, 1, switches), 0])
    durations = widths[:-1] + widths[1:] + rng.uniform(0, 2, switches + 1)
    if rng.random() < 1 / 3:
        durations[1:-1] = abs(np.diff(widths[1:-1])) + 0.2 * rng.random() * widths[1:-2]
    centre = np.cumsum([0, *durations])
    box = np.array([centre - widths, centre + widths, 0 * centre])
    options = {"exclusive": exclusive, "levels": rng.normal(size=(2, 2))}
    problem = qcore.Problem(drift, controls, centre[-1], qcore.Gate(np.eye(size)), **options)
    system = System(problem, switches * (1 + exclusive))
    patterns = system.sequence(int(rng.integers(system.sequences)))
    corner = np.maximum.accumulate(centre + widths * rng.choice([-1, 1], switches + 2))
    wanted = unitaries(Case(problem, system, patterns, box).hamiltonians, corner[None])[0]
    if rng.integers(2):
        wanted = expm(3j * rng.random() * hermitian(rng, size)) @ wanted
    problem = qcore.Problem(drift, controls, centre[-1], goal_of(KINDS[seed % len(KINDS)], rng, wanted), **options)
    return Case(problem, System(problem, switches * (1 + exclusive)), patterns, box)


@cache
def sampled(seed):
    """The least objective on a grid in the box, with its corners. A time that is out of order is put off."""
    problem, _, _, box = case(seed)
    grid = np.array(list(product(*(np.unique(np.linspace(low, high, 5)) for low, high in box[:2].T))))
    grid = np.maximum.accumulate(grid, axis=1)
    return min(map(problem.objective.value, unitaries(case(seed).hamiltonians, grid) @ problem.objective.initial))


def bound_by(walk, seed):
    _, system, patterns, box = case(seed)
    halves, *_ = walk(system.tables(patterns), box[None], *NEVER.values(), 1)
    return halves[0, 2, 0]


def boxes_hold(walk):
    return all(case(seed).system.least(min(1, bound_by(walk, seed))) <= sampled(seed) for seed in range(900))


def single_switches_hold(single):
    """Step 6 alone, where the slack of the other steps hides nothing."""
    rng = np.random.default_rng(0)
    shifts = np.linspace(-1, 1, 9)
    for _ in range(300):
        step, costate, block = (rng.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((2, 2), (1, 2), (1, 2)))
        step = step if rng.integers(2) else step.real + 0j
        if not step.imag.any():  # then the odd terms vanish
            costate, block = costate.real + 0j, block.real + 0j
        frequencies = rng.normal(size=(2, 2))
        values = [(costate @ (step * np.exp(1j * frequencies * shift)) @ block.T).real for shift in shifts]
        columns = (np.vstack([side.real.T, side.imag.T]) for side in (costate.conj(), block))
        slope, bend = single(_real(step), frequencies, np.ones(1), *columns)
        if (values[4] + slope * shifts - bend > np.ravel(values) + 1e-12).any():
            return False
    return True


def test_no_sampled_point_lies_below_the_bound_of_its_box():
    assert boxes_hold(boxes.walk) and single_switches_hold(boxes._single)


def test_the_bounds_are_not_idle():
    shares = [case(s).system.least(bound_by(boxes.walk, s)) / sampled(s) for s in range(900) if sampled(s) > 1e-9]
    assert np.mean(np.array(shares) > 0.9) > 0.2


def in_plain_python(old, new):
    """The kernels' own source, with one change."""
    source = re.sub("^@.*kernel.*", "", inspect.getsource(boxes), flags=re.MULTILINE)
    assert source.count(old) == 1
    names = {}
    exec(source.replace(old, new), names)
    return names


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("tilt + bend + pairs", "bend + pairs"),
        ("tilt + bend + pairs", "tilt + pairs"),
        ("tilt + bend + pairs", "tilt + bend"),
        (" - earliest[after + 1]", " - earliest[after]"),
        ("np.minimum(-slope, next_slope)", "-slope"),
        ("np.minimum(-slope, next_slope)", "next_slope"),
        ("np.minimum(-slope, next_slope)", "np.minimum(slope, -next_slope)"),
        ("(reach - move) / 2", "(reach - move) / 4"),
    ],
)
def test_the_boxes_notice_a_missing_term(old, new):
    assert not boxes_hold(in_plain_python(old, new)["walk"])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("return slope", "return 0"),
        ("np.maximum(0.0, curvature)", "0"),
        ("np.maximum(0.0, curvature)", "curvature"),
        ("abs(wave.imag * angle**3) / 6", "0"),
        ("max(0.0, -wave.real) * angle**4 / 24", "0"),
        (" + np.sqrt(wave.real**2 + wave.imag**2)", ""),
        ("wave.real + np.sqrt(", "np.sqrt("),
    ],
)
def test_a_single_switch_notices_a_missing_term(old, new):
    assert not single_switches_hold(in_plain_python(old, new)["_single"])


def test_plain_python_passes_with_all_terms():
    names = in_plain_python("_SWEEPS = ", "_SWEEPS = ")
    assert single_switches_hold(names["_single"])
    assert [bound_by(names["walk"], s) for s in range(60)] == pytest.approx(
        [bound_by(boxes.walk, s) for s in range(60)]
    )


def slow_bound(seed):
    """Steps 1 to 8 of docs/proofs.md, with `expm` and in the problem's own basis."""
    problem, _, _, box = case(seed)
    goal, hamiltonians, norm = problem.objective, case(seed).hamiltonians, np.linalg.norm
    identity = np.eye(problem.dimension, dtype=complex)
    if isinstance(goal, qcore.Gate):
        target = goal.outputs.ravel() / norm(goal.outputs)
        b = np.eye(target.size) - np.outer(target, target.conj())
    else:
        levels, vectors = np.linalg.eigh(goal.reading().loss(identity))
        b = np.kron(vectors * (levels.clip(0) / levels[-1]) ** 0.5 @ vectors.conj().T, np.eye(goal.initial.shape[1]))
    steps = [expm(-1j * t * h) for t, h in zip(np.diff(box[:2].mean(axis=0)), hamiltonians, strict=True)]
    widths = (box[1] - box[0])[1:-1] / 2
    switches = []
    x = steps[0] @ goal.initial / norm(goal.initial)
    for s, (old, new) in enumerate(pairwise(hamiltonians)):
        jump = np.linalg.eigvalsh(new - old)
        new = new - (jump[0] + jump[-1]) / 2 * identity
        later = np.linalg.multi_dot([identity, *steps[:s:-1]])
        tangent = b @ (later @ (1j * (new - old)) @ x).ravel()
        switches.append((old, new, x, later, np.ptp(jump) / 2 * widths[s], tangent))
        x = steps[s + 1] @ x
    residual = b @ x.ravel()
    y, shifts = residual, np.zeros(len(widths))
    for _, s in product(range(2), range(len(widths))):
        tangent = switches[s][5]
        shifts[s] = np.clip(shifts[s] - np.vdot(tangent, y).real / norm(tangent) ** 2, -widths[s], widths[s])
        y = residual + shifts @ np.array([switch[5] for switch in switches])
    costate = (b @ y / (norm(y) + 1e-100)).reshape(x.shape)
    bound, earlier, slopes = np.vdot(costate, x).real, 0, []
    for (old, new, x, later, move, _), width in zip(switches, widths, strict=True):
        (before, right), (after, left) = np.linalg.eigh(old), np.linalg.eigh(new)
        waves = (left.conj().T @ right) * ((left.conj().T @ later.conj().T @ costate).conj() @ (right.conj().T @ x).T)
        angles = (after[:, None] - before) * width
        fast, z, theta = waves[abs(angles) > 2], waves[abs(angles) <= 2], angles[abs(angles) <= 2]
        bound -= abs(z.imag @ theta) + max(0, z.real @ theta**2 / 2) + (fast.real + abs(fast)).sum()
        bound -= abs(z.imag) @ abs(theta) ** 3 / 6 + (-z.real).clip(0) @ theta**4 / 24 + norm(costate) * move * earlier
        earlier += move
        slopes.append(-z.imag @ theta / width)
    for (slope, following), shared in zip(pairwise(slopes), box[1, 1:-2] - box[0, 2:-1], strict=True):
        bound += max(0, min(-slope, following)) * max(0, shared)
    return max(0, bound)


def test_the_kernel_agrees_with_its_slow_twin():
    assert [bound_by(boxes.walk, s) for s in range(120)] == pytest.approx(list(map(slow_bound, range(120))), abs=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_batch_gives_each_box_the_halves_that_it_gets_alone(seed):
    _, system, patterns, box = case(seed)
    tables = system.tables(patterns)
    stack, *_ = boxes.walk(tables, box[None], *NEVER.values(), 36)
    alone = [boxes.walk(tables, one[None], *NEVER.values(), 1)[0] for one in stack]
    assert boxes.walk(tables, stack, *NEVER.values(), len(stack))[0] == pytest.approx(np.concatenate(alone))


@pytest.mark.parametrize("kind", ["gate", "partial gate", "state", "energy"])
def test_a_planted_schedule_is_never_dropped(kind):
    """Nor if it has two switches at once, or one at the very end."""
    rng = np.random.default_rng(1)
    drift, *controls = (hermitian(rng, 3) for _ in range(3))
    for times in np.array([[0, 0.7, 2.2, 3.1, 5], [0, 1.25, 1.25, 4, 5], [0, 0, 2, 5, 5]]):
        wanted = unitaries([drift, drift + controls[0], drift + sum(controls), drift + controls[1]], times[None])[0]
        system = System(qcore.Problem(drift, controls, 5, goal_of(kind, rng, wanted)), 3)
        tables = system.tables([0, 1, 3, 2])
        stack = np.array([[[0, 0, 0, 0, 5], [0, 5, 5, 5, 5], [0.0] * 5]])
        for _ in range(60):  # each time, follow a half that holds it
            halves, *_ = boxes.walk(tables, stack, 1e-7, -1.0, 1)
            stack = halves[((halves[:, 0] <= times) & (times <= halves[:, 1])).all(axis=1)][:1]
            assert len(stack) == 1 and system.least(stack[0, 2, 0]) == 0
        assert np.ptp(stack[0, :2], axis=0).max() < 1e-2


def test_the_allowance_covers_rounding_and_is_needed():
    """A box without width is bounded by its own objective, here after a long evolution."""
    excess = []
    for seed in range(60):
        problem, _, patterns, box = case(seed)
        system = System(problem.with_duration(100 * problem.duration), (len(patterns) - 1) * (1 + problem.exclusive))
        point = 100 * box[[0, 0, 2]]
        bound = boxes.walk(system.tables(patterns), point[None], *NEVER.values(), 1)[0][0, 2, 0]
        value = problem.objective.value(unitaries(case(seed).hamiltonians, point[:1])[0] @ problem.objective.initial)
        assert value - 1e-7 < system.least(bound) <= value
        system.slack = system.noise = 0
        excess.append(system.least(min(1, bound)) - value)
    assert max(excess) > 0

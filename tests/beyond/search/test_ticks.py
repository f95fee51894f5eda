"""The searches on the ticks themselves, against brute force with SciPy's exponential."""

import signal
from dataclasses import dataclass, field
from functools import reduce
from itertools import groupby, product

import numpy as np
import pytest
from scipy.linalg import expm

import qcore
from qcore.beyond.search import engine, state
from qcore.beyond.search.ticks import annealing, enumeration, halves, heat_bath

TICK = 0.5
GOALS = ["gate", "state", "energy", "free phase", "decay", "ensemble"]


@dataclass
class Device:
    """A problem, and its objective for many schedules at once in plain NumPy."""

    goal: str
    ticks: int
    controls: int = 1
    exclusive: bool = False
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(5))

    def __post_init__(self):
        self.size = 4 if self.goal == "tied phases" else 3
        self.drift, self.observable, other, *self.drives = (self.hermitian() for _ in range(3 + self.controls))
        self.target = expm(1j * other)
        self.lower = 0.2 * np.eye(self.size, k=1)
        self.levels = np.diag(np.arange(self.size))
        if self.goal == "free phase":
            self.target[:, 2] = 0
            self.levels = np.diag([0, 1, 1])
        self.rows = np.eye(self.controls) if self.exclusive else np.array(list(product((0, 1), repeat=self.controls)))

    def hermitian(self):
        matrix = self.rng.normal(size=(self.size, self.size, 2)) @ [1, 1j]
        return (matrix + matrix.conj().T) / 2

    def problem(self, gain=1.0):
        start = np.eye(self.size)[0]
        goal = qcore.Gate(self.target, free_phases=[self.levels] if "phase" in self.goal else None)
        if self.goal in ("state", "decay"):
            goal = qcore.StateTransfer(start, self.target[:, 0])
        if self.goal == "energy":
            goal = qcore.Energy(self.observable, start)
        collapse = {"collapse": [self.lower]} if self.goal == "decay" else {}
        drives = [gain * drive for drive in self.drives]
        return qcore.Problem(self.drift, drives, self.ticks * TICK, goal, exclusive=self.exclusive, **collapse)

    def solve(self, **options):
        problem = self.problem()
        if self.goal == "ensemble":
            problem = qcore.Ensemble([problem, self.problem(1.1)], [0.25, 0.75])
        return qcore.solve(problem, clock=TICK, jobs=1, **options)

    def objectives(self, table):
        if self.goal == "ensemble":
            return 0.25 * self.of_member(table, 1.0) + 0.75 * self.of_member(table, 1.1)
        return self.of_member(table, 1.0)

    def of_member(self, table, gain):
        generators = [-1j * (self.drift + gain * np.tensordot(row, self.drives, 1)) for row in self.rows]
        wanted = self.target[:, 0]
        if self.goal == "decay":
            one = np.eye(self.size)
            loss = self.lower.T @ self.lower / 2
            jumps = np.kron(self.lower, self.lower)
            generators = [np.kron(g - loss, one) + np.kron(one, g.conj() - loss) + jumps for g in generators]
        steps = expm(TICK * np.array(generators))
        final = reduce(lambda before, column: steps[column] @ before, table.T, np.eye(len(steps[0])))
        if self.goal == "decay":
            return 1 - (final[:, :, 0] @ np.kron(wanted.conj(), wanted)).real
        if self.goal == "state":
            return 1 - abs(final[:, :, 0] @ wanted.conj()) ** 2
        if self.goal == "energy":
            energies = np.linalg.eigvalsh(self.observable)
            found = np.einsum("ki,ij,kj->k", final[:, :, 0].conj(), self.observable, final[:, :, 0]).real
            return (found - energies[0]) / (energies.mean() - energies[0])
        angles = np.linspace(0, 2 * np.pi, 2000) if "phase" in self.goal else [0]
        overlaps = (self.target.conj() * final).sum(axis=2) @ np.exp(1j * np.outer(self.levels.diagonal(), angles))
        return 1 - abs(overlaps).max(axis=1) / np.linalg.matrix_rank(self.target)

    def every(self, ticks=None, max_tv=np.inf, min_dwell=0, max_segments=np.inf):
        """The objective and the TV of each schedule within the limits."""
        table = np.array(list(product(range(len(self.rows)), repeat=ticks or self.ticks)))
        tv = abs(np.diff(self.rows[table], axis=1)).sum(axis=(1, 2))
        runs = [[len(list(run)) for _, run in groupby(row)] for row in table.tolist()]
        allowed = (tv <= max_tv) & [len(each) <= max_segments and min(each) * TICK >= min_dwell for each in runs]
        return self.objectives(table[allowed]), tv[allowed]


@pytest.fixture
def only(monkeypatch):
    """Leaves the search one solver, so that no other can make up for it."""
    return lambda solver: monkeypatch.setattr(engine, "run", lambda search: (search.admit_unseen(), solver(search)))


#: Runs a test with each of the two solvers that claim to try every schedule.
exhaustive = pytest.mark.parametrize("solver", [halves.meet_in_the_middle, enumeration.enumerate_all])


def assert_proven(result, objectives, tolerance=1e-11):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(objectives.min(), abs=tolerance)
    assert f" {len(objectives):,} in all" in result.message


@pytest.mark.parametrize("goal", GOALS)
@exhaustive
def test_exhaustive_solvers_try_every_schedule(goal, solver, only, monkeypatch):
    only(solver)
    monkeypatch.setattr(halves, "ROWS", 3)
    monkeypatch.setattr(halves, "_COLUMNS", 4)
    device = Device(goal, 9)
    assert_proven(device.solve(), device.every()[0], 1e-5 if "phase" in goal else 1e-11)


@pytest.mark.parametrize(("ticks", "controls", "exclusive"), [(12, 1, False), (6, 2, False), (7, 3, True)])
@pytest.mark.parametrize(
    "limits",
    [
        {"max_tv": 0},
        {"max_tv": 4},
        {"min_dwell": 2 * TICK},
        {"min_dwell": 5 * TICK},
        {"max_segments": 3},
        {"max_tv": 5, "min_dwell": 2 * TICK, "max_segments": 4},
    ],
)
@exhaustive
def test_exhaustive_solvers_obey_the_limits(ticks, controls, exclusive, limits, solver, only):
    only(solver)
    device = Device("gate", ticks, controls, exclusive)
    limits = {"max_tv": 2 * ticks} | limits
    assert_proven(device.solve(**limits), device.every(**limits)[0])


@pytest.mark.parametrize("dwell", [1, 3])
@exhaustive
def test_exhaustive_solvers_try_every_length_in_free_time(dwell, solver, only):
    only(solver)
    device = Device("gate", 9)
    objectives = np.concatenate([device.every(ticks, min_dwell=dwell * TICK)[0] for ticks in range(dwell, 10)])
    assert_proven(device.solve(free_time=True, min_dwell=dwell * TICK, max_tv=9), objectives)


@exhaustive
@pytest.mark.parametrize("segments", range(1, 8))
def test_a_planted_schedule_of_any_length_is_found(segments, solver, only):
    only(solver)
    device = Device("gate", 8)
    planted = np.array([[0] * (9 - segments) + [1, 0, 1, 0, 1, 0][: segments - 1]])
    device.target = reduce(
        lambda u, on: expm(-1j * TICK * (device.drift + on * device.drives[0])) @ u, planted[0], np.eye(3)
    )
    result = device.solve()
    assert result.objective < 1e-13 and len(result.schedule.durations) == segments


@pytest.mark.parametrize("seed", range(24))
def test_optimal_means_that_brute_force_finds_nothing_better(seed):
    """With `risk` only the enumeration applies, and the worse of two members counts."""
    rng = np.random.default_rng(seed)
    controls, exclusive, ticks = [(1, False, 9), (2, False, 5), (3, True, 6)][seed % 3]
    device = Device(str(rng.choice(["gate", "state", "energy", "decay"])), ticks, controls, exclusive, rng)
    limits = {
        "max_tv": int(rng.integers(2, 11)),
        "min_dwell": TICK * rng.integers(3),
        "max_segments": rng.integers(3, 9),
    }
    problem = device.problem()
    if seed % 2:
        problem = qcore.Ensemble([problem, device.problem(1.1)], risk=1, tail=0.5)
        device.objectives = lambda table: np.maximum(device.of_member(table, 1.0), device.of_member(table, 1.1))
    assert_proven(qcore.solve(problem, clock=TICK, jobs=1, **limits), device.every(**limits)[0])


def test_a_frontier_has_the_best_at_each_tv():
    device = Device("gate", 12)
    objectives, tv = device.every()
    tradeoff = qcore.frontier(device.problem(), 11, clock=TICK, jobs=1)
    found = [tradeoff.best(limit).objective for limit in range(12)]
    assert found == pytest.approx([objectives[tv <= limit].min() for limit in range(12)], abs=1e-11)


def test_the_default_budget_does_not_bind_and_shortest_keeps_its_own():
    """The target is what switching at every tick does, which is more often than a qubit's default budget."""
    drift, drive = np.diag([0.3, -0.3]), np.array([[0, 0.9], [0.9, 0.2]])
    target = np.linalg.matrix_power(expm(-1j * TICK * (drift + drive)) @ expm(-1j * TICK * drift), 7)
    problem = qcore.Problem(drift, [drive], 14 * TICK, qcore.Gate(target))
    result = qcore.solve(problem, clock=TICK, jobs=1)
    assert result.objective < 1e-12 and result.tv == result.options["max_tv"] == 13
    assert "max_tv" not in result.message  # it rules nothing out
    quickest = qcore.shortest(problem, clock=TICK, effort=0.05, jobs=1)
    assert quickest.tv <= quickest.options["max_tv"]


@pytest.mark.parametrize(
    "device",
    [
        *(Device(goal, 13) for goal in GOALS),
        Device("tied phases", 11),
        Device("gate", 8, 2),
        Device("gate", 9, 3, exclusive=True),
    ],
    ids=lambda device: f"{device.goal}-{device.controls}",
)
def test_annealing_finds_the_optimum_and_claims_no_proof(device, only):
    only(annealing.anneal_last)
    result = device.solve(effort=0.1 if device.goal == "tied phases" or device.exclusive else 0.03)
    assert result.objective == pytest.approx(device.every()[0].min(), abs=1e-5 if "phase" in device.goal else 1e-11)
    assert result.status == "stalled" and "anneals" in result.message


@pytest.mark.parametrize("limits", [{"max_tv": 4}, {"max_segments": 5}])
def test_annealing_finds_the_optimum_within_a_limit(limits, only):
    only(annealing.anneal_last)
    device = Device("gate", 13)
    best = device.every(**limits)[0].min()
    assert device.every()[0].min() < best
    assert device.solve(effort=0.03, **limits).objective == pytest.approx(best, abs=1e-11)


def flux_quanta(ticks=276, tick=0.04):
    """A quarter turn of a transmon in the laboratory frame, by a kick in each tick or none."""
    lower = np.diag([1, 2**0.5], 1)
    target = np.pad(np.array([[1, -1], [1, 1]]) / 2**0.5, (0, 1))
    drift = 2 * np.pi * np.diag([0, 4.9, 9.55])
    return drift, 0.4j * (lower.T - lower), target, ticks * tick


def solve_flux_quanta(**options):
    drift, kick, target, duration = flux_quanta()
    return qcore.solve(qcore.Problem(drift, [kick], duration, qcore.Gate(target)), **{"clock": 0.04, **options})


@pytest.mark.parametrize("limits", [{}, {"max_tv": 90}])
def test_a_train_of_flux_quanta(limits):
    result = solve_flux_quanta(effort=0.1, jobs=1, **limits)
    drift, kick, target, _ = flux_quanta()
    final = np.eye(3)
    for (value,), duration in zip(result.schedule.values, result.schedule.durations, strict=True):
        final = expm(-0.04j * round(duration / 0.04) * (drift + value * kick)) @ final
    assert 1 - abs(np.vdot(target, final)) / 2 == pytest.approx(result.objective, abs=1e-11)
    assert result.objective < 1e-6  # annealing alone ends near 1e-5
    assert result.tv <= result.options["max_tv"] == limits.get("max_tv", result.options["max_tv"])


def test_a_seed_repeats_for_any_jobs(monkeypatch):
    monkeypatch.setattr(state.Workers, "_are_worthwhile", lambda self, share: True)
    one, two, other = (solve_flux_quanta(effort=0.02, jobs=jobs, seed=seed) for jobs, seed in [(1, 0), (2, 0), (1, 1)])
    assert one.schedule == two.schedule != other.schedule


@pytest.mark.parametrize("limits", [{"max_tv": 20}, {"min_dwell": 0.08}, {"max_segments": 20}, {"clock": 0.001}])
def test_annealing_yields_where_the_ticks_are_not_the_limit(limits, only, monkeypatch):
    only(annealing.anneal_last)
    monkeypatch.setattr(heat_bath, "_sweep", lambda *arguments: pytest.fail("It annealed."))
    assert solve_flux_quanta(jobs=1, **limits).tv == 0


def test_the_time_limit_ends_an_anneal():
    result = solve_flux_quanta(effort=1000, time_limit=0.3, jobs=1)
    assert result.status == "time_limit"


@pytest.mark.parametrize(("module", "name"), [(annealing, "best_pairs"), (halves, "_lowest")])
def test_ctrl_c_keeps_what_was_found_and_proves_nothing(module, name, monkeypatch):
    original = getattr(module, name)
    calls = []

    def interrupted(*arguments):
        calls.append(name)
        if len(calls) == 30:
            signal.raise_signal(signal.SIGINT)
        return original(*arguments)

    monkeypatch.setattr(module, name, interrupted)
    result = solve_flux_quanta(jobs=1) if module is annealing else Device("gate", 14).solve()
    assert result.status == "interrupted" and result.tv > 0

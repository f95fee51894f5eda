"""Noise with a spectrum, against closed forms, a slow sum, the package filter_functions and simulated signals."""

import pickle
import tracemalloc
from itertools import product

import numpy as np
import pytest
from scipy.optimize import Bounds
from scipy.special import sici

import qcore
import twins
from qcore.beyond.noise.frequencies import quadrature
from qcore.beyond.noise.spectra import StrongNoiseWarning
from qcore.evolution import dynamics_of
from twins import X, Z

PLUS = np.ones(2) / np.sqrt(2)
RAMSEY = qcore.Problem(None, [X], 1.0, qcore.StateTransfer(PLUS, PLUS))
IDLE = qcore.Schedule([0], [1.0])
OHMIC = qcore.Spectrum(Z / 2, [0, 6], [0, 0.03])
MEMORY = qcore.Problem(None, [4 * np.pi * X], 1.0, qcore.Gate(np.eye(2)))


def exact_problem(rng, goal, **options):
    """A random system and schedule, with the goal that this schedule reaches."""
    system = twins.random_problem(rng, size=3, **options)
    schedule = twins.random_schedule(rng, system)
    total = qcore.evolve(system, schedule)
    state = twins.random_state(rng, 3)
    objective = {
        "gate": lambda: qcore.Gate(total),
        "subspace": lambda: qcore.Gate(total * [1, 1, 0]),
        "phases": lambda: qcore.Gate(np.exp([[0], [1j], [2j]]) * total, free_phases=[np.diag([0, 1, 2])]),
        "state": lambda: qcore.StateTransfer(state, total @ state),
    }[goal]()
    return qcore.Problem(system.drift, system.controls, 3.0, objective, levels=system.levels), schedule


def random_spectra(rng, strength):
    density = strength * np.array([1, 3, 0.5])
    return [qcore.Spectrum(twins.random_hermitian(rng, 3), [0.2, 1, 4], density, control=j) for j in (None, 1)]


@pytest.mark.parametrize("unit", [1e-9, 1, 1e6])
@pytest.mark.parametrize("cutoff", [1e-3, 5, 3000])
def test_two_samples_give_the_exact_integral(cutoff, unit):
    spectrum = qcore.Spectrum(Z / 2, [0, cutoff / unit], np.full(2, 0.01 / unit))
    problem = qcore.uncertain(RAMSEY.with_duration(unit), spectra=[spectrum])
    expected = 0.01 / (2 * np.pi) * (sici(cutoff)[0] - 2 * np.sin(cutoff / 2) ** 2 / cutoff)
    assert qcore.evaluate(problem, qcore.Schedule([0], [unit])) == pytest.approx(expected, rel=1e-9)


def test_a_narrow_line_is_not_missed_and_an_empty_band_costs_nothing():
    omega, variances = quadrature(np.array([0, 500 - 1e-4, 500, 500 + 1e-4, 900]), np.array([0, 0, 1e4, 0, 0]), 2.0)
    times = np.linspace(0, 2, 50)
    assert np.cos(np.outer(times, omega)) @ variances == pytest.approx(np.cos(500 * times) / np.pi, abs=1e-8)
    assert len(omega) < 5
    silent = qcore.uncertain(RAMSEY, spectra=[qcore.Spectrum(Z, [0, 1], [0, 0])])
    assert qcore.solve(silent, max_tv=1, jobs=1).objective == pytest.approx(0, abs=1e-14)


def test_a_gate_loses_the_overlap_of_its_filter_function_with_the_spectrum():
    rng = np.random.default_rng(0)
    problem, schedule = exact_problem(rng, "gate")
    omega = np.geomspace(1e-3, 60, 30)
    spectrum = qcore.Spectrum(twins.random_hermitian(rng, 3), omega, 1e-3 / omega, control=0)
    noisy = qcore.uncertain(problem, spectra=[spectrum])
    fine = np.union1d(omega, np.geomspace(1e-3, 60, 20_000))
    passed = qcore.filter_function(noisy, schedule, spectrum.operator, fine, control=0)
    expected = 2 * np.trapezoid(np.interp(fine, omega, spectrum.density) * passed, fine) / (4 * np.pi * 3)
    assert qcore.evaluate(noisy, schedule) == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore:'where' used without")
@pytest.mark.parametrize(("size", "kind", "control"), [(2, "real", None), (3, "complex", 1), (4, "degenerate", 0)])
def test_the_package_filter_functions_agrees(size, kind, control):
    peer = pytest.importorskip("filter_functions")
    rng = np.random.default_rng(size)
    problem = twins.random_problem(rng, size=size, kind=kind)
    schedule = twins.random_schedule(rng, problem, 12, binary=True)
    operator = twins.random_hermitian(rng, size)
    omega = np.concatenate([[0, 1, 1 + 1e-3], np.geomspace(1e-3, 300, 3000)])  # 1 is a resonance of the degenerate one
    weights = [np.ones(12), *schedule.values.T]
    hamiltonian = [[each, weight] for each, weight in zip(problem.generators, weights, strict=True)]
    noise = [[operator - np.trace(operator) / size * np.eye(size), weights[0 if control is None else 1 + control]]]
    theirs = peer.PulseSequence(hamiltonian, noise, schedule.durations).get_filter_function(omega)[0, 0].real
    assert qcore.filter_function(problem, schedule, operator, omega, control=control) == pytest.approx(theirs, rel=1e-8)


def test_many_segments_at_many_frequencies_take_little_memory():
    schedule = qcore.Schedule.uniform(np.arange(1000) % 2, 1.0)
    qcore.filter_function(MEMORY, schedule, Z, [0])  # compiling takes more
    tracemalloc.start()
    qcore.filter_function(MEMORY, schedule, Z, np.linspace(0, 100, 10_000))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2**23


@pytest.mark.parametrize("goal", ["gate", "subspace", "state"])
@pytest.mark.parametrize("entries", [2**17, 100])
def test_all_derivatives_are_exact(goal, entries, monkeypatch):
    monkeypatch.setattr("qcore.evolution.path.integrals._ENTRIES", entries)  # the small one makes many bands
    rng = np.random.default_rng(1)
    problem, _ = exact_problem(rng, goal, kind="degenerate", levels=(0, 1.5))
    dynamics = dynamics_of(qcore.uncertain(problem, spectra=random_spectra(rng, 1.0)))
    values, durations = rng.random((5, 2)) * [[1], [1], [0], [1], [1]], rng.random(5) / 2
    chain = dynamics.chain(values)
    value, gradient, hessian = chain.derivatives(durations)
    assert value == pytest.approx(dynamics.value(values, durations), abs=1e-12)
    assert gradient == pytest.approx(twins.differences(chain.value, durations), abs=1e-7)
    assert hessian == pytest.approx(twins.differences(lambda t: chain.value_and_gradient(t)[1], durations), abs=1e-6)
    in_values = twins.differences(lambda each: dynamics.value(each, durations), values)
    assert dynamics.value_and_gradient(values, durations)[1] == pytest.approx(in_values, abs=1e-7)


@pytest.mark.parametrize(
    ("goal", "amplitude"), [("gate", 0), ("subspace", 0), ("state", 0), ("phases", 0), ("phases", [0.03, 0])]
)
def test_simulated_signals_confirm_the_second_order(goal, amplitude):
    rng = np.random.default_rng(2)
    problem, schedule = exact_problem(rng, goal, levels=(-0.5, 1))
    noisy = qcore.uncertain(problem, amplitude=amplitude, spectra=random_spectra(rng, 1e-3))
    found = qcore.assess(pickle.loads(pickle.dumps(noisy)), schedule, samples=1500, jobs=1)
    assert found.is_fresh and found.standard_error < 0.04 * found.mean
    assert qcore.evaluate(noisy, schedule) == pytest.approx(found.mean, abs=3 * found.standard_error)


def test_strong_noise_warns_and_its_simulation_decays_as_a_gaussian():
    noisy = qcore.uncertain(RAMSEY, spectra=[qcore.Spectrum(Z / 2, [0, 0.01], [200 * np.pi] * 2)])
    with pytest.warns(StrongNoiseWarning, match="too strong.*0.5"):
        qcore.evaluate(noisy, IDLE)
    found = qcore.assess(noisy, IDLE, samples=2000, jobs=1)
    assert found.mean == pytest.approx((1 - np.exp(-1)) / 2, abs=3 * found.standard_error)


def test_a_search_notices_a_fourth_order_that_the_second_hides():
    """A steady drive cancels a slow detuning b to first order, but turns too far by b² T / 2Ω."""
    noisy = qcore.uncertain(MEMORY, spectra=[qcore.Spectrum(Z / 2, [0, 0.01], [200 * np.pi] * 2)])
    with pytest.warns(StrongNoiseWarning, match="Simulated signals give"):
        result = qcore.solve(noisy, max_tv=0, jobs=1)
    assert result.details["simulated_objective"] == pytest.approx(3 * 2**2 / (16 * np.pi) ** 2 / 8, rel=0.3)
    assert result.objective < 1e-6 and "trust the simulation" in result.message


def test_on_a_clock_it_finds_the_best_of_all(tmp_path):
    noisy = qcore.uncertain(MEMORY, spectra=[qcore.Spectrum(Z / 2, [8, 30], [0, 0.01])], amplitude=0.001)
    schedules = [qcore.Schedule.uniform(np.array(bits), 1.0) for bits in product((0, 1), repeat=8)]
    best = min(qcore.evaluate(noisy, schedule) for schedule in schedules if schedule.tv <= 3)
    qcore.solve(noisy, max_tv=3, clock=1 / 8, jobs=1).save(tmp_path / "memory.json")
    result = qcore.load(tmp_path / "memory.json")
    assert result.status == "optimal" and result.objective == pytest.approx(best)
    assert result.details["simulated_objective"] == pytest.approx(best, rel=0.15)


def test_it_beats_cpmg_with_the_same_switches_and_time_on():
    memory = qcore.Problem(None, [50 * np.pi * X], 1.0, qcore.Gate(np.eye(2)))
    noisy = qcore.uncertain(memory, spectra=[qcore.Spectrum(Z / 2, [0, 18], [0, 0.18])])
    cpmg = qcore.Schedule(np.arange(13) % 2, [1 / 12 - 0.005, *[0.01, 1 / 6 - 0.01] * 5, 0.01, 1 / 12 - 0.005])
    result = qcore.solve(noisy, max_tv=12, limits=qcore.Limits(on_time=Bounds(0, 0.06)), effort=0.05, jobs=1)
    assert result.schedule.durations @ result.schedule.values[:, 0] < 0.06 + 1e-9
    assert result.objective < qcore.evaluate(noisy, cpmg) / 4


def test_the_switching_function_integrates_to_the_gradient():
    rng = np.random.default_rng(3)
    problem, schedule = exact_problem(rng, "subspace")
    noisy = qcore.uncertain(problem, spectra=random_spectra(rng, 0.1))
    nodes, weights = np.polynomial.legendre.leggauss(20)
    function = qcore.switching_function(noisy, schedule, schedule.times[1] + schedule.durations[1] * (1 + nodes) / 2)
    assert schedule.durations[1] / 2 * weights @ function == pytest.approx(qcore.gradient(noisy, schedule)[1])


def test_the_other_methods_keep_both_kinds_of_cost():
    flip = qcore.Problem(None, [X / 2], 4.0, qcore.StateTransfer([1, 0], [0, 1]), running_cost=np.diag([0, 1e-3]))
    noisy = qcore.uncertain(flip, spectra=[OHMIC]).with_duration(5.0)
    tuned = qcore.relax_round_optimize(noisy, 10, 1e-3).optimized
    quickest = qcore.shortest(noisy, goal=0.02, max_tv=1, effort=0.002, jobs=1)
    for result in (tuned, qcore.add_ramps(noisy, tuned, 0.5, clock=0.125), quickest):
        costs = result.details["spectra"], result.details["running_cost"]
        assert min(costs) > 1e-3
        assert result.objective == pytest.approx(twins.replay(flip, result.schedule) + sum(costs))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: qcore.Spectrum(Z, [0, 1], [1, -1]), "density must not be negative"),
        (lambda: qcore.Spectrum(Z, [0, 1], [np.inf, 1]), "density"),
        (lambda: qcore.Spectrum(Z, [0, 1], [1j, 1]), "density must be a list of real"),
        (lambda: qcore.Spectrum(Z, [0, 1, 2], [1, 1]), "density.*like omega"),
        (lambda: qcore.Spectrum(Z, [-1, 1], [1, 1]), "omega.*none negative"),
        (lambda: qcore.Spectrum(Z, [2, 1], [1, 1]), "omega.*rising"),
        (lambda: qcore.Spectrum(np.eye(2, k=1), [0, 1], [1, 1]), "operator must be Hermitian"),
        (lambda: qcore.uncertain(MEMORY, spectra=OHMIC), "spectra must be a list"),
        (lambda: qcore.uncertain(MEMORY, spectra=[qcore.Spectrum(np.eye(3), [0, 1], [1, 1])]), "2 rows"),
        (lambda: qcore.uncertain(MEMORY, spectra=[qcore.Spectrum(Z, [0, 1], [1, 1], control=1)]), "control"),
        (lambda: qcore.uncertain(MEMORY, spectra=[qcore.Spectrum(Z, [0, 1e9], [1, 1])]), "matching units"),
        (lambda: qcore.uncertain(MEMORY, spectra=[OHMIC], risk=0.5), "risk must be 0"),
        (lambda: qcore.uncertain(qcore.Problem(None, [X], 1, qcore.Energy(Z, PLUS)), spectra=[OHMIC]), "Energy"),
        (
            lambda: qcore.uncertain(qcore.Problem(None, [X], 1, qcore.Gate(X), collapse=[Z]), spectra=[OHMIC]),
            "collapse",
        ),
        (lambda: qcore.plot_robustness(qcore.uncertain(MEMORY, spectra=[OHMIC]), IDLE), "only spectra"),
        (lambda: qcore.filter_function(MEMORY, IDLE, Z, [[1]]), "omega"),
    ],
)
def test_what_cannot_work_is_refused(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_a_spectrum_cannot_be_changed_behind_its_quadrature():
    with pytest.raises(AttributeError, match="new Spectrum"):
        qcore.Spectrum(np.diag([1, -1]), [0, 5], [1, 1]).density = [2, 2]

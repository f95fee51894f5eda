import numpy as np
import pytest
from scipy.stats import norm

import qcore
import twins
from qcore.evolution.closed import ClosedDynamics
from twins import X, Y, Z


def members(goal="gate", count=5):
    rng = np.random.default_rng(0)
    first = twins.random_problem(rng, goal)
    return [
        qcore.Problem(f * first.drift, first.controls, 3, first.objective) for f in 1 + 0.2 * rng.normal(size=count)
    ]


@pytest.mark.parametrize("goal", ["gate", "energy"])
@pytest.mark.parametrize("risk", [0, 0.4, 1])
def test_objective_and_derivatives_are_the_mix_of_mean_and_tail(goal, risk):
    problems, weights = members(goal), np.array([1, 2, 3, 2, 2])
    ensemble = qcore.Ensemble(problems, weights, risk=risk, tail=0.3)
    schedule = twins.random_schedule(np.random.default_rng(1), ensemble)

    def slow(values, durations):
        tenths = np.repeat([twins.objective_of(p, twins.unitary(p, values, durations)) for p in problems], weights)
        return (1 - risk) * tenths.mean() + risk * np.sort(tenths)[-3:].mean()

    values, durations = schedule.values, schedule.durations
    assert qcore.evaluate(ensemble, schedule) == pytest.approx(slow(values, durations), abs=1e-13)
    np.testing.assert_allclose(
        qcore.gradient(ensemble, schedule), twins.differences(lambda u: slow(u, durations), values), atol=1e-8
    )
    slopes = twins.differences(lambda t: slow(values, t), durations)
    np.testing.assert_allclose(qcore.duration_gradient(ensemble, schedule), slopes, atol=1e-8)
    second = twins.differences(lambda t: twins.differences(lambda s: slow(values, s), t, 1e-4), durations, 1e-4)
    np.testing.assert_allclose(qcore.duration_hessian(ensemble, schedule), second, atol=1e-6)


def test_an_ensemble_goes_wherever_a_problem_does():
    problems = [qcore.Problem(Z, [f * X], 4, qcore.StateTransfer([1, 0], [0, 1])) for f in (0.97, 1.03)]
    ensemble, light = qcore.Ensemble(problems), {"effort": 0.02, "jobs": 1}
    relaxed = qcore.relax(ensemble, 20).schedule
    results = [
        qcore.relax_round_optimize(ensemble, 20, 0.01).optimized,
        qcore.tr_mt_alb(ensemble, relaxed, tv_weight=0.001, min_steps=2),
        qcore.frontier(ensemble, 4, **light).best(),
        qcore.solve(ensemble, max_tv=4, clock=0.1, **light),
        qcore.shortest(ensemble, goal=0.01, max_tv=4, **light),
    ]
    for result in results:
        assert result.objective == pytest.approx(
            np.mean([twins.replay(p, result.schedule) for p in problems]), abs=1e-12
        )
    assert results[-1].status == "reached" and results[-1].objective == pytest.approx(0.01, rel=1e-3)
    assert qcore.evolve(ensemble, relaxed).shape == (2, 2, 1)


@pytest.mark.parametrize(
    ("other", "what"),
    [((Z, [X, Y], 1), "number of controls"), ((Z, [X], 2), "duration"), ((np.eye(3), [np.eye(3)], 1), "dimension")],
)
def test_a_member_that_does_not_fit_is_named(other, what):
    first = qcore.Problem(Z, [X], 1, qcore.Gate(X))
    with pytest.raises(ValueError, match=rf"problems\[2\].*{what}"):
        qcore.Ensemble([first, first, qcore.Problem(*other, qcore.Gate(np.eye(len(other[0]))))])


@pytest.mark.parametrize("options", [{"amplitude": 0.1}, {"terms": [0.1 * X]}, {"amplitude": 0.1, "samples": 400}])
def test_a_pi_pulse_with_a_normal_error_in_closed_form(options):
    noisy = qcore.uncertain(qcore.Problem(None, [X], np.pi / 2, qcore.StateTransfer([1, 0], [0, 1])), **options)
    pulse, mean = qcore.Schedule([1], [np.pi / 2]), (1 - np.exp(-((0.1 * np.pi) ** 2) / 2)) / 2
    assert qcore.evaluate(noisy, pulse) == pytest.approx(mean, rel=0.03 if "samples" in options else 1e-3)
    fresh = qcore.assess(noisy, pulse, samples=600, jobs=1)
    assert abs(fresh.mean - mean) < 3 * fresh.standard_error < mean / 4
    assert fresh.cvar == pytest.approx(np.sort(fresh.objectives)[-30:].mean()) and fresh.worst == fresh.objectives.max()
    (line,) = qcore.plot_robustness(noisy, pulse)[0].lines
    assert line.get_ydata()[-1] == pytest.approx(np.sin(0.3 * np.pi / 2) ** 2)


def test_an_ensemble_of_decaying_members():
    goal, lower = qcore.StateTransfer([0, 1], [0, 1]), np.array([[0, 1], [0, 0]])
    ensemble = qcore.Ensemble([qcore.Problem(Z, [X], 2, goal, collapse=[g**0.5 * lower]) for g in (0.1, 0.3)])
    assert qcore.evaluate(ensemble, qcore.Schedule([0], [2])) == pytest.approx(1 - np.exp([-0.2, -0.6]).mean())


@pytest.mark.parametrize("angle", [0.1, 1, 4, 30])
@pytest.mark.parametrize("errors", [1, 2, 5])
def test_the_mean_is_right_however_far_the_errors_turn_the_state(angle, errors):
    plus = np.ones(2) / 2**0.5
    ramsey = qcore.Problem(None, [X], angle, qcore.StateTransfer(plus, plus))
    noisy = qcore.uncertain(ramsey, terms=[Z / 2 / errors**0.5] * errors)
    mean = qcore.evaluate(noisy, qcore.Schedule([0], [angle]))
    assert mean == pytest.approx((1 - np.exp(-(angle**2) / 2)) / 2, abs=0.02 if errors > 1 else 0.003)


def test_a_search_says_when_its_members_were_too_few():
    problem = qcore.Problem(Z, [X], 6, qcore.StateTransfer([1, 0], [0, 1]), levels=(-1, 1))
    with pytest.warns(UserWarning, match="too few"):
        fooled = qcore.solve(qcore.uncertain(problem, amplitude=0.2, samples=2), max_tv=6, jobs=1)
    assert fooled.details["finer_objective"] > 10 * fooled.objective and "too few" in fooled.message
    noisy = qcore.uncertain(problem, amplitude=0.2)
    sound = qcore.solve(noisy, max_tv=6, jobs=1)
    fresh = qcore.assess(noisy, sound, samples=1000, jobs=1)
    assert abs(fresh.mean - sound.objective) < 3 * fresh.standard_error


def test_an_ensemble_has_no_operator_that_its_members_do_not_share():
    noisy = qcore.uncertain(qcore.Problem(Z, [X, Y], 1, qcore.Gate(X)), amplitude=[0.1, 0])
    assert np.array_equal(noisy.drift, Z) and np.array_equal(noisy.controls[1], Y) and len(noisy.controls) == 2
    for ask in (lambda: noisy.controls[0], lambda: noisy.generators, lambda: noisy.with_operators(Z, [X, Y])):
        with pytest.raises(ValueError, match=r"\.members"):
            ask()


def test_memory_is_counted_over_all_members(monkeypatch):
    problem = twins.random_problem(np.random.default_rng(0), "transfer", 8, collapse=[0.1 * np.eye(8, k=1)])
    noisy, schedule = (
        qcore.uncertain(problem, amplitude=0.01, samples=64),
        qcore.Schedule.uniform(np.eye(2)[np.arange(60) % 2], 3),
    )
    monkeypatch.setattr("qcore._support.capacity._memory_budget", lambda: 2**26)
    assert qcore.duration_gradient(problem, schedule).shape == (60,)
    with pytest.raises(ValueError, match=r"64 members.*memory"):
        qcore.duration_gradient(noisy, schedule)


def test_a_thin_tail_gets_more_draws_or_a_warning():
    plus = np.ones(2) / 2**0.5
    problem = qcore.Problem(None, [X], 1, qcore.StateTransfer(plus, plus))
    errors = norm.isf(np.linspace(0, 0.005 / 2, 4001)[1::2])  # the worst are the largest, of either sign
    thin = qcore.uncertain(problem, terms=[0.1 * Z], risk=1, tail=0.005)
    assert qcore.evaluate(thin, qcore.Schedule([0], [1])) == pytest.approx((np.sin(0.1 * errors) ** 2).mean(), rel=0.03)
    with pytest.warns(UserWarning, match="too few"):
        qcore.uncertain(problem, terms=[0.1 * Z], risk=1, tail=1e-4)


def test_small_members_evolve_side_by_side(monkeypatch):
    """One by one, the thousands of members of `uncertain` would keep a search from ending after Ctrl-C."""
    members = [qcore.Problem(size * Z, [X], 3, qcore.Gate(X)) for size in (0.5, 1, 1.5)]
    schedule = qcore.Schedule([1, 0, 1], [0.5, 1.5, 1])
    mean = np.mean([twins.replay(member, schedule) for member in members])
    monkeypatch.delattr(ClosedDynamics, "propagate")
    monkeypatch.delattr(ClosedDynamics, "mode")
    assert qcore.evaluate(qcore.Ensemble(members), schedule) == pytest.approx(mean, abs=1e-13)

"""A subclass of a goal keeps the fast routes if it keeps the value, and keeps its own value on every route if not."""

import numpy as np
import pytest

import qcore
import twins
from qcore.evolution import dynamics_of
from qcore.evolution.small import small_chains
from qcore.study.replay import replay_error
from twins import X, Z

GOALS = [(qcore.Gate, [X]), (qcore.StateTransfer, [[1, 0], [0.6, 0.8]]), (qcore.Energy, [X + Z, [1, 0]])]
SCHEDULE = qcore.Schedule([1, 0, 1], [0.7, 0.3, 0.5])


class Squaring:
    def value_and_costate(self, final):
        value, costate = super().value_and_costate(final)
        return value**2, 2 * value * costate


def problem_with(goal, **options):
    return qcore.Problem(Z, [X], 1.5, goal, **options)


@pytest.mark.parametrize(("kind", "given"), GOALS)
@pytest.mark.parametrize("collapse", [None, [0.1 * Z]])
def test_a_subclass_that_keeps_the_value_takes_the_same_route(kind, given, collapse):
    named = type("Named", (kind,), {"details": lambda self, final: {}})
    problems = [problem_with(each(*given), collapse=collapse) for each in (kind, named)]
    plain, own = (qcore.solve(problem, max_tv=2, effort=0.05, jobs=1) for problem in problems)
    assert small_chains(dynamics_of(problems[1])) is not None and own.schedule == plain.schedule


@pytest.mark.parametrize(("kind", "given"), GOALS)
def test_a_changed_value_has_its_own_derivatives_and_its_own_optimum(kind, given):
    plain = problem_with(kind(*given))
    squared = problem_with(type("Squared", (Squaring, kind), {})(*given))
    value = twins.replay(plain, SCHEDULE)
    slopes = qcore.duration_gradient(plain, SCHEDULE)
    expected = 2 * np.outer(slopes, slopes) + 2 * value * qcore.duration_hessian(plain, SCHEDULE)
    assert qcore.evaluate(squared, SCHEDULE) == pytest.approx(value**2)
    np.testing.assert_allclose(qcore.duration_hessian(squared, SCHEDULE), expected, atol=1e-7)
    for limits in ({"max_tv": 1}, {"clock": 0.25}):
        best, own = (qcore.solve(problem, effort=0.05, jobs=1, **limits) for problem in (plain, squared))
        assert own.objective == pytest.approx(best.objective**2, abs=1e-9) and replay_error(squared, own) < 1e-12


def test_a_changed_value_is_not_mistaken_for_the_distance_to_the_target():
    class Halfway(qcore.Gate):
        def value_and_costate(self, final):
            value, costate = super().value_and_costate(final)
            return (value - 0.5) ** 2, 2 * (value - 0.5) * costate

    problem = qcore.Problem(Z, [X], 5, Halfway(X))
    plain = qcore.Problem(Z, [X], 5, qcore.Gate(X))
    for result in (qcore.solve(problem, effort=0.05, jobs=1), qcore.relax_round_optimize(problem, 40, 0).optimized):
        assert twins.replay(plain, result.schedule) == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("method", ["value", "score"])
def test_a_changed_value_without_its_costate_is_evaluated_but_not_differentiated(method):
    halved = type("Halved", (qcore.Gate,), {method: lambda self, x: getattr(qcore.Gate, method)(self, x) / 2})
    problem = problem_with(halved(X))
    assert qcore.evaluate(problem, SCHEDULE) == pytest.approx(twins.replay(problem, SCHEDULE) / 2)
    with pytest.raises(ValueError, match="Write value_and_costate"):
        qcore.solve(problem, jobs=1)


def test_what_needs_the_parents_value_refuses_a_changed_one():
    squared = type("Squared", (Squaring, qcore.Gate), {})
    with pytest.raises(ValueError, match=r"collapse needs .* but Squared has one of its own"):
        qcore.evaluate(problem_with(squared(X), collapse=[1e-9 * Z]), SCHEDULE)
    with pytest.raises(ValueError, match="shares its free_phases"):
        qcore.evaluate(qcore.uncertain(problem_with(squared(X, free_phases=[Z])), amplitude=0.1), SCHEDULE)


class Emptied(qcore.Objective):
    """The same as StateTransfer([1, 0], [0, 1]), with the costate times `factor`."""

    initial = np.array([[1], [0]], complex)
    factor = 1

    def value_and_costate(self, final):
        return abs(final[0, 0]) ** 2, self.factor * 2 * final * [[1], [0]]


def test_a_wrong_costate_is_refused():
    goal = Emptied()
    goal.factor = 0.5
    with pytest.raises(ValueError, match="costate of Emptied"):
        qcore.duration_gradient(problem_with(goal), SCHEDULE)


@pytest.mark.parametrize(("kind", "given"), [(Emptied, []), (qcore.StateTransfer, [[1, 0], [0, 1]])])
def test_differences_stand_in_for_a_curvature_that_is_missing_or_wrong(kind, given, recwarn):
    expected = qcore.duration_hessian(problem_with(qcore.StateTransfer([1, 0], [0, 1])), SCHEDULE)
    np.testing.assert_allclose(qcore.duration_hessian(problem_with(kind(*given)), SCHEDULE), expected, atol=1e-8)
    assert not recwarn
    flat = type("Flat", (kind,), {"curvature": lambda self, final, tangents: np.zeros((len(tangents),) * 2)})
    with pytest.warns(UserWarning, match="curvature of Flat"):
        np.testing.assert_allclose(qcore.duration_hessian(problem_with(flat(*given)), SCHEDULE), expected, atol=1e-8)


def test_a_goal_of_ones_own_keeps_its_own_hints():
    goal = Emptied()
    goal.floor = 1e-3
    assert dynamics_of(problem_with(goal)).floor == 1e-3


def test_a_subclass_may_change_the_value_of_a_gate_up_to_local_gates():
    system = twins.random_problem(np.random.default_rng(0), controls=1, duration=1.5)
    plain, squared = (
        qcore.Problem(system.drift, system.controls, 1.5, kind(system.objective.target, up_to_local=True))
        for kind in (qcore.Gate, type("Squared", (Squaring, qcore.Gate), {}))
    )
    slopes = qcore.duration_gradient(plain, SCHEDULE)
    expected = 2 * np.outer(slopes, slopes) + 2 * qcore.evaluate(plain, SCHEDULE) * qcore.duration_hessian(
        plain, SCHEDULE
    )
    np.testing.assert_allclose(qcore.duration_hessian(squared, SCHEDULE), expected, atol=1e-7)

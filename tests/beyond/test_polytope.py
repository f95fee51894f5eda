"""The nearest point and Newton's method inside linear limits, against SciPy's general solvers."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, linprog, minimize

from qcore.beyond.polytope import Polytope
from qcore.beyond.tune.newton import newton
from qcore.evolution import Chain


def random_polytope(rng, size=6):
    matrix = np.vstack([np.eye(size), np.ones(size), rng.integers(0, 2, (3, size))])
    lower = np.r_[np.zeros(size), 1, rng.uniform(0, 0.6, 3)]
    return Polytope(matrix, lower, lower + np.r_[np.full(size, np.inf), 0, rng.choice([0, 0.1, np.inf], 3)], 1.0)


def by_slsqp(function, start, polytope):
    rows = [LinearConstraint(*row) for row in zip(polytope.matrix, polytope.lower, polytope.upper, strict=True)]
    return minimize(function, start, method="SLSQP", constraints=rows, tol=1e-14).fun


class Bowl(Chain):
    def __init__(self, rng, size=6):
        root = rng.normal(size=(size, size))
        self.hessian = root @ root.T
        self.centre = rng.normal(size=size)

    def value(self, durations):
        return self.derivatives(durations)[0]

    def value_and_gradient(self, durations):
        return self.derivatives(durations)[:2]

    def derivatives(self, durations):
        gradient = self.hessian @ (durations - self.centre)
        return gradient @ (durations - self.centre) / 2, gradient, self.hessian


@pytest.mark.parametrize("seed", range(30))
def test_they_find_what_scipy_finds(seed):
    rng = np.random.default_rng(seed)
    polytope = random_polytope(rng)
    point, ease = rng.uniform(0.05, 1, (2, 6))
    nearest = polytope.nearest(point, ease)
    normals, offsets = polytope.faces()
    assert (nearest is not None) == linprog(np.zeros(6), -normals, -offsets).success
    if nearest is not None:
        least = by_slsqp(lambda x: ((x - point) ** 2 / ease).sum(), nearest, polytope)
        assert ((nearest - point) ** 2 / ease).sum() < least + 1e-8
        bowl = Bowl(rng)
        best, value = newton(bowl, nearest, 0, np.inf, lambda: True, polytope)
        assert not polytope.excess(best) and value < by_slsqp(bowl.value, best, polytope) * (1 + 1e-7)

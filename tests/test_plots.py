import matplotlib.pyplot as plt
import numpy as np
import pytest

import qcore
from twins import X, Z

NAMES = ["<script>&", r"$\notacommand{$ _x"]
PROBLEM = qcore.Problem(None, [X, Z], 2.0, qcore.StateTransfer([1, 0], [0, 1]), names=NAMES)
PULSE = qcore.Schedule([[1, 0]], [2.0])


def test_names_stay_text():
    result = qcore.optimize_times(PROBLEM, PULSE)
    ax = result.plot()
    ax.figure.canvas.draw()  # as mathtext, the second name would raise
    assert [label.get_text() for label in ax.get_yticklabels()] == NAMES
    assert "&lt;script&gt;&amp;" in result._repr_html_() and "<script>" not in result._repr_html_()
    assert all(name in str(result) for name in NAMES)


def test_the_evolution_is_drawn_on_the_given_axes():
    _, (left, right) = plt.subplots(2)
    assert qcore.plot_populations(PROBLEM, PULSE, left) is left and qcore.plot_objective(PROBLEM, PULSE, right) is right
    for line, curve in zip([*left.lines, *right.lines], (np.cos, np.sin, np.cos), strict=True):
        np.testing.assert_allclose(line.get_ydata(), curve(np.array(line.get_xdata())) ** 2, atol=1e-12)
        assert line.get_xdata()[-1] == pytest.approx(2.0)


def test_a_frontier_shows_every_point():
    frontier = qcore.frontier(PROBLEM, 3, effort=0.02, jobs=1)
    assert len(repr(frontier).splitlines()) - 2 == frontier._repr_html_().count("<tr>") - 1 == len(frontier) == 2
    assert list(frontier.plot().lines[0].get_xdata()) == [0, 1, 3]

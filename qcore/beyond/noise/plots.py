"""How a schedule's objective varies with the errors of an ensemble."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from qcore.beyond.noise.assessment import objectives_at
from qcore.beyond.noise.ensemble import Ensemble
from qcore.beyond.noise.errors import Scaling
from qcore.result import Result
from qcore.schedule import Schedule
from qcore.schedule.lanes import COLOURS, FLOOR

_DEVIATIONS = np.linspace(-3, 3, 61)
_PANELS_IN_A_ROW = 4


def plot_robustness(
    ensemble: Ensemble,
    schedules: Schedule | Result | Mapping[str, Schedule | Result],
    axes: Sequence[Axes] | None = None,
) -> Sequence[Axes]:
    """Draw the objective against each error, out to 3 standard deviations, with the other errors at 0.

    Parameters
    ----------
    ensemble : Ensemble
        From `uncertain`, with P errors.
    schedules : Schedule or Result, or a dict of them by their labels
        The controls to compare.
    axes : list of P matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    list of matplotlib.axes.Axes
        One for each error.

    Examples
    --------
    >>> import qcore
    >>> noisy = qcore.uncertain(qcore.instance("NOT2").problem, amplitude=0.05)
    >>> len(plot_robustness(noisy, Schedule([[1, 0]], [2.0])))
    2
    """
    if not isinstance(ensemble, Ensemble) or ensemble.uncertainty is None:
        raise ValueError("ensemble must come from uncertain(problem, …), which knows its parameters.")
    errors = ensemble.uncertainty.errors
    if not errors:
        raise ValueError("ensemble has only spectra, and no constant error to draw. See filter_function.")
    if axes is None:
        axes = _panels(len(errors))
    if len(axes) != len(errors):
        raise ValueError(f"axes must be {len(errors)} axes, one for each parameter, but are {len(axes)}.")
    labelled = schedules if isinstance(schedules, Mapping) else {"": schedules}
    curves = []
    for (title, given), colour in zip(labelled.items(), cycle(COLOURS)):
        fitted, schedule = ensemble.fitted_to(given)
        assert fitted.uncertainty is not None
        for ax, unit, (name, error) in zip(axes, np.eye(len(errors)), errors.items(), strict=True):
            curve = np.maximum(objectives_at(fitted.uncertainty, np.outer(_DEVIATIONS, unit), schedule), FLOOR)
            curves.append(curve)
            sizes = _DEVIATIONS
            label = f"factor of {name}"
            if isinstance(error, Scaling):
                sizes = 100 * error.deviation * _DEVIATIONS
                label = f"error in {name} (%)"
            ax.plot(sizes, curve, color=colour, label=title.replace("$", r"\$"))
            ax.set_xlabel(label, parse_math=False)
    for ax in axes:
        ax.set_yscale("log")
        # An exact schedule's dip to machine precision would squeeze all else into a corner.
        ax.set_ylim(np.sort(curves)[:, 1].min() / 2, 2 * np.max(curves))
    axes[0].set_ylabel("objective")
    if isinstance(schedules, Mapping):
        axes[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    return axes


def _panels(count: int) -> list[Axes]:
    rows = math.ceil(count / _PANELS_IN_A_ROW)
    columns = min(count, _PANELS_IN_A_ROW)
    figure = plt.figure(figsize=(1.5 + 2.8 * columns, 3 * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, k + 1) for k in range(count)]

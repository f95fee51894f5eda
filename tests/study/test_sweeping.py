"""That equal roundings in a sweep share one run of STO changes no result."""

import qcore
from qcore.study.replica import runs


def test_a_sweep_gives_what_single_runs_give():
    instance = qcore.instance("Energy4-1")
    relaxed = runs.relax(instance)
    for (alpha, start), finished in runs.sweep(instance, relaxed, "objective", [1e-3, 1e-2, 0.1], 1e-6).items():
        rounded = qcore.round_by_objective(instance.problem, relaxed, alpha)
        assert finished.rounded.schedule == rounded.schedule
        assert finished.optimized.schedule == qcore.optimize_times(instance.problem, rounded, start=start).schedule

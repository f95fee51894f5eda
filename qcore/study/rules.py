"""The rules by which our results are set against the paper's, and one method against another.

They were fixed before the seeded runs were made, with one exception. That "consistent" allows for the floor and for the
1% of a match was added afterwards, because the paper's rounding of its figures had put some just outside a range.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from qcore._support.arrays import Array

OUTCOMES = ("match", "consistent", "borderline", "miss")
SAME = 0.01  # objectives this close, relatively, count as equal
FLOOR = 1e-5  # ten times STO's tolerance; below it, objectives differ only by where the solver stopped
MARGIN = 0.25  # of a range's width; so far outside it, a figure is borderline
_MACHINE_PRECISION = 1e-10
_SAME_TV = 1e-9  # a mean of five is not exact


class Score(NamedTuple):
    """How good a control is. Lower is better in both."""

    objective: float
    tv: float


def matches(ours: Score, printed: Score) -> bool:
    """Whether the TV is the printed one, and the objective within 1% of it.

    >>> matches(Score(0.1970, 10), Score(0.1968, 10)), matches(Score(0.1968, 9), Score(0.1968, 10))
    (True, False)
    """
    is_close = abs(ours.objective - printed.objective) <= SAME * printed.objective + _MACHINE_PRECISION
    return bool(is_close and abs(ours.tv - printed.tv) <= _SAME_TV)


def matching(table: pd.DataFrame) -> list[bool]:
    """For each line with our objective and TV and the paper's, whether ours `matches`."""
    lines = table[["objective", "tv", "paper_objective", "paper_tv"]].to_numpy()
    return [matches(Score(*line[:2]), Score(*line[2:])) for line in lines]


def within_spread(seeded: Iterable[Score], printed: Score) -> str:
    """Where a printed entry lies among our seeded runs.

    It is "consistent" if its objective and its TV each lie within our range, the objective up to the 1% that a
    match allows. It is "borderline" if each lies within that range widened by a quarter of its width at both ends, and
    at least by one switch. Else it is a "miss". Objectives are on a logarithmic scale, and those below 1e-5 are equal.

    >>> runs = [Score(0.01, 8), Score(0.1, 12)]
    >>> [within_spread(runs, Score(0.05, tv)) for tv in (12, 13, 14)]
    ['consistent', 'borderline', 'miss']
    """
    objectives, tvs = np.array(list(seeded)).T
    logarithms = np.log(objectives.clip(min=FLOOR))
    logarithm = np.log(max(printed.objective, FLOOR))
    if _is_within(logarithms, logarithm, np.log(1 + SAME)) and _is_within(tvs, printed.tv, _SAME_TV):
        return "consistent"
    objective_margin = max(MARGIN * np.ptp(logarithms), np.log(1 + SAME))
    tv_margin = max(MARGIN * np.ptp(tvs), 1) + _SAME_TV
    if _is_within(logarithms, logarithm, objective_margin) and _is_within(tvs, printed.tv, tv_margin):
        return "borderline"
    return "miss"


def chance_of(outcome: str, seeded: list[Score]) -> float:
    """How often one of our own runs has this outcome against the others: what a faithful replica must expect.

    >>> chance_of("miss", [Score(0.1, 8), Score(0.1, 8), Score(0.1, 8), Score(0.1, 20)])
    0.25
    """
    outcomes = [within_spread(seeded[:k] + seeded[k + 1 :], run) for k, run in enumerate(seeded)]
    return outcomes.count(outcome) / len(seeded)


def rate(passed: int, runs: int) -> str:
    """A count of runs, with the exact (Clopper-Pearson) 95% interval for the chance that one passes.

    >>> rate(0, 19)
    '0 of 19 runs (0% to 18%)'
    """
    low, high = binomtest(int(passed), int(runs)).proportion_ci()
    return f"{passed} of {runs} runs ({low:.0%} to {high:.0%})"


def curve(scores: Iterable[Score], budgets: Array) -> Array:
    """For each budget of switches, the least objective of the `scores` within it. It is infinite if none is.

    >>> curve([Score(0.5, 2), Score(0.1, 4)], np.array([1, 2, 3, 4]))
    array([inf, 0.5, 0.5, 0.1])
    """
    objectives, tvs = np.array(list(scores)).T
    return np.where(tvs <= budgets[:, None] + _SAME_TV, objectives.clip(min=FLOOR), np.inf).min(axis=1)


class Comparison(NamedTuple):
    """At how many budgets of switches each of two curves lies lower."""

    new: int
    equal: int
    baseline: int

    @property
    def lower(self) -> str:
        """Which lies lower at more budgets: "new", "baseline" or "neither"."""
        if self.new > self.baseline:
            return "new"
        if self.baseline > self.new:
            return "baseline"
        return "neither"


def compare_curves(new: Array, baseline: Array) -> Comparison:
    """Compare the new roundings' curve with the baseline's at equal TV. Both are on the budgets 0, 1, 2, ….

    The budgets that count run from the first at which both have a control to the last at which either still gains 1%.
    A curve lies lower where it does so by more than 1%.

    >>> compare_curves(np.array([1, 0.5, 0.1, 0.1, 0.1]), np.array([np.inf, 0.4, 0.4, 0.2, 0.2]))
    Comparison(new=2, equal=0, baseline=1)
    """
    first = int((np.isfinite(new) & np.isfinite(baseline)).argmax())
    is_settled = (new <= (1 + SAME) * new[-1]) & (baseline <= (1 + SAME) * baseline[-1])
    last = int(is_settled.argmax())
    ratios = new[first : last + 1] / baseline[first : last + 1]
    new_is_lower = int((ratios * (1 + SAME) < 1).sum())
    baseline_is_lower = int((ratios > 1 + SAME).sum())
    return Comparison(new_is_lower, len(ratios) - new_is_lower - baseline_is_lower, baseline_is_lower)


def _is_within(values: Array, figure: float, margin: float) -> bool:
    return bool(values.min() - margin <= figure <= values.max() + margin)

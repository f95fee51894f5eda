"""When a search may stop: once enough independent starts have ended at the same optimum."""

from collections import defaultdict
from typing import NamedTuple

from qcore.beyond.search.space import Archive

_NEEDED = 10  # agreeing starts at effort 1
_FEWEST = 4  # at any effort
_SAME = 1e-5  # the relative difference up to which two objectives are the same optimum


class Agreement(NamedTuple):
    """Of so many independent `starts`, so many ended at the best objective that is known."""

    agreeing: int
    starts: int


class Evidence:
    """The objective at which each independent start ended, by its TV budget.

    A start is a random sequence, followed by moves until a long run of them gains nothing.
    """

    def __init__(self, effort: float) -> None:
        self.needed = max(_FEWEST, round(_NEEDED * effort))
        self._ends: dict[int, list[float]] = defaultdict(list)

    def add(self, budget: int, objective: float) -> None:
        """Note where a start ended."""
        self._ends[budget].append(objective)

    def agreement(self, archive: Archive, budget: int) -> Agreement:
        """How many starts with this budget agree with the archive's best."""
        ends = self._ends.get(budget, [])
        if not ends:
            return Agreement(0, 0)
        same = archive.best_within(budget).objective * (1 + _SAME) + archive.space.solved_at - archive.space.least
        return Agreement(sum(end <= same for end in ends), len(ends))

    def is_weak(self, agreement: Agreement) -> bool:
        """Whether not even half of the starts that are needed agree."""
        return 2 * agreement.agreeing < self.needed

    def open_budgets(self, archive: Archive, every_tv: bool) -> list[int]:
        """The budgets that are wanted, and at which too few starts agree so far."""
        largest = archive.budget()
        if largest < 0:
            return []
        budgets = range(0, largest + 1, archive.space.switch_cost) if every_tv else [largest]
        return [budget for budget in budgets if self.agreement(archive, budget).agreeing < self.needed]

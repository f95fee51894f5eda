"""The trade-off between objective and switches."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from qcore._support import checks, printing
from qcore.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Frontier:
    """The trade-off between the objective and the switches. `frontier` returns one.

    Attributes
    ----------
    results : tuple of Result
        By rising TV, each result that is better than all with fewer switches.
    max_tv : int
        The largest TV that was allowed.

    Examples
    --------
    >>> import qcore
    >>> [result.tv for result in qcore.frontier(qcore.instance("NOT2").problem, 1)]
    [0.0, 1.0]
    """

    results: tuple[Result, ...]
    max_tv: int

    @property
    def interrupted(self) -> bool:
        return self.results[-1].interrupted

    def best(self, max_tv: float | None = None) -> Result:
        """The best result with at most this TV."""
        limit = self.max_tv if max_tv is None else checks.not_negative("max_tv", max_tv)
        if limit < self.results[0].tv:
            raise ValueError(f"max_tv must be at least {self.results[0].tv:g}, the least found within the limits.")
        return [result for result in self.results if result.tv <= limit][-1]

    def table(self) -> list[dict[str, float]]:
        """A record per result, ready for `pandas.DataFrame`."""
        return [
            {
                "tv": int(result.tv),
                "objective": result.objective,
                "segments": len(result.schedule.durations),
                "shortest": float(result.schedule.durations.min()),
            }
            for result in self.results
        ]

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """Draw the best objective against the TV budget."""
        from qcore.plots import plot_tradeoff

        return plot_tradeoff(self.results, self.max_tv, ax, label)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __repr__(self) -> str:
        return f"{self._title()}\n{printing.text_table(*self._cells())}"

    def _repr_html_(self) -> str:
        return printing.html_table(*self._cells(), caption=[self._title()])

    def _title(self) -> str:
        cut_short = {"interrupted": ", interrupted", "time_limit": ", ended by the time limit"}
        return f"Frontier up to TV {self.max_tv}{cut_short.get(self.results[-1].status, '')}"

    def _cells(self) -> tuple[list[str], list[list[str]]]:
        rows = [[f"{value:.4g}" for value in record.values()] for record in self.table()]
        return ["TV", "objective", "segments", "shortest segment"], rows
